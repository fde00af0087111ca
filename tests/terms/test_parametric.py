"""Ordinary terms against R's `lm`, whose coefficients bear the names of `model.matrix`."""

import json
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gsmfit import GsmWarning
from tests.data.frames import fit, tidy

LM = json.loads(Path(__file__).with_name("lm.json").read_text())
DATA = pd.DataFrame(LM["data"]).astype(
    {"o": pd.CategoricalDtype(["low", "mid", "high", "top"], ordered=True)}
)


def squeezed(names):
    return [name.replace(" ", "") for name in names]


@pytest.mark.parametrize("side", LM["fits"])
def test_matches_lm(side):
    expected = LM["fits"][side]
    aliased = expected["aliased"]
    with pytest.warns(GsmWarning, match=re.escape(aliased[0])) if aliased else nullcontext():
        res = fit(f"y ~ {side}", DATA)
    assert squeezed(res.coef.index) == squeezed(expected["names"])
    assert_allclose(res.coef, expected["coef"], rtol=1e-7, atol=1e-8)
    assert_allclose(np.sqrt(np.diag(res.vcov())), expected["se"], rtol=1e-4)
    # Three rows hold too few levels and values to learn any coding from.
    assert_allclose(res.predict(DATA[:3]), expected["fitted"], rtol=1e-7, atol=1e-8)


def test_a_factor_with_many_levels_gives_the_cell_means():
    df = tidy(600).assign(cell=np.arange(600) % 80)
    res = fit("y ~ factor(cell) * h", df.assign(h=np.arange(600) // 80 % 2 == 0))
    means = df.groupby([df.cell, np.arange(600) // 80 % 2]).y.transform("mean")
    assert_allclose(res.predict(), means, atol=1e-8)


def test_a_polynomial_in_years_keeps_its_precision():
    df = tidy().assign(year=lambda d: 2000 + 20 * d.x)
    res = fit("y ~ year + I(year^2) + I(year^3)", df)
    assert_allclose(res.predict(), np.polynomial.Polynomial.fit(df.x, df.y, 3)(df.x), atol=1e-6)
