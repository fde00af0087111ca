"""What the outer loop estimates. Each type knows its own update, its error and its range.

They stand in one vector: the logs of the free entries of `sp`, which are precisions λ and
correlations; then the change in the log dispersion; then the changes in the nuisance parameters.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Likelihood
from gsmfit.solver.efs import NEGLIGIBLE, efs_step

LONGEST_STEP = 3.0  # in log λ, about the range over which a term's edf changes by most
_LONGEST_CORRELATION_STEP = 0.45
_RANGE = -25.0, 40.0  # of log λ about its start, beyond which it acts as zero or infinity
_COUPLED_RANGE = 16.0  # beyond which a penalty off the diagonal would round the Hessian away
_EXTREME = 5.0  # on the scale of a correlation, where it is at an end of its range but for a trifle


class Slopes(NamedTuple):
    """The marginal likelihood near one point, with an entry for each hyperparameter.

    `information` is about the diagonal of its curvature. `edf` holds the degrees of freedom that
    hang on each, and is infinite for a constant. The rest are the two sides of eq. (4).
    """

    gradient: Floats
    information: Floats
    edf: Floats
    numerators: Floats
    denominators: Floats


class Update(NamedTuple):
    """A step that points uphill, and the distance from the solution in standard errors."""

    step: Floats
    error: Floats


class Kind(Protocol):
    @property
    def places(self) -> Ints:
        """Where those of this type stand in the vector."""

    def update(self, slopes: Slopes) -> Update: ...


@dataclass(frozen=True)
class Precisions:
    """Smoothing parameters, and the inverse variances of random terms."""

    places: Ints

    def update(self, slopes: Slopes) -> Update:
        """The gap in eq. (4) vanishes for any huge λ, so a falling one is judged by the ratio."""
        gradient, _, edf, numerators, denominators = (entry[self.places] for entry in slopes)
        step = efs_step(numerators, denominators)
        gap = 2 * np.abs(gradient) / np.sqrt(np.maximum(edf, 1))
        falling = np.minimum(-step - 1e-3, 1) * (edf > 10 * NEGLIGIBLE)
        return Update(step.clip(-LONGEST_STEP, LONGEST_STEP), np.maximum(gap, falling))


@dataclass(frozen=True)
class Correlations:
    """They shape a penalty without scaling it, so eq. (4) does not apply."""

    places: Ints

    def update(self, slopes: Slopes) -> Update:
        gradient, edf = slopes.gradient[self.places], slopes.edf[self.places]
        step = (2 * gradient / edf).clip(-_LONGEST_CORRELATION_STEP, _LONGEST_CORRELATION_STEP)
        return Update(step, 2 * np.abs(gradient) / np.sqrt(edf))


@dataclass(frozen=True)
class Dispersion:
    """A constant that divides the Hessian in β, such as a Gaussian variance."""

    places: Ints

    def update(self, slopes: Slopes) -> Update:
        """Every standard error inherits its error, so it is wanted ten times as accurately."""
        gradient, information = slopes.gradient[self.places], slopes.information[self.places]
        return Update(gradient / information, 10 * np.abs(gradient) / np.sqrt(information))


@dataclass(frozen=True)
class Nuisance:
    """The family's other constants, such as a negative binomial's θ."""

    places: Ints

    def update(self, slopes: Slopes) -> Update:
        gradient, information = slopes.gradient[self.places], slopes.information[self.places]
        return Update(gradient / information, np.abs(gradient) / np.sqrt(information))


@dataclass(frozen=True)
class Bounds:
    lower: Floats
    upper: Floats

    def near(self, hyper: Floats, radius: Floats | float) -> Bounds:
        lower = np.minimum(np.maximum(self.lower, hyper - radius), hyper)
        return Bounds(lower, np.maximum(np.minimum(self.upper, hyper + radius), hyper))

    def blocks(self, hyper: Floats, gradient: Floats) -> Bools:
        """Mark the variables that are at a bound and push outward."""
        return np.where(gradient < 0, hyper <= self.lower, hyper >= self.upper)


def has_extreme_correlation(penalty: Penalty, sp: Floats) -> bool:
    """Say whether a correlation has run to a limit, from which no step leads back."""
    return bool(np.any(np.abs(np.log(sp[penalty.free & penalty.is_correlation])) > _EXTREME))


def nuisance_positions(likelihood: Likelihood) -> Ints:
    """Return where the nuisance parameters stand in x."""
    dispersion = -1 if likelihood.dispersion is None else likelihood.dispersion[0]
    places = [j for j in range(likelihood.n_constants) if j != dispersion]
    return likelihood.n_coef + np.array(places, int)


class Hyperparameters:
    """The layout of the vector for one model.

    `chain` is its derivative of (every log φλ, log φ, the nuisance parameters), in which the
    surrogate is simplest. A dispersion scales every precision, fixed ones too, and no correlation.
    """

    def __init__(self, penalty: Penalty, likelihood: Likelihood) -> None:
        self.free, self.positions = np.flatnonzero(penalty.free), nuisance_positions(likelihood)
        self.n_sp, self.n_dispersion = len(self.free), int(likelihood.dispersion is not None)
        self.n_logs = self.n_sp + self.n_dispersion
        self.size = self.n_logs + len(self.positions)
        self.is_precision = ~penalty.is_correlation
        self.precisions = Precisions(np.flatnonzero(self.is_precision[self.free]))
        kinds: list[Kind] = [
            self.precisions,
            Correlations(np.flatnonzero(~self.is_precision[self.free])),
            Dispersion(np.arange(self.n_sp, self.n_logs)),
            Nuisance(np.arange(self.n_logs, self.size)),
        ]
        self._kinds = [kind for kind in kinds if len(kind.places)]
        count = len(penalty.free)
        chain = np.eye(count + 1 + len(self.positions))
        chain[:count, count] = self.is_precision
        wanted = [*penalty.free, bool(self.n_dispersion), *[True] * len(self.positions)]
        self.chain = chain[:, wanted]
        self._range = Bounds(np.full(self.size, -np.inf), np.full(self.size, np.inf))
        self._range.lower[: self.n_sp] = np.where(self.is_precision, _RANGE[0], -_COUPLED_RANGE)[
            self.free
        ]
        self._range.upper[: self.n_sp] = np.where(penalty.coupled, _COUPLED_RANGE, _RANGE[1])[
            self.free
        ]

    def at(self, sp: Floats) -> Floats:
        """Return the vector for some `sp`, with the constants unchanged."""
        hyper = np.zeros(self.size)
        hyper[: self.n_sp] = np.log(sp[self.free])
        return hyper

    def limits(self, flexible: Floats) -> Bounds:
        """Return the range of each, about the flexible starting values of `sp`."""
        centre = self.at(flexible)
        return Bounds(centre + self._range.lower, centre + self._range.upper)

    def update(self, slopes: Slopes) -> Update:
        step, error = np.empty((2, self.size))
        for kind in self._kinds:
            step[kind.places], error[kind.places] = kind.update(slopes)
        return Update(step, error)
