"""The ways to save passes over the rows give what the passes give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from gsmfit.fitting import choice, rehearsal
from gsmfit.likelihood import rowwise
from gsmfit.likelihood.quadratic import QuadraticLikelihood
from gsmfit.likelihood.rowwise import RowLikelihood


def assert_alike(fast, plain, within):
    found, wanted = (own.predict(type="link", interval="confidence") for own in (fast, plain))
    assert fast.converged and plain.converged
    assert np.max(np.abs(found["fit"] - wanted["fit"]) / wanted["se"]) < within
    assert_allclose(found["se"], wanted["se"], rtol=within)
    assert_allclose([fast.loglik, fast.reml], [plain.loglik, plain.reml], atol=10 * within, rtol=0)


@pytest.mark.parametrize(("noise", "origin", "most_passes"), [(1, 0, 1), (1e-6, 0, 8), (1, 1e6, 1)])
def test_a_gaussian_mean_reads_its_rows_once(noise, origin, most_passes, monkeypatch):
    rng, rows = np.random.default_rng(0), g.datasets.simulate_multilevel(3000, levels=120)
    rows["w"] = rng.uniform(0.5, 2, 3000)
    rows["y"] = origin + rows["x1"] ** 2 + rows["x2"] + noise * (rows["y"] - rows["eta"])
    model = g.gsm("y ~ s(x1) + offset(x2) + (1 | id)", rows, weights="w", grow=False)
    passes, measure = [], RowLikelihood._measure
    monkeypatch.setattr(RowLikelihood, "_measure", lambda *a: passes.append(1) or measure(*a))
    fast = model.fit()
    assert len(passes) <= most_passes
    monkeypatch.setattr(QuadraticLikelihood, "suits", lambda linked: False)
    assert_alike(fast, model.fit(), 1e-3)


@pytest.mark.parametrize("has_rare_level", [False, True])
def test_a_rehearsal_saves_passes_and_changes_no_answer(has_rare_level, monkeypatch):
    rows = g.datasets.simulate_additive(100_000, "poisson")
    rows["kind"] = np.isin(rows.index, [1, 2, 3]) if has_rare_level else rows.index % 2 == 0
    model = g.gsm("y ~ kind + s(x1) + s(x3)", rows, g.Poisson(), grow=False)
    plain = model.fit()
    monkeypatch.setattr(rehearsal, "_LEAST_ROWS", 0)
    fast = model.fit()
    assert (fast.curvature.n_gradients < plain.curvature.n_gradients) != has_rare_level
    assert_alike(fast, plain, 1e-2)


def test_one_probe_of_several_predictors_foresees_the_same_shift(monkeypatch):
    rows = g.datasets.simulate_additive(4000)
    rows["kind"] = np.digitize(rows["y"], [4, 7, 10])
    model, found, shift = (
        g.gsm("kind ~ s(x2)", rows, g.Multinomial(), grow=False),
        [],
        choice.relative_shift,
    )
    monkeypatch.setattr(choice, "relative_shift", lambda *a: found.append(shift(*a)) or 0)
    model.fit()
    monkeypatch.setattr(rowwise, "_MANY_ROWS", np.inf)
    model.fit()
    assert found[0] != found[1] and found[0] == pytest.approx(found[1], rel=0.15)
