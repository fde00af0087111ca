"""Which fits a run needs, and how they are shared out and kept."""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict, dataclass
from functools import cache
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

import gsmfit
from benchmarks.studies.fits import MEASURES, Record, measure, methods
from benchmarks.studies.scenarios import FAMILIES, GENERAL, Scenario

CORRELATIONS = 0.0, 0.9

Job = tuple[Scenario, str]


@dataclass(frozen=True)
class Size:
    """Numbers of replicates, and of values of e."""

    paired: int  # in studies 1 to 3
    slow: int  # of those, by mgcv with random curves
    slowest: int  # the same for Cox, where a fit takes it half a minute
    null: int  # at e = 0
    elsewhere: int
    effects: int


FULL, QUICK = Size(50, 20, 10, 400, 30, 10), Size(2, 0, 0, 2, 2, 2)


def _scenarios(study: int, family: str, size: Size, seed: int) -> Iterator[Scenario]:
    if study <= 3:
        for correlation, replicate in product(CORRELATIONS, range(size.paired)):
            yield Scenario(study, family, correlation, 1.0, replicate, seed)
    elif family in GENERAL:
        for effect in np.linspace(0, 1, size.effects).round(4).tolist():
            for replicate in range(size.elsewhere if effect else size.null):
                yield Scenario(study, family, 0.0, effect, replicate, seed)


def _suits_mgcv(scenario: Scenario, size: Size) -> bool:
    if scenario.study > 3 or scenario.family == "HMM":
        return False
    affordable = size.slowest if scenario.family == "Cox" else size.slow
    return scenario.study < 3 or scenario.replicate < affordable


def list_jobs(
    studies: Sequence[int], families: Sequence[str], size: Size, seed: int, with_mgcv: bool
) -> list[Job]:
    """Return the jobs, the first replicate of everything before the second of anything."""
    jobs = [
        (scenario, method)
        for study, family in product(studies, families)
        for scenario in _scenarios(study, family, size, seed)
        for method in methods(scenario) + ["mgcv"] * (with_mgcv and _suits_mgcv(scenario, size))
    ]
    return sorted(jobs, key=lambda job: job[0].replicate)


@cache
def _fingerprint(of_mgcv: bool) -> str:
    """Digest the code behind a result, so that a run never resumes from another code's."""
    here, package = Path(__file__).parent, Path(gsmfit.__file__).parent
    files = [here / "scenarios.py", here / "fits.py", package / "datasets/simulators.py"]
    files += [here / "mgcv.R"] if of_mgcv else sorted(package.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


def _key(job: Job) -> str:
    return f"{job!r} {_fingerprint(job[1] == 'mgcv')}"


def _read(log: Path) -> dict[str, Record]:
    # A run that was killed may have left half a line.
    lines = [line for line in log.read_text().splitlines() if line.endswith("]")]
    return dict(map(json.loads, lines))


def _warm_up() -> None:
    """Load the compiled code, so that no clock counts it."""
    for family in FAMILIES:
        measure(Scenario(3, family, 0.0, 1.0, 0), "identity 0")


def run(jobs: Sequence[Job], log: Path, workers: int) -> pd.DataFrame:
    """Do the jobs that the log does not hold yet, and return a row for every job."""
    log.touch()
    done = _read(log)
    left = [job for job in jobs if _key(job) not in done]
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "GSMFIT"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _warm_up)
    try:
        with log.open("a") as out:
            keys = {pool.submit(measure, *job): _key(job) for job in left}
            for future in tqdm(
                as_completed(keys), total=len(jobs), initial=len(jobs) - len(left), smoothing=0.001
            ):
                done[keys[future]] = future.result()
                print(
                    f"\n{json.dumps([keys[future], future.result()])}", end="", file=out, flush=True
                )
    finally:
        pool.shutdown(cancel_futures=True)
    blank = dict.fromkeys(MEASURES, np.nan)
    return pd.DataFrame(
        [asdict(job[0]) | {"method": job[1]} | blank | done[_key(job)] for job in jobs]
    )
