"""Running tasks on whichever scheduler is active."""

import os
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import dask
import numpy as np
from dask import multiprocessing
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from gsmfit.base.cluster.transport import Held, Parcel
from gsmfit.base.errors import DataError, FormulaError
from gsmfit.base.memory import machine_memory
from gsmfit.base.threads import serial_blas, when_idle

_KEPT_SHARE = 0.5  # of the memory that is left; Dask starts to spill at 0.6 of all
_PROCESS = 400e6  # bytes that a worker needs for its libraries and a pass
_FAN_IN = 16
_LARGE = 5_000_000  # bytes
_HASH_SEED = "6640"  # which Dask sets too, so that all its processes hash text alike


def active_client() -> Any:
    """Return the `distributed.Client` that computes Dask's collections now, if any."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def room() -> float:
    """Return the bytes that a fit may keep on all the workers together."""
    client = active_client()
    if client is None:
        return _KEPT_SHARE * machine_memory()
    some = client.scheduler_info()["workers"].values()
    limits = [worker["memory_limit"] or machine_memory() for worker in some]
    return _KEPT_SHARE * max(min(limits, default=0) - _PROCESS, 0) * len(client.nthreads())


@dataclass(frozen=True)
class _Start:
    """How Dask would start its processes now. The user's initializer need not be hashable."""

    workers: int
    context: Any
    initializer: Callable[[], object] | None = field(hash=False)


@cache
def _processes(start: _Start) -> ProcessPoolExecutor:
    if os.environ.get("PYTHONHASHSEED") in (None, "0"):
        os.environ["PYTHONHASHSEED"] = _HASH_SEED
    initializer = partial(multiprocessing.initialize_worker_process, start.initializer)
    pool = ProcessPoolExecutor(start.workers, start.context, initializer)
    when_idle(_processes.cache_clear, pool.shutdown)
    return pool


@contextmanager
def _pool() -> Iterator[dict[str, Any]]:
    """Let all the passes of a call share their processes, which Dask would start anew for each."""
    if get_scheduler() is not multiprocessing.get or dask.config.get("pool", None):
        yield {}
        return
    start = _Start(
        dask.config.get("num_workers", None) or CPU_COUNT,
        multiprocessing.get_context(),
        dask.config.get("multiprocessing.initializer", None),
    )
    with warnings.catch_warnings() if start.initializer else nullcontext():
        if start.initializer:  # Dask cannot know that this pool has run it
            warnings.filterwarnings("ignore", "The ``initializer`` argument is ignored")
        yield {"pool": _processes(start)}


def _run(function: Callable[..., Any], settings: Any, *arguments: Any) -> Held:
    try:
        with serial_blas(), np.errstate(**settings):
            return Held(function(*arguments))
    except (DataError, FormulaError) as fault:
        return Held(fault=fault)


class Graph:
    """The tasks of one computation. Each function gives a list of pieces, which a `Held` keeps."""

    def __init__(self) -> None:
        self.bytes = 0  # of the functions, if they must travel

    def task(self, name: str, function: Callable[..., Sequence[object]]) -> Callable[..., Delayed]:
        """Return a maker of tasks that call one function."""
        settings = np.geterr()
        parcel = Parcel(lambda *arguments: _run(function, settings, *arguments))
        if active_client() is not None:
            self.bytes += len(parcel.pickled)
        node, call = parcel.as_node(), dask.delayed(Parcel.__call__, name=name)
        return lambda *own: call(node, *own, dask_key_name=f"gsmfit-{name}-{uuid.uuid4().hex}")

    def combiner(self, combine: Callable[[Sequence[Any]], Any]) -> Callable[[list[Any]], Any]:
        """Return a maker of trees that combine the pieces of some tasks in order."""

        def merge(*held: Held) -> list[object]:
            found = [piece for own in held for piece in own.opened()]
            return [combine(found)] if found[1:] else found

        task = self.task("combine", merge)

        def tree(nodes: list[Delayed]) -> Delayed:
            while len(nodes) > 1:
                nodes = [task(*nodes[i : i + _FAN_IN]) for i in range(0, len(nodes), _FAN_IN)]
            return nodes[0]

        return tree

    def compute(self, node: Any) -> list[Any]:
        with self._quietly(), _pool() as pool:
            return node.compute(optimize_graph=False, **pool).opened()

    def persist(self, nodes: Sequence[Delayed]) -> list[Delayed]:
        """Keep results on the workers. The scheduler remembers how to replace any that are lost."""
        with self._quietly(), _pool() as pool:
            return list(dask.persist(*nodes, optimize_graph=False, **pool))

    def _quietly(self) -> AbstractContextManager[object]:
        """Dask advises scattering a large model, but what is scattered dies with its worker."""
        if self.bytes < _LARGE:
            return nullcontext()
        return dask.config.set({"distributed.admin.large-graph-warning-threshold": 2**62})
