"""Untidy data give the fit of their tidy form, or an error that names the column and the fix."""

import datetime
import decimal
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gsmfit import Beta, Binomial, Cox, DataError, FormulaError, Gamma, GsmWarning, Poisson, gsm
from gsmfit.base.partitions import PIECE_ROWS
from tests.data.frames import assert_same_fit, fit, tidy

DF = tidy()
FORMULA = "y ~ s(x) + z + g + (1 | id)"


@pytest.fixture(scope="module")
def reference():
    return fit(FORMULA, DF)


def spoil(column, rows, value, dtype=None):
    values = DF[column].to_numpy(dtype, copy=True)
    values[rows] = value
    return DF.assign(**{column: values})


@pytest.mark.parametrize("index", [np.arange(150)[::-1], np.arange(150) // 7, ["same"] * 150])
def test_one_mask_by_position_over_the_used_columns(index):
    df = DF.assign(
        y=DF.y.mask(DF.index == 1),
        x=DF.x.mask(DF.index.isin([1, 2])),
        g=DF.g.mask(DF.index == 3),
        z=DF.z.mask(DF.index == 4),
        w=DF.w.mask(DF.index == 5),
        unused=np.nan,
    ).set_axis(index)
    formulas = ["y ~ s(x) + g", "~ z"]
    res = fit(formulas, df, weights="w")
    assert_same_fit(res, fit(formulas, DF.drop(range(1, 6)), weights="w"))
    assert list(res.predict().index) == [index[0], *index[6:]]
    assert re.search(r"Rows: +145\b.*\b5\b", str(res.summary()))


def test_missing_values_can_be_an_error():
    with pytest.raises(DataError, match=r"'x' is missing in 2 rows \(index 4, 9\)"):
        fit(FORMULA, spoil("x", [4, 9], np.nan), missing="raise")


@pytest.mark.parametrize(
    "formula",
    ["y ~ s(z)", "y ~ z", "z ~ x", "y ~ offset(z)", "y ~ s(x, by=z)", "y ~ I(1/z)", "y ~ I(z > 1)"],
)
def test_infinity_is_refused_with_its_rows(formula):
    with pytest.raises(DataError, match=r"'z' is infinite.*index 4, 9"):
        fit(formula, spoil("z", [4, 9], [np.inf, -np.inf]))


@pytest.mark.parametrize(
    "term",
    [
        "s(log(z))",
        "offset(log(z))",
        "I(log(z) > 0)",
        "ifelse(log(z), 1, x)",
        "factor(round(log(z)))",
    ],
)
def test_the_log_of_a_negative_is_refused_with_its_rows(term):
    with pytest.raises(DataError, match=r"log\(z\)\)?' is infinite or undefined.*index 4, 9"):
        fit(f"y ~ {term}", spoil("z", [4, 9], -1))


def test_the_log_of_zero_is_refused_unless_ifelse_avoids_it():
    df = spoil("z", [4, 9], [0, -1])
    with pytest.raises(DataError, match=r"2 rows \(index 4, 9\), as after the log of zero"):
        fit("y ~ log(z)", df)
    assert_same_fit(
        fit("y ~ ifelse(z > 0, log(z), 0)", df), fit("y ~ log(z)", spoil("z", [4, 9], 1))
    )


@pytest.mark.parametrize(
    "dtypes",
    [
        {"g": "string", "id": "Int64", "x": "Float64", "y": "Float64"},
        {"g": "category", "id": "category"},
        {"id": "uint8", "x": object, "y": object},
        {"id": float, "z": "Sparse[float]"},
        {"id": str},
    ],
    ids=str,
)
def test_dtypes_do_not_matter(dtypes, reference):
    assert_same_fit(fit(FORMULA, DF.astype(dtypes)), reference)


def test_single_precision_is_computed_in_double():
    single = DF.astype({"x": "float32", "z": "float32", "y": "float32"})
    assert_same_fit(fit(FORMULA, single), fit(FORMULA, single.astype(DF.dtypes)), 1e-12)


def test_decimals_are_numbers(reference):
    assert_same_fit(fit(FORMULA, DF.assign(z=DF.z.map(decimal.Decimal))), reference)


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "category"])
def test_a_boolean_is_a_factor(dtype):
    res = fit("y ~ v", DF.assign(v=(DF.h == "v").astype(dtype)))
    assert_allclose(res.coef["vTRUE"], DF.y[DF.h == "v"].mean() - DF.y[DF.h == "u"].mean())


