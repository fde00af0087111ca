"""One model for each registered family and kind of term, and one call of each method of `Results`.

A family, a basis or a method joins by being registered. A family gets the first response that it
accepts, a basis is tried as `s(x, bs=...)`, and a method gets its arguments by their names.
"""

import inspect
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import gsmfit as g
from gsmfit.families.base import BUILT_IN_FAMILIES, hooks
from gsmfit.terms.bases.base import BASES

LEVELS, TIMES = 12, 20


def rows(seed: int = 0) -> pd.DataFrame:
    """Return series of equal length, with a response of each kind and something for every term."""
    rng, n = np.random.default_rng(seed), LEVELS * TIMES
    x, z, w = rng.random((3, n))
    level, t = np.divmod(np.arange(n), TIMES)
    f = rng.integers(3, size=n)
    height, slope, bend = rng.normal(0, 0.4, (3, LEVELS))[:, level]
    # Two processes with a negative correlation: within each series, and within each level of f.
    swings = signal.lfilter([0.2], [1, 0.6], rng.normal(size=(2, n)))
    swing = swings[0] + 1.5 * swings[1, f * TIMES + t]
    eta = np.sin(5 * x) * (0.6 + 0.2 * f) + 0.5 * np.cos(5 * z) + 0.3 * f - 0.3 + swing
    eta += height + (1 + 2 * slope) * (w - 0.5) + bend * np.cos(4 * x)
    regime = np.cumsum(rng.random(n) < 0.15) % 2
    trials = rng.integers(3, 9, n)
    wins = rng.binomial(trials, rng.beta(6 * special.expit(eta), 6 * special.expit(-eta)))
    columns = {
        "x": x,
        "z": z,
        "w": w,
        "t": t,
        "f": np.array(["a", "b", "c"])[f],
        "g": [f"g{own:02}" for own in level],
        "real": eta + 0.3 * rng.standard_t(5, n),
        "heavy": eta + rng.standard_t(3, n),
        "other": rng.normal(eta / 2, 0.5),
        "regime": rng.normal(eta / 2 + 4 * regime, 0.3),
        "angle": rng.vonmises(eta / 2, 6),
        "count": rng.poisson(rng.gamma(4, np.exp(1 + eta) / 4)) * (rng.random(n) > 0.15),
        "litter": 1 + rng.poisson(rng.gamma(2, np.exp(1 + eta) / 2)),
        "positive": rng.gamma(5, np.exp(eta / 2)),
        "excess": 5 * np.exp(eta / 2) * rng.pareto(5, n),
        "share": rng.beta(9 * special.expit(eta), 9 * special.expit(-eta)),
        "wins": wins,
        "losses": trials - wins,
        "event": rng.random(n) < 0.8,
        "grade": np.digitize(rng.logistic(2 * eta), [-1, 1]),
    }
    return pd.DataFrame(columns)


class Gumbel(g.Family):
    """A user's own family, with no derivatives."""

    parameters = {"loc": "identity", "scale": "log"}

    def logpdf(self, y, loc, scale):
        return -np.log(scale) - (y - loc) / scale - np.exp((loc - y) / scale)

    def cdf(self, y, loc, scale):
        return np.exp(-np.exp((loc - y) / scale))

    def mean(self, loc, scale):
        return loc + np.euler_gamma * scale


