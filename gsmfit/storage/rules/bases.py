"""The rules of margins and their bases. A basis that has none here is tried at one point."""

import math
from functools import singledispatch

import numpy as np

from gsmfit.storage.records import Rules
from gsmfit.storage.rules.arrays import rises
from gsmfit.terms.bases.adaptive import AdaptiveSpline
from gsmfit.terms.bases.base import Basis
from gsmfit.terms.bases.bspline import BSpline
from gsmfit.terms.bases.cubic import CubicSpline
from gsmfit.terms.bases.kernel import KernelBasis
from gsmfit.terms.bases.kriging import GaussianProcess
from gsmfit.terms.bases.levels import Levels
from gsmfit.terms.bases.pspline import PSpline
from gsmfit.terms.bases.thinplate import CurvedThinPlate, ThinPlateSpline
from gsmfit.terms.margins import Margin


def margin(margin: Margin) -> Rules:
    covariates, has_levels = margin.covariates, isinstance(margin.basis, Levels)
    yield "covariates", all(v.is_factor == has_levels and v.width == 1 for v in covariates)
    yield from _of_basis(margin.basis, margin)
    yield "average", margin.average is None or len(margin.average) == raw_size(margin)
    yield "edges", margin.edges is None or margin.edges.shape == (2, len(covariates))


def raw_size(margin: Margin) -> int:
    """Return the number of a margin's raw columns, if possible without compiling a loop."""
    basis = margin.basis
    if isinstance(basis, PSpline | BSpline | AdaptiveSpline):
        return len(basis.knots) - getattr(basis, "degree", 3) - 1
    if isinstance(basis, ThinPlateSpline | KernelBasis):
        return len(basis.sizes)
    return basis.rows(np.array([[v.low for v in margin.covariates]])).n_columns


@singledispatch
def _of_basis(basis: Basis, margin: Margin) -> Rules:
    yield from ()


@_of_basis.register
def _levels(basis: Levels, margin: Margin) -> Rules:
    yield "count", [basis.count] == [len(v.levels or ()) for v in margin.covariates]


def _knots(knots: np.ndarray, least: int, margin: Margin) -> Rules:
    yield "covariates", len(margin.covariates) == 1
    yield "knots", knots.ndim == 1 and len(knots) >= least and rises(knots)


@_of_basis.register
def _cubic(basis: CubicSpline, margin: Margin) -> Rules:
    yield from _knots(basis.knots, 3, margin)


@_of_basis.register
def _p_spline(basis: PSpline, margin: Margin) -> Rules:
    yield from _knots(basis.knots, 2 * basis.degree + 2, margin)
    yield "order", basis.order < raw_size(margin)


@_of_basis.register
def _b_spline(basis: BSpline, margin: Margin) -> Rules:
    yield from _knots(basis.knots, 2 * basis.degree + 2, margin)
    yield (
        "orders",
        len(set(basis.orders)) == len(basis.orders) and max(basis.orders) <= basis.degree,
    )


@_of_basis.register
def _adaptive(basis: AdaptiveSpline, margin: Margin) -> Rules:
    yield from _knots(basis.knots, 8, margin)
    yield "penalty_count", 0 < basis.count < raw_size(margin)


def _radial(basis: ThinPlateSpline | KernelBasis, dimension: int) -> Rules:
    """The knots are points with `dimension` coordinates."""
    yield "knots", basis.knots.shape[1:] == (dimension,) and len(basis.knots)
    yield "weights", basis.weights.ndim == 2 and len(basis.weights) == len(basis.knots)
    rank, monomials = basis.weights.shape[1], math.comb(basis.order + dimension - 1, dimension)
    yield "penalty", basis.penalty.shape == (rank, rank)
    yield "sizes and order", basis.sizes.shape == (rank + monomials,) and basis.sizes.all()


@_of_basis.register
def _thin_plate(basis: ThinPlateSpline, margin: Margin) -> Rules:
    yield "centre", basis.centre.shape == (len(margin.covariates),)
    yield "order", 2 * basis.order > len(basis.centre)
    yield from _radial(basis, len(basis.centre))
    yield "means", not isinstance(basis, CurvedThinPlate) or basis.means.shape == basis.sizes.shape


@_of_basis.register
def _kernel(basis: KernelBasis, margin: Margin) -> Rules:
    yield "centre", basis.centre.shape == (len(margin.covariates),)
    yield from _radial(basis, basis.placed(basis.centre[None]).shape[1])
    yield "settings", len(basis.settings) == 3 or not isinstance(basis, GaussianProcess)
    yield "settings", float(basis.settings[0]).is_integer()
