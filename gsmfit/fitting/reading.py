"""The rows that a model reads, from a table in memory or from a Dask frame."""

from __future__ import annotations

from typing import Any

from gsmfit.base.errors import DataError
from gsmfit.families.base import BaseFamily, JointFamily
from gsmfit.families.cox import Cox
from gsmfit.families.states.base import StateModel
from gsmfit.fitting.specification import Specification
from gsmfit.formula.foreign import is_dask
from gsmfit.formula.partitioned import check_series, partitioned_sample
from gsmfit.formula.sample import Sample
from gsmfit.formula.table import column_names
from gsmfit.formula.training import Omitted, local_sample


def read_rows(model: Specification, data: Any) -> tuple[Sample, Omitted]:
    selection, family = model.selection(column_names(data)), model.family
    weights = None if isinstance(model.weights, str) else model.weights
    whole = isinstance(family, JointFamily)
    if not is_dask(data):
        return local_sample(selection, data, weights, whole)
    _refuse_for_partitions(family, weights)
    sample, omitted = partitioned_sample(selection, data, whole)
    if isinstance(family, StateModel):
        check_series(sample.frames, family.series, family._name)
    return sample, omitted


def _refuse_for_partitions(family: BaseFamily, weights: Any) -> None:
    if weights is not None:
        raise DataError(
            "An array of weights cannot be matched to the partitions of a Dask frame. Make it a "
            'column, and pass its name, as in weights="w".'
        )
    if isinstance(family, Cox):
        raise DataError(
            "Cox cannot be fitted to a Dask frame, since its risk sets span the partitions. Pass "
            "data.compute(), or split the follow-up into intervals and fit Poisson() with the log "
            "of each one's length as an offset."
        )
    if isinstance(family, JointFamily) and not isinstance(family, StateModel):
        raise DataError(
            f"{family._name} cannot be fitted to a Dask frame, since a JointFamily takes all the "
            "rows at once. Pass data.compute(), or subclass Family if the rows are independent."
        )
