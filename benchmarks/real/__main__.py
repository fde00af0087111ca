"""Time real models from the formula to the summary, in turns with their peers in R.

Run `python -m benchmarks.real [MODEL ...]` on an idle machine. It needs R with mgcv, lme4,
glmmTMB, ordinal, mlmRev, geepack and AER.
"""

import argparse
import statistics
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import gsmfit
from benchmarks.measure import r_timer, timed
from benchmarks.real.models import HELD_OUT, PROFILED, Real


def _summarized(model: Real, rows: pd.DataFrame) -> None:
    result = gsmfit.gsm(list(model.formulas), rows, model.family).fit(progress=False)
    result.summary()
    if not result.converged:
        raise RuntimeError(f"{model.formulas[0]} did not converge.")


def speed_up(name: str, model: Real, in_r: Callable[[str], float], csv: Path, runs: int) -> float:
    """Print a row of the table. The first run of each side loads its code, and does not count."""
    formulas = ", ".join(model.formulas)
    in_r(f"f <- {model.formulas[0]}; d <- exported({model.data}, c({formulas}), '{csv}')")
    rows = pd.read_csv(csv, keep_default_na=False)
    times = [
        (timed(lambda: _summarized(model, rows))[0], in_r(f"summary({model.peer})"))
        for _ in range(1 + runs)
    ]
    ours, theirs = map(statistics.median, zip(*times[1:], strict=True))
    cells = f"`{name}`", f"{len(rows):,}", f"{ours:.3f}", model.peer.partition("(")[0]
    print(f"| {' | '.join(cells)} | {theirs / ours:.1f} |", flush=True)
    return theirs / ours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[*PROFILED, *HELD_OUT])
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    warnings.simplefilter("ignore", gsmfit.GsmWarning)
    print("| model | rows | seconds | peer | speed-up |\n" + "| --- " * 5 + "|")
    with r_timer() as in_r, tempfile.TemporaryDirectory() as folder:
        for title, models in {"Profiled": PROFILED, "Held out": HELD_OUT}.items():
            ratios = {
                name: speed_up(name, model, in_r, Path(folder, "rows.csv"), args.runs)
                for name, model in models.items()
                if name in args.models
            }
            if ratios:
                slower = ", ".join(name for name, ratio in ratios.items() if ratio < 1) or "none"
                mean = statistics.geometric_mean(ratios.values())
                print(f"{title}: geometric mean {mean:.2f}; slower on {slower}")


if __name__ == "__main__":
    main()
