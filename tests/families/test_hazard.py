"""A log hazard in running time, and the answers of all models of times to an event."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import gsmfit as g
from benchmarks.survival import FORMULA, trial

pytestmark = pytest.mark.filterwarnings("error::gsmfit.GsmWarning")

rng = np.random.default_rng(0)
ROWS = trial(300).assign(centre=np.arange(300) % 30, w=rng.uniform(0.5, 2, 300))
ROWS["entry"] = ROWS["time"] * rng.random(300) * (rng.random(300) < 0.5)
ROWS["cause"] = pd.Categorical.from_codes(
    ROWS["status"] * rng.integers(1, 3, 300), ["none", "relapse", "death"]
)
ROWS["lower"] = np.floor(ROWS["time"]).replace(0, np.nan).where(ROWS["status"] > 0, ROWS["time"])
ROWS["upper"] = np.ceil(ROWS["time"]).where(ROWS["status"] > 0)
INTERVALS = 'Surv(lower, upper, type="interval2")'
NEW = pd.DataFrame({"arm": ["control", "new"], "age": [50.0, 70.0]})


def fit(formula, rows=ROWS, **options):
    return g.gsm(formula, rows, g.Hazard(), **options).fit()


def brute_force(res, row, first, last, time="time"):
    """Return the times of a fine grid, and each cause's hazard there."""
    times = np.linspace(first, last, 2001)
    return times, res.parameters({**row, time: times}).to_numpy().T


@pytest.fixture(scope="module")
def competing():
    return fit(
        ["Surv(entry, time, cause) ~ s(time) + arm + age", "death ~ time + age"], weights="w"
    )


def test_the_likelihood_is_that_of_brute_force(competing):
    for label, row in ROWS[:12].iterrows():
        times, hazards = brute_force(competing, row[["arm", "age"]], row["entry"], row["time"])
        code = ROWS["cause"].cat.codes[label]
        wanted = np.log([1, *hazards[:, -1]])[code] - integrate.simpson(hazards.sum(0), x=times)
        assert competing.logpdf()[label] == pytest.approx(row["w"] * wanted, abs=1e-5)
    assert competing.logpdf().sum() == pytest.approx(competing.loglik)
    assert list(competing.residuals()) == ["relapse", "death"]
    assert_allclose(ROWS["w"] @ competing.residuals(), 0, atol=1e-2)


def test_curves_are_those_of_brute_force_and_add_up_to_one(competing):
    times, hazards = brute_force(competing, NEW.iloc[1], 0, 5)
    alive = np.exp(-integrate.cumulative_trapezoid(hazards.sum(axis=0), times, initial=0))
    wanted = integrate.cumulative_trapezoid(hazards * alive, times, initial=0)[:, [800, 2000]]
    survival, incidence = competing.survival(NEW, [2, 5]), competing.incidence(NEW, [2, 5])
    assert_allclose(survival["fit"][2:], alive[[800, 2000]], 1e-5)
    assert_allclose(incidence["fit"][4:], wanted.ravel(), 1e-4)
    assert incidence["cause"].tolist() == ["relapse", "relapse", "death", "death"] * 2
    total = incidence["fit"].to_numpy().reshape(2, 2, 2).sum(axis=1).ravel() + survival["fit"]
    assert_allclose(total, 1, 1e-12)
    area = competing.restricted_mean(NEW, 5)["fit"][1]
    assert area == pytest.approx(integrate.simpson(alive, x=times), rel=1e-4)
    median = competing.quantiles(0.5, NEW).iloc[1, 0]
    assert median == pytest.approx(np.interp(-0.5, -alive, times), rel=1e-3)


