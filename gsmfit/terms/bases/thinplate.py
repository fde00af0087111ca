"""Thin plate regression splines (Wood 2003)."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError
from gsmfit.data.frame import Frame
from gsmfit.data.reductions import observed
from gsmfit.design.rows import Rows
from gsmfit.terms.bases.base import Basis, BasisRequest, BasisSpec
from gsmfit.terms.bases.kernel import (
    MOST_KNOTS,
    choose_knots,
    leading_eigen,
    monomials,
    scaled_spec,
)
from gsmfit.terms.bases.radial import RadialSums, radial


@dataclass(frozen=True, eq=False)
class ThinPlateSpline(Basis, bs=("tp",), saved_as="thin plate spline"):
    """Radial functions at `knots`, mixed by `weights`, and then the unpenalized monomials.

    Points are first centred and divided by `unit`. Each column is divided by its entry of `sizes`.
    """

    centre: Floats
    unit: float
    knots: Floats
    order: int
    weights: Floats
    penalty: Floats
    sizes: Floats

    saved: ClassVar[tuple[str, ...]] = (
        "centre",
        "unit",
        "knots",
        "order",
        "weights",
        "penalty",
        "sizes",
    )
    sorts_knots = False

    @classmethod
    def build(cls, request: BasisRequest) -> ThinPlateSpline:
        d = request.dimension
        order = request.m[0] if request.m else max(2, (d + 1) // 2 + 1)
        if 2 * order <= d and (request.as_mgcv or not order):  # mgcv then takes its default
            order = max(2, (d + 1) // 2 + 1)
        if 2 * order <= d:
            raise FormulaError(f"{request.label}: m must be above {d / 2:g} here.")
        n_null = math.comb(order + d - 1, d)
        k = request.size(n_null + (8, 27, 100)[min(d, 3) - 1], n_null + 1)
        knots = choose_knots(request, k)
        centre = np.mean([[v.mean for v in own] for own in request.covariates], axis=0)
        unit = float(np.ptp(knots, axis=0).max())
        knots = (knots - centre) / unit
        values, vectors = leading_eigen(kernel := radial(knots, knots, order, unit), k)
        # The weights must be orthogonal to the monomials.
        complete = np.linalg.qr(vectors.T @ monomials(knots, order), mode="complete")[0]
        inside = complete[:, n_null:][:, ::-1]
        penalty = (inside.T * values) @ inside
        basis = cls(centre, unit, knots, order, vectors @ inside, penalty, np.ones(k))
        sums = basis._sums
        if len(knots) < 0.9 * MOST_KNOTS:  # so that every row may be one of them
            vars(basis)["_sums"] = sums = replace(sums, at_knots=kernel @ basis.weights)
        sizes = np.sqrt(basis._mean_squares(request))
        basis = replace(basis, sizes=np.where(sizes > 0, sizes, 1.0))
        vars(basis)["_sums"] = sums
        return CurvedThinPlate.of(basis, request) if (request.m or ())[1:] == (0,) else basis

    def _mean_squares(self, request: BasisRequest) -> Floats:
        """Return those of the columns over the rows, for which a full set of knots can stand."""
        if len(self.knots) >= 0.9 * MOST_KNOTS and request.sample.size > MOST_KNOTS:
            return np.mean(self._evaluate(self.knots) ** 2, axis=0)

        def squares(frame: Frame) -> Floats:
            points = np.vstack([observed(own, frame) for own in request.covariates])
            return np.square(self._evaluate((points - self.centre) / self.unit)).sum(axis=0)

        count = request.sample.size * len(request.covariates)
        return request.sample.frames.total(squares) / count

    @cached_property
    def _sums(self) -> RadialSums:
        return RadialSums(self.knots, self.weights, self.order, self.unit)

    def _evaluate(self, points: Floats) -> Floats:
        return np.hstack([self._sums(points), monomials(points, self.order)])

    def rows(self, x: Floats) -> Rows:
        return Rows.dense(self._evaluate((x - self.centre) / self.unit) / self.sizes)

    def spec(self) -> BasisSpec:
        return scaled_spec(self.penalty, self.sizes)


@dataclass(frozen=True, eq=False)
class CurvedThinPlate(ThinPlateSpline, saved_as="thin plate spline without its null space"):
    """The penalized columns alone, less their `means`. It is what `m=c(2, 0)` asks for."""

    means: Floats

    saved = *ThinPlateSpline.saved, "means"
    takes_constraint = False

    @classmethod
    def of(cls, whole: ThinPlateSpline, request: BasisRequest) -> CurvedThinPlate:
        def sums(frame: Frame) -> Floats:
            return np.mean(
                [whole.rows(observed(own, frame)).values.sum(axis=0) for own in request.covariates],
                0,
            )

        means = request.sample.frames.total(sums) / request.sample.size
        return cls(*(getattr(whole, own.name) for own in fields(whole)), means)  # type: ignore[call-arg]

    def spec(self) -> BasisSpec:
        rank, whole = len(self.penalty), super().spec()
        to_raw = whole.to_raw[:, :rank].copy()
        to_raw[rank] = -self.means[:rank] / self.means[rank]
        return BasisSpec(to_raw, whole.penalty[:rank, :rank], np.empty((rank, 0)))
