"""Gaps that stay: `missing="model"` and `is.na`."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from gsmfit import DataError, GsmWarning, gsm


def complete(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, z, w = rng.random((3, n))
    f = rng.choice(list("abc"), n, p=[0.5, 0.3, 0.2])
    y = rng.normal(np.sin(6 * x) + 2 * z + (f == "b"), 0.3)
    return pd.DataFrame({"x": x, "z": z, "w": w, "f": f, "id": np.arange(n) % 20, "y": y})


def with_gaps(rows):
    """Large values of x and z are missing more often."""
    chance = np.random.default_rng(1).random((3, len(rows)))
    return rows.assign(
        x=rows.x.mask(chance[0] < 0.6 * rows.x),
        z=rows.z.mask(chance[1] < 0.6 * rows.z),
        f=rows.f.mask(chance[2] < 0.2),
    )


WHOLE = complete()
ROWS = with_gaps(WHOLE)


def modelled(formula, rows=ROWS, family=None, **options):
    return gsm(formula, rows, family, missing="model", **options).fit()


def reloaded(res, data):
    res.save(file := io.BytesIO(), data=data)
    return g.load(io.BytesIO(file.getvalue()))


def test_a_linear_model_is_ridge_regression_on_filled_columns_with_indicators():
    res = modelled("y ~ x + z + f")
    gaps, numbers = ROWS[["x", "z"]].isna(), ROWS[["x", "z"]]
    levels = [ROWS.f == "b", ROWS.f == "c", ROWS.f.isna()]
    X = np.column_stack([np.ones(400), numbers.fillna(numbers.mean()), *levels, gaps])
    variance = res.summary().constants["estimate"].item() ** 2
    ridge = np.diag([0.0] * 6 + [res.sp.item() * variance] * 2)
    assert res.nobs == 400
    assert list(res.coef.index[5:]) == ["f(missing)", "is.na(x).1", "is.na(z).1"]
    assert_allclose(res.coef, np.linalg.solve(X.T @ X + ridge, X.T @ ROWS.y), rtol=1e-5)


@pytest.mark.parametrize("basis", ["ps", "cr", "tp", "qp"])
def test_with_a_free_effect_of_missing_a_smooth_is_that_of_the_complete_rows(basis):
    term = f"s(x, bs='{basis}', k=6, fx=TRUE)"
    res, dropped = modelled(f"y ~ {term} + is.na(x)"), gsm(f"y ~ {term}", ROWS).fit()
    assert_allclose(res.effect("s(x)")["fit"], dropped.effect("s(x)")["fit"], atol=1e-8)
    gaps = ROWS.x.isna()
    assert_allclose(res.predict()[gaps], ROWS.y[gaps].mean())
    assert not res.predict(type="terms")["s(x)"][gaps].any()
    assert len(res.partial_residuals("s(x)")) == dropped.nobs


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("s(x)", "x"),
        ("log(x)", "x"),
        ("poly(x, 3)", "x"),
        ("s(x, pc=0.3)", "x"),
        ("s(x, by=w)", "x"),
        ("s(x, by=w)", "w"),
        ("s(x) + s(x, id, bs='fs', k=4)", "x"),
        ("f * z", "f"),
        ("f + s(x, by=f)", "f"),
        ("cut(x, 4)", "x"),
    ],
)
def test_a_gap_that_training_did_not_see_gets_the_average_prediction(term, name):
    res, row = modelled(f"y ~ {term}", WHOLE), WHOLE.iloc[[7]]
    every_value = row.iloc[[0] * 400].assign(**{name: WHOLE[name].to_numpy()})
    assert_allclose(res.predict(row.assign(**{name: None})), res.predict(every_value).mean())
    assert_allclose(res.predict(), gsm(f"y ~ {term}", WHOLE).fit().predict())


def test_a_gap_in_a_group_that_had_none_is_a_new_level():
    res = modelled("y ~ z + (1 | id)", WHOLE)
    gap, new = (res.predict({"z": 0.5, "id": [own]}, interval="confidence") for own in (None, 99))
    assert_allclose(gap, new)


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.convert_dtypes(),
        lambda rows: rows.astype({"f": "category"}),
        lambda rows: rows.assign(x=1e6 * rows.x - 3e7, z=rows.z + 2000),
        lambda rows: rows.assign(x=pd.Timestamp("2020-01-01") + pd.to_timedelta(rows.x, "D")),
        lambda rows: pytest.importorskip("polars").from_pandas(rows),
    ],
)
def test_types_units_and_origins_do_not_matter(change):
    formula = "y ~ s(x) + z + f"
    found = modelled(formula, change(ROWS))
    assert_allclose(found.predict(change(ROWS)), modelled(formula).predict(), atol=1e-4)


def test_booleans_whole_numbers_and_ordered_levels():
    rows = ROWS.assign(
        b=(ROWS.z > 0.5).astype("boolean").mask(ROWS.z.isna()),
        k=(ROWS.x * 3 // 1).astype("Int64"),
        o=pd.Categorical(ROWS.f, ordered=True),
    )
    res = modelled("y ~ b + factor(k) + o", rows)
    assert list(res.coef.index[1:]) == [
        *("bTRUE", "b(missing)", "factor(k)1", "factor(k)2", "factor(k)(missing)"),
        *("o.L", "o.Q", "o(missing)"),
    ]
    X = pd.get_dummies(rows[["b", "k", "f"]].astype(object), dummy_na=True, dtype=float)
    assert_allclose(res.predict(), X @ np.linalg.lstsq(X, rows.y, rcond=None)[0])


def test_answers_about_the_level_of_gaps():
    res = modelled("y ~ s(x) + f")
    expected = res.coef["f(missing)"]
    assert res.contrast("f").loc["(missing)", "fit"] == pytest.approx(expected)
    assert res.means("f")["fit"].diff(3).iloc[3] == pytest.approx(expected)
    assert res.predict(res.grid("f")).diff(3).iloc[3] == pytest.approx(expected)
    assert res.grid("f")["x"][0] == pytest.approx(ROWS.x.median())
    assert list(res.contrast("x", by="f").index.levels[0]) == ["(missing)", "a", "b", "c"]


def test_the_level_of_gaps_is_no_part_of_other_means():
    res = modelled("y ~ z + f")
    assert res.means(z=0.5)["fit"].item() == pytest.approx(res.means("f", z=0.5)["fit"][:3].mean())


def test_factors_that_are_missing_together_do_not_depend_on_their_labels_or_order():
    found = []
    for labels, terms in ((["no", "yes"], "f + h"), (["without", "with"], "h + f")):
        rows = ROWS.assign(h=WHOLE.z.gt(0.7).map(dict(zip([False, True], labels, strict=True))))
        res = modelled(f"y ~ {terms}", rows.assign(h=rows.h.mask(rows.f.isna())))
        found.append(res.predict({"f": ["a", None, None], "h": [None, labels[0], None]}))
    assert_allclose(*found, atol=1e-6)


def test_a_level_with_no_values_has_no_line_and_can_be_saved():
    res = modelled("y ~ f + s(x, by=f, id=1)", ROWS.assign(x=ROWS.x.mask(ROWS.f.isna())))
    lines = reloaded(res, False).plot_predictions("x", by="f").axes[0].lines
    assert [np.ptp(line.get_xdata()) > 0 for line in lines] == [True, True, True, False]


def test_anova_counts_an_effect_of_missing_as_one():
    assert g.anova(modelled("y ~ x"), modelled("y ~ x + z"))["df"][1] == pytest.approx(2)


def test_a_contrast_fills_the_gaps_and_a_slope_leaves_them_out():
    res = modelled("y ~ s(x) + z")
    ends = [res.predict(ROWS.assign(x=x)).mean() for x in (0.2, 0.6)]
    assert res.contrast("x", [0.2, 0.6])["fit"].item() == pytest.approx(ends[1] - ends[0])
    slopes = res.effect("s(x)", ROWS.x.dropna(), derivative=1)["fit"]
    assert res.contrast("x")["fit"].item() == pytest.approx(slopes.mean(), rel=1e-4)


def test_a_variance_for_each_level_has_one_for_gaps():
    res = modelled("y ~ f + (0 + f || id)")
    filled = gsm("y ~ f + (0 + f || id)", ROWS.fillna({"f": "none"})).fit()
    assert_allclose(res.predict(), filled.predict(), atol=1e-6)


def test_responses_offsets_and_weights_still_cost_their_rows():
    rows = ROWS.assign(y=ROWS.y.mask(ROWS.index < 10), w=ROWS.w.mask(ROWS.index >= 380))
    assert modelled("y ~ s(x) + s(w)", rows).nobs == 390
    assert modelled("y ~ s(x) + s(w)", rows, weights="w").nobs == 370
    res = modelled("y ~ s(x) + w + offset(w)", rows)
    assert res.nobs == 370 and res.predict(rows).isna().sum() == 20
    assert f"kept with gaps: x in {ROWS.x[10:380].isna().sum()}" in str(res.summary())


def test_gaps_in_only_some_pieces_of_a_long_table():
    rows = complete(70_000)
    rows = rows.assign(x=rows.x.mask(rows.index < 36_000), f=rows.f.mask(rows.index > 30_000))
    formula = "y ~ s(x, by=w) + s(x, bs='cr') + f"
    shuffled = modelled(formula, rows.sample(frac=1, random_state=0), grow=False)
    assert_allclose(modelled(formula, rows, grow=False).predict(), shuffled.predict(rows), 0, 1e-4)


def test_on_dask():
    dd = pytest.importorskip("dask.dataframe")
    rows = ROWS.sort_values("x", ignore_index=True)  # so that a partition has no x at all
    formula, lazy = "y ~ s(x, bs='cr') + poly(z, 2) + f", dd.from_pandas(rows, 8)
    res, local = modelled(formula, lazy), modelled(formula, rows)
    assert_allclose(res.predict(lazy).compute(), local.predict(), atol=1e-6)
    assert_allclose(res.importance(), local.importance(), atol=1e-6)


def test_a_loaded_model_predicts_and_updates_alike():
    res = modelled("y ~ s(x, by=w) + z + ti(x, z, k=3) + f")
    new = ROWS.assign(w=ROWS.w.mask(ROWS.w < 0.2))
    wanted = res.predict(new, interval="confidence")
    assert_allclose(reloaded(res, False).predict(new, interval="confidence"), wanted)
    assert_allclose(reloaded(res, True).update().predict(new), wanted["fit"], atol=1e-4)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("is.na(x)", ROWS.x.isna()),
        ("I(!is.na(f))", ROWS.f.notna()),
        ("ifelse(is.na(x), 0, log(x))", np.log(ROWS.x).fillna(0)),
        ("ifelse(is.na(x), mean(x, na.rm=TRUE), x)", ROWS.x.fillna(ROWS.x.mean())),
        ("ifelse(!is.na(f), f, 'none')", ROWS.f.fillna("none")),
        ("I(!is.na(x) & x > 0.5)", ROWS.x > 0.5),
        ("I(is.na(x + z) | x > z)", ~(ROWS.x <= ROWS.z)),
        ("ifelse(is.na(x), z, x)", ROWS.x.fillna(ROWS.z)),
        ("I(x * !is.na(x))", ROWS.x),
    ],
)
def test_is_na_keeps_the_rows_that_it_answers_for(term, column):
    res, expected = gsm(f"y ~ {term}", ROWS).fit(), gsm("y ~ v", ROWS.assign(v=column)).fit()
    assert res.nobs == expected.nobs
    assert_allclose(res.coef, expected.coef)
    one_by_one = pd.concat(res.predict(ROWS.iloc[[i]]) for i in range(12))
    assert_allclose(one_by_one, expected.predict(ROWS.assign(v=column))[:12])


def test_a_fallback_is_needed_only_where_it_is_used():
    res, column = modelled("y ~ ifelse(is.na(x), z, x)"), ROWS.x.fillna(ROWS.z)
    expected = gsm("y ~ v", ROWS.assign(v=column.fillna(column.mean()))).fit()
    assert_allclose(res.predict(ROWS), expected.predict())


def test_losing_most_rows_warns_and_names_the_columns_and_the_option():
    with pytest.warns(GsmWarning, match=r"""of 400 rows .*'[xz]' in .*'f' in .*missing="model\""""):
        gsm("y ~ x + z + f", ROWS).fit()
    with pytest.warns(GsmWarning, match=r"'y' in 300\.$"):
        modelled("y ~ x", ROWS.assign(y=ROWS.y.mask(ROWS.index < 300)))


def test_refusals():
    with pytest.raises(DataError, match="'x' is missing in every row"):
        modelled("y ~ s(x)", ROWS.assign(x=np.nan))
    with pytest.raises(DataError, match="cluster 'f' is missing"):
        modelled("y ~ f").summary(cluster="f")
    with pytest.raises(DataError, match="did not see: 'd'"):
        modelled("y ~ f").predict({"f": ["d", None]})
    with pytest.raises(DataError, match="infinite or undefined in 1 row"):
        modelled("y ~ log(x)", ROWS.assign(x=ROWS.x.mask(ROWS.index == 399, 0)))
