"""Agreement with lme4's REML."""

import pytest
from numpy.testing import assert_allclose

from tests.reference.cases import LME4, stored


@pytest.mark.parametrize("name", LME4)
def test_mixed_model(name):
    ours, theirs = LME4[name].fit(), stored("lme4")[name]
    assert_allclose(sorted(ours.variance_components()["sd"]), sorted(theirs["sd"]), rtol=1e-4)
    assert_allclose(ours.parameters()["sigma"].iloc[0], theirs["sigma"], rtol=1e-5)
    assert_allclose(ours.reml, theirs["reml"], atol=1e-4)
    table = ours.summary().parametric
    assert_allclose(table[["estimate", "se"]].T, [theirs["coef"], theirs["se"]], rtol=1e-4)
