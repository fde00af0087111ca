"""The scikit-learn estimators, in its own checks and in its tools."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax

from gsmfit import (
    Binomial,
    DataError,
    FormulaError,
    Model,
    Multinomial,
    NegativeBinomial,
    OrderedLogit,
    Poisson,
    Tweedie,
    ZeroInflated,
    gsm,
)
from tests.data.frames import fit, tidy

pytest.importorskip("sklearn", minversion="1.6")

from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from gsmfit.sklearn import GSMClassifier, GSMRegressor

DF = tidy()
X = DF[["x", "z", "g", "id"]]
# From scikit-learn 1.10 on, alpha = 1/C takes the place of C.
UNPENALIZED = {"alpha": 1e-12} if "alpha" in LogisticRegression().get_params() else {"C": 1e12}

EXCEPTIONS = {
    GSMRegressor: {
        "check_sample_weight_equivalence_on_dense_data": "Weights are precisions, not counts of "
        "rows, and the check's 30 features leave its 15 rows nothing to estimate sigma from."
    },
    GSMClassifier: {
        "check_sample_weight_equivalence_on_dense_data": "The check's 30 features separate the "
        "classes of its 15 rows, so the unpenalized coefficients have no finite estimate."
    },
}


# The checks' tiny data sets have separated classes and aliased columns, which rightly warn, and on
# which more steps would only take time.
@pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")
@parametrize_with_checks(
    [GSMRegressor(), GSMRegressor(missing="model"), GSMClassifier(max_iter=15)],
    expected_failed_checks=lambda own: EXCEPTIONS[type(own)],
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("left", ["", "~ ", "count ~ ", "`any name` ~ "])
def test_the_regressor_is_the_model_of_gsm(left):
    estimator = GSMRegressor(f"{left}s(x) + g + (1 | id)", Poisson()).fit(X, DF["count"], DF.w)
    expected = fit("count ~ s(x) + g + (1 | id)", DF, Poisson(), weights="w")
    assert_allclose(estimator.predict(X), expected.predict())
    assert_allclose(estimator.results_.coef, expected.coef)


def test_rows_are_matched_by_position_as_elsewhere_in_scikit_learn():
    numbers, y, w = DF[["x", "z"]][::-1], DF.y, DF.w
    found = GSMRegressor("x + z").fit(numbers, y, sample_weight=w).predict(numbers)
    assert_allclose(found, LinearRegression().fit(numbers, y, w).predict(numbers))


def test_the_default_formula_smooths_what_it_can():
    expected = fit("y ~ s(x) + s(z) + g + id", DF).predict()
    assert_allclose(GSMRegressor().fit(X, DF.y).predict(X), expected)


def test_polars_frames_serve():
    table = pytest.importorskip("polars").DataFrame(X.to_dict("list"))
    estimator = GSMRegressor("s(x) + g").fit(table, DF.y)
    assert_allclose(estimator.predict(table), fit("y ~ s(x) + g", DF).predict())


def test_a_pipeline_hands_over_plain_arrays():
    pipeline = make_pipeline(StandardScaler(), GSMRegressor(["s(x0) + x1", "sigma ~ x1"]))
    found = pipeline.fit(DF[["x", "z"]], DF.y, gsmregressor__sample_weight=DF.w)
    expected = fit(["y ~ s(x) + z", "sigma ~ z"], DF, weights="w").predict()
    assert_allclose(found.predict(DF[["x", "z"]]), expected, atol=1e-4)


def test_a_search_finds_the_better_formula():
    search = GridSearchCV(GSMRegressor(), {"formula": ["x + g", "s(x) + g + (1 | id)"]}, cv=3)
    assert search.fit(X, DF.y).best_params_ == {"formula": "s(x) + g + (1 | id)"}


def test_cross_validation_scores_the_held_out_rows():
    scores = cross_val_score(GSMRegressor("s(x)"), X, DF.y, cv=KFold(2))
    errors = DF.y[75:] - fit("y ~ s(x)", DF[:75]).predict(DF[75:])
    assert scores[1] == pytest.approx(1 - np.mean(errors**2) / np.var(DF.y[75:]))


def test_a_clone_keeps_the_settings_and_not_the_fit():
    twin = clone(GSMRegressor("s(x)", Poisson(), sp={"s(x)": 2.0}).fit(X, DF["count"]))
    assert not hasattr(twin, "results_")
    assert twin.fit(X, DF["count"]).results_.sp["s(x)"] == pytest.approx(2.0)


@pytest.mark.parametrize(
    "y",
    [
        DF.hit,
        DF.h,
        DF.g,
        DF.id % 3 * 10.0,
        pd.Series(pd.Categorical(DF.g, ["c", "a", "b"])),
        pd.Series(pd.Categorical(DF.h, ["v", "u"])),
    ],
    ids=["bool", "two labels", "three labels", "numbers", "three categories", "two categories"],
)
def test_the_classifier_is_logistic_regression(y):
    numbers = DF[["x", "y"]]
    found = GSMClassifier("x + y").fit(numbers, y, sample_weight=DF.w)
    expected = LogisticRegression(**UNPENALIZED, tol=1e-10).fit(numbers, y, sample_weight=DF.w)
    assert_array_equal(found.classes_, expected.classes_)
    assert_allclose(found.predict_proba(numbers), expected.predict_proba(numbers), atol=1e-4)
    assert_array_equal(found.predict(numbers), expected.predict(numbers))


@pytest.mark.parametrize(("column", "family"), [("hit", Binomial()), ("g", Multinomial())])
def test_a_classifiers_weights_count_rows(column, family):
    counts = np.arange(150) % 3
    repeated = DF.iloc[np.repeat(np.arange(150), counts)]
    weighted = GSMClassifier("y + (1 | id)", family).fit(DF, DF[column], counts)
    plain = clone(weighted).fit(repeated, repeated[column])
    assert_allclose(weighted.predict_proba(DF), plain.predict_proba(DF), atol=1e-4)


def test_ordered_classes_keep_their_order():
    grade = pd.qcut(DF.y, 3, ["low", "mid", "high"])
    found = GSMClassifier("s(x)", OrderedLogit()).fit(X, grade)
    expected = fit("grade ~ s(x)", DF.assign(grade=grade), OrderedLogit()).predict()
    assert_allclose(found.predict_proba(X), expected[["high", "low", "mid"]])


def test_missing_values_are_refused_only_where_they_are_used():
    gaps = X.assign(z=X.z.mask(X.index == 3))
    assert_allclose(GSMRegressor("x").fit(gaps, DF.y).predict(gaps), fit("y ~ x", DF).predict())
    with pytest.raises(DataError, match=r"'z' is missing.*Impute"):
        GSMRegressor("z").fit(gaps, DF.y)
    with pytest.raises(DataError, match="missing values"):
        GSMRegressor("z").fit(X, DF.y).predict(gaps)


def test_a_transformed_response_is_refused():
    with pytest.raises(FormulaError, match="TransformedTargetRegressor"):
        GSMRegressor("log(y) ~ x").fit(X, DF.w)


def test_y_never_replaces_a_covariate():
    with pytest.raises(FormulaError, match="its own covariate"):
        GSMRegressor("x ~ z + log(x)").fit(X, DF.w)


def test_masked_values_count_as_missing():
    plain = {"X": DF[["x", "z"]].to_numpy(), "y": DF.y.to_numpy(), "sample_weight": DF.w.to_numpy()}
    for name, values in plain.items():
        with pytest.raises(ValueError, match=r"NaN|masked|missing"):
            GSMRegressor("x0").fit(**plain | {name: np.ma.masked_equal(values, values.flat[0])})


def test_every_argument_of_gsm_and_fit_is_taken():
    wanted = {*inspect.signature(gsm).parameters, *inspect.signature(Model.fit).parameters}
    assert wanted - set(GSMRegressor().get_params()) == {"self", "data", "weights"}
    defaults = GSMRegressor().get_params().items()
    usual = inspect.signature(gsm).parameters | inspect.signature(Model.fit).parameters
    assert {k for k, v in defaults if v != usual[k].default} == {"formula", "missing", "progress"}
    options = {"posterior": "mode", "gamma": 1.4, "criterion": "ml"}
    found = GSMRegressor("s(x, k=K) + (1 | id)", objects={"K": 6}, **options).fit(X, DF.y)
    assert_allclose(found.predict(X), gsm("y ~ s(x, k=6) + (1 | id)", DF).fit(**options).predict())


def test_frequencies_are_no_covariate():
    counted = DF[["x"]].assign(n=np.arange(len(DF)) % 3)
    res = GSMRegressor(frequencies="n").fit(counted, DF.y).results_
    assert res.nobs == counted.n.sum() and list(res.importance().index) == ["s(x)"]


def test_a_familys_own_arguments_are_set_on_a_copy():
    family = Tweedie(link="sqrt")
    estimator = GSMRegressor(family=family)
    assert estimator.get_params()["family__p"] is None
    assert repr(clone(estimator.set_params(family__p=1.3)).family) == "Tweedie(link='sqrt', p=1.3)"
    assert not family.fixed and not estimator.set_params(family__p=None).family.fixed
    estimator.set_params(family__family__theta=2, family=ZeroInflated(NegativeBinomial()))
    assert estimator.get_params()["family__family__theta"] == 2
    with pytest.raises(ValueError, match="no setting 'p'"):
        estimator.set_params(family__p=1.5)


@pytest.mark.slow
def test_a_search_over_the_power_in_two_processes():
    powers, folds = [1.1, 1.8], KFold(2)
    search = GridSearchCV(GSMRegressor("x", Tweedie()), {"family__p": powers}, cv=folds, n_jobs=2)
    search.fit(X, DF["count"])
    each = [GSMRegressor("x", Tweedie(p=p)) for p in powers]
    wanted = [cross_val_score(own, X, DF["count"], cv=folds).mean() for own in each]
    assert_allclose(search.cv_results_["mean_test_score"], wanted)
    assert wanted[0] != pytest.approx(wanted[1], rel=1e-5)


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame])
def test_nan_is_taken_where_it_is_modelled(convert):
    gaps = pd.DataFrame({"x0": DF.x.mask(DF.z > DF.z.quantile(0.7)), "x1": DF.z})
    found = GSMRegressor(missing="model").fit(convert(gaps), DF.y).predict(convert(gaps))
    assert_allclose(found, fit("y ~ s(x0) + s(x1)", gaps.assign(y=DF.y), missing="model").predict())
    for call in (GSMRegressor().fit, GSMRegressor(missing="drop").fit(convert(gaps), DF.y).score):
        with pytest.raises(DataError, match=r"""'x0'.*missing="model\"""") as caught:
            call(convert(gaps), DF.y)
        assert "gsm(" not in str(caught.value)


def test_messages_name_the_estimators_own_arguments():
    with pytest.raises(DataError, match="'sample_weight' is negative"):
        GSMRegressor("x").fit(X, DF.y, -DF.w)
    with pytest.raises(DataError, match="use sample_weight="):
        GSMRegressor("x", frequencies="z").fit(X, DF.y)


def test_the_decision_function_is_the_log_odds():
    numbers, is_high = DF[["x", "z"]], DF.y > DF.y.median()
    found = GSMClassifier("x + z").fit(numbers, is_high).decision_function(numbers)
    peer = LogisticRegression(**UNPENALIZED, tol=1e-10).fit(numbers, is_high)
    assert_allclose(found, peer.decision_function(numbers), atol=1e-3)
    skewed = GSMClassifier("x + z", Binomial(link="cloglog")).fit(numbers, is_high)
    assert_allclose(expit(skewed.decision_function(numbers)), skewed.predict_proba(numbers)[:, 1])
    several = GSMClassifier("x").fit(numbers, DF.g)
    assert_allclose(softmax(several.decision_function(numbers), 1), several.predict_proba(numbers))
