"""Any distribution of `scipy.stats` as a family."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import suggestion
from gsmfit.families.base import UnivariateFamily
from gsmfit.families.links import Link


def _link_for(low: float, high: float) -> str:
    if np.isinf(low):
        return "identity"
    if np.isinf(high):
        return f"log({low!r})" if low else "log"
    return "logit" if (low, high) == (0, 1) else f"logit({low!r}, {high!r})"


def _shapes(distribution: Any) -> dict[str, str | None]:
    """Return each shape's link, or None for a whole number."""
    try:
        described = distribution._shape_info()
    except (AttributeError, NotImplementedError):  # a distribution of the user's own
        return dict.fromkeys((distribution.shapes or "").replace(",", " ").split(), "log")
    links: dict[str, str | None] = {}
    for shape in described:
        low, high = (
            0.0
            if abs(end) < 1e-300
            else np.inf * np.sign(end)
            if abs(end) > 1e300
            else round(float(end), 12)
            for end in shape.domain
        )
        # SciPy lists the size of nbinom as whole, but computes with any positive number.
        whole = shape.integrality and distribution.name != "nbinom"
        links[shape.name] = None if whole else _link_for(low, high)
    return links


class ScipyFamily(UnivariateFamily):
    """What `Family.from_scipy` returns."""

    def __init__(
        self,
        distribution: Any,
        links: Mapping[str, str | Link] | None,
        fixed: Mapping[str, float | str],
    ) -> None:
        if not isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
            raise TypeError(
                "from_scipy takes a distribution such as scipy.stats.gumbel_r, without calling it."
            )
        self.distribution = distribution
        self.discrete = isinstance(distribution, stats.rv_discrete)
        self.support = "whole numbers" if self.discrete else "finite numbers"
        self.settings = dict(fixed)
        found = {"loc": None} if self.discrete else {"loc": "identity", "scale": "log"}
        known: dict[str, Any] = found | _shapes(distribution)
        for name in (*fixed, *(links or ())):
            if name not in known:
                raise TypeError(
                    f"{distribution.name} has no parameter {name!r}. {suggestion(name, known)}"
                )
        known |= links or {}
        for name, link in known.items():
            if link is None and name not in (*fixed, "loc"):
                raise ValueError(
                    f"{name!r} of {distribution.name} is a whole number. Fix it, as in {name}=10 or {name}='column'."
                )
        self.parameters = {name: link for name, link in known.items() if link and name not in fixed}
        self.columns = tuple(value for value in fixed.values() if isinstance(value, str))

    @property
    def _name(self) -> str:
        return f"scipy.stats.{self.distribution.name}"

    def __repr__(self) -> str:
        return f"{self._name}({', '.join(f'{name}={value!r}' for name, value in self.settings.items())})"

    def _arguments(self, values: Mapping[str, Floats]) -> dict[str, Any]:
        given = {name: values[v] if isinstance(v, str) else v for name, v in self.settings.items()}
        return given | {name: values[name] for name in self.parameters}

    def in_support(self, y: Floats) -> Bools:
        return (y == np.rint(y)) | (not self.discrete)

    def logpdf(self, y: Floats, /, **values: Floats) -> Floats:
        density = self.distribution.logpmf if self.discrete else self.distribution.logpdf
        return density(y, **self._arguments(values))

    def mean(self, /, **values: Floats) -> Floats:
        return self.distribution.mean(**self._arguments(values))

    def variance(self, /, **values: Floats) -> Floats:
        return self.distribution.var(**self._arguments(values))

    def cdf(self, y: Floats, /, **values: Floats) -> Floats:
        return self.distribution.cdf(y, **self._arguments(values))

    def sample(self, rng: np.random.Generator, /, **values: Floats) -> Floats:
        return self.distribution.rvs(**self._arguments(values), random_state=rng)
