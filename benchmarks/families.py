"""Convergence and coverage of every family, quantiles beside qgam, growth charts and tracks.

Run `python -m benchmarks.families [PART ...]` on an idle machine. `quantiles` needs R's qgam.
"""

import argparse
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats

import gsmfit as g
from benchmarks.measure import in_r, timed
from gsmfit.families.states.chain import Chain, Lengths
from tests.families.cases import CASES
from tests.families.further import FURTHER, trials


def _two_smooths(case, seed, size=500):
    rng, count = np.random.default_rng(seed), min(2, len(case.names))
    x = rng.random((2, size))
    eta = np.repeat(case.levels[:, None], size, axis=1)
    eta[:count] += 0.5 * np.sin(5 * x[:count])
    weights = trials(case, size)
    rows = {"x0": x[0], "x1": x[1], "y": case.draw(eta, rng, weights)}
    res = g.gsm(["y ~ s(x0)", "~ s(x1)"][:count], rows, case.family, weights=weights).fit()
    covered = []
    for wide, (name, truth) in product((False, True), zip(case.names[:count], eta, strict=False)):
        band = res.predict(type="link", parameter=name, interval="confidence", unconditional=wide)
        if case.linked.links[name].name == "circular":
            truth = truth + 2 * np.pi * np.rint((band["fit"] - truth) / (2 * np.pi))
        covered.append(np.mean((band["lower"] < truth) & (truth < band["upper"])))
    return res.converged, *covered


def smooths(args):
    """A curve in each of the first two parameters, from default starts."""
    for name in args.families or [
        *FURTHER,
        *(k for k, own in CASES.items() if not own.all_predicted),
    ]:
        began = time.perf_counter()
        found = np.array([_two_smooths((FURTHER | CASES)[name], seed) for seed in range(args.sets)])
        shares = found[:, 1:].mean(axis=0).reshape(2, -1)
        covers = " | ".join(", ".join(f"{own:.1%}" for own in row) for row in shares)
        seconds = (time.perf_counter() - began) / args.sets
        print(f"| {name} | {found[:, 0].sum():.0f} | {covers} | {seconds:.2f} |", flush=True)


NOISES = {
    "normal": (stats.norm(), lambda x: 0.5 + 0 * x),
    "skewed": (stats.gamma(3), lambda x: 0.3 + 0 * x),
    "widening": (stats.norm(), lambda x: 0.25 + 0.5 * x),
}


def _quantile_rows(noise, q, seed, size=1000):
    (standard, spread), rng = NOISES[noise], np.random.default_rng(seed)
    x, z = rng.random((2, size))
    centre = np.sin(2 * np.pi * x) + z**2
    y, truth = (centre + spread(x) * own for own in (standard.rvs(size, rng), standard.ppf(q)))
    return pd.DataFrame({"x": x, "z": z, "y": y, "truth": truth, "seed": seed})


def quantiles(args):
    for noise, q in ((noise, q) for noise in NOISES for q in (0.1, 0.5, 0.9)):
        tables, found = [_quantile_rows(noise, q, seed) for seed in range(args.sets)], []
        for rows in tables:
            seconds, res = timed(g.gsm("y ~ s(x) + s(z)", rows, g.Quantile(q)).fit)
            band = res.predict(interval="confidence")
            covered = (band["lower"] < rows["truth"]) & (rows["truth"] < band["upper"])
            found.append([np.mean((band["fit"] - rows["truth"]) ** 2), seconds, covered.mean()])
        theirs = in_r(
            f"""for (e in split(d, d$seed)) {{
              time <- system.time(capture.output(fit <- qgam::qgam(y ~ s(x) + s(z), e, {q})))
              cat(mean((fitted(fit) - e$truth)^2), time[[3]], "")
            }}""",
            d=pd.concat(tables[: args.peer]),
        ).reshape(-1, 2)
        ours = np.array(found)[: args.peer]
        print(
            f"| {noise} | {q} | {np.mean(found, axis=0)[2]:.1%} | "
            f"{ours[:, 0].sum() / theirs[:, 0].sum():.2f} "
            f"| {np.median(theirs[:, 1] / ours[:, 1]):.0f} |",
            flush=True,
        )


