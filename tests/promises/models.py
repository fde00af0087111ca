"""Models that between them use every released family, term and setting, by release.

A release's models use only what it offered, since it had to run them to make its record.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import gsmfit as g
from gsmfit import QEFS


class Gumbel(g.Family):
    parameters = {"loc": "identity", "scale": "log"}

    def logpdf(self, y, loc, scale):
        z = (y - loc) / scale
        return -np.log(scale) - z - np.exp(-z)

    def cdf(self, y, loc, scale):
        return np.exp(-np.exp((loc - y) / scale))

    def sample(self, rng, loc, scale):
        return rng.gumbel(loc, scale)


class Autoregression(g.JointFamily):
    parameters = {"mu": "identity", "sigma": "log", "rho": "logit(-1, 1)"}

    def loglik(self, y, mu, sigma, rho):
        return self.value_and_gradient(y, mu, sigma, rho)[0]

    def value_and_gradient(self, y, mu, sigma, rho):
        before = np.append(0, (y - mu)[:-1])
        z = (y - mu - rho * before) / sigma
        by_mu = z / sigma - np.append((rho * z / sigma)[1:], 0)
        return -np.sum(np.log(sigma) + z**2 / 2), (by_mu, (z**2 - 1) / sigma, z * before / sigma)


def rows(n=360):
    rng = np.random.RandomState(1)  # the one generator that NumPy promises never to change
    x, z, w = rng.uniform(size=(3, n))
    a, b, group = np.arange(n) // 3, rng.randint(110, size=n), rng.randint(3, size=n)
    level = np.arange(n) % 30
    eta = np.sin(6 * x) + np.cos(4 * z) / 2 + 0.3 * group + rng.normal(0, 0.5, 30)[level]
    trials, state = rng.randint(1, 9, n), np.cumsum(rng.uniform(size=n) < 0.12)
    start = np.round(rng.uniform(0, 0.3, n), 2)
    columns = {
        "x": x,
        "z": z,
        "w": w,
        "a": a,
        "b": b,
        "id": level,
        "series": np.arange(n) // 120,
        "g": np.array(["p", "q", "r"])[group],
        "o": pd.Categorical.from_codes(
            np.digitize(rng.logistic(eta), [-1, 0, 1]), ["no", "low", "mid", "top"], True
        ),
        "date": pd.date_range("2020-01-01", periods=n, tz="Europe/Paris"),
        "weight": rng.uniform(0.5, 2, n),
        "gappy": np.where(np.arange(n) % 41 == 40, np.nan, w),
        "y": rng.normal(eta, 0.3 + 0.4 * w),
        "y2": rng.normal(eta / 2 + np.sin(5 * w), 0.5),
        "crossed": rng.normal(x + rng.normal(size=n)[a] + rng.normal(size=n)[b], 0.5),
        "heavy": eta + 0.4 * rng.standard_t(4, n),
        "amount": rng.gamma(4, np.exp(eta / 2) / 4),
        "rain": rng.gamma(rng.poisson(np.exp(eta)) * 2.0, 0.5),
        "share": rng.beta(9 * special.expit(eta), 9 * special.expit(-eta)),
        "count": rng.poisson(np.exp(1 + eta)),
        "spread": rng.poisson(rng.gamma(3, np.exp(eta))),
        "zeros": rng.poisson(np.exp(1.5 + eta / 2)) * (rng.uniform(size=n) < 0.9 - w / 2),
        "yes": (wins := rng.binomial(trials, special.expit(eta))),
        "no": trials - wins,
        "answer": np.where(rng.logistic(eta) > 0, "yes", "no"),
        "start": start,
        "time": start + np.round(rng.exponential(np.exp(-eta)), 1) + 0.1,
        "status": rng.uniform(size=n) < 0.8,
        "level": rng.normal(np.sin(5 * x) + 5 * (state % 2)),
        "calls": rng.poisson(np.array([1.0, 8.0, 30.0])[group[state]] * np.exp(x / 2)),
    }
    index = pd.Index([f"row {i}" for i in range(n)], name="label")
    return pd.DataFrame(columns | _further_columns(x, w, eta), index)


def _further_columns(x, w, eta):
    """Return the responses that the second release's models need."""
    rng, n = np.random.RandomState(2), len(x)
    wave = signal.lfilter([1], [1, -0.6], rng.normal(0, 0.5, n))
    latent, pairs = rng.normal(eta, 0.6), np.arange(n) // 3
    wins = rng.binomial(12, rng.beta(6 * special.expit(eta), 6 * special.expit(-eta)))
    return {
        "step": np.arange(n) % 120,
        "moment": np.cumsum(rng.uniform(0.2, 1.8, n)),
        "serial": np.sin(6 * x) + wave,
        "serial_count": rng.poisson(np.exp(1.5 + x + wave)),
        "sloped": rng.normal(eta + rng.normal(0, 1, 30)[np.arange(n) % 30] * w, 0.4),
        "paired": rng.logistic(2 * x - 1 + rng.normal(0, 1.5, n)[pairs]) > 0,
        "peaked": rng.normal(np.exp(-(((x - 0.5) / 0.04) ** 2)), 0.1),
        "rising": rng.normal(np.tanh(4 * x), 0.3),
        "wins": wins,
        "losses": 12 - wins,
        "maximum": rng.gumbel(eta, 0.7),
        "excess": 8 * np.exp(eta / 2) * rng.pareto(8, n),
        "angle": rng.vonmises(eta / 2, 4),
        "low": np.where(latent < -0.5, -np.inf, latent),
        "high": np.maximum(latent, -0.5),
        "visits": rng.poisson(rng.gamma(3, np.exp(eta))) * (rng.uniform(size=n) < 0.8 - w / 3),
        "spent": rng.gamma(4, np.exp(eta / 2)) * (rng.uniform(size=n) < 0.8 - w / 3),
        "litter": 1 + rng.poisson(np.exp(eta)),
    }


