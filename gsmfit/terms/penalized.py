"""Columns with penalties that the user gives: `penalized(X, S1, S2)`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, listing
from gsmfit.base.labels import as_level, level_text
from gsmfit.data.frame import Frame
from gsmfit.data.variable import Variable
from gsmfit.design.rows import Rows
from gsmfit.formula.specs import SmoothSpec
from gsmfit.formula.syntax import display, parse
from gsmfit.terms.diagonal import NULL, Diagonalized, jointly
from gsmfit.terms.parametric import Coded
from gsmfit.terms.term import Piece, Setting, Smoothing, smoothing_of


@dataclass(frozen=True, eq=False)
class Penalized:
    """The columns of a matrix, or one for each level of a factor."""

    label: str
    variable: Variable
    transform: Floats
    smoothing: Smoothing

    @property
    def pieces(self) -> list[Piece]:
        return [Piece(self.label, range(self.transform.shape[1]))]

    def variables(self, labels: Collection[str]) -> list[Variable]:
        return [self.variable]

    def rows(self, frame: Frame, labels: Collection[str]) -> Rows:
        return Coded(self.variable, "full" if self.variable.is_factor else "numbers").rows(frame)


def read_penalty(value: Any, name: str, size: int, spec: SmoothSpec) -> Floats:
    """Return the user's matrix, if it can be a penalty."""
    try:
        matrix = np.array(value.toarray() if sparse.issparse(value) else value, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise spec.place.error(
            f"The penalty {name!r} must be a {size} by {size} matrix of finite numbers, to match "
            f"the columns of {spec.label}. It has shape {matrix.shape}."
        )
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise spec.place.error(
            f"The penalty {name!r} is not symmetric. For a root D, pass D.T @ D."
        )
    values = np.linalg.eigvalsh(matrix := (matrix + matrix.T) / 2)
    if values[0] < -1e-8 * values[-1] or values[-1] <= 0:
        raise spec.place.error(
            f"The penalty {name!r} is zero or not positive semi-definite: its eigenvalues run from "
            f"{values[0]:.3g} to {values[-1]:.3g}. Check its signs."
        )
    return matrix


def penalized_term(
    spec: SmoothSpec,
    label: str,
    variable: Variable,
    columns: Floats,
    penalties: Sequence[Floats],
    select: bool,
) -> Penalized:
    """Return the term that spans `columns`, whose coefficients have the `penalties`."""
    values, vectors = np.linalg.eigh(sum(own / np.abs(own).max() for own in penalties))
    values[values < NULL * values[-1]] = 0.0
    diagonals, coupling = jointly(Diagonalized(vectors, values[:, None]), penalties)
    if select and not values.all():
        diagonals = np.column_stack([diagonals, values == 0])
    return Penalized(label, variable, columns @ vectors, smoothing_of(spec, diagonals, coupling))


def _column_labels(variable: Variable) -> list[str]:
    """Return a factor's levels, or the names of the columns in `cbind(...)`."""
    tree = parse(variable.source)
    if variable.is_factor or not tree.is_call("cbind"):
        return variable.labels
    labels = [display(node.source) for node in tree.children]
    return labels if len(labels) == variable.width else []


def _in_order_of(variable: Variable, given: Any, name: str) -> Any:
    """Match the rows and columns of a labelled matrix to those of the term."""
    labels = _column_labels(variable)
    if not (labels and isinstance(given, pd.DataFrame)):
        return given
    rows, columns = ([level_text(as_level(own)) for own in axis] for axis in given.axes)
    if isinstance(given.columns, pd.RangeIndex) and set(columns) != set(labels):
        if set(rows) != set(labels) or len(rows) != len(columns):
            return given  # which has no labels of its own
        columns = rows
    if not (variable.is_factor or set(labels) & set(columns)):
        return given  # whose labels name coefficients, and not the data's columns
    if lacking := sorted(set(labels) ^ set(columns)):
        raise DataError(
            f"The columns of {name!r} must be the {'levels' if variable.is_factor else 'columns'} "
            f"of {variable.name!r}, and differ in {listing(lacking)}."
        )
    rows = rows if set(rows) == set(columns) else columns
    return given.set_axis(rows).set_axis(columns, axis=1).loc[labels, labels]


def build_penalized(spec: SmoothSpec, label: str, setting: Setting) -> Penalized:
    variable = setting.sample.covariate(spec.variables[0], label)
    if variable.has_missing_level:  # which the user's penalty does not know
        variable = variable.without_missing_level()
    size = len(variable.labels) or variable.width
    penalties = [
        read_penalty(_in_order_of(variable, setting.named(name, spec), name), name, size, spec)
        for _, name in spec.objects
    ]
    return penalized_term(spec, label, variable, np.eye(size), penalties, False)