def test_long_integer_labels_stay_apart(reference):
    assert_same_fit(fit(FORMULA, DF.assign(id=DF.id + 2**60)), reference)


def test_unused_categories_are_dropped_and_others_matched_by_label(reference):
    res = fit(FORMULA, DF.assign(g=pd.Categorical(DF.g, ["none", "c", "b", "a"])))
    assert list(res.coef.index[2:4]) == ["gb", "ga"]
    new = DF.assign(g=pd.Categorical(DF.g, ["b", "other", "a", "c"]))
    assert_allclose(res.predict(new), reference.predict(), atol=1e-7)


@pytest.mark.parametrize("formula", ["y ~ s(z)", "z ~ x", "y ~ z", "y ~ log(z)", "y ~ s(x, by=z)"])
@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (DF.z.map("{:.1f}".format).str.replace(".", ","), r"'\d,\d'"),
        (DF.z.map(lambda z: f"{2000 * z:,.0f}".replace(",", " ")), r"'\d \d\d\d'"),
        (DF.z.astype(object).mask(DF.index == 9, "n/a"), "'n/a'"),
        (DF.z.round().astype(int).astype(str).mask(DF.index == 9, "?"), r"'\?'"),
        (DF.z.map("{:.0%}".format), r"'\d+%'"),
        (DF.z.map("{:.2f} kg".format), r"'\d.\d\d kg'"),
    ],
    ids=["comma", "thousands", "n/a", "codes", "percent", "unit"],
)
def test_numbers_held_as_text_are_refused(formula, text, shown):
    with pytest.raises(DataError, match=f"numbers in 'z', but {shown} is not a number"):
        fit(formula, DF.assign(z=text))


