"""Run the paper's five simulation studies, and write their tables and figures.

A run that is stopped resumes where it was, unless the code has changed. The exit status is 1 if a
target is missed. A quick run is too small to judge anything but convergence.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.studies import figures
from benchmarks.studies.running import FULL, QUICK, list_jobs, run
from benchmarks.studies.scenarios import FAMILIES, STUDIES
from benchmarks.studies.statistics import against_efs, selection_rates
from benchmarks.studies.tables import report
from benchmarks.studies.targets import findings, is_reliable


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.studies", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two replicates of everything")
    parser.add_argument("--studies", nargs="+", type=int, choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--output", type=Path, default=Path("benchmarks/output/studies"))
    return parser.parse_args()


def _has_mgcv() -> bool:
    command = ["Rscript", "-e", "library(mgcv)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def _write(results: pd.DataFrame, folder: Path) -> None:
    results.to_csv(folder / "fits.csv", index=False)
    if len(summary := against_efs(results)):
        summary.to_csv(folder / "settings.csv", index=False)
        figures.accuracy(summary, "ratio").savefig(folder / "studies-error.png")
        figures.accuracy(summary, "gap").savefig(folder / "studies-coverage.png")
    if len(rates := selection_rates(results)):
        rates.to_csv(folder / "selection.csv", index=False)
        figures.selection(rates).savefig(folder / "studies-selection.png")


def main() -> None:
    given, with_mgcv = _arguments(), _has_mgcv()
    if not with_mgcv:
        print("R's mgcv is not installed, so it is left out.", file=sys.stderr)
    size = QUICK if given.quick else FULL
    jobs = list_jobs(given.studies, given.families, size, given.seed, with_mgcv)
    if not jobs:
        sys.exit("Those studies use none of those families.")
    given.output.mkdir(parents=True, exist_ok=True)
    results = run(jobs, given.output / "log.jsonl", given.workers)
    _write(results, given.output)
    print(text := report(results))
    (given.output / "tables.md").write_text(text, encoding="utf-8")
    missed = any(finding.is_miss for own in findings(results).values() for finding in own)
    sys.exit(not is_reliable(results) or (missed and not given.quick))


if __name__ == "__main__":
    main()
