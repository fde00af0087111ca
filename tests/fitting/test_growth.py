"""The default basis grows where it must, and nowhere else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from gsmfit.fitting.basis_growth.candidates import Suspect

rng = np.random.default_rng(0)
X, Z = rng.random((2, 500))
PEAK = 3 * np.exp(-800 * (X - 0.4) ** 2)
ROWS = pd.DataFrame({"x": X, "z": Z, "f": X * 1e4 % 2 > 1, "y": rng.normal(PEAK + Z**2, 0.3)})
ROWS["count"], ROWS["time"] = rng.poisson(np.exp(PEAK)), rng.exponential(np.exp(-PEAK))


def grown_formula(res):
    notes = [own for own in res.summary().notes if "grew" in own]
    return notes[0].partition("is now ")[2].partition(". Use")[0].split("; ") if notes else None


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(x) + s(z)", {}),
        ("y ~ s(x) + s(z)", {"correlation": g.AR1()}),
        ("count ~ f + s(x, by=f)", {"family": g.Poisson()}),
        ("Surv(time, z > 0.1) ~ s(x)", {"family": g.Cox()}),
        (["y ~ s(z) + s(x)", "sigma ~ s(z)"], {}),
    ],
)
def test_a_peak_is_found_and_the_formula_gives_it_again(formula, options):
    res = g.gsm(formula, ROWS, **options).fit()
    again = g.gsm(grown_formula(res), ROWS, grow=False, **options).fit()
    assert "s(z," not in str(grown_formula(res))
    assert np.std(res.predict(type="terms").filter(like="s(x)").sum(axis=1) - PEAK) < PEAK.std() / 2
    assert_allclose(again.coef, res.coef)


@pytest.mark.parametrize(
    ("term", "options", "fitting"),
    [
        ("s(x)", {"grow": False}, {}),
        ("s(x)", {"defaults": "mgcv"}, {}),
        ("s(x)", {"knots": {"x": [0, 1]}}, {}),
        ("s(x)", {}, {"sp": {"s(z)": 1}}),
        ("s(x)", {}, {"init": np.zeros(19)}),
        *(
            (f"s(x, {own})", {}, {})
            for own in ("k=10", "bs='ps'", "m=2", "id=1", "fx=TRUE", "sp=1")
        ),
    ],
)
def test_a_chosen_basis_stays(term, options, fitting):
    assert len(g.gsm(f"y ~ {term} + s(z)", ROWS, **options).fit(**fitting).coef) == 19


def test_where_ten_knots_do_nothing_changes():
    table = ROWS.assign(y=ROWS["y"] - PEAK)
    assert (
        g.gsm("y ~ s(z)", table).fit().coef.equals(g.gsm("y ~ s(z)", table, grow=False).fit().coef)
    )


@pytest.mark.parametrize("far", [30, 1e6, -1e3])
def test_one_far_value(far):
    x, truth = np.append(far, X), np.append(0, np.sin(6 * X))
    y = np.random.default_rng(1).normal(truth, 0.3)
    assert np.std(g.gsm("y ~ s(x)", {"x": x, "y": y}).fit().predict() - truth) < 0.08


def test_partitions_grow_alike():
    parts = pytest.importorskip("dask.dataframe").from_pandas(ROWS, npartitions=3)
    assert grown_formula(g.gsm("y ~ s(x)").fit(parts)) == grown_formula(g.gsm("y ~ s(x)").fit(ROWS))


def test_a_warning_comes_once():
    with pytest.warns(g.GsmWarning) as given:
        assert grown_formula(g.gsm("y ~ s(x) + z + I(2 * z)", ROWS).fit())
    assert len(given) == 1


def test_a_gentle_curve_on_a_skewed_covariate_is_covered():
    covered = []
    for rng in map(np.random.default_rng, range(20)):
        truth = np.log1p(x := rng.lognormal(size=5000))
        band = (
            g.gsm("y ~ s(x)", {"x": x, "y": rng.normal(truth, 0.3)})
            .fit()
            .predict(interval="confidence")
        )
        covered.append(np.mean((band["lower"] < truth) & (truth < band["upper"])))
    assert np.mean(covered) > 0.8  # ten even knots cover half


def test_many_noisy_rows_show_a_ripple():
    rng = np.random.default_rng(5)
    x = rng.random(60_000)
    rows = {"x": x, "y": rng.logistic(np.sin(5 * x) / 2 + np.cos(60 * x) / 4 - 1) > 0}
    grown, large = (g.gsm(f"y ~ s(x{k})", rows, g.Binomial()).fit() for k in ("", ", k=60"))
    assert grown.caic() < large.caic() + 20


@pytest.mark.parametrize(("seed", "correlation"), [(0, None), (1, None), (2, g.AR1())])
def test_the_same_bases_grow_in_any_units(seed, correlation):
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, 250))
    y = rng.normal(np.exp(-200 * (x - 0.5) ** 2) + np.exp(-200 * (z - 0.3) ** 2), 0.25)
    model = g.gsm("y ~ s(x) + s(z)", correlation=correlation)
    first, *others = (
        grown_formula(model.fit({"x": x * unit, "z": z + unit, "y": y / unit}))
        for unit in (1, 2.54, 1000)
    )
    assert first and others == [first, first]


@pytest.mark.parametrize("seed", range(300, 304))
def test_a_scale_does_not_collapse_at_a_far_row(seed):
    rng = np.random.default_rng(seed)
    sigma = 0.3 + np.log1p(x := rng.lognormal(size=300)) / 4
    res = g.gsm(["y ~ s(x)", "sigma ~ s(x)"], {"x": x, "y": rng.normal(np.log1p(x), sigma)}).fit()
    assert res.converged and (res.parameters()["sigma"] / sigma).min() > 0.2


@pytest.mark.parametrize(
    ("formula", "family", "within"),
    [("y ~ s(x{}) + s(z)", g.Gaussian(), 0.02), ("count ~ f + s(x, by=f{})", g.Poisson(), 0.3)],
)
def test_a_forecast_is_near_the_refit(formula, family, within, monkeypatch):
    forecasts, adopt = [], Suspect.best
    monkeypatch.setattr(Suspect, "best", lambda *a: forecasts.append(adopt(*a)) or forecasts[-1])
    g.gsm(formula.format(""), ROWS, family).fit(posterior="mode")
    first = forecasts[0]
    before, after = (
        g.gsm(formula.format(own), ROWS, family, grow=False).fit(posterior="mode")
        for own in ("", f", k={first.k}, bs='{first.bs}'")
    )
    gain = before.caic(corrected=False) - after.caic(corrected=False)
    assert first.forecast.gain == pytest.approx(gain, rel=within)
    edf = after.summary().smooth["edf"].filter(like="s(x)").sum()
    assert first.forecast.edf == pytest.approx(edf, rel=max(within, 0.05))
