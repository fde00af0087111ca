"""Random models and data for them: every family, term and setting, from one seed each."""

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
    "s(x0, bs='ts')": 30,
    "s(x1, bs='cs', k=6)": 30,
    "s(x2, bs='bs')": 30,
    "s(x3, bs='gp')": 30,
    "s(x0, bs='qp')": 30,
    "s(x1, bs='ad', k=20, m=3)": 100,
    "s(x0, x3, bs='ds', k=15)": 60,
    "s(I(60 * tanh(x0)), I(170 * tanh(x1)), bs='sos', k=15)": 60,
    "t2(x1, x3, k=4)": 60,
    "s(x2) + s(g, x2, bs='sz', k=5)": 100,
    "s(x0, shape='increasing')": 30,
    "s(x3, shape='convex', k=6)": 30,
    "s(cbind(x0, x1), k=6)": 30,
    "ns(x2, df=3)": 60,
    "penalized(cbind(x1, x2, z), S)": 30,
    "(z | b)": 60,
    "ar1(t | g)": 100,
    "s(region, bs='mrf', xt=list(nb=ring))": 60,
}
OBJECTS = {"S": np.eye(3), "ring": {i: [(i - 1) % 12, (i + 1) % 12] for i in range(12)}}


@dataclass(frozen=True)
class Case:
    formulas: list[str]
    family: Any
    data: pd.DataFrame
    method: QEFS
    select: bool
    posterior: str
    correlation: gsmfit.AR1 | None

    def __str__(self) -> str:
        return (
            f"{self.formulas}, {self.family!r}, {len(self.data)} rows, {self.method}, "
            f"{self.posterior}, select={self.select}, {self.correlation}"
        )

    def fit(self, seed: int) -> gsmfit.Results:
        model = gsmfit.gsm(
            self.formulas,
            self.data,
            self.family,
            select=self.select,
            objects=OBJECTS,
            correlation=self.correlation,
        )
        starts = min(self.family.starts, 1)
        return model.fit(
            method=self.method, starts=starts, seed=seed, progress=False, posterior=self.posterior
        )


def covariates(rng: np.random.Generator, n: int) -> pd.DataFrame:
    shared = rng.choice([0.0, 0.5, 0.9])
    normal = np.sqrt(shared) * rng.normal(size=(n, 1)) + np.sqrt(1 - shared) * rng.normal(
        size=(n, 4)
    )
    shapes = special.ndtr, np.positive, np.exp, lambda x: np.round(x, 1)
    data = pd.DataFrame({f"x{j}": shapes[rng.integers(4)](normal[:, j]) for j in range(4)})
    for name, count in (
        ("g", 3),
        ("a", max(n // rng.integers(4, 40), 4)),
        ("b", rng.integers(4, 30)),
    ):
        codes = rng.choice(count, n, p=special.softmax(rng.normal(size=count) * 0.5))
        data[name] = [f"{name}{code}" for code in np.append(np.arange(3), codes[3:])]
    time = np.arange(n)
    return data.assign(
        z=rng.normal(size=n), row=time, t=time * 30 // n, region=rng.integers(12, size=n)
    )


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


def _counts(rng: np.random.Generator, eta: np.ndarray) -> np.ndarray:
    return rng.poisson(rng.gamma(3, np.exp(eta)))


def _amounts(rng: np.random.Generator, eta: np.ndarray) -> np.ndarray:
    return rng.gamma(6, np.exp(eta / 2))


def _some_zero(draw: "Draw") -> "Draw":
    return lambda rng, eta: draw(rng, eta) * (rng.random(len(eta)) < 0.7)


def _successes(rng: np.random.Generator, eta: np.ndarray) -> np.ndarray:
    return rng.binomial(10, special.expit(rng.normal(eta, 0.7)))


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
    "NegativeBinomial": (gsmfit.NegativeBinomial, _counts),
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
    "QuasiPoisson": (gsmfit.QuasiPoisson, _counts),
    "QuasiBinomial": (gsmfit.QuasiBinomial, _successes),
    "BetaBinomial": (gsmfit.BetaBinomial, _successes),
    "LogNormal": (gsmfit.LogNormal, _amounts),
    "Weibull": (gsmfit.Weibull, _amounts),
    "BoxCoxNormal": (gsmfit.BoxCoxNormal, _amounts),
    "BoxCoxT": (gsmfit.BoxCoxT, _amounts),
    "VonMises": (gsmfit.VonMises, lambda rng, eta: rng.vonmises(eta / 2, 3)),
    "GEV": (gsmfit.GEV, lambda rng, eta: rng.gumbel(eta)),
    "GPD": (gsmfit.GPD, lambda rng, eta: 8 * np.exp(eta / 2) * rng.pareto(8, len(eta))),
    "SinhArcsinh": (gsmfit.SinhArcsinh, lambda rng, eta: rng.gumbel(eta)),
    "Quantile": (lambda: gsmfit.Quantile(0.8), lambda rng, eta: rng.gumbel(eta)),
    "ZeroInflated": (lambda: gsmfit.ZeroInflated(gsmfit.NegativeBinomial()), _some_zero(_counts)),
    "Hurdle": (lambda: gsmfit.Hurdle(gsmfit.Gamma()), _some_zero(_amounts)),
    "Truncated": (
        lambda: gsmfit.Truncated(gsmfit.Poisson(), lower=0),
        lambda rng, eta: 1 + rng.poisson(np.exp(eta)),
    ),
    "Censored": (lambda: gsmfit.Censored(gsmfit.Weibull()), _amounts),
    "Independent": (lambda: gsmfit.Independent(a=gsmfit.Gamma(), b=gsmfit.Gaussian()), _amounts),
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
    if name in ("Gaussian", "ScaledT", "Gamma", "Quantile") and rng.random() < 0.3:
        data.loc[rng.integers(n), "y"] = 5 * data["y"].abs().max()  # an outlier
    family = make()
    formulas = [
        f"y ~ {right_side(rng, n // 2 if 'MM' in name else n, 2 if 'MM' in name else 3)}"
        if n >= 60 or "MM" not in name
        else "y ~ x0"
    ]
    if name in ("QuasiBinomial", "BetaBinomial", "Independent"):
        data["w"] = rng.normal(size=n) if name == "Independent" else 10 - data["y"]
        formulas[0] = formulas[0].replace("y ~", "cbind(y, w) ~")
    elif name in ("Cox", "Censored"):
        data["status"] = rng.random(n) < 0.7
        formulas[0] = formulas[0].replace("y ~", "Surv(y, status) ~")
    elif name == "MultivariateNormal":
        data["w"] = 0.5 * data["y"] + draw(rng, signal(rng, data))
        formulas.append(f"w ~ {right_side(rng, n, 1)}")
    elif (
        "MM" not in name
        and "Quasi" not in name
        and len(family.parameters) > 1
        and n >= 150
        and rng.random() < 0.4
    ):
        formulas.append(f"~ {right_side(rng, n // 3, 1)}")
    method, select = settings(rng), rng.random() < 0.15
    # With select, a smooth has two smoothing parameters, and sp would have to give both.
    select = bool(select and "sp=" not in "".join(formulas))
    serial = name == "Gaussian" and len(formulas) == 1 and rng.random() < 0.3
    may_average = isinstance(family, gsmfit.Family) and not serial and method == QEFS()
    posterior = rng.choice(["auto", "auto", "auto", "mode", "averaged" if may_average else "auto"])
    correlation = gsmfit.AR1("row") if serial else None
    return Case(formulas, family, data, method, select, str(posterior), correlation)
