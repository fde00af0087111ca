"""Tests between mixed models, and Type III tests of one."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmfit as g
from tests.reference.experiments import simulated

ROWS = simulated()


def fitted(formula, family=None, **options):
    return g.gsm(formula, ROWS, family).fit(**options)


def test_the_marginal_likelihood_is_that_of_the_normal_that_the_model_implies():
    res = fitted("y ~ x + (1 | plot)")
    by_ml = res.update(criterion="ml")
    sd, sigma = by_ml.variance_components().iloc[0, 0], by_ml.summary().constants.iloc[0, 0]
    is_same = ROWS["plot"].to_numpy() == ROWS[["plot"]].to_numpy()
    normal = stats.multivariate_normal(
        by_ml.predict(exclude="s(plot)"), sd**2 * is_same + sigma**2 * np.eye(len(ROWS))
    )
    assert res.marginal_loglik() == pytest.approx(normal.logpdf(ROWS["y"]), abs=1e-6)
    assert by_ml.marginal_loglik() == by_ml.reml


def test_it_is_of_the_rows_that_were_fitted_whatever_became_of_the_table():
    rows = ROWS.copy()
    res = g.gsm("y ~ x + (1 | plot)", rows, weights=rows["w"].to_numpy()).fit(gamma=1.4)
    wanted = g.gsm("y ~ x + (1 | plot)", rows, weights="w").fit(criterion="ml").reml
    rows.loc[:, "x"] = 0.0
    assert res.marginal_loglik() == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    ("smaller", "larger", "mixture"),
    [
        ("", "(1 | rater)", {1: 0.5}),
        ("(1 | rater)", "(x | rater)", {1: 0.5, 2: 0.5}),
        ("(x || plot)", "(x | plot)", {1: 1.0}),
        ("", "(1 | rater) + (1 | copy)", {1: 0.5, 2: 0.25}),
        ("(1 | plot)", "dummy + (1 | plot) + (1 | rater)", {1: 0.5, 2: 0.5}),
    ],
)
def test_a_variance_at_zero_gets_its_mixture(smaller, larger, mixture):
    a, b = fitted(f"y ~ x + {smaller or 1}"), fitted(f"y ~ x + {larger}")
    row = g.anova(a, b).loc[1]
    assert row["statistic"] == pytest.approx(2 * (b.marginal_loglik() - a.marginal_loglik()))
    wanted = sum(share * stats.chi2.sf(row["statistic"], df) for df, share in mixture.items())
    assert row["df"] == max(mixture) and row["p_value"] == pytest.approx(wanted)
    assert g.anova(b, a).loc[1, "p_value"] == pytest.approx(wanted)


def test_binary_levels_do_not_absorb_a_term_between_them():
    rng, level = np.random.default_rng(0), np.arange(600) // 6
    rows = pd.DataFrame({"g": level, "x": rng.normal(size=100)[level]})
    rows["y"] = rng.logistic(0.6 * rows["x"] + rng.normal(0, 1.2, 100)[level]) > 0
    res = g.gsm("y ~ x + (1 | g)", rows, g.Binomial()).fit()
    row = g.anova(res.update(". ~ . - x"), res).loc[1]
    assert row["statistic"] == pytest.approx(g.anova(res).loc["x", "statistic"], rel=0.15)


def test_models_that_are_not_nested_or_not_integrated_alike_are_warned_of():
    with pytest.warns(g.GsmWarning, match="not nested"):
        g.anova(fitted("y ~ x + (1 | plot)"), fitted("y ~ x + dummy + (1 | copy)"))
    a = fitted("I(y > 1) ~ (1 | plot)", g.Binomial(), posterior="mode")
    with pytest.warns(g.GsmWarning, match="in different ways"):
        g.anova(a, a.update(". ~ . + x", posterior="auto"))


def test_without_the_rows_it_is_remembered_or_else_the_test_says_what_it_lacks():
    def bare(res):
        res.save(file := io.BytesIO())
        return g.load(io.BytesIO(file.getvalue()))

    models = fitted("y ~ (1 | plot)"), fitted("y ~ x + (1 | plot)")
    with pytest.raises(g.DataError, match="data=True"):
        bare(models[0]).marginal_loglik()
    with pytest.warns(g.GsmWarning, match="conditional on the levels"):
        assert g.anova(*map(bare, models)).equals(g.anova(*models, likelihood="conditional"))
    assert g.anova(*models).equals(g.anova(*map(bare, models)))


def test_type_three_tests_are_those_of_coefficients_that_sum_to_zero():
    summed = fitted("y ~ C(whole, contr.sum) * C(sub, contr.sum) * x").summary().terms
    for formula in ("y ~ whole * sub * x", "y ~ C(whole, contr.helmert) * ordered(sub) * x"):
        table = g.anova(fitted(formula))
        assert_allclose(table[["num_df", "statistic", "p_value"]], summed, 1e-6)
        assert_allclose(table["den_df"], len(ROWS) - 24)


def test_they_follow_each_variable_wherever_it_stands_in_a_term():
    first, second = (
        g.anova(fitted(f"y ~ whole + sub + poly(x, 2) + {terms}"))
        for terms in (
            "whole:sub + sub:poly(x, 2) + whole:poly(x, 2) + whole:sub:poly(x, 2)",
            "whole:sub + sub:poly(x, 2) + whole:poly(x, 2) + poly(x, 2):sub:whole",
        )
    )
    assert_allclose(first, second, 1e-6)


def test_each_predictor_has_its_rows_and_a_known_scale_has_no_denominator():
    table = g.anova(fitted(["y ~ whole + s(x, k=4)", "sigma ~ sub"]))
    assert list(table.index) == ["whole", "sigma:sub"] and np.isinf(table["den_df"]).all()
    assert_allclose(table["p_value"], stats.chi2.sf(table["statistic"] * [2, 3], [2, 3]))
