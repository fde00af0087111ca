"""Hidden Markov and semi-Markov models: modes, coverage and size.

python benchmarks/state_models.py energy     # ten seeds, and the paper's setting
python benchmarks/state_models.py coverage   # 95% intervals over simulated data sets
python benchmarks/state_models.py panel      # 200 series of 500 steps, against EFS
"""

import argparse
import resource
import sys
import time

import numpy as np
import pandas as pd

from gsmfit import HMM, HSMM, QEFS, Gamma, Gaussian, datasets, gsm

REFERENCE_MODES = np.array([-1946.6, -1946.4, -1959.6])


def timed(model, data, **settings):
    start = time.perf_counter()
    result = model.fit(data, progress=False, **settings)
    return result, time.perf_counter() - start


def describe_energy(label, result, seconds):
    parameters, stays = result.parameters(), result.durations()
    dear = int(parameters[["mu[0]", "mu[1]"]].mean().argmax())
    mean_stays = stays.index.to_numpy() @ stays.to_numpy()
    print(
        f"{label}: {seconds:.1f} s, converged {result.converged}, loglik {result.loglik:.1f}, "
        f"reml {result.reml:.1f}, edf {result.edf:.1f}, "
        f"least sigma {parameters.filter(like='sigma').min().min():.3f}, "
        f"mean stay {mean_stays[dear]:.1f} days if dear and {mean_stays[1 - dear]:.1f} if cheap",
        flush=True,
    )


def energy(repeats, starts):
    data = datasets.load_energy()
    family = HSMM(2, Gaussian(), Gamma(), max_duration=100, initial=[1, 0], censored=False)
    model = gsm(["Price ~ s(EurDol)", "sigma ~ s(EurDol)"], family=family)
    model.fit(data, starts=0, progress=False)  # compiles
    paper = QEFS(exact="none", memory=30, initial="identity")
    describe_energy("the paper's setting", *timed(model, data, method=paper, starts=starts))
    hits = []
    for seed in range(repeats or 10):
        result, seconds = timed(model, data, seed=seed, starts=starts)
        describe_energy(f"seed {seed}", result, seconds)
        gaps = result.loglik - REFERENCE_MODES
        hits.append(np.abs(gaps).min() < 1.5 or gaps.min() > 0)
    print(f"{sum(hits)} of {len(hits)} seeds end within 1.5 of a reference mode, or above them all")


def curves(x):
    """Return the mean in each state."""
    return np.array([np.sin(2 * np.pi * x), 3 + 8 * (x - 0.5) ** 2])


def alternating(rng, size, draw_stay):
    path, state = [], rng.integers(2)
    while len(path) < size:
        path += [state] * draw_stay(state)
        state = 1 - state
    return np.array(path[:size])


def markov_path(rng, size):
    return alternating(rng, size, lambda state: rng.geometric((0.1, 0.15)[state]))


def semi_markov_path(rng, size):
    days = np.arange(1, 41)
    weights = [days**3 * np.exp(-4 * days / mean) for mean in (10, 6)]  # gamma, of shape 4
    return alternating(rng, size, lambda j: rng.choice(days, p=weights[j] / weights[j].sum()))


def observe(rng, path, shifts=0.0):
    x = rng.random(len(path))
    mean = (curves(x) + shifts)[path, np.arange(len(path))]
    return pd.DataFrame({"x": x, "y": rng.normal(mean, np.array([0.8, 1.1])[path])})


def covered(result):
    """Yield the share of each state's true curve that lies within its interval."""
    x = np.linspace(0.01, 0.99, 50)
    for j, truth in enumerate(curves(x)):
        band = result.predict({"x": x}, parameter=f"mu[{j}]", interval="confidence")
        yield np.mean((band.lower < truth) & (truth < band.upper))


def coverage(repeats, starts):
    cases = [
        (HMM(2, Gaussian()), markov_path),
        (HSMM(2, Gaussian(), Gamma(), 40), semi_markov_path),
    ]
    rows, count = [], repeats or 100
    for seed in range(count):
        for family, draw_path in cases:
            rng = np.random.default_rng(seed)
            data = observe(rng, draw_path(rng, 600))
            result = gsm("y ~ s(x)", family=family).fit(
                data, seed=seed, starts=starts, progress=False
            )
            rows.append([type(family).__name__, result.converged, *covered(result)])
        if (seed + 1) % 10 == 0 or seed + 1 == count:
            table = pd.DataFrame(rows, columns=["model", "converged", "state 0", "state 1"])
            print(f"After {seed + 1} data sets:", flush=True)
            print(table.groupby("model").mean().round(3), flush=True)


def panel(repeats, starts):
    rng = np.random.default_rng(0)
    data = pd.concat(
        observe(rng, markov_path(rng, 500), rng.normal(0, 0.4, (2, 1))).assign(id=series)
        for series in range(repeats or 200)
    )
    model = gsm("y ~ s(x) + (1 | id)", family=HMM(2, Gaussian(), series="id"))
    result, seconds = timed(model, data, starts=starts)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"default: {seconds:.0f} s, converged {result.converged}, peak {peak:.2f} GB", flush=True)
    print(result.curvature)
    exact, seconds = timed(model, data, method="efs", init=result)
    print(f"EFS from there: {seconds:.0f} s, converged {exact.converged}")
    for name in ("mu[0]", "mu[1]"):
        ours, theirs = (
            own.predict(parameter=name, interval="confidence").se for own in (result, exact)
        )
        ratio = ours / theirs
        print(
            f"{name}: standard errors within 10% of EFS's in {(abs(ratio - 1) < 0.1).mean():.1%} "
            f"of the rows; ratios from {ratio.min():.3f} to {ratio.max():.3f}"
        )


if __name__ == "__main__":
    checks = {"energy": energy, "coverage": coverage, "panel": panel}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", choices=checks)
    parser.add_argument("--repeats", type=int, help="the number of seeds, data sets or series")
    parser.add_argument("--starts", type=int, help="rounds of basin hopping, if not the default")
    arguments = parser.parse_args()
    checks[arguments.check](arguments.repeats, arguments.starts)