@pytest.mark.parametrize("average", [False, True])
def test_errors_of_incidences_are_those_of_the_delta_method(competing, average):
    def incidences(coef):
        times, found = np.linspace(0, 4, 401), []
        for _, row in NEW.iterrows():
            new = pd.DataFrame({**row, "time": times})
            logs = [
                matrices.setdefault((row["age"], k), competing.model_matrix(new, parameter=k))
                @ coef
                for k in ("relapse", "death")
            ]
            alive = np.exp(-integrate.cumulative_trapezoid(np.exp(logs).sum(0), times, initial=0))
            found.append(integrate.simpson(np.exp(logs) * alive, x=times))
        return np.mean(found, axis=0) if average else np.ravel(found)

    matrices, root = {}, np.linalg.cholesky(competing.vcov())
    slopes = [(incidences(competing.coef + 1e-4 * c) - incidences(competing.coef)) for c in root.T]
    wanted = np.linalg.norm(slopes, axis=0) / 1e-4
    assert_allclose(
        competing.incidence(NEW, [4], average=average, unconditional=False)["se"], wanted, 2e-3
    )


@pytest.mark.parametrize("response", ["Surv(time, status)", "Surv(entry, time, status)", INTERVALS])
def test_all_answers_of_a_weibull_agree_with_its_distribution(response):
    time = "upper" if response == INTERVALS else "time"
    res = fit(f"{response} ~ log({time}) + arm + age")
    plain = g.gsm(f"{response} ~ arm + age", ROWS, g.Censored(g.Weibull())).fit(criterion="ml")
    assert res.loglik == pytest.approx(plain.loglik, abs=2e-3)
    assert g.compare(res, plain)["delta"].max() < 0.01
    for ask in (
        lambda own: own.survival(NEW, [0.5, 3]),
        lambda own: own.survival(ROWS, [0.5, 3], average=True),
        lambda own: own.restricted_mean(NEW, 5),
        lambda own: own.restricted_mean(ROWS, 5, average=True),
        lambda own: own.logpdf(),
        lambda own: own.residuals("quantile"),
    ):
        assert_allclose(ask(res), ask(plain), 2e-3, 2e-4)
    assert res.loo().sum() == pytest.approx(plain.loo().sum(), abs=0.3)
    errors = (own.summary(cluster="centre").parametric["statistic"]["age"] for own in (res, plain))
    assert next(errors) == pytest.approx(-next(errors), rel=0.15)


@pytest.mark.parametrize(
    "steps", ["cut(time, c(0, 1.1, 2.7, 7))", "I(time > 1.1) + I(time / 2.7 > 1)"]
)
def test_steps_in_time_give_the_poisson_fit_to_rows_split_there(steps):
    edges = np.array([0, 1.1, 2.7, 7])
    long = ROWS.merge(pd.DataFrame({"from": edges[:-1], "to": edges[1:]}), "cross").query(
        "time > `from`"
    )
    long["exposure"] = np.minimum(long["time"], long["to"]) - long["from"]
    long["y"] = long["status"] * (long["time"] <= long["to"])
    rest = "arm + (1 | centre)"
    plain = g.gsm(f"y ~ factor(to) + {rest} + offset(log(exposure))", long, g.Poisson())
    wanted = plain.fit(criterion="ml")
    res = g.gsm(f"Surv(time, status) ~ {steps} + {rest}", ROWS, g.Hazard()).fit(criterion="ml")
    assert res.posterior == "averaged"
    assert res.reml == pytest.approx(wanted.reml - long["y"] @ np.log(long["exposure"]), abs=1e-3)
    for cluster in (None, "centre"):
        rows = (
            own.summary(cluster, df="residual").parametric.loc["armnew"] for own in (res, wanted)
        )
        assert_allclose(*rows, 1e-2)


def test_subjects_as_groups_give_the_fit_of_independent_nodes():
    exact = ROWS.assign(upper=ROWS["time"].where(ROWS["status"] > 0), lower=ROWS["time"])
    exact.loc[(label := ROWS["status"].idxmax()), "lower"] -= 1e-6
    wanted = fit("Surv(time, status) ~ s(time) + s(age) + (1 | centre)", grow=False)
    res = fit(f"{INTERVALS} ~ s(upper) + s(age) + (1 | centre)", exact, grow=False)
    assert_allclose(res.survival(ROWS[:2], [1, 4]), wanted.survival(ROWS[:2], [1, 4]), 2e-3)
    assert_allclose(res.loo().drop(label), wanted.loo().drop(label), atol=2e-3)


