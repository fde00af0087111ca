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
}


def training_rows(n=180):
    rng = np.random.RandomState(0)  # the one generator that NumPy promises never to change
    x, z, w = rng.uniform(size=(3, n))
    level = np.arange(n) % 30
    eta = np.sin(6 * x) + rng.normal(0, 0.5, 30)[level]
    columns = {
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
    model = gsmfit.gsm(
        formula, training_rows(), family, functions=OWN.get(name, {}).get("functions")
    )
    return model.fit(method=PAPER if name == "secant" else "qefs", starts=0)


def answers(result):
    """Return all that a saved model must still tell, as flat lists."""
    new, summary = training_rows().iloc[:20], result.summary()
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
    if isinstance(result.family, gsmfit.Cox):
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
