"""Intervals from the profile of the marginal likelihood, for where its curvature misleads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.design.by_level import ByLevel
from gsmfit.design.penalty import Penalty
from gsmfit.inference.hyperparameters.ascent import Ascent
from gsmfit.inference.hyperparameters.quadratic import QuadraticModel
from gsmfit.linalg.interface import Factorization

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


@dataclass(frozen=True, eq=False)
class Gradient:
    """That of the criterion at `sp`, where the mode is `coef` in units of the dispersion's root."""

    penalty: Penalty
    sp: Floats
    factor: Factorization
    coef: Floats

    @cached_property
    def in_logs(self) -> Floats:
        penalty, sp = self.penalty, self.sp
        return (penalty.numerators(sp, self.factor) - penalty.denominators(sp, self.coef)) / 2

    def in_covariance(self, places: Ints) -> Floats:
        blocks = zip(self.penalty.blocks, self.penalty.inverses(self.factor), strict=True)
        return np.sum(
            [
                coupling.covariance_slope(self.sp[places], inverse, self.coef[indices])
                for (coupling, indices, own), inverse in blocks
                if isinstance(coupling, ByLevel) and own[0] == places[0]
            ],
            axis=0,
        )


class Factor(Protocol):
    """The hyperparameters at `places` as free numbers, in which a variance of zero is ordinary."""

    @property
    def places(self) -> Ints: ...

    @property
    def estimate(self) -> Floats: ...

    def sp(self, numbers: Floats) -> Floats: ...

    def slopes(self, numbers: Floats, gradient: Gradient) -> Floats: ...

    def errors(self, count: int) -> Floats:
        """Return about the least standard errors that so many coefficients allow."""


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

    def slopes(self, numbers: Floats, gradient: Gradient) -> Floats:
        return -2 * numbers / (numbers**2 + _LEAST**2) * gradient.in_logs[self.places]

    def errors(self, count: int) -> Floats:
        return np.sqrt((2 + self.estimate**2) / (2 * count))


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

    def slopes(self, numbers: Floats, gradient: Gradient) -> Floats:
        return gradient.in_logs[self.places] * (np.abs(numbers) <= self.limit)

    def errors(self, count: int) -> Floats:
        return np.ones(1)  # since beside a small variance the data say nothing of it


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

    def _root(self, numbers: Floats) -> Floats:
        lower = self._lower.copy()
        lower[self._free] = numbers
        return self.axes.T @ lower

    def sp(self, numbers: Floats) -> Floats:
        root = self._root(numbers)
        covariance = self.noise * (root @ root.T + _LEAST_OF_SEVERAL**2 * np.eye(len(root)))
        return ByLevel(len(root)).sp_of(covariance)

    def slopes(self, numbers: Floats, gradient: Gradient) -> Floats:
        in_root = 2 * self.noise * gradient.in_covariance(self.places) @ self._root(numbers)
        return (self.axes @ in_root)[self._free]

    def errors(self, count: int) -> Floats:
        squares = 2 + self._lower.diagonal()[self._free[0]] ** 2
        return np.sqrt(squares * len(self.axes) / count)


