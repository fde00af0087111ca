"""The coverage of 95% intervals and the size of 5% tests, for each family and kind of term.

Run `python -m benchmarks.terms`. Each model has a real and a null term of a few kinds in its first
predictor. A cell is marked where it lies over two Monte Carlo errors outside its range.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import gsmfit as g
from tests.families.cases import CASES
from tests.families.further import FURTHER, trials

ROWS, LEVELS = 500, 20
COVERING, MOST_REJECTED = (0.92, 0.98), 0.07
RING = {i: [(i - 1) % LEVELS, (i + 1) % LEVELS] for i in range(LEVELS)}


class Kind(NamedTuple):
    """In the term and its label, `#` becomes 0 for the real one and 1 for the null one."""

    term: str
    label: str
    effect: Any


def _centred(values):
    return values - values.mean()


def _field(rows, rng):
    differences = rng.normal(0, 0.25, LEVELS)
    return _centred(np.cumsum(_centred(differences))[rows.r0])


def _curves(rows, rng):
    height, bend = rng.normal(0, 0.3, (2, LEVELS))[:, rows.f0]
    return height + bend * np.cos(3 * rows.c0)


def _slopes(rows, rng):
    intercept, slope = (rng.normal(size=(LEVELS, 2)) @ [[0.3, 0.1], [0, 0.25]])[rows.h0].T
    return intercept + slope * rows.v0


def _process(rows, rng):
    values = signal.lfilter([np.sqrt(1 - 0.6**2)], [1, -0.6], rng.normal(0, 0.4, 100))
    return values[50:][rows.t0]


KINDS = {
    "ordinary": Kind("u#", "u#", lambda rows, rng: 0.3 * rows.u0),
    "`s`": Kind("s(x#)", "s(x#)", lambda rows, rng: _centred(0.7 * np.sin(6 * rows.x0))),
    "`te`": Kind(
        "te(a#, b#, k=4)",
        "te(a#,b#)",
        lambda rows, rng: _centred(np.sin(3 * rows.a0) * np.cos(3 * rows.b0)),
    ),
    "`by`": Kind(
        "s(z#, by=w#, k=6)", "s(z#):w#", lambda rows, rng: 0.7 * np.sin(5 * rows.z0) * rows.w0
    ),
    "`re`": Kind("(1 | g#)", "s(g#)", lambda rows, rng: rng.normal(0, 0.4, LEVELS)[rows.g0]),
    "`mrf`": Kind("s(r#, bs='mrf', xt=list(nb=ring))", "s(r#)", _field),
    "`fs`": Kind("s(c#, f#, bs='fs', k=5)", "s(c#,f#)", _curves),
    "slopes": Kind("(v# | h#)", "(v# | h#)", _slopes),
    "`ar1`": Kind("ar1(t#)", "ar1(t#)", _process),
}
MODELS = [list(KINDS)[:3], list(KINDS)[3:6], ["`fs`"], ["slopes"], ["`ar1`"]]


def _censored(rng, times):
    ends = rng.exponential(3 * np.median(times), ROWS)
    return {"y": np.minimum(times, ends), "status": times < ends}


def _successes(rng, eta):
    y = stats.betabinom.rvs(10, 8 * special.expit(eta), 8 * special.expit(-eta), random_state=rng)
    return {"y": y, "m": 10 - y}


def _two_states(rng, eta):
    """Only the lower state has the terms."""
    is_upper = np.cumsum(rng.random(ROWS) < 0.1) % 2
    return {"y": rng.normal(np.where(is_upper, 5, eta), 0.5)}


# The families that the tests' cases lack: each with its left side, and a draw given the predictor.
OTHERS = {
    "Cox": (
        g.Cox(),
        "Surv(y, status)",
        lambda rng, eta: _censored(rng, rng.exponential(np.exp(-eta))),
    ),
    "Censored": (
        g.Censored(g.Weibull()),
        "Surv(y, status)",
        lambda rng, eta: _censored(rng, np.exp(eta) * rng.weibull(1.5, ROWS)),
    ),
    "QuasiPoisson": (
        g.QuasiPoisson(),
        "y",
        lambda rng, eta: {"y": rng.poisson(rng.gamma(4 * np.exp(eta)))},
    ),
    "QuasiBinomial": (g.QuasiBinomial(), "cbind(y, m)", _successes),
    "Quantile": (g.Quantile(0.8), "y", lambda rng, eta: {"y": rng.gumbel(eta, 0.5)}),
    "Independent": (
        g.Independent(y=g.Gamma(), m=g.Gaussian()),
        "cbind(y, m)",
        lambda rng, eta: {"y": rng.gamma(3, np.exp(eta)), "m": rng.normal(size=ROWS)},
    ),
    "HMM": (g.HMM(2, g.Gaussian()), "y", _two_states),
    "HSMM": (g.HSMM(2, g.Gaussian(), g.Gamma(), 60), "y", _two_states),
}
CASE_NAMES = [name for name in CASES | FURTHER if name not in ("nested", "Hurdle of amounts")]


def _covariates(rng):
    columns = {}
    for j in (0, 1):
        columns |= {f"{name}{j}": rng.random(ROWS) for name in "xabzc"}
        columns |= {f"{name}{j}": _centred(rng.normal(size=ROWS)) for name in "uwv"}
        columns |= {f"{name}{j}": rng.permutation(ROWS) % LEVELS for name in "grfh"}
        columns[f"t{j}"] = rng.permutation(ROWS) % 50
    return pd.DataFrame(columns)


def _model(name, terms, rows, eta, rng):
    if name in OTHERS:
        family, left, draw = OTHERS[name]
        formulas = [f"{left} ~ {terms}"] + ["mu[1] ~ 1"] * (draw is _two_states)
        return g.gsm(formulas, rows.assign(**draw(rng, eta)), family, objects={"ring": RING})
    case = (CASES | FURTHER)[name]
    predictors, weights = np.repeat(case.levels[:, None], ROWS, axis=1), trials(case, ROWS)
    predictors[0] += eta
    first, *others = names = list(case.response.names)
    rows[names] = case.draw(predictors, rng, weights).reshape(ROWS, -1)
    later = [f"{own} ~ 1" for own in others or [""] * (name == "Multinomial")]
    formulas = [f"{first} ~ {terms}", *later]
    return g.gsm(formulas, rows, case.family, weights=weights, objects={"ring": RING})


def _own(table, label):
    """Return a term's entry, whether or not its label names the parameter."""
    [key] = [own for own in table.keys() if own == label or own.endswith(f":{label}")]  # noqa: SIM118
    return table[key]


