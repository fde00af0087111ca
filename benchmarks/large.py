"""How large multi-level models scale, and how far their approximate Hessians can be trusted.

Run `python -m benchmarks.large [CHECK ...]`.
"""

import statistics
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import gsmfit
from benchmarks.measure import in_new_process, peak_megabytes, timed
from benchmarks.workloads import CURVES, WORKLOADS, without_effects
from gsmfit import QEFS, datasets


def _cost(rows: int, levels: int) -> tuple[float, float]:
    """Return the seconds of a fit, and the memory that it and its data add to a warm process."""
    model = gsmfit.gsm(CURVES)
    model.fit(datasets.simulate_multilevel(2000))
    before = peak_megabytes()
    data = without_effects(datasets.simulate_multilevel(rows, levels=levels))
    seconds = statistics.median(timed(lambda: model.fit(data))[0] for _ in range(5))
    return seconds, peak_megabytes() - before


def scaling() -> None:
    base = in_new_process(_cost, 100_000, 500)
    for label, levels in (("rows", 500), ("rows and levels", 5000)):
        time, memory = np.divide(in_new_process(_cost, 1_000_000, levels), base)
        print(
            f"ten times the {label}: {time:.1f} times the time, {memory:.1f} times the memory "
            "(limit 12)"
        )


def chart() -> None:
    """Draw docs/figures/scaling.png."""
    from matplotlib import pyplot

    def seconds(name: str, data: pd.DataFrame) -> float:
        return min(timed(lambda: WORKLOADS[name].fit(data))[0] for _ in range(2))

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
    rows, levels = [1_000, 10_000, 100_000, 1_000_000], [5, 50, 500, 5_000]
    for name in ("poisson", "scaled_t"):
        times = [seconds(name, datasets.simulate_additive(n, name)) for n in rows]
        left.loglog(rows, times, "o-", label=name)
    times = [seconds("massive", datasets.simulate_multilevel(200 * n, levels=n)) for n in levels]
    right.loglog(levels, times, "o-", color="C2")
    left.set(xlabel="rows, with four smooths", ylabel="seconds")
    right.set(xlabel="random smooths, of 200 rows each")
    left.legend(frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "scaling.png", dpi=90)


def reporting() -> None:
    workload = WORKLOADS["massive"]
    gsmfit.gsm(CURVES).fit(datasets.simulate_multilevel(2000)).plot()
    data = workload.data()
    fit, result = timed(lambda: workload.fit(data))
    after, _ = timed(lambda: (str(result.summary()), result.caic(), result.plot().canvas.draw()))
    print(
        f"massive: summary, cAIC and plot take {after / fit:.2f} times the fit's {fit:.1f} s "
        "(limit 1)"
    )


def location_scale() -> None:
    rng, levels = np.random.default_rng(0), 20_000
    level, x = np.repeat(np.arange(levels), 5), rng.random(5 * levels)
    mean, spread = rng.normal(0, 1.0, levels)[level], rng.normal(0, 0.3, levels)[level]
    data = pd.DataFrame(
        {"g": level, "x": x, "y": rng.normal(np.sin(6 * x) + mean, np.exp(x / 2 + spread))}
    )
    seconds, result = timed(
        lambda: gsmfit.gsm(["y ~ s(x) + (1 | g)", "sigma ~ x + (1 | g)"]).fit(data)
    )
    sd = result.variance_components()["sd"].round(3).tolist()
    print(
        f"location-scale: converged {result.converged} in {seconds:.1f} s and "
        f"{peak_megabytes():.0f} MB "
        f"(limit 1000), with standard deviations {sd} for 1 and 0.3; projected: "
        f"{result.curvature.projected}"
    )


def cox_errors() -> None:
    data = datasets.simulate_multilevel(20_000, levels=200, imbalance=1.5)
    rng, eta = (
        np.random.default_rng(1),
        0.2 * (data["f0"] + data["f1"] + data["f2"]) + 0.5 * data["f_id"],
    )
    event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(1, len(data))
    data = data.assign(time=np.minimum(event, censoring), status=event <= censoring)
    model = gsmfit.gsm(WORKLOADS["cox_multilevel"].formula, data, gsmfit.Cox())
    exact = model.fit(method="efs").predict(type="link", interval="confidence")["se"]
    for method in (QEFS("none"), QEFS("none", 0), QEFS("none", initial="identity")):
        result = model.fit(method=method)
        ratio = result.predict(type="link", interval="confidence")["se"] / exact
        print(
            f"{method}: {ratio.between(0.9, 1.1).mean():.1%} of standard errors within 10% of "
            "EFS's; "
            f"5th to 95th percentile {ratio.quantile(0.05):.2f} to {ratio.quantile(0.95):.2f}; "
            f"converged {result.converged}"
        )


def cox_coverage() -> None:
    workload = WORKLOADS["cox_multilevel"]
    data = workload.data()
    result = workload.fit(data)
    table = result.predict(type="link", interval="confidence")
    truth = data["eta"] - data["eta"].mean() + table["fit"].mean()  # the level is not identified
    covered = truth.between(table["lower"], table["upper"]).mean()
    print(f"cox_multilevel: converged {result.converged}, and 95% intervals cover {covered:.1%}")


CHECKS = {
    check.__name__: check
    for check in (scaling, chart, reporting, location_scale, cox_errors, cox_coverage)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or CHECKS:
        in_new_process(CHECKS[name])
