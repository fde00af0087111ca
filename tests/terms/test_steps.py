"""`AR1` and `ar1` work in the data's own step."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import gsmfit as g
from gsmfit.base.decay import Decay

COUNT = np.delete(np.arange(160), [7, 50, 51, 90])
TIMES = {
    "weeks": (
        pd.date_range("2021-01-03", periods=160, freq="W", tz="Europe/Paris")[COUNT],
        "7 days",
    ),
    "months": (pd.date_range("2001-01-01", periods=160, freq="MS")[COUNT], "30.4"),
    "minutes": (pd.date_range("2021-01-03", periods=160, freq="5min")[COUNT], "5 minutes"),
    "decimal years": (np.round(1990 + COUNT / 12, 3), "0.083"),
    "nanoseconds": (COUNT * 1e9, "1e+09"),
}


def series(rho):
    rng = np.random.default_rng(4)
    return (signal.lfilter([1], [1, -rho], rng.normal(size=160)) + rng.normal(0, 0.2, 160))[COUNT]


def fitted(kind, time, rho=-0.6):
    formula, correlation = ("y ~ 1", g.AR1("t")) if kind == "AR1" else ("y ~ ar1(t)", None)
    return g.gsm(formula, {"y": series(rho), "t": time}, correlation=correlation).fit()


def per_unit(res):
    if "rho" in res.family.parameters:
        return res.summary().constants.loc["rho", ["estimate", "lower", "upper"]].to_numpy()
    return res.variance_components()[["rho", "rho_lower", "rho_upper"]].to_numpy()[0]


@pytest.mark.parametrize("kind", ["AR1", "ar1"])
@pytest.mark.parametrize("name", TIMES)
def test_a_negative_correlation_per_step_is_that_of_steps_of_one(kind, name):
    time, step = TIMES[name]
    plain, res = fitted(kind, COUNT), fitted(kind, time)
    assert res.reml == pytest.approx(plain.reml, abs=1e-4)
    table = res.summary().correlations
    assert f"per step of {step}" in table.index.item() and plain.summary().correlations.empty
    assert_allclose(table.iloc[0], per_unit(plain), 1e-3)
    if kind == "AR1":
        assert_allclose(res.residuals("whitened"), plain.residuals("whitened"), atol=1e-4)
        assert_allclose(res.simulate(), plain.simulate(), atol=1e-4)


@pytest.mark.parametrize("kind", ["AR1", "ar1"])
@pytest.mark.parametrize("rho", [-0.6, 0.7])
def test_the_reported_correlation_is_per_unit_of_time(kind, rho):
    weekly, daily = per_unit(fitted(kind, 7 * COUNT, rho)), per_unit(fitted(kind, COUNT, rho))
    assert_allclose(weekly**7, daily, 1e-3)


def test_a_given_correlation_is_per_unit_and_doubted_if_it_was_meant_per_row():
    def loglik(step, rho):
        data = {"y": series(-0.6), "t": step * COUNT}
        return g.gsm("y ~ 1", data, correlation=g.AR1("t", rho=rho)).fit().loglik

    assert loglik(2, -(0.5**0.5)) == pytest.approx(loglik(1, -0.5))
    for step in (30, 0.004):
        with pytest.warns(g.GsmWarning, match=r"rho=0.5 is per unit of 't'.*meant 0.5 per row"):
            loglik(step, 0.5)


@pytest.mark.parametrize("theta", [-1.0, -0.01, 0.01, 0.15, 2.0])
def test_gaps_near_whole_steps_have_a_smooth_correlation(theta):
    gaps, decay = np.array([28, 30, 31, 59, np.inf]), Decay(30.4)
    ahead, behind = (decay.between_rows(gaps, theta + h)[0] for h in (1e-6, -1e-6))
    carried, slope = decay.between_rows(gaps, theta)
    assert_allclose(slope, (ahead - behind) / 2e-6, 1e-6)
    if theta > 1:
        assert_allclose(carried, np.tanh(theta / 2) ** (gaps / 30.4))


def test_categories_that_no_row_has_are_gaps():
    names = [f"visit {i}" for i in range(165)]
    visits = pd.Categorical.from_codes(COUNT, names)
    plain, res = fitted("ar1", COUNT, 0.7), fitted("ar1", visits, 0.7)
    new = [{"t": [7, 162]}, {"t": [names[7], names[162]]}]
    assert_allclose(
        res.predict(new[1], interval="confidence"),
        plain.predict(new[0], interval="confidence"),
        1e-6,
    )


def test_labels_that_are_out_of_step_are_doubted():
    with pytest.warns(
        g.GsmWarning, match="one step apart, in the order 'day 0', 'day 1', 'day 10'"
    ):
        fitted("ar1", [f"day {i}" for i in COUNT])


def test_a_process_that_takes_the_place_of_the_noise_is_doubted():
    share = 1 / (1 + np.exp(-series(0.5)))
    with pytest.warns(g.GsmWarning) as caught:
        g.gsm("y ~ ar1(t)", {"y": share, "t": COUNT}, g.Beta()).fit(posterior="mode", max_iter=40)
    assert any("has taken the place of the noise of Beta" in str(w.message) for w in caught)
