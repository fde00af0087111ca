"""Sampled pairs on matrices far too large to hold."""

import numpy as np
import pytest

from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.factor import factorize
from gsmfit.linalg.lowrank import LowRankUpdate
from gsmfit.solver.hessian.pairs import Complement, SampledPairs
from gsmfit.solver.hessian.schur import ExactColumns, InitialComplement
from gsmfit.solver.hessian.sr1 import secant_update, structured_update

SIZE = 20_000


def whitened_error(weights, noise=0.0):
    """Return the spectral norm of Ĥ − H, where the start is I, and the rank added to it."""
    rng = np.random.default_rng(0)
    diagonal = np.exp(rng.normal(size=SIZE))
    initial = BlockMatrix.identity(SIZE).plus_diagonal(diagonal - 1)
    vectors = np.linalg.qr(rng.normal(size=(SIZE, 3)))[0] * np.sqrt(diagonal)[:, None]
    base = initial.plus_diagonal(noise * diagonal * rng.uniform(-1, 1, SIZE))
    true = LowRankUpdate(base, vectors, np.array(weights))
    nothing = np.empty(0, int)
    exact, start = ExactColumns(nothing, np.empty((SIZE, 0))), InitialComplement(initial, nothing)
    chosen = SampledPairs(np.ones(SIZE, bool), 30, True, rng).select(
        Complement(exact, start, true.__matmul__), lambda: factorize(initial, np.ones(SIZE))
    )
    update = secant_update(chosen.pairs, start, chosen.gamma)
    found = structured_update(exact, start, chosen.gamma, update)
    x, root = rng.normal(size=SIZE), np.sqrt(diagonal)
    for _ in range(30):  # power iteration
        x = x / root / np.linalg.norm(x)
        x = (found @ x - true @ x) / root
    return np.linalg.norm(x), len(getattr(found, "weights", ()))


@pytest.mark.parametrize("weights", [(5.0, -0.9, 2.0), (-0.9, -0.7, -0.5)])
def test_sr1_removes_a_rank_3_error_in_its_start(weights):
    assert whitened_error(weights)[0] < 1e-3


def test_noise_on_the_diagonal_invents_no_eigenvalue():
    assert whitened_error((0.0, 0.0, 0.0), noise=0.1)[0] < 0.3


def test_an_exact_start_keeps_no_pair():
    error, kept = whitened_error((1e-9, 0.0, 0.0))
    assert error < 1e-8
    assert kept == 0