def models(name, rng):
    """Yield each model of one replicate, after its kinds of term and their true effects."""
    for kinds in ([KINDS[own] for own in model] for model in MODELS):
        rows = _covariates(rng)
        effects = [np.asarray(kind.effect(rows, rng)) for kind in kinds]
        terms = " + ".join(kind.term.replace("#", j) for kind in kinds for j in "01")
        yield kinds, effects, _model(name, terms, rows, sum(effects), rng)


def replicate(name, seed, unconditional=False, wanted=KINDS):
    """Return for each kind the share of rows covered, and whether its null term is rejected.

    Models that have none of the `wanted` kinds are not fitted, and give NaN.
    """
    warnings.simplefilter("ignore", g.GsmWarning)
    found = []
    for kinds, effects, model in models(name, np.random.default_rng(seed)):
        if not any(KINDS[key] in kinds for key in wanted):
            found += [[np.nan] * 2] * len(kinds)
            continue
        res = model.fit(starts=0, progress=False)
        bands = res.predict(type="terms", interval="confidence", unconditional=unconditional)
        summary = res.summary()
        p_values = pd.concat([summary.parametric["p_value"], summary.smooth["p_value"]])
        for kind, truth in zip(kinds, effects, strict=True):
            real, null = (kind.label.replace("#", j) for j in "01")
            lower, upper = (_own(bands[end], real) for end in ("lower", "upper"))
            found.append(
                [np.mean((lower <= truth) & (truth <= upper)), _own(p_values, null) < 0.05]
            )
    return found


def cell(covered, rejected):
    if np.isnan(covered).all():
        return ""
    reach = 2 * covered.std() / np.sqrt(len(covered))
    is_covered = COVERING[0] - reach <= covered.mean() <= COVERING[1] + reach
    most = MOST_REJECTED + 2 * np.sqrt(MOST_REJECTED * (1 - MOST_REJECTED) / len(rejected))
    pairs = (covered.mean(), is_covered), (rejected.mean(), rejected.mean() <= most)
    return ", ".join(
        f"{100 * own:.0f}" if holds else f"**{100 * own:.0f}**" for own, holds in pairs
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=[*CASE_NAMES, *OTHERS])
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--unconditional", action="store_true")
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), help="fits only their models")
    args = parser.parse_args()
    os.environ["GSMFIT_NUM_THREADS"] = "1"
    print("| family |", " | ".join(KINDS), "|\n" + "| --- " * (1 + len(KINDS)) + "|")
    with ProcessPoolExecutor(args.workers) as pool:
        for name in args.families:
            one = partial(replicate, name, unconditional=args.unconditional, wanted=args.kinds)
            found = np.array(list(pool.map(one, range(args.sets))), float)
            cells = [cell(*own) for own in found.transpose(1, 2, 0)]
            print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
