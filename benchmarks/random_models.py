"""Random models and data for them: every family, term and `QEFS` setting, from one seed each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import gsmfit
from gsmfit import QEFS

# Each term, and the fewest rows with which it is tried.
TERMS = {
    "s(x0)": 30,
    "s(x1, k=6)": 30,
    "s(x1, bs='cr')": 30,
    "s(x2, bs='tp')": 30,
    "s(x2, bs='cc')": 30,
    "s(x3, bs='cp', k=6)": 30,
    "s(x3, m=1, k=20)": 60,
    "s(x3, k=4, fx=TRUE)": 100,
    "s(x3, sp=1)": 30,
    "x0": 30,
    "g": 30,
    "g*x2": 100,
    "poly(x3, 2)": 60,
    "te(x0, x1)": 60,
    "ti(x1, x2, k=4)": 60,
    "s(x0, x2, k=15)": 60,
    "g + s(x1, by=g, k=5)": 100,
    "g + s(x2, by=g, k=5, id=1)": 100,
    "s(x0, by=z, k=5)": 60,
    "(1 | a)": 30,
    "(1 | a) + (1 | b)": 60,
    "(1 | a/g)": 100,
    "(z || b)": 60,
    "s(x0, b, bs='fs', k=5)": 100,
}


@dataclass(frozen=True)
class Case:
    formulas: list[str]
    family: Any
    data: pd.DataFrame
    method: QEFS
    select: bool

    def __str__(self) -> str:
        return f"{self.formulas}, {self.family!r}, {len(self.data)} rows, {self.method}"


def covariates(rng: np.random.Generator, n: int) -> pd.DataFrame:
    shared = rng.choice([0.0, 0.5, 0.9])
    normal = np.sqrt(shared) * rng.normal(size=(n, 1)) + np.sqrt(1 - shared) * rng.normal(
        size=(n, 4)
    )
    shapes = special.ndtr, np.positive, np.exp
    data = pd.DataFrame({f"x{j}": shapes[rng.integers(3)](normal[:, j]) for j in range(4)})
    for name, count in (
        ("g", 3),
        ("a", max(n // rng.integers(4, 40), 4)),
        ("b", rng.integers(4, 30)),
    ):
        codes = rng.choice(count, n, p=special.softmax(rng.normal(size=count) * 0.5))
        data[name] = [f"{name}{code}" for code in np.append(np.arange(3), codes[3:])]
    return data.assign(z=rng.normal(size=n))


def signal(rng: np.random.Generator, data: pd.DataFrame) -> np.ndarray:
    """Return a predictor with a standard deviation from zero to 1.5."""
    total = np.zeros(len(data))
    for name in ("x0", "x1", "x2"):
        u = data[name].rank(pct=True).to_numpy()
        total += rng.normal() * np.sin(rng.uniform(1, 7) * u + rng.uniform(0, 6))
    for name in ("g", "a", "b"):
        codes, levels = pd.factorize(data[name])
        total += rng.choice([0.0, 0.5]) * rng.normal(size=len(levels))[codes]
    return rng.choice([0.0, 0.3, 0.7, 1.5]) * (total - total.mean()) / total.std()


def _classes(rng: np.random.Generator, eta: np.ndarray) -> np.ndarray:
    return np.argmax(np.outer(eta, [0, 1, -0.5]) + rng.gumbel(size=(len(eta), 3)), axis=1)


def _two_states(rng: np.random.Generator, eta: np.ndarray) -> np.ndarray:
    state = np.cumsum(rng.random(len(eta)) < 0.1) % 2
    return rng.normal(eta + 5 * state)


Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]
FAMILIES: dict[str, tuple[Callable[[], Any], Draw]] = {
    "Gaussian": (gsmfit.Gaussian, lambda rng, eta: rng.normal(eta, rng.choice([0.05, 1]))),
    "Binomial": (gsmfit.Binomial, lambda rng, eta: rng.binomial(1, special.expit(eta))),
    "Poisson": (gsmfit.Poisson, lambda rng, eta: rng.poisson(np.exp(eta + rng.uniform(0, 3)))),
    "Gamma": (gsmfit.Gamma, lambda rng, eta: rng.gamma(2, np.exp(eta) / 2)),
    "InverseGaussian": (gsmfit.InverseGaussian, lambda rng, eta: rng.wald(np.exp(eta / 2), 5)),
    "Tweedie": (
        gsmfit.Tweedie,
        lambda rng, eta: rng.gamma(rng.poisson(2 * np.exp(eta / 2)), np.exp(eta / 2) / 2),
    ),
    "NegativeBinomial": (
        gsmfit.NegativeBinomial,
        lambda rng, eta: rng.poisson(rng.gamma(3, np.exp(eta))),
    ),
    "ScaledT": (gsmfit.ScaledT, lambda rng, eta: eta + rng.standard_t(4, len(eta))),
    "Beta": (
        gsmfit.Beta,
        lambda rng, eta: rng.beta(1 + 8 * special.expit(eta), 1 + 8 * special.expit(-eta)),
    ),
    "ZeroInflatedPoisson": (
        gsmfit.ZeroInflatedPoisson,
        lambda rng, eta: rng.poisson(np.exp(1 + eta)) * (rng.random(len(eta)) < 0.7),
    ),
    "OrderedLogit": (
        gsmfit.OrderedLogit,
        lambda rng, eta: np.digitize(rng.logistic(eta), [-1, 0, 1]),
    ),
    "Multinomial": (gsmfit.Multinomial, _classes),
    "MultivariateNormal": (gsmfit.MultivariateNormal, lambda rng, eta: rng.normal(eta)),
    "Cox": (gsmfit.Cox, lambda rng, eta: np.round(rng.exponential(np.exp(-eta)), 2)),
    "HMM": (lambda: gsmfit.HMM(2, gsmfit.Gaussian()), _two_states),
    "HSMM": (lambda: gsmfit.HSMM(2, gsmfit.Gaussian(), gsmfit.Gamma(), 40), _two_states),
}


def right_side(rng: np.random.Generator, rows: int, most: int) -> str:
    allowed = [term for term, least in TERMS.items() if rows >= least]
    return " + ".join(rng.choice(allowed, rng.integers(1, most + 1), replace=False))


def settings(rng: np.random.Generator) -> QEFS:
    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    if rng.random() < 0.4:
        return QEFS()
    return QEFS(
        pick("none", "none", "fixed", "all", 0.5, 1),
        pick(0, 5, 30, 30, 0.5),
        pick("design", "identity"),
        pick("sampled", "sampled", "steps"),
    )


def random_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(np.log(30), np.log(5000))))
    name = list(FAMILIES)[rng.integers(len(FAMILIES))]
    make, draw = FAMILIES[name]
    data = covariates(rng, n)
    data["y"] = draw(rng, signal(rng, data))
    family = make()
    formulas = [
        f"y ~ {right_side(rng, n // 2 if 'MM' in name else n, 2 if 'MM' in name else 3)}"
        if n >= 60 or "MM" not in name
        else "y ~ x0"
    ]
    if name == "Cox":
        data["status"] = rng.random(n) < 0.7
        formulas[0] = formulas[0].replace("y ~", "Surv(y, status) ~")
    elif name == "MultivariateNormal":
        data["w"] = 0.5 * data["y"] + draw(rng, signal(rng, data))
        formulas.append(f"w ~ {right_side(rng, n, 1)}")
    elif "MM" not in name and len(family.parameters) > 1 and n >= 150 and rng.random() < 0.4:
        formulas.append(f"~ {right_side(rng, n // 3, 1)}")
    method, select = settings(rng), rng.random() < 0.15
    # With select, a smooth has two smoothing parameters, and sp would have to give both.
    return Case(formulas, family, data, method, bool(select and "sp=" not in "".join(formulas)))
