"""A smooth log hazard: beside mgcv's Poisson fit to split rows, its intervals, and its memory.

Run `python -m benchmarks.survival [PART ...]` on an idle machine. `beside_mgcv` needs R.
"""

import numpy as np
import pandas as pd

import gsmfit as g
from benchmarks.measure import in_new_process, in_r, peak_megabytes, run_parts, timed

END = 6.0
FORMULA = "Surv(time, status) ~ arm + s(time, by=arm) + s(age)"


def log_hazard(time, is_treated, age):
    """The treatment's benefit wears off."""
    effect = 0.2 - 1.2 * np.exp(-time / 2)
    return -1.6 + 0.5 * np.sin(time) + is_treated * effect + 0.6 * np.tanh((age - 60) / 12)


def cumulative_hazards(times, is_treated, age):
    hazards = np.exp(log_hazard((times[1:] + times[:-1]) / 2, is_treated, age))
    return np.append(0, np.cumsum(hazards * np.diff(times)))


def trial(size, seed=0):
    rng, times = np.random.default_rng(seed), np.linspace(0, END, 2001)
    is_treated, age = rng.random(size) < 0.5, rng.uniform(35, 85, size)
    left = rng.exponential(size=size) / np.exp(log_hazard(0, 0, age) - log_hazard(0, 0, 60))
    by_arm = [
        np.interp(left, cumulative_hazards(times, k, 60), times, right=np.inf) for k in (0, 1)
    ]
    event, end = np.choose(is_treated, by_arm), np.minimum(rng.uniform(2, 10, size), END)
    arm = np.where(is_treated, "new", "control")
    columns = {"time": np.minimum(event, end), "status": 1 * (event < end), "arm": arm, "age": age}
    return pd.DataFrame(columns)


def by_splitting(rows, right_side, new, pieces, fitter="gam"):
    """Return mgcv's seconds, and its log hazard with errors. The splitting is not timed."""
    knots = f"list(time = c({rows['time'].min()}, {rows['time'].max()}))"
    method = "method = 'REML'" if fitter == "gam" else "discrete = TRUE"
    seconds, *found = in_r(
        f"""library(survival)
        long <- survSplit(Surv(time, status) ~ ., d, cut = seq(0, {END}, length = {pieces + 1}))
        long$exposure <- long$time - long$tstart
        long$time <- pmin(pmax(long$tstart + {END / pieces / 2}, min(d$time)), max(d$time))
        f <- status ~ {right_side} + offset(log(exposure))
        seconds <- system.time(m <- {fitter}(f, poisson, long, knots = {knots}, {method}))[3]
        new$exposure <- 1
        cat(seconds, unlist(predict(m, new, se.fit = TRUE)))""",
        d=rows,
        new=new,
    )
    return seconds, *np.reshape(found, (2, -1))


def beside_mgcv():
    rows = trial(5000)
    model = g.gsm(FORMULA, rows, g.Hazard(), grow=False)
    ours, res = min((timed(model.fit) for _ in range(3)), key=lambda pair: pair[0])
    new = res.grid("time", "arm", "age", n=12)
    right_side = "arm + s(time, by = arm, bs = 'ps') + s(age, bs = 'ps')"
    for fitter in ("gam", "bam"):
        seconds, theirs, errors = by_splitting(rows, right_side, new, 60, fitter)
        gap = np.abs(res.predict(new, type="link") - theirs) / errors
        print(
            f"{ours:.2f} s, {seconds / ours:.1f} times as fast as {fitter}; within {gap.max():.2f}"
        )


def coverage(count=100, unconditional=None):
    times, fine = np.linspace(0.5, 5.5, 11), np.linspace(0, 5.5, 1101)
    new = pd.DataFrame({"arm": ["control", "new"], "age": 65.0})
    curves = np.exp([-cumulative_hazards(fine, k, 65) for k in (0, 1)])
    truths = {
        "hazard ratio": np.exp(log_hazard(times, 1, 65) - log_hazard(times, 0, 65)),
        "survival": curves[:, 100::100].ravel(),
        "restricted mean": (curves[:, 1:1001] + curves[:, :1000]).sum(axis=1) * fine[1] / 2,
    }
    covered = {name: [] for name in truths}
    for seed in range(2000, 2000 + count):
        res = g.gsm(FORMULA, trial(600, seed), g.Hazard()).fit()
        tables = (
            res.contrast("arm", new={"time": times, "age": 65.0}, by="time", type="ratio"),
            res.survival(new, times, unconditional=unconditional),
            res.restricted_mean(new, 5, unconditional=unconditional),
        )
        for (name, truth), table in zip(truths.items(), tables, strict=True):
            covered[name].append(np.mean((table["lower"] < truth) & (truth < table["upper"])))
    for name, shares in covered.items():
        print(f"{name}: {np.mean(shares):.1%}")


def _large(formula):
    rows = trial(200_000)
    seconds, res = timed(lambda: g.gsm(formula, rows, g.Hazard()).fit(progress=False))
    res.summary()
    return seconds, peak_megabytes()


def memory():
    for right_side in (
        FORMULA.split("~ ")[1],
        "s(time) + s(age) + ti(time, age) + arm",
        "log(time) + s(age) + arm",
    ):
        seconds, peak = in_new_process(_large, f"Surv(time, status) ~ {right_side}")
        print(f"{right_side}: {seconds:.1f} s and {peak:,.0f} MB for 200,000 subjects")


if __name__ == "__main__":
    run_parts(__doc__, beside_mgcv, coverage, memory)