_SETTINGS = {
    "n_states": 2,
    "emission": g.Gaussian(),
    "max_duration": 30,
    "duration": g.Poisson(),
    "distribution": stats.logistic,
    "links": None,
    "settings": {},
    "q": 0.8,
    "family": g.NegativeBinomial(),
}
_FURTHER = {
    "Independent": {"a": g.Gaussian(), "b": g.ScaledT(nu=5)},
    "Truncated": {"lower": 0},
    "Censored": {"family": g.Weibull()},
    "HMM": {"series": "g"},
    "HSMM": {"series": "g"},
}
_RESPONSES = (
    *("real", "count", "positive", "share", "cbind(wins, losses)"),
    *("Surv(positive, event)", "cbind(real, other)"),
)
_SUITED = {
    **dict.fromkeys(["HMM", "HSMM"], "regime"),
    **dict.fromkeys(["Multinomial", "OrderedLogit"], "grade"),
    **dict.fromkeys(["Binomial", "QuasiBinomial"], "cbind(wins, losses)"),
    **dict.fromkeys(["MultivariateNormal", "Independent"], "cbind(real, other)"),
    "ScaledT": "heavy",
    "Truncated": "litter",
    "VonMises": "angle",
    "GPD": "excess",
}
FAMILIES = [
    *(name for name in BUILT_IN_FAMILIES if name in (*g.__all__, "from_scipy")),
    "own",
]
FAMILIES = [name for name in FAMILIES if name not in ("Family", "JointFamily")]


class Term(NamedTuple):
    """`fixed` names the changes of the data under which it is another model.

    After a semicolon comes a later formula, in which {0} and {1} are the family's first
    parameters. With a `CURVE` before a colon, the terms are those of its parameter `a`. A text
    that ends in `GAPS` has gaps in x and z, which are modelled.
    """

    text: str
    fixed: tuple[str, ...] = ()


GAPS = ", with gaps"
CURVE, _CURVE_START = "a + b * cos(r * z)", {"a": 0, "b": 0.5, "r": 5}


_TERMS = [
    Term("x"),
    Term("f * x"),
    Term("poly(x, 3)"),
    Term("ns(x, df=4)"),
    Term("bs(x, df=5)"),
    Term("x + I(x > median(x))"),
    Term("s(x)"),
    Term("s(x, k=5, fx=TRUE)"),
    Term("s(x, k=6, by=f)"),
    Term("s(x, k=6, by=w)"),
    Term("s(x, k=6, id=1) + s(z, k=6, id=1)", ("dates",)),  # each counts from its own first
    Term("s(x, z, k=12)"),
    Term("s(x, z, bs='ds', k=12)"),
    Term("s(I(60 * x), I(120 * z), bs='sos', k=12)", ("units", "origin")),
    Term("s(x, bs='ad', k=12, m=3)"),
    Term("te(x, z, k=4)"),
    Term("s(x, k=5) + ti(x, z, k=3)"),
    Term("t2(x, z, k=4)"),
    Term("s(x, k=6) + s(f, x, bs='sz', k=4, id=1)"),
    Term("s(x, shape='concave', k=6)"),
    Term("s(cbind(x, z), k=6)"),
    Term("x + penalized(cbind(z, w), S)", ("units", "origin")),
    Term("s(x, k=6) + (1 | g)"),
    Term("s(x, k=6) + (w || g)"),
    Term("s(x, k=6) + (w | g)"),
    Term("x + (0 + f || g)"),
    Term("s(x, k=6) + s(x, g, bs='fs', k=4)"),
    Term("s(x, k=6) + ar1(t | f)"),
    Term("s(x, k=6) + s(t, bs='mrf', xt=list(nb=chain))", ("times",)),
    Term(f"{CURVE}: s(x, k=6)", ("units", "origin", "response")),
    Term(f"{CURVE}: x + (1 | g)", ("units", "origin", "response")),
    Term("x + (1 | p | g); {1} ~ (1 | p | g)"),
    Term("x; {0} + {1} ~ s(z, k=5)", ("response",)),
    Term(f"s(x) + z{GAPS}"),
    Term(f"s(x, k=6, by=w) + s(z, g, bs='fs', k=4){GAPS}"),
]
_NAMED = {name for term in _TERMS for name in re.findall(r"bs='(\w+)'", term.text)}
TERMS = _TERMS + [Term(f"s(x, bs='{name}', k=7)") for name in BASES if name not in {*_NAMED, "re"}]
OBJECTS = {
    "S": np.eye(2),
    "chain": {i: [j for j in (i - 1, i + 1) if 0 <= j < TIMES] for i in range(TIMES)},
}


