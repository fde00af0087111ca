"""The recursions against enumeration of every path, hmmlearn and numerical derivatives."""

from itertools import groupby, product

import numpy as np
import pytest
from scipy import special, stats

from gsmfit import HMM, HSMM, Family, Gamma, Gaussian, NegativeBinomial, Poisson
from gsmfit.families.observations import Observations

SERIES = np.array([0] * 6 + [1] + [2] * 3)
LONGEST = 3


class Logistic(Family):
    """An emission with no gradient, and with an estimated vector."""

    parameters = {"mu": "identity", "sigma": "log"}
    constants = {"shift": 2}

    def logpdf(self, y, mu, sigma, shift):
        return stats.logistic.logpdf(y, mu + shift[0] + shift[1] ** 2, sigma)


def random_point(family, seed=0):
    """Return responses, one of them missing, and parameters that differ in every row."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=len(SERIES))
    y[2] = np.nan
    values = {
        name: np.exp(rng.normal(0, 0.5, len(y))) if link == "log" else rng.normal(size=len(y))
        for name, link in family.parameters.items()
    }
    return y, values | {name: rng.normal(size=size) for name, size in family.constants.items()}


def step_chances(family, values, state, t):
    odds = np.array(
        [
            values[name][t] if (name := f"transition[{state},{j}]") in values else 0.0
            for j in range(family.n_states)
        ]
    )
    odds[state] = -np.inf if isinstance(family, HSMM) else 0.0
    return special.softmax(odds)


def first_chances(family, values, t):
    if family.initial == "estimated":
        return special.softmax(
            [0, *(values[f"initial[{j}]"][t] for j in range(1, family.n_states))]
        )
    if family.initial == "stationary":
        matrix = np.array([step_chances(family, values, i, t) for i in range(family.n_states)])
        return np.linalg.matrix_power(matrix, 2000)[0]
    return family.initial


def path_chance(family, values, y, rows, path):
    chance, before, t = first_chances(family, values, rows[0])[path[0]], None, rows[0]
    is_semi = isinstance(family, HSMM)
    stays = [(j, len(list(run))) for j, run in groupby(path)] if is_semi else product(path, [1])
    for state, length in stays:
        if before is not None:
            chance *= step_chances(family, values, before, t)[state]
        if is_semi:
            mu, phi = (values[f"duration_{name}[{state}]"][t] for name in ("mu", "phi"))
            density = stats.gamma.pdf(np.arange(1, LONGEST + 1), 1 / phi, scale=mu * phi)
            is_cut = family.censored and t + length > rows[-1]
            chance *= density[length - 1 : None if is_cut else length].sum() / density.sum()
        before, t = state, t + length
    mu, sigma = (
        [values[f"{k}[{j}]"][t] for j, t in zip(path, rows, strict=True)] for k in ("mu", "sigma")
    )
    return chance * np.nanprod(
        np.exp(-(((y[rows] - mu) / sigma) ** 2) / 2) / sigma / np.sqrt(2 * np.pi)
    )


def chain_of(family, y, values, **columns):
    rows = family._rows_of(Observations(y, None, columns))
    return family._chain(values, rows), family._densities(values, rows)


FAMILIES = [
    HMM(2, Gaussian(), "id"),
    HMM(3, Gaussian(), "id"),
    HMM(3, Gaussian(), "id", initial="estimated"),
    HMM(2, Gaussian(), "id", initial=[0, 1]),
    HSMM(2, Gaussian(), Gamma(), LONGEST, "id", initial=[1, 0], censored=False),
    HSMM(2, Gaussian(), Gamma(), LONGEST, "id"),
    HSMM(3, Gaussian(), Gamma(), LONGEST, "id", censored=False),
    HSMM(3, Gaussian(), Gamma(), LONGEST, "id", initial=[0.2, 0.3, 0.5]),
]


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_equals_enumeration(family):
    y, values = random_point(family)
    loglik, best, occupied = 0.0, [], []
    for series in np.unique(SERIES):
        rows = np.flatnonzero(series == SERIES)
        paths = np.array(list(product(range(family.n_states), repeat=len(rows))))
        chances = np.array([path_chance(family, values, y, rows, path) for path in paths])
        loglik += np.log(chances.sum())
        best += paths[chances.argmax()].tolist()
        occupied.append([chances @ (paths == j) / chances.sum() for j in range(family.n_states)])
    chain, densities = chain_of(family, y, values, id=SERIES)
    assert family.loglik(y, id=SERIES, **values) == pytest.approx(loglik, abs=1e-10)
    found = chain.smooth(chain.filter(densities)).occupied
    np.testing.assert_allclose(found, np.hstack(occupied), atol=1e-12)
    assert chain.decode(densities).tolist() == best


@pytest.mark.parametrize(
    "family", [*FAMILIES, HSMM(2, Logistic(), NegativeBinomial(), 4, "id")], ids=repr
)
def test_gradient(family):
    y, values = random_point(family, 1)
    value, gradient = family.value_and_gradient(y, id=SERIES, **values)
    assert value == pytest.approx(family.loglik(y, id=SERIES, **values), abs=1e-11)
    assert set(gradient) == set(values)
    for name, own in values.items():
        step = 1e-5 * np.random.default_rng(2).normal(size=len(own))
        ahead, behind = (
            family.loglik(y, id=SERIES, **values | {name: own + sign * step}) for sign in (1, -1)
        )
        assert gradient[name] @ step == pytest.approx((ahead - behind) / 2, rel=1e-6, abs=1e-12)


def constant(size, **groups):
    return {
        f"{name}[{key}]": np.broadcast_to(float(value), size)
        for name, own in groups.items()
        for key, value in (own.items() if isinstance(own, dict) else enumerate(own))
    }


def test_matches_hmmlearn():
    hmm = pytest.importorskip("hmmlearn.hmm")
    steps = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]])
    mu, sigma, lengths = np.array([-1, 0.5, 2]), np.array([0.7, 1, 0.5]), [150, 50, 300]
    peer = hmm.GaussianHMM(3)
    peer.startprob_, peer.transmat_ = np.array([0.5, 0.2, 0.3]), steps
    peer.means_, peer.covars_ = mu[:, None], sigma[:, None] ** 2
    y = peer.sample(500, random_state=0)[0]
    odds = {f"{i},{j}": np.log(steps[i, j] / steps[i, i]) for i, j in np.ndindex(3, 3) if i != j}
    values = constant(500, mu=mu, sigma=sigma, transition=odds)
    family = HMM(3, Gaussian(), "id", initial=peer.startprob_)
    chain, densities = chain_of(family, y[:, 0], values, id=np.repeat([0, 1, 2], lengths))
    filtered = chain.filter(densities)
    assert filtered.loglik == pytest.approx(peer.score(y, lengths), abs=1e-9)
    occupied = chain.smooth(filtered).occupied.T
    np.testing.assert_allclose(occupied, peer.predict_proba(y, lengths), atol=1e-10)
    np.testing.assert_array_equal(chain.decode(densities), peer.predict(y, lengths))


def test_geometric_stays_make_a_markov_chain():
    y, staying = np.random.default_rng(0).normal(size=300), np.array([0.8, 0.6])
    odds = np.log((1 - staying) / staying)
    shared = constant(300, mu=[-1, 1], sigma=[1, 0.7])
    markov = HMM(2, Gaussian(), initial=[0.3, 0.7])
    semi = HSMM(2, Gaussian(), NegativeBinomial(theta=1), 200, initial=[0.3, 0.7])
    first = markov.value_and_gradient(
        y, **shared, **constant(300, transition={"0,1": odds[0], "1,0": odds[1]})
    )
    second = semi.value_and_gradient(y, **shared, **constant(300, duration_mu=np.exp(-odds)))
    assert first[0] == pytest.approx(second[0], abs=1e-9)
    np.testing.assert_allclose(first[1]["mu[1]"], second[1]["mu[1]"], atol=1e-10)


@pytest.mark.parametrize(
    "family", [HMM(2, Gaussian()), HSMM(2, Gaussian(), Poisson(), 12)], ids=repr
)
def test_a_million_steps_stay_finite(family):
    size = 1_000_000
    y = np.random.default_rng(0).normal(size=size) + 4.0 * (np.arange(size) // 5 % 2)
    y[1000] = 1e4  # whose density underflows in both states
    values = constant(
        size, mu=[0, 4], sigma=[1, 1], duration_mu=[5, 5], transition={"0,1": -1, "1,0": -1}
    ) | constant(size, initial={1: 0})
    chain, densities = chain_of(family, y, values)
    filtered = chain.filter(densities)
    assert np.isfinite(filtered.loglik)
    np.testing.assert_allclose(chain.smooth(filtered).occupied.sum(axis=0), 1, atol=1e-8)
    assert np.mean(chain.decode(densities) == np.arange(size) // 5 % 2) > 0.97


def test_threads_change_nothing(monkeypatch):
    family, size = HSMM(2, Gaussian(), Poisson(), 30, "id", initial=[0.4, 0.6]), 40_000
    y, labels = np.random.default_rng(0).normal(size=size), np.arange(size) // 777
    values = constant(size, mu=[-1, 1], sigma=[1, 1], duration_mu=[4, 9])
    found = []
    for threads in "13":
        monkeypatch.setenv("GSMFIT_NUM_THREADS", threads)
        assert len(chain_of(family, y, values, id=labels)[0]._shares()) == int(threads)
        found.append(family.value_and_gradient(y, id=labels, **values))
    assert found[0][0] == pytest.approx(found[1][0], rel=1e-12)
    np.testing.assert_array_equal(found[0][1]["duration_mu[0]"], found[1][1]["duration_mu[0]"])
