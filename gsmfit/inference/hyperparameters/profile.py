"""Intervals from the profile of the marginal likelihood, for where its curvature misleads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.design.by_level import ByLevel
from gsmfit.inference.hyperparameters.quadratic import Evaluation, QuadraticModel

_LEAST = 1e-4  # a standard deviation in units of the noise, which stands for zero
_LEAST_OF_SEVERAL = 1e-3  # the same where its λ is rotated, and so rounds the others
_FARTHEST = 1e4  # the same for one that nothing bounds
_ACCURACY = 0.005  # of the root of the likelihood ratio, at the end of an interval
_MOST_STEPS = 30
_RANDOM_WALK = 11.0  # a correlation's free number, beyond which the variance is not seen
MOST_EFFECTS = 3  # that are correlated, whose whole covariance moves in a profile

Search = Callable[[float], float]


def interval_end(
    root_ratio: Search, start: float, step: float, limit: float, wanted: float
) -> float:
    """Return where the root of the likelihood ratio first reaches `wanted`, or else `limit`.

    It is zero at `start`, and the first `step` leads toward the limit.
    """
    from scipy import optimize  # which is slow to import, and which a fit does not need

    @cache
    def excess(x: float) -> float:
        found = min(root_ratio(x), 10 * wanted) - wanted if x != start else -wanted
        return found if abs(found) > _ACCURACY else 0.0

    inner, outer = start, start + step
    for _ in range(_MOST_STEPS):
        outer = limit if (outer - limit) * step > 0 else outer
        if excess(outer) > 0:
            return float(optimize.brentq(excess, inner, outer, rtol=1e-4, xtol=1e-4, disp=False))
        if excess(outer) == 0 or outer == limit:
            break
        growth = wanted / max(excess(outer) + wanted, 1e-9)
        inner, outer = outer, start + (outer - start) * min(1.02 * growth, 3.0)
    return outer


class Factor(Protocol):
    """The hyperparameters at `places` as free numbers, in which a variance of zero is ordinary."""

    @property
    def places(self) -> Ints: ...

    @property
    def estimate(self) -> Floats: ...

    def sp(self, numbers: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Deviation:
    """The standard deviation 1/√λ, in units of the root of the `noise`."""

    places: Ints
    fitted: Floats
    noise: float

    @property
    def estimate(self) -> Floats:
        return (self.fitted * self.noise) ** -0.5

    def sp(self, numbers: Floats) -> Floats:
        return 1 / (self.noise * (numbers**2 + _LEAST**2))


@dataclass(frozen=True, eq=False)
class Correlation:
    """The free number of a correlation in time, up to a `limit`."""

    places: Ints
    fitted: Floats
    limit: float = 30.0

    @property
    def estimate(self) -> Floats:
        return np.clip(np.log(self.fitted), -self.limit, self.limit)

    def sp(self, numbers: Floats) -> Floats:
        return np.exp(np.clip(numbers, -self.limit, self.limit))


@dataclass(frozen=True, eq=False)
class Cholesky(Deviation):
    """The factor of the covariance of the combinations `axes` of correlated effects, by column.

    So the first number is the standard deviation of the first combination. With many effects only
    the first column is free. That is exact where the data see each level's effects well.
    """

    axes: Floats

    @cached_property
    def _lower(self) -> Floats:
        root = self.axes @ ByLevel(len(self.axes)).root(self.fitted) / np.sqrt(self.noise)
        lower = np.linalg.qr(root.T).R.T
        return lower * np.where(lower.diagonal() < 0, -1, 1)

    @cached_property
    def _free(self) -> tuple[Ints, Ints]:
        columns, rows = np.triu_indices(count := len(self.axes))
        some = slice(count if count > MOST_EFFECTS else None)
        return rows[some], columns[some]

    @property
    def estimate(self) -> Floats:
        return self._lower[self._free]

    def sp(self, numbers: Floats) -> Floats:
        lower = self._lower.copy()
        lower[self._free] = numbers
        root = self.axes.T @ lower
        covariance = self.noise * (root @ root.T + _LEAST_OF_SEVERAL**2 * np.eye(len(root)))
        return ByLevel(len(root)).sp_of(covariance)


class Profile:
    """The criterion at its highest over some `factors` and any dispersion.

    Each search starts where the last one ended.
    """

    def __init__(self, sp: Floats, factors: Sequence[Factor]) -> None:
        self._sp, self._factors = sp, factors
        self._numbers = np.concatenate([np.empty(0), *(each.estimate for each in factors)])
        self._ends = np.cumsum([len(each.estimate) for each in factors])[:-1]
        self._log_dispersion = 0.0

    def _at(self, model: QuadraticModel, numbers: Floats) -> Evaluation:
        sp = self._sp.copy()
        for factor, part in zip(self._factors, np.split(numbers, self._ends), strict=False):
            sp[factor.places] = factor.sp(part)
        return model.at(sp)

    @property
    def second(self) -> float:
        """The second of the numbers, where the last search ended."""
        return float(self._numbers[1])

    def highest(self, model: QuadraticModel) -> float:
        value, self._numbers = _maximum(lambda x: self._at(model, x).value, self._numbers)
        return value

    def holding(self, model: QuadraticModel, deviation: float) -> float:
        """Hold the first standard deviation, whose number is then its ratio to the dispersion's."""
        if model.deviance is None:
            value, self._numbers[1:] = _maximum(
                lambda x: self._at(model, np.append(deviation, x)).value, self._numbers[1:]
            )
            return value
        half_df = model.deviance.half_df
        unit = 4 / np.sqrt(half_df)

        def criterion(x: Floats) -> float:
            log_dispersion = np.clip(unit * x[0], -30, 30)
            found = self._at(model, np.append(deviation * np.exp(-log_dispersion / 2), x[1:]))
            gap = np.log(found.dispersion) - log_dispersion
            return float(found.value - half_df * (np.expm1(gap) - gap))

        value, best = _maximum(criterion, np.append(self._log_dispersion / unit, self._numbers[1:]))
        self._log_dispersion, self._numbers[1:] = unit * best[0], best[1:]
        return value


