"""Formulas as they are written for mgcv, on R's data sets, against its REML fits.

`python -m tests.reference.test_pasted` records those.
"""

import warnings

import numpy as np
import pytest

import gsmfit as g
from tests.reference.from_r import record, recorded, table

AIR = "na.omit(airquality)"
# Each day beside the five before it.
LAGGED = (
    "local({d <- data.frame(y = airquality$Ozone[-(1:5)], embed(airquality$Temp, 6), "
    "W = embed(airquality$Wind, 6), L = matrix(0:5, 148, 6, TRUE)); na.omit(d)})"
)
CHICKS = "transform(ChickWeight, Chick = factor(Chick, ordered = FALSE))"
PLANTS = "transform(CO2, Plant = factor(Plant, ordered = FALSE))"
MONTHS = "data.frame(y = c(nottem), month = c(cycle(nottem)), year = c(time(nottem)))"
CRASH, QUAKES, BOSTON = "MASS::mcycle", "quakes", "MASS::Boston"
FAMILIES = {
    "gaussian": g.Gaussian(),
    "poisson": g.Poisson(),
    "binomial": g.Binomial(),
    "quasipoisson": g.QuasiPoisson(),
    "quasibinomial": g.QuasiBinomial(),
    "Gamma(log)": g.Gamma(),
    "nb": g.NegativeBinomial(),
}
MATRICES = {"Temp": r"X\d", "Wind": r"W\.\d", "Lag": r"L\.\d"}
CASES = [
    (CRASH, "accel ~ s(times)"),
    (CRASH, "accel ~ s(times, k = K)"),
    (CRASH, "accel ~ s(times, k = 20)", "gaussian", 3.0),
    (CRASH, "accel ~ s(times, bs = 'ts')"),
    (CRASH, "accel ~ s(times, bs = 'cs', k = 15)"),
    (CRASH, "accel ~ s(times, bs = 'bs', k = 15)"),
    (CRASH, "accel ~ s(times, bs = 'bs', k = 15, m = c(3, 2, 0))"),
    (CRASH, "accel ~ s(times, bs = 'bs', m = 2)"),
    (CRASH, "accel ~ s(times, bs = 'gp')"),
    (CRASH, "accel ~ s(times, bs = 'gp', k = 20, m = c(2, 10, 1.5))"),
    (CRASH, "accel ~ s(times, bs = 'gp', m = c(-4, 8))"),
    (CRASH, "accel ~ s(times, bs = 'ds', m = c(1, 0))"),
    (CRASH, "accel ~ s(times, bs = 'cr', m = 1)"),
    (CRASH, "accel ~ s(times, bs = 'ps', m = c(2, 0))"),
    (CRASH, "accel ~ s(times, bs = 'ad', k = 20, m = 3)"),
    (CRASH, "accel ~ times + s(times, m = c(2, 0))"),
    (CRASH, "accel ~ s(times, pc = 10) - 1"),
    (CRASH, "accel ~ splines::ns(times, df = 7)"),
    (CRASH, "accel ~ splines::bs(times, knots = c(15, 20, 30), degree = 2)"),
    ("trees", "Volume ~ s(Girth, k = 3) + s(Height, k = 3)", "Gamma(log)"),
    ("trees", "Volume ~ te(Girth, Height, k = 3)", "Gamma(log)"),
    (AIR, "Ozone ~ s(Temp, bs = 'ts') + s(Wind, bs = 'cs') + s(Day, bs = 'ts')", "quasipoisson"),
    (AIR, "Ozone ~ s(Temp) + s(Wind) + splines::bs(Solar.R, df = 5)", "quasipoisson", 1.4),
    (AIR, "log(Ozone) ~ te(Temp, Wind)"),
    (AIR, "log(Ozone) ~ te(Temp, Wind, bs = c('tp', 'ps'))"),
    (AIR, "log(Ozone) ~ te(Temp, Wind, bs = 'cs')"),
    (BOSTON, "medv ~ s(lstat) + s(rm) + ti(lstat, rm, bs = 'tp')"),
    (AIR, "log(Ozone) ~ s(Temp) + ti(Temp, Wind, mc = c(FALSE, TRUE))"),
    (AIR, "log(Ozone) ~ t2(Temp, Wind)"),
    (AIR, "log(Ozone) ~ t2(Temp, Wind, full = TRUE)"),
    (AIR, "log(Ozone) ~ s(Temp, Wind, Solar.R, k = 30)"),
    (BOSTON, "medv ~ s(rm) + s(lstat, by = rad)"),
    (AIR, "log(Ozone) ~ te(Temp, Wind, Solar.R, d = c(2, 1), k = c(10, 4))"),
    (LAGGED, "log(y) ~ s(Lag, by = Temp, k = 5)"),
    (LAGGED, "y ~ s(Temp) + s(Wind, k = 5)", "Gamma(log)"),
    (LAGGED, "y ~ te(Wind, Lag, k = c(5, 4))", "nb"),
    (QUAKES, "depth ~ s(lat, long, bs = 'sos')"),
    (QUAKES, "depth ~ s(lat, long, bs = 'sos', m = 2, k = 30)"),
    (QUAKES, "depth ~ s(lat, long, bs = 'sos', m = -1, k = 30)"),
    (QUAKES, "depth ~ s(lat, long, bs = 'ds', m = c(1, 0.5))"),
    (QUAKES, "stations ~ s(long, lat, bs = 'gp') + s(mag)", "quasipoisson"),
    ("MASS::topo", "z ~ s(x, y, bs = 'ds', k = 20)"),
    ("MASS::topo", "z ~ s(x, y, bs = 'gp', k = 20, m = 1)"),
    (BOSTON, "medv ~ t2(lstat, rm) + s(dis, bs = 'cs')"),
    (CHICKS, "weight ~ s(Time) + s(Diet, Time, bs = 'sz', k = 6)"),
    (CHICKS, "weight ~ s(Time) + s(Time, Diet, bs = 'sz', id = 1, xt = list(bs = 'cr'))"),
    (CHICKS, "log(weight) ~ s(Time) + s(Time, Chick, bs = 'fs', k = 4, m = 1)"),
    (CHICKS, "weight ~ Diet + s(Time, by = Diet, bs = 'ts', k = 5) + s(Chick, bs = 're')"),
    (PLANTS, "uptake ~ s(log(conc), k = 5) + s(log(conc), Plant, k = 5, bs = 'fs')"),
    (PLANTS, "log(uptake) ~ te(log(conc), Plant, bs = c('tp', 're'), k = 5, m = 2)"),
    (PLANTS, "uptake ~ s(conc, k = 5) + t2(conc, Plant, bs = c('cr', 're'), full = TRUE)"),
    (PLANTS, "uptake ~ s(conc, k = 5) + ti(conc, Plant, bs = c('cr', 're'))"),
    (PLANTS, "uptake ~ Type + s(conc, k = 5) + s(Plant, bs = 're', by = Type)"),
    (MONTHS, "y ~ s(month, bs = 'cc', m = 1) + s(year)"),
    ("MASS::menarche", "cbind(Menarche, Total - Menarche) ~ s(Age)", "quasibinomial"),
    (
        "MASS::Pima.te",
        "type ~ s(glu, bs = 'ts') + s(bmi, bs = 'ts') + s(age, bs = 'gp')",
        "binomial",
    ),
]
CASES = [(*own, *("gaussian", 1.0)[len(own) - 2 :]) for own in CASES]


