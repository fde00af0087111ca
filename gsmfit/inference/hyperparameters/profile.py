"""Intervals from the profile of the marginal likelihood, for where its curvature misleads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.design.couplings import ByLevel
from gsmfit.inference.hyperparameters.quadratic import Evaluation, QuadraticModel

_LEAST = 1e-4  # a standard deviation in units of the noise, which stands for zero
_FARTHEST = 1e4  # the same for one that nothing bounds
_ACCURACY = 0.005  # of the root of the likelihood ratio, at the end of an interval
_MOST_STEPS = 30

Search = Callable[[float], float]


def interval_end(
    root_ratio: Search, start: float, step: float, limit: float, wanted: float
) -> float:
    """Return where the root of the likelihood ratio first reaches `wanted`, or else `limit`.

    It is zero at `start`, and the first `step` leads toward the limit.
    """
    (inner, below), outer, above = (start, 0.0), None, np.inf
    x = start + step
    for _ in range(_MOST_STEPS):
        x = limit if (x - limit) * step > 0 else x
        found = root_ratio(x)
        if abs(found - wanted) < _ACCURACY or (x == limit and found < wanted):
            break
        if found < wanted:
            inner, below = x, found
        else:
            outer, above = x, found
        if outer is None:
            x = start + (x - start) * min(wanted / max(found, 1e-9), 3.0)
        else:
            share = (wanted - below) / (above - below) if np.isfinite(above) else 0.5
            x = inner + (outer - inner) * float(np.clip(share, 0.05, 0.95))
    return x


@dataclass(frozen=True, eq=False)
class Factor:
    """The hyperparameters at `places` as free numbers, in which a variance of zero is ordinary.

    For one λ that is its standard deviation, in units of the noise. A correlation in time has its
    own free number. Correlated effects have a Cholesky factor of the covariance of the
    combinations `axes`, so that the first number is the standard deviation of the first of those.
    """

    places: Ints
    noise: float
    is_correlation: bool = False
    axes: Floats | None = None

    def numbers(self, sp: Floats) -> Floats:
        if self.is_correlation:
            return np.log(sp[self.places])
        if self.axes is None:
            return (sp[self.places] * self.noise) ** -0.5
        root = self.axes @ ByLevel(len(self.axes)).root(sp[self.places]) / np.sqrt(self.noise)
        lower = np.linalg.qr(root.T).R.T
        return (lower * np.where(lower.diagonal() < 0, -1, 1))[self._lower]

    @cached_property
    def _lower(self) -> tuple[Ints, Ints]:
        assert self.axes is not None
        return np.tril_indices(len(self.axes))

    def sp(self, numbers: Floats) -> Floats:
        if self.is_correlation:
            return np.exp(np.clip(numbers, -15, 15))
        if self.axes is None:
            return 1 / (self.noise * (numbers**2 + _LEAST**2))
        lower = np.zeros(self.axes.shape)
        lower[self._lower] = numbers
        root = self.axes.T @ lower
        covariance = self.noise * (root @ root.T + _LEAST**2 * np.eye(len(root)))
        return ByLevel(len(root)).sp_of(covariance)


class Profile:
    """The criterion at its highest over some `factors` and any dispersion.

    Each search starts where the last one ended.
    """

    def __init__(self, sp: Floats, factors: Sequence[Factor]) -> None:
        self._sp, self._factors = sp, factors
        self._numbers = np.concatenate([np.empty(0), *(each.numbers(sp) for each in factors)])
        self._ends = np.cumsum([len(each.places) for each in factors])[:-1]
        self._log_dispersion = 0.0

    def _at(self, model: QuadraticModel, numbers: Floats) -> Evaluation:
        sp = self._sp.copy()
        for factor, part in zip(self._factors, np.split(numbers, self._ends), strict=False):
            sp[factor.places] = factor.sp(part)
        return model.at(sp)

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


def deviation_interval(
    model: QuadraticModel, sp: Floats, factors: Sequence[Factor], wanted: float
) -> Floats:
    """Return the ends for the first factor's first standard deviation.

    At each, the root of the likelihood ratio is `wanted`.
    """
    peak, estimate = model.at(sp).value, float(factors[0].numbers(sp)[0])

    def end(step: float, limit: float) -> float:
        profile = Profile(sp, factors)
        return interval_end(
            lambda x: root_of_ratio(peak, profile.holding(model, x)), estimate, step, limit, wanted
        )

    farthest = _FARTHEST * (1 + estimate)
    lower, upper = end(-estimate, 0.0) if estimate > 0.01 else 0.0, end(estimate + 0.5, farthest)
    return np.array([lower, upper if upper < farthest else np.inf]) * np.sqrt(factors[0].noise)


def root_of_ratio(peak: float, value: float) -> float:
    return float(np.sqrt(2 * max(peak - value, 0)))
