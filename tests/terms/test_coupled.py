"""Penalties that are not diagonal, against dense algebra, and awkward input to their terms."""

from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from gsmfit.design.couplings import Overlapping
from tests.reference.correlated import OBJECTS, neighbours, rows

ROWS = rows()
MODELS = {
    "slopes": ("slopes ~ s(x) + (z | g)", {}),
    "slopes in a scale": (["slopes ~ z + (1 | g)", "~ (z | h)"], {}),
    "cox": ("Surv(exp(slopes), x > 0.2) ~ (z | h)", {"family": g.Cox()}),
    "process": ("serial ~ s(x) + ar1(when | g) + (1 | h)", {}),
    "counts": ("count ~ z + ar1(t | g)", {"family": g.Poisson()}),
    "small field": ("small_y ~ s(small, bs='mrf', xt=list(nb=small))", {"family": g.Poisson()}),
    "large field": ("large_y ~ s(large, bs='mrf', xt=list(nb=large)) + (1 | large)", {}),
    "adaptive": ("spike ~ f + s(x, bs='ad', k=20, m=3, by=f, id=1)", {"select": True}),
    "penalized": ("weighed ~ penalized(cbind(c0, c1, c2, c3, c4, c5), S1, S2)", {}),
    "serial": ("serial ~ s(x) + (z | g)", {"correlation": g.AR1("when", "g")}),
}


@cache
def fitted(name):
    formula, options = MODELS[name]
    return g.gsm(formula, ROWS, objects=OBJECTS, **options).fit()


@pytest.mark.parametrize("name", MODELS)
def test_traces_and_determinants(name):
    posterior = fitted(name)._fit.posterior
    penalty, sp, whole = posterior.penalty, posterior.sp, posterior.s_lambda.to_array()
    inverse = np.linalg.inv(posterior.hessian.to_array() + whole)
    assert_allclose(posterior.edf, 1 - np.diag(inverse @ whole), atol=1e-4)
    for r, step in enumerate(np.exp(1e-4 * np.eye(len(sp)))):
        slope = (penalty.total(sp * step).to_array() - penalty.total(sp / step).to_array()) / 2e-4
        assert_allclose(penalty.total(sp, r).to_array(), slope, 1e-6, 1e-9 * np.abs(whole).max())
        change = (penalty.logdet(sp * step) - penalty.logdet(sp / step)) / 2e-4
        assert penalty.logdet_slopes(sp)[r] == pytest.approx(change, abs=1e-4)
    if name != "large field":  # whose island keeps a free level
        own = np.ix_(penalty.penalized, penalty.penalized)
        assert penalty.logdet(sp) == pytest.approx(np.linalg.slogdet(whole[own])[1], abs=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_every_result_follows_and_is_saved(name, tmp_path):
    res = fitted(name)
    res.save(tmp_path / "model", data=True)
    back = g.load(tmp_path / "model")
    assert res.converged and str(back.summary()) == str(res.summary())
    assert_allclose(*(own.predict(ROWS[:9], interval="confidence") for own in (back, res)))
    assert np.isfinite(res.caic()) and res.check().converged and back.plot().axes
    assert res.summary().smooth["p_value"].between(0, 1).all()


@pytest.mark.parametrize("name", ["slopes", "counts", "small field"])
def test_partitions_give_the_same(name):
    table, (formula, options) = (
        pytest.importorskip("dask.dataframe").from_pandas(ROWS, npartitions=2),
        MODELS[name],
    )
    res = g.gsm(formula, table, objects=OBJECTS, **options).fit()
    assert res.reml == pytest.approx(fitted(name).reml, abs=1e-3)
    with pytest.raises(g.DataError, match="AR1 ties each row"):
        g.gsm("serial ~ x", table, correlation=g.AR1()).fit()


def test_a_ratio_of_1e12_keeps_the_determinant():
    roots = np.array([[1.0, -1, 0], [0, 1, -1]]), np.array([[1.0, 2, 4]])
    (a, b, c), (d, e, f), (p, q, r) = (
        [
            sum(
                weight * Fraction((root.T @ root)[i, j])
                for weight, root in zip((10**12, 1), roots, strict=True)
            )
            for j in range(3)
        ]
        for i in range(3)
    )
    exact = a * (e * r - f * q) - b * (d * r - f * p) + c * (d * q - e * p)
    value, slopes = Overlapping(roots).logdet(3, np.array([1e12, 1.0]))
    assert_allclose([value, *slopes], [np.log(float(exact)), 2, 1], 1e-12)


def test_a_new_level_gets_the_whole_covariance():
    res, new = fitted("slopes"), pd.DataFrame({"x": 0.5, "z": [-2.0, 0, 2], "g": -1})
    wide, narrow = (
        res.predict(new, interval="confidence", exclude=own)["se"] for own in ((), "(1 + z | g)")
    )
    columns = np.column_stack([np.ones(3), new["z"]])
    assert_allclose(
        wide**2 - narrow**2, np.diag(columns @ res.random_covariance("g").to_numpy() @ columns.T)
    )
    errors = res.random_effects("g").query("g == 3")["se"]
    assert res.effect("(z | g)", {"z": [0.0], "g": [3]})["se"].item() == pytest.approx(
        errors.iloc[0]
    )
    assert len(res.plot_random_effects("g").axes) == 2


def test_new_times_are_predicted_as_by_kriging():
    table = ROWS[ROWS["g"] < 12].assign(y=lambda t: t["serial"] + t["z"] / 2)
    res = g.gsm("y ~ ar1(when | g)", table).fit()
    new = pd.DataFrame({"when": [-2, 3.5, 15, 17, 60, 1], "g": [0, 0, 0, 0, 0, 99]})
    sd, rho = res.variance_components()[["sd", "rho"]].iloc[0]

    def kernel(a, b):
        same = a["g"].to_numpy()[:, None] == b["g"].to_numpy()
        return 1e6 + sd**2 * same * rho ** np.abs(
            a["when"].to_numpy()[:, None] - b["when"].to_numpy()
        )

    noise = res.summary().constants["estimate"].item() ** 2 * np.eye(len(table))
    weights = np.linalg.solve(kernel(table, table) + noise, kernel(table, new))
    band = res.predict(new, interval="confidence")
    assert_allclose(band["fit"], table["y"] @ weights, atol=1e-5)
    assert_allclose(band["se"] ** 2, np.diag(kernel(new, new) - kernel(new, table) @ weights), 1e-4)
    far = res.simulate({"when": 100 + np.arange(20_000), "g": 0})
    assert far.autocorr() * far.var() == pytest.approx(sd**2 * rho, rel=0.1)


def test_an_average_over_a_process_has_its_whole_variance():
    res = fitted("counts")
    ratio = res.predict(ROWS[:1], random="average") / res.predict(ROWS[:1], exclude="ar1(t | g)")
    assert ratio.item() == pytest.approx(np.exp(res.variance_components()["sd"].item() ** 2 / 2))


def test_correlated_noise_is_drawn_checked_and_remedied():
    res = fitted("serial")
    new = pd.DataFrame({"x": 0.5, "z": 0.0, "g": 0, "when": np.arange(20_000.0)})
    assert res.simulate(new).autocorr() == pytest.approx(
        res.summary().constants["estimate"]["rho"], abs=0.02
    )
    assert not res.check().notes
    assert "AR1(" in g.gsm("serial ~ s(x)", ROWS).fit().check().notes[-1]


def test_a_negative_correlation_and_a_crossed_term():
    table = ROWS.assign(
        y=lambda t: (t["serial"] - np.sin(5 * t.x)) * (-1) ** t["t"], k=np.arange(900) % 130
    )
    res = g.gsm("y ~ (1 | k)", table, correlation=g.AR1(series="g")).fit()
    assert res.summary().constants["estimate"]["rho"] < -0.7


def test_only_a_term_with_a_population_offers_a_new_level():
    with pytest.raises(g.DataError, match="stands for a new level"):
        fitted("slopes").predict(ROWS[["x", "z"]])
    with pytest.raises(g.DataError, match="no column 'small'") as told:
        fitted("small field").predict(ROWS[["x"]])
    assert "new level" not in str(told.value)


def test_dates_count_in_days():
    table = ROWS.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(ROWS["t"], "h"))
    hourly, daily = (
        g.gsm("serial ~ x", table, correlation=g.AR1(own, "g")).fit() for own in ("t", "day")
    )
    rho = [own.summary().constants["estimate"]["rho"] for own in (hourly, daily)]
    assert rho[1] == pytest.approx(rho[0] ** 24, rel=1e-3)


