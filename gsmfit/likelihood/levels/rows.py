"""The family at every row and node. Arrays end in the axes (row, node)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.observations import Observations
from gsmfit.likelihood.canonical import Canonical
from gsmfit.likelihood.differences import Gradient, Local, ThetaCurvature
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.rowwise import Pass
from gsmfit.likelihood.sites import row_roots

_STEPS = 2e-2, 2e-3  # for second differences of a gradient: one from differences, or a given one
_LEAST_SHARE = 1e-6  # of a predictor's variance, in a column of its root


def _finite(values: Floats) -> Floats:
    """A derivative that is not finite has no weight, since the likelihood is zero there."""
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0.0, neginf=0.0)


class AtNodes(ABC):
    @abstractmethod
    def value(self) -> Floats:
        """Return the log-likelihood."""

    @abstractmethod
    def gradient(self) -> Gradient:
        """Return it with its slopes in the predictors and in θ."""

    @abstractmethod
    def curvature(self) -> Floats:
        """Return the observed W."""

    @abstractmethod
    def theta_curvature(self) -> ThetaCurvature:
        """Return the negative second derivatives that involve θ."""

    @abstractmethod
    def third(self, covariance: Floats) -> Floats:
        """Return the slopes of −tr(CW) in the predictors and then in θ, given each row's C."""


class _Differenced(AtNodes):
    """Any family, which sees each row once for every node."""

    def __init__(self, local: Local, n_nodes: int) -> None:
        self._local, self._shape = local, (len(local.data) // n_nodes, n_nodes)

    def _parted(self, values: Floats) -> Floats:
        return _finite(values).reshape(*values.shape[:-1], *self._shape)

    def value(self) -> Floats:
        return self._local.value.reshape(self._shape)

    def gradient(self) -> Gradient:
        value, *slopes = self._local.gradient_by_row()
        return Gradient(value.reshape(self._shape), *map(self._parted, slopes))

    def curvature(self) -> Floats:
        return self._parted(self._local.observed_curvature())

    def theta_curvature(self) -> ThetaCurvature:
        return ThetaCurvature(*map(self._parted, self._local.theta_curvature_by_row()))

    def third(self, covariance: Floats) -> Floats:
        def slopes(local: Local) -> Floats:
            return np.concatenate(local.gradient_by_row(with_value=False)[1:])

        here = self._local
        middle = np.concatenate(here.gradient_by_row()[1:])
        total = np.zeros(middle.shape)
        for move, weight in self._moves(covariance):
            ahead, behind = (slopes(here.at(here.eta + sign * move)) for sign in (1, -1))
            total += (ahead + behind - 2 * middle) * weight
        return self._parted(total)

    def _moves(self, covariance: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield short moves whose weighted outer products sum to C."""
        local, n_nodes = self._local, self._shape[1]
        units = np.where(local.linked.unitless, 1.0, local.scales)[: len(covariance), None]
        columns = row_roots(local, covariance).transpose(1, 0, 2)
        # The rows of a group often move together, so that C has a low rank.
        squares = np.square(columns).sum(axis=2)
        for column in columns[(squares > _LEAST_SHARE * squares.sum(axis=0)).any(axis=1)]:
            length = np.abs(column / units).max(axis=0) / _STEPS[local.linked.has_gradient]
            yield np.repeat(column / length, n_nodes, axis=1), np.repeat(length**2, n_nodes)


class _Canonical(AtNodes):
    """A family with its canonical link, which is not called at all."""

    def __init__(self, linked: Linked, data: Observations, eta: Floats) -> None:
        self._density, self._none = Canonical(linked, data, eta), eta[:0]

    def value(self) -> Floats:
        return self._density.value()

    def gradient(self) -> Gradient:
        return Gradient(self.value(), _finite(self._density.slopes()), self._none)

    def curvature(self) -> Floats:
        return _finite(self._density.bend(2))[None]

    def theta_curvature(self) -> ThetaCurvature:
        return ThetaCurvature(self._none[:, None], self._none[:, None][:, :0])

    def third(self, covariance: Floats) -> Floats:
        return _finite(self._density.bend(3) * -covariance[0, 0, :, None])


def _repeated(sweep: Pass, data: Observations, count: int) -> Observations:
    key = f"repeated {count} times"
    if count == 1 or key in data.cache:
        return data.cache.get(key, data)
    repeated = data.repeated(count)
    if sweep.linked.family.autodiff:  # which is compiled for its rows
        data.cache[key] = repeated
    return repeated


def at_nodes(sweep: Pass, data: Observations, eta: Floats) -> AtNodes:
    """`eta` comes as (predictor, row, node)."""
    if sweep.linked.cumulants:
        return _Canonical(sweep.linked, data, eta)
    rows = _repeated(sweep, data, eta.shape[2])
    return _Differenced(sweep.at(rows, eta.reshape(len(eta), -1)), eta.shape[2])
