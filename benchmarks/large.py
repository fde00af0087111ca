"""How large multi-level models scale, and how far their approximate Hessians can be trusted.

Run `python -m benchmarks.large [CHECK ...]`.
"""

import re
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import gsmfit
from benchmarks.measure import in_new_process, peak_megabytes, timed
from benchmarks.workloads import CURVES, WORKLOADS, crossed
from gsmfit import QEFS, datasets

KINDS = {
    "ordinary terms": "x * f + poly(z, 3)",
    "`s(x)`": "s(x) + s(z, bs='cr')",
    "`by`": "f + s(x, by=f)",
    "`te`, `ti`, `t2`": "te(x, z) + ti(x, w) + t2(z, w)",
    "thin plate, `gp`": "s(x, z) + s(w, bs='gp')",
    "`sz`, `ad`": "s(x) + s(f, x, bs='sz') + s(z, bs='ad')",
    "a shape": "s(z, shape='increasing')",
    "a matrix covariate": "s(cbind(x, z, w))",
    "`penalized`": "penalized(cbind(x, z, w), S)",
    "`(1 | g)`, nested": "x + (1 | h/g)",
    "`(x | g)`": "x + (x | g)",
    "`fs`": "s(x) + s(x, g, bs='fs')",
    "`mrf`": "s(g, bs='mrf', xt=list(nb=nb))",
    "`ar1`": "ar1(t | g)",
}


def _model(terms: str, rows: int, levels: int) -> gsmfit.Model:
    rng, row = np.random.default_rng(0), np.arange(rows)
    (x, z, w), g = rng.random((3, rows)), row * levels // rows
    effects, width = rng.normal(0, 0.5, (3, levels)), int(np.sqrt(levels))
    eta = np.sin(3 * x) + z**2 + x * w + effects[0, g] + effects[1, g] * x + effects[2, g // 5]
    eta += np.sin(g % width / 3) + signal.lfilter([0.4], [1, -0.7], rng.normal(size=rows))
    table = {"x": x, "z": z, "w": w, "f": row % 3 > 0, "g": g, "h": g // 5, "t": row}
    near = {
        r: [r + step for step in (-width, width, -1, 1) if 0 <= r + step < levels]
        for r in range(levels * ("mrf" in terms))
    }
    objects = {"S": np.eye(3)} | ({"nb": near} if near else {})
    return gsmfit.gsm(f"y ~ {terms}", pd.DataFrame(table | {"y": rng.normal(eta)}), objects=objects)


def _cost(terms: str, rows: int, levels: int) -> tuple[float, float]:
    """Return the seconds of a fit, and the most memory that it allocates."""
    model = _model(terms, rows, levels)
    tracemalloc.start()
    assert model.fit().converged
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(timed(model.fit)[0] for _ in range(3 if rows < 100_000 else 2)), peak


def scaling() -> None:
    """Print the time and memory of ten times the rows, and of ten times the levels too."""
    for kind, terms in KINDS.items():
        _model(terms, 3000, 100).fit()
        base, sizes = (
            _cost(terms, 30_000, 1000),
            [1000, 10_000][: 1 + bool(re.search(r"\bg\b", terms))],
        )
        ratios = [np.divide(_cost(terms, 300_000, levels), base) for levels in sizes]
        cells = [f"{time:.1f}, {memory:.1f}" for time, memory in ratios] + [""]
        print("|", kind.replace("|", "\\|"), "|", " | ".join(cells[:2]), "|", flush=True)


def fill_in() -> None:
    """Print how the factor of `crossed` fills in, and its time over that of a tenth of it."""
    fits = [partial(WORKLOADS["crossed"].fit, crossed(rows)) for rows in (20_000, 200_000)]
    small, large = (min(timed(fit)[0] for _ in range(3)) for fit in fits)
    pattern = fits[1]()._fit.posterior.hessian.layout.analysis["pattern"]
    entries = (pattern.template.nnz + pattern.size) // 2
    print(f"crossed: {entries:,} entries become {len(pattern.rows):,}; {large / small:.0f} times")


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
    for check in (scaling, fill_in, chart, reporting, location_scale, cox_errors, cox_coverage)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or CHECKS:
        in_new_process(CHECKS[name])
