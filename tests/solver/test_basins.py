"""Basin hopping, on likelihoods whose modes are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from gsmfit import HMM, Gaussian, JointFamily, gsm
from tests.families.states.series import switching


class TwoPeaks(JointFamily):
    """Normal peaks in one level: a tall, thin one at 0, and one with more mass at 2."""

    parameters = {"level": "log"}
    masses, centres, widths = np.array([0.2, 0.8]), np.array([0.0, 2.0]), np.array([0.02, 0.4])

    def loglik(self, y, level):
        peaks = stats.norm.logpdf(np.log(level).mean(), self.centres, self.widths)
        return special.logsumexp(peaks, b=self.masses)

    def start(self):
        return {"level": 1.0}


def test_modes_are_ranked_by_mass_and_not_by_height():
    model = gsm("y ~ 1", {"y": [0.0, 1.0]}, TwoPeaks())
    single, hopped = model.fit(), model.fit(starts=6)
    assert single.coef.iloc[0] == pytest.approx(0, abs=1e-3)
    assert hopped.coef.iloc[0] == pytest.approx(2, abs=1e-3)
    assert hopped.loglik < single.loglik
    family = TwoPeaks()
    exact = np.log(family.masses) + stats.norm.logpdf(0, 0, np.hypot(10, family.widths))
    np.testing.assert_allclose(hopped._fit.modes, exact[::-1], atol=0.01)
    assert "2 distinct modes" in str(hopped.summary())


def test_escapes_a_poor_mode():
    """The true means cross, and a start with one state above the other cannot uncross them."""
    data = switching(500)
    noise = np.random.default_rng(1).normal(0, 0.4, len(data))
    data = data.assign(x=np.sort(data.z), y=lambda d: (2 * d.state - 1) * 3 * d.x + noise)
    model = gsm("y ~ x", data, HMM(2, Gaussian()))
    single, hopped = model.fit(starts=0), model.fit()
    assert hopped.reml > single.reml + 50
    np.testing.assert_allclose(np.sort(hopped.coef[["x", "mu[1]:x"]]), [-3, 3], atol=0.2)


def test_the_seed_decides_the_result():
    model = gsm("y ~ x", switching(200), HMM(2, Gaussian()))
    first, second = (model.fit(starts=3, seed=5) for _ in range(2))
    pd.testing.assert_series_equal(first.coef, second.coef, check_exact=True)
    assert first._fit.modes == second._fit.modes


def test_a_concave_likelihood_has_one_mode():
    model = gsm("y ~ s(x)", switching(200).query("state == 0"))
    hopped = model.fit(starts=4)
    assert len(hopped._fit.modes) == 1
    np.testing.assert_allclose(hopped.predict(), model.fit().predict(), atol=1e-3)