def _maximum(function: Callable[[Floats], float], start: Floats) -> tuple[float, Floats]:
    from scipy import optimize  # which is slow to import, and which a fit does not need

    if not len(start):
        return function(start), start
    # At exactly zero a standard deviation has no slope by which to leave.
    start = np.where(np.abs(start) < 0.05, 0.05, start)
    sizes = np.maximum(np.abs(start), 1.0) / 4
    found = optimize.minimize(
        lambda scaled: min(-function(scaled * sizes), 1e100),
        start / sizes,
        options={"gtol": 0.02, "maxiter": 25, "eps": 1e-4},
    )
    return -float(found.fun), sizes * found.x


@dataclass(frozen=True, eq=False)
class DeviationProfile:
    """That of the `first` standard deviation, which users see multiplied by `unit`.

    If it is that of a process, its correlation leads the `others`. An averaged fit says less than
    its quadratic model of a larger variance, by the factor `sharpness`, but not of zero.
    """

    model: QuadraticModel
    sp: Floats
    first: Deviation
    others: Sequence[Factor]
    unit: float
    sharpness: float

    @cached_property
    def _peak(self) -> float:
        return self.model.at(self.sp).value

    @property
    def _is_process(self) -> bool:
        following = self.others[0] if self.others else None
        return (
            isinstance(following, Correlation) and following.places[0] == self.first.places[0] + 1
        )

    @cached_property
    def _at_zero(self) -> float:
        profile = Profile(self.sp, [self.first, *self.others])
        return root_of_ratio(self._peak, profile.holding(self.model, 0.0))

    def allows_zero(self, reach: float) -> bool:
        return self._at_zero < reach

    def _end(self, step: float, limit: float, reach: float) -> float:
        profile, is_flat = Profile(self.sp, [self.first, *self.others]), False

        def root_ratio(deviation: float) -> float:
            nonlocal is_flat
            if is_flat:
                return 0.0
            found = root_of_ratio(self._peak, profile.holding(self.model, deviation))
            # A process that has become a random walk fits as well with any larger variance.
            is_flat = (
                self._is_process and step > 0 and found < reach and profile.second > _RANDOM_WALK
            )
            return found

        found = interval_end(root_ratio, float(self.first.estimate[0]), step, limit, reach)
        return np.inf if is_flat or found >= limit > 0 else found

    def interval(self, reach: float) -> Floats:
        """Return the ends, at which the root of the likelihood ratio is `reach`."""
        estimate = float(self.first.estimate[0])
        lower = 0.0 if self.allows_zero(reach) else self._end(-estimate / 2, 0.0, reach)
        upper = self._end(estimate + 0.5, _FARTHEST * (1 + estimate), reach / self.sharpness**0.5)
        return np.array([lower, upper]) * self.unit * np.sqrt(self.first.noise)


def root_of_ratio(peak: float, value: float) -> float:
    return float(np.sqrt(2 * max(peak - value, 0)))
