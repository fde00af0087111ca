"""`missing="model"` beside filling by the mean with indicators, and beside a fit with no gaps.

Run `python -m benchmarks.gaps`. Each of five covariates is missing in 30% of the rows, and more
often where it is large.
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy import special

import gsmfit as g

NAMES = [f"x{j}" for j in range(5)]
SMOOTHS = "y ~ " + " + ".join(f"s({name})" for name in NAMES)
FAMILIES = {"Gaussian": g.Gaussian(), "Binomial": g.Binomial(), "Poisson": g.Poisson()}
HELD_OUT = 20_000


def tables(family: str, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the whole rows, and the same with gaps."""
    x = special.ndtr(0.5 * rng.normal(size=(n, 1)) + np.sqrt(0.75) * rng.normal(size=(n, 5)))
    eta = np.sin(5 * x[:, 0]) + 1.5 * x[:, 1] ** 2 - x[:, 2] + np.abs(2 * x[:, 3] - 1) - 0.5
    draws = {
        "Gaussian": lambda: rng.normal(eta, 0.5),
        "Binomial": lambda: rng.binomial(1, special.expit(1.5 * eta)),
        "Poisson": lambda: rng.poisson(np.exp(eta / 2)),
    }
    whole, y = pd.DataFrame(x, columns=NAMES), draws[family]()
    return whole.assign(y=y), whole.mask(rng.random((n, 5)) < 0.6 * x).assign(y=y)


def filled(rows: pd.DataFrame, means: pd.Series) -> pd.DataFrame:
    return rows.fillna(means).join(rows[NAMES].isna().add_prefix("no_"))


def timed(model: g.Model) -> tuple[g.Results, float]:
    began = time.perf_counter()
    return model.fit(progress=False), time.perf_counter() - began


def trial(family: str, n: int, seed: int) -> tuple[float, float, float]:
    """Return the ratio of the held-out squared errors, and the seconds with and without gaps."""
    rng = np.random.default_rng([seed, n])
    (whole, gappy), (_, new) = (tables(family, size, rng) for size in (n, HELD_OUT))
    ours, seconds = timed(g.gsm(SMOOTHS, gappy, FAMILIES[family], missing="model"))
    assert ours.nobs == n
    means, indicators = gappy[NAMES].mean(), "".join(f" + no_{name}" for name in NAMES)
    usual = timed(g.gsm(SMOOTHS + indicators, filled(gappy, means), FAMILIES[family]))[0]
    found = ours.predict(new), usual.predict(filled(new, means))
    first, second = (np.mean((own - new["y"]).to_numpy() ** 2) for own in found)
    return first / second, seconds, timed(g.gsm(SMOOTHS, whole, FAMILIES[family]))[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=20)
    count = parser.parse_args().sets
    print("| family | rows | error, over that of filling | time, over that with no gaps |")
    print("| --- | --- | --- | --- |")
    for family in FAMILIES:
        trial(family, 500, count)  # which compiles
        for n in (500, 5_000, 50_000):
            ratios, ours, plain = np.transpose([trial(family, n, seed) for seed in range(count)])
            error = f"{ratios.mean():.4f} ± {ratios.std(ddof=1) / np.sqrt(count):.4f}"
            print(f"| `{family}` | {n:,} | {error} | {ours.sum() / plain.sum():.2f} |", flush=True)


if __name__ == "__main__":
    main()
