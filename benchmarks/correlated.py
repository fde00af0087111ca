"""Coverage and speed for correlated data, beside lme4 and mgcv.

Run `python -m benchmarks.correlated [PART ...]` on an idle machine. It needs R.
"""

import numpy as np
import pandas as pd
from scipy import signal

import gsmfit as g
from benchmarks.measure import in_new_process, in_r, peak_megabytes, run_parts, timed

RHO = 0.7


def series(n, seed, counts=False, sd=0.5):
    """Return a smooth trend in time with autocorrelated noise about it."""
    rng, t = np.random.default_rng(seed), np.arange(n)
    noise = signal.lfilter([np.sqrt(1 - RHO**2)], [1, -RHO], rng.normal(0, sd, n + 50))[50:]
    trend = 1 + np.sin(2 * np.pi * t / n)
    y = rng.poisson(np.exp(trend + noise)) if counts else trend + noise
    return pd.DataFrame({"t": t, "trend": trend, "y": y})


def _covered(table, formula, exclude=(), **options):
    res = g.gsm(formula, table, **options).fit(progress=False)
    band = res.predict(type="link", interval="confidence", exclude=exclude)
    return np.mean((band["lower"] < table["trend"]) & (table["trend"] < band["upper"]))


def coverage():
    models = {
        "Gaussian, AR1": (False, "y ~ s(t)", {"correlation": g.AR1("t")}),
        "Gaussian, as if independent": (False, "y ~ s(t)", {}),
        "Poisson, ar1": (True, "y ~ s(t) + ar1(t)", {"family": g.Poisson(), "exclude": "ar1(t)"}),
        "Poisson, as if independent": (True, "y ~ s(t)", {"family": g.Poisson()}),
    }
    for name, (counts, formula, options) in models.items():
        found = [_covered(series(400, seed, counts), formula, **options) for seed in range(200)]
        print(f"{name}: {np.mean(found):.1%}", flush=True)


def _beside(name, model, table, call):
    """Time our fit, after one to warm up, and then the peer's."""
    ours = min(timed(lambda: model.fit(progress=False))[0] for _ in range(3))
    theirs = in_r(f"cat(system.time({call})[[3]])", d=table).item()
    print(f"{name}: {ours:.2f} s, {theirs / ours:.1f} times as fast as R", flush=True)


def slopes():
    rng, level = np.random.default_rng(0), np.arange(100_000) // 10
    x, b = rng.normal(size=len(level)), rng.normal(size=(10_000, 2)) @ [[1, 0.3], [0, 0.5]]
    table = pd.DataFrame({"g": level, "x": x, "y": rng.normal(x + b[level, 0] + b[level, 1] * x)})
    _beside("slopes", g.gsm("y ~ x + (x | g)", table), table, "lme4::lmer(y ~ x + (x | g), d)")


def residuals():
    table = series(100_000, 0).assign(x=np.random.default_rng(1).random(100_000))
    model = g.gsm("y ~ s(t) + s(x)", table, correlation=g.AR1())
    call = f"bam(y ~ s(t, bs = 'ps') + s(x, bs = 'ps'), data = d, rho = {RHO})"
    _beside("AR1", model, table, call)


def field(height=50, width=60):
    rng, count = np.random.default_rng(0), height * width
    region = np.arange(5 * count) % count
    i, j = np.divmod(region, width)
    table = pd.DataFrame({"r": region, "y": rng.normal(np.sin(i / 6) * np.cos(j / 8))})
    near = {
        r: [r + step for step in (-width, width) if 0 <= r + step < count]
        + [r + step for step in (-1, 1) if 0 <= r % width + step < width]
        for r in range(count)
    }
    model = g.gsm("y ~ s(r, bs='mrf', xt=list(nb=nb))", table, objects={"nb": near})
    call = f"""{{
        d$r <- factor(d$r); at <- expand.grid(1:{width}, 1:{height})
        nb <- setNames(apply(as.matrix(dist(at, "manhattan")) == 1, 1, which), levels(d$r))
        bam(y ~ s(r, bs = "mrf", xt = list(nb = nb)), data = d, discrete = TRUE, nthreads = 2)
    }}"""
    _beside("mrf", model, table, call)


def _process(formula, n):
    g.gsm(formula, series(20_000, 0, True), g.Poisson()).fit(progress=False)
    model = g.gsm(formula, series(n, 0, True), g.Poisson())
    seconds, res = timed(lambda: model.fit(progress=False))
    assert res.converged
    return seconds, peak_megabytes(), res.posterior


def process():
    for formula in ("y ~ ar1(t)", "y ~ s(t) + ar1(t)"):
        small, large = (in_new_process(_process, formula, n) for n in (100_000, 1_000_000))
        print(
            f"{formula} on a million counts, {large[2]}: {large[0]:.0f} s and {large[1]:.0f} MB, "
            f"{large[0] / small[0]:.1f} times the time of a tenth of them, {small[2]}",
            flush=True,
        )


if __name__ == "__main__":
    run_parts(__doc__, coverage, slopes, residuals, field, process)
