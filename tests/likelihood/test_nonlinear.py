"""Nonlinear formulas: their derivatives, their families, their answers and their errors."""

import io
import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import gsmfit as g
from benchmarks.catalogue import FAMILIES, model_of
from benchmarks.nonlinear import LOGISTIC, plants
from benchmarks.random_models import CURVES, random_case
from gsmfit.formula.arithmetic import ARITHMETIC
from gsmfit.formula.curves import Curve
from gsmfit.formula.syntax import parse
from gsmfit.likelihood.nonlinear.jets import CurveFunction, Inputs

pytestmark = pytest.mark.filterwarnings("error::gsmfit.GsmWarning")

rng = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": rng.uniform(0, 4, 200), "z": rng.random(200), "f": ["a", "b"] * 100})
ROWS["y"] = rng.normal(3 * ROWS["x"] / (0.7 + ROWS["x"]), 0.2)
SATURATING, START = "y ~ top * x / (half + x)", {"top": 2, "half": 1}
GROWTH = [
    f"weight ~ {LOGISTIC('day')}",
    "top ~ (1 | p | plot)",
    "middle ~ s(rain) + (1 | p | plot)",
]
OF_PLANTS = {"top": 19, "middle": 55, "width": 8}
SEVERAL = "pmin", "pmax", "minimum", "maximum", "ifelse", "where", "atan2", "c"


@pytest.mark.parametrize(
    "source",
    [
        *(f"a * {name}(a * b * x)" for name in ARITHMETIC if name not in SEVERAL),
        *(
            f"(a * x) {symbol} (b * a + 0.1) * b"
            for symbol in ("+", "-", "/", "^", "%%", "%/%", "<")
        ),
        "-a ^ 2 + +b * 2 ^ (a * b)",
        "pmin(a * b, x) + pmax(a / b, x) * atan2(a, b * x) + log(a, base = 1 + b)",
        "ifelse(x > a, log(x - a) * b, a * b)",
        "((x - x) / a) ^ b + sqrt(a * (x - x)) + a",
        "own(a * x, 2, power = b) * a",
    ],
)
def test_derivatives_are_those_of_differences(source):
    curve, x = Curve(parse(source), ("a", "b")), np.array([0.2, 0.55, 0.9])
    covariates = {node.source: x * (node.source == "x") for node in curve.covariates}
    function = CurveFunction(curve, {"own": lambda u, n, power: np.linspace(0, u, n)[-1] ** power})

    def at(eta, order):
        return function(Inputs(eta[:, None] + 0 * x, covariates, np.ones(2), order))

    eta = np.array([0.7, 0.6])
    jet = at(eta, 2)
    for k, step in enumerate(1e-5 * np.eye(2)):
        ahead, behind = at(eta + step, 1), at(eta - step, 1)
        assert_allclose(jet.first.get(k, 0), (ahead.value - behind.value) / 2e-5, 1e-6, 1e-8)
        for j in range(k + 1):
            bend = (ahead.first.get(j, 0) - behind.first.get(j, 0)) / 2e-5
            assert_allclose(jet.second.get((j, k), 0), bend, 1e-4, 1e-5)


@pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")
@pytest.mark.parametrize(
    "family", [name for name in FAMILIES if name not in ("Cox", "Hazard", "HMM", "HSMM")]
)
def test_a_straight_curve_gives_the_linear_model(family):
    linear = replace(model_of(family, "x"), terms=("x", "z"))
    if family in ("Multinomial", "MultivariateNormal"):
        linear = replace(linear, response="real" if "Normal" in family else linear.response)
        linear = replace(linear, later=("other ~ w" if "Normal" in family else "~ w",))
    level = "a + " * linear.family.intercept
    start = dict.fromkeys("abc"[not level :])
    curved = replace(
        linear, terms=(f"{level}b * x + c * z",), options=linear.options | {"nonlinear": start}
    )
    if family == "Quantile":
        linear = replace(linear, family=linear.fit().family)
        curved = replace(curved, family=linear.family)
    wanted, found = linear.fit(), curved.fit()
    assert found.converged and found.loglik == pytest.approx(wanted.loglik, abs=2e-3)
    for column in ("estimate", "se"):
        tables = (res.summary().parametric[column] for res in (found, wanted))
        assert_allclose(*tables, 5e-3, 1e-4)
    bands = (res.predict(linear.data[:5], interval="confidence") for res in (found, wanted))
    assert_allclose(*(band[["fit", "se"]] for band in bands), 5e-3, 1e-4)
    assert_allclose(*(res.residuals().to_numpy() for res in (found, wanted)), atol=5e-3)


