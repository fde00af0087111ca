"""The log of runs, and starting values by parameter."""

import io
import warnings

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import gsmfit as g
from tests.rows import ROWS

rng = np.random.default_rng(0)
X, PAIR = rng.random(400), np.arange(400) // 2
WAVE = {"x": X, "y": rng.normal(np.sin(30 * X), 0.2), "pair": PAIR}
WAVE["event"] = rng.logistic(rng.normal(0, 3, 200)[PAIR]) > 0


@pytest.mark.parametrize(
    ("formula", "family", "among_the_starts"),
    [
        ("y ~ x", None, "default"),
        ("y ~ s(x)", None, "s(x) with k=20"),
        ("y ~ s(x, k=6, shape='increasing')", None, "under its shapes"),
        ("event ~ (1 | pair)", g.Binomial(), "levels integrated"),
        ("y ~ x", g.Quantile(0.7), "calibration"),
    ],
)
def test_every_run_has_a_row_and_one_is_kept(formula, family, among_the_starts):
    res = g.gsm(formula, WAVE, family).fit()
    attempts = res.attempts
    assert list(attempts) == ["start", "steps", "criterion", "ending", "kept"]
    assert attempts["start"].str.contains(among_the_starts, regex=False).any()
    [kept] = attempts[attempts["kept"]].itertuples()
    assert (kept.steps, kept.ending) == (len(res.history), "converged")
    assert kept.criterion == pytest.approx(res.reml)
    res.save(file := io.BytesIO())
    assert_frame_equal(g.load(io.BytesIO(file.getvalue())).attempts, attempts)


def test_a_failure_gives_the_reason_of_its_run():
    with pytest.warns(g.ConvergenceWarning, match="out of steps.*max_iter"):
        res = g.gsm("y ~ s(x, k=20)", WAVE).fit(max_iter=1)
    assert res.attempts[["steps", "ending"]].values.tolist() == [[1, "out of steps"]]


class Wave(g.Family):
    """Its likelihood has a mode near every frequency that fits the rows by chance."""

    parameters, columns = {"level": "identity", "rate": "log"}, ("x",)

    def logpdf(self, y, level, rate, x):
        return -((y - level - np.sin(rate * x)) ** 2) / 0.08


def test_values_by_parameter_choose_the_mode():
    model = g.gsm("y ~ 1", WAVE, Wave())
    near, far = (model.fit(init={"rate": rate}) for rate in (29, 60))
    assert near.parameters()["rate"].iloc[0] == pytest.approx(30, abs=0.1)
    assert far.parameters()["rate"].iloc[0] > 45
    assert near.attempts["start"].iloc[0] == "init"


def test_values_by_parameter_reach_a_support_that_no_search_finds():
    class Narrow(g.Family):
        parameters = {"mu": "identity", "knob": "identity"}

        def logpdf(self, y, mu, knob):
            return np.log(1 - (knob - 777) ** 2) - (y - mu) ** 2 / 2

    model = g.gsm("y ~ x", ROWS, Narrow())
    with pytest.raises(g.DataError, match="starting value"):
        model.fit()
    assert model.fit(init={"knob": 777.3}).parameters()["knob"].iloc[0] == pytest.approx(777)


@pytest.mark.parametrize("stay", [1, 15])
def test_values_by_state_name_the_states(stay):
    state = np.arange(300) // stay % 2
    model = g.gsm(
        "y ~ 1", {"y": np.random.default_rng(1).normal(5.0 * state)}, g.HMM(2, g.Gaussian())
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g.GsmWarning)  # states that alternate never stay
        means = model.fit(init={"mu": [5, 0]}).parameters().iloc[0]
    assert [means["mu[0]"], means["mu[1]"]] == pytest.approx([5, 0], abs=0.3)


@pytest.mark.parametrize(
    ("family", "init", "message"),
    [
        (None, {"sigam": 1}, "no parameter of Gaussian.*sigma"),
        (None, {"sigma": -1}, "outside the range of its link"),
        (None, {"mu": "high"}, "a finite number"),
        (None, "x", "init must be"),
        (g.Quantile(0.8), {"scale": 2}, "no parameter of Quantile"),
        (g.ScaledT(nu=4), {"nu": 5}, "fixes 'nu'"),
    ],
)
def test_wrong_values_are_refused(family, init, message):
    with pytest.raises(ValueError, match=message):
        g.gsm("y ~ x", ROWS, family).fit(init=init)


def test_a_wild_dispersion_does_no_harm():
    model = g.gsm("y ~ s(x)", ROWS)
    assert model.fit(init={"sigma": 1e14}).reml == pytest.approx(model.fit().reml, abs=1e-4)
