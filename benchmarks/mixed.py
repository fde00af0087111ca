"""The size of tests in mixed models with few clusters, and the cost of unconditional errors.

Run `python -m benchmarks.mixed [PART ...]`. The costs need an idle machine.
"""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import gsmfit as g
from benchmarks import terms
from benchmarks.measure import run_parts, timed
from benchmarks.workloads import WORKLOADS, without_effects

SEEDS, ROWS_TO_A_CLUSTER = range(400), 20
FAMILIES = {"Gaussian": g.Gaussian(), "Poisson": g.Poisson()}


def _fit(formula, rows, eta, family, rng):
    y = rng.normal(eta) if family == "Gaussian" else rng.poisson(np.exp(1 + eta))
    return g.gsm(formula, rows.assign(y=y), FAMILIES[family]).fit(progress=False)


def null_p_values(family, count, seed):
    """Return those of true null hypotheses, each by default and with the variances as known."""
    warnings.simplefilter("ignore", g.GsmWarning)
    rng, cluster = np.random.default_rng([seed, count]), np.arange(count).repeat(ROWS_TO_A_CLUSTER)
    rows = pd.DataFrame(
        {"g": cluster, "arm": cluster % 2 == 1, "x": rng.uniform(-1, 1, len(cluster))}
    )
    height, slope = rng.normal(0, 0.5, (2, count))[:, cluster]
    between = _fit("y ~ arm + (1 | g)", rows, height, family, rng)
    sloped = _fit("y ~ x + (x | g)", rows, height + slope * rows["x"], family, rng)
    curved = _fit("y ~ s(x) + s(x, g, bs='fs', k=5)", rows, np.sin(2 * rows["x"]) / 2, family, rng)
    as_known = {"df": "residual", "random": "observed"}
    return {
        "between": between.summary().parametric["p_value"].iloc[1],
        "between, as known": between.summary(df="residual").parametric["p_value"].iloc[1],
        "contrast": sloped.contrast("x", [-0.5, 0.5], type="link")["p_value"].item(),
        "contrast, as known": sloped.contrast("x", [-0.5, 0.5], type="link", **as_known)[
            "p_value"
        ].item(),
        "slope of the mean": sloped.contrast("x")["p_value"].item(),
        "fs": curved.summary().smooth["p_value"].iloc[1],
    }


def _over_seeds(function, seeds):
    os.environ["GSMFIT_NUM_THREADS"] = "1"
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(pool.map(function, seeds, chunksize=10))


def sizes(seeds=SEEDS):
    rates = {
        (family, count): (_over_seeds(partial(null_p_values, family, count), seeds) < 0.05).mean()
        for family in FAMILIES
        for count in (6, 12)
    }
    print((100 * pd.DataFrame(rates).T).round(1).to_string())


def small_variance(family, per_level, seed):
    """Say whether the interval of a small standard deviation holds it, and is finite."""
    warnings.simplefilter("ignore", g.GsmWarning)
    rng, level = np.random.default_rng([seed, per_level]), np.arange(200) // per_level
    sd = (1 if family == "Gaussian" else 2) * (0.5 / per_level) ** 0.5
    eta = rng.normal(0, sd, 200)[level]
    y = rng.normal(eta) if family == "Gaussian" else rng.logistic(eta) > 0
    res = g.gsm("y ~ (1 | g)", {"y": y, "g": level}, getattr(g, family)()).fit(progress=False)
    _, lower, upper = res.variance_components().iloc[0]
    return {"covers": lower <= sd <= upper, "from zero": lower == 0, "finite": upper < 100}


def variances(seeds=SEEDS):
    shares = {
        (family, per_level): _over_seeds(partial(small_variance, family, per_level), seeds).mean()
        for family in ("Gaussian", "Binomial")
        for per_level in (4, 25)
    }
    print((100 * pd.DataFrame(shares).T).round(1).to_string())


def _cost(fit, new, runs):
    """Return what unconditional errors add to a first interval, over the time of a fit."""
    times = []
    for _ in range(runs):
        (seconds, first), second = timed(fit), fit()
        plain, wide = (
            timed(partial(res.predict, new, interval="confidence", unconditional=is_wide))[0]
            for res, is_wide in ((first, False), (second, True))
        )
        times.append((seconds, plain, wide))
    seconds, plain, wide = np.min(times, axis=0)
    return (wide - plain) / seconds


def costs():
    warnings.simplefilter("ignore", g.GsmWarning)
    for name in ("Gaussian", "Binomial"):
        for kinds, _, model in terms.models(name, np.random.default_rng(0)):
            cost = _cost(partial(model.fit, progress=False), None, 5)
            print(
                f"{name}, {' and '.join(kind.label for kind in kinds)}: {cost:.2f} fits", flush=True
            )
    for name in ("poisson", "crossed", "massive"):
        rows = without_effects(WORKLOADS[name].data())
        print(
            f"{name}: {_cost(partial(WORKLOADS[name].fit, rows), rows[:1000], 2):.2f} fits",
            flush=True,
        )


if __name__ == "__main__":
    run_parts(__doc__, sizes, variances, costs)