@pytest.fixture(scope="module")
def saturating():
    return g.gsm(SATURATING, ROWS, nonlinear=START).fit()


def test_bands_contrasts_and_means_follow_the_delta_method(saturating):
    (top, half), covariance = optimize.curve_fit(
        lambda x, top, half: top * x / (half + x), ROWS["x"], ROWS["y"]
    )
    x = np.array([0.5, 3.0])
    mean, slopes = top * x / (half + x), np.array([x / (half + x), -top * x / (half + x) ** 2])
    errors, reach = np.sqrt(np.diag(slopes.T @ covariance @ slopes)), stats.t(198).ppf(0.975)
    wanted = np.column_stack([mean, errors, mean - reach * errors, mean + reach * errors])
    for options in ({}, {"type": "link"}, {"parameter": "mu"}):
        assert_allclose(
            saturating.predict({"x": x}, interval="confidence", **options), wanted, 1e-4
        )
    assert_allclose(saturating.means(x=x).drop(columns="df"), wanted, 1e-4)
    change = slopes @ [-1, 1]
    found = saturating.contrast("x", x).iloc[0, :2]
    assert_allclose(found, [mean[1] - mean[0], np.sqrt(change @ covariance @ change)], 1e-4)
    slope = np.mean(top * half / (half + ROWS["x"]) ** 2)
    assert saturating.contrast("x")["fit"].item() == pytest.approx(slope, rel=1e-4)
    assert_allclose(saturating.predict({"z": [0]}, parameter="half"), half, 1e-4)
    assert list(saturating.parameters()) == ["mu", "top", "half", "sigma"]
    assert_allclose(saturating.draws({"x": x}, 4000).std(axis=1), errors, 0.05)


def test_a_function_of_one_s_own_gives_the_same_fit_and_is_asked_for_on_loading(saturating):
    functions = {"share": lambda x, half: x / (half + x)}
    res = g.gsm("y ~ top * share(x, half)", ROWS, nonlinear=START, functions=functions).fit()
    assert_allclose(res.summary().parametric, saturating.summary().parametric, 1e-5)
    res.save(file := io.BytesIO())
    assert_allclose(
        g.load(io.BytesIO(file.getvalue()), functions=functions).predict(ROWS), res.predict()
    )
    with pytest.raises(g.DataError, match="share"):
        g.load(io.BytesIO(file.getvalue()))