@pytest.mark.parametrize("formula", ["y ~ s(day)", "y ~ day"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y %H:%M", "%d %b %Y"])
def test_dates_held_as_text_are_refused(formula, spelling):
    days = pd.date_range("2021-03-01", periods=30).repeat(5).strftime(spelling)
    with pytest.raises(DataError, match=r"'day'.*times as text.*to_datetime"):
        fit(formula, DF.assign(day=days))


def test_a_stray_label_among_dates_is_shown():
    days = [*pd.date_range("2021-03-01", periods=149).astype(str), "Total"]
    with pytest.raises(DataError, match=r"times as text.*and also 'Total'"):
        fit("y ~ s(day)", DF.assign(day=days))


def test_a_label_for_nearly_every_row_is_refused():
    with pytest.raises(DataError, match=r"'name' has 150 different labels.*\(1 \| name\)"):
        fit("y ~ name", DF.assign(name=[f"row {i}" for i in range(150)]))


@pytest.mark.parametrize(
    ("level", "message"),
    [
        ("A", "case"),
        ("a ", "spaces"),
        ("a.", "stray"),
        ("a\u200b", "stray"),
        ("\uff41", "stray"),
        (" ", "blank"),
    ],
)
def test_odd_levels_are_kept_apart_with_a_warning(level, message):
    with pytest.warns(GsmWarning, match=f"'g'.*{message}"):
        res = fit("y ~ g - 1", DF.assign(g=DF.g.replace("c", level)))
    assert_allclose(res.coef[f"g{level}"], DF.y[DF.g == "c"].mean())


def test_an_accent_is_the_same_however_it_is_stored(reference):
    accented = DF.g.mask(DF.g == "c", np.where(DF.h == "u", "\u00e9", "e\u0301"))
    assert_same_fit(fit(FORMULA, DF.assign(g=accented)), reference)


HOURS = (DF.x * 5000).round()
ELAPSED = pd.to_timedelta(HOURS, unit="h")
INSTANTS = pd.Timestamp("2021-01-01") + ELAPSED


@pytest.mark.parametrize(
    "times",
    [
        INSTANTS.astype("datetime64[s]"),
        INSTANTS.astype("datetime64[ns]"),
        INSTANTS.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris"),  # across a change of clocks
        INSTANTS.astype(object),
        INSTANTS.dt.to_period("h"),
        ELAPSED.astype("timedelta64[ms]"),
    ],
    ids=lambda times: str(times.dtype),
)
def test_times_are_elapsed_days_from_a_stored_origin(times):
    df, days = DF.assign(t=times), DF.assign(t=HOURS / 24)
    res = fit("y ~ s(t)", df)
    assert_same_fit(res, fit("y ~ s(t)", days))
    assert_allclose(res.predict(df[5:6]), res.predict()[5:6])
    assert_allclose(fit("y ~ t", df).coef["t"], np.polyfit(days.t, DF.y, 1)[0])


def test_dates_and_times_of_day_are_times():
    whole = (DF.x * 59).astype(int)
    expected = fit("y ~ s(t)", DF.assign(t=whole))
    dates = [datetime.date(2021, 1, 1) + datetime.timedelta(i) for i in whole]
    assert_same_fit(fit("y ~ s(t)", DF.assign(t=dates)), expected)
    assert_same_fit(fit("y ~ s(t)", DF.assign(t=[datetime.time(9, i) for i in whole])), expected)


SINCE = DF.assign(t=INSTANTS, u=pd.Timestamp("2021-03-01") + pd.to_timedelta(DF.id, unit="D"))


@pytest.mark.parametrize(
    ("term", "column"),
    [("I(t - u)", (SINCE.t - SINCE.u) / pd.Timedelta(days=1)), ("I(t > u)", SINCE.t > SINCE.u)],
    ids=["difference", "comparison"],
)
def test_dates_in_one_expression_share_an_origin(term, column):
    assert_allclose(fit(f"y ~ {term}", SINCE).coef, fit("y ~ v", DF.assign(v=column)).coef)


def test_dates_that_cannot_share_an_origin_are_refused():
    with pytest.raises(DataError, match="Only some of 't', 'u' have a time zone"):
        fit("y ~ I(t - u)", SINCE.assign(u=SINCE.u.dt.tz_localize("UTC")))
    with pytest.raises(FormulaError, match="cannot be combined with other dates"):
        fit("y ~ I(t - mean(u))", SINCE)


def test_dates_of_entry_and_exit_share_an_origin():
    days = DF.assign(start=DF.id * 9, stop=DF.id * 9 + 30 + (99 * DF.w).round())
    dates = {
        name: pd.Timestamp("2021-01-01") + pd.to_timedelta(days[name], unit="D")
        for name in ("start", "stop")
    }
    formula = "Surv(start, stop, hit) ~ s(x)"
    assert_allclose(fit(formula, days.assign(**dates), Cox()).coef, fit(formula, days, Cox()).coef)


def test_bytes_are_text(reference):
    res = fit(FORMULA, DF.assign(g=[label.encode() for label in DF.g]))
    pd.testing.assert_series_equal(res.coef, reference.coef)


def test_new_times_may_have_another_zone_but_not_none():
    zoned = INSTANTS.dt.tz_localize("UTC")
    res = fit("y ~ s(t)", DF.assign(t=zoned))
    assert_allclose(res.predict({"t": zoned.dt.tz_convert("Asia/Tokyo")}), res.predict())
    with pytest.raises(DataError, match=r"'t' had the time zone UTC"):
        res.predict({"t": INSTANTS})
    with pytest.raises(DataError, match="'t' held datetimes"):
        res.predict({"t": HOURS})


@pytest.mark.parametrize(
    "side",
    [
        "s(x) + z",
        's(x, bs="cr")',
        's(x, bs="cc")',
        's(x, bs="tp")',
        "te(x, z)",
        "x * g",
        "poly(x, 3)",
    ],
)
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_the_units_of_a_covariate_do_not_matter(side, scale, shift):
    df = DF.assign(x=(DF.x * 4096).round() / 4096)  # so that the shift loses no digit
    moved = df.assign(x=df.x * scale + shift)
    assert_same_fit(fit(f"y ~ {side}", moved), fit(f"y ~ {side}", df), 1e-4)


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e6)])
def test_the_units_of_a_gaussian_response_do_not_matter(scale, shift, reference):
    res = fit(FORMULA, DF.assign(y=DF.y * scale + shift))
    found, expected = (own.predict(interval="confidence") for own in (res, reference))
    assert_allclose((found.fit - shift) / scale, expected.fit, atol=1e-5)
    assert_allclose(found.se / scale, expected.se, rtol=1e-4)