def test_loo_is_near_that_of_refits():
    res = fit("Surv(time, status) ~ time + age", rows := ROWS[:150])
    wanted = [res.update(data=rows.drop(i)).logpdf(rows[i : i + 1]).item() for i in range(8)]
    assert_allclose(res.loo()[:8], wanted, atol=0.025)
    assert np.all(res.loo() < res.logpdf() + 0.01)


def test_the_quadrature_refines_itself_or_says_that_it_cannot():
    rows = trial(1500, 3)
    res = fit("Surv(time, status) ~ sin(25 * time) + time", rows)
    assert res.attempts["start"].str.contains("panels in time").any()
    times, [hazard] = brute_force(res, {}, 0, 6)
    cumulative = np.interp(
        rows["time"], times, integrate.cumulative_simpson(hazard, x=times, initial=0)
    )
    wanted = rows["status"] @ res.predict(type="link") - cumulative.sum()
    assert res.loglik == pytest.approx(wanted, abs=0.01)
    with pytest.warns(g.GsmWarning, match="too rough in time"):
        fit(
            "Surv(time, status) ~ sin(5000 * time) + cos(5000 * time)",
            rows.assign(time=rows["time"].round(1) + 0.1),
        )


def test_dates_and_durations_run_too():
    first, days = pd.Timestamp("2020-01-01"), lambda name: pd.to_timedelta(ROWS[name], "D")
    wanted = fit("Surv(entry, time, status) ~ s(time) + age").survival(NEW, [3])["fit"]
    dated = ROWS.assign(entry=first + days("entry"), time=first + days("time"))
    res = fit("Surv(entry, time, status) ~ s(time) + age", dated)
    assert_allclose(res.survival(NEW, ["2020-01-04"])["fit"], wanted, 1e-4)
    logs = [
        fit("Surv(time, status) ~ log(time)", rows).loglik
        for rows in (ROWS, ROWS.assign(time=days("time")))
    ]
    assert logs[0] == pytest.approx(logs[1], abs=1e-3)


def test_intervals_are_saved_and_updated():
    res = fit(f"{INTERVALS} ~ s(lower, k=5) + arm")
    res.save(file := io.BytesIO(), data=True)
    back = g.load(io.BytesIO(file.getvalue()))
    assert_allclose(back.logpdf(), res.logpdf(ROWS))
    assert back.update(". ~ . - arm").loglik == pytest.approx(res.update(". ~ . - arm").loglik)


@pytest.mark.parametrize("average", [False, True])
def test_errors_of_a_cox_models_means_are_those_of_a_poisson_model_of_its_jumps(average):
    rows = ROWS[:120].assign(time=np.ceil(ROWS["time"]))
    res = g.gsm("Surv(time, status) ~ age + strata(arm)", rows, g.Cox("breslow")).fit()
    long = rows.merge(pd.DataFrame({"at": np.arange(1, 5)}), "cross").query("time >= at")
    later = rows.merge(pd.DataFrame({"at": [5, 6]}), "cross").query("time >= at")
    long = pd.concat([long, later]).eval("y = status * (time == at)")
    long = long[long.groupby(["arm", "at"])["y"].transform("any")]
    jumps = g.gsm("y ~ 0 + arm:factor(at) + age", long, g.Poisson())
    with pytest.warns(g.GsmWarning) if len(long.groupby(["arm", "at"])) < 12 else np.errstate():
        jumps = jumps.fit()
    matrix = jumps.model_matrix(NEW.merge(pd.DataFrame({"at": [1, 2, 3]}), "cross"))

    def answers(coef):
        curves = np.exp(-np.exp(matrix @ coef).to_numpy().reshape(2, 3).cumsum(axis=1))
        found = np.column_stack([curves[:, 2], 1 + curves @ [1, 1, 0.5]])
        return found.mean(axis=0, keepdims=True) if average else found

    steps = 1e-5 * np.linalg.cholesky(jumps.vcov()).T
    errors = np.linalg.norm([answers(jumps.coef + s) - answers(jumps.coef) for s in steps], axis=0)
    tables = res.survival(NEW, [3], average=average), res.restricted_mean(NEW, 3.5, average=average)
    assert_allclose(np.transpose([own["fit"] for own in tables]), answers(jumps.coef), 1e-5)
    assert_allclose(np.transpose([own["se"] for own in tables]), errors / 1e-5, 1e-3)