@dataclass(frozen=True)
class Case:
    formula: str | list[str]
    family: object = None
    model: dict = field(default_factory=dict)
    fitting: dict = field(default_factory=dict)
    own_code: bool = False

    def fit(self):
        return g.gsm(self.formula, rows(), self.family, **self.model).fit(**self.fitting)

    def as_first_released(self):
        """Add the arguments that give a later release the method of the first."""
        fitting = self.fitting | {"posterior": "mode"}
        return replace(self, model=self.model | {"grow": False}, fitting=fitting)

    def load(self, path):
        family = self.family if self.own_code else None
        return g.load(path, family=family, functions=self.model.get("functions"))


def _with(*settings, **named):
    return {"method": QEFS(*settings), **named}


SOFTPLUS = g.Link(lambda mu: np.log(np.expm1(mu)), lambda eta: np.logaddexp(0, eta))
CURVES = "s(x, k=6) + s(z, id, bs='fs', k=4)"
FIRST = {
    "gaussian": Case("y ~ s(x) + s(z, bs='cr') + g + gappy", model={"weights": "weight"}),
    "ordinary": Case("y ~ g*poly(x, 3) + o + scale(z):C(g, contr.sum) + I(w^2) + offset(z/9)"),
    "by": Case("y ~ g + s(x, by=g, k=6, id=1) + s(z, by=w, k=5) + s(date, bs='cr', k=4, fx=TRUE)"),
    "location_scale": Case(["y ~ s(x) + s(z, bs='tp', k=6)", "sigma ~ s(w, k=5)"]),
    "levels": Case([f"y ~ {CURVES} + (w || g)", "sigma ~ 1"]),
    "crossed": Case("crossed ~ x + (1 | a) + (1 | b)"),
    "tensors": Case("amount ~ te(x, z, k=4) + ti(x, w, k=4) + s(w, sp=2)", g.Gamma()),
    "surface": Case("amount ~ s(x, z, k=15)", g.InverseGaussian(), fitting={"method": "efs"}),
    "cyclic": Case(
        "count ~ s(x, bs='cc') + s(z, bs='cp', k=6) + s(id, bs='re')",
        g.Poisson(),
        {"knots": {"x": [0, 1]}},
    ),
    "select": Case("count ~ s(x, m=c(2, 3)) + s(z) + (1 | g/id)", g.Poisson(), {"select": True}),
    "trials": Case("cbind(yes, no) ~ s(x) + (1 | id)", g.Binomial(), fitting={"sp": {"s(x)": 3}}),
    "probit": Case("answer ~ s(x, k=6) + z", g.Binomial(link="probit")),
    "tweedie": Case("rain ~ s(x) + s(z, k=5)", g.Tweedie(), fitting=_with(["s(z)", 2], 4)),
    "negative_binomial": Case(
        f"spread ~ {CURVES}", g.NegativeBinomial(), fitting=_with("none", 20, "identity")
    ),
    "scaled_t": Case("heavy ~ s(x) + s(z, k=5)", g.ScaledT(), fitting=_with(0.5, 0.5)),
    "beta": Case(
        "share ~ s(x) + z", g.Beta(), fitting=_with("none", 6, "identity", "steps", seed=3)
    ),
    "zero_inflated": Case(["zeros ~ s(x, k=6)", "pi ~ w"], g.ZeroInflatedPoisson()),
    "ordered": Case("o ~ s(x, k=6) + z", g.OrderedLogit()),
    "multinomial": Case("o ~ s(x, k=5)", g.Multinomial()),
    "multivariate": Case(["y ~ s(x, k=6)", "y2 ~ s(w, k=6) + z"], g.MultivariateNormal()),
    "cox": Case("Surv(start, time, status) ~ s(x) + z + strata(g)", g.Cox(ties="breslow")),
    "cox_levels": Case(f"Surv(time, status) ~ {CURVES}", g.Cox(), fitting=_with("fixed", 10)),
    "scipy": Case("amount ~ s(x, k=6)", g.Family.from_scipy(stats.weibull_min, loc=0)),
    "own_family": Case(
        ["y ~ s(squash(x), k=6)", "~ w"],
        Gumbel(),
        {"functions": {"squash": special.expit}},
        own_code=True,
    ),
    "own_link": Case("count ~ s(x, k=6)", g.Poisson(link=SOFTPLUS), own_code=True),
    "own_joint": Case("y ~ s(x, k=6)", Autoregression(), own_code=True),
    "hmm": Case("level ~ s(x, k=5)", g.HMM(2, g.Gaussian()), fitting={"starts": 2}),
    "hmm_series": Case(
        ["calls ~ x", "transition[0,1] ~ z"],
        g.HMM(3, g.Poisson(), "series", [0.5, 0.3, 0.2]),
        fitting={"starts": 1},
    ),
    "hsmm": Case("level ~ x", g.HSMM(2, g.Gaussian(), g.Gamma(), 40), fitting={"starts": 0}),
}