def test_a_dose_of_zero_and_a_link():
    dose = np.repeat([0, 0.1, 0.3, 1, 3, 10], 2)
    dead = np.random.default_rng(1).binomial(200, 0.1 + 0.9 / (1 + (0.8 / (dose + 1e-99)) ** 0.7))
    curve = "cbind(dead, 200 - dead) ~ floor + (1 - floor) * dose^h / (half^h + dose^h)"
    start = {"floor": 0.2, "half": 1, "h": 1}
    res = g.gsm(curve, {"dose": dose, "dead": dead}, g.Binomial("identity"), nonlinear=start).fit()

    def loss(p):
        return -stats.binom.logpmf(
            dead, 200, p[0] + (1 - p[0]) / (1 + (p[1] / (dose + 1e-99)) ** p[2])
        ).sum()

    best = optimize.minimize(loss, [0.1, 0.8, 0.7], method="Nelder-Mead", tol=1e-10)
    assert_allclose([*res.coef, res.loglik], [*best.x, -best.fun], 1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_search_finds_the_curve_in_any_units(saturating, unit):
    rows = ROWS.assign(x=ROWS["x"] * unit, y=ROWS["y"] / unit)
    res = g.gsm(SATURATING, rows, nonlinear=dict.fromkeys(START)).fit()
    assert_allclose(res.coef * [unit, 1 / unit], saturating.coef, 1e-4)


def test_a_smooth_parameter_grows_and_is_covered():
    half = 0.7 + 0.5 * np.exp(-300 * (ROWS["z"] - 0.5) ** 2)
    rows = ROWS.assign(y=np.random.default_rng(2).normal(3 * ROWS["x"] / (half + ROWS["x"]), 0.03))
    res = g.gsm([SATURATING, "half ~ s(z)"], rows, nonlinear=START).fit()
    band = res.predict(parameter="half", interval="confidence")
    assert any("half ~ s(z, k=" in note for note in res.summary().notes)
    assert np.mean((band["lower"] < half) & (half < band["upper"])) > 0.88


@pytest.fixture(scope="module")
def growth():
    return g.gsm(GROWTH, plants(40), nonlinear=OF_PLANTS).fit()


@pytest.mark.slow
def test_the_average_plant_and_a_new_one_follow_the_joint_covariance(growth):
    new, count = {"day": [50.0], "rain": [0.5], "plot": [-1]}, 200_000
    top, middle, width, sigma = growth.parameters(new).iloc[0, 1:]
    rng = np.random.default_rng(0)
    effects = rng.multivariate_normal([top, middle], growth.random_covariance("plot"), count)
    weights = effects[:, 0] * special.expit((50 - effects[:, 1]) / width)
    assert growth.predict(new, random="average").item() == pytest.approx(weights.mean(), rel=2e-3)
    drawn = growth.simulate({"day": 50.0, "rain": 0.5, "plot": -1 - np.arange(20_000)})
    assert drawn.var() == pytest.approx(weights.var() + sigma**2, rel=0.04)
    band = growth.predict(new, interval="confidence")
    assert band["se"].item() == pytest.approx(growth.draws(new, 20_000).std(axis=1)[0], rel=0.03)


def test_it_updates_saves_and_pickles(growth):
    rows = plants(40)
    growth.save(file := io.BytesIO(), data=True)
    for again in (g.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(growth))):
        assert str(again.summary()) == str(growth.summary())
        assert_allclose(*(res.predict(rows, interval="confidence") for res in (again, growth)))
    for change, formulas, start in [
        ("width ~ rain", [*GROWTH, "width ~ rain"], OF_PLANTS),
        ("middle ~ . - s(rain)", [*GROWTH[:2], "middle ~ (1 | p | plot)"], OF_PLANTS),
        (". ~ low + .", [GROWTH[0] + " + low", *GROWTH[1:]], OF_PLANTS | {"low": 0}),
    ]:
        found = growth.update(change, **{"nonlinear": start} if "low" in start else {})
        assert found.reml == pytest.approx(
            g.gsm(formulas, rows, nonlinear=start).fit().reml, abs=0.02
        )


def test_on_dask(saturating):
    parts = pytest.importorskip("dask.dataframe").from_pandas(ROWS, npartitions=3)
    assert_allclose(g.gsm(SATURATING, nonlinear=START).fit(parts).coef, saturating.coef, 1e-5)


@pytest.mark.parametrize(
    ("formulas", "start", "message"),
    [
        ("y ~ top * x / (z + x)", {"top": 1, "z": 1}, "'z' is both a column .* and a parameter"),
        (SATURATING, {"top": 1}, "'half' is neither a column .* add it to nonlinear"),
        (SATURATING, START | {"halve": 1}, "'halve', which the first formula does not use"),
        (SATURATING + " + s(z)", START, r"can hold no term.*'top ~ s\(z\)'"),
        (SATURATING + " + (1 | f)", START, r"can hold no term.*'top ~ \(1 \| f\)'"),
        ("y ~ a * log(x - b)", {"a": 1, "b": 1}, "not finite at its start, a=1, b=1, where x=0"),
        ("y ~ log(-exp(a)) * x", {"a": None}, "No starting values were found"),
        ("y ~ a * b * x + c", {"a": 1, "b": 2, "c": 0}, "tell 'a:.*', 'b:[^,]*' apart"),
        (["y ~ a + b * z", "a ~ s(z)"], {"a": 1, "b": 2}, r"'a:s\(z\)', 'b:.*' apart"),
        ("y ~ ifelse(x < b, a, 2)", {"a": 1, "b": 1}, "cannot tell the value of b:"),
        ("y ~ sigma * x", {"sigma": 1}, "already a parameter of Gaussian"),
        ([SATURATING, "mu ~ z"], START, "The curve gives 'mu'"),
        ([SATURATING, "tpo ~ z"], START, "no parameter 'tpo'.*'top'"),
        ("y ~ scale(a * x)", {"a": 1}, "cannot take a parameter"),
        ("y ~ a:x", {"a": 1}, r"write a product with '\*'"),
        ("y ~ a * f", {"a": 1}, "'f'"),
        (SATURATING, START | {"top": "2"}, r"nonlinear\['top'\] must be a finite number"),
    ],
)
def test_errors(formulas, start, message):
    with pytest.raises(ValueError, match=message):
        g.gsm(formulas, ROWS, nonlinear=start).fit()


