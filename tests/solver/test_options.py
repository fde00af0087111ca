"""Every argument of `QEFS` is obeyed, and EFS is its limit."""

import os
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit
from gsmfit import QEFS, datasets, gsm

FAMILIES = {
    "gaussian": gsmfit.Gaussian(),
    "binomial": gsmfit.Binomial(),
    "poisson": gsmfit.Poisson(),
    "gamma": gsmfit.Gamma(),
    "tweedie": gsmfit.Tweedie(),
    "scaled_t": gsmfit.ScaledT(),
    "cox": gsmfit.Cox(),
}


@cache
def model_and_efs(name):
    """Return a model with 18 fixed spline coefficients, 12 random ones and perhaps an intercept."""
    left = "Surv(time, status)" if name == "cox" else "y"
    data = datasets.simulate_multilevel(900, name, levels=12, seed=3)
    model = gsm(f"{left} ~ s(x1) + s(x2) + (1 | id)", data, FAMILIES[name])
    return model, model.fit(method="efs", tol=1e-6)


def link(result):
    return result.predict(type="link", interval="confidence")


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(
    "method",
    [QEFS("none", 40, "identity"), QEFS(7, 40, "design"), QEFS(0.9, 40, "identity")],
    ids=str,
)
def test_a_pair_for_every_other_coefficient_gives_efs(name, method):
    model, efs = model_and_efs(name)
    result = model.fit(method=method, tol=1e-6)
    assert_allclose(link(result), link(efs), atol=2e-5)
    assert result.reml == pytest.approx(efs.reml, abs=1e-3)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("pairs", ["sampled", "steps"])
@pytest.mark.parametrize("initial", ["identity", "design"])
def test_few_pairs_give_nearly_the_same_curves(name, pairs, initial):
    model, efs = model_and_efs(name)
    result = model.fit(method=QEFS("fixed", 5, initial, pairs))
    assert result.converged and result.curvature.n_exact == len(efs.coef) - 12
    assert np.median(np.abs(link(result)["fit"] - link(efs)["fit"]) / link(efs)["se"]) < 0.1
    if initial == "identity":
        assert result.curvature.n_pairs == 5
        assert not np.allclose(link(result)["se"], link(efs)["se"], rtol=1e-4)


@pytest.mark.parametrize(
    ("exact", "count"),
    [
        ("none", 0),
        ("fixed", 19),
        ("all", 31),
        ("auto", 31),
        (5, 5),
        (0.5, 10),
        (25, 25),
        (["s(x1)"], 9),
        (["s( id )", "(Intercept)", "s(x2).3", 2], 16),
    ],
)
def test_the_set_of_exact_columns(exact, count):
    curvature = model_and_efs("poisson")[0].fit(method=QEFS(exact, 0.5, "identity")).curvature
    assert (curvature.n_exact, curvature["n_pairs"]) == (count, round((31 - count) / 2))


def test_named_columns_are_those_of_the_true_hessian():
    efs = model_and_efs("cox")[1]
    approximate = efs.refine(["s(x2)"], 0)._fit
    [own] = approximate.naming.components("s(x2)")
    found, true = approximate.posterior.hessian.to_array(), efs._fit.posterior.hessian.to_array()
    assert_allclose(found[:, own.indices], true[:, own.indices], atol=1e-6)
    assert np.abs(found - true).max() > 1


def test_the_design_start_is_the_hessian_for_poisson_and_the_summary_says_so():
    model, efs = model_and_efs("poisson")
    result = model.fit(method=QEFS("none"), tol=1e-6)
    assert_allclose(link(result), link(efs), atol=1e-7)
    assert "already the exact Hessian" in " ".join(str(result.summary()).split())


def test_the_seed_decides_the_pairs():
    model, method = model_and_efs("gamma")[0], QEFS(3, 4, "identity")
    first, again, other = (model.fit(method=method, seed=seed).edf for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "arguments",
    [
        {"exact": "some"},
        {"exact": 1.0},
        {"exact": -1},
        {"exact": [1, 2]},
        {"exact": True},
        {"memory": 1.5},
        {"initial": "zero"},
        {"pairs": "both"},
    ],
)
def test_bad_settings_are_refused(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        QEFS(**arguments)


def test_settings_that_the_model_cannot_meet_are_refused():
    model = model_and_efs("poisson")[0]
    with pytest.raises(ValueError, match="31 coefficients"):
        model.fit(method=QEFS(32))
    with pytest.raises(gsmfit.FormulaError, match=r"Did you mean 's\(x"):
        model.fit(method=QEFS(["s(x5)"]))


@pytest.mark.skipif(not os.environ.get("GSMFIT_DATA"), reason="GSMFIT_DATA is not set")
def test_mackerel_in_the_papers_setting():
    mean = (
        "count ~ offset(log(vol)) + te(lo, la, k=12) + s(T.20) + s(Sal20) + s(sqrt(b.depth))"
        " + s(ship, bs='re')"
    )
    model = gsm(
        [mean, "p ~ s(sqrt(b.depth))", "phi ~ s(sqrt(b.depth))"],
        datasets.load_mackerel(),
        gsmfit.Tweedie(),
        grow=False,
    )
    efs, paper = model.fit(), model.fit(method=QEFS(50, 50, "identity"))
    assert paper.converged
    assert pd.Series.corr(link(paper)["fit"], link(efs)["fit"]) > 0.99
    named = model.fit(method=QEFS(["s(Sal20)", 41], 50, "identity"))
    salinity, wanted = named.effect("s(Sal20)"), efs.effect("s(Sal20)")
    assert np.max(np.abs(salinity["fit"] - wanted["fit"]) / wanted["se"]) < 0.6
    edf = [own.summary().smooth.loc["s(Sal20)", "edf"] for own in (named, efs)]
    assert edf[0] == pytest.approx(edf[1], abs=0.3) and edf[1] > 2
