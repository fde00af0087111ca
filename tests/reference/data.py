"""The tables that R and gsmfit both fit. `RandomState` gives the same numbers in every NumPy."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from gsmfit.datasets.loaders import load_weather


def _labels(prefix, codes):
    return [f"{prefix}{code:03d}" for code in codes]


def _covariates(rng, n):
    table = pd.DataFrame(rng.uniform(size=(n, 4)), columns=["x0", "x1", "x2", "x3"])
    table["x4"] = 0.6 * table["x0"] + 0.4 * rng.uniform(size=n)  # concurve with x0
    table["z"] = rng.normal(1, 0.7, n)
    table["f"] = rng.choice(["a", "b", "c"], n)
    table["o"] = pd.Categorical(table["f"], ordered=True)
    table["w"] = rng.uniform(0.5, 3, n)
    table["trials"] = rng.randint(1, 8, n)
    return table


def _signal(table, rng):
    """Return a predictor in which every covariate but x3 and x4 matters, some only weakly."""
    x0, x1, x2, z = (table[name].to_numpy() for name in ("x0", "x1", "x2", "z"))
    group = rng.randint(15, size=len(table))
    table["g"] = _labels("g", group)
    curves = 0.6 * np.sin(2 * np.pi * x0) + 0.3 * np.cos(5 * x1) + 1.5 * (x2 - 0.5) ** 2
    surface = 0.6 * np.sin(4 * x0) * np.cos(3 * x1)
    varying = (table["f"] == "b").to_numpy() * 0.5 * np.sin(5 * x1) + 0.2 * z * np.sin(4 * x2)
    return curves + surface + varying + rng.normal(0, 0.2, 15)[group]


@cache
def simulated(n=600):
    """One response for each family, all from the same predictor."""
    rng = np.random.RandomState(1)
    table = _covariates(rng, n)
    eta = _signal(table, rng)
    mean, spread = np.exp(eta), np.exp(0.5 * np.sin(5 * table["x2"].to_numpy()))
    yes = rng.binomial(table["trials"], expit(eta))
    jumps = rng.poisson(mean**0.5 / 0.5)  # p = 1.5 and φ = 1
    utilities = np.column_stack([0 * eta, 1.5 * eta, np.cos(5 * table["x1"])])
    death, censoring = rng.exponential(1 / mean), rng.exponential(2, n)
    table = table.assign(
        normal=eta + rng.normal(0, 0.8, n),
        weighted=eta + rng.normal(0, 0.8 / np.sqrt(table["w"])),
        uneven=eta + rng.normal(0, 0.6 * spread),
        binary=rng.binomial(1, expit(1.5 * eta)),
        yes=yes,
        no=table["trials"] - yes,
        share=yes / table["trials"],
        count=rng.poisson(mean),
        exposed=rng.poisson(mean * table["w"]),
        positive=rng.gamma(3, mean / 3),
        skewed=rng.gamma(3 / spread, mean * spread / 3),
        wald=rng.wald(mean, 6),
        amount=rng.gamma(jumps, 0.5 * mean**0.5),
        overdispersed=rng.negative_binomial(3, 3 / (3 + 2 * mean)),
        heavy=eta + 0.6 * rng.standard_t(5, n),
        fraction=rng.beta(10 * expit(eta), 10 * expit(-eta)),
        extreme=rng.gumbel(eta, 0.6 * spread),
        grade=np.digitize(1.5 * eta + rng.logistic(size=n), [-1, 0.3, 1.5]),
        choice=np.argmax(utilities + rng.gumbel(size=(n, 3)), axis=1),
        time=np.minimum(death, censoring),
        status=(death < censoring).astype(int),
    )
    return table.assign(
        second=np.cos(5 * table["x1"]) + 0.5 * (table["normal"] - eta) + rng.normal(0, 0.7, n),
        week=np.ceil(8 * table["time"]),
        entry=np.floor(8 * table["time"] * rng.uniform(size=n)),
    )


@cache
def grouped(n=900):
    """Nested, crossed and random-slope responses, with levels of unequal size."""
    rng = np.random.RandomState(2)
    school, room = rng.randint(25, size=n), rng.randint(5, size=n)
    subject, item = (120 * rng.uniform(size=n) ** 1.5).astype(int), rng.randint(30, size=n)
    x = rng.normal(size=n)

    def effect(codes, sd):
        return rng.normal(0, sd, codes.max() + 1)[codes]

    base = 1 + 0.5 * x + rng.normal(size=n)
    return pd.DataFrame(
        {
            "school": _labels("s", school),
            "room": _labels("r", room),
            "subject": _labels("p", subject),
            "item": _labels("i", item),
            "x": x,
            "nested": base + effect(school, 0.9) + effect(5 * school + room, 0.6),
            "crossed": base + effect(subject, 0.8) + effect(item, 0.5),
            "sloped": base + effect(subject, 0.8) + x * effect(subject, 0.5),
        }
    )


@cache
def weather():
    table = load_weather().drop(columns="date")
    return table.assign(wet=(table["precipitation"] > 0).astype(int))


@cache
def tweedie_grid():
    axes = {
        "y": [0, 1e-3, 0.3, 4, 60, 900],
        "mu": [0.05, 2, 150],
        "p": [1.02, 1.2, 1.5, 1.8, 1.98],
        "phi": [0.05, 1, 20],
    }
    return pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)


TABLES = {own.__name__: own for own in (simulated, grouped, weather, tweedie_grid)}
