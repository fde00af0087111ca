"""Models of correlated data, and their answers in R.

`python -m tests.reference.correlated` records those, with lme4, nlme, mgcv and glmmTMB.
"""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

HERE = Path(__file__).parent
SIDE = 19  # regions along each edge of the large map


def neighbours(side):
    steps = (0, 1), (0, -1), (1, 0), (-1, 0)
    return {
        f"r{i}_{j}": [
            f"r{i + a}_{j + b}" for a, b in steps if 0 <= i + a < side and 0 <= j + b < side
        ]
        for i in range(side)
        for j in range(side)
    }


OBJECTS = {
    "small": neighbours(6) | {"isle": []},
    "large": neighbours(SIDE) | {"isle": []},
    "S1": np.diff(np.eye(6), axis=0).T @ np.diff(np.eye(6), axis=0),
    "S2": np.diag([1.0, 1, 1, 0, 0, 0]),
}


@cache
def rows():
    rng, n = np.random.default_rng(8), 900
    g, h, t = np.arange(n) // 15, rng.integers(25, size=n), np.arange(n) % 15
    x, z = rng.random(n), rng.normal(size=n)
    b = rng.multivariate_normal([0, 0, 0], [[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 0.3]], 60)[g]
    noise = signal.lfilter([0.8], [1, -0.6], rng.normal(size=(60, 45)))[:, 30:].ravel()
    table = pd.DataFrame({"g": g, "h": h, "t": t, "x": x, "z": z, "f": rng.choice(list("abc"), n)})
    table["when"] = t + np.round(rng.uniform(-0.4, 0.4, n), 3)
    table["slopes"] = rng.normal(
        x + b[:, 0] + b[:, 1] * x + b[:, 2] * z + np.sin(h) * (1 + z / 2) + np.cos(2 * h) * z / 2
    )
    table["singular"] = rng.normal(b[:, 0] * (1 + x))
    table["binary"] = 1 * (rng.random(n) < special.expit(z / 2 + b[:, 0] + 1.5 * b[:, 2] * z))
    table["serial"] = np.sin(5 * x) + b[:, 0] + noise
    table["count"] = rng.poisson(np.exp(1 + z / 2 + 0.7 * noise))
    table["spike"] = rng.normal(x + 2 * np.exp(-400 * (x - 0.5) ** 2), 0.3)
    for name, side in (("small", 6), ("large", SIDE)):
        i, j = rng.integers(side, size=(2, n))
        j = np.where((i == 2) & (j == 2), 3, j)  # one region has no data
        table[name] = np.where(
            np.arange(n) < 8, "isle", [f"r{a}_{c}" for a, c in zip(i, j, strict=True)]
        )
        table[f"{name}_y"] = rng.poisson(np.exp(1 + np.sin(4 * i / side) * np.cos(3 * j / side)))
    columns = rng.normal(size=(n, 6))
    table[[f"c{j}" for j in range(6)]] = columns
    return table.assign(weighed=rng.normal(columns @ [0.1, 0.1, 0.2, 0.4, 0.5, 0.7]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        rows().to_csv(f"{folder}/rows.csv", index=False)
        command = ["Rscript", HERE / "correlated.R", f"{folder}/rows.csv", str(SIDE)]
        (HERE / "results/correlated.json").write_bytes(subprocess.check_output(command))
