"""Coordinates for the hyperparameters of one term, in which their posterior is near normal.

Each set is laid about a variance that is never zero: the estimate, plus as much as the data could
overlook.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats, Ints
from gsmfit.design.by_level import ByLevel
from gsmfit.design.couplings import Autoregressive


def _overlooked(noise: float, levels: float) -> float:
    """Return the standard error of a variance at zero, given the `noise` of each level."""
    return noise * float(np.sqrt(2 / levels))


def _log_width(variance: Floats | float, noise: float, levels: float) -> Floats:
    """Return about the posterior's standard deviation in the logarithm of a variance."""
    return np.minimum(np.sqrt(2 / levels) * (1 + noise / np.asarray(variance)), 1.0)


@dataclass(frozen=True, eq=False)
class Coordinates(ABC):
    """They set the hyperparameters at `places`, whose `estimate` acts on `size` coefficients.

    `noise` is about the variance with which the data see one coefficient.
    """

    places: Ints
    estimate: Floats
    size: int
    noise: float

    @property
    def shrinkage_power(self) -> float:
        """That of the mean shrinkage of a coefficient, which gives Jeffreys's prior."""
        return 1.0

    @property
    @abstractmethod
    def centre(self) -> Floats: ...

    @property
    @abstractmethod
    def widths(self) -> Floats:
        """A guess at the posterior's standard deviations."""

    @abstractmethod
    def moments(self, point: Floats) -> Floats:
        """Return the covariances that describe the term's prior there."""

    @abstractmethod
    def sp_at_mean(self, moments: Floats) -> Floats:
        """Return the hyperparameters that have these `moments`."""

    @abstractmethod
    def log_volume(self, point: Floats) -> float:
        """Return the log-density in these coordinates of a prior that is flat near zero."""

    def sp(self, point: Floats) -> Floats:
        return self.sp_at_mean(self.moments(point))

    def stretched(self, point: Floats, factor: float) -> Floats:
        """Return the point with every variance multiplied."""
        return point + np.log(factor) * (np.arange(len(point)) == 0)

    def growth(self, point: Floats) -> float:
        """Return the variance there, over that at the centre plus the noise."""
        return float(np.exp(point[0]) / (np.exp(self.centre[0]) + self.noise))


@dataclass(frozen=True, eq=False)
class Variance(Coordinates):
    """The logarithm of 1/λ."""

    @cached_property
    def centre(self) -> Floats:
        return np.log(1 / self.estimate[:1] + _overlooked(self.noise, self.size))

    @property
    def widths(self) -> Floats:
        return _log_width(np.exp(self.centre), self.noise, self.size)

    def moments(self, point: Floats) -> Floats:
        return np.exp(point)

    def sp_at_mean(self, moments: Floats) -> Floats:
        return 1 / moments

    def log_volume(self, point: Floats) -> float:
        return float(point[0])


@dataclass(frozen=True, eq=False)
class Roughness(Variance):
    """The same for a smooth, whose prior is flat in the standard deviation."""

    @property
    def shrinkage_power(self) -> float:
        return 0.0

    @property
    def widths(self) -> Floats:
        return np.array([0.4])

    def log_volume(self, point: Floats) -> float:
        return float(point[0] / 2)


@dataclass(frozen=True, eq=False)
class Process(Coordinates):
    """The logarithm of the variance, and the free number of a correlation with a flat prior."""

    coupling: Autoregressive

    @cached_property
    def _visibility(self) -> float:
        """The share of what is seen of one time that is the process, by the estimates."""
        variance = 1 / self.estimate[0]
        return float(variance / (variance + self.noise))

    @cached_property
    def _widths(self) -> Floats:
        variance = 1 / self.estimate[0] + _overlooked(self.noise, self.size)
        correlation = float(self.coupling.decay.per_step(np.log(self.estimate[1])))
        apart = max(self.size * (1 - correlation**2), 1.0)  # about the independent times
        of_correlation = 2 / np.sqrt(apart) / max(self._visibility, 1e-6)
        return np.array([_log_width(variance, self.noise, apart), min(of_correlation, 1.5)])

    @cached_property
    def centre(self) -> Floats:
        # A correlation that the data hardly see stays near the middle of its prior.
        seen = 1 - (self._widths[1] / 1.8) ** 2
        variance = 1 / self.estimate[0] + _overlooked(self.noise, self.size)
        limit = np.log(4.0 * self.size)
        return np.array([np.log(variance), seen * np.clip(np.log(self.estimate[1]), -limit, limit)])

    @property
    def widths(self) -> Floats:
        return self._widths

    def moments(self, point: Floats) -> Floats:
        return np.exp(point[0]) * np.array([1.0, special.expit(point[1])])

    def sp_at_mean(self, moments: Floats) -> Floats:
        return np.array([1 / moments[0], moments[1] / (moments[0] - moments[1])])

    def log_volume(self, point: Floats) -> float:
        return float(point[0] + special.log_expit(point[1]) + special.log_expit(-point[1]))


@dataclass(frozen=True, eq=False)
class Covariance(Coordinates):
    """A Cholesky factor along the estimate's axes, in units of the centre's.

    The logarithms of its squared diagonal come first, and then the entries below that.
    """

    coupling: ByLevel

    @property
    def _levels(self) -> float:
        return self.size / self.coupling.width

    @cached_property
    def _variances(self) -> Floats:
        count = self.coupling.width
        return np.sort(1 / self.estimate[:count])[::-1] + _overlooked(self.noise, self._levels)

    @cached_property
    def _root(self) -> Floats:
        order = np.argsort(self.estimate[: self.coupling.width])
        axes = self.coupling.rotation(self.estimate)[:, order]
        # An axis has no sign of its own, and the nodes must not depend on the one that it got.
        largest = axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))]
        return axes * np.sign(largest) * np.sqrt(self._variances)

    @cached_property
    def _below(self) -> tuple[Ints, Ints]:
        return np.tril_indices(self.coupling.width, -1)

    @property
    def shrinkage_power(self) -> float:
        return self.coupling.width * (self.coupling.width + 1) / 2

    @cached_property
    def centre(self) -> Floats:
        return np.zeros(len(self.places))

    @property
    def widths(self) -> Floats:
        of_logs = _log_width(self._variances, self.noise, self._levels)
        return np.append(of_logs, np.sqrt(np.outer(of_logs, of_logs)[self._below] / 2))

    def _factor(self, point: Floats) -> Floats:
        lower = np.diag(np.exp(point[: self.coupling.width] / 2))
        lower[self._below] = point[self.coupling.width :]
        return self._root @ lower

    def moments(self, point: Floats) -> Floats:
        factor = self._factor(point)
        return (factor @ factor.T).ravel()

    def sp_at_mean(self, moments: Floats) -> Floats:
        return self.coupling.sp_of(moments.reshape(self.coupling.width, -1))

    def log_volume(self, point: Floats) -> float:
        count = self.coupling.width
        return float(point[:count] @ np.arange(count + 1, 1, -1) / 2)

    def stretched(self, point: Floats, factor: float) -> Floats:
        count = self.coupling.width
        return np.append(point[:count] + np.log(factor), point[count:] * np.sqrt(factor))

    def growth(self, point: Floats) -> float:
        return float(np.square(self._factor(point)).sum() / (self._variances + self.noise).sum())