def test_dependent_rows_are_refused():
    with pytest.raises(g.FormulaError, match="needs independent rows"):
        g.gsm("Surv(x, z > 0.2) ~ a * y", ROWS, g.Cox(), nonlinear={"a": 1}).fit()


def test_a_curve_that_runs_off_toward_a_line_is_warned_of():
    rows = ROWS.assign(y=np.random.default_rng(0).normal(ROWS["x"] ** 1.1, 0.2))
    with pytest.warns(g.GsmWarning, match="hardly tell 'top:.*half:"):
        g.gsm(SATURATING, rows, nonlinear=START).fit()


def test_a_good_start_survives_the_noise_of_constant_parameters():
    air = g.datasets.load_carbon_dioxide().assign(day=lambda d: d["date"].dt.day_of_year)
    formulas = ["co2 ~ level + size * cos(4 * pi * (day - lag) / 365.25)", "level ~ s(date)"]
    res = g.gsm(formulas, air, nonlinear={"level": 340, "size": 1, "lag": 150}).fit()
    assert_allclose(res.coef[["size:(Intercept)", "lag:(Intercept)"]], [0.76, 166], 0.1)


@pytest.mark.parametrize(
    ("origin", "start"), [(0, {"top": 1, "middle": 500}), (1.7e9, {"top": None, "middle": None})]
)
def test_a_start_on_a_plateau_or_a_far_origin_is_overcome(origin, start):
    curve = "y ~ top * plogis(2 * (x - middle))"
    wanted = g.gsm(curve, ROWS, nonlinear={"top": 2, "middle": 0.5}).fit()
    found = g.gsm(curve, ROWS.assign(x=ROWS["x"] + origin), nonlinear=start).fit()
    assert found.loglik == pytest.approx(wanted.loglik, abs=1e-3)


@pytest.mark.parametrize("seed", [410091, 410749, 420368])
def test_a_search_on_weak_data_ends_at_no_step_and_no_pole(seed):
    case = random_case(seed)
    curve = case.formulas[0].partition("~ ")[2]
    case = replace(case, formulas=case.formulas[:1], posterior="mode")
    searched, from_truth = case.fit(0), replace(case, nonlinear=CURVES[curve]).fit(0)
    assert searched.converged and searched.loglik == pytest.approx(from_truth.loglik, abs=0.02)
    assert searched.summary().parametric["se"].max() < 5


def test_a_dose_of_zero_may_pass_through_a_log():
    rows, start = ROWS.assign(x=ROWS["x"].round()), {"top": 3, "b": 1, "half": 1}
    logs = g.gsm("y ~ top / (1 + exp(b * (log(half) - log(x))))", rows, nonlinear=start).fit()
    powers = g.gsm("y ~ top * x^b / (half^b + x^b)", rows, nonlinear=start).fit()
    assert_allclose(logs.conf_int(), powers.conf_int(), 1e-4)
    logs.save(file := io.BytesIO())
    assert g.load(io.BytesIO(file.getvalue())).predict({"x": [0.0]}).item() == 0


@pytest.mark.slow
def test_a_new_level_passes_through_the_curve():
    formulas = [f"weight ~ {LOGISTIC('day')}", "middle ~ (1 | plot)", "top ~ (1 | plot)"]
    rows = plants(40).assign(day=lambda d: d["day"] + d["plot"] % 5 * 8)
    res = g.gsm(formulas, rows, nonlinear=OF_PLANTS).fit(posterior="mode")
    new = pd.DataFrame({"day": 40.0, "plot": -1 - np.arange(30_000)})
    drawn = {"confidence": res.draws(new[:1], 30_000), "prediction": res.simulate(new)}
    for interval, values in drawn.items():
        found = res.predict(new[:1], interval=interval).iloc[0]
        wanted = np.quantile(values, [0.025, 0.975])
        assert_allclose(found[["lower", "upper"]], wanted, atol=0.04 * np.ptp(wanted))
        assert found["upper"] - found["fit"] > 1.5 * (found["fit"] - found["lower"])