def test_a_cox_contrast_is_a_hazard_ratio():
    res = g.gsm("Surv(time, status + 1) ~ arm + age", ROWS, g.Cox()).fit()
    wanted = np.exp([res.coef["armnew"], *res.conf_int().loc["armnew"]])
    assert_allclose(res.contrast("arm")[["fit", "lower", "upper"]].iloc[0], wanted)
    assert res.contrast("age")["fit"].item() == pytest.approx(np.exp(res.coef["age"]))
    assert res.plot_predictions("age").axes[0].get_ylabel() == "relative risk"


def test_what_a_cox_model_could_get_wrong_is_told():
    with pytest.warns(g.GsmWarning, match=r"time of the response.*Hazard\(\)"):
        g.gsm("Surv(time, status) ~ age:log(time)", ROWS, g.Cox()).fit()
    res = g.gsm("Surv(entry, time, status) ~ entry + s(age)", ROWS, g.Cox(), weights="w").fit()
    assert 'cluster="rows"' in str(res.summary().notes)
    assert 'cluster="rows"' not in str(res.summary(cluster="rows").notes)
    assert res.proportional_hazards()["df"].to_dict() == {"entry": 1, "s(age)": 1, "global": 2}
    with pytest.warns(g.GsmWarning, match="far beyond"):
        res.survival(ROWS[:1], [100])


@pytest.mark.parametrize("family", [g.Cox(), g.Hazard()])
def test_a_copy_of_the_time_is_told(family):
    with pytest.warns(g.GsmWarning, match="'speed' restates the time|do not bound") as told:
        g.gsm(
            "Surv(time, status) ~ s(cbind(age, w)) + speed", ROWS.eval("speed = 1 / time"), family
        ).fit()
    assert "restates" in str(told[0].message)


def test_rounded_times_are_told_and_not_followed_by_a_larger_basis():
    rows = trial(3000).assign(time=lambda own: np.ceil(own["time"] * 2) / 2)
    with pytest.warns(g.GsmWarning, match="as if times were rounded"):
        res = fit("Surv(time, status) ~ s(time)", rows)
    assert len(res.coef) == 10


def test_times_need_the_units_of_the_fit(competing):
    rows = ROWS.assign(time=pd.to_timedelta(ROWS["time"], "D"))
    res, plain = (g.gsm("Surv(time, status) ~ age", own, g.Cox()).fit() for own in (rows, ROWS))
    assert_allclose(res.survival(NEW, ["0h", "48h"])["fit"], plain.survival(NEW, [0, 2])["fit"])
    with pytest.raises(g.DataError, match="A number has no unit"):
        res.restricted_mean(NEW, 2)
    with pytest.raises(g.DataError, match="held numbers"):
        competing.survival(NEW, pd.to_timedelta([2], "D"))
    dated = rows.assign(time=rows["time"] + pd.Timestamp("2020"))
    with pytest.raises(g.DataError, match="do not say when the follow-up began"):
        fit("Surv(time, status) ~ 1", dated)
    with pytest.raises(g.DataError, match="give dates"):
        g.gsm("Surv(time, status) ~ age", dated, g.Cox()).fit().survival(NEW, [0])


