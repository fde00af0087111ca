"""Random models and data for them: every family, term and setting, from one seed each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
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
OBJECTS["cells"] = {i: np.add([[0, 0], [1, 0], [1, 1], [0, 1]], divmod(i, 4)) for i in range(12)}


@dataclass(frozen=True)
class Case:
    formulas: list[str]
    family: Any
    data: pd.DataFrame
    method: QEFS
    select: bool
    posterior: str
    correlation: gsmfit.AR1 | None
    nonlinear: dict[str, float | None] | None = None
    options: dict[str, Any] = field(default_factory=dict)  # further arguments of gsm
    criterion: str = "reml"

    def __str__(self) -> str:
        return (
            f"{self.formulas}, {self.family!r}, {len(self.data)} rows, {self.method}, "
            f"{self.posterior}, select={self.select}, {self.correlation}, {self.nonlinear}, "
            f"{self.options}, {self.criterion}"
        )

    def fit(self, seed: int) -> gsmfit.Results:
        model = gsmfit.gsm(
            self.formulas,
            self.data,
            self.family,
            select=self.select,
            objects=OBJECTS,
            correlation=self.correlation,
            nonlinear=self.nonlinear,
            **self.options,
        )
        starts = min(self.family.starts, 1)
        return model.fit(
            method=self.method,
            starts=starts,
            seed=seed,
            progress=False,
            posterior=self.posterior,
            criterion=self.criterion,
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


# Each curve in u, which lies between 0 and 3, and its true parameters.
CURVES = {
    "level + size * exp(-rate * u)": {"level": -0.5, "size": 1.5, "rate": 1.5},
    "level + size * u / (half + u)": {"level": -1.0, "size": 1.8, "half": 0.5},
    "level + size * plogis((u - middle) / exp(width))": {
        "level": -0.7, "size": 1.5, "middle": 1.4, "width": -1.2,
    },
    "level + size * sin(2 * u + phase)": {"level": 0.1, "size": 0.8, "phase": 0.7},
}  # fmt: skip
_IN_CURVES = "s(x0)", "g", "x0", "(1 | a)", "s(x1, k=6) + (1 | b)", "(1 | p | a)"
_NO_CURVE = "Cox", "HMM", "HSMM", "OrderedLogit", "MultivariateNormal"
_FIRST_WITH_SHARING = 200_000  # seed; those below keep the models that tests name


def _with_curve(rng: np.random.Generator, case: Case, name: str) -> Case:
    """Draw the response anew about a curve, whose parameters get terms of their own."""
    text, true = list(CURVES.items())[rng.integers(len(CURVES))]
    data = case.data.assign(u=3 * rng.random(len(case.data)))
    known = {"exp": np.exp, "sin": np.sin, "plogis": special.expit, "u": data["u"].to_numpy()}
    data["y"] = FAMILIES[name][1](rng, eval(text, known | true) + signal(rng, data) / 3)
    data["w"] = 10 - data["y"] if "Binomial" in name else rng.normal(size=len(data))
    terms, other = rng.choice(_IN_CURVES), rng.choice(list(true)[1:])
    formulas = [f"{case.formulas[0].partition(' ~')[0]} ~ {text}", f"level ~ {terms}"]
    if "| p |" in terms or rng.random() < 0.4:
        formulas.append(f"{other} ~ {terms if '| p |' in terms else rng.choice(_IN_CURVES[:4])}")
    is_searched = rng.random() < 0.3
    start = {k: None if is_searched else v * 2 ** rng.uniform(-1, 1) for k, v in true.items()}
    return replace(case, formulas=formulas, data=data, nonlinear=start, select=False)


def _with_sharing(rng: np.random.Generator, case: Case, name: str) -> Case:
    """Correlate the first two predictors' levels, or give those predictors a common term."""
    first = case.formulas[0].partition(" ~")[0] + " ~ s(x1, k=6)"
    second = case.formulas[1].partition("~")[0] if case.formulas[1:] else ""
    if rng.random() < 0.5:
        return replace(case, formulas=[f"{first} + (1 | p | b)", f"{second}~ (1 | p | b)"])
    common = f"1 + 2 ~ {rng.choice(['s(x0)', 'x2', '(1 | b)'])}"
    return replace(case, formulas=[first, f"{second}~ 1", common])


