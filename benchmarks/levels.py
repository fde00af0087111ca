"""Levels integrated out by quadrature: beside brute force, over many data sets, and at scale.

Run `python -m benchmarks.levels [PART ...]` on an idle machine. It needs R with geepack, mlmRev,
lme4 and glmmTMB.
"""

import subprocess
from io import StringIO

import numpy as np
import pandas as pd
from scipy import special

import gsmfit as g
from benchmarks import brute_force
from benchmarks.measure import in_new_process, in_r, peak_megabytes, run_parts, timed

PRENATAL = "guPrenat", "mlmRev", "prenat ~ indig + toilet + pcInd81"
MODELS = [
    ("muscatine", "geepack", "numobese ~ gender + age", ["id"]),
    (*PRENATAL, ["mom"]),
    (*PRENATAL, ["mom", "cluster"]),
    ("guImmun", "mlmRev", "immun ~ kid2p + rural + pcInd81", ["mom", "comm"]),
]


def table(name, package):
    code = f"data({name}, package='{package}'); write.csv(na.omit({name}), row.names=FALSE)"
    text = subprocess.check_output(["Rscript", "-e", code], text=True)
    return pd.read_csv(StringIO(text), keep_default_na=False)


def _exact(rows, fixed, groups):
    """Return the standard deviations of maximum likelihood, and its value."""
    plain = g.gsm(fixed, rows, g.Binomial()).fit()
    design = plain.model_matrix()
    design = design.toarray() if hasattr(design, "toarray") else np.asarray(design)
    response = rows[fixed.split()[0]]
    y, size = (response == response.max()).to_numpy(float), design.shape[1]

    def loglik(p):
        eta, sds = design @ p[:size], np.exp(p[size:])
        if len(groups) == 2:
            return brute_force.nested_loglik(y, eta, *(rows[name] for name in groups), sds)
        return brute_force.loglik(
            lambda z: brute_force.bernoulli(y[:, None], eta[:, None] + sds * z),
            rows[groups[0]],
            1,
            281,
        )

    best, value = brute_force.maximum(loglik, [*2 * plain.coef, *[1.0] * len(groups)])
    return np.exp(best[size:]), value


def real():
    print(
        "| data | by | exact | default | ML | ML's log-likelihood less the exact |\n|"
        + " --- |" * 6
    )
    for name, package, fixed, groups in MODELS:
        rows = table(name, package)
        model = g.gsm(fixed + "".join(f" + (1 | {group})" for group in groups), rows, g.Binomial())
        (sds, value), fits = (
            _exact(rows, fixed, groups),
            [model.fit(criterion=c) for c in ("reml", "ml")],
        )
        found = [sds, *(res.variance_components()["sd"] for res in fits)]
        cells = " | ".join(", ".join(f"{sd:.3f}" for sd in entry) for entry in found)
        print(
            f"| `{name}` | {', '.join(groups)} | {cells} | {fits[1].reml - value:.4f} |", flush=True
        )


class TwoParameters(g.Family):
    parameters = {"easiness": "identity", "discrimination": "log", "ability": "identity"}

    def logpdf(self, y, easiness, discrimination, ability):
        return brute_force.bernoulli(y, easiness + discrimination * ability)


def items():
    rows = table("VerbAgg", "lme4").assign(y=lambda d: 1.0 * (d["r2"] == "Y"))
    formulas = ["y ~ 0 + item", "discrimination ~ 0 + item", "ability ~ 0 + s(id, bs='re', sp=1)"]
    seconds, res = timed(lambda: g.gsm(formulas, rows, TwoParameters()).fit(criterion="ml"))
    y = rows.pivot(index="id", columns="item", values="y").to_numpy()
    z, log_weights = brute_force.grid(1, 141)

    def loglik(p):
        eta = p[:24, None] + np.exp(p[24:, None]) * z
        return special.logsumexp(
            y @ eta - np.logaddexp(0, eta).sum(axis=0) + log_weights, axis=1
        ).sum()

    value = brute_force.maximum(loglik, np.zeros(48))[1]
    print(f"VerbAgg: {res.reml:.4f} in {seconds:.1f} s, and {value:.4f} by brute force")


def _curve(w):
    return 1.5 * np.sin(2 * np.pi * w)


def simulated(seed, n, size, sd):
    rng = np.random.default_rng(seed)
    x, w, level = rng.normal(size=n), rng.random(n), np.arange(n) // size
    y = rng.logistic(x - 1 + _curve(w) + rng.normal(0, sd, level[-1] + 1)[level]) > 0
    return pd.DataFrame({"y": y, "x": x, "w": w, "g": level})


def coverage(first=1000, count=500):
    found = []
    for seed in range(first, first + count):
        rows = simulated(seed, 3000, 3, 4.0)
        res = g.gsm("y ~ x + s(w) + (1 | g)", rows, g.Binomial()).fit(progress=False)
        sd, low, high = res.variance_components().iloc[0]
        slope, band = res.conf_int().loc["x"].to_numpy(), res.effect("s(w)", rows["w"].to_numpy())
        truth = (_curve(rows["w"]) - _curve(rows["w"]).mean()).to_numpy()
        inside = np.mean((band["lower"] < truth) & (truth < band["upper"]))
        found.append([sd / 4 - 1, low < 4 < high, slope[0] < 1 < slope[1], inside, res.converged])
    print(
        "The sd is off by {:+.1%}. Intervals cover {:.1%} for it, {:.1%} for the slope and "
        "{:.1%} for the smooth. {:.0%} converge.".format(*np.mean(found, axis=0))
    )


def speed():
    rows, formula = table("muscatine", "geepack"), "numobese ~ gender + age + (1 | id)"
    peer = (
        f"fit <- function() suppressWarnings(glmmTMB::glmmTMB({formula}, d, binomial))\n"
        "invisible(fit()); cat(system.time(fit())[3])"
    )

    def fit():
        return g.gsm(formula, rows, g.Binomial()).fit(progress=False)

    fit()
    ours, theirs = np.median([[timed(fit)[0], *in_r(peer, d=rows)] for _ in range(5)], axis=0)
    print(f"muscatine: {ours:.3f} s, which is {theirs / ours:.1f} times as fast as glmmTMB")


def _large(n):
    def fit(rows):
        return g.gsm("y ~ x + s(w) + (1 | g)", rows, g.Binomial()).fit(progress=False)

    fit(simulated(1, 4000, 4, 2.0))
    rows = simulated(0, n, 4, 2.0)
    seconds, res = timed(lambda: fit(rows))
    return seconds, peak_megabytes(), res.variance_components()["sd"].iloc[0]


def scale():
    small, large = (in_new_process(_large, n) for n in (100_000, 1_000_000))
    print(
        "A million rows in 250,000 levels: {:.1f} s, {:.0f} MB and an sd of {:.3f} for 2".format(
            *large
        ),
        f"That is {large[0] / small[0]:.1f} times the time of a tenth of them.",
        sep="\n",
    )


if __name__ == "__main__":
    run_parts(__doc__, real, items, coverage, speed, scale)