class Profile:
    """The criterion at its highest over some `factors` and any dispersion.

    Each search starts where the last one ended, so a profile serves one of its three methods.
    """

    def __init__(self, sp: Floats, factors: Sequence[Factor]) -> None:
        self._sp, self._factors = sp, factors
        ends = np.cumsum([0] + [len(each.estimate) for each in factors]).tolist()
        self._spans = [slice(*pair) for pair in pairwise(ends)]
        self._ascent: Ascent | None = None

    def _started(self, model: QuadraticModel, first: int, with_dispersion: bool = False) -> Ascent:
        """Search over the numbers from the `first` on, and last the log dispersion."""
        if self._ascent is None:
            start, sizes, reaches = np.empty(0), np.empty(0), model.penalty.reaches
            for each in self._factors:
                start = np.append(start, each.estimate)
                sizes = np.append(sizes, each.errors(int(reaches[each.places[0]].sum())))
            if with_dispersion and model.deviance:
                start, sizes = np.append(start, 0), np.append(sizes, model.deviance.half_df**-0.5)
            self._ascent = Ascent(start[first:], sizes[first:])
        # At exactly zero a standard deviation has no slope by which to leave.
        numbers = self._ascent.point[: len(self._ascent.point) - with_dispersion]
        numbers[np.abs(numbers) < 0.05] = 0.05
        return self._ascent

    def _at(
        self, model: QuadraticModel, numbers: Floats, log_dispersion: float | None = None
    ) -> tuple[float, Floats]:
        """Return the criterion, and its slopes in the numbers and then in any given dispersion."""
        sp, pairs = self._sp.copy(), list(zip(self._factors, self._spans, strict=True))
        for each, span in pairs:
            sp[each.places] = each.sp(numbers[span])
        (value, _, move, dispersion), factor = model.with_factor(sp)
        slopes = np.zeros(len(numbers) + (log_dispersion is not None))
        if log_dispersion is not None and model.deviance:
            gap, half_df = np.log(dispersion) - log_dispersion, model.deviance.half_df
            value, dispersion = value - half_df * (np.expm1(gap) - gap), np.exp(log_dispersion)
            slopes[-1] = half_df * np.expm1(gap)
        if factor is not None and self._ascent and len(self._ascent.point):
            gradient = Gradient(model.penalty, sp, factor, (model.coef + move) / dispersion**0.5)
            for each, span in pairs:
                slopes[span] = each.slopes(numbers[span], gradient)
        return value, slopes

    @property
    def second(self) -> float:
        """The second of the numbers, where the last search that held the first one ended."""
        assert self._ascent is not None
        return float(self._ascent.point[0])

    def highest(self, model: QuadraticModel) -> float:
        return self._started(model, 0).highest(partial(self._at, model))

    def holding_ratio(self, model: QuadraticModel, ratio: float, level: float | None) -> float:
        """Hold the first number. `level` is as in `Ascent.highest`."""

        def criterion(rest: Floats) -> tuple[float, Floats]:
            value, slopes = self._at(model, np.append(ratio, rest))
            return value, slopes[1:]

        return self._started(model, 1).highest(criterion, level)

    def holding(self, model: QuadraticModel, deviation: float) -> float:
        """Hold the first standard deviation, whose number is then its ratio to the dispersion's."""
        if model.deviance is None:
            return self.holding_ratio(model, deviation, None)

        def criterion(x: Floats) -> tuple[float, Floats]:
            ratio = deviation * np.exp(-x[-1] / 2)
            value, slopes = self._at(model, np.append(ratio, x[:-1]), x[-1])
            slopes[-1] -= slopes[0] * ratio / 2
            return value, slopes[1:]

        return self._started(model, 1, with_dispersion=True).highest(criterion)


@dataclass(frozen=True, eq=False)
class DeviationProfile:
    """That of the `first` standard deviation, which users see multiplied by `unit`.

    If it is that of a process, its correlation leads the `others`. An averaged fit says less than
    its quadratic model of a larger variance, by the factor `sharpness`, but not of zero.
    """

    model: QuadraticModel
    sp: Floats
    peak: float
    first: Deviation
    others: Sequence[Factor]
    unit: float
    sharpness: float

    @property
    def _is_process(self) -> bool:
        following = self.others[0] if self.others else None
        return (
            isinstance(following, Correlation) and following.places[0] == self.first.places[0] + 1
        )

    def allows_zero(self, reach: float) -> bool:
        level, profile = self.peak - reach**2 / 2, Profile(self.sp, [self.first, *self.others])
        return profile.holding_ratio(self.model, 0.0, level) > level

    def _end(self, step: float, limit: float, reach: float) -> float:
        profile, is_flat = Profile(self.sp, [self.first, *self.others]), False

        def root_ratio(deviation: float) -> float:
            nonlocal is_flat
            if is_flat:
                return 0.0
            found = root_of_ratio(self.peak, profile.holding(self.model, deviation))
            # A process that has become a random walk fits as well with any larger variance.
            is_flat = (
                self._is_process and step > 0 and found < reach and profile.second > _RANDOM_WALK
            )
            return found

        found = interval_end(root_ratio, float(self.first.estimate[0]), step, limit, reach)
        return np.inf if is_flat or found >= limit > 0 else found

    def interval(self, reach: float, allows_zero: bool) -> Floats:
        """Return the ends, at which the root of the likelihood ratio is `reach`."""
        estimate = float(self.first.estimate[0])
        lower = 0.0 if allows_zero else self._end(-estimate / 2, 0.0, reach)
        upper = self._end(estimate + 0.5, _FARTHEST * (1 + estimate), reach / self.sharpness**0.5)
        return np.array([lower, upper]) * self.unit * np.sqrt(self.first.noise)


def root_of_ratio(peak: float, value: float) -> float:
    return float(np.sqrt(2 * max(peak - value, 0)))
