"""One small model of each kind, for the tests of saving.

`python -m tests.storage.saved_models` writes them, and what they answer, to the folder of the
current format version. Once a version is released its folder must never change.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import gsmfit
from gsmfit.storage.archive import VERSION

FOLDER = Path(__file__).parent / "saved"


class Gumbel(gsmfit.Family):
    parameters = {"loc": "identity", "scale": "log"}

    def logpdf(self, y, loc, scale):
        z = (y - loc) / scale
        return -np.log(scale) - z - np.exp(-z)


OWN = {"own family": {"family": Gumbel(), "functions": {"squash": special.expit}}}
PAPER = gsmfit.QEFS(exact=3, memory=4, initial="identity")
MODELS = {
    "terms": (
        [
            "y ~ g*poly(z, 2) + o + s(x, by=g, k=5, id=1) + s(date, bs='cr', k=4) + offset(z/9)",
            "sigma ~ s(x, bs='cc', k=5)",
        ],
        gsmfit.Gaussian(),
    ),
    "surfaces": ("count ~ te(x, z, k=4) + s(z, w, k=8) + scale(w)", gsmfit.Tweedie(p=1.3)),
    "levels": ("y ~ s(x, id, bs='fs', k=4) + (z || g)", gsmfit.Gaussian()),
    "secant": ("count ~ s(x, k=5) + s(x, id, bs='fs', k=4)", gsmfit.NegativeBinomial()),
    "binary": ("`yes or no` ~ s(x, bs='cp', k=5)", gsmfit.Binomial(link="probit")),
    "cox": ("Surv(time, status) ~ s(x, k=5) + z + strata(g)", gsmfit.Cox(ties="breslow")),
    "multinomial": ("g ~ s(x, k=4)", gsmfit.Multinomial()),
    "ordered": ("o ~ s(x, k=4)", gsmfit.OrderedLogit()),
    "multivariate": (["y ~ s(x, k=5)", "z ~ w"], gsmfit.MultivariateNormal()),
    "scipy": ("time ~ s(x, k=4)", gsmfit.Family.from_scipy(stats.weibull_min, loc=0)),
    "own family": ("y ~ s(squash(x), k=4)", Gumbel()),
    "hmm": ("level ~ s(x, k=4)", gsmfit.HMM(2, gsmfit.Gaussian())),
    "hsmm": ("level ~ x", gsmfit.HSMM(2, gsmfit.Gaussian(), gsmfit.Gamma(), 30)),
    "slopes": ("y ~ s(x, bs='cs', k=5) + (z | id) + ns(w, df=3)", gsmfit.Gaussian()),
    "process": ("count ~ bs(x, df=5) + ar1(date)", gsmfit.QuasiPoisson()),
    "serial": ("y ~ s(x, bs='bs', k=6) + s(z, bs='ts', k=4, pc=0.5)", gsmfit.Gaussian()),
    "averaged": ("`yes or no` ~ x + (1 | id)", gsmfit.Binomial()),
    "map": ("y ~ s(id, bs='mrf', xt=list(nb=ring)) + penalized(cbind(z, w), S)", gsmfit.Gaussian()),
    "kernels": (
        "y ~ s(x, bs='gp', k=K) + s(z, w, bs='ds', k=8) + s(I(60*x), I(90*w), bs='sos', k=8)",
        gsmfit.Gaussian(),
    ),
    "products": ("y ~ s(x, bs='ad', k=15, m=3) + t2(z, w, k=3) + s(g, x, bs='sz', k=4)", None),
    "sums": ("y ~ s(cbind(x, z), k=5) + te(w, g, bs=c('cr', 're'), k=c(4, 3))", None),
    "shape": ("level ~ s(x, shape='increasing', k=6) + s(z, bs='qp', k=5)", gsmfit.Quantile(0.7)),
    "zeros": ("count ~ s(x, k=5)", gsmfit.ZeroInflated(gsmfit.NegativeBinomial())),
    "hurdle": ("count ~ s(x, k=5)", gsmfit.Hurdle(gsmfit.Poisson())),
    "censored": ("Surv(time, status) ~ x", gsmfit.Censored(gsmfit.Weibull())),
    "truncated": ("time ~ x", gsmfit.Truncated(gsmfit.LogNormal(), lower=0.05)),
    "streams": ("cbind(time, z) ~ x", gsmfit.Independent(a=gsmfit.Gamma(), b=gsmfit.VonMises())),
    "maxima": ("y ~ s(x, k=5)", gsmfit.GEV()),
    "excesses": ("time ~ x", gsmfit.GPD(0.05)),
    "skewed": ("y ~ s(x, k=5)", gsmfit.SinhArcsinh()),
    "centiles": ("time ~ x", gsmfit.BoxCoxT(tau=8)),
    "curve": (["y ~ a + b * sin(r * x)", "a ~ (1 | p | id)", "b ~ z + (1 | p | id)"], None),
    "hazard": ("Surv(x, o) ~ s(x, k=5) + z", gsmfit.Hazard()),
    "status": ("Surv(time, status + 1, type='left') ~ log(time) + x", gsmfit.Hazard()),
    "gaps": ("y ~ s(gappy, by=w, k=5) + gappy + cut(gappy, 2)", None),
    "rate": ("I(count / w) ~ x", gsmfit.Poisson()),
    "polygons": ("y ~ s(id, bs='mrf', xt=list(nb=ring, polys=wedges))", None),
    "shared": (["y ~ z", "level ~ 1", "1 + 2 ~ s(x, k=5)"], gsmfit.MultivariateNormal()),
}
RING = {i: [(i - 1) % 30, (i + 1) % 30] for i in range(30)}
WEDGES = {i: np.array([[0, 0], [i, 9], [i + 1, 9.0]]) for i in range(30)}
SETTINGS = {
    "serial": {"correlation": gsmfit.AR1("date")},
    "map": {"objects": {"ring": RING, "S": np.eye(2)}},
    "kernels": {"objects": {"K": 6}},
    "gaps": {"missing": "model", "extrapolate": "constant"},
    "rate": {"weights": "w"},
    "polygons": {"objects": {"ring": RING, "wedges": WEDGES}},
    "curve": {"nonlinear": {"a": 0, "b": 1, "r": 6}},
}


def training_rows(n=180):
    rng = np.random.RandomState(0)  # the one generator that NumPy promises never to change
    x, z, w = rng.uniform(size=(3, n))
    level = np.arange(n) % 30
    eta = np.sin(6 * x) + rng.normal(0, 0.5, 30)[level]
    columns = {
        "gappy": np.where(z > 0.7, np.nan, x),
        "x": x,
        "z": z,
        "w": w,
        "id": level,
        "g": rng.choice(["a", "b", "c"], n),
        "o": pd.Categorical.from_codes(
            np.digitize(rng.logistic(eta), [-1, 1]), ["lo", "mid", "hi"], True
        ),
        "date": pd.date_range("2020-01-01", periods=n, tz="Europe/Paris"),
        "y": rng.normal(eta, 0.5),
        "count": rng.poisson(rng.gamma(3, np.exp(eta))),
        "yes or no": np.where(rng.logistic(eta) > 0, "yes", "no"),
        "time": np.round(rng.exponential(np.exp(-eta)), 1) + 0.1,
        "status": rng.uniform(size=n) < 0.8,
        "level": rng.normal(x + 4 * (np.cumsum(rng.uniform(size=n) < 0.15) % 2)),
    }
    return pd.DataFrame(columns, pd.Index([f"row {i}" for i in range(n)], name="label"))


def fit(name):
    formula, family = MODELS[name]
    functions = OWN.get(name, {}).get("functions")
    model = gsmfit.gsm(
        formula, training_rows(), family, functions=functions, **SETTINGS.get(name, {})
    )
    posterior = "averaged" if name == "averaged" else "auto"
    return model.fit(method=PAPER if name == "secant" else "qefs", starts=0, posterior=posterior)


def answers(result):
    """Return all that a saved model must still tell, as flat lists."""
    new, summary = training_rows().iloc[:20], result.summary(df="residual")
    found = {
        "coef": result.coef,
        "numbers": [result.loglik, result.reml, result.edf, result.caic(), result.nobs],
        "explained": [summary.deviance_explained, summary.adjusted_r_squared],
        "sp": result.sp,
        "response": result.predict(new, interval="confidence"),
        "parameters": result.parameters(new),
        "tests": pd.concat([summary.parametric["p_value"], summary.smooth["p_value"]]),
        "components": result.variance_components()["sd"],
    }
    if isinstance(result.family, gsmfit.Cox | gsmfit.Hazard):
        found["survival"] = result.survival(new[:3], [0.5, 1.0])
    if isinstance(result.family, gsmfit.HMM | gsmfit.HSMM):
        found["states"] = result.state_probabilities(new)
    return {name: np.asarray(value, float).ravel().tolist() for name, value in found.items()}


if __name__ == "__main__":
    folder = FOLDER / f"format-{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    results = {name: fit(name) for name in MODELS}
    for name, result in results.items():
        result.save(folder / f"{name.replace(' ', '_')}.gsm", data=name == "binary")
    (folder / "answers.json").write_text(
        json.dumps({name: answers(r) for name, r in results.items()})
    )
