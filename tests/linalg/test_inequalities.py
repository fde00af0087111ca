"""Many inequalities taken in turns, against all of them at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from gsmfit.linalg.inequalities import Nearest, least_step


@pytest.mark.parametrize("shared", [0.0, 0.5, 300.0], ids=["independent", "linked", "mimics"])
def test_terms_in_turns_reach_the_nearest_point(shared):
    rng = np.random.default_rng(0)
    rows = linalg.block_diag(*[np.diff(np.eye(8), axis=0)] * 20)
    root = linalg.block_diag(*rng.normal(size=(21, 8, 16)))
    root = np.hstack([root, shared * rng.normal(size=(168, 2))])
    x, lower = rng.normal(size=168), np.linalg.cholesky(root @ root.T)
    move, active = Nearest(rows, (root @ root.T)[:, :160]).move(x)
    z, binding = least_step(rows @ lower[:160], rows @ x[:160])
    assert_allclose(move, lower @ z, atol=1e-7)
    assert np.array_equal(active, binding) and active.sum() > 40
