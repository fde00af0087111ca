"""The arguments of a fit as plain data, for `update`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping, Sequence, Set
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.data.arrays import masked_as_nan
from gsmfit.families.base import BaseFamily
from gsmfit.families.correlation import AR1
from gsmfit.fitting.record import Options
from gsmfit.solver.hessian.options import QEFS
from gsmfit.storage import families
from gsmfit.storage.archive import Tree
from gsmfit.storage.records import COUNT, FLAG, NUMBER, IfAny, Maybe, Plain, Record, Table, choice

_RECORDS: dict[str, Any] = {"AR1": AR1, "QEFS": QEFS}
_CONTAINERS = Mapping, Sequence, Set, pd.Series, pd.Index
_MOST_UNUSED = 100_000  # values in an object that no formula names, and is kept for `update`


def _instance(kind: type) -> Plain:
    return Plain(f"a {kind.__name__}", lambda value: isinstance(value, kind))


_MODEL = Record(
    dict,
    knots=_instance(dict),
    select=FLAG,
    missing=choice("drop", "raise", "model"),
    extrapolate=IfAny(choice("constant")),
    defaults=choice("gsmfit", "mgcv"),
    grow=FLAG,
    objects=_instance(dict),
    correlation=Maybe(_instance(AR1)),
    frequencies=IfAny(_instance(str)),
    nonlinear=IfAny(_instance(dict)),
)
_FITTING = Record(
    dict,
    method=_instance(QEFS),
    sp=Maybe(_instance(dict)),
    seed=COUNT,
    max_iter=COUNT,
    tol=NUMBER,
    posterior=choice("auto", "mode", "averaged"),
    gamma=NUMBER,
    criterion=IfAny(choice("reml", "ml")),
    unconditional=IfAny(FLAG),
)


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
        return np.asarray(masked_as_nan(value))
    if pd.api.types.is_list_like(value):
        return [_pack(own) for own in value]
    if value is None or isinstance(value, str | int | np.integer | np.bool_):
        return str(value) if isinstance(value, np.timedelta64) else value
    return float(value) if isinstance(value, numbers.Real) else str(value)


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


def _is_small(value: Any) -> bool:
    """Say whether an object is plain data of a few values, without reading more than that."""
    waiting, count = [value], 0
    while waiting:
        value = waiting.pop()
        if isinstance(value, np.ndarray | pd.DataFrame) or sparse.issparse(value):
            count += math.prod(value.shape)
        elif isinstance(value, _CONTAINERS) and not isinstance(value, str | bytes):
            # The length of a range may be beyond `len`.
            count += len(value[: _MOST_UNUSED + 1] if isinstance(value, range) else value)
            if count <= _MOST_UNUSED:
                waiting.extend(value.values() if isinstance(value, Mapping) else value)
        elif not pd.api.types.is_scalar(value):
            return False
        if count > _MOST_UNUSED:
            return False
    return True


def pack(options: Options, in_use: Collection[str]) -> Tree:
    """Of the objects that are not `in_use`, only the small ones are kept."""
    family = options.family and families.describe(options.family)["recipe"]
    objects = {
        name: value
        for name, value in options.model["objects"].items()
        if name in in_use or _is_small(value)
    }
    model = {**options.model, "objects": objects}
    return {"family": family, "model": _pack(model), "fitting": _pack(options.fitting)}


def unpack(tree: Tree) -> Options:
    family = families.build(tree["family"])
    model, fitting = _unpack(tree["model"]), _unpack(tree["fitting"])
    Maybe(_instance(BaseFamily)).read_at("options/family", family, Table())
    _MODEL.read_at("options/model", model, Table())
    _FITTING.read_at("options/fitting", fitting, Table())
    return Options(family, model, fitting)
