"""Any family, given that the response lies between two bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family, hooks
from gsmfit.families.convention import call
from gsmfit.families.member import Member
from gsmfit.families.moments import moments_between
from gsmfit.families.observations import Observations, Values
from gsmfit.families.tails import log_between, quantile_between
from gsmfit.families.univariate import bound_in, check_bound, columns_among
from gsmfit.families.wrappers.base import Wrapper, WrapperHooks


class _Hooks(WrapperHooks["Truncated"]):
    @property
    def ends(self) -> tuple[float, float]:
        (low, high), own = self.inner.ends, (self.family.lower, self.family.upper)
        lower, upper = (
            end if isinstance(end, float) else wide
            for end, wide in zip(own, (low, high), strict=True)
        )
        return max(low, lower), min(high, upper)


class Truncated(Wrapper, saved_as="Truncated"):
    """Another family, of which only the values in (lower, upper] can enter the data.

    Parameters
    ----------
    family : Family
        It needs a `cdf`.
    lower, upper : float or str, optional
        A number, or a column. `lower=0` leaves out the zeros of a count.

    Examples
    --------
    >>> from gsmfit import Poisson, datasets, gsm
    >>> rows = datasets.load_salamanders().query("count > 0")
    >>> res = gsm("count ~ mined", rows, Truncated(Poisson(), lower=0)).fit()
    >>> list(res.parameters())
    ['mu']
    """

    _hooks = _Hooks

    def __init__(
        self, family: Family, lower: float | str | None = None, upper: float | str | None = None
    ) -> None:
        super().__init__(family, "cdf", {}, {})
        self.lower = None if lower is None else check_bound("lower", lower)
        self.upper = None if upper is None else check_bound("upper", upper)
        low, high = self.lower, self.upper
        if isinstance(low, float) and isinstance(high, float) and low >= high:
            raise ValueError(f"lower={lower} and upper={upper} are in the wrong order.")
        if hooks(self).has_trials and any(
            isinstance(own, float) and own > 1 for own in (low, high)
        ):
            raise ValueError("With trials the response is a share, so give the bounds from 0 to 1.")
        self.columns = (*self.columns, *columns_among(lower, upper))
        limits = [f"{k} {v!r}" for k, v in (("above", lower), ("at most", upper)) if v is not None]
        self.support = f"values {' and '.join(limits)} (check the order), that are {self.support}"

    def _settings(self) -> dict[str, object]:
        return {k: v for k, v in (("lower", self.lower), ("upper", self.upper)) if v is not None}

    def _ends(self, columns: Values) -> tuple[Floats, Floats]:
        lower = bound_in(-np.inf if self.lower is None else self.lower, columns)
        return lower, bound_in(np.inf if self.upper is None else self.upper, columns)

    def _any(self, weights: Floats, values: Values) -> Member:
        return self._inner(np.zeros(len(weights)), weights, values)

    def in_support(self, y: Floats, /, weights: Floats, **columns: Floats) -> Bools:
        (lower, upper), own = self._ends(columns), hooks(self).prepare(y, weights)[0]
        return (
            call(self.family, "in_support", Observations(y, weights, columns), {})
            & (lower < own)
            & (own <= upper)
        )

    def logpdf(self, y: Floats, /, weights: Floats, **values: Floats) -> Floats:
        inner = self._inner(y, weights, values)
        whole = log_between(inner, *(ends := self._ends(values)))
        possible = np.isfinite(whole) & (ends[0] < y) & (y <= ends[1])
        return self._weighted(np.where(possible, inner.logpdf() - whole, -np.inf), weights)

    def start(self, y: Floats, /, weights: Floats, **columns: Floats) -> dict[str, Any]:
        return self._start_on(y, weights, columns, slice(None))

    def logsf(self, y: Floats, /, weights: Floats, **values: Floats) -> Floats:
        inner, (lower, upper) = self._any(weights, values), self._ends(values)
        return log_between(inner, np.maximum(y, lower), upper) - log_between(inner, lower, upper)

    def cdf(self, y: Floats, /, weights: Floats, **values: Floats) -> Floats:
        inner, (lower, upper) = self._any(weights, values), self._ends(values)
        return np.exp(
            log_between(inner, lower, np.minimum(y, upper)) - log_between(inner, lower, upper)
        )

    def sample(self, rng: np.random.Generator, /, weights: Floats, **values: Floats) -> Floats:
        return quantile_between(
            self._any(weights, values), *self._ends(values), rng.random(len(weights))
        )

    def mean(self, /, weights: Floats, **values: Floats) -> Floats:
        return moments_between(self._any(weights, values), *self._ends(values))[0]

    def variance(self, /, weights: Floats, **values: Floats) -> Floats:
        return moments_between(self._any(weights, values), *self._ends(values))[1]