def required(function: Any) -> list[str]:
    return [
        own.name
        for own in inspect.signature(function).parameters.values()
        if own.default is own.empty and own.kind not in (own.VAR_KEYWORD, own.VAR_POSITIONAL)
    ]


@dataclass(frozen=True)
class Model:
    """The parts of a call of `gsm` and `fit`. `later` holds the formulas after the first."""

    response: str
    terms: tuple[str, ...]
    family: Any
    data: Any
    later: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    fitting: dict[str, Any] = field(default_factory=dict)
    curve: str | None = None
    missing: str = "drop"

    @property
    def formulas(self) -> list[str]:
        if self.curve:
            return [f"{self.response} ~ {self.curve}", f"a ~ {' + '.join(self.terms)}", *self.later]
        return [f"{self.response} ~ {' + '.join(self.terms)}", *self.later]

    def fit(self) -> g.Results:
        options = {"nonlinear": _CURVE_START if self.curve else None, "missing": self.missing}
        options |= self.options
        model = g.gsm(self.formulas, self.data, self.family, objects=OBJECTS, **options)
        return model.fit(**{"starts": 0, "progress": False} | self.fitting)


def _family(name: str) -> Any:
    if name in ("own", "AR1"):
        return Gumbel() if name == "own" else g.Gaussian()
    kind = BUILT_IN_FAMILIES[name]
    return kind(**{own: _SETTINGS[own] for own in required(kind)} | _FURTHER.get(name, {}))


@cache
def _response(name: str) -> str:
    for response in [_SUITED[name]] if name in _SUITED else _RESPONSES:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", g.GsmWarning)
                Model(response, ("x",), _family(name), rows(), fitting={"max_iter": 1}).fit()
        except (g.DataError, g.FormulaError):
            continue
        return response
    raise LookupError(f"{name} takes none of the responses. Add one that it does.")


@cache
def _first_two(family: str) -> list[str]:
    """Return the parameters that the first two formulas take, if the family has as many."""
    if family == "AR1":
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g.GsmWarning)
        model = Model(_response(family), ("x",), _family(family), rows(), fitting={"max_iter": 1})
        return hooks(model.fit().family).formula_order()[:2]


def takes(family: str, terms: str) -> bool:
    """A curve needs independent rows and an intercept, and sharing needs two parameters."""
    if CURVE in terms:
        return isinstance(_family(family), g.Family) and _family(family).intercept
    return ";" not in terms or (len(_first_two(family)) == 2 and family != "MultivariateNormal")


def with_gaps(data: pd.DataFrame, names: Iterable[str], seed: int = 0) -> pd.DataFrame:
    """Blank a fifth of each of some columns, but not the first two rows."""
    rng, later = np.random.default_rng([seed, 1]), np.arange(len(data)) > 1
    return data.assign(**{k: data[k].mask(later & (rng.random(len(data)) < 0.2)) for k in names})


def model_of(family: str, terms: str, seed: int = 0) -> Model:
    """Return a family's model with the factor f and some terms."""
    if terms.endswith(GAPS):
        whole = model_of(family, terms.removesuffix(GAPS), seed)
        return replace(whole, data=with_gaps(whole.data, "xz", seed), missing="model")
    curve, _, terms = terms.rpartition(": ")
    terms, *later = terms.split("; ")
    later = [text.format(*(f"`{name}`" for name in _first_two(family))) for text in later]
    parts = tuple(dict.fromkeys(["f", *re.split(r" \+ (?![^()]*\))", terms)]))
    parts += ("s(positive, k=5)",) * (family == "Hazard")
    model = Model(_response(family), parts, _family(family), rows(seed), tuple(later))
    model = replace(model, curve=curve or None)
    return replace(model, options={"correlation": g.AR1("t", "g")}) if family == "AR1" else model


METHODS = [name for name in dir(g.Results) if not name.startswith("_") and name != "save"]
