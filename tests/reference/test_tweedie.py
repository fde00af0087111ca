"""The Tweedie density against mgcv's `ldTweedie`, and the paper's mackerel model."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from tests.reference.cases import stored
from tests.reference.data import tweedie_grid

MACKEREL = [
    "count ~ offset(log(vol)) + te(lo, la, k=12) + s(T.20) + s(Sal20) + s(sqrt(b.depth))"
    " + s(ship, bs='re')",
    "p ~ s(sqrt(b.depth))",
    "phi ~ s(sqrt(b.depth))",
]


def test_log_density():
    grid = tweedie_grid()
    columns = {name: own.to_numpy(float) for name, own in grid.items()}
    ours = g.Tweedie().logpdf(**columns, weights=np.ones(len(grid)))
    assert_allclose(ours, stored("tweedie")["logpdf"], rtol=1e-9)


def test_mackerel_model_reaches_the_better_fixed_point():
    path = Path(os.environ.get("GSMFIT_DATA", "")) / "mackerel_efs.csv"
    if not path.is_file():
        pytest.skip("GSMFIT_DATA does not name a folder with the mackerel files")
    reference = pd.read_csv(path)
    res = g.gsm(MACKEREL, g.datasets.load_mackerel(), g.Tweedie(), grow=False).fit(posterior="mode")
    assert res.converged
    assert len(res.coef) == 203
    assert res.loglik == pytest.approx(-5135.36, abs=0.1)
    assert_allclose(res.summary().smooth["edf"], [32.6, 4.8, 2.4, 5.8, 8.7, 5.5, 4.1], atol=0.1)
    for name in ("mu", "p", "phi"):
        ours = res.predict(type="link", parameter=name, interval="confidence")
        eta, se = reference[f"eta_{name}"].to_numpy(), reference[f"se_{name}"].to_numpy()
        assert np.median(np.abs(ours["fit"] - eta) / se) < 0.01
        assert_allclose(ours["se"], se, rtol=0.01)
