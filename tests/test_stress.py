"""A seeded slice of the stress run, with its hidden checks."""

import pytest

from benchmarks.stress import attempt

DAMPED = 744, 1126  # which stall unless steps are damped: at the mode, and averaged


@pytest.mark.parametrize("seed", [*range(8), 225, *DAMPED])
def test_a_random_model(seed):
    outcome, _, description = attempt(seed)
    assert outcome == "converged", description