def centiles(args):
    """Something like body mass index by age, with a curve in all four parameters."""
    rng, family = np.random.default_rng(0), g.BoxCoxT()
    age = 21 * rng.random(7000) ** 1.5
    mu = 14 + 4 * (1 - np.exp(-3 * age)) * np.exp(-age / 4) + 8 * special.expit((age - 13) / 3)
    shapes = {
        "sigma": 0.075 + 0.04 * special.expit(age - 8),
        "nu": -1.5 + np.exp(-age / 3),
        "tau": 8 + age / 2,
    }
    rows = {"age": age, "y": family.sample(rng, mu, **shapes)}
    seconds, res = timed(g.gsm(["y ~ s(age)", *["~ s(age)"] * 3], rows, family).fit)
    levels = np.array([0.004, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.996])
    below = (special.ndtr(res.residuals("quantile").to_numpy())[:, None] < levels).mean(axis=0)
    print(
        f"converged: {res.converged}, in {seconds:.1f} s; off by at most "
        f"{100 * np.abs(below - levels).max():.2f} points"
    )


def track(seed, series=30, steps=200):
    """Return steps and angles of three states, and the states that the truth would decode."""
    rng, size = np.random.default_rng(seed), series * steps
    animal, x = np.arange(size) // steps, rng.random(size)
    odds = np.full((3, 3, size), -2.5) + rng.normal(0, 0.4, (3, 3, series))[:, :, animal]
    odds += np.array([[0, 1, 0], [-1, 0, 1], [0, -1, 0]])[:, :, None] * np.sin(2 * np.pi * x)
    odds[[0, 1, 2], [0, 1, 2]] = 0.0
    lengths = Lengths(np.ones((1, 3, 1)), np.empty((0, 1, 3, 1)), np.zeros(size, np.int64))
    chain = Chain(
        np.arange(series + 1) * steps,
        np.full((3, series), 1 / 3),
        special.softmax(odds, 1),
        lengths,
        True,
    )
    state = chain.draw(rng)
    mu, turn, kappa, pi = np.array(
        [[0.1, 0.6, 2.5], [np.pi, 0, 0], [0.5, 1, 6], [0.1, 0.01, 0.005]]
    )[:, :, None]
    step = rng.gamma(2, mu[state, 0] / 2) * (rng.random(size) > pi[state, 0])
    angle = np.where(
        (step == 0) | (rng.random(size) < 0.03),
        np.nan,
        rng.vonmises(turn[state, 0], kappa[state, 0]),
    )
    by_step = np.log(np.where(step == 0, pi, (1 - pi) * stats.gamma.pdf(step, 2, scale=mu / 2)))
    best = chain.decode(by_step + np.nan_to_num(stats.vonmises.logpdf(angle, kappa, turn)))
    return pd.DataFrame(
        {"id": animal, "x": x, "step": step, "angle": angle, "state": state, "best": best}
    )


def tracks(args):
    family = g.HMM(3, g.Independent(step=g.Hurdle(g.Gamma()), angle=g.VonMises()), "id")
    model = g.gsm(["cbind(step, angle) ~ 1", "transition ~ s(x) + (1 | id)"], family=family)
    for seed in range(args.tracks):
        rows = track(seed)
        seconds, res = timed(lambda rows=rows: model.fit(rows))
        share = np.mean(res.states() == rows["state"]) / np.mean(rows["best"] == rows["state"])
        print(
            f"seed {seed}: {share:.3f} of what the truth recovers; converged {res.converged}; "
            f"{seconds:.0f} s",
            flush=True,
        )


def main():
    parts = {own.__name__: own for own in (smooths, quantiles, centiles, tracks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--peer", type=int, default=10, help="how many of them qgam fits")
    parser.add_argument("--tracks", type=int, default=20)
    parser.add_argument("--families", nargs="*")
    args = parser.parse_args()
    warnings.simplefilter("ignore", g.GsmWarning)
    for name in args.parts:
        parts[name](args)


if __name__ == "__main__":
    main()
