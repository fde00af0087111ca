"""A seeded slice of the stress run, with its hidden checks."""

import pytest

from benchmarks.stress import attempt

# These need damped steps, a second kind of site, restarts, and no false alarm of a drift.
TROUBLED = 1126, 4062, 3674, 4893, 8267, 8872
# These meet a collapsing scale, a poor approximate Hessian, or a tensor that other terms mimic.
TROUBLED += 40282, 40536, 40588, 40767
# This one has a parameter on a plateau that curves upward.
TROUBLED += (70293,)
# This one has a slope with no curvature, under a shape.
TROUBLED += (71231,)
# This one has angles with several optima at a given λ.
TROUBLED += (72991,)


@pytest.mark.parametrize("seed", [*range(8), 225, *TROUBLED])
@pytest.mark.slow
def test_a_random_model(seed):
    outcome, _, description = attempt(seed)
    assert outcome == "converged", description
