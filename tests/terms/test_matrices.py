"""Matrix covariates in every method, and the columns that cancel."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import gsmfit as g
from tests.calls import CALLS, outcome

rng = np.random.default_rng(8)
N, LAGS = 150, np.arange(6.0)
DATA = {"x": 1 + rng.normal(size=(N, 6)), "lag": np.tile(LAGS, (N, 1)), "z": rng.random(N)}
DATA["y"] = np.abs(DATA["x"]) @ np.exp(-LAGS / 2) + DATA["z"] + rng.normal(0, 0.5, N)
DATA |= {"f": rng.choice(["a", "b"], N), "g": np.arange(N) % 5}
TERMS = ["x", "s(lag, by=x, k=5)", "te(x, lag, k=4)", "s(x, lag, k=12)", "penalized(x, S)"]


def fitted(term):
    return g.gsm(f"y ~ z + f + {term}", DATA, objects={"S": np.eye(6)}).fit()


@pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")
@pytest.mark.parametrize("term", TERMS)
def test_each_method_answers_or_refuses_in_words(term):
    res = fitted(term)
    label = res.summary().smooth.index[0] if term != "x" else "x"
    given = {"label": label, "a": label, "b": label, "name": "x", "new": DATA}
    found = {str(call): outcome(res, *call, given) for call in CALLS if "mcmc" not in call}
    assert "'x' is a matrix" in found[str(("plot_predictions", {}))]
    assert not isinstance(found[str(("contrast", {}))], str)
    assert res.plot_predictions("z", at={"x": np.ones(6)}).axes


@pytest.mark.parametrize("term", ["te(x, lag, k=4)", "s(x, lag, k=12)", "t2(x, lag, k=4)"])
def test_a_line_in_the_lag_is_dropped(term):
    res = fitted(term)
    assert res.effect(res.summary().smooth.index[0], {"x": [1.0], "lag": [0.0]})["se"].item() < 5


def test_a_free_direction_of_a_penalty_that_cancels_is_dropped():
    centred, steps = DATA["x"] - DATA["x"].mean(axis=1, keepdims=True), np.diff(np.eye(6), axis=0)
    res = g.gsm("y ~ penalized(x, S)", DATA | {"x": centred}, objects={"S": steps.T @ steps}).fit()
    assert len(res.coef) == 6 and np.diag(res.vcov()).max() < 1


@pytest.mark.parametrize("term", TERMS[:2])
def test_a_slope_moves_every_column_and_a_grid_keeps_them(term):
    fitted(term).save(file := io.BytesIO())
    res, ones = g.load(io.BytesIO(file.getvalue())), np.ones((N, 6))
    change = res.predict(DATA | {"x": ones}) - res.predict(DATA | {"x": 0 * ones})
    for values in (None, [0, 1]):
        assert res.contrast("x", values, DATA)["fit"].item() == pytest.approx(change.mean())
    assert_allclose(res.grid(z=0.5).at[0, "x"], DATA["x"].mean(axis=0))
    assert res.predict(res.grid(x=[0, 1])).diff()[1] == pytest.approx(change.mean())


def test_a_lag_smooth_for_each_whole_number():
    with pytest.warns(g.GsmWarning, match="taken as a factor"):
        found = g.gsm("y ~ s(x, by=g, k=4)", DATA).fit()
    assert found.loglik == pytest.approx(g.gsm("y ~ s(x, by=factor(g), k=4)", DATA).fit().loglik)


def test_a_labelled_penalty_follows_the_columns_of_cbind():
    def loglik(penalty):
        model = g.gsm("y ~ penalized(cbind(z, g), S, sp=1e3)", DATA, objects={"S": penalty})
        return model.fit().loglik

    labelled = pd.DataFrame(np.diag([1.0, 0.0]), ["g", "z"], ["g", "z"])
    assert loglik(labelled) == pytest.approx(loglik(np.diag([0.0, 1.0])))
    with pytest.raises(g.DataError, match="differ in 'g', 'w'"):
        loglik(labelled.rename(columns={"g": "w"}))


class BestOfThree(g.JointFamily):
    parameters = {"worth": "identity"}

    def loglik(self, y, worth):
        return y @ special.log_softmax(worth.reshape(-1, 3), axis=1).ravel()


class WithGradient(BestOfThree):
    def gradient(self, y, worth):
        return y - special.softmax(worth.reshape(-1, 3), axis=1).ravel()


@pytest.mark.parametrize("family", [BestOfThree, WithGradient])
def test_columns_that_cancel_in_a_joint_likelihood_are_dropped(family):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"price": rng.normal(size=N), "income": np.repeat(rng.random(N // 3), 3)})
    data["y"] = (rng.gumbel(-data["price"]).reshape(-1, 3).argsort().argsort() == 2).ravel() * 1.0
    data["share"] = data["price"] + 5 * data["income"]
    with pytest.warns(g.GsmWarning, match=r"likelihood cannot tell.*'\(Intercept\)', 'share'"):
        res = g.gsm("y ~ price + share + price:income", data, family()).fit()
    wanted = g.gsm("y ~ 0 + price + price:income", data, family()).fit()
    assert_allclose(res.summary().parametric, wanted.summary().parametric, 1e-3)


def test_a_function_of_time_cancels_in_a_partial_likelihood():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {"start": np.arange(N) % 3, "x": rng.normal(size=N), "event": rng.random(N) < 0.5}
    )
    with pytest.warns(g.GsmWarning, match="likelihood cannot tell.*'start'"):
        res = g.gsm("Surv(start, start + 1, event) ~ x + start", data, g.Cox()).fit()
    assert list(res.coef.index) == ["x"]


def test_a_dropped_column_leaves_no_trace_in_later_ones():
    data = {"t": rng.exponential(size=N), "seen": np.ones(N), "z": DATA["z"], "g": DATA["g"]}
    data |= {"twin": DATA["z"] + DATA["g"], "w": rng.normal(DATA["g"])}
    with pytest.warns(g.GsmWarning, match="within strata.*'twin'"):
        res = g.gsm("Surv(t, seen) ~ z + twin + w + strata(g)", data, g.Cox()).fit()
    wanted = g.gsm("Surv(t, seen) ~ z + w + strata(g)", data, g.Cox()).fit()
    assert_allclose(res.summary().parametric, wanted.summary().parametric, 1e-6)
