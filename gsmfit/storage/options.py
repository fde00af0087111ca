"""The arguments of a fit as plain data, for `update`."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.families.correlation import AR1
from gsmfit.fitting.record import Options
from gsmfit.solver.hessian.options import QEFS
from gsmfit.storage import families
from gsmfit.storage.archive import Tree

_RECORDS: dict[str, Any] = {"AR1": AR1, "QEFS": QEFS}


def _pack(value: Any) -> Tree:
    if type(value) in _RECORDS.values():
        return {"record": type(value).__name__, "fields": _pack(vars(value))}
    if isinstance(value, pd.DataFrame):
        return {"table": [_pack(own) for own in (value.to_numpy(), value.index, value.columns)]}
    if isinstance(value, Mapping | pd.Series):
        kind = "pairs" if isinstance(value, Mapping) else "series"
        return {kind: [(_pack(key), _pack(own)) for key, own in value.items()]}
    value = value.toarray() if sparse.issparse(value) else value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return value
    if pd.api.types.is_list_like(value):
        return [_pack(own) for own in value]
    return (
        value if value is None or isinstance(value, str | numbers.Real | np.bool_) else str(value)
    )


def _unpack(tree: Tree) -> Any:
    if isinstance(tree, tuple):
        return tuple(map(_unpack, tree))
    if not isinstance(tree, dict):
        return tree
    if "record" in tree:
        return _RECORDS[tree["record"]](**_unpack(tree["fields"]))
    if "table" in tree:
        return pd.DataFrame(*_unpack(tree["table"]))
    return (
        pd.Series(dict(_unpack(tree["series"])))
        if "series" in tree
        else dict(_unpack(tree["pairs"]))
    )


def pack(options: Options) -> Tree:
    family = options.family and families.describe(options.family)["recipe"]
    return {"family": family, "model": _pack(options.model), "fitting": _pack(options.fitting)}


def unpack(tree: Tree) -> Options:
    return Options(families.build(tree["family"]), _unpack(tree["model"]), _unpack(tree["fitting"]))
