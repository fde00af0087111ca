"""Coverage of derived and clustered intervals, `loo` beside refitting, and the cost of draws.

Run `python -m benchmarks.answers [PART ...]` on an idle machine.
"""

import tracemalloc

import numpy as np
import pandas as pd
from scipy import stats

import gsmfit as g
from benchmarks.measure import run_parts, timed
from benchmarks.workloads import WORKLOADS, without_effects


def _level(p):
    return p["mu"][0] + p["sigma"][0] * ((-np.log(0.99)) ** -p["xi"][0] - 1) / p["xi"][0]


def return_levels():
    for xi in (-0.1, 0.2):
        truth, covered = stats.genextreme(-xi, 10, 2), []
        for seed in range(200):
            res = g.gsm("y ~ 1", {"y": truth.rvs(60, seed)}, g.GEV()).fit()
            band = res.derived(_level, {"y": [0]}, n=300).iloc[0]
            covered.append(band["lower"] < truth.ppf(0.99) < band["upper"])
        print(f"100-year level from 60 years, xi = {xi}: covers {np.mean(covered):.1%}", flush=True)


def clusters():
    """Each of 40 clusters has its own height, and its rows lie close together in x."""
    found, cluster = [], np.arange(800) // 20
    for rng in map(np.random.default_rng, range(200)):
        x = (rng.random(40)[cluster] + 0.3 * rng.random(800)) / 1.3
        truth = np.sin(5 * x)
        rows = {"x": x, "g": cluster, "y": rng.normal(truth + rng.normal(0, 0.5, 40)[cluster], 0.5)}
        res, centred = g.gsm("y ~ s(x)", rows).fit(), truth - truth.mean()
        bands = (res.effect("s(x)", x, cluster=own) for own in ("g", None))
        found.append(
            [np.mean((own["lower"] < centred) & (centred < own["upper"])) for own in bands]
        )
    print(
        "a smooth: clustered intervals cover {:.1%}, and plain ones {:.1%}".format(
            *np.mean(found, 0)
        )
    )


def leaving_out():
    rng = np.random.default_rng(0)
    x = rng.random(150)
    rows = pd.DataFrame({"x": x, "y": rng.normal(np.sin(5 * x), 0.3 + x / 2)})
    rows["count"] = rng.poisson(np.exp(1 + np.sin(5 * x)))
    for formula, family in (
        ("y ~ s(x)", None),
        ("count ~ s(x)", g.Poisson()),
        (["y ~ s(x)", "~ s(x)"], None),
    ):
        model = g.gsm(formula, family=family)
        res = model.fit(rows)
        ratio = min(timed(res.loo)[0] for _ in range(3)) / min(
            timed(lambda m=model: m.fit(rows))[0] for _ in range(3)
        )
        gaps = [
            sum(_left_out(model, rows, i, sp) for i in rows.index) - res.loo().sum()
            for sp in (res.sp, None)
        ]
        print(
            f"{formula}: refitting gives {gaps[0]:+.2f} more at the same sp and {gaps[1]:+.2f} "
            f"with it estimated; loo takes {ratio:.2f} of a fit",
            flush=True,
        )


def _left_out(model, rows, i, sp):
    """Return a row's density, averaged over the posterior from the others."""
    res, row = model.fit(rows.drop(index=i), sp=sp), rows.loc[[i]]
    drawn = [res.draws(row, 2000, parameter=name).to_numpy()[0] for name in res.family.parameters]
    density = (
        stats.norm.pdf(row["y"], *drawn) if drawn[1:] else stats.poisson.pmf(row["count"], *drawn)
    )
    return np.log(density.mean())


def draws():
    own = WORKLOADS["massive"]
    rows = without_effects(own.data())
    own.fit(rows[:50_000]).draws(rows[:10], 10)
    seconds, res = timed(lambda: own.fit(rows))
    new = rows.sample(1000, random_state=0)
    ratio = timed(lambda: res.draws(new))[0] / seconds
    tracemalloc.start()
    res.draws(new)
    print(
        f"massive: draws take {ratio:.2f} of the fit's time and "
        f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    run_parts(__doc__, return_levels, clusters, leaving_out, draws)
