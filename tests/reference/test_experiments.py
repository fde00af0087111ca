"""Degrees of freedom, Type III tests, means and likelihood ratios, against lmerTest and emmeans."""

import json
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from tests.reference.experiments import CASES, FILE

STORED = json.loads(FILE.read_text())
# The real data come from R, which is slow to start.
NAMES = [pytest.param(k, marks=[pytest.mark.slow] * bool(case.source)) for k, case in CASES.items()]
WITH_MEANS = [entry for entry in NAMES if CASES[entry.values[0]].factor]
TOLERANCE = 0.005


@cache
def fitted(name):
    return g.gsm(CASES[name].formula, CASES[name].rows()).fit()


def assert_p_values(found, wanted):
    """Far in the tail, rounding in the degrees of freedom is magnified."""
    is_tiny = np.less(wanted, 1e-6)
    assert_allclose(np.array(found)[~is_tiny], np.array(wanted)[~is_tiny], 0.01)
    assert np.all(np.array(found)[is_tiny] < 1.01e-6)


@pytest.mark.parametrize("name", NAMES)
def test_satterthwaite_s_degrees_of_freedom(name):
    table, by_ml = fitted(name).summary().parametric, fitted(name).update(criterion="ml")
    assert_allclose(table["df"], STORED[name]["df"], TOLERANCE)
    assert_p_values(table["p_value"], STORED[name]["p_value"])
    assert_allclose(by_ml.summary().parametric["df"], STORED[name]["ml_df"], TOLERANCE)


@pytest.mark.parametrize("name", NAMES)
def test_type_three_tests(name):
    table, wanted = g.anova(fitted(name)), np.array(STORED[name]["type_three"])
    if name == "nested terms":  # where lmerTest compares the wholes at the first sub alone
        crossed = fitted(name).update("y ~ whole * sub + (1 | plot)")
        wanted[0] = g.anova(crossed).loc["whole"]
    assert_allclose(table[["num_df", "den_df", "statistic"]], wanted[:, :3], TOLERANCE)
    assert_p_values(table["p_value"], wanted[:, 3])


@pytest.mark.parametrize("name", NAMES)
def test_likelihood_ratios_and_the_marginal_aic(name):
    smaller, wanted = fitted(name).update(f". ~ . - {CASES[name].without}"), STORED[name]
    table = g.anova(smaller, fitted(name))
    assert_allclose(table["loglik"], wanted["loglik"], 1e-5)
    assert_allclose(table.loc[1, ["statistic", "df", "p_value"]], wanted["ratio"], TOLERANCE)
    assert_allclose(
        g.compare(smaller, fitted(name), by="aic")["aic"].sort_index(), wanted["aic"], 1e-5
    )


@pytest.mark.parametrize("name", WITH_MEANS)
def test_means_and_their_differences(name):
    case, res = CASES[name], fitted(name)
    means = res.means(*filter(None, [case.by, case.factor]))
    assert_allclose(means, STORED[name]["means"], TOLERANCE, 1e-3 * means["se"].min())
    for adjust in ("tukey", "holm"):
        table, wanted = (
            res.pairs(case.factor, by=case.by, adjust=adjust),
            np.array(STORED[name][adjust]),
        )
        assert_allclose(table.iloc[:, :5], wanted[:, :5], TOLERANCE, 1e-3 * table["se"].min())
        assert_p_values(table["p_value"], wanted[:, 5])
