"""Every back end, with and without a low-rank term, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from gsmfit.linalg import engines, jacobi
from gsmfit.linalg.blocks import BlockMatrix, Layout, batched_product, inner_products, tall_product
from gsmfit.linalg.bordered import BorderedFactor
from gsmfit.linalg.factor import factorize, ridged, try_factorize
from gsmfit.linalg.lowrank import LowRankUpdate, add_low_rank
from gsmfit.linalg.psd import nearest_psd
from tests.linalg.matrices import SHAPES, in_layout, random_matrix

BACK_ENDS = [
    (name, engine)
    for name, (levels, _) in SHAPES.items()
    for engine in (("superlu", "cholmod", "") if len(levels) > 2 else ("",))
]


@pytest.fixture(params=BACK_ENDS, ids=" ".join)
def plain(request, monkeypatch):
    name, engine = request.param
    if engine == "cholmod" and not engines.has_cholmod():
        pytest.skip("scikit-sparse 0.4 is not installed")
    monkeypatch.setenv("GSMFIT_SPARSE", engine)
    if engine:  # which so small a matrix would not need
        monkeypatch.setattr("gsmfit.linalg.sparse._THIN", 0)
    assert not engine or type(engines.sparse_engine()).__name__.lower() == engine
    return random_matrix(name)


@pytest.fixture(params=[0, 4], ids=["structured", "low rank"])
def case(request, plain):
    matrix, array = plain
    rng = np.random.default_rng(1)
    vectors = rng.normal(size=(len(array), request.param)) / np.sqrt(len(array))
    weights = np.array([50.0, -0.3, 2.0, 0.0])[: request.param]
    shift = rng.uniform(0, 2, len(array)) * (rng.random(len(array)) < 0.7)
    return add_low_rank(matrix, vectors, weights), array + vectors * weights @ vectors.T, shift


def test_products_and_diagonal(case):
    matrix, array, shift = case
    x = np.column_stack([shift, shift[::-1]])
    assert_allclose(matrix.to_array(), array, atol=1e-12)
    assert_allclose(matrix @ x, array @ x, atol=1e-10)
    assert_allclose(matrix.scaled(3.0) @ shift, 3 * array @ shift, atol=1e-10)
    assert_allclose(matrix.diagonal(), array.diagonal(), atol=1e-12)


def test_solve_and_log_determinant(case):
    matrix, array, shift = case
    factor, whole = factorize(matrix, shift), array + np.diag(shift)
    b = np.random.default_rng(2).normal(size=(len(array), 5))
    assert_allclose(factor.solve(b), np.linalg.solve(whole, b), atol=1e-11)
    assert_allclose(factor.solve(b[:, :2]), np.linalg.solve(whole, b[:, :2]), atol=1e-11)
    assert_allclose(factor.solve(b[:, 0]), np.linalg.solve(whole, b[:, 0]), atol=1e-11)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(whole)[1], rel=1e-12)


def test_selected_inverse_and_traces(case, plain):
    matrix, array, shift = case
    selected, inverse = (
        factorize(matrix, shift).selected_inverse(),
        np.linalg.inv(array + np.diag(shift)),
    )
    stored = plain[1] != 0
    assert_allclose(selected.to_array()[stored], inverse[stored], atol=1e-11)
    assert selected.diagonal() @ shift == pytest.approx(np.trace(inverse * shift), rel=1e-11)


def test_draws_have_the_inverse_as_covariance(case):
    matrix, array, shift = case
    root = factorize(matrix, shift).draw(np.eye(len(array)))
    assert_allclose(root @ root.T, np.linalg.inv(array + np.diag(shift)), atol=1e-11)


@pytest.mark.parametrize("margin", [-1e-3, 1e-3])
def test_definiteness_is_judged_exactly(case, margin):
    matrix, array, _ = case
    shift = np.full(len(array), margin - np.linalg.eigvalsh(array)[0])
    if isinstance(matrix, LowRankUpdate) and try_factorize(matrix.base, shift) is None:
        assert try_factorize(matrix, shift) is None  # the implicit inverse needs its base
    else:
        assert (try_factorize(matrix, shift) is not None) == (margin > 0)


def test_a_ridge_is_added_only_when_needed(plain):
    matrix, array = plain
    ones = np.ones(len(array))
    assert ridged(matrix, 0 * ones, ones)[0] is matrix
    mended, _ = ridged(matrix, -(np.linalg.eigvalsh(array)[0] + 1e-7) * ones, ones)
    assert_allclose(mended.diagonal() - array.diagonal(), 1e-6, rtol=1e-4)


def test_nearest_psd_is_highams_and_ignores_units():
    matrix, array = random_matrix("dense")
    array = array / np.sqrt(np.outer(array.diagonal(), array.diagonal()))
    array[0, 1:4] = array[1:4, 0] = 0.9
    values, vectors = np.linalg.eigh(array)
    assert values[0] < -0.1
    units = np.outer(*[10.0 ** np.arange(-4, 5)] * 2)
    found = nearest_psd(in_layout(array * units, matrix.layout), np.zeros(9)).to_array() / units
    assert_allclose(found, vectors * np.maximum(values, 0) @ vectors.T, atol=1e-12)


def test_projection_by_level_touches_only_the_indefinite_levels():
    matrix, array = random_matrix("one group")
    array[5:8, 5:8] *= -1
    shift = np.full(len(array), 0.5)
    found = nearest_psd(in_layout(array, matrix.layout), shift).to_array()
    assert np.linalg.eigvalsh(found + np.diag(shift))[0] > 0
    assert_allclose(found[8:], array[8:], atol=1e-12)
    assert_allclose(found[5:8, 5:8], 0, atol=1e-12)


def test_another_scikit_sparse_falls_back(monkeypatch):
    monkeypatch.setattr(engines.metadata, "version", lambda name: "0.5.1")
    assert not engines.has_cholmod.__wrapped__()


@pytest.mark.parametrize(("count", "needs_engine"), [(400, False), (40, True)])
def test_crossed_groups_that_fill_in_are_factorized_densely(count, needs_engine, monkeypatch):
    monkeypatch.setattr("gsmfit.linalg.sparse._THIN", 0)
    rng = np.random.default_rng(0)
    pairs = np.unique(
        np.column_stack([rng.integers(60, size=count), rng.integers(25, size=count)]), axis=0
    )
    layout = Layout((1, 25, 60), (2, 1, 2), {(2, 1): pairs})
    half = BlockMatrix.zeros(layout).map(lambda own: rng.normal(size=own.shape))
    blocks = {
        k: own + own.transpose(0, 2, 1) if k[0] == k[1] else own for k, own in half.blocks.items()
    }
    matrix, shift = BlockMatrix(layout, blocks), np.full(layout.size, 30.0)
    factor, dense = factorize(matrix, shift), matrix.to_array() + np.diag(shift)
    assert layout.analysis["pattern"].needs_engine == needs_engine
    assert factor.logdet == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-12)
    np.testing.assert_allclose(factor.solve(dense), np.eye(layout.size), atol=1e-12)
    stored = np.linalg.inv(dense) * (dense != 0)
    np.testing.assert_allclose(factor.selected_inverse().to_array(), stored, atol=1e-14)
    assert try_factorize(matrix, np.where(np.arange(layout.size) == 5, -30.0, shift)) is None


def test_many_small_products():
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(1500, 2, 3)), rng.normal(size=(1500, 4, 3)).transpose(0, 2, 1)
    np.testing.assert_allclose(batched_product(left, right), left @ right, atol=1e-14)


@pytest.mark.parametrize("height", [3, 200_001])
def test_tall_products_on_threads(height, monkeypatch):
    monkeypatch.setenv("GSMFIT_NUM_THREADS", "3")
    left, right = np.random.default_rng(0).normal(size=(2, height, 12))
    np.testing.assert_allclose(inner_products(left, right), left.T @ right, atol=1e-9)
    small = left.T @ right / height
    np.testing.assert_allclose(tall_product(left, small), left @ small, atol=1e-12)


def test_many_levels_are_inverted_in_pieces():
    rng, layout = np.random.default_rng(0), Layout((1, 9001), (0, 5), {})
    matrix, shift = BlockMatrix.zeros(layout), rng.random((9001, 5))
    roots = rng.normal(size=(9001, 5, 7))
    matrix.blocks[1, 1][:] = roots @ roots.transpose(0, 2, 1)
    factor, whole = factorize(matrix, shift.ravel()), matrix.plus_diagonal(shift.ravel())
    assert factor.logdet == pytest.approx(np.linalg.slogdet(whole.blocks[1, 1])[1].sum())
    wanted = np.linalg.inv(whole.blocks[1, 1])
    np.testing.assert_allclose(factor.selected_inverse().blocks[1, 1], wanted, atol=1e-9)


@pytest.mark.parametrize("border", [0, 5])
def test_a_corner_of_unequal_blocks_is_factorized_by_them(border):
    rng = np.random.default_rng(0)
    x = linalg.block_diag(*(rng.normal(size=(12, width)) for width in rng.integers(7, 10, 30)))
    x = rng.permutation(np.hstack([x, rng.normal(size=(360, border))]), axis=1)
    shift, b = rng.random((2, x.shape[1]))
    factor, whole = factorize(BlockMatrix.dense(x.T @ x), shift), x.T @ x + np.diag(shift)
    inverse, root = np.linalg.inv(whole), factor.draw(np.eye(len(b)))
    assert isinstance(factor, BorderedFactor)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(whole)[1], rel=1e-12)
    assert_allclose(factor.solve(b), inverse @ b, atol=1e-11)
    assert_allclose(factor.variances(), inverse.diagonal(), atol=1e-11)
    assert_allclose(factor.selected_inverse().to_array(), inverse, atol=1e-11)
    assert_allclose(root @ root.T, inverse, atol=1e-11)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_many_small_eigenproblems(size):
    stack = np.random.default_rng(0).normal(size=(50, size, size))
    stack = np.concatenate([stack + stack.transpose(0, 2, 1), np.ones((1, size, size)), 0 * stack])
    values, axes = jacobi.eigen(stack.transpose(1, 2, 0))
    assert_allclose(np.sort(values.T), np.linalg.eigvalsh(stack), atol=1e-13)
    assert_allclose(np.einsum("acj,cj,bcj->jab", axes, values, axes), stack, atol=1e-13)
