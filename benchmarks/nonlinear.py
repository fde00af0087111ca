"""Nonlinear mixed models beside nlme, and effects that are correlated across predictors.

Run `python -m benchmarks.nonlinear [PART ...]` on an idle machine. `beside_nlme` needs R.
"""

import statistics
import tempfile
from typing import NamedTuple

import numpy as np
import pandas as pd

import gsmfit as g
from benchmarks.measure import in_r, r_timer, run_parts, timed

LOGISTIC = "top / (1 + exp((middle - {}) / width))".format
ONE_COMPARTMENT = (
    "Dose * exp(lKe + lKa - lCl) * (exp(-exp(lKe) * Time) - exp(-exp(lKa) * Time))"
    " / (exp(lKa) - exp(lKe))"
)


class Mixed(NamedTuple):
    """`random` is nlme's argument of that name."""

    data: str
    formulas: list[str]
    start: dict[str, float]
    random: str

    def fit(self, rows, **options):
        return g.gsm(self.formulas, rows, nonlinear=self.start).fit(progress=False, **options)

    @property
    def in_nlme(self):
        fixed, start = " + ".join(self.start), ", ".join(map(str, self.start.values()))
        return f"nlme({self.formulas[0]}, d, {fixed} ~ 1, {self.random}, start = c({start}))"

    def by_nlme(self):
        """Return its estimates and their errors."""
        code = f"d <- {self.data}; cat(summary({self.in_nlme})$tTable[, 1:2])"
        return in_r(code).reshape(2, -1)


MIXED = {
    "Orange": Mixed(
        "Orange",
        [f"circumference ~ {LOGISTIC('age')}", "top ~ (1 | Tree)"],
        {"top": 200, "middle": 725, "width": 350},
        "top ~ 1 | Tree",
    ),
    "Theoph": Mixed(
        "Theoph",
        [f"conc ~ {ONE_COMPARTMENT}", "lKa ~ (1 | Subject)", "lCl ~ (1 | Subject)"],
        {"lKe": -2.5, "lKa": 0.5, "lCl": -3},
        "pdDiag(lKa + lCl ~ 1)",
    ),
    "Soybean": Mixed(
        "nlme::Soybean",
        [f"weight ~ {LOGISTIC('Time')}", "top ~ (1 | p | Plot)", "middle ~ (1 | p | Plot)"],
        {"top": 19, "middle": 55, "width": 8},
        "top + middle ~ 1 | Plot",
    ),
}


def beside_nlme():
    with r_timer() as seconds, tempfile.TemporaryDirectory() as folder:
        for name, model in MIXED.items():
            seconds(f"d <- {model.data}; write.csv(d, '{folder}/rows.csv'); library(nlme)")
            rows, (theirs, errors) = pd.read_csv(f"{folder}/rows.csv"), model.by_nlme()
            times = [
                (
                    timed(lambda model=model, rows=rows: model.fit(rows).summary())[0],
                    seconds(f"summary({model.in_nlme})"),
                )
                for _ in range(10)
            ]
            ours, peer = map(statistics.median, zip(*times[1:], strict=True))
            gaps = {
                way: np.abs(found.summary().parametric["estimate"] - theirs) / errors
                for way in ("auto", "mode")
                for found in [model.fit(rows, posterior=way)]
            }
            print(
                f"{name}: {ours:.3f} s, {peer / ours:.2f} times as fast as nlme; within "
                f"{gaps['auto'].max():.2f} of its errors, or {gaps['mode'].max():.2f} at the mode"
            )


def means_and_scales(seed, levels=100, size=10, correlation=0.5):
    rng, level = np.random.default_rng(seed), np.arange(levels).repeat(size)
    covariance = np.array([[1, 0.4 * correlation], [0.4 * correlation, 0.16]])
    (height, spread), x = (
        rng.multivariate_normal([0, 0], covariance, levels)[level].T,
        rng.random(len(level)),
    )
    return pd.DataFrame({"g": level, "x": x, "y": rng.normal(x + height, np.exp(spread - 0.5))})


def coverage(count=100):
    found = []
    for seed in range(1000, 1000 + count):
        res = g.gsm(["y ~ x + (1 | p | g)", "sigma ~ (1 | p | g)"], means_and_scales(seed)).fit()
        found.append([*res.summary().correlations.iloc[0], res.converged])
    estimates, lower, upper, converged = np.transpose(found)
    print(
        f"{converged.sum():.0f} of {count} converge. A correlation of 0.5 is estimated as "
        f"{estimates.mean():.3f}, and covered in {np.mean((lower < 0.5) & (upper > 0.5)):.0%}."
    )


def plants(levels, seed=0):
    rng, plot = np.random.default_rng(seed), np.arange(levels).repeat(10)
    effects = rng.multivariate_normal([0, 0], [[9, 4], [4, 6]], levels)[plot]
    day, rain = np.tile(np.linspace(15, 85, 10), levels), rng.random(levels)[plot]
    middle = 55 + 4 * np.sin(5 * rain) + effects[:, 1]
    weight = rng.normal((19 + effects[:, 0]) / (1 + np.exp((middle - day) / 8)), 1.0)
    return pd.DataFrame({"plot": plot, "day": day, "rain": rain, "weight": weight})


def scaling():
    formulas = [
        f"weight ~ {LOGISTIC('day')}",
        "top ~ (1 | p | plot)",
        "middle ~ s(rain) + (1 | p | plot)",
    ]
    models = {
        "a curve": (g.gsm(formulas, nonlinear=MIXED["Soybean"].start), plants),
        "a mean and a scale": (
            g.gsm(["y ~ s(x) + (1 | p | g)", "sigma ~ (1 | p | g)"]),
            lambda levels: means_and_scales(0, levels),
        ),
    }
    for name, (model, rows) in models.items():
        small, large = (
            min(timed(lambda m=model, d=d: m.fit(d, progress=False))[0] for _ in range(2))
            for d in (rows(500), rows(5000))
        )
        ratio = large / small
        print(f"{name}: 50,000 rows in 5,000 levels take {large:.1f} s, {ratio:.1f} of a tenth's")


if __name__ == "__main__":
    run_parts(__doc__, beside_nlme, coverage, scaling)
