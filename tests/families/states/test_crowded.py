"""A hidden Markov model with nearly as many random coefficients as its state has rows."""

import numpy as np
import pytest

from gsmfit import HMM, QEFS, Gaussian, datasets, gsm


def crowded(seed):
    rows = datasets.simulate_multilevel(400, levels=20, seed=seed)
    rng = np.random.default_rng(seed + 100)
    high = np.cumsum(rng.random(400) < 0.1) % 2
    rows["y"] = rng.normal(np.where(high, rows.f1 + rows.f2, rows.f0 + rows.f_id), 2)
    return gsm(
        ["y ~ s(x0) + s(x0, id, bs='fs')", "mu[1] ~ s(x1) + s(x2)"], rows, HMM(2, Gaussian())
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_start_does_not_reproduce_a_state(seed):
    with pytest.warns(Warning, match="converge"):
        first = crowded(seed).fit(starts=0, max_iter=1)
    assert first.parameters()["sigma[0]"].iloc[0] > 0.7


@pytest.mark.slow
def test_the_design_start_gives_the_standard_errors_of_efs():
    result = crowded(0).fit(method=QEFS("none", 0.25), starts=0)
    ours, exact = (
        own.predict(parameter="mu[0]", interval="confidence").se
        for own in (result, result.refine())
    )
    assert np.median(ours / exact) == pytest.approx(1, abs=0.025)
