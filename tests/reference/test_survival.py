"""Times to an event, beside R's survival package and mgcv."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from benchmarks.measure import in_r
from benchmarks.survival import FORMULA, by_splitting, trial
from tests.reference.from_r import table

pytestmark = pytest.mark.slow


def in_survival(code, **tables):
    return in_r(f"library(survival); options(digits = 12)\n{code}", **tables)


@pytest.fixture(scope="module")
def lung():
    rows = table("na.omit(survival::lung[c('inst', 'time', 'status', 'age', 'sex', 'ph.ecog')])")
    rng, months = np.random.default_rng(0), np.ceil(rows["time"] / 30)
    entry = np.floor(months * rng.uniform(0, 0.7, len(rows)))
    grade = np.array(list("abcc"))[rows["ph.ecog"].astype(int)]
    return rows.assign(time=months, entry=entry, w=rng.uniform(0.3, 3, len(rows)), grade=grade)


@pytest.mark.filterwarnings("ignore:.*only 18 clusters")
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    ("formula", "weights"),
    [
        ("Surv(time, status) ~ age + sex + grade", None),
        ("Surv(entry, time, status) ~ poly(age, 2) + grade + strata(sex)", "w"),
    ],
)
def test_robust_errors_residuals_and_tests_of_a_cox_model(lung, formula, weights, ties):
    res = g.gsm(formula, lung, g.Cox(ties), weights=weights).fit()
    transforms = "km", "rank", "identity", "log"
    wanted = in_survival(
        f"""m <- coxph({formula}, d, {weights or ""}, ties = '{ties}', cluster = inst, eps = 1e-11)
        cat(summary(m)$coefficients[, c('robust se', 'Pr(>|z|)')], residuals(m, 'schoenfeld'), '')
        for (how in c{transforms}) cat(cox.zph(m, how)$table, '')""",
        d=lung,
    )
    found = [res.summary(cluster="inst").parametric[["se", "p_value"]], res.residuals("schoenfeld")]
    found += [res.proportional_hazards(transform=how) for how in transforms]
    assert_allclose(np.concatenate([own.to_numpy().T.ravel() for own in found]), wanted, 1e-5, 1e-7)


@pytest.mark.filterwarnings("ignore:.*only 18 clusters")
def test_clustered_errors_of_a_cox_curve(lung):
    wanted = in_survival(
        """m <- coxph(Surv(time, status) ~ age + sex, d, cluster = inst, ties = 'breslow')
        cat(summary(survfit(m, d[1, ]), times = c(6, 12))$std.err)""",
        d=lung,
    )
    res = g.gsm("Surv(time, status) ~ age + sex", lung, g.Cox("breslow")).fit()
    assert_allclose(res.survival(lung[:1], [6, 12], cluster="inst")["se"], wanted, 1e-4)


def test_a_cox_models_restricted_mean_is_the_area_under_survfit(lung):
    res = g.gsm("Surv(time, status) ~ age + strata(sex)", lung, g.Cox()).fit()
    wanted = in_survival(
        """m <- coxph(Surv(time, status) ~ age + strata(sex), d)
        curves <- survfit(m, data.frame(age = c(50, 70), sex = 1:2))
        cat(summary(curves, rmean = 20.5)$table[, 'rmean'])""",
        d=lung,
    )
    assert_allclose(
        res.restricted_mean({"age": [50, 70], "sex": [1, 2]}, 20.5)["fit"], wanted, 1e-6
    )


@pytest.mark.parametrize("shape", [0.4, 1.3, 6.0])
@pytest.mark.parametrize(
    "response",
    [
        "Surv(time, status)",
        'Surv(time, upper, type="interval2")',
        'Surv(time, status, type="left")',
    ],
)
def test_log_time_gives_survregs_weibull(response, shape):
    rng = np.random.default_rng(1)
    x = rng.random(1000)
    time, cut = 300 * np.exp(x / shape) * rng.weibull(shape, (2, 1000))
    rows = pd.DataFrame({"x": x, "time": np.minimum(time, cut), "status": 1 * (time < cut)})
    if "left" in response:
        rows = rows.assign(time=np.maximum(time, cut), status=1 * (time > cut))
    if "interval2" in response:
        visits = np.quantile(time, [0.15, 0.4, 0.6, 0.85]) * rng.uniform(0.9, 1.1, (1000, 1)) ** (
            1 / shape
        )
        visits = np.pad(visits, [(0, 0), (1, 1)], constant_values=np.nan)
        ends = [visits[range(1000), np.sum(visits < time[:, None], axis=1) + k] for k in (0, 1)]
        lower, upper = np.where(rng.random(1000) < 0.1, time, ends)
        rows = rows.assign(time=lower, upper=upper)
    loglik, slope, scale = in_survival(
        f"m <- survreg({response} ~ x, d); cat(m$loglik[2], coef(m)[2], m$scale)", d=rows
    )
    res = g.gsm(f"{response} ~ log(time) + x", rows, g.Hazard()).fit()
    assert res.loglik == pytest.approx(loglik, abs=0.01)
    assert_allclose(res.coef[["log(time)", "x"]], [1 / scale - 1, -slope / scale], 1e-3, 1e-4)
    censored = g.gsm(f"{response} ~ x", rows, g.Censored(g.Weibull())).fit()
    assert censored.loglik == pytest.approx(loglik, abs=0.01)


def test_a_smooth_hazard_is_mgcvs_poisson_fit_to_split_rows():
    res = g.gsm(FORMULA, rows := trial(700, 1), g.Hazard(), grow=False).fit()
    new = res.grid("time", "arm", "age", n=7)
    right_side = "arm + s(time, by = arm, bs = 'ps') + s(age, bs = 'ps')"
    _, wanted, errors = by_splitting(rows, right_side, new, 100)
    found = res.predict(new, type="link", interval="confidence")
    assert np.max(np.abs(found["fit"] - wanted) / errors) < 0.2
    assert_allclose(found["se"], errors, 0.05)


def test_incidences_on_mgus2_are_near_aalen_and_johansens():
    rows = table(
        "with(survival::mgus2, data.frame(sex, time = ifelse(pstat, ptime, futime), "
        "event = factor(ifelse(pstat, 1, 2 * death), 0:2, c('censor', 'pcm', 'death'))))"
    )
    times = np.arange(12, 301, 12)
    wanted = in_survival(
        """d$event <- factor(d$event, c('censor', 'pcm', 'death'))
        for (own in split(d, d$sex))
          cat(summary(survfit(Surv(time, event) ~ 1, own), 12 * 1:25)$pstate[, 2:3], '')""",
        d=rows,
    )
    res = g.gsm("Surv(time, event) ~ sex + s(time, by=sex)", rows, g.Hazard()).fit()
    found = res.incidence({"sex": ["F", "M"]}, times)["fit"]
    assert_allclose(found, wanted, atol=0.02)