_FIRST_WITH_HAZARDS = 300_000
_IN_TIME = (
    "s(y)", "log(y)", "s(log(y))", "y", "s(y, k=6) + ti(y, x0, k=4)", "g + s(y, by=g, k=6)",
    "s(y, bs='tp') + x0:y", "I(y > 0.5)",
)  # fmt: skip


def _as_hazard(rng: np.random.Generator, case: Case) -> Case:
    """Draw times anew, perhaps with late entry, competing causes or intervals."""
    data, size = case.data.copy(), len(case.data)
    time = (rng.exponential(size=size) / np.exp(signal(rng, data) / 2)) ** rng.uniform(0.5, 1.8)
    end = np.minimum(rng.exponential(3, size), np.quantile(time, rng.uniform(0.7, 1)))
    data["y"], data["status"] = np.minimum(time, end), 1 * (time <= end)
    kind = rng.choice(["plain", "plain", "late", "causes", "intervals"])
    response = {"late": "Surv(entry, y, status)", "causes": "Surv(y, factor(status))"}.get(kind)
    data["entry"] = data["y"] * rng.random(size) * (rng.random(size) < 0.5)
    data["status"] *= rng.integers(1, 3, size) if kind == "causes" else 1
    if kind == "intervals":
        visits = np.cumsum(rng.uniform(0.1, 0.6, (size, 6)), axis=1) * np.median(time)
        visits, places = (
            np.pad(visits, [(0, 0), (1, 1)], constant_values=np.nan),
            np.sum(visits < time[:, None], axis=1),
        )
        data["lower"], data["y"] = (visits[np.arange(size), places + k] for k in (0, 1))
        response = 'Surv(lower, y, type="interval2")'
    terms = dict.fromkeys([rng.choice(_IN_TIME), right_side(rng, size // 2, 2)])
    formula = f"{response or 'Surv(y, status)'} ~ {' + '.join(terms)}"
    posterior = str(rng.choice(["auto", "auto", "mode"]))
    return Case([formula], gsmfit.Hazard(), data, case.method, False, posterior, None)


_FIRST_WITH_TABLES = 400_000


def _as_a_real_table(rng: np.random.Generator, case: Case) -> Case:
    """Perhaps add gaps, held edges, frequencies, an exposure, polygons or the ML criterion."""
    data, options, formulas, size = case.data.copy(), {}, case.formulas, len(case.data)
    if size >= 100 and rng.random() < 0.25:
        options["missing"] = "model"
        for name in ("x0", "x1", "x2", "z", "g", "b"):
            if name != "g" or "ar1" not in "".join(formulas):  # whose series must be known
                data[name] = data[name].mask(rng.random(size) < rng.choice([0, 0.1, 0.3]))
    if rng.random() < 0.15:
        options["extrapolate"] = "constant"
    if isinstance(case.family, gsmfit.Family) and not case.correlation and rng.random() < 0.05:
        data["n"], options["frequencies"] = rng.integers(1, 4, size), "n"
    if type(case.family) is gsmfit.Poisson and rng.random() < 0.5:
        data["years"], options["weights"] = rng.uniform(0.7, 1.4, size), "years"
        data["y"] = data["y"] / data["years"]
    if rng.random() < 0.5:
        formulas = [text.replace("nb=ring", "polys=cells") for text in formulas]
    criterion = "ml" if rng.random() < 0.08 else "reml"
    return replace(case, formulas=formulas, data=data, options=options, criterion=criterion)


def random_case(seed: int) -> Case:
    case = _model_of(seed)
    if seed < _FIRST_WITH_TABLES:
        return case
    return _as_a_real_table(np.random.default_rng([seed, 2]), case)


def _model_of(seed: int) -> Case:
    case, name = _plain_case(seed)
    rng = np.random.default_rng([seed, 1])
    if seed >= _FIRST_WITH_HAZARDS and len(case.data) >= 100 and seed % 10 == 0:
        return _as_hazard(rng, case)
    if seed < _FIRST_WITH_SHARING or len(case.data) < 200 or rng.random() < 0.6:
        return case
    has_two = len(case.family.parameters) > 1 or name in ("Multinomial", "MultivariateNormal")
    if has_two and not (case.correlation or "Quasi" in name) and rng.random() < 0.4:
        return _with_sharing(rng, case, name)
    return case if name in _NO_CURVE else _with_curve(rng, case, name)


def _plain_case(seed: int) -> tuple[Case, str]:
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
    return Case(formulas, family, data, method, select, str(posterior), correlation), name
