"""How much memory there is, and how to reuse it."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gsmfit.base.errors import DataError

_BLOCK, _BLOCKS = 100_000, 400  # small enough to come from the heap, and together a piece's needs


def machine_memory() -> float:
    """Return this machine's bytes of memory, or infinity where that is unknown."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return math.inf


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse work that would take more bytes than the machine has."""
    if needed > (available := machine_memory()):
        raise DataError(
            f"{what} would take about {needed / 1e9:,.1f} GB, and this machine has "
            f"{available / 1e9:,.1f} GB. {advice}"
        )


@contextmanager
def scratch_space() -> Iterator[None]:
    """Keep a free stretch of the heap for a while, in which temporary arrays take turns.

    Dask starts its workers with glibc told to give every freed array back to the system, and
    fetching those pages anew doubles the cost of a pass. Free blocks under one in use are kept.
    """
    top = [np.empty(_BLOCK, np.uint8) for _ in range(_BLOCKS)][-1]
    yield
    del top