def test_an_average_across_a_pole_is_doubted():
    rows = ROWS.assign(g=np.arange(200) % 4)
    rows["y"] += 3 * rows["x"] * (1 / (0.1 + rows["g"] / 2 + rows["x"]) - 1 / (0.7 + rows["x"]))
    res = g.gsm([SATURATING, "half ~ (1 | g)"], rows, nonlinear=START).fit()
    with pytest.warns(g.GsmWarning, match="average over 'half:s.g.' is not reliable"):
        res.predict({"x": [0.1, 0.3]}, random="average")


def test_a_posterior_that_reaches_a_pole_leaves_other_errors_alone():
    # This is a hurdle, whose share of zeros is a plain proportion.
    case = replace(random_case(411484), posterior="averaged")
    with pytest.warns(g.GsmWarning, match="average over the posterior is rough"):
        found = case.fit(0).summary().constants.loc["pi"]
    share = np.mean(case.data["y"] == 0)
    assert found["se"] == pytest.approx(np.sqrt(share * (1 - share) / len(case.data)), rel=0.02)


def test_a_curve_that_must_be_averaged_ends_where_the_default_does():
    case = random_case(430204)
    forced, default = case.fit(0), replace(case, posterior="auto").fit(0)
    assert_allclose(forced.coef[:4], default.coef[:4], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [420686, 430563])
def test_small_variances_in_a_curve_are_found_by_quadrature(seed):
    case = random_case(seed)
    found = case.fit(0)
    pooled = replace(case, formulas=case.formulas[:1]).fit(0)
    assert found.converged and len(found.attempts) == 2
    assert found.marginal_loglik() > pooled.loglik - 0.01


@pytest.mark.parametrize(
    ("curve", "divisor"),
    [
        ("a / (x - b)", "x - b"),
        ("a * z / (x - b)", "x - b"),
        ("a * (x - b)^-1", "x - b"),
        ("a / (x - b)^2", "x - b"),
        ("a * x / (1 - exp(-x / b))", None),
        ("a / (1 + 20 * b / x)", None),
        ("a * atan(1 / (x - b))", None),
        ("ifelse(x > 0, a * x / (b + x), x)", None),
    ],
)
def test_a_pole_among_the_rows_is_told_but_no_harmless_zero(curve, divisor):
    rng, true = np.random.default_rng(0), {"a": 1.0, "b": 0.2}
    rows = {"x": np.linspace(-2, 2, 40), "z": (-1.0) ** np.arange(40)}
    known = {"exp": np.exp, "atan": np.arctan, "ifelse": np.where}
    rows["y"] = rng.normal(eval(curve.replace("^", "**"), known | rows | true), 0.02)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        g.gsm(f"y ~ {curve}", rows, nonlinear=true).fit()
    told = [re.findall("pole among the rows, where (.*) passes", str(w.message)) for w in caught]
    assert told == ([[divisor]] if divisor else [])


def test_a_parameter_whose_terms_take_it_through_zero_is_a_pole():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(-1, 1, (2, 300))
    rows = {"x": x, "z": z, "y": rng.normal(x / (z + 0.3), 0.3)}
    with pytest.warns(g.GsmWarning, match="pole among the rows, where k passes"):
        g.gsm(["y ~ x / k", "k ~ z"], rows, nonlinear={"k": 0.3}).fit(init=[0.3, 1.0])


def test_a_curve_with_a_straight_smooth_is_the_curve_with_that_line():
    case = random_case(441975)
    smooth, line = case.fit(0), replace(case, formulas=[case.formulas[0], "level ~ x0"]).fit(0)
    assert smooth.converged and smooth.loglik == pytest.approx(line.loglik, abs=1e-3)


def test_what_could_be_misread_is_told():
    with pytest.warns(g.GsmWarning, match="nlme and brms would give each its own"):
        rows = ROWS.assign(y=1e3 * ROWS["y"])
        g.gsm([SATURATING, "top + half ~ f"], rows, nonlinear={"top": 2e3, "half": 1}).fit()
    with pytest.raises(g.DataError, match="'top ~ f'"):
        g.gsm(f"{SATURATING} * f", ROWS, nonlinear=START).fit()
    with pytest.raises(g.DataError, match="row by row"):
        functions = {"share": lambda u: u / u.mean()}
        g.gsm("y ~ top * share(x / (half + x))", ROWS, nonlinear=START, functions=functions).fit()
    days = ROWS.assign(x=pd.Timestamp("2020-05-01") + pd.to_timedelta(ROWS["x"].round(), "D"))
    notes = g.gsm(SATURATING, days, nonlinear=START).fit().summary().notes
    assert any("days since 2020-05-01" in note for note in notes)
