"""A family with its canonical link, whose derivatives are all those of one function of η."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.observations import Observations
from gsmfit.likelihood.differences import Gradient, Local, ThetaCurvature
from gsmfit.likelihood.linked import Linked

_CONSTANT = "c(y)"


class Canonical:
    """The density w·(yη − b(η)) + c(y) of some rows, at an η that comes as (1, row, node)."""

    def __init__(self, linked: Linked, data: Observations, eta: Floats) -> None:
        assert linked.cumulants is not None
        if _CONSTANT not in data.cache:
            zero = np.zeros((1, len(data)))
            kernel = -data.weights_or_ones * linked.cumulants(zero[0]).derivative(0)
            data.cache[_CONSTANT] = (linked.value(data, zero, np.empty(0)) - kernel)[:, None]
        self._data, self._eta, self._cumulants = data, eta, linked.cumulants(eta)

    def _weighted(self, values: Floats) -> Floats:
        return values if self._data.weights is None else values * self._data.weights[:, None]

    def value(self) -> Floats:
        kernel = self._data.y[:, None] * self._eta[0]
        kernel -= self._cumulants.derivative(0)[0]
        return np.add(self._weighted(kernel), self._data.cache[_CONSTANT], out=kernel)

    def slopes(self) -> Floats:
        return self._weighted(self._data.y[:, None] - self._cumulants.derivative(1))

    def bend(self, order: int) -> Floats:
        """Return the negative of the second or the third derivative."""
        return self._weighted(self._cumulants.derivative(order))


class CanonicalLocal(Local):
    """It calls neither the family nor its link."""

    @property
    def _density(self) -> Canonical:
        if "density" not in self._known:
            self._known["density"] = Canonical(self.linked, self.data, self.eta[..., None])
        return self._known["density"]

    @property
    def value(self) -> Floats:
        if "value" not in self._known:
            self._known["value"] = self._density.value()[:, 0]
        return self._known["value"]

    def gradient(self, with_value: bool = True) -> Gradient:
        value = self.value if with_value else np.zeros(())
        return Gradient(value, self._density.slopes()[..., 0], self.theta)

    def curvature(self) -> Floats:
        return self._density.bend(2)[None, ..., 0]

    observed_curvature = curvature

    def theta_curvature(self, here: Gradient) -> ThetaCurvature:
        return ThetaCurvature(np.empty((0, *self.eta.shape)), np.empty((0, 0)))
