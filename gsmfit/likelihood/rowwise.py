"""The likelihood of independent rows. A pass over the data is a sum over its pieces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.matrix import Design
from gsmfit.design.transform import Transform
from gsmfit.design.variance import RowCovariance
from gsmfit.families.observations import Observations
from gsmfit.likelihood.differences import Gradient, Local, ThetaCurvature
from gsmfit.likelihood.interface import Batch, Likelihood, Point
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.quadrature import cubature
from gsmfit.likelihood.sites import SITES, SiteMethod, bounded, gradient_bend, theta_curvature
from gsmfit.likelihood.units import local_for
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.linalg.interface import Factorization

_TRACE_STEP = 1e-3
_MANY_ROWS = 50  # to a coefficient, over which random errors cancel
_FLOOR = 1e-8  # on a row's curvature, in natural units


@dataclass
class Totals:
    """Sums over rows, in the raw basis."""

    value: float
    gradient: Floats
    constants: Floats
    half_gram: BlockMatrix
    theta_columns: Floats
    corner: Floats
    curvature: Floats  # Σ|W| by predictor
    n_floored: int = 0
    average: float = 0.0

    @classmethod
    def zeros(cls, layout: Layout, n_predictors: int, n_constants: int) -> Totals:
        return cls(
            0.0,
            np.zeros(layout.size),
            np.zeros(n_constants),
            BlockMatrix.zeros(layout),
            np.zeros((n_constants, layout.size)),
            np.zeros((n_constants, n_constants)),
            np.zeros(n_predictors),
        )

    def add_rows(self, design: Design, slopes: Floats, w: Floats) -> None:
        design.project(slopes, self.gradient)
        design.add_half_gram(w, self.half_gram)
        sizes = np.abs(np.einsum("kki->ki", w)).sum(axis=1)
        self.curvature += sizes.reshape(len(self.curvature), -1).sum(axis=1)

    def add(
        self, design: Design, gradient: Gradient, w: Floats, by_theta: ThetaCurvature | None
    ) -> None:
        self.add_rows(design, gradient.predictors, w)
        if by_theta is not None:
            for by_row, out in zip(by_theta.predictors, self.theta_columns, strict=True):
                design.project(by_row, out)
            self.constants += gradient.constants
            self.corner += by_theta.constants

    def merged(self, other: Totals) -> Totals:
        """Add another's sums, in the memory of this one's Gram matrix."""
        for key, blocks in self.half_gram.blocks.items():
            blocks += other.half_gram.blocks[key]
        sums = {
            name: own + vars(other)[name]
            for name, own in vars(self).items()
            if own is not self.half_gram
        }
        return replace(self, **sums)

    def point(self, transform: Transform, x: Floats, scales: Floats) -> Point:
        if not np.isfinite(self.value + self.average):
            return Point(x, -np.inf, np.zeros(len(x)), scales)
        gradient = np.concatenate([transform.reduce(self.gradient), self.constants])
        columns = np.concatenate([transform.reduce(self.theta_columns.T), self.corner])
        hessian = transform.gram(self.half_gram)
        return Point(x, self.value, gradient, scales, hessian, columns, self.curvature)


@dataclass(frozen=True)
class Pass:
    """All that a pass needs besides the rows, which is all that travels to them."""

    linked: Linked
    layout: Layout
    raw: Floats
    theta: Floats
    scales: Floats

    def at(self, data: Observations, eta: Floats) -> Local:
        return local_for(self.linked, data, eta, self.theta, self.scales)

    def local(self, batch: Batch) -> Local:
        return self.at(batch.data, batch.design.multiply(self.raw) + batch.design.offset)

    def start(self) -> Totals:
        return Totals.zeros(self.layout, len(self.linked.predicted), len(self.theta))

    def add(self, totals: Totals, batch: Batch) -> Totals:
        with np.errstate(all="ignore"):
            local = self.local(batch)
            gradient = local.gradient()
            totals.value += float(gradient.value.sum())
            if np.isfinite(totals.value):
                totals.add(
                    batch.design, gradient, local.curvature(), local.theta_curvature(gradient)
                )
        return totals

    def add_averaged(
        self, totals: Totals, batch: Batch, covariance: RowCovariance, method: SiteMethod
    ) -> Totals:
        with np.errstate(all="ignore"):
            local = self.local(batch)
            spread = bounded(local, covariance(batch.design))
            sites = SITES[method](local, spread)
            totals.average += float(sites.value.sum())
            totals.value += float(local.value.sum())
            if not np.isfinite(totals.average):
                return totals
            by_theta = theta_curvature(local, spread) if len(self.theta) else None
            if self.linked.dispersion is not None and by_theta is not None:
                # The surrogate adds the share of −½·log|H + S_λ| in these itself.
                (j, power), half_edf = self.linked.dispersion, np.vdot(spread, sites.curvature) / 2
                sites.constants[j] -= power * half_edf
                by_theta.constants[j, j] -= power**2 * half_edf
            gradient = Gradient(sites.value, sites.slopes, sites.constants)
            totals.add(batch.design, gradient, sites.curvature, by_theta)
        return totals

    def bend(self, batch: Batch, covariance: RowCovariance, reach: float, at_once: bool) -> Floats:
        raw, local = np.zeros(self.layout.size), self.local(batch)
        with np.errstate(all="ignore"):
            spread = reach**2 * bounded(local, covariance(batch.design))
            batch.design.project(gradient_bend(local, spread, at_once), raw)
        return raw / reach**2

    def slope(self, batch: Batch) -> Floats:
        gradient, raw = self.local(batch).gradient(), np.zeros(self.layout.size)
        batch.design.project(gradient.predictors, raw)
        return np.concatenate([[gradient.value.sum()], raw, gradient.constants])

    def add_floored(self, totals: Totals, batch: Batch) -> Totals:
        with np.errstate(all="ignore"):
            w = (local := self.local(batch)).curvature()
        units = np.outer(local.scales[: len(w)], local.scales[: len(w)])
        values, vectors = np.linalg.eigh(w.transpose(2, 0, 1) * units)
        totals.n_floored += int((values < -100 * _FLOOR).sum())
        floored = (vectors * np.maximum(values, _FLOOR)[:, None]) @ vectors.transpose(0, 2, 1)
        batch.design.add_half_gram((floored / units).transpose(1, 2, 0), totals.half_gram)
        return totals

    def add_unweighted(self, totals: Totals, batch: Batch) -> Totals:
        scales = self.at(batch.data, batch.design.offset).scales
        units = np.diag(scales[: len(batch.design.offset)] ** -2.0)
        batch.design.add_half_gram(
            np.repeat(units[:, :, None], len(batch.data), 2), totals.half_gram
        )
        return totals

    def determinant_slope(
        self, batch: Batch, covariance: RowCovariance, wanted: list[int]
    ) -> Floats:
        """Difference tr(VH) = Σ tr(XᵢVXᵢᵀ·Wᵢ) in each wanted constant."""
        local, by_row = self.local(batch), covariance(batch.design)

        def trace(there: Local) -> float:
            return float(by_row.ravel() @ there.curvature().ravel())

        def slope(variable: int) -> float:
            for size in (_TRACE_STEP, -_TRACE_STEP):  # backward where forward leaves the support
                step = local.step(variable, size)
                found = (trace(local.moved((variable, step))) - here) / float(step)
                if np.isfinite(found):
                    return found
            return 0.0

        with np.errstate(all="ignore"):
            here = trace(local)
            return np.array([-slope(len(local.eta) + j) / 2 for j in wanted])


def natural_units(likelihood: Likelihood, point: Point) -> Floats:
    """Follow those of the family's parameters as the fit sharpens, to keep differences accurate."""
    assert point.theta_columns is not None and point.information is not None
    unitless, corner = likelihood.linked.unitless, point.theta_columns[likelihood.n_coef :]
    count, information = len(unitless), np.append(point.information, np.abs(corner.diagonal()))
    seen = np.sqrt(likelihood.nobs / np.maximum(information[:count], 1e-300))
    least = np.where(unitless, 1e-2, point.scales[:count] / 1e3)
    return np.minimum(np.maximum(seen, least), np.where(unitless, 1.0, likelihood.scales[:count]))


