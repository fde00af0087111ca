"""The derivatives of a nonlinear model: those of its family, times those of its curve.

W leaves out the curve's own bend, whose expectation is zero. That is the method of Gauss and
Newton, and gives the errors of R's `nls`. Quadrature asks for the observed W instead.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.canonical import CanonicalLocal
from gsmfit.likelihood.differences import Gradient, Local, ThetaCurvature
from gsmfit.likelihood.nonlinear.jets import Jet
from gsmfit.likelihood.nonlinear.linked import CurvedLinked

_TYPICAL = 64  # rows, from which the curve's natural unit is taken


def _defined(derivative: Floats, value: Floats) -> Floats:
    """Where a part of the curve has overflowed and left it finite, it has reached its limit."""
    if np.isfinite(np.sum(derivative)):
        return derivative
    return np.where(np.isnan(derivative) & np.isfinite(value), 0.0, derivative)


@dataclass(frozen=True)
class CurvedLocal(Local):
    linked: CurvedLinked

    def _jets(self, order: int) -> list[Jet]:
        if self._known.get("order", -1) < order:
            copies = range(len(self.linked.prefixes))
            jets = [self.linked.jet(self.data, self.eta, self.scales, order, c) for c in copies]
            self._known.update(order=order, jets=jets)
        return self._known["jets"]

    @property
    def _n_curved(self) -> int:
        return len(self.linked.curve.names) * len(self.linked.prefixes)

    @property
    def loadings(self) -> Floats:
        if "loadings" not in self._known:
            out, count = np.ones(self.eta.shape), len(self.linked.curve.names)
            for c, jet in enumerate(self._jets(1)):
                for k in range(count):
                    out[c * count + k] = _defined(jet.first.get(k, np.zeros(())), jet.value)
            self._known["loadings"] = out
        return self._known["loadings"]

    def _inner(self, unit: float) -> Local:
        inner, count, curves = self.linked.inner, self._n_curved, [j.value for j in self._jets(0)]
        eta = np.vstack([*curves, self.eta[count:]]) if len(self.eta) > 1 else curves[0][None]
        scales = np.concatenate([[unit] * len(curves), self.scales[count:]])
        kind = CanonicalLocal if inner.cumulants else Local
        return kind(inner, self.linked.for_family(self.data), eta, self.theta, scales)

    @property
    def plain(self) -> Local:
        if "plain" not in self._known:
            count = len(self.linked.curve.names)
            some = np.abs(self.loadings[:count, :: 1 + len(self.data) // _TYPICAL])
            # Each predictor's natural unit moves the curve by about the curve's own.
            moves = (
                np.sort(some, axis=1)[:, 3 * some.shape[1] // 4 :][:, :1]
                * self.scales[:count, None]
            )
            unit = float(moves.max(initial=0.0))
            is_known = 0 < unit < np.inf and not self.linked.inner.unitless[0]
            self._known["plain"] = self._inner(unit if is_known else 1.0)
        return self._known["plain"]

    @property
    def value(self) -> Floats:
        if "value" not in self._known:
            self._known["value"] = (self._known.get("plain") or self._inner(1.0)).value
        return self._known["value"]

    def moved(self, *moves: tuple[int, Floats]) -> Local:
        there = super().moved(*moves)
        return CurvedLocal(self.linked, self.data, there.eta, there.theta, self.scales)

    def _carried(self, by_predictor: Floats) -> Floats:
        """Take derivatives in the family's predictors, on the last axis but one, to the model's."""
        return by_predictor.take(self.linked.owners, axis=-2) * self.loadings

    def _carried_twice(self, w: Floats) -> Floats:
        return self._carried(w).take(self.linked.owners, axis=0) * self.loadings[:, None]

    def _plain_gradient(self, with_value: bool = True) -> Gradient:
        if "gradient" not in self._known and with_value:
            self._known["gradient"] = self.plain.gradient()
        return self._known.get("gradient") or self.plain.gradient(with_value)

    def gradient(self, with_value: bool = True) -> Gradient:
        found = self._plain_gradient(with_value)
        return found._replace(predictors=self._carried(found.predictors))

    def constant_slopes(self) -> Floats:
        return self.plain.constant_slopes()

    def curvature(self) -> Floats:
        return self._carried_twice(self.plain.curvature())

    def observed_curvature(self) -> Floats:
        jets, count = self._jets(2), len(self.linked.curve.names)
        w, slopes = self._carried_twice(self.plain.observed_curvature()), self._plain_gradient()[1]
        for c, jet in enumerate(jets):
            for pair, bend in jet.second.items():
                j, k = (c * count + place for place in pair)
                w[j, k] -= slopes[c] * _defined(bend, jet.value)
                w[k, j] = w[j, k]
        return w

    def theta_curvature(self, here: Gradient) -> ThetaCurvature:
        found = self.plain.theta_curvature(self._plain_gradient())
        return found._replace(predictors=self._carried(found.predictors))

    def theta_curvature_by_row(self) -> ThetaCurvature:
        found = self.plain.theta_curvature_by_row()
        return found._replace(predictors=self._carried(found.predictors))