def test_few_distinct_values_lower_a_default_k():
    with pytest.warns(GsmWarning, match="'id' has only 8 distinct values.*from 10 to 8"):
        res = fit("y ~ s(id)", DF)
    assert_same_fit(res, fit("y ~ s(id, k=8)", DF))
    with pytest.raises(DataError, match="'id' has only 8 distinct values, fewer than k=9"):
        fit("y ~ s(id, k=9)", DF)
    with pytest.raises(DataError, match="'id' has only 2 distinct values"):
        fit("y ~ s(id)", DF.assign(id=DF.id % 2))


def test_a_smooth_of_a_factor_names_the_random_term():
    with pytest.raises(DataError, match=r"""'g' is a factor.*s\(g, bs="re"\)"""):
        fit("y ~ s(g)", DF)


@pytest.mark.parametrize("dtype", [int, float, "Int8", "float32"])
def test_a_by_of_whole_numbers_is_a_factor_with_a_warning(dtype):
    df = DF.assign(id=(DF.id % 3).astype(dtype))
    with pytest.warns(GsmWarning, match=r"by=factor\(id\).*by=I\(id\)"):
        res = fit("y ~ s(x, by=id)", df)
    assert_same_fit(res, fit("y ~ s(x, by=factor(id))", df))


def test_a_by_of_many_whole_numbers_is_refused_and_a_dummy_is_a_number():
    with pytest.raises(FormulaError, match=r"more than 50.*by=factor\(id\).*by=I\(id\)"):
        fit("y ~ s(x, by=id)", DF.assign(id=np.arange(150) % 51))
    df = DF.assign(id=DF.id % 2)
    assert_same_fit(fit("y ~ s(x, by=id)", df), fit("y ~ s(x, by=I(id))", df))


def test_a_factor_by_without_its_main_effect_is_noted():
    res = fit("y ~ s(x, by=g)", DF)
    assert list(res.summary().parametric.index) == ["(Intercept)"]
    assert "means" in str(res.summary())
    assert "means" not in str(fit("y ~ g + s(x, by=g)", DF).summary())


@pytest.mark.parametrize(
    ("family", "good", "bad"),
    [
        (Poisson(), DF["count"], [-1, 0.5]),
        (Gamma(), DF.z, [0, -1]),
        (Beta(), DF.x, [0, 1]),
        (Binomial(), DF.hit, [2, 0.5]),
    ],
    ids=["Poisson", "Gamma", "Beta", "Binomial"],
)
def test_a_response_outside_the_support_is_refused(family, good, bad):
    y = good.to_numpy(float, copy=True)
    y[[4, 9]] = bad
    with pytest.raises(DataError, match=r"'y' is outside the support.*2 rows \(index 4, 9\)"):
        fit("y ~ w", DF.assign(y=y), family)


@pytest.mark.parametrize(
    ("response", "success"),
    [
        (DF.hit, "TRUE"),
        (DF.hit.astype(int), "1"),
        (DF.hit.map({True: "yes", False: "no"}), "yes"),
        (pd.Categorical(DF.hit.map({True: "dead", False: "well"}), ["well", "dead"]), "dead"),
    ],
    ids=["bool", "0/1", "text", "category"],
)
def test_success_is_true_or_the_second_level(response, success):
    res = fit("y ~ g", DF.assign(y=response), Binomial())
    assert_allclose(res.predict(), DF.groupby("g").hit.transform("mean"), atol=1e-5)
    (line,) = (own for own in str(res.summary()).splitlines() if "success" in own.lower())
    assert success.lower() in line.lower()


