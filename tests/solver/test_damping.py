"""Damped steps reach the fixed point that plain ones do."""

from functools import partial

import numpy as np
import pytest

import gsmfit as g
from gsmfit.solver import restarts
from gsmfit.solver.mode import AtTheMode


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_an_overlapping_penalty_may_fall_to_zero(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    x = rng.random(200)
    data = {"x": x, "y": rng.poisson(np.exp(1 + np.sin(9 * x)))}
    model = g.gsm("y ~ s(x, bs='ad', k=20, m=3)", data, g.Poisson())
    plain = model.fit(posterior="mode")
    monkeypatch.setattr(restarts, "AtTheMode", partial(AtTheMode, careful=True))
    damped = model.fit(posterior="mode")
    assert damped.converged and len(plain.history) < len(damped.history) < 35
    np.testing.assert_allclose(damped.predict(), plain.predict(), rtol=1e-3)