def test_a_contrast_has_rows_for_each_cause(competing):
    found = competing.contrast("age", [50, 51], type="link")["fit"].droplevel("age")
    assert list(found.index) == ["relapse", "death"]
    assert_allclose(found, competing.coef.filter(like="age"))
    with pytest.warns(g.GsmWarning, match="'relapse' alone"):
        competing.means("arm")


def test_the_kaplan_meier_estimate_joins_the_curve_at_the_first_entry():
    rows = ROWS.query("time > 1").assign(entry=1.0)
    res = g.gsm("Surv(entry, time, status) ~ 1", rows, g.Censored(g.Weibull())).fit()
    steps = res.plot_survival(None, average=True).axes[0].lines[0].get_xydata()
    assert_allclose(steps[0], [1, res.survival(NEW[:1], [1])["fit"].item()])


def test_an_averaged_hazard_leaves_out_whole_subjects():
    model = g.gsm("Surv(time, status) ~ time + s(age)", ROWS, g.Hazard())
    averaged, at_mode = (model.fit(posterior=own).loo() for own in ("averaged", "mode"))
    assert_allclose(averaged, at_mode, atol=0.03)


def test_the_figures_show_the_tables(competing):
    [ax] = competing.plot_survival(None, by="arm").axes
    wanted = competing.survival(ROWS[ROWS["arm"] == "new"], average=True)
    assert_allclose(ax.lines[3].get_ydata(), wanted["fit"])
    steps = np.interp(wanted["time"], *ax.lines[1].get_data())
    assert np.abs(steps - wanted["fit"]).max() < 0.1
    assert len(competing.plot_incidence(NEW).axes) == 2
    res = fit(FORMULA)
    times, ratios = res.plot_hazard_ratio("arm").axes[0].lines[0].get_data()
    hazards = [res.predict({"time": times, "arm": arm, "age": 60}) for arm in ("control", "new")]
    assert_allclose(ratios, hazards[1] / hazards[0])


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        (
            "Surv(time, cause) ~ 1",
            {"cause": ROWS["cause"].cat.add_categories("x")},
            "'x' has no ev",
        ),
        ("Surv(time, status) ~ 1", {"status": 0}, "No row has an event"),
        ("Surv(time, status) ~ 1", {"time": ROWS["time"].round()}, "event at time zero"),
        ("Surv(time, status) ~ 1", {"time": ROWS["time"] - 1}, "negative time"),
        ("Surv(entry, time, status) ~ 1", {"entry": 1.0}, "entry at or after the exit in"),
        ("Surv(time, code) ~ 1", {"code": ROWS["cause"].cat.codes}, r"factor\(status\)"),
        (f"{INTERVALS} ~ 1", {"lower": 3.0}, "lower end above"),
        ("Surv(age, age + time, status) ~ s(age)", {}, "computed from 'age'"),
        ("Surv(time, status) ~ strata(arm)", {}, r"s\(time, by=g\)"),
        ("Surv(time, status) ~ ar1(time)", {"time": np.ceil(ROWS["time"])}, "change with time"),
        ('Surv(time, time, status, type="interval") ~ 1', {}, "interval2"),
        ("time ~ 1", {}, "Hazard takes Surv"),
    ],
)
def test_errors(formula, changes, message):
    with pytest.raises((g.DataError, g.FormulaError), match=message):
        fit(formula, ROWS.assign(**changes))


def test_far_times_and_doubtful_statuses(competing):
    for ask in (competing.survival, competing.incidence, competing.restricted_mean):
        with pytest.raises(g.DataError, match="far beyond the follow-up, which ends at 6"):
            ask(NEW, 365)
    with pytest.warns(g.GsmWarning, match="makes 'death' the one for censoring"):
        fit("Surv(time, cause) ~ time", ROWS.astype({"cause": str}))
    with pytest.raises(g.DataError, match=r"competing risks with Hazard\(\)"):
        g.gsm("Surv(time, cause) ~ age", ROWS, g.Cox()).fit()
    events = fit("Surv(time, cause) ~ time", ROWS[ROWS["status"] > 0])
    assert list(events.family.parameters) == ["relapse", "death"]