RING = {i: [(i - 1) % 30, (i + 1) % 30] for i in range(30)}
STEPS = np.diff(np.eye(3), axis=0)
SECOND = {
    # Families of the first release, for the methods and defaults that the second added.
    **{
        name: FIRST[name]
        for name in (
            *("gaussian", "by", "location_scale", "trials", "tweedie", "ordered", "multinomial"),
            *("multivariate", "cox", "own_family", "hmm_series"),
        )
    },
    "grown": Case("peaked ~ s(x)"),
    "averaged": Case("paired ~ x + (1 | a)", g.Binomial(), fitting={"posterior": "averaged"}),
    "as_mgcv": Case("y ~ s(x) + te(z, w, k=4)", model={"defaults": "mgcv"}, fitting={"gamma": 1.4}),
    "splines": Case("y ~ ns(x, df=4) + bs(z, df=5) + cut(w, 3) + I(w > median(w)):g"),
    "shrinking": Case("y ~ s(x, bs='cs', k=8) + s(z, bs='ts', k=5, pc=0.5) + g"),
    "b_splines": Case("y ~ s(x, bs='bs', k=8) + s(z, bs='qp', k=6) + (1 | id)"),
    "kernels": Case("y ~ s(x, bs='gp', k=K) + s(z, w, bs='ds', k=9)", model={"objects": {"K": 8}}),
    "sphere": Case("y ~ s(I(60 * x), I(90 * z), bs='sos', k=15)"),
    "adaptive": Case("peaked ~ s(x, bs='ad', k=20, m=3)"),
    "products": Case("y ~ t2(x, z, k=4) + s(g, x, bs='sz', k=4)"),
    "by_margin": Case("y ~ te(x, g, bs=c('cr', 're'), k=c(5, 3))"),
    "sums": Case("y ~ s(cbind(x, z), k=6) + s(cbind(z, w), by=cbind(x, weight), k=5)"),
    "penalized": Case(
        "y ~ penalized(cbind(x, z, w), S) + g", model={"objects": {"S": STEPS.T @ STEPS}}
    ),
    "map": Case("y ~ s(x, k=6) + s(id, bs='mrf', xt=list(nb=nb))", model={"objects": {"nb": RING}}),
    "shape": Case("rising ~ s(x, shape=c('increasing', 'concave'), k=7) + g"),
    "slopes": Case("sloped ~ s(x, k=6) + g + w + (w | id)"),
    "process": Case("serial_count ~ x + ar1(step | series)", g.Poisson()),
    "process_uneven": Case("serial ~ s(x, k=6) + ar1(moment)"),
    "serial": Case("serial ~ s(x, k=6)", model={"correlation": g.AR1("step", "series")}),
    "serial_uneven": Case("serial ~ s(x, k=6)", model={"correlation": g.AR1("moment")}),
    "serial_given": Case("serial ~ s(x, k=6)", model={"correlation": g.AR1(rho=0.5)}),
    "quasi_poisson": Case("spread ~ s(x, k=6) + g", g.QuasiPoisson()),
    "quasi_binomial": Case("cbind(wins, losses) ~ s(x, k=6) + g", g.QuasiBinomial()),
    "beta_binomial": Case("cbind(wins, losses) ~ s(x, k=6) + g", g.BetaBinomial()),
    "lognormal": Case(["amount ~ s(x, k=6) + g", "sigma ~ 1"], g.LogNormal()),
    "weibull": Case("amount ~ s(x, k=6) + g", g.Weibull()),
    "box_cox": Case(["amount ~ s(x, k=6) + g", "sigma ~ w"], g.BoxCoxNormal()),
    "box_cox_t": Case("amount ~ s(x, k=6) + g", g.BoxCoxT(tau=8)),
    "maxima": Case("maximum ~ s(x, k=6) + g", g.GEV()),
    "excesses": Case("excess ~ s(x, k=6) + g", g.GPD()),
    "skewed": Case("maximum ~ s(x, k=6) + g", g.SinhArcsinh()),
    "angles": Case("angle ~ s(x, k=6) + g", g.VonMises()),
    "quantile": Case("maximum ~ s(x, k=6) + g", g.Quantile(0.8)),
    "quantile_given": Case("maximum ~ s(x, k=6) + g", g.Quantile(0.8, bandwidth=0.3, scale=0.5)),
    "inflated": Case(["visits ~ s(x, k=6) + g", "pi ~ w"], g.ZeroInflated(g.NegativeBinomial())),
    "hurdle": Case(["spent ~ s(x, k=6) + g", "pi ~ w"], g.Hurdle(g.Gamma())),
    "truncated": Case("litter ~ s(x, k=6) + g", g.Truncated(g.Poisson(), lower=0)),
    "censored": Case("cbind(low, high) ~ s(x, k=6) + g", g.Censored(g.Gaussian())),
    "lifetimes": Case("Surv(start, time, status) ~ s(x, k=6) + g", g.Censored(g.Weibull())),
    "streams": Case(
        ["cbind(amount, angle) ~ s(x, k=6)", "b_mu ~ g"], g.Independent(a=g.Gamma(), b=g.VonMises())
    ),
}
RELEASES = {
    "a1aa021": {name: case.as_first_released() for name, case in FIRST.items()},
    "8132d6e": SECOND,
}
