"""Fit many random models, and count those that fail.

Run `python -m benchmarks.stress`. A seed that is listed can be rerun alone with `--first`.
"""

import argparse
import os
import sys
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import numpy as np

import gsmfit
from benchmarks.random_models import random_case

FAULTS = ("crashed", "gave NaN", "failed silently")


def attempt(seed: int, posterior: str = "auto") -> tuple[str, float, str]:
    """Return what became of one fit, its seconds, and a description."""
    began, case = time.perf_counter(), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            case = random_case(seed)
            model = gsmfit.gsm(case.formulas, case.data, case.family, select=case.select)
            result = model.fit(
                method=case.method,
                starts=min(case.family.starts, 1),
                seed=seed,
                progress=False,
                posterior=posterior,
            )
            summary = result.summary()
            link = result.predict(type="link", interval="confidence")
            numbers = [
                result.loglik,
                result.reml,
                result.caic(),
                *result.coef,
                *link.sum(skipna=False),
            ]
            numbers += [*summary.smooth.sum(skipna=False), *summary.parametric.sum(skipna=False)]
        except gsmfit.DataError as error:
            return "refused the data", time.perf_counter() - began, f"{case}: {error}"
        except Exception:
            return "crashed", time.perf_counter() - began, f"{case}\n{traceback.format_exc(-3)}"
    warned = any(issubclass(own.category, gsmfit.ConvergenceWarning) for own in caught)
    foreign = [
        str(own.message) for own in caught if not issubclass(own.category, gsmfit.GsmWarning)
    ]
    if np.isnan(numbers).any() or foreign:
        outcome = "gave NaN"
    else:
        outcome = "converged" if result.converged else "warned" if warned else "failed silently"
    left = f"{len(result.history)} steps, {result.history['error'].min():.1e} left"
    return outcome, time.perf_counter() - began, f"{case}, {left} {' '.join(foreign)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--posterior", default="auto", choices=["auto", "mode", "averaged"])
    args = parser.parse_args()
    os.environ["GSMFIT_NUM_THREADS"] = "1"
    seeds, counts, slowest = range(args.first, args.first + args.models), Counter(), 0.0
    with ProcessPoolExecutor(args.workers) as pool:
        for seed, (outcome, seconds, text) in zip(
            seeds, pool.map(attempt, seeds, repeat(args.posterior)), strict=True
        ):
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
