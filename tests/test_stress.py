"""A seeded slice of the stress run, with its hidden checks."""

import pytest

from benchmarks.stress import attempt


@pytest.mark.parametrize("seed", [*range(8), 225])
def test_a_random_model(seed):
    outcome, _, description = attempt(seed)
    assert outcome == "converged", description
