"""Row-wise results for a Dask frame, which are themselves lazy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gsmfit.base.errors import DataError
from gsmfit.base.threads import numerical
from gsmfit.families.states.base import StateModel
from gsmfit.formula.foreign import is_dask
from gsmfit.formula.partitioned import check_series_of, only_columns
from gsmfit.results.newdata import all_columns
from gsmfit.results.record import Fit


def by_partition(fit: Fit, new: Any, result: Callable[[Any], Any]) -> Any:
    """Return `result(new)`, or for a Dask frame the collection of each partition's result."""
    if not is_dask(new):
        return result(new)
    return _lazily(fit, new, lambda table, _: result(table))


def by_partition_with_seed(fit: Fit, new: Any, result: Callable[[Any, int], Any], seed: int) -> Any:
    """Like `by_partition`, with a stream of random numbers for each partition."""
    if not is_dask(new):
        return result(new, seed)

    def seeded(table: Any, number: int) -> Any:
        return result(table, int(np.random.default_rng([seed, number]).integers(2**63)))

    return _lazily(fit, new, seeded)


def _lazily(fit: Fit, new: Any, result: Callable[[Any, int], Any]) -> Any:
    from gsmfit.base.cluster.cargo import Parcel

    observer = fit.composition.observer
    new = only_columns(new, {*all_columns(fit), *observer.response_columns, observer.weights or ""})
    empty = result(new._meta, 0)  # which shows any missing column now
    parcel = Parcel(numerical(result))
    return new.map_partitions(_of_partition, parcel, meta=empty, enforce_metadata=False)


def _of_partition(table: Any, result: Callable[[Any, int], Any], partition_info: Any = None) -> Any:
    return result(table, partition_info["number"])


def refuse_dependent_partitions(fit: Fit, new: Any, purpose: str) -> None:
    """Refuse a Dask frame if one partition's result would depend on the rows of another."""
    family = fit.family
    if not is_dask(new) or fit.linked.independent:
        return
    if not isinstance(family, StateModel):
        raise DataError(
            f"{purpose} of {family._name} takes all the rows at once, and so no Dask frame. Pass "
            "new.compute()."
        )
    check_series_of(new, family.series, family._name)
