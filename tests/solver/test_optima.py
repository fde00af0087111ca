"""A term whose marginal likelihood has two optima, against fits with its λ fixed."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import gsmfit as g
from benchmarks.random_models import random_case


def faint_wave(seed, height):
    rng = np.random.default_rng(seed)
    x = rng.random(200)
    return {"x": x, "y": rng.normal(height * np.sin(22 * x))}


def remarks(result):
    return [note for note in result.summary().notes if "second optimum" in note]


@pytest.mark.parametrize("seed", [26, 48])
def test_the_mode_tells_of_a_better_flat_fit_and_averaging_takes_it(seed):
    model = g.gsm("y ~ s(x, bs='ts', k=15)", faint_wave(seed, 0.45))
    curved, flat = model.fit(), model.fit(sp={"s(x)": 1e12})
    [note] = remarks(curved)
    told = float(re.search(r"about (\d+\.\d)", note)[1])
    assert curved.edf > 8 and "s(x)" in note
    assert told == pytest.approx(flat.reml - curved.reml, abs=1)
    averaged = model.fit(posterior="averaged")
    assert averaged.reml == pytest.approx(flat.reml, abs=0.01) and not remarks(averaged)


def test_the_ml_criterion_takes_the_better_flat_fit():
    model = g.gsm("y ~ s(x, bs='ts', k=15)", faint_wave(26, 0.45))
    found, flat = model.fit(criterion="ml"), model.fit(criterion="ml", sp={"s(x)": 1e12})
    assert found.attempts["criterion"].iloc[0] < flat.reml - 2
    assert found.reml == pytest.approx(flat.reml, abs=0.01) and not remarks(found)


def test_a_clear_curve_has_no_such_note():
    assert not remarks(g.gsm("y ~ s(x, bs='ts', k=15)", faint_wave(26, 1.0)).fit())


def test_the_mode_does_not_let_small_groups_stand_in_for_a_smooth_scale():
    case = replace(random_case(411686), formulas=["y ~ (1 | a/g) + g", "~ s(x0)"])
    found = case.fit(0)
    without = found.update(sp={"s(a,g)": 1e9})
    assert found.posterior == "mode" and found.reml > without.reml - 0.1


@pytest.mark.parametrize(("size", "far"), [(300, False), (300, True), (30, True)])
def test_a_direction_that_winds_in_a_few_rows_is_doubted(size, far):
    rng = np.random.default_rng(0)
    x = np.append(rng.random(size), [2.0] * far)  # the bulk makes a whole turn, which is no fault
    rows = {"x": x, "y": rng.vonmises(7 * x, 8)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = g.gsm("y ~ x", rows, g.VonMises()).fit(init=[0.0, 7.0])
    assert found.coef["x"] == pytest.approx(7, abs=0.3)
    assert ["over half a circle" in str(own.message) for own in caught] == [True] * far


def test_a_whole_turn_of_a_rare_level_is_no_winding():
    level = np.repeat(["a", "b"], [300, 5])
    rows = {"f": level, "y": np.random.default_rng(0).vonmises(3.0 * (level == "b"), 8)}
    found = g.gsm("y ~ f", rows, g.VonMises()).fit(init=[0.0, 3 + 2 * np.pi])
    assert found.coef["fb"] > 2 * np.pi and not found.summary().notes


def test_a_series_that_vanishes_at_a_positive_correlation_is_found_at_a_negative_one():
    found = random_case(441190).fit(0)
    held = [
        found.update(sp={**found.sp, "ar1(t | g)1": precision, "ar1(t | g)2": odds}).reml
        for precision, odds in [(30, 0.01), (100, 0.1), (1e9, 3)]
    ]
    assert found.reml > max(held) > held[-1] + 3
    assert found.variance_components()["rho"].iloc[0] < -0.8


def test_a_fit_by_quadrature_takes_the_better_flat_fit():
    rng = np.random.default_rng(21)
    x = rng.random(200)
    rows = {"x": x, "g": np.arange(200) % 20, "y": rng.poisson(np.exp(1 + 0.27 * np.sin(22 * x)))}
    model = g.gsm("y ~ s(x, bs='ts', k=15) + (1 | g)", rows, g.Poisson())
    found, flat = (model.fit(posterior="averaged", sp=sp) for sp in (None, {"s(x)": 1e12}))
    assert found.attempts["start"].str.startswith("levels integrated").all()
    assert found.attempts["criterion"].iloc[0] < flat.reml - 2
    assert found.reml == pytest.approx(flat.reml, abs=0.01)
