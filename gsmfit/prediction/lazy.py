"""Row-wise results for a Dask frame, which are themselves lazy."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gsmfit.base.errors import DataError
from gsmfit.base.threads import numerical
from gsmfit.data.foreign import is_dask
from gsmfit.data.partitioned import check_series_of, frozen, only_columns
from gsmfit.fitting.record import Fit
from gsmfit.prediction.rows import all_columns, one_to_a_row

ByRow = TypeVar("ByRow")  # a pandas table, for which the Dask collection of its kind can stand


def by_partition(fit: Fit, new: object, result: Callable[[object], ByRow]) -> ByRow:
    """Return `result(new)`, or for a Dask frame the collection of each partition's result."""
    if not is_dask(new):
        return one_to_a_row(fit, new, result(new))
    return _lazily(fit, new, lambda table, _: result(table))


def by_partition_with_seed(
    fit: Fit, new: object, result: Callable[[object, int], ByRow], seed: int
) -> ByRow:
    """Like `by_partition`, with a stream of random numbers for each partition."""
    if not is_dask(new):
        return one_to_a_row(fit, new, result(new, seed))

    def seeded(table: object, number: int) -> ByRow:
        return result(table, int(np.random.default_rng([seed, number]).integers(2**63)))

    return _lazily(fit, new, seeded)


def _used(fit: Fit, new: object) -> Any:
    observer = fit.composition.observer
    return only_columns(
        new, {*all_columns(fit), *observer.response_columns, observer.weights or ""}
    )


def _lazily(fit: Fit, new: object, result: Callable[[object, int], ByRow]) -> ByRow:
    from gsmfit.base.cluster.transport import Parcel

    new = _used(fit, new)
    empty = result(new._meta, 0)  # which shows any missing column now
    parcel = Parcel(numerical(result))
    return new.map_partitions(_of_partition, parcel, meta=empty, enforce_metadata=False)


def _of_partition(
    table: object,
    result: Callable[[object, int], ByRow],
    partition_info: dict[str, int] | None = None,
) -> ByRow:
    return result(table, partition_info["number"] if partition_info else 0)


def with_whole_series(fit: Fit, new: object, purpose: str) -> object:
    """Return the rows, unless one Dask partition's result would depend on the rows of another."""
    if not is_dask(new) or fit.hooks.rows_stand_alone:
        return new
    if fit.hooks.partition_obstacle:
        raise DataError(
            f"{purpose} of {fit.hooks.name} takes all the rows at once, and so no Dask frame. Pass "
            "new.compute()."
        )
    new = frozen(_used(fit, new))
    check_series_of(new, fit.hooks.series, fit.hooks.name, bool(fit.hooks.group))
    return new
