"""What a family sees of the data."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Bools, Floats, Which
from gsmfit.base.labels import Level

Values: TypeAlias = Mapping[str, Floats]  # parameters on their natural scales, by name
OfValues: TypeAlias = Callable[[Values], Floats]


@dataclass(frozen=True)
class Response:
    """What a formula's left side holds.

    Attributes
    ----------
    form : str
        `"plain"`, `"cbind"` or `"Surv"`, which a space and any `type` follow.
    names : tuple of str
        One name for each column of `y`.
    levels : tuple or None
        The classes of a categorical response or status. `y` then holds their positions.
    is_rate : bool
        Whether it is a count divided by the weights.
    """

    form: str
    names: tuple[str, ...]
    levels: tuple[Level, ...] | None = None
    is_rate: bool = False


@dataclass(frozen=True)
class Observations:
    """What a family sees of some rows, besides its parameters."""

    y: Floats
    weights: Floats | None = None
    columns: Values = field(default_factory=dict)
    cache: dict[str, Any] = field(default_factory=dict)  # work that depends on these rows alone

    def __len__(self) -> int:
        return len(self.y)

    @property
    def weights_or_ones(self) -> Floats:
        return repeated(1.0, len(self)) if self.weights is None else self.weights

    def take(self, rows: Which) -> Observations:
        weights = None if self.weights is None else self.weights[rows]
        return Observations(self.y[rows], weights, {k: v[rows] for k, v in self.columns.items()})

    def repeated(self, count: int) -> Observations:
        """Return each row so many times in succession."""
        weights = None if self.weights is None else self.weights.repeat(count, 0)
        columns = {name: column.repeat(count, 0) for name, column in self.columns.items()}
        return Observations(self.y.repeat(count, 0), weights, columns)

    @classmethod
    def stacked(cls, pieces: Sequence[Observations]) -> Observations:
        weights = [piece.weights for piece in pieces if piece.weights is not None]
        return cls(
            np.concatenate([piece.y for piece in pieces]),
            np.concatenate(weights) if weights else None,
            {k: np.concatenate([piece.columns[k] for piece in pieces]) for k in pieces[0].columns},
        )

    def __reduce__(self) -> tuple[object, ...]:
        return Observations, (self.y, self.weights, self.columns)


def repeated(value: ArrayLike, size: int) -> Floats:
    """Return one number as a read-only array of rows, at a fifth of `broadcast_to`'s cost."""
    return np.ndarray((size,), float, np.asarray(value, float).tobytes(), 0, (0,))


def is_constant(values: Floats) -> bool:
    """Whether a parameter has no predictor, which shows as one number repeated by its strides."""
    return getattr(values, "strides", None) == (0,)


def scalar_if_constant(values: Floats) -> Floats:
    """Return a parameter that is the same in all rows as one number, to save special functions."""
    return values[:1] if is_constant(values) else values


def scattered(values: Floats, rows: Bools, fill: float) -> Floats:
    """Return the values of the marked rows among all the rows."""
    out = np.full((len(rows), *values.shape[1:]), fill)
    out[rows] = values
    return out
