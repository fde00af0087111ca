"""Threads for the sweeps.

Kernels release the GIL and run on short-lived Python threads. Unlike numba's own thread pools,
these survive `fork` and concurrent callers.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, wraps
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
Decorated = TypeVar("Decorated", bound=Callable[..., Any])

_MOST_THREADS = 8  # each thread keeps a Gram matrix of its own


def thread_count() -> int:
    """Return `GSMFIT_NUM_THREADS`, or else the usable cores up to a limit."""
    asked = os.environ.get("GSMFIT_NUM_THREADS")
    if asked:
        if not asked.isdecimal() or int(asked) < 1:
            raise ValueError(f"GSMFIT_NUM_THREADS must be a positive integer, not {asked!r}.")
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def split(size: int, parts: int) -> list[slice]:
    """Cut `range(size)` into nearly equal slices."""
    parts = max(parts, 1)
    return [slice(a, b) for a, b in pairwise(size * i // parts for i in range(parts + 1))]


def shares(size: int, least: int) -> list[slice]:
    """Cut `range(size)` into one slice per thread, each of at least `least` items."""
    most = size // max(least, 1)
    return split(size, min(thread_count(), most)) if most > 1 else [slice(0, size)]


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply a function to each item on threads, under the caller's floating-point settings."""
    if len(items) < 2 or thread_count() == 1:
        return [function(item) for item in items]
    settings = np.geterr()

    def run(item: Item) -> Result:
        with np.errstate(**settings):
            return function(item)

    with ThreadPoolExecutor(min(len(items), thread_count())) as pool:
        return list(pool.map(run, items))


@cache
def _controller() -> ThreadpoolController:
    # BLAS alone: the limits of OpenMP belong to a thread, and another may be the one to restore.
    return ThreadpoolController().select(user_api="blas")


def _set_threads(counts: Sequence[int]) -> None:
    # threadpoolctl obeys only the thread that last set a limit, until that leaves a `with` block.
    # Another thread may be the one to restore, so leave such a block, which itself limits nothing.
    with _controller().select(prefix=[]).limit():
        for library, count in zip(_controller().lib_controllers, counts, strict=True):
            library.set_num_threads(count)


class _BlasLimit:
    """Counts its holders, so that concurrent fits restore the original limit exactly once."""

    def __init__(self) -> None:
        self.holders = 0
        self.counts: list[int] = []
        self.cleanups: list[Callable[[], object]] = []
        self.lock = threading.Lock()

    def after_fork(self) -> None:
        self.lock, self.cleanups = threading.Lock(), []

    def acquire(self) -> None:
        with self.lock:
            if self.holders == 0:
                self.counts = [own.num_threads for own in _controller().lib_controllers]
                _set_threads([1] * len(self.counts))
            self.holders += 1

    def release(self) -> None:
        with self.lock:
            self.holders -= 1
            if self.holders == 0:
                _set_threads(self.counts)
                while self.cleanups:
                    self.cleanups.pop()()


_BLAS = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS.after_fork)


def when_idle(*cleanups: Callable[[], object]) -> None:
    """Run some functions once no call of the library is computing."""
    _BLAS.cleanups += cleanups


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread for a while.

    NumPy and SciPy each bring a pool whose idle threads spin, which starves both the other pool
    and our sweeps.
    """
    _BLAS.acquire()
    try:
        yield
    finally:
        _BLAS.release()


def numerical(function: Decorated) -> Decorated:
    """Run with BLAS on one thread, and without NumPy's warnings about trial values."""

    @wraps(function)
    def quiet(*args: object, **kwargs: object) -> object:
        with serial_blas(), np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return cast(Decorated, quiet)
