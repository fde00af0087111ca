"""A distribution of `scipy.stats` as a family."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import suggestion
from gsmfit.families.base import Family, hooks
from gsmfit.families.links import Link, get_link
from gsmfit.families.observations import scalar_if_constant
from gsmfit.families.scipy_classes import AsClassic, is_distribution_class
from gsmfit.families.univariate import UnivariateHooks
from gsmfit.formula.arithmetic import Function

# Shapes to start from, on their link scales. Zero is a saddle point of many a skewed family.
_SIGNED_SHAPES = 0.1, -0.1, 0.3, -0.3, 1.0, -1.0, 3.0, -3.0
_OTHER_SHAPES = -1.5, -0.7, 0.1, 0.7, 1.2, 1.8, 2.5
_QUANTILES = 0.1, 0.25, 0.5, 0.75, 0.9
_START_ROWS = 200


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
        # SciPy moves each open end of a range inward by one floating-point number.
        low, high = (
            np.inf * np.sign(end) if abs(end) > 1e300 else round(float(end), 12) + 0.0
            for end in shape.domain
        )
        # SciPy lists the size of nbinom as whole, but computes with any positive number.
        whole = shape.integrality and distribution.name != "nbinom"
        links[shape.name] = None if whole else _link_for(low, high)
    return links


class _Hooks(UnivariateHooks["ScipyFamily"]):
    @property
    def name(self) -> str:
        return f"scipy.stats.{self.family._classic.name}"


class ScipyFamily(Family, saved_as="from_scipy"):
    """What `Family.from_scipy` returns."""

    _hooks = _Hooks

    def __init__(
        self,
        distribution: Any,
        links: Mapping[str, str | Link] | None,
        settings: Mapping[str, float | str],
    ) -> None:
        from scipy import stats  # which takes as long to import as all the rest

        is_class = is_distribution_class(distribution)
        if not (is_class or isinstance(distribution, stats.rv_continuous | stats.rv_discrete)):
            raise TypeError(
                "from_scipy takes a distribution such as scipy.stats.gumbel_r, without calling it."
            )
        if is_class and not distribution._parameterizations:
            raise TypeError(
                f"{distribution.__name__} has no parameters, so there is nothing to estimate. Use "
                "its classic form with loc and scale, such as scipy.stats.logistic."
            )
        self.distribution = distribution
        distribution = AsClassic(distribution) if is_class else distribution
        self._classic: Any = distribution
        self.discrete = (
            distribution.discrete if is_class else isinstance(distribution, stats.rv_discrete)
        )
        self.support = "whole numbers" if self.discrete else "finite numbers"
        # On a circle a scale would change the period, and leave no density.
        on_circle = distribution.name == "vonmises" and "scale" not in (links or ())
        self.settings = dict(settings)
        self._given = settings = {**({"scale": 1.0} if on_circle else {}), **settings}
        found = {"loc": None} if self.discrete else {"loc": "identity", "scale": "log"}
        known: dict[str, str | Link | None] = {
            **({} if is_class else found),
            **_shapes(distribution),
        }
        for name in (*settings, *(links or ())):
            if name not in known:
                raise TypeError(
                    f"{distribution.name} has no parameter {name!r}. {suggestion(name, known)}"
                )
        known |= links or {}
        for name, link in known.items():
            if link is None and name not in (*settings, "loc"):
                raise ValueError(
                    f"{name!r} of {distribution.name} is a whole number. Fix it, as in "
                    f"{name}=10 or {name}='column'."
                )
        self.parameters = self.links = {
            name: link for name, link in known.items() if link and name not in settings
        }
        self.columns = tuple(value for value in settings.values() if isinstance(value, str))

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
        return f"{hooks(self).name}({settings})"

    def _arguments(self, values: Mapping[str, Floats]) -> dict[str, Any]:
        given = {name: values[v] if isinstance(v, str) else v for name, v in self.settings.items()}
        return given | {name: values[name] for name in self.parameters}

    def in_support(self, y: Floats) -> Bools:
        return (y == np.rint(y)) | (not self.discrete)

    def logpdf(self, y: Floats, /, **values: Floats) -> Floats:
        density = self._classic.logpmf if self.discrete else self._classic.logpdf
        return density(y, **self._arguments(values))

    def start(self, y: Floats, /) -> dict[str, float]:
        """Try a grid of shapes, each with the location and scale that match the quantiles of y."""
        if self.discrete or self.columns or isinstance(self._classic, AsClassic):
            return {}
        links = {
            name: get_link(link)
            for name, link in self.parameters.items()
            if name not in ("loc", "scale")
        }
        grids = [
            link.inverse(np.array(_SIGNED_SHAPES if link.name == "identity" else _OTHER_SHAPES))
            for link in links.values()
        ]
        grids = [grid[:: 1 if len(grids) < 3 else 3] for grid in grids]
        shapes = [dict(zip(links, own, strict=True)) for own in product(*grids)]
        if "loc" in self.parameters and all(map(self._ends_abruptly, shapes)):
            raise ValueError(
                f"The density of {hooks(self).name} jumps at the edge of its support, so the best "
                "loc lies on an observation and has no standard error. Fix it at the known "
                f"threshold, as in from_scipy({hooks(self).name}, loc=0)."
            )
        some = np.quantile(y, np.linspace(0, 1, _START_ROWS))
        trials = [self._placed(some, own) for own in shapes]
        values = [self.logpdf(some, **trial).sum() for trial in trials]
        return trials[np.argmax(np.where(np.isfinite(values), values, -np.inf))]

    def _ends_abruptly(self, shapes: dict[str, float]) -> bool:
        given: dict[str, Any] = {**self.settings, **shapes, "scale": 1.0}
        low, high = self._classic.support(**given)
        near, nearer = (self._classic.pdf([low + gap, high - gap], **given) for gap in (1e-6, 1e-9))
        return bool(np.any(nearer > 0.9 * near))

    def _placed(self, y: Floats, shapes: dict[str, float]) -> dict[str, Any]:
        """Add a location and a scale that leave every y well inside the support."""
        given: dict[str, Any] = {**self._given, **shapes}
        loc, scale = given.pop("loc", None), given.pop("scale", None)
        standard, seen = self._classic.ppf(_QUANTILES, **given), np.quantile(y, _QUANTILES)
        anchor, centre = (standard[2], seen[2]) if loc is None else (0.0, loc)
        if scale is None:
            scale = np.abs(seen - centre).sum() / np.abs(standard - anchor).sum() or y.std()
            room = np.array(self._classic.support(**given)) - anchor
            needed = (np.array([y.min(), y.max()]) - centre)[room != 0] / room[room != 0]
            scale = max(scale, 1.15 * needed.max(initial=0.0))
        found = shapes | {"loc": centre - scale * anchor, "scale": scale}
        if self._classic.name == "vonmises":
            found["loc"] = np.angle(np.exp(1j * y).sum())
        return {name: found[name] for name in self.parameters}

    def _moment(self, moment: Function, power: int, values: Mapping[str, Floats]) -> Floats:
        """SciPy may integrate once for each row, unless it sees that the shapes are constant."""
        arguments = self._arguments(values)
        rows = np.zeros(np.broadcast_shapes(*map(np.shape, arguments.values())))
        loc, scale = 0.0, 1.0
        if not isinstance(self._classic, AsClassic):
            loc, scale = arguments.pop("loc", loc), arguments.pop("scale", scale)
        found = moment(**{name: scalar_if_constant(own) for name, own in arguments.items()})
        return found * scale**power + loc * (power == 1) + rows

    def mean(self, /, **values: Floats) -> Floats:
        return self._moment(self._classic.mean, 1, values)

    def variance(self, /, **values: Floats) -> Floats:
        return self._moment(self._classic.var, 2, values)

    def cdf(self, y: Floats, /, **values: Floats) -> Floats:
        return self._classic.cdf(y, **self._arguments(values))

    def sample(self, rng: np.random.Generator, /, **values: Floats) -> Floats:
        return self._classic.rvs(**self._arguments(values), random_state=rng)
