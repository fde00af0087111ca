"""What averaging over the posterior gains and costs, beside mgcv and lme4.

Run `python -m benchmarks.averaging [PART ...]` on an idle machine. It needs R.
"""

import argparse
import subprocess
import tempfile
import warnings
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import gsmfit as g
from benchmarks.measure import in_new_process, peak_megabytes, timed
from benchmarks.workloads import WORKLOADS, without_effects

SD, FORMULA = 1.5, "y ~ x + (1 | g)"
DESIGNS = {"binary pairs": 2, "binary fours": 4, "Poisson threes": 3}
PEER = Path(__file__).parent / "peers" / "intercepts.R"


def intercepts(design, seed, n=2000):
    """Return rows with a slope of 1, and their family. The counts have a mean near 0.5."""
    rng, level = np.random.default_rng([seed, DESIGNS[design]]), np.arange(n) // DESIGNS[design]
    x = rng.normal(size=n)
    eta = x + rng.normal(0, SD, n)[level]
    if design.startswith("binary"):
        y, family = rng.random(n) < special.expit(eta), g.Binomial()
    else:
        y, family = rng.poisson(0.5 * np.exp(eta - (1 + SD**2) / 2)), g.Poisson()
    return pd.DataFrame({"y": y.astype(int), "x": x, "g": level}), family


def in_r(peer, tables, family):
    """Return for each table the sd and the slope, each with its interval, and the seconds."""
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables, keys=range(len(tables)), names=["set"]).to_csv(
            csv := f"{folder}/rows.csv"
        )
        command = ["Rscript", PEER, csv, peer, type(family).__name__.lower()]
        return np.loadtxt(StringIO(subprocess.check_output(command, text=True)), ndmin=2)


def ours(table, family, posterior):
    res = g.gsm(FORMULA, table, family).fit(posterior=posterior, progress=False)
    return [*res.variance_components().iloc[0], res.coef["x"], *res.conf_int().loc["x"]]


def accuracy(args):
    print("| design | fit | sets | sd | covers | slope | covers |\n|" + " --- |" * 7)
    for design in DESIGNS:
        tables, families = zip(
            *(intercepts(design, seed) for seed in range(args.sets)), strict=True
        )
        found = {
            own: [ours(table, families[0], own) for table in tables] for own in ("auto", "mode")
        }
        for peer, count in (("glmer", args.glmer), ("gam", args.gam)):
            if count:
                found[peer] = in_r(peer, tables[:count], families[0])
        for name, rows in found.items():
            rows, cells = np.array(rows), []
            for (estimate, low, high), truth in ((rows.T[:3], SD), (rows.T[3:6], 1)):
                covers = (
                    "" if np.isnan(low).all() else f"{np.mean((low < truth) & (truth < high)):.0%}"
                )
                cells.append(f"{estimate.mean():.3f} | {covers}")
            print(f"| {design} | {name} | {len(rows)} | {' | '.join(cells)} |", flush=True)


def scale(args):
    for posterior in ("auto", "mode"):
        for sd in (0.4, 0.6):
            found = np.mean([_random_scales(seed, sd, posterior) for seed in range(20)], axis=0)
            print(
                f"{posterior}: log sigma covered {found[0]:.1%}, with an sd of {found[1]:.2f} for "
                f"{sd}",
                flush=True,
            )


def _random_scales(seed, sd, posterior):
    rng, level = np.random.default_rng(seed), np.arange(900) // 3
    log_sigma = rng.normal(0, sd, 300)[level]
    rows = {"y": rng.normal(rng.normal(size=300)[level], np.exp(log_sigma)), "g": level}
    res = g.gsm(["y ~ (1 | g)", "sigma ~ (1 | g)"], rows).fit(posterior=posterior, progress=False)
    band = res.predict(type="link", parameter="sigma", interval="confidence")
    covered = np.mean((band["lower"] < log_sigma) & (log_sigma < band["upper"]))
    return covered, res.variance_components()["sd"].iloc[1]


def skewed(args):
    failed = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(size=500)
        sigma = 0.3 + 0.2 * np.sqrt(x)
        rows = {"x": x, "y": rng.normal(np.log1p(x), sigma)}
        res = g.gsm(["y ~ s(x)", "sigma ~ s(x)"], rows).fit(progress=False)
        if not res.converged or np.min(res.predict(parameter="sigma") / sigma) < 0.05:
            failed.append(seed)
            print(f"seed {seed} failed or collapsed, {res.posterior}", flush=True)
    print(f"{100 - len(failed)} of 100 with a lognormal x converged with no collapse")


def _seconds(model, runs):
    """Return the least time of each setting, taking turns."""
    times = [
        [
            timed(lambda own=own: model.fit(posterior=own, progress=False))[0]
            for own in ("mode", "auto")
        ]
        for _ in range(runs)
    ]
    return np.min(times, axis=0)


def _million():
    table, family = intercepts("binary fours", 0, 1_000_000)
    res = g.gsm(FORMULA, table, family).fit(progress=False)
    return res.posterior, peak_megabytes()


def speed(args):
    table, family = intercepts("binary fours", 0, 50_000)
    mode, auto = _seconds(g.gsm(FORMULA, table, family), 4)
    glmer = in_r("glmer", [table], family)[0, -1]
    print(
        f"50,000 rows: {auto / mode:.1f} times the mode's time, {glmer / auto:.1f} times faster "
        "than glmer"
    )
    print("a million rows: {}, {:.0f} MB".format(*in_new_process(_million)))
    for name in args.workloads:
        own = WORKLOADS[name]
        model = g.gsm(own.formula, without_effects(own.data()), own.family)
        mode, auto = _seconds(model, 15)
        print(f"{name}: {model.fit(progress=False).posterior}, {auto / mode - 1:+.0%}", flush=True)


def main():
    parts = {own.__name__: own for own in (accuracy, scale, skewed, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--glmer", type=int, default=200, help="how many of them lme4 fits")
    parser.add_argument("--gam", type=int, default=3, help="and mgcv, which takes minutes for each")
    parser.add_argument("--workloads", nargs="*", default=["poisson"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", g.GsmWarning)
    for name in args.parts:
        parts[name](args)


if __name__ == "__main__":
    main()
