"""Models whose cost could rise faster than their size, each beside a simpler fit or a peer.

Run `python -m benchmarks.cliffs [PART ...]` on an idle machine. `effects` needs R with lme4.
"""

import re
import statistics

import numpy as np
import pandas as pd

import gsmfit as g
from benchmarks.measure import in_r, run_parts, timed


def seconds(work, runs=3):
    """Return the median after a first run, or that run's own time if it is long."""
    first = timed(work)[0]
    return first if first > 3 else statistics.median(timed(work)[0] for _ in range(runs))


def fit(formula, rows, family=None, grow=True, **options):
    result = g.gsm(formula, rows, family or g.Gaussian(), grow=grow).fit(progress=False, **options)
    assert result.converged
    return result


def correlated_effects(count, seed=0, levels=50):
    rng = np.random.default_rng(seed)
    group, f = rng.integers(levels, size=2000), rng.integers(count, size=2000)
    effects = rng.normal(0, 0.7, (levels, 1)) + rng.normal(0, 0.5, (levels, count))
    y = rng.normal(0.2 * f + effects[group, f])
    return pd.DataFrame({"y": y, "f": [f"f{k}" for k in f], "g": [f"g{k}" for k in group]})


def effects():
    formula = "y ~ f + (f | g)"
    for count in (3, 5, 8):
        rows = correlated_effects(count)
        ours = seconds(lambda rows=rows: fit(formula, rows))
        call = f"system.time(suppressMessages(suppressWarnings(lme4::lmer({formula}, d))))[[3]]"
        theirs = in_r(f"cat(median(replicate(4, {call})[-1]))", d=rows).item()
        print(f"{count} effects: {ours:.3f} s, {theirs / ours:.1f} times as fast as lmer")


def curves_by_level(levels, seed=0):
    rng = np.random.default_rng(seed)
    group, x = np.repeat(np.arange(levels), 50), rng.random(50 * levels)
    y = rng.normal(rng.uniform(1, 3, levels)[group] * np.tanh(4 * x - 2), 0.5)
    return pd.DataFrame({"y": y, "x": x, "g": [f"g{k}" for k in group]})


def by_levels():
    rows, formula = curves_by_level(100), "y ~ g + s(x, by=g)"
    ours, plain = (seconds(lambda own=own: fit(formula, rows, grow=own)) for own in (True, False))
    summary = statistics.median(timed(fit(formula, rows).summary)[0] for _ in range(3))
    print(
        f"100 levels: {ours:.2f} s, {ours / plain:.2f} times that with grow=False; "
        f"the summary takes {summary / ours:.2f} of the fit's time"
    )


def shapes():
    for levels in (10, 30, 100):
        rows = curves_by_level(levels)
        took = seconds(lambda rows=rows: fit("y ~ g + s(x, by=g, shape='increasing')", rows))
        print(f"{levels} levels: {took:.2f} s, {1e3 * took / levels:.1f} ms to a level")


def additive(count, size, curve, seed=0):
    """Return a formula with many smooths, their covariates, and the sum of their curves."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({f"x{j}": rng.random(size) for j in range(count)})
    return f"y ~ {' + '.join(f's({x})' for x in rows)}", rows, curve(rows).sum(axis=1), rng


def growing():
    for count in (5, 10, 20):
        formula, rows, eta, rng = additive(count, 3000, lambda x: np.sin(8 * np.pi * x))
        rows["y"] = rng.normal(eta, 0.5)
        final = re.findall(r"is now (.*?)\. Use", str(fit(formula, rows).summary().notes))[0]
        ours, plain = (seconds(lambda f=f, d=rows: fit(f, d)) for f in (formula, final))
        print(
            f"{count} smooths, of which {final.count('k=')} grew: {ours:.2f} s, "
            f"{ours / plain:.1f} times the fit of the final formula"
        )


def _beside_the_mode(formula, rows, family):
    ours = seconds(lambda: fit(formula, rows, family))
    mode = seconds(lambda: fit(formula, rows, family, grow=False, posterior="mode"))
    print(f"{formula[:40]}: {ours:.2f} s, {ours / mode:.1f} times the mode's with grow=False")


def many_smooths():
    formula, rows, eta, rng = additive(50, 2000, lambda x: np.sin(2 * np.pi * x))
    _beside_the_mode(formula, rows.assign(y=1 * (rng.logistic(eta) > 0)), g.Binomial())


def claims(size=130_000, seed=0):
    """Return rare counts by postcode, with a skewed covariate as insurance data have."""
    rng = np.random.default_rng(seed)
    shares = rng.lognormal(size=600)
    postcode = rng.choice(600, size, p=shares / shares.sum())
    age, power = rng.integers(18, 90, size), np.round(rng.lognormal(4, 0.35, size))
    bonus = np.minimum(rng.geometric(0.25, size) - 1, 22)
    eta = -2.9 + np.exp((18 - age) / 10) + 0.3 * np.log(power / 55) + 0.25 * np.sqrt(bonus)
    y = rng.poisson(np.exp(eta + rng.normal(0, 0.2, 600)[postcode]))
    return pd.DataFrame({"y": y, "age": age, "power": power, "bonus": bonus, "code": postcode})


def sparse_counts():
    _beside_the_mode("y ~ s(age) + s(power) + s(bonus) + (1 | code)", claims(), g.Poisson())


if __name__ == "__main__":
    run_parts(__doc__, effects, by_levels, shapes, growing, many_smooths, sparse_counts)
