"""The arguments of `gsm` and `Model.fit`, and fits that go wrong."""

import copy
import pickle
import signal
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info

from gsmfit import (
    QEFS,
    ConvergenceWarning,
    Family,
    FormulaError,
    Gaussian,
    GsmWarning,
    Poisson,
    gsm,
)
from tests.data.frames import assert_same_fit, tidy

DF = tidy()
MODEL = gsm("count ~ z + w + s(x) + (1 | id)", DF, Poisson())


@pytest.fixture(scope="module")
def reference():
    return MODEL.fit()


def test_data_may_come_now_or_later(reference):
    assert_same_fit(gsm("count ~ z + w + s(x) + (1 | id)", family=Poisson).fit(DF), reference, 0)
    assert MODEL.fit(DF[:100]).nobs == 100
    assert MODEL.fit().nobs == 150


def test_a_fixed_sp_gives_ridge_regression():
    res = gsm("y ~ (1 | id)", DF, Gaussian(sigma=0.5)).fit(sp={"s( id )": 40})
    X = np.column_stack([np.ones(150), pd.get_dummies(DF.id)]).astype(float)
    expected = np.linalg.solve(X.T @ X / 0.25 + np.diag([0] + [40] * 8), X.T @ DF.y / 0.25)
    assert res.sp["s(id)"] == pytest.approx(40, rel=1e-12)
    assert_allclose(res.coef, expected, atol=1e-8)


def test_sp_in_the_formula_or_in_fit_leaves_the_others_free(reference):
    res = MODEL.fit(sp={"s(x)": 1e3})
    assert_same_fit(res, gsm("count ~ z + w + s(x, sp=1e3) + (1 | id)", DF, Poisson()).fit())
    assert res.reml < reference.reml
    for factor in (0.8, 1.25):
        assert MODEL.fit(sp=res.sp * [1, factor]).reml < res.reml
    assert_same_fit(MODEL.fit(sp=reference.sp), reference, 1e-4)


def test_a_zero_sp_drops_the_penalty():
    assert_same_fit(gsm("y ~ s(x)", DF).fit(sp={"s(x)": 0}), gsm("y ~ s(x, fx=TRUE)", DF).fit())


def test_an_earlier_fit_as_init_is_already_the_solution(reference):
    res = MODEL.fit(init=reference)
    assert len(res.history) == 1 < len(reference.history)
    assert_same_fit(res, reference, 1e-4)


def test_init_may_come_from_another_model(reference):
    assert_same_fit(
        MODEL.fit(init=gsm("count ~ g + s(x)", DF[:99], Poisson()).fit()), reference, 1e-3
    )


@pytest.mark.parametrize(
    "form", [pd.Series.to_numpy, lambda coef: coef[::-1]], ids=["array", "by name"]
)
def test_the_search_starts_at_the_given_coefficients(form):
    seen = []

    class Watched(Family):
        parameters = {"mu": "identity", "sigma": "log"}

        def logpdf(self, y, mu, sigma):
            seen.append(np.concatenate([mu, sigma]))
            return -np.log(sigma) - ((y - mu) / sigma) ** 2 / 2

    init = pd.Series([0.3, -0.2, 0.1, 0.4], ["(Intercept)", "x", "z", "sigma:(Intercept)"])
    gsm(["y ~ x + z", "sigma ~ 1"], DF, Watched()).fit(init=form(init))
    start = np.append(0.3 - 0.2 * DF.x + 0.1 * DF.z, [np.exp(0.4)] * 150)
    assert any(own.shape == start.shape and np.allclose(own, start) for own in seen)