class RowLikelihood(Likelihood):
    """H = XᵀWX, where W has one small block per row, so every column is exact and cheap."""

    @property
    def gains_by_pilot(self) -> bool:
        return self.linked.hooks.rows_stand_alone and self.linked.hooks.starts_well

    def _pass(self, x: Floats, scales: Floats, gradients: int) -> Pass:
        self.n_gradients += gradients
        raw = self.transform.expand(x[: self.n_coef])
        return Pass(self.linked, self.transform.raw, raw, x[self.n_coef :], scales)

    @cached_property
    def _calls_for_curvature(self) -> int:
        count = len(self.linked.predicted)
        return 0 if self.linked.can_use_hessian() and count == 1 else count

    def _fold(self, sweep: Pass, add: Callable[[Totals, Batch], Totals]) -> Totals:
        return self.batches.fold(sweep.start, add, Totals.merged)

    def _measure(self, x: Floats, scales: Floats) -> Point:
        sweep = self._pass(x, scales, 0)
        return self._fold(sweep, sweep.add).point(self.transform, x, scales)

    def evaluate(self, x: Floats, scales: Floats | None = None) -> Point:
        self.n_gradients += 1 + self._calls_for_curvature + self.n_constants
        point = self._measure(x, self.scales if scales is None else scales)
        return replace(point, scales=natural_units(self, point)) if point.is_finite else point

    def averaged(
        self, x: Floats, scales: Floats, factor: Factorization, method: SiteMethod
    ) -> Point:
        n_nodes = len(cubature(len(self.linked.predicted)).nodes)
        sweep = self._pass(x, scales, n_nodes + 1 + self.n_constants)
        covariance = RowCovariance(factor, self.transform)
        totals = self._fold(
            sweep, partial(sweep.add_averaged, covariance=covariance, method=method)
        )
        return replace(totals.point(self.transform, x, scales), average=totals.average)

    def gradient_bend(self, point: Point, factor: Factorization, reach: float = 1.0) -> Floats:
        count = len(self.linked.predicted)
        at_once = reach == 1 and count > 2 and self.nobs > _MANY_ROWS * self.n_coef
        sweep = self._pass(point.x, point.scales, 3 if at_once else 1 + 2 * count)
        covariance = RowCovariance(factor, self.transform)
        bend = partial(sweep.bend, covariance=covariance, reach=reach, at_once=at_once)
        return self.transform.reduce(self.batches.total(bend))

    def slope(self, x: Floats, scales: Floats | None = None) -> Point:
        scales = self.scales if scales is None else scales
        sweep = self._pass(x, scales, 1)
        value, raw, constants = np.split(
            self.batches.total(sweep.slope), [1, 1 + sweep.layout.size]
        )
        return Point(x, value.item(), np.append(self.transform.reduce(raw), constants), scales)

    def with_theta_columns(self, point: Point) -> Point:
        return point

    def products(self, point: Point, directions: Floats) -> Floats:
        assert point.hessian is not None  # the gradient has been differenced row by row already
        return point.hessian @ directions

    def initial_matrix(self, point: Point) -> tuple[BlockMatrix, bool]:
        sweep = self._pass(point.x, point.scales, 1 + self._calls_for_curvature)
        totals = self._fold(sweep, sweep.add_floored)
        return self.transform.gram(totals.half_gram), totals.n_floored == 0

    def unweighted_gram(self, scales: Floats) -> BlockMatrix:
        sweep = self._pass(np.zeros(self.n_coef), scales, 0)
        return self.transform.gram(self._fold(sweep, sweep.add_unweighted).half_gram)

    def determinant_slope(self, point: Point, factor: Factorization, wanted: list[int]) -> Floats:
        gradients = (1 + len(wanted)) * (1 + self._calls_for_curvature)
        sweep = self._pass(point.x, point.scales, gradients)
        covariance = RowCovariance(factor, self.transform)
        return self.batches.total(lambda batch: sweep.determinant_slope(batch, covariance, wanted))
