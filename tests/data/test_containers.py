"""Masked and big-endian arrays, xarray, and columns of arrays, against least squares."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gsmfit import DataError, FormulaError, gsm

RNG = np.random.default_rng(4)
X, GROUP, WEIGHTS = RNG.random((60, 2)), np.arange(60) % 3, RNG.integers(1, 4, 60)
Y = X @ [1.0, -2.0] + GROUP + RNG.normal(0, 0.1, 60)
GAPS = np.arange(60) % 10 == 0


def least_squares(columns, rows=slice(None), weights=1):
    root = np.sqrt(np.ones(60) * weights)
    design = np.column_stack([np.ones(60), columns]) * root[:, None]
    return np.linalg.lstsq(design[rows], (Y * root)[rows], rcond=None)[0]


def masked(values):
    mask = np.zeros(values.shape, bool)
    mask.reshape(60, -1)[GAPS, 0] = True
    return np.ma.array(values, mask=mask)


def swapped(values):
    return values.astype(values.dtype.newbyteorder())


DAYS = np.datetime64("2020-01-01", "s") + GROUP * np.timedelta64(1, "D")
COLUMNS = {
    "floats": (X[:, 0], "v", X[:, 0]),
    "integers": (GROUP.astype("i2"), "v", GROUP),
    "long labels": (2**60 + GROUP, "factor(v)", np.eye(3)[GROUP, 1:]),
    "booleans": (GROUP == 1, "v", GROUP == 1),
    "text": (np.array(["a", "b", "c"])[GROUP], "v", np.eye(3)[GROUP, 1:]),
    "dates": (DAYS, "v", GROUP),
    "durations": (DAYS - DAYS[0], "v", GROUP),
    "matrix": (X, "v", X),
    "whole matrix": (np.column_stack([GROUP, WEIGHTS]), "v", np.column_stack([GROUP, WEIGHTS])),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_mask_marks_gaps_in_either_byte_order(kind):
    values, term, columns = COLUMNS[kind]
    result = gsm(f"y ~ {term}", {"y": swapped(Y), "v": masked(swapped(values))}).fit()
    assert_allclose(result.coef, least_squares(columns, ~GAPS))
    assert result.predict({"v": masked(values)}).isna().tolist() == GAPS.tolist()
    assert_allclose(result.predict({"v": swapped(values)}), result.predict({"v": values}))


def test_masked_responses_weights_and_records_are_gaps():
    wanted = least_squares(GROUP, ~GAPS, WEIGHTS)
    records = np.ma.array(np.rec.fromarrays([Y, GROUP], names="y,v").view(np.ndarray))
    records["y"][GAPS] = np.ma.masked
    for data, weights in (
        ({"y": masked(Y), "v": GROUP}, swapped(WEIGHTS)),
        ({"y": Y, "v": GROUP}, masked(WEIGHTS)),
        ({"y": list(masked(Y)), "v": GROUP}, WEIGHTS),
        (records, WEIGHTS),
    ):
        assert_allclose(gsm("y ~ v", data, weights=weights).fit().coef, wanted)


def test_masked_values_are_refused_where_no_gap_can_be():
    rows, hidden = {"y": Y, "X": X, "x": X[:, 0]}, np.ma.masked_equal([[1.0, 0], [0, 9]], 9)
    with pytest.raises(FormulaError, match="finite numbers"):
        gsm("y ~ penalized(X, S)", rows, objects={"S": hidden}).fit()
    with pytest.raises(FormulaError, match="knots of 'x'"):
        gsm("y ~ s(x)", rows, knots={"x": hidden[1]}).fit()
    with pytest.raises(DataError, match="undefined"):
        gsm("y ~ f(X)", rows, functions={"f": lambda x: np.ma.masked_less(x, 0.2)}).fit()


def test_a_frame_may_be_big_endian_in_its_groups_and_its_index():
    native = pd.DataFrame({"y": masked(Y).filled(np.nan), "g": GROUP}, np.arange(60) * 2)
    foreign = pd.DataFrame({k: swapped(v.to_numpy()) for k, v in native.items()})
    foreign.index = pd.Index(swapped(native.index.to_numpy()))
    found, wanted = (gsm("y ~ (1 | g)", rows).fit().predict() for rows in (foreign, native))
    pd.testing.assert_series_equal(found, wanted)


def with_arrays(kind, matrix):
    rows = np.where(np.isnan(matrix), None, matrix).tolist()
    if kind == "lists":
        return pd.DataFrame({"y": Y, "X": rows})
    if kind.startswith("polars"):
        pl = pytest.importorskip("polars")
        dtype = pl.Array(pl.Float64, 2) if kind == "polars array" else pl.List(pl.Float64)
        return pl.DataFrame({"y": Y, "X": pl.Series(rows, dtype=dtype)})
    pa = pytest.importorskip("pyarrow")
    table = pa.table({"y": Y, "X": pa.array(rows, pa.list_(pa.float64(), 2))})
    return table if kind == "arrow" else table.to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize("kind", ["lists", "polars array", "polars list", "arrow", "arrow dtype"])
def test_a_column_of_arrays_is_a_matrix(kind):
    data, wanted = with_arrays(kind, masked(X).filled(np.nan)), least_squares(X, ~GAPS)
    result = gsm("y ~ X", data).fit()
    assert_allclose(result.coef, wanted)
    fitted = np.where(GAPS, np.nan, wanted[0] + X @ wanted[1:])
    assert_allclose(result.predict(data), fitted)
    assert_allclose(result.predict({"X": data["X"]}), fitted)
    assert_allclose(result.predict(pd.Series({"X": X[1], "y": 0})), fitted[1:2])


@pytest.mark.parametrize("rows", [[[1.0], [1.0, 2.0]], [["1", "2"], ["3", "4"]], [[], []]])
def test_lists_that_form_no_matrix_are_refused(rows):
    with pytest.raises(DataError, match="'X' must be numbers, as many in each row"):
        gsm("y ~ X", {"y": Y, "X": rows * 30}).fit()


def test_a_dataset_gives_its_coordinates_by_name_and_only_along_one_dimension():
    xr = pytest.importorskip("xarray")
    variables = {"y": ("depth", Y), "v": ("depth", GROUP)}
    data = xr.Dataset(variables, {"depth": X[:, 0], "other": X[:, 1], "level": 2.0})
    result = gsm("y ~ depth", data).fit()
    assert_allclose(result.coef, least_squares(X[:, 0]))
    assert_allclose(result.predict(data.isel(depth=3)), result.predict()[3])
    assert_allclose(gsm("y ~ .", data).fit().coef, least_squares(GROUP))
    with pytest.raises(DataError, match="to_dataframe"):
        gsm("y ~ other", data).fit()
    matrix = {"y": data["y"], "X": xr.DataArray(X)}
    assert_allclose(gsm("y ~ X", matrix).fit().coef, least_squares(X))
