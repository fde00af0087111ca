"""How often tests reject a true null, and how often intervals hold the truth.

Run `python benchmarks/calibration.py [--sets 1000]`. It exits with 1 if a rate is out of range.
"""

import argparse
import sys

import numpy as np
import pandas as pd

import gsmfit as g

N_ROWS, N_LEVELS, N_NEW = 300, 15, 20
FAMILIES = {"Gaussian": g.Gaussian(), "Poisson": g.Poisson(), "Cox": g.Cox(), "Gamma": g.Gamma()}
REJECTING, COVERING = (0.025, 0.075), (0.92, 0.98)


def curve(x):
    return 0.8 * np.sin(2 * np.pi * x)


def simulate(family, rng, n=N_ROWS):
    """Return rows in which `x` and the groups `h` matter, and `z` and the groups `g` do not."""
    x, z = rng.uniform(size=(2, n))
    null_groups, groups = rng.integers(N_LEVELS, size=(2, n))
    eta = 0.5 + curve(x) + rng.normal(0, 0.3, N_LEVELS)[groups]
    table = pd.DataFrame({"x": x, "z": z, "g": null_groups, "h": groups})
    if family == "Cox":
        death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
        return table.assign(y=np.minimum(death, censoring), status=death < censoring)
    if family == "Gaussian":
        return table.assign(y=rng.normal(eta))
    mean = np.exp(eta)
    return table.assign(y=rng.poisson(mean) if family == "Poisson" else rng.gamma(3, mean / 3))


def fit(family, terms, table):
    response = "Surv(y, status)" if family == "Cox" else "y"
    return g.gsm(f"{response} ~ {terms}", table, FAMILIES[family]).fit(progress=False)


def null_p_values(family, sets):
    """Return the p-values of a null smooth and a null random term, beside real ones of each."""
    rng, terms = np.random.default_rng(1), "s(x) + s(z) + (1 | g) + (1 | h)"
    tables = (fit(family, terms, simulate(family, rng)).summary().smooth for _ in range(sets))
    return pd.DataFrame([table.loc[["s(z)", "s(g)"], "p_value"] for table in tables])


def coverage(family, sets):
    """Return the share of whole curves in their bands, and of new responses in their intervals."""
    rng, found = np.random.default_rng(2), []
    for _ in range(sets):
        table = simulate(family, rng, N_ROWS + N_NEW)
        old, new = table[:N_ROWS], table[N_ROWS:]
        res = fit(family, "s(x) + (1 | h)", old)
        band = res.effect("s(x)", simultaneous=True)
        truth = curve(band["x"]) - curve(old["x"]).mean()
        own = {"simultaneous band": truth.between(band["lower"], band["upper"]).all()}
        if family != "Cox":
            ends = res.predict(new, interval="prediction")
            own["prediction interval"] = new["y"].between(ends["lower"], ends["upper"]).mean()
        found.append(own)
    return pd.DataFrame(found).mean()


def rates(family, sets):
    """Yield each rate with its name and its accepted range."""
    rejected = (null_p_values(family, sets) < 0.05).mean()
    yield "null smooth rejected", rejected["s(z)"], REJECTING
    yield "null random term rejected", rejected["s(g)"], REJECTING
    for name, rate in coverage(family, sets).items():
        # An interval of whole numbers cannot hold exactly 95%.
        discrete = FAMILIES[family].discrete and name == "prediction interval"
        yield f"{name} covers", rate, (COVERING[0], 1) if discrete else COVERING


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=1000, help="data sets for each rate")
    sets, missed = parser.parse_args().sets, False
    for family in FAMILIES:
        for name, rate, (low, high) in rates(family, sets):
            verdict = "" if low <= rate <= high else f"  outside {low:.1%} to {high:.1%}"
            missed |= bool(verdict)
            print(f"{family:9}{name:28}{rate:6.1%}{verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