def test_the_seed_decides_what_is_random():
    method = QEFS(exact="none", memory=12, initial="identity")
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (MODEL.fit(method=method, seed=seed).vcov() for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_fit_changes_neither_the_model_nor_the_data():
    df, weights = DF.assign(x=DF.x.mask(DF.index == 2)), DF.w.to_numpy(copy=True)
    model = gsm("y ~ s(x) + g", df, weights=weights, knots={"x": [1, 0]})
    before, twin = df.copy(deep=True), copy.deepcopy(model._specification)
    first = model.fit()
    pd.testing.assert_frame_equal(df, before)
    assert_array_equal(weights, DF.w)
    assert weights.flags.writeable
    assert (vars(model.family), model._specification.knots) == (vars(twin.family), twin.knots)
    assert_array_equal(model.fit().coef, first.coef)


def test_later_changes_to_the_data_do_not_reach_a_result():
    df = DF.astype({"g": "category"}).copy(deep=True)
    res = gsm("y ~ s(x) + g", df, weights="w").fit()
    before = res.residuals()
    df.loc[:, ["x", "y", "w"]] = 1.0
    df.loc[:, "g"] = "a"
    assert_array_equal(res.residuals(), before)


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), ("auto", False)])
def test_the_bar_goes_to_stderr_and_only_on_request(progress, shown, capsys):
    MODEL.fit(progress=progress)
    out, err = capsys.readouterr()
    assert not out
    assert ("Fitting" in err) if shown else not err


def test_a_slow_fit_in_a_terminal_shows_the_bar(monkeypatch, capsys):
    monkeypatch.setattr("gsmfit.fitting.progress_bar._DELAY", -1.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    MODEL.fit()
    assert "Fitting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"sp": {"s(xx)": 1}}, FormulaError, r"Did you mean 's\(x\)'"),
        ({"sp": {"s(x)": -1}}, ValueError, "positive"),
        ({"sp": {"s(id)": 0}}, ValueError, "positive"),
        ({"sp": [1, 2]}, TypeError, "maps names"),
        ({"init": [1, 2]}, ValueError, "20 finite coefficients"),
        ({"init": [1e6] * 20}, ValueError, "not finite at the starting values"),
        ({"method": "REML"}, ValueError, '"qefs", "efs"'),
        ({"seed": None}, ValueError, "seed"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"progress": "yes"}, ValueError, "progress"),
    ],
)
def test_bad_arguments_of_fit_are_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        MODEL.fit(**arguments)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"family": "poisson"}, TypeError, r"gsmfit.Poisson\(\)"),
        ({"data": Poisson()}, TypeError, "second argument is the data"),
        ({"missing": "omit"}, ValueError, '"drop" or "raise"'),
        ({"knots": [0, 1]}, TypeError, "knots maps"),
        ({"knots": {"X": [0, 1]}}, FormulaError, "Did you mean 'x'"),
        ({"functions": {"f": 1}}, TypeError, "functions maps"),
    ],
)
def test_bad_arguments_of_gsm_are_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        gsm("y ~ s(x)", **arguments).fit(DF)


def test_an_unfinished_fit_warns_and_can_be_continued(reference):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        res = MODEL.fit(max_iter=1)
    assert issubclass(caught[0].category, GsmWarning)
    assert caught[0].filename == __file__
    assert not res.converged
    assert "not converge" in str(res.summary()).lower()
    assert np.corrcoef(res.predict(), reference.predict())[0, 1] > 0.95
    assert_same_fit(MODEL.fit(init=res), reference, 1e-3)


@pytest.mark.parametrize("after", [1, 20, 60])
def test_ctrl_c_ends_a_fit_at_once_and_leaves_nothing_behind(after):
    calls = []

    class Interrupted(Family):
        parameters = {"mu": "identity", "sigma": "log"}

        def logpdf(self, y, mu, sigma):
            calls.append(None)
            if len(calls) == after:
                signal.raise_signal(signal.SIGINT)
            return -np.log(sigma) - ((y - mu) / sigma) ** 2 / 2

    model, pools, errors = gsm("y ~ s(x)", DF, Interrupted()), threadpool_info(), np.geterr()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a runner may ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit()
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(calls) == after
    assert all(pool in threadpool_info() for pool in pools)
    assert np.geterr() == errors
    assert_allclose(model.fit().predict(), gsm("y ~ s(x)", DF).fit().predict(), atol=1e-3)


def test_models_and_results_pickle():
    df = DF.assign(t=pd.date_range("2021", periods=150, tz="UTC"))
    model = gsm(["y ~ poly(z, 2) + te(x, t) + (1 | g:h)", '~ s(x, id, bs="fs", k=4)'], df)
    res = model.fit()
    summary = str(res.summary())  # fills the caches
    twin = pickle.loads(pickle.dumps(res))
    assert str(twin.summary()) == summary
    assert_same_fit(twin, res, 1e-12)
    assert_array_equal(pickle.loads(pickle.dumps(model)).fit().coef, res.coef)
