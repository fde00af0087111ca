"""`update` gives the fit that a fresh call would, or says what it lacks."""

import warnings

import numpy as np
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


def labels_after(formulas, family, change):
    rng = np.random.default_rng(0)
    x, z, w, noise = rng.normal(size=(4, 200))
    columns = {"x": x, "z": z, "w": w, "b": rng.normal(x), "k": rng.choice(list("pqrs"), 200)}
    columns["y"] = 6 * (np.arange(200) // 20 % 2) + noise / rng.uniform(0.3, 1, 200)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g.GsmWarning)
        res = g.gsm(formulas, columns, family).fit(max_iter=1, starts=0, posterior="mode")
        return {name for name in res.update(change).coef.index if "Intercept" not in name}


@pytest.mark.parametrize(
    ("formulas", "family", "change", "wanted"),
    [
        (["y ~ x", "sigma ~ z"], g.ScaledT(), [". ~ .", "nu ~ . + w"], "x nu:w"),
        (
            ["y ~ x", "~ z", "nu ~ w"],
            g.ScaledT(),
            [". ~ .", "nu ~ .", "sigma ~ . + x"],
            "x nu:w sigma:z sigma:x",
        ),
        (["y ~ x", "sigma ~ z"], g.ScaledT(), [". ~ .", "~ . + w"], "x sigma:z sigma:w"),
        (["y ~ x", "b ~ z"], g.MultivariateNormal(), ["b ~ . + w", "y ~ ."], "z w y:x"),
        ("cbind(y, b) ~ x", g.MultivariateNormal(), "b ~ . + w", "x b:x b:w"),
        ("k ~ x", g.Multinomial(), "r ~ . + w", "x r:x r:w s:x"),
        ("y ~ x", g.HMM(2, g.Gaussian()), "mu[1] ~ . + w", "x mu[1]:x mu[1]:w"),
        (
            ["y ~ x", "mu[0] ~ z"],
            g.HMM(2, g.Gaussian()),
            "mu ~ . + w",
            "z mu[1]:x mu[1]:w",
        ),
    ],
)
def test_a_named_formula_changes_its_own_parameter(formulas, family, change, wanted):
    assert labels_after(formulas, family, change) == set(wanted.split())


def test_new_rows_outside_the_old_support():
    y = 3 - np.random.default_rng(0).weibull(3, 200)
    res = g.gsm("y ~ 1", {"y": y}, g.GEV()).fit()
    wider = {"y": np.append(y, [3.6, 3.8])}
    assert_allclose(res.update(data=wider).coef, g.gsm("y ~ 1", wider, g.GEV()).fit().coef, 1e-4)


@pytest.mark.parametrize("left", [".", "y"])
def test_a_named_formula_may_come_before_the_response_s(left):
    res = g.gsm(["y ~ x", "sigma ~ x"], ROWS).fit().update(["sigma ~ . + z", f"{left} ~ . + w"])
    wanted = g.gsm(["y ~ x + w", "sigma ~ x + z"], ROWS).fit()
    assert list(res.coef.index) == list(wanted.coef.index)
    assert res.loglik == pytest.approx(wanted.loglik, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "wanted"),
    [
        (["sigma ~ . + x"], ["y ~ x", "sigma ~ z + x"]),
        (["sigma ~ 1", "mu ~ . + z"], ["y ~ x + z", "sigma ~ 1"]),
    ],
)
def test_a_list_that_names_only_parameters_keeps_the_response(change, wanted):
    found = g.gsm(["y ~ x", "sigma ~ z"], ROWS).fit().update(change)
    assert_allclose(found.coef, g.gsm(wanted, ROWS).fit().coef, atol=1e-4)


def test_a_constant_that_had_run_to_its_limit_starts_anew():
    rng = np.random.default_rng(0)
    light, heavy = {"y": rng.random(300)}, {"y": 0.5 + 0.3 * rng.standard_t(12, 300)}
    first, fresh = (g.gsm("y ~ 1", rows, g.ScaledT()).fit() for rows in (light, heavy))
    assert first.parameters()["nu"].iloc[0] > 1e3 > fresh.parameters()["nu"].iloc[0]
    assert first.update(data=heavy).loglik == pytest.approx(fresh.loglik, abs=1e-4)
