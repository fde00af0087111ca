"""What travels between a client and its workers: functions one way, and pieces the other."""

import dataclasses
import pickle
import uuid
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import cloudpickle
import dask
from dask.delayed import Delayed
from dask.sizeof import sizeof


class Parcel:
    """A function that is pickled at most once, by value if need be, and opened only where it runs.

    Dask neither searches it for collections nor hashes it.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._token = uuid.uuid4().hex

    @cached_property
    def function(self) -> Callable[..., Any]:
        return pickle.loads(self.pickled)

    @cached_property
    def pickled(self) -> bytes:
        try:
            return cloudpickle.dumps(self.function)
        except (TypeError, pickle.PicklingError) as error:
            raise TypeError(
                f"The model cannot be sent to the workers: {error}. Remove that from your family "
                "or functions, or fit on local threads."
            ) from error

    def __call__(self, *arguments: object, **keywords: object) -> Any:
        return self.function(*arguments, **keywords)

    def __getstate__(self) -> dict[str, object]:
        return {"pickled": self.pickled, "_token": self._token}

    def __dask_tokenize__(self) -> str:
        return self._token

    def as_node(self) -> Delayed:
        """Return a node for tasks to depend on, so that each worker fetches the function once."""
        return dask.delayed(self, name=f"gsmfit-function-{self._token}", traverse=False)


class Held:
    """What a task leaves on a worker: some pieces, or the fault that it found in the data.

    A fault travels as a value, so that the user sees the first one and no worker logs it.
    """

    def __init__(self, pieces: Sequence[object] = (), fault: Exception | None = None) -> None:
        self.pieces, self.fault = list(pieces), fault

    def opened(self) -> list[Any]:
        if self.fault is not None:
            raise self.fault
        return self.pieces

    def __sizeof__(self) -> int:
        """Workers place tasks and spill to disk by this."""
        return bytes_in(self.pieces)


def bytes_in(value: object) -> int:
    """Return about the size of the arrays in nested records, each counted once."""
    total, seen, waiting = 0, set(), [value]
    while waiting:
        own = waiting.pop()
        if id(own) in seen:
            continue
        seen.add(id(own))
        if dataclasses.is_dataclass(own):
            waiting += [getattr(own, field.name) for field in dataclasses.fields(own)]
        elif isinstance(own, dict):
            waiting += own.values()
        elif isinstance(own, list | tuple) and not _are_labels(own):
            waiting += own
        else:
            total += sizeof(own)
    return total


def _are_labels(values: Sequence[object]) -> bool:
    """Say whether these are plain values, of which a sample tells the size."""
    return all(isinstance(value, str | int | float) for value in values[:10])
