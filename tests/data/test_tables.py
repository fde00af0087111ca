"""Polars, Arrow and dicts give the fit and the predictions that pandas gives."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gsmfit import DataError, FormulaError
from gsmfit.data.table import as_pandas
from tests.data.frames import assert_same_fit, fit, tidy

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

FORMULA = "y ~ s(x) + t + g + hit + (1 | id)"
DF = tidy()[::-1].reset_index(drop=True)
DF["t"] = pd.Timestamp("2021", tz="Asia/Tokyo") + pd.to_timedelta((99 * DF.z).round(), unit="D")
DF = DF.astype({"id": "Int64", "hit": "boolean"})
DF["id"] += 2**60
for row, name in enumerate(["x", "t", "g", "hit", "id"]):
    DF[name] = DF[name].mask(DF.index == row)


def encoded(table):
    """Return `g` as a dictionary whose order is that of first appearance, in two chunks."""
    halves = [
        half.combine_chunks().dictionary_encode() for half in (table["g"][:70], table["g"][70:])
    ]
    return table.drop_columns("g").append_column("g", pa.chunked_array(halves))


KINDS = {
    "polars": pl.from_pandas,
    "lazy": lambda df: pl.from_pandas(df).lazy(),
    "categorical": lambda df: pl.from_pandas(df).cast({"g": pl.Categorical}),
    "enum": lambda df: pl.from_pandas(df).cast({"g": pl.Enum(["a", "unused", "b", "c"])}),
    "arrow": pa.Table.from_pandas,
    "dictionary": lambda df: encoded(pa.Table.from_pandas(df)),
    "arrow dtypes": lambda df: pa.Table.from_pandas(df).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow dtypes with dictionary": lambda df: encoded(pa.Table.from_pandas(df)).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "lists": lambda df: df.to_dict("list"),
    "series": lambda df: dict(df.items()),
    "arrow arrays": lambda df: {name: pa.array(own) for name, own in df.items()},
    "polars series": lambda df: pl.from_pandas(df).to_dict(),
}


@pytest.fixture(scope="module")
def reference():
    return fit(FORMULA, DF, weights="w")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_table_gives_the_same_fit(kind, reference):
    table = KINDS[kind](DF)
    res = fit(FORMULA, table, weights="w")
    assert res.nobs == 145
    assert list(res.coef.index) == list(reference.coef.index)
    assert_same_fit(res, reference)
    assert_allclose(reference.predict(table), reference.predict(DF))
    assert_allclose(res.predict(DF), reference.predict(DF), atol=1e-7)


def test_a_record_array_is_a_table():
    df = tidy()
    assert_same_fit(fit("y ~ s(x) + g", df.to_records()), fit("y ~ s(x) + g", df))


def test_an_ordered_dictionary_stays_ordered():
    df = tidy().astype({"g": pd.CategoricalDtype(["c", "a", "b"], ordered=True)})
    pd.testing.assert_series_equal(
        fit("y ~ g", pa.Table.from_pandas(df)).coef, fit("y ~ g", df).coef
    )


def test_a_time_zone_survives():
    assert str(as_pandas(pl.from_pandas(DF), ["t"]).t.dt.tz) == "Asia/Tokyo"


def test_columns_that_are_not_used_are_not_computed():
    df = tidy()
    impossible = pl.from_pandas(df).lazy().with_columns(unused=pl.col("g").cast(pl.Int64))
    for table in (impossible, {**df, "unused": np.ones((2, 2, 2))}):
        res = fit("y ~ x", table)
        assert_allclose(res.predict(table), np.polyval(np.polyfit(df.x, df.y, 1), df.x))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"y": [1, 2, 4], "x": [1, 2]}, "'y' has 3, 'x' has 2"),
        ({"y": DF.y, "x": DF.z[::-1]}, "different indexes"),
        ({"y": [1, 2], "x": np.ones((2, 2, 2))}, "'x' must be a list or an array"),
    ],
    ids=["lengths", "indexes", "three axes"],
)
def test_a_dict_must_line_up(data, message):
    with pytest.raises(DataError, match=message):
        fit("y ~ x", data)


@pytest.mark.parametrize(
    ("text", "advice"), [("y;x\n1;2\n", "separator"), ("Survey,,\ny,x,z\n1,2,3\n", "header")]
)
def test_a_misread_file_is_recognized(text, advice):
    with pytest.raises(FormulaError, match=advice):
        fit("y ~ x", pd.read_csv(io.StringIO(text)))
