"""The paper's two theorems, and its implicit formulas against explicit ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.factor import factorize
from gsmfit.solver.hessian.schur import ExactColumns, InitialComplement
from gsmfit.solver.hessian.sr1 import (
    Directions,
    Secants,
    implicit_eigen,
    initial_scale,
    orthonormalizer,
    secant_update,
    structured_update,
)
from tests.linalg.matrices import random_matrix

SIZE = 12


def symmetric(eigenvalues, seed=0):
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(eigenvalues),) * 2))[0]
    return rotation * eigenvalues @ rotation.T


def plain_sr1(pairs, start, gamma):
    directions = Directions.of(pairs, start)
    return implicit_eigen(directions, gamma, 1 / (directions.curvatures - gamma))


def approximate(hessian, initial, exact, steps, changes, psd, update=secant_update):
    columns, start = ExactColumns(exact, hessian[:, exact], psd), InitialComplement(initial, exact)
    pairs = Secants(*columns.schur_secants(steps, changes))
    pairs = pairs.combined(orthonormalizer(pairs.steps.T @ (start @ pairs.steps)))
    gamma = initial_scale(pairs, start)
    return structured_update(columns, start, gamma, update(pairs, start, gamma), psd), gamma


@pytest.mark.parametrize("n_exact", [0, 5, SIZE - 1])
@pytest.mark.parametrize("kind", ["definite", "indefinite", "singular block"])
@pytest.mark.parametrize("from_design", [False, True])
def test_theorem_1_a_quadratic_is_recovered(n_exact, kind, from_design):
    rng = np.random.default_rng(n_exact)
    hessian = symmetric(np.linspace(0.5 if kind == "definite" else -3, 9, SIZE))
    exact = np.sort(rng.permutation(SIZE)[:n_exact])
    if kind == "singular block":
        hessian[np.ix_(exact, exact)] = symmetric(np.arange(n_exact) // 2 * 1.0)
    initial = (
        BlockMatrix.dense(symmetric(np.linspace(1, 4, SIZE), 1))
        if from_design
        else BlockMatrix.identity(SIZE)
    )
    steps = rng.normal(size=(SIZE, SIZE - n_exact))
    found, _ = approximate(hessian, initial, exact, steps, hessian @ steps, psd=kind == "definite")
    assert np.abs(found.to_array() - hessian).max() < 1e-8


@pytest.mark.parametrize("n_exact", [0, 5])
def test_theorem_2_the_error_falls_with_the_step(n_exact):
    rng = np.random.default_rng(3)
    x, mode = rng.normal(size=(80, SIZE)) / 2, rng.normal(size=SIZE) / 3
    hessian = x.T * np.exp(x @ mode) @ x  # of a Poisson log-likelihood
    directions, errors = rng.normal(size=(SIZE, SIZE - n_exact)), []
    for size in (1e-3, 1e-4, 1e-5, 1e-6):
        steps = size * directions
        changes = x.T @ (np.exp(x @ mode)[:, None] - np.exp(x @ (mode[:, None] - steps)))
        found, _ = approximate(
            hessian, BlockMatrix.identity(SIZE), np.arange(n_exact), steps, changes, False
        )
        errors.append(np.linalg.norm(found.to_array() - hessian) / np.linalg.norm(hessian))
    assert np.all(np.divide(errors[:-1], errors[1:]) > 5)
    assert errors[-1] < 1e-4


def explicit(hessian, initial, exact, steps, gamma):
    """Apply the paper's rank-one updates in turn to the Schur complement, and clip the result."""
    rest = np.setdiff1d(np.arange(len(hessian)), exact)

    def complement(matrix):
        cross = matrix[np.ix_(rest, exact)]
        return matrix[np.ix_(rest, rest)] - cross @ np.linalg.solve(
            matrix[np.ix_(exact, exact)], cross.T
        )

    true, start = complement(hessian), complement(initial)
    estimate = gamma * start
    for step in steps[rest].T:
        residual = (true - estimate) @ step
        estimate = estimate + np.outer(residual, residual) / (residual @ step)
    values, vectors = linalg.eigh(estimate, start)
    clipped = start @ (vectors * np.maximum(values, 1e-6 * gamma)) @ vectors.T @ start
    out = hessian.copy()
    out[np.ix_(rest, rest)] += clipped - true
    return out, values[0]


