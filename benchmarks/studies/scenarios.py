"""The simulated data sets, and the models that are fitted to them."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import gsmfit
from gsmfit import datasets

ROWS, CURVES, INTERCEPTS = 500, 20, 40
STUDIES = {1: "additive", 2: "tensor", 3: "random curves", 4: "smooth term", 5: "random intercepts"}

Columns = dict[str, np.ndarray]


def _survival(rng: np.random.Generator, eta: np.ndarray) -> Columns:
    event, censoring = rng.exponential(np.exp(-eta[0])), rng.exponential(2, ROWS)
    return {"time": np.minimum(event, censoring), "status": (event <= censoring).astype(int)}


def _correlated(rng: np.random.Generator, eta: np.ndarray) -> Columns:
    noise = rng.multivariate_normal(np.zeros(3), 2 * np.eye(3) + 2, ROWS, method="cholesky")
    return {f"y{j}": eta[j] + noise[:, j] for j in range(3)}


def _classes(rng: np.random.Generator, eta: np.ndarray) -> Columns:
    utility = np.vstack([np.zeros(ROWS), eta]) + rng.gumbel(size=(4, ROWS))
    return {"y": utility.argmax(axis=0)}


def _switching(rng: np.random.Generator, eta: np.ndarray) -> Columns:
    state = (rng.integers(2) + np.cumsum(rng.random(ROWS) < 0.1)) % 2
    return {"y": rng.normal(eta[state, np.arange(ROWS)], 2)}


@dataclass(frozen=True)
class Response:
    """A family whose predictors are `slope` times the centred functions plus the `intercepts`.

    `sides` are the left sides of its formulas. `places` says which predictor takes the functions
    of x0, of x1 and x2, and of x3.
    """

    family: Callable[[], gsmfit.Family | gsmfit.JointFamily]
    slope: float
    intercepts: tuple[float, ...]
    draw: Callable[[np.random.Generator, np.ndarray], Columns]
    sides: tuple[str, ...] = ("y",)
    places: tuple[int, int, int] = (0, 0, 0)


FAMILIES = {
    "Gaussian": Response(gsmfit.Gaussian, 1, (0,), lambda rng, eta: {"y": rng.normal(eta[0], 2)}),
    "Gamma": Response(
        gsmfit.Gamma, 0.2, (1.5,), lambda rng, eta: {"y": rng.gamma(2, np.exp(eta[0]) / 2)}
    ),
    "Binomial": Response(
        gsmfit.Binomial, 0.4, (0,), lambda rng, eta: {"y": rng.binomial(1, special.expit(eta[0]))}
    ),
    "Poisson": Response(
        gsmfit.Poisson, 0.2, (1.5,), lambda rng, eta: {"y": rng.poisson(np.exp(eta[0]))}
    ),
    "Cox": Response(gsmfit.Cox, 0.2, (0,), _survival, ("Surv(time, status)",)),
    "MVN": Response(
        gsmfit.MultivariateNormal, 1, (0, 0, 0), _correlated, ("y0", "y1", "y2"), (0, 1, 2)
    ),
    "Multinomial": Response(gsmfit.Multinomial, 0.4, (0, 0, 0), _classes, ("y", "", ""), (0, 1, 2)),
    "Scaled t": Response(
        gsmfit.ScaledT, 1, (0,), lambda rng, eta: {"y": eta[0] + 2 * rng.standard_t(4, ROWS)}
    ),
    "HMM": Response(
        partial(gsmfit.HMM, 2, gsmfit.Gaussian()), 1, (0, 6), _switching, ("y", "mu[1]"), (0, 1, 0)
    ),
}
GENERAL = ("Cox", "MVN", "Multinomial", "Scaled t")
JOINT = ("Cox", "HMM")


@dataclass(frozen=True)
class Scenario:
    """One data set. `effect` is the paper's e, and matters in studies 4 and 5 only."""

    study: int
    family: str
    correlation: float
    effect: float
    replicate: int
    seed: int = 0

    @property
    def stream(self) -> int:
        """The seed of this data set, and of every fit to it."""
        return zlib.crc32(repr(self).encode())

    @property
    def tested(self) -> str:
        """The term that the smaller model of study 4 or 5 leaves out."""
        return {4: "s(x0)", 5: "s(id, bs='re')"}[self.study]

    def formulas(self, smaller: bool = False) -> list[str]:
        response = FAMILIES[self.family]
        extra = {3: ["s(x0, id, bs='fs')"], 5: ["s(id, bs='re')"]}.get(self.study, [])
        middle = ["te(x1, x2)"] if self.study == 2 else ["s(x1)", "s(x2)"]
        terms: list[list[str]] = [[] for _ in response.sides]
        for place, own in zip(response.places, (["s(x0)", *extra], middle, ["s(x3)"]), strict=True):
            terms[place] += [term for term in own if not (smaller and term == self.tested)]
        return [
            f"{side} ~ {' + '.join(own) or 1}".strip()
            for side, own in zip(response.sides, terms, strict=True)
        ]

    def simulate(self) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the rows, and the true predictors with one row each."""
        response, rng = FAMILIES[self.family], np.random.default_rng([self.stream, 1])
        simulators = {
            2: datasets.simulate_tensor,
            3: partial(datasets.simulate_multilevel, levels=CURVES),
        }
        simulator = simulators.get(self.study, datasets.simulate_additive)
        table = simulator(ROWS, correlation=self.correlation, seed=self.stream)
        first = (table.f0 - table.f0.mean()) * (self.effect if self.study == 4 else 1)
        middle = table.filter(["f1", "f2", "f12"]).sum(axis=1)
        eta = np.outer(response.intercepts, np.ones(ROWS))
        eta[response.places[0]] += response.slope * (first + table.get("f_id", 0)).to_numpy()
        eta[response.places[1]] += response.slope * (middle - middle.mean()).to_numpy()
        rows = table.filter(regex="^(x|id)")
        if self.study == 5:
            level = rng.permutation(np.arange(ROWS) % INTERCEPTS)
            eta[0] += rng.normal(0, self.effect, INTERCEPTS)[level]
            rows = rows.assign(id=[f"s{j}" for j in level])
        return rows.assign(**response.draw(rng, eta)), eta
