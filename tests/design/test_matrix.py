"""The sweeps against dense algebra, for every arrangement of runs, parts and predictors."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from gsmfit.base.arrays import side_by_side
from gsmfit.design.matrix import Design, Part
from gsmfit.design.penalty import Penalty
from gsmfit.design.rows import Rows
from gsmfit.design.transform import Transform
from gsmfit.design.variance import RowCovariance
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.linalg.factor import factorize
from gsmfit.linalg.lowrank import add_low_rank
from gsmfit.terms.bases.base import BasisSpec
from gsmfit.terms.diagonal import diagonalize, tensor

ROWS = 300


def runs(rng, width, columns):
    starts = rng.integers(columns - width + 1, size=(ROWS, 1))
    return Rows(starts, rng.normal(size=(ROWS, width)), (width,), columns)


def random_design(levels, seed=0, pairs=None):
    """Return a design with two predictors, its transform, and X by predictor as an array."""
    rng = np.random.default_rng(seed)
    parts, columns, codes = [], [], [rng.integers(count, size=ROWS) for count in levels]
    for count, code in zip(levels, codes, strict=True):
        pieces = [runs(rng, 1, 2), runs(rng, 4, 6), runs(rng, 3, 4).kron(runs(rng, 4, 5))]
        pieces = [*pieces, runs(rng, 5, 5)] if count == 1 else pieces[:2]
        firsts = np.cumsum([0] + [piece.n_columns for piece in pieces])
        parts.append(Part.join([(j % 2, firsts[j], own) for j, own in enumerate(pieces)], code))
        own = [
            np.hstack([p.to_array() * (j % 2 == k) for j, p in enumerate(pieces)]) for k in (0, 1)
        ]
        columns.append([Rows.indicators(code, count).kron(Rows.dense(x)).to_array() for x in own])
    if pairs is None:
        pairs = (
            {(2, 1): np.unique(np.column_stack(codes[:0:-1]), axis=0)} if len(levels) > 2 else {}
        )
    widths = tuple(own[0].shape[1] // count for own, count in zip(columns, levels, strict=True))
    raw = Layout(levels, widths, pairs)
    matrices = tuple(np.random.default_rng(9).normal(size=(width, width - 1)) for width in widths)
    z = linalg.block_diag(*(np.kron(np.eye(n), m) for n, m in zip(levels, matrices, strict=True)))
    return (
        Design(raw, tuple(parts), np.zeros((2, ROWS))),
        Transform(raw, matrices),
        np.concatenate(columns, 2) @ z,
    )


def gram(design, transform, w):
    half = BlockMatrix.zeros(design.layout)
    design.add_half_gram(w, half)
    return transform.gram(half)


@pytest.fixture(params=[(1,), (1, 9), (1, 25, 20)], ids=["corner", "one group", "crossed"])
def levels(request):
    return request.param


def test_products(levels):
    design, transform, x = random_design(levels)
    rng = np.random.default_rng(1)
    beta, r, w = (
        rng.normal(size=x.shape[2]),
        rng.normal(size=(2, ROWS)),
        rng.normal(size=(2, 2, ROWS)),
    )
    w += w.transpose(1, 0, 2).copy()
    assert_allclose(design.multiply(transform.expand(beta)), x @ beta, atol=1e-10)
    projected = np.zeros(design.layout.size)
    design.project(r, projected)
    assert_allclose(transform.reduce(projected), np.einsum("ki,kip->p", r, x), atol=1e-10)
    wanted = sum(x[k].T * w[k, j] @ x[j] for k in (0, 1) for j in (0, 1))
    assert_allclose(gram(design, transform, w).to_array(), wanted, atol=1e-9)


@pytest.mark.parametrize("rank", [0, 3])
def test_row_covariances_of_new_rows(levels, rank):
    design, transform, x = random_design(levels)
    matrix = gram(design, transform, np.eye(2)[:, :, None] * np.ones(ROWS))
    matrix = add_low_rank(
        matrix, np.random.default_rng(2).normal(size=(x.shape[2], rank)), np.ones(rank)
    )
    new, _, rows = random_design(levels, seed=5, pairs=design.layout.pairs)
    assert new.covered().all() == (len(levels) < 3)
    inverse = np.linalg.inv(matrix.to_array() + np.eye(matrix.size))
    found = RowCovariance(factorize(matrix, np.ones(matrix.size)), transform)(new)
    assert_allclose(found, np.einsum("kip,lip->kli", rows @ inverse, rows), atol=1e-9)


def test_a_tensor_penalty_survives_extreme_ratios():
    """The reference is exact rational arithmetic on the two dense penalties of a 4 × 3 grid."""
    margins = [np.diff(np.eye(k, dtype=int), axis=0) for k in (4, 3)]
    first, second = (d.T @ d for d in margins)
    shapes = [BasisSpec(np.eye(len(s)), s * 1.0, np.ones((len(s), 1))) for s in (first, second)]
    penalty = Penalty(tensor(list(map(diagonalize, shapes))).diagonals, np.full(2, np.nan))
    dense = 10**14 * np.kron(first, np.eye(3, dtype=int)) + np.kron(np.eye(4, dtype=int), second)
    minor = np.array([[Fraction(int(value)) for value in row[1:]] for row in dense[1:]])
    for j in range(len(minor)):
        minor[j + 1 :] -= np.outer(minor[j + 1 :, j] / minor[j, j], minor[j])
    # By Kirchhoff's theorem the product of the positive eigenvalues is 12 times any such minor.
    wanted = np.log(12) + sum(np.log(float(pivot)) for pivot in minor.diagonal())
    assert penalty.logdet(np.array([1e14, 1.0])) == pytest.approx(wanted, rel=1e-13)


@pytest.mark.parametrize("dense", [False, True])
def test_many_rows_give_the_gram_matrix_of_few(levels, dense):
    design, transform, _ = random_design(levels)
    corner = design.parts[0]
    if dense:
        corner = replace(corner, starts=np.repeat(corner.starts[:1], ROWS, axis=0))
    design = replace(design, parts=(corner, *design.parts[1:]))
    w = np.random.default_rng(1).normal(size=(2, 2, ROWS))
    w, rows = w + w.transpose(1, 0, 2), np.tile(np.arange(ROWS), 15)
    many = gram(design.take(rows), transform, w[:, :, rows])
    assert_allclose(many.to_array(), 15 * gram(design, transform, w).to_array(), 1e-10, 1e-8)


def test_several_products_at_once(levels):
    design, transform, x = random_design(levels)
    rng = np.random.default_rng(1)
    directions, w = rng.normal(size=(x.shape[2], 5)), rng.normal(size=(2, ROWS, 1))
    found = transform.reduce(design.gram_times(transform.expand(directions), lambda z: w * z))
    assert_allclose(found, np.einsum("kip,kic->pc", x, w * (x @ directions)), 1e-10, 1e-9)


def test_pieces_side_by_side():
    whole = np.arange(60).reshape(6, 10)
    pieces = [whole[:, :4], np.asfortranarray(whole[:, 4:9]), whole[:, :0], whole[:, 9:]]
    np.testing.assert_array_equal(side_by_side(pieces, 6, float), whole)
    assert side_by_side([], 6, np.uint32).shape == (6, 0)
