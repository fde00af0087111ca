"""Clocks and memory gauges for the benchmarks."""

import argparse
import gc
import os
import re
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gsmfit import GsmWarning

Result = TypeVar("Result")


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    gc.collect()  # as R does before it starts its clock
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def peak_megabytes() -> float:
    """Return this process's peak resident memory on Linux. `getrusage` would count its parent's."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def in_new_process(function: Callable[..., Result], *arguments: Any) -> Result:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def in_r(code: str, **tables: pd.DataFrame) -> np.ndarray:
    """Run R code with mgcv and the named tables, and return the numbers that it prints.

    `GSMFIT_RSCRIPT` names another R, such as one from conda-forge.
    """
    with tempfile.TemporaryDirectory() as folder:
        lines = ["suppressMessages(library(mgcv))"]
        for name, table in tables.items():
            table.to_csv(f"{folder}/{name}.csv", index=False)
            lines.append(f"{name} <- read.csv('{folder}/{name}.csv', stringsAsFactors = TRUE)")
        Path(folder, "peer.R").write_text("\n".join([*lines, code]))
        command = [os.environ.get("GSMFIT_RSCRIPT", "Rscript"), f"{folder}/peer.R"]
        return np.array(subprocess.check_output(command, text=True).split(), float)


@contextmanager
def r_timer() -> Iterator[Callable[[str], float]]:
    """Yield a function that runs a line of code in one R process, and returns its seconds.

    OpenBLAS gets one thread there, since its idle ones would slow both sides.
    """
    command = [os.environ.get("GSMFIT_RSCRIPT", "Rscript"), Path(__file__).parent / "peers/timer.R"]
    environment, pipe = os.environ | {"OPENBLAS_NUM_THREADS": "1"}, subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as peer:

        def seconds(line: str) -> float:
            print(line, file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        yield seconds


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or else all."""
    named = {own.__name__: own for own in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(named))
    warnings.simplefilter("ignore", GsmWarning)
    for name in parser.parse_args().parts:
        named[name]()