FIELD = "small_y ~ s(small, bs='mrf', xt=list(nb=nb))"


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("serial ~ x", {"correlation": g.AR1("t")}, "in several rows of one series"),
        ("count ~ x", {"correlation": g.AR1(), "family": g.Poisson()}, r"ar1\(time\)"),
        (["serial ~ x", "sigma ~ x"], {"correlation": g.AR1()}, "only the mean"),
        ("serial ~ ar1(g | g)", {}, "no series has two"),
        ("serial ~ ar1(t + x)", {}, "one time"),
        ("serial ~ (x + I(2 * x) | g)", {}, "determine"),
        (FIELD, {}, "There is no object 'nb'"),
        (FIELD, {"objects": {"nb": neighbours(6)}}, "'isle' are in the data but not"),
        (FIELD, {"objects": {"nb": OBJECTS["small"] | {"isle": ["r0_0"]}}}, "not symmetric"),
        (FIELD, {"objects": {"nb": OBJECTS["small"] | {"isle": ["sea"]}}}, "'sea' is a neighbour"),
        (FIELD, {"objects": {"nb": OBJECTS["small"] | {"rock": []}}}, "'rock' have no data"),
        ("x ~ penalized(cbind(c0, c1), S)", {"objects": {"S": [[1, 2], [2, 1]]}}, "not positive"),
        ("x ~ penalized(cbind(c0, c1), S)", {"objects": {"S": [[1, 1], [0, 1]]}}, "not symmetric"),
        ("x ~ penalized(cbind(c0, c1), S)", {"objects": {"S": np.eye(3)}}, "2 by 2"),
    ],
)
def test_bad_input_names_its_cause(formula, options, cause):
    with pytest.raises((g.DataError, g.FormulaError), match=cause):
        g.gsm(formula, ROWS, **options).fit()


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
def test_the_joint_sampler_has_the_right_gradient():
    from gsmfit.inference.targets import WithSmoothing

    fit = fitted("slopes")._fit
    target = WithSmoothing(fit.posterior, fit.likelihood(""), fit.hyper.curvature.log_sp_errors())
    z, way = np.random.default_rng(0).normal(size=(2, target.size))
    ahead, behind = (target.slope_and_energy(z + h * way)[1] for h in (1e-5, -1e-5))
    assert target.slope_and_energy(z)[0] @ way == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)
