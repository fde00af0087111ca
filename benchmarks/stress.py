"""Fit many random models, and count those that fail, openly or where a user would not see it.

Run `python -m benchmarks.stress`. A seed that is listed can be rerun alone with `--first`.
"""

import argparse
import os
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import gsmfit
from benchmarks.random_models import Case, random_case

FAULTS = ("crashed", "gave NaN", "failed silently", "failed a hidden check")
WITHOUT_QUANTILES = (
    gsmfit.Independent
    | gsmfit.Multinomial
    | gsmfit.OrderedLogit
    | gsmfit.MultivariateNormal
    | gsmfit.Quantile
    | gsmfit.QuasiPoisson
    | gsmfit.QuasiBinomial
)
MATERIAL = 3.0  # in a log-likelihood


def _is_finite(result: gsmfit.Results) -> bool:
    summary, link = result.summary(), result.predict(type="link", interval="confidence")
    numbers = [result.loglik, result.reml, result.caic(), *result.coef, *link.sum(skipna=False)]
    numbers += [*summary.smooth.sum(skipna=False), *summary.parametric.sum(skipna=False)]
    numbers += [
        result.predict(type="link", interval="confidence", unconditional=True)["se"].sum(
            skipna=False
        )
    ]
    numbers += list(result.variance_components()[["sd", "lower", "upper"]].sum(skipna=False))
    return not np.isnan(numbers).any()


def _loads_alike(case: Case, result: gsmfit.Results) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder) / "model")
        loaded = gsmfit.load(path)
    found = (
        own.predict(case.data[:20], type="link", interval="confidence") for own in (result, loaded)
    )
    return np.allclose(*found, rtol=1e-6, atol=1e-9, equal_nan=True)  # an open end has no time


def _is_in_support(case: Case, result: gsmfit.Results) -> bool:
    """Say whether the quantiles are finite, in order, and of the response's sign."""
    if not isinstance(case.family, gsmfit.Family) or isinstance(case.family, WITHOUT_QUANTILES):
        return True
    low, high = result.quantiles([0.05, 0.95], case.data[:20]).to_numpy().T
    signed = getattr(case.family, "parameters", {}).get("mu") in ("identity", "circular")
    return bool(np.isfinite(high).all() and (low <= high).all() and (signed or (low >= 0).all()))


def _beats_its_constants(case: Case, result: gsmfit.Results) -> bool:
    if isinstance(case.family, gsmfit.Cox | gsmfit.Quantile | gsmfit.MultivariateNormal):
        return True  # they have no such model, or none on the same scale
    nested = replace(
        case,
        formulas=[case.formulas[0].split("~")[0] + "~ 1"],
        nonlinear=None,
        posterior="mode",
        method=gsmfit.QEFS(),
    )
    return result.loglik > nested.fit(0).loglik - MATERIAL


def _has_no_better_start(case: Case, result: gsmfit.Results) -> bool:
    """Start again from stiff smooths, where the criterion is the same for both runs."""
    if not (result.curvature.is_exact and len(result.sp)) or isinstance(
        case.family, gsmfit.Quantile
    ):
        return True
    if any("grew" in note for note in result.summary().notes):
        return True
    settings = {"grow": False, "posterior": result.posterior, "starts": 0}
    stiff = result.update(sp=dict(result.sp * 100), init=None, **settings)
    again = result.update(init=stiff, **settings)
    return not again.converged or again.reml < result.reml + MATERIAL


HIDDEN = _loads_alike, _is_in_support, _beats_its_constants, _has_no_better_start


def attempt(seed: int) -> tuple[str, float, str]:
    """Return what became of one fit, its seconds, and a description."""
    began, case, result = time.perf_counter(), random_case(seed), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, seconds = case.fit(seed), time.perf_counter() - began
            said = [str(own.message) for own in caught if own.category is gsmfit.ConvergenceWarning]
            is_finite = _is_finite(result)
            failed = [own.__name__ for own in HIDDEN if result.converged and not own(case, result)]
        except (gsmfit.DataError, gsmfit.FormulaError) as error:
            outcome = "refused the model" if result is None else "failed a hidden check"
            return outcome, time.perf_counter() - began, f"{case}: {error}"
        except Exception:
            return "crashed", time.perf_counter() - began, f"{case}\n{traceback.format_exc(-3)}"
    foreign = [
        str(own.message) for own in caught if not issubclass(own.category, gsmfit.GsmWarning)
    ]
    if foreign or not is_finite:
        outcome = "gave NaN"
    elif failed:
        outcome = "failed a hidden check"
    else:
        outcome = "converged" if result.converged else "warned" if said else "failed silently"
    return (
        outcome,
        seconds,
        " ".join([f"{case}, {len(result.history)} steps", *failed, *said, *foreign]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--every", type=int, default=1, help="10 gives mostly hazards")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    args = parser.parse_args()
    os.environ["GSMFIT_NUM_THREADS"] = "1"
    seeds, counts, slowest = (
        range(args.first, args.first + args.models * args.every, args.every),
        Counter(),
        0.0,
    )
    with ProcessPoolExecutor(args.workers) as pool:
        for seed, (outcome, seconds, text) in zip(seeds, pool.map(attempt, seeds), strict=True):
            counts[outcome] += 1
            slowest = max(slowest, seconds)
            if outcome != "converged" or seconds > 20:
                print(f"seed {seed} {outcome} in {seconds:.1f} s: {text}", flush=True)
    for outcome, count in counts.most_common():
        print(f"{outcome}: {count} ({count / args.models:.2%})")
    print(f"slowest: {slowest:.1f} s")
    sys.exit(any(counts[fault] for fault in FAULTS))


if __name__ == "__main__":
    main()
