"""`update` gives the fit that a fresh call would, or says what it lacks."""

import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from tests.rows import ROWS


@pytest.mark.parametrize("unit", [1e9, 1e-12])
def test_data_in_other_units(unit):
    rows = ROWS.assign(y=ROWS.y * unit)
    found, wanted = g.gsm("y ~ s(x)", ROWS).fit().update(data=rows), g.gsm("y ~ s(x)", rows).fit()
    assert found.loglik == pytest.approx(wanted.loglik)


def test_rows_come_back_with_their_weights():
    rows = ROWS.assign(z=ROWS.z.mask(ROWS.id < 3))
    found = g.gsm("y ~ x + z", rows, weights=ROWS.w.to_numpy()).fit().update(". ~ . - z")
    assert_allclose(found.coef, g.gsm("y ~ x", rows, weights="w").fit().coef)


def test_a_removed_term_takes_its_fixed_sp_along():
    res = g.gsm("y ~ s(x) + s(z)", ROWS).fit(sp={"s(x)": 1, "s(z)": 2})
    assert dict(res.update(". ~ . - s(x)").sp) == {"s(z)": 2}


@pytest.mark.parametrize(
    ("formulas", "change", "kept", "removed"),
    [
        (["y ~ s(z) + s(abs(z))"], ". ~ . - s(z)", "s(abs(z))", "s(z)"),
        (["y ~ s(x) + s(x, by=z)"], ". ~ . - s(x)", "s(x):z", "s(x)"),
        (["y ~ s(x) + s(x, by=z)"], ". ~ . - s(x, by=z)", "s(x)", "s(x):z"),
        (["y ~ s(x) + (1 | id)"], ". ~ . - (1 | id)", "s(x)", "(1 | id)"),
        (["y ~ s(x)", "sigma ~ s(x)"], "sigma ~ 1", "s(x)", "sigma:s(x)"),
        (["y ~ s(x)", "sigma ~ s(x)"], ". ~ x", "sigma:s(x)", "s(x)"),
    ],
)
def test_a_term_of_a_like_name_keeps_its_fixed_sp(formulas, change, kept, removed):
    res = g.gsm(formulas, ROWS).fit(sp={kept: 3, removed: 2})
    assert dict(res.update(change).sp) == {kept: 3}


def test_the_first_parameter_by_name_and_a_compound_response():
    assert len(g.gsm("y ~ x", ROWS).fit().update("mu ~ . + z").coef) == 3
    found = g.gsm("w/exp(y) ~ x", ROWS).fit().update("1/. ~ .")
    assert_allclose(found.coef, g.gsm("exp(y)/w ~ x", ROWS).fit().coef)


def test_an_object_that_was_written_in_needs_the_formula_again():
    res = g.gsm("y ~ s(x, k=K)", ROWS, objects={"K": 6}).fit()
    with pytest.raises(ValueError, match="written into the formula"):
        res.update(objects={"K": 15})
    assert len(res.update("y ~ s(x, k=K)", objects={"K": 15}).coef) == 15


def test_loaded_models(tmp_path):
    def reloaded(res):
        res.save(tmp_path / "model", data=True)
        return g.load(tmp_path / "model")

    res = g.gsm("y ~ s(x) + w", ROWS, weights="w").fit(gamma=3)
    assert_allclose(reloaded(res).update().coef, res.coef, atol=1e-4)
    assert reloaded(res)._fit.posterior.penalty.gamma == 3
    gaps = g.gsm("y ~ x", ROWS.assign(y=ROWS.y.mask(ROWS.id == 5)), correlation=g.AR1()).fit()
    with pytest.raises(g.DataError, match="counts as gaps"):
        reloaded(gaps).update()


def test_a_wrapper_of_ones_own_family_must_be_set_alike(tmp_path):
    class Own(g.Gaussian):
        pass

    g.gsm("y ~ x", ROWS, g.Truncated(Own(), lower=-5)).fit().save(tmp_path / "model")
    assert g.load(tmp_path / "model", family=g.Truncated(Own(), lower=-5)).converged
    with pytest.raises(ValueError, match="arguments"):
        g.load(tmp_path / "model", family=g.Truncated(Own(), lower=0.5))
