"""Any family, given that the response lies between two bounds."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family, hooks
from gsmfit.families.convention import call
from gsmfit.families.member import Member
from gsmfit.families.observations import Observations, Values
from gsmfit.families.tails import log_between, quantile_between
from gsmfit.families.univariate import bound_in, check_bound, columns_among
from gsmfit.families.wrappers.base import Wrapper, WrapperHooks

# The probabilities that cut the distribution into pieces, each with its own Gaussian rule.
_CUTS = special.expit(np.array([-25.0, -16, -10, -6, -3, -1, 1, 3, 6, 10, 16, 25]))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


class _Hooks(WrapperHooks["Truncated"]):
    @property
    def ends(self) -> tuple[float, float]:
        (low, high), own = self.inner.ends, (self.family.lower, self.family.upper)
        lower, upper = (
            end if isinstance(end, float) else wide
            for end, wide in zip(own, (low, high), strict=True)
        )
        return max(low, lower), min(high, upper)


class Truncated(Wrapper):
    """Another family, of which only the values in (lower, upper] can enter the data.

    Parameters
    ----------
    family : Family
        It needs a `cdf`.
    lower, upper : float or str, optional
        A number, or a column. `lower=0` leaves out the zeros of a count.
    """

    _hooks = _Hooks

    def __init__(
        self, family: Family, lower: float | str | None = None, upper: float | str | None = None
    ) -> None:
        super().__init__(family, "cdf", {}, {})
        self.lower = None if lower is None else check_bound("lower", lower)
        self.upper = None if upper is None else check_bound("upper", upper)
        if (
            isinstance(self.lower, float)
            and isinstance(self.upper, float)
            and self.lower >= self.upper
        ):
            raise ValueError(
                f"lower={lower} must be below upper={upper}. They are in the wrong order."
            )
        self.columns = (*self.columns, *columns_among(lower, upper))
        limits = [f"above {lower!r}"] * (lower is not None) + [f"at most {upper!r}"] * (
            upper is not None
        )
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

    def _atoms(self, weights: Floats, values: Values) -> tuple[Floats, Floats]:
        """Return points that stand for the distribution, and their shares, as (point, row)."""
        inner, ends = self._any(weights, values), self._ends(values)
        if self.discrete:
            first, last = (quantile_between(inner, *ends, p) for p in _CUTS[[0, -1]])
            gap = 1 - hooks(self).just_below(inner.at(1.0).data)
            points = first + gap * np.arange(np.max((last - first) / gap) + 1.5)[:, None]
            logs = np.where(
                points <= last + gap / 2, [inner.at(own).logpdf() for own in points], -np.inf
            )
            return points, special.softmax(logs, axis=0)
        cuts = np.array([quantile_between(inner, *ends, p) for p in _CUTS])
        points = cuts[:-1, None] + np.diff(cuts, axis=0)[:, None] * (1 + _NODES[:, None]) / 2
        logs = np.array([[inner.at(own).logpdf() for own in piece] for piece in points])
        shares = (
            special.softmax(logs + np.log(_WEIGHTS)[:, None], axis=1)
            * np.diff(_CUTS)[:, None, None]
        )
        return points.reshape(-1, len(weights)), shares.reshape(-1, len(weights))

    def mean(self, /, weights: Floats, **values: Floats) -> Floats:
        points, shares = self._atoms(weights, values)
        return np.average(points, 0, shares)

    def variance(self, /, weights: Floats, **values: Floats) -> Floats:
        points, shares = self._atoms(weights, values)
        return np.average((points - np.average(points, 0, shares)) ** 2, 0, shares)