@pytest.mark.parametrize("name", ["one group", "crossed"])
@pytest.mark.parametrize("exact", [[], [0, 1, 2], [1, 7, 20]], ids=["none", "corner", "scattered"])
@pytest.mark.parametrize("from_design", [False, True])
def test_the_implicit_update_equals_the_explicit_one(name, exact, from_design):
    design, array = random_matrix(name)
    rng, size, exact = np.random.default_rng(4), len(array), np.array(exact, int)
    hessian = array + symmetric(rng.uniform(-0.9, 6, size), 5)
    hessian[-3:, -3:] -= 200 * np.eye(3)
    initial = design if from_design else BlockMatrix.identity(size)
    steps = rng.normal(size=(size, 8))
    found, gamma = approximate(hessian, initial, exact, steps, hessian @ steps, True, plain_sr1)
    wanted, lowest = explicit(hessian, initial.to_array(), exact, steps, gamma)
    assert lowest < 0, "the case must need the projection"
    assert_allclose(found.to_array(), wanted, atol=1e-7 * np.abs(wanted).max())
    shift = rng.uniform(0.5, 2, size)
    factor, whole = factorize(found, shift), wanted + np.diag(shift)
    assert_allclose(
        factor.selected_inverse().diagonal(), np.linalg.inv(whole).diagonal(), rtol=1e-7
    )
    assert factor.logdet == pytest.approx(np.linalg.slogdet(whole)[1], rel=1e-8)


def test_an_indefinite_exact_block_gives_a_psd_result():
    hessian, exact = symmetric(np.linspace(-6, 5, SIZE)), np.arange(7)
    assert np.linalg.eigvalsh(hessian[:7, :7])[0] < -0.5
    steps = np.random.default_rng(6).normal(size=(SIZE, 3))
    found, _ = approximate(hessian, BlockMatrix.identity(SIZE), exact, steps, hessian @ steps, True)
    assert np.linalg.eigvalsh(found.to_array())[0] > -1e-10


def from_identity(hessian, steps):
    initial, none = BlockMatrix.identity(len(hessian)), np.empty(0, int)
    return approximate(hessian, initial, none, steps, hessian @ steps, True)[0].to_array()


@pytest.mark.parametrize("seed", range(20))
def test_the_safeguard_meets_every_secant_equation_and_invents_no_eigenvalue(seed):
    hessian = symmetric(np.geomspace(1, 30, 40), seed)
    steps = np.random.default_rng(seed + 100).normal(size=(40, 10))
    found = from_identity(hessian, steps)
    assert_allclose(found @ steps, hessian @ steps, atol=1e-3)
    lowest, *_, highest = np.linalg.eigvalsh(found)
    assert lowest > 0.5
    assert highest < 45


def test_where_sr1_is_undefined_the_update_is_bfgs():
    # A single pair has a = γ, so SR1 would divide by zero.
    hessian, step = symmetric(np.linspace(1, 3, SIZE)), np.full((SIZE, 1), SIZE**-0.5)
    change, curvature = hessian @ step, (step.T @ hessian @ step).item()
    wanted = curvature * (np.eye(SIZE) - step @ step.T) + change @ change.T / curvature
    assert_allclose(from_identity(hessian, step), wanted, atol=1e-10)


def test_where_sr1_is_safe_the_update_is_sr1():
    rng = np.random.default_rng(7)
    spike = np.linalg.qr(rng.normal(size=(SIZE, 2)))[0]
    hessian = np.eye(SIZE) + spike * [9, -0.5] @ spike.T
    steps = np.linalg.qr(spike + 0.1 * rng.normal(size=(SIZE, 2)))[0]
    start = InitialComplement(BlockMatrix.identity(SIZE), np.empty(0, int))
    p, sigma = secant_update(Secants(steps, hessian @ steps), start, 1.0)
    assert_allclose(np.eye(SIZE) + p * sigma @ p.T, hessian, atol=1e-10)


def test_a_start_that_rounding_has_made_singular_still_solves():
    matrix = symmetric(np.append(-1e-13, np.linspace(1, 4, SIZE - 1)))
    start = InitialComplement(BlockMatrix.dense(matrix), np.empty(0, int))
    image = matrix @ np.random.default_rng(8).normal(size=(SIZE, 2))
    assert_allclose(matrix @ start.solve(image), image, atol=1e-8)
