"""Averaged effects count trials, respect circles, and leave out jumps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g

rng = np.random.default_rng(11)
CELLS = pd.DataFrame({"dose": rng.random(40), "arm": ["old", "new"] * 20})
CELLS["n"] = np.where(CELLS["dose"] > 0.8, 300, 3)
CELLS["yes"] = rng.binomial(
    CELLS["n"], rng.beta(2 + 9 * CELLS["dose"] * (CELLS["arm"] == "new"), 6)
)


@pytest.mark.parametrize("family", [g.Binomial, g.QuasiBinomial, g.BetaBinomial])
@pytest.mark.parametrize("new", [None, CELLS], ids=["training", "new"])
def test_a_cell_counts_by_its_trials(family, new):
    res = g.gsm("cbind(yes, n - yes) ~ arm * dose", CELLS, family()).fit()
    change = res.predict(CELLS.assign(arm="old")) - res.predict(CELLS.assign(arm="new"))
    found = res.contrast("arm", new=new)["fit"].item()
    assert found == pytest.approx(np.average(change, weights=CELLS["n"]))


@pytest.mark.parametrize(
    "step",
    ["I(age >= 50)", "I(age > 50)", "I(age == 50)", "floor(age / 10)", "cut(age, c(0, 30, 60, 99))",
     "ifelse(age > 0, 1, 0)", "offset(3 * (age >= 50))", "own(age)"],
)  # fmt: skip
def test_a_slope_spans_no_jump(step):
    age = np.tile(np.arange(1.0, 81) - ("ifelse" in step), 2)
    data = {"age": age, "y": np.random.default_rng(0).normal(age / 20 + 3 * (age >= 50))}
    res = g.gsm(f"y ~ age + {step}", data, functions={"own": lambda x: 1.0 * (x >= 50)}).fit()
    wanted = res.summary().parametric.loc["age", ["estimate", "se"]]
    assert_allclose(res.contrast("age")[["fit", "se"]].iloc[0], wanted, 1e-5)


def test_a_slope_that_changes_at_a_jump_is_that_of_one_side():
    age = np.tile(np.arange(1.0, 81), 2)
    data = {"age": age, "y": np.random.default_rng(0).normal(age / 20 * (age >= 50))}
    res = g.gsm("y ~ age * I(age >= 50)", data).fit()
    wanted = res.coef["age"] + np.mean(age >= 50) * res.coef.iloc[-1]
    assert res.contrast("age")["fit"].item() == pytest.approx(wanted)


def test_a_column_that_only_jumps_has_no_slope_and_says_so():
    res = g.gsm("yes ~ I(dose > 0.5)", CELLS).fit()
    with pytest.warns(g.GsmWarning, match="no slope in 'dose'"):
        assert res.contrast("dose")["fit"].item() == 0


@pytest.fixture(scope="module")
def bearings():
    """The same angles about zero, and about the cut of the circle."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame(
        {"x": rng.random(240), "side": ["l", "r"] * 120, "bird": np.arange(240) // 20}
    )
    centre = (
        0.3 * (data["side"] == "r") + 0.4 * data["x"] - 0.35 + rng.normal(0, 0.4, 12)[data["bird"]]
    )
    angles = rng.vonmises(centre, 6)
    return [
        g.gsm("y ~ side + x + (1 | bird)", data.assign(y=angles + turn), g.VonMises()).fit()
        for turn in (0, np.pi)
    ]


NEW = pd.DataFrame({"x": [0.1, 0.5, 0.9], "side": ["r", "l", "l"], "bird": 99})


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.contrast("side"),
        lambda res: res.contrast("x"),
        lambda res: res.contrast("x", [0, 1], by="side"),
        lambda res: res.predict(NEW, random="average") - res.predict(NEW),
        lambda res: res.predict(NEW, random="average", interval="confidence")["se"],
        lambda res: res.predict(NEW, interval="prediction").eval("upper - lower"),
        lambda res: res.draws(NEW, 50).std(axis=1),
        lambda res: res.derived(lambda table: table["mu"], NEW, n=50)["se"],
        lambda res: res.residuals(),
        lambda res: res.summary().deviance_explained,
    ],
)
def test_where_the_circle_is_cut_does_not_matter(bearings, ask):
    assert_allclose(*map(ask, bearings), 1e-3, 1e-5)


def test_a_contrast_that_nothing_estimates_is_doubted():
    rng = np.random.default_rng(0)
    rows = {"time": rng.random(60), "died": np.ones(60), "x": rng.random(60), "site": [*"ab"] * 30}
    res = g.gsm("Surv(time, died) ~ strata(site) + x", rows, g.Cox()).fit()
    with pytest.warns(g.GsmWarning, match="No coefficient tells these values of 'site' apart"):
        res.contrast("site", type="link")
