"""Fit the `long` workload from Parquet on two limited workers, against the same fit in memory.

Run `python -m benchmarks.partitioned [--rows N] [--limit 2GB]` on an idle Linux machine. The
fit in memory takes about 300 bytes a row.
"""

import argparse
import logging
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from benchmarks.measure import in_new_process, peak_megabytes, timed
from benchmarks.workloads import WORKLOADS
from gsmfit import datasets
from gsmfit.base.cluster.scheduling import Graph
from gsmfit.likelihood.rowwise import RowLikelihood

LONG = WORKLOADS["long"]
FILE_ROWS = 500_000


def write_files(folder: Path, rows: int) -> None:
    for number, first in enumerate(range(0, rows, FILE_ROWS)):
        data = datasets.simulate_additive(min(FILE_ROWS, rows - first), "poisson", seed=number)
        data[["y", "x0", "x1", "x2", "x3"]].to_parquet(folder / f"{number:05}.parquet")


class Run(NamedTuple):
    seconds: float
    processor: float  # seconds of all the processes, which other work on the machine affects less
    coef: pd.Series


def run(data: Callable[[], Any]) -> Run:
    began = time.process_time()
    seconds, result = timed(lambda: LONG.fit(data()))
    return Run(seconds, time.process_time() - began, result.coef)


def fit_in_memory(folder: Path) -> tuple[float, Run]:
    """Return the seconds per row of `long` at its own size, and the fit of all the rows."""
    own, data = LONG.data(), pd.read_parquet(folder)
    LONG.fit(own)
    return float(np.median([run(lambda: own).seconds for _ in range(5)])) / len(own), run(
        lambda: data
    )


@contextmanager
def watched_passes() -> Iterator[list[dict[str, Any]]]:
    """Record the bytes that each pass sends and gets back, and whether it serves the solver."""
    passes: list[dict[str, Any]] = []
    compute, evaluate = Graph.compute, RowLikelihood.evaluate

    def counted(graph: Graph, node: Any) -> Any:
        result = compute(graph, node)
        passes.append({"solver": False, "sent": graph.bytes, "back": len(pickle.dumps(result))})
        return result

    def marked(likelihood: RowLikelihood, *given: Any) -> Any:
        earlier, point = len(passes), evaluate(likelihood, *given)
        for own in passes[earlier:]:  # none, where the rows are a sample in memory
            own["solver"] = True
        return point

    with (
        mock.patch.object(Graph, "compute", counted),
        mock.patch.object(RowLikelihood, "evaluate", marked),
    ):
        yield passes


def worker_state(dask_worker: Any) -> dict[str, float]:
    spilled = dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)
    moved = dask_worker.transfer_outgoing_bytes_total
    sizes = {"peak": peak_megabytes(), "spilled": spilled / 1e6, "moved": moved / 1e6}
    return sizes | {"processor": time.process_time()}


def fit_on_workers(folder: Path, limit: str) -> tuple[Run, pd.DataFrame, pd.DataFrame]:
    """Return the fit, and tables of the passes and of the workers."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": limit}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, silence_logs=logging.ERROR, **options
        ) as own,
        Client(own) as client,
    ):
        LONG.fit(dd.from_pandas(LONG.data()[:20_000], 8))  # loads the compiled loops
        before = client.run(worker_state)
        with watched_passes() as passes:
            found = run(lambda: dd.read_parquet(folder))
        after = client.run(worker_state)
    if set(after) != set(before):
        raise RuntimeError("A worker was restarted, as happens when it exceeds its memory.")
    workers = pd.DataFrame(after).T
    workers[["moved", "processor"]] -= pd.DataFrame(before).T[["moved", "processor"]]
    found = found._replace(processor=found.processor + workers.processor.sum())
    return found, pd.DataFrame(passes), workers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--limit", default="2GB", help="the memory of each worker")
    rows, limit = vars(parser.parse_args()).values()
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name), rows)
        per_row, local = in_new_process(fit_in_memory, Path(name))
        found, passes, workers = fit_on_workers(Path(name), limit)
    solver, others = passes[passes.solver], passes[~passes.solver]
    print(f"{rows:,} rows on two workers of {limit}: {found.seconds:.1f} s, with reading the files")
    print(f"The same rows in memory: {local.seconds:.1f} s, without")
    print(f"Cost per row over that in memory: {found.seconds / local.seconds:.2f}")
    print(f"  in processor time: {found.processor / local.processor:.2f}")
    print(f"  over that of `long` at its own size: {found.seconds / rows / per_row:.2f}")
    print(f"Largest difference in a coefficient: {np.abs(found.coef - local.coef).max():.1e}")
    for label, own in ("of the solver", solver), ("to set up and summarize", others):
        sent, back, most = np.array([own.sent.mean(), own.back.mean(), own.back.max()]) / 1e3
        print(
            f"{len(own)} passes {label}; on average each sends {sent:.0f} kB to a worker, and the "
            f"client gets {back:.0f} kB (at most {most:.0f})"
        )
    print(f"The workers sent {workers.moved.sum():.1f} MB in all")
    print(f"A worker's peak: {workers.peak.max():.0f} MB; spilled: {workers.spilled.sum():.0f} MB")


if __name__ == "__main__":
    main()
