import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from gsmfit.families.cox import hazard
from tests.reference.data import simulated

TIMES = [0.2, 1.0]


def fit(terms, table=None):
    table = simulated() if table is None else table
    return g.gsm(f"Surv(time, status) ~ {terms}", table, g.Cox()).fit()


def test_curves_start_at_one_and_fall():
    curve = fit("s(x0) + strata(f)").survival(simulated()[7:8])
    assert set(curve.index) == {7}
    assert curve.iloc[0].tolist() == [0, 1, 0, 1, 1]
    assert curve["fit"].is_monotonic_decreasing
    assert ((curve["lower"] <= curve["fit"]) & (curve["fit"] <= curve["upper"])).all()


@pytest.mark.parametrize("shift", [2_000, 1e9])
def test_the_origin_of_a_covariate_does_not_matter(shift):
    table, moved = simulated(), simulated().assign(x0=lambda t: t["x0"] + shift)
    curves = [fit("x0 + z", own).survival(own[:3], TIMES) for own in (table, moved)]
    assert_allclose(*curves, rtol=1e-5)


def test_an_offset_multiplies_the_hazard():
    curves = fit("x0 + offset(log(w))").survival({"x0": [0.5, 0.5], "w": [1, 3]}, TIMES)
    assert_allclose(curves.loc[0, "fit"] ** 3, curves.loc[1, "fit"])


def test_a_new_level_widens_the_band():
    curves = fit("x0 + (1 | g)").survival({"x0": [0.5, 0.5], "g": ["g000", "new"]}, [0.5])
    assert curves["se"][1] > 1.3 * curves["se"][0]


def test_the_baseline_needs_little_of_a_large_groups_coefficients(monkeypatch):
    table = simulated().assign(pair=np.arange(600) // 5)
    terms = "s(x0) + s(pair, bs='re', sp=5)"
    whole = fit(terms, table).survival(table[:5], TIMES)
    monkeypatch.setattr(hazard, "_MOST_STORED", 0)
    assert_allclose(fit(terms, table).survival(table[:5], TIMES)["se"], whole["se"], rtol=0.03)


def test_an_incomplete_row_gets_no_curve():
    curves = fit("x0").survival({"x0": [0.5, np.nan]}, TIMES)
    assert curves["fit"].isna().tolist() == [False, False, True, True]


def test_bad_requests_are_named():
    res = fit("x0 + strata(f)")
    with pytest.raises(g.DataError, match="stratum that the fit did not see"):
        res.survival({"x0": [0.5], "f": ["d"]}, TIMES)
    with pytest.raises(g.DataError, match="missing value"):
        res.survival(simulated()[:1], [np.nan])
    with pytest.raises(ValueError, match="belong to Cox"):
        g.gsm("normal ~ x0", simulated()).fit().baseline_hazard()
