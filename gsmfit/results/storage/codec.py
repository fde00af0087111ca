"""A fit's objects as JSON and arrays, and back.

Only the classes listed here can be rebuilt, by filling in their fields, so a file cannot run
code. The tags and the field names are the file format. A change to either needs a new format
version with a migration in `model.py`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gsmfit.design.penalty import Penalty
from gsmfit.formula.columns import Factor, Times
from gsmfit.formula.evaluate import Clock, Learnt
from gsmfit.formula.training import Omitted
from gsmfit.formula.variable import Variable
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.observe import Observer
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.linalg.lowrank import LowRankUpdate
from gsmfit.results.record import CurvatureReport
from gsmfit.terms.bases.cubic import CubicSpline
from gsmfit.terms.bases.pspline import PSpline
from gsmfit.terms.bases.thinplate import ThinPlateSpline
from gsmfit.terms.parametric import Coded, Parametric, Product
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.smooth import Margin, Smooth
from gsmfit.terms.structure import Predictor, Structure
from gsmfit.terms.term import Smoothing

CLASSES: dict[str, type] = {
    "block matrix": BlockMatrix,
    "clock": Clock,
    "coded": Coded,
    "cubic spline": CubicSpline,
    "curvature": CurvatureReport,
    "factor": Factor,
    "grouping": Grouping,
    "layout": Layout,
    "learnt": Learnt,
    "low rank": LowRankUpdate,
    "margin": Margin,
    "observer": Observer,
    "omitted": Omitted,
    "p-spline": PSpline,
    "parametric": Parametric,
    "penalty": Penalty,
    "posterior": Posterior,
    "predictor": Predictor,
    "product": Product,
    "random term": RandomTerm,
    "smooth": Smooth,
    "smoothing": Smoothing,
    "structure": Structure,
    "thin plate spline": ThinPlateSpline,
    "times": Times,
    "variable": Variable,
}
_TAGS = {kind: tag for tag, kind in CLASSES.items()}


class Encoder:
    """Turns values into JSON. Objects and arrays are listed once each, and cited by number."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[Any] = []
        self._seen: dict[int, tuple[Any, dict[str, int]]] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, tuple | list):
            return [self(item) for item in value]
        if isinstance(value, Mapping):
            return {"pairs": [[self(key), self(item)] for key, item in value.items()]}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._store(value)  # the value is kept so that its id is
        return self._seen[id(value)][1]

    def _store(self, value: Any) -> dict[str, int]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if type(value) not in _TAGS:
            raise TypeError(f"A {type(value).__name__} cannot be saved.")
        fields = {own.name: self(getattr(value, own.name)) for own in dataclasses.fields(value)}
        self.objects.append({"class": _TAGS[type(value)], "fields": fields})
        return {"object": len(self.objects) - 1}


class Decoder:
    """Undoes `Encoder`. Every sequence comes back as a tuple."""

    def __init__(self, objects: list[dict[str, Any]], arrays: list[Any]) -> None:
        self._arrays = arrays
        self.objects: list[Any] = []
        for entry in objects:  # each cites only those before it
            fields = {name: self(value) for name, value in entry["fields"].items()}
            self.objects.append(CLASSES[entry["class"]](**fields))

    def __call__(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self, value))
        if not isinstance(value, dict):
            return value
        [(kind, content)] = value.items()
        if kind == "pairs":
            return {self(key): self(item) for key, item in content}
        return (
            float(content)
            if kind == "float"
            else {"array": self._arrays, "object": self.objects}[kind][content]
        )