def program(data, formula, family, gamma):
    matrices = "; ".join(
        f"d${name} <- as.matrix(d[grep('^{own[0]}.?[0-9]$', names(d))])"
        for name, own in MATRICES.items()
    )
    return f"""
        suppressMessages(library(mgcv)); K <- 15; d <- {data}; {matrices * (data == LAGGED)}
        fit <- gam({formula}, {family}, d, method = "REML", gamma = {gamma},
                   control = list(scale.est = "pearson"))
        found <- predict(fit, se.fit = TRUE); some <- round(seq(1, nrow(d), length = 21))
        own <- startsWith(fit$family$family, "quasi") || !fit$scale.estimated
        list(fit = found$fit[some], rows = some - 1,
             se = found$se.fit[some] * if (own) 1 else sqrt(fit$reml.scale / fit$sig2))
    """


def distances(data, formula, family, gamma):
    """Return the median distance in standard errors, and the median ratio of the errors."""
    rows = table(data)
    if data == LAGGED:
        rows = {"y": rows["y"]} | {k: rows.filter(regex=v).to_numpy() for k, v in MATRICES.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*k is lowered")
        res = g.gsm(formula, rows, FAMILIES[family], defaults="mgcv", objects={"K": 15}).fit(
            gamma=gamma
        )
    theirs = recorded("pasted")[formula]
    band = res.predict(type="link", interval="confidence").iloc[list(map(int, theirs["rows"]))]
    return np.median(np.abs(band["fit"] - theirs["fit"]) / theirs["se"]), np.median(
        band["se"] / theirs["se"]
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[1])
def test_a_pasted_formula_gives_mgcvs_curves(case):
    apart, ratio = distances(*case)
    assert apart < 0.1 and abs(ratio - 1) < 0.06


if __name__ == "__main__":
    record("pasted", {case[1]: program(*case) for case in CASES})
