"""What users read from a state model."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gsmfit
from gsmfit import HMM, HSMM, DataError, Gaussian, Poisson, gsm
from tests.families.states.series import switching


@pytest.fixture(scope="module")
def data():
    return switching(900, slope=1.5).assign(id=np.arange(900) // 300).set_axis(np.arange(900) + 50)


@pytest.fixture(scope="module")
def markov(data):
    return gsm(["y ~ s(x)", "transition ~ z"], data, HMM(2, Gaussian(), "id")).fit(starts=0)


@pytest.fixture(scope="module")
def semi(data):
    family = HSMM(2, Gaussian(), gsmfit.Gamma(), 60, initial=[1, 0])
    return gsm("y ~ x", data, family).fit(starts=0)


def test_states_and_their_probabilities(markov, data):
    states, chances = markov.states(), markov.state_probabilities()
    assert (states == data.state).mean() > 0.99
    assert (chances.idxmax(axis=1) == states).mean() > 0.99
    one = data[data.id == 1]
    pd.testing.assert_series_equal(markov.states(one), states[one.index])
    pd.testing.assert_frame_equal(markov.state_probabilities(one), chances.loc[one.index])
    with pytest.raises(DataError, match="'x' is missing"):
        markov.states(one.assign(x=one.x.shift()))


def test_transitions(markov):
    new = pd.DataFrame({"z": [-1, 0.5]}, ["a", "b"])
    table = markov.transitions(new, interval="confidence")
    odds = markov.predict(new, parameter="transition[0,1]", type="link", interval="confidence")
    for name in ("fit", "lower", "upper"):
        np.testing.assert_allclose(table[name, "0->1"], special.expit(odds[name]), rtol=1e-6)
    np.testing.assert_allclose(markov.transitions(new)["0->0"], 1 - table["fit", "0->1"])
    with pytest.raises(ValueError, match=r"interval.*confidence"):
        markov.transitions(new, interval="prediction")


def test_the_mean_is_that_of_the_long_run(markov, semi):
    new = pd.DataFrame({"x": [0.2, 0.7], "z": [0.5, -0.5]})
    steps, mu = markov.transitions(new), markov.parameters(new)
    high = steps["0->1"] / (steps["0->1"] + steps["1->0"])
    np.testing.assert_allclose(markov.predict(new), (1 - high) * mu["mu[0]"] + high * mu["mu[1]"])
    stays = np.arange(1, 61) @ semi.durations().to_numpy()
    means = semi.parameters(new)[["mu[0]", "mu[1]"]]
    np.testing.assert_allclose(semi.predict(new), means @ stays / stays.sum())
    band = semi.predict(new, interval="confidence")
    assert ((band.lower < band.fit) & (band.fit < band.upper)).all()


def test_durations(markov, semi):
    mu, phi = semi.parameters().iloc[0][["duration_mu[1]", "duration_phi[1]"]]
    density = stats.gamma.pdf(np.arange(1, 61), 1 / phi, scale=mu * phi)
    np.testing.assert_allclose(semi.durations()[1], density / density.sum())
    stays, leaving = markov.durations({"z": 0.0}), markov.transitions({"z": 0.0})["0->1"].iloc[0]
    np.testing.assert_allclose(stays[0], stats.geom.pmf(stays.index, leaving))


def test_pseudo_residuals_are_forecasts(markov, data):
    own, steps = markov.parameters().iloc[:300], markov.transitions().to_numpy().reshape(-1, 2, 2)
    mu, sigma = own[["mu[0]", "mu[1]"]].to_numpy(), own[["sigma[0]", "sigma[1]"]].to_numpy()
    belief, expected = np.linalg.matrix_power(steps[0], 500)[0], []
    for t, y in enumerate(data.y.iloc[:300]):
        forecast = belief @ steps[t] / belief.sum()
        expected.append(forecast @ special.ndtr((y - mu[t]) / sigma[t]))
        belief = forecast * np.exp(-(((y - mu[t]) / sigma[t]) ** 2) / 2) / sigma[t]
    np.testing.assert_allclose(markov.residuals().iloc[:300], special.ndtri(expected), atol=1e-8)


def test_pseudo_residuals_of_counts_are_normal(data):
    counts = data.assign(y=np.random.default_rng(0).poisson(0.5 + 5 * data.state))
    residuals = gsm("y ~ 1", counts, HMM(2, Poisson())).fit(starts=0).residuals()
    assert stats.kstest(residuals, "norm").pvalue > 0.05


def test_simulated_series_follow_the_model(semi):
    new = pd.DataFrame({"x": np.full(60_000, 0.9)})
    y = semi.simulate(new, seed=1)
    assert y.equals(semi.simulate(new, seed=1))
    assert y.mean() == pytest.approx(semi.predict(new[:1]).iloc[0], abs=0.1)
    pearson = semi.residuals(type="scaled.pearson", new=new.assign(y=y))
    assert pearson.std() == pytest.approx(1, abs=0.02)
    residuals = semi.residuals(new=new.assign(y=y))
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert abs(residuals.autocorr()) < 0.015


def test_plots(markov, data):
    figure = markov.plot_states()
    assert [ax.get_title("left") for ax in figure.axes] == ["id = 0", "id = 1", "id = 2"]
    high = figure.axes[0].lines[-1].get_ydata()
    np.testing.assert_array_equal(high, data.y[(data.id == 0) & (markov.states() == 1)])
    x, y = markov.plot_by_state("x").axes[0].lines[-1].get_data()
    np.testing.assert_allclose(y, markov.predict({"x": x}, parameter="mu[1]"))
    z, chance = markov.plot_by_state("z", "transition").axes[0].lines[0].get_data()
    np.testing.assert_allclose(chance, markov.transitions({"z": z})["0->1"])
    with pytest.raises(ValueError, match="covariate='w'"):
        markov.plot_by_state("w")


def test_saved_models_decode_alike(semi, data, tmp_path):
    semi.save(tmp_path / "model")
    pd.testing.assert_series_equal(gsmfit.load(tmp_path / "model").states(data), semi.states())


def test_other_families_have_no_states(data):
    with pytest.raises(ValueError, match="belongs to HMM and HSMM"):
        gsm("y ~ x", data).fit().states()