@pytest.mark.parametrize(
    ("formula", "y", "family"),
    [
        ("y ~ x", DF.x > 0.5, Binomial()),
        ("y ~ s(x)", DF.x > 0.5, Binomial()),
        ("y ~ g + s(x)", DF["count"] * (DF.g != "b"), Poisson()),
    ],
    ids=["separation", "smooth separation", "zeros"],
)
def test_unbounded_effects_stay_finite_and_warn(formula, y, family):
    with pytest.warns(GsmWarning, match="do not bound"):
        res = fit(formula, DF.assign(y=y), family)
    assert np.isfinite(res.coef).all()
    assert res.predict()[(y == 0) & (DF.g == "b")].max() < 1e-3


@pytest.mark.parametrize(("value", "family"), [(2.5, None), (0, Poisson()), (True, Binomial())])
def test_a_constant_response_is_refused(value, family):
    with pytest.raises(DataError, match="'y'"):
        fit("y ~ s(x)", DF.assign(y=value), family)


def test_a_row_of_zero_weight_has_no_influence():
    df = DF.copy()
    df.loc[:2, ["x", "y", "g", "w"]] = [50.0, 1e6, "other", 0.0]
    assert_same_fit(fit(FORMULA, df, weights="w"), fit(FORMULA, DF[3:], weights="w"))


def test_the_scale_of_gaussian_weights_does_not_matter():
    assert_same_fit(fit(FORMULA, DF, weights=1000 * DF.w), fit(FORMULA, DF, weights="w"), 1e-5)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (spoil("w", [4, 9], -1).w, r"'w' is negative.*index 4, 9"),
        (spoil("w", [4], np.inf).w.to_numpy(), r"'weights' is negative or infinite.*index 4"),
        (np.ones(3), "150 rows"),
        ("ww", "'ww'. Did you mean 'w'"),
        ("g", "numbers in 'g'"),
        (0 * DF.w, "weight is zero in 150"),
    ],
    ids=["negative", "infinite", "short", "misspelt", "text", "zero"],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(DataError, match=message):
        fit(FORMULA, DF, weights=weights)


def test_weights_in_another_order_are_refused():
    with pytest.raises(DataError, match="index of weights differs"):
        fit(FORMULA, DF[::-1], weights=DF.w)


def test_penalties_identify_more_coefficients_than_rows():
    res = fit("y ~ s(x, k=25) + s(z, k=25) + (1 | id)", DF[:40])
    assert res.converged
    assert res.edf < res.nobs < len(res.coef)
    assert np.corrcoef(res.predict(DF[40:]), DF.y[40:])[0, 1] > 0.75


def test_a_saturated_model_has_no_dispersion():
    with pytest.raises(DataError, match="nothing is left to estimate sigma"):
        fit("y ~ x + z", DF[:3])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DF[:0], "no rows"),
        (DF.assign(x=None), "No rows are left.*'x' is missing in 150"),
        (pd.concat([DF, DF.x], axis=1), "several columns named 'x'"),
        (DF.assign(x=[{1, 2}] * 150), "'x' holds set values"),
        (DF.assign(x=DF.x + 1j), "'x' holds complex"),
        (DF.to_numpy(), "not ndarray"),
        (None, "no data"),
    ],
    ids=["empty", "all missing", "twice", "sets", "complex", "array", "none"],
)
def test_data_that_cannot_serve_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        gsm(FORMULA).fit(data)


def test_what_is_learnt_from_several_pieces_is_that_of_all_rows():
    df = tidy(PIECE_ROWS + 500).sort_values(["g", "x"])  # so that the pieces differ
    df["t"] = pd.Timestamp("2021-01-01") + pd.to_timedelta((1000 * df.w).round(), unit="D")
    res = fit("y ~ poly(x, 2) + scale(z) + g + t", df)
    powers = np.linalg.qr(np.vander(df.x, 3, increasing=True))
    columns = [
        np.ones(len(df)),
        *(powers[0] * np.sign(powers[1].diagonal())).T[1:],
        (df.z - df.z.mean()) / df.z.std(),
        df.g == "b",
        df.g == "c",
        (df.t - df.t.min()).dt.days,
    ]
    expected = np.linalg.lstsq(np.column_stack(columns), df.y, rcond=None)[0]
    assert_allclose(res.coef, expected, rtol=1e-6)
