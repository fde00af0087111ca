"""Quantiles of rows in memory and on Dask, and the knots that are placed at them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gsmfit import FormulaError, gsm
from gsmfit.data.partitioned import partitioned_sample
from gsmfit.data.selection import Selection

ROWS = pd.DataFrame({"x": (np.arange(1, 41) / 40) ** 2, "y": np.sin(np.arange(1, 41) / 4)})
# In R: coef(lm(y ~ ns(x, df=4, Boundary.knots=c(0.09, 0.7)))), and the same with bs and df=5.
IN_R = {
    "ns(x, df=4": [0.04752040473, -0.997405739, 1.718196273, -0.0006468018502, 1.241988476],
    "bs(x, df=5": [
        0.2218114244,
        -0.486790595,
        -2.115087099,
        0.8215833649,
        0.8909997716,
        0.6221591899,
    ],
}


def on_dask(table):
    return pytest.importorskip("dask.dataframe").from_pandas(table, 3)


@pytest.mark.parametrize("holder", [pd.DataFrame, on_dask])
@pytest.mark.parametrize("call", IN_R)
def test_knots_come_from_the_values_between_the_boundary_knots(call, holder):
    result = gsm(f"y ~ {call}, Boundary.knots=c(0.09, 0.7))", holder(ROWS)).fit()
    assert_allclose(result.coef, IN_R[call], 1e-7)


def test_boundary_knots_with_nothing_between_them_are_refused():
    with pytest.raises(FormulaError, match="no value lies between"):
        gsm("y ~ ns(x, df=3, Boundary.knots=c(2, 3))", ROWS).fit()


@pytest.mark.parametrize(
    "values",
    [
        [-0.3, -0.0, 0.0, 0.0, -0.0, 0.0, 0.7, 0.1],
        [-1e90, -1e-300, 5e-324, 1e-200, 0.1, 0.1, np.nextafter(0.1, 1), 1e90],
        [3.0] * 7,
    ],
    ids=["zeros", "magnitudes", "constant"],
)
def test_quantiles_on_dask_are_numpys_to_the_last_digit(values):
    sample, _ = partitioned_sample(
        Selection(("x",), None, {}), on_dask(pd.DataFrame({"x": values})), False
    )
    levels = np.linspace(0, 1, 21)
    assert_array_equal(sample.quantiles(sample.variable("x"), levels), np.quantile(values, levels))
