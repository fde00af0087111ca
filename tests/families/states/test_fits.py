"""State models as users fit them."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsmfit
from gsmfit import HMM, HSMM, DataError, FormulaError, Gamma, Gaussian, GsmWarning, Poisson, gsm
from gsmfit.families.states.naming import renumbered
from gsmfit.likelihood.linked import Linked
from tests.families.states.series import switching


class Laplace(gsmfit.Family):
    """A smoothed Laplace distribution, with nothing but its density."""

    parameters = {"loc": "identity", "scale": "log"}

    def logpdf(self, y, loc, scale):
        return stats.hypsecant._logpdf((y - loc) / scale) - np.log(scale)


def test_estimates_match_hmmlearn():
    hmm = pytest.importorskip("hmmlearn.hmm")
    data = switching(3000)
    result = gsm("y ~ 1", data, HMM(2, Gaussian(), initial=[1, 0])).fit(starts=1)
    peer = hmm.GaussianHMM(2, params="tmc", init_params="tc", tol=1e-9, n_iter=500, random_state=0)
    peer.startprob_, peer.means_ = np.array([1.0, 0]), np.array([[0.0], [4]])
    peer.fit(data[["y"]])
    ours = result.parameters().iloc[0]
    # Our constants allow for the two estimated means, which moves them by about 1/n.
    np.testing.assert_allclose(ours[["mu[0]", "mu[1]"]], peer.means_[:, 0], atol=1e-3)
    np.testing.assert_allclose(ours[["sigma[0]", "sigma[1]"]] ** 2, peer.covars_.ravel(), 2e-3)
    np.testing.assert_allclose(result.transitions().iloc[0], peer.transmat_.ravel(), atol=1e-4)
    assert result.loglik == pytest.approx(peer.score(data[["y"]]), abs=2e-3)


def test_one_state_is_the_emission():
    data = switching(200)
    ours, plain = (gsm("y ~ s(x)", data, own).fit(starts=0) for own in (HMM(1, Gaussian()), None))
    np.testing.assert_allclose(ours.predict(), plain.predict(), atol=1e-3)
    assert ours.loglik == pytest.approx(plain.loglik, abs=1e-3)


def emissions():
    data, rng = switching(400), np.random.default_rng(1)
    high, hits = data.state.to_numpy(), rng.binomial(12, 0.2 + 0.6 * data.state)
    data = data.assign(
        count=rng.poisson(1 + 9 * high),
        size=rng.gamma(8, (1 + 5 * high) / 8),
        hits=np.where(np.arange(400) == 7, np.nan, hits),
        misses=12 - hits,
        other=rng.normal(2 * high),
        grade=pd.cut(rng.logistic(6 * high - 3), [-np.inf, -2, 2, np.inf]).codes,
    )
    cases = [
        ("count ~ x", Poisson()),
        ("size ~ x", Gamma()),
        ("y ~ x", Gaussian(sigma=0.9)),
        ("y ~ x", Laplace()),
        ("cbind(hits, misses) ~ x", gsmfit.Binomial()),
        (["y ~ x", "other ~ 1"], gsmfit.MultivariateNormal()),
    ]
    return [pytest.param(data, *case, id=repr(case[1])) for case in cases]


@pytest.mark.parametrize(("data", "formula", "emission"), emissions())
def test_any_emission(data, formula, emission):
    result = gsm(formula, data, HMM(2, emission)).fit(starts=1)
    assert result.converged
    assert (result.states() == data.state).mean() > 0.95
    if not isinstance(emission, Laplace):
        assert len(result.predict()) == len(result.simulate(seed=0)) == len(data)


def test_random_effects_and_a_covariate_of_the_durations():
    """The states are far apart, so the fit should match what the true path would give."""
    rng, pieces, stays = np.random.default_rng(0), [], np.empty((12, 16), int)
    for series in range(12):
        stays[series] = 1 + rng.poisson(9 + 6 * (series % 2), 16)
        state = np.repeat(np.arange(16) % 2, stays[series])
        y = rng.normal(12.0 * state + rng.normal(0, 0.5, 2)[state])
        pieces.append(
            pd.DataFrame({"y": y, "id": f"s{series}", "slow": series % 2, "state": state})
        )
    data = pd.concat(pieces)
    family = HSMM(2, Gaussian(), Poisson(), 45, "id", initial=[1, 0], censored=False)
    result = gsm(["y ~ (1 | id)", "duration_mu ~ slow"], data, family).fit(starts=0)
    for slow, state in np.ndindex(2, 2):
        mean = np.arange(1, 46) @ result.durations({"slow": slow})[state]
        assert mean == pytest.approx(stays[slow::2, state::2].mean(), rel=1e-3)
    known = [gsm("y ~ (1 | id)", own).fit() for _, own in data.groupby("state")]
    expected = [own.variance_components().sd.iloc[0] for own in known]
    np.testing.assert_allclose(result.variance_components().sd, expected, rtol=1e-2)


def test_a_formula_for_one_state_overrides():
    formulas = ["y ~ s(x)", "mu[1] ~ x", "transition[0,1] ~ z"]
    result = gsm(formulas, switching(1500, slope=1.5), HMM(2, Gaussian())).fit(starts=1)
    assert list(result.sp.index) == ["s(x)"]
    assert result.coef["mu[1]:x"] == pytest.approx(1, abs=0.3)
    assert result.coef["transition[0,1]:z"] == pytest.approx(1.5, abs=0.45)
    with pytest.raises(FormulaError, match=r"no parameter 'mu\[2\]'"):
        gsm(["y ~ x", "mu[2] ~ x"], switching(50), HMM(2, Gaussian())).fit()


def test_states_are_in_order_unless_pinned():
    data = switching(300).assign(y=lambda own: -own.y)  # it begins in the higher state

    def levels(initial, **settings):
        result = gsm("y ~ x", data, HMM(2, Gaussian(), initial=initial)).fit(**settings)
        return result, result.parameters()[["mu[0]", "mu[1]"]].mean().to_numpy()

    for seed in range(3):
        assert np.diff(levels("stationary", starts=3, seed=seed)[1]) > 3
    pinned, found = levels([1, 0], starts=1)
    assert np.diff(found) < -3
    warm, found = levels("stationary", init=pinned)
    assert np.diff(found) < -3
    assert "Basin hopping" in str(pinned.summary())
    assert "Basin hopping" not in str(warm.summary())


@pytest.mark.parametrize(
    "family", [HMM(3, Gaussian(), initial="estimated"), HSMM(4, Gaussian(), Gamma(), 5)], ids=repr
)
def test_renumbering_keeps_the_likelihood(family):
    linked, rng = Linked(family, ()), np.random.default_rng(0)
    y, old = rng.normal(size=12), {name: rng.normal() for name in linked.constant_names}
    sums = renumbered(family, [2, 0, 1, 3][: family.n_states])
    new = [sum(sign * old[own] for own, sign in sums[name]) for name in old]
    before, after = (
        family.loglik(y, **linked.values(np.empty((0, 12)), np.array(theta)))
        for theta in (list(old.values()), new)
    )
    assert new[0] == old["mu[2]"]
    assert before == pytest.approx(after, abs=1e-10)


def test_a_rare_third_state_is_found():
    data = switching(400)
    state = np.where(np.arange(400) % 100 > 94, 2, data.state)
    data["y"] = np.random.default_rng(0).normal(np.array([0, 5, 20])[state])
    result = gsm("y ~ 1", data, HMM(3, Gaussian())).fit(starts=2)
    assert (result.states() == state).mean() > 0.98


def test_a_missing_response_keeps_its_row():
    data = switching(300)
    data.loc[10:14, "y"] = np.nan
    result = gsm("y ~ x", data, HMM(2, Gaussian())).fit(starts=0)
    assert result.states().index.equals(data.index)
    assert result.state_probabilities().notna().all(axis=None)
    assert result.residuals().isna().equals(data.y.isna())


def test_bad_series_are_named():
    data, model = switching(60), gsm("y ~ x", family=HMM(2, Gaussian(), series="id"))
    with pytest.raises(DataError, match=r"contiguous.*'id'.*'a'"):
        model.fit(data.assign(id=np.repeat(["a", "b", "a"], 20)))
    with pytest.raises(DataError, match=r"'x' is missing in 1 row \(index 7\)"):
        model.fit(data.assign(id=1, x=data.x.mask(data.index == 7)))


@pytest.mark.filterwarnings("ignore::gsmfit.ConvergenceWarning")
def test_a_collapsed_variance_is_named():
    data = switching(150)
    data.loc[data.state == 1, "y"] = 7.0
    with pytest.warns(GsmWarning, match="variance of state 1 has collapsed"):
        gsm("y ~ 1", data, HMM(2, Gaussian())).fit(starts=0, max_iter=5)
    with pytest.warns(GsmWarning) as caught:
        gsm("y ~ 1", data, HMM(2, Gaussian())).fit(starts=3, max_iter=5)
    assert any("collapsed" in str(own.message) for own in caught)


@pytest.mark.filterwarnings("ignore::gsmfit.ConvergenceWarning")
def test_a_state_that_is_never_visited_is_named():
    with pytest.warns(GsmWarning, match="State 1 is never visited"):
        gsm("y ~ 1", switching(150), HMM(2, Gaussian(sigma=2))).fit(init=[2, 60], max_iter=5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: HMM(0, Gaussian()), "n_states"),
        (lambda: HMM(2, Gaussian), "emission must be a family"),
        (lambda: HMM(2, gsmfit.Cox()), "independent rows"),
        (lambda: HMM(2, Gaussian(), initial=[0.5, 0.6]), "sum to 1"),
        (lambda: HSMM(2, Gaussian(), Gamma(), 9, initial="stationary"), "initial must be"),
        (lambda: HSMM(2, Gaussian(), Gamma(), 2.5), "max_duration"),
        (lambda: HSMM(2, Gaussian(), gsmfit.Beta(), 9), "allows no duration"),
        (lambda: HSMM(2, Gaussian(), gsmfit.Multinomial(), 9), "cannot describe a duration"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.slow
def test_energy_prices():
    if "GSMFIT_DATA" not in os.environ:
        pytest.skip("GSMFIT_DATA does not name a folder with the energy prices")
    family = HSMM(2, Gaussian(), Gamma(), 100, initial=[1, 0], censored=False)
    model = gsm(["Price ~ s(EurDol)", "sigma ~ s(EurDol)"], gsmfit.datasets.load_energy(), family)
    result = model.fit(starts=1, posterior="mode")
    # From an independent implementation of EFS.
    assert (result.loglik, result.edf) == pytest.approx((-1946.6, 38.9), abs=0.15)
    means = result.parameters()[["mu[0]", "mu[1]"]].mean()
    np.testing.assert_allclose(means, [5.65, 3.47], atol=0.01)
    assert "truncated distribution" in " ".join(str(result.summary()).split())
