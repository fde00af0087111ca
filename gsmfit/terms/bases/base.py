"""What a basis is given, and what it must provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import DataError, FormulaError, warn
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.design.rows import Rows


class BasisSpec(NamedTuple):
    """A basis in its usual parameterization, the one in which mgcv states its penalty.

    `to_raw` maps those coefficients to the columns of the sparse rows. `null` spans the
    penalty's null space, and its first column gives the constant function. If it is empty,
    `constant` does. Each of any `parts` gets a smoothing parameter of its own.
    """

    to_raw: Floats
    penalty: Floats
    null: Floats
    parts: tuple[Floats, ...] = ()
    constant: Floats | None = None


class Basis(ABC):
    """A dataclass of numbers and arrays that can evaluate one margin of a smooth.

    A subclass gives the names that `bs=` knows it by, and its name in saved files.
    """

    saved: ClassVar[tuple[str, ...]]  # the name in saved files of each field, in order
    is_partition_of_unity: ClassVar[bool] = False
    sorts_knots: ClassVar[bool] = True  # False if the covariates' knots together form points

    takes_constraint: ClassVar[bool] = True  # False if it cannot stand in for an intercept
    holds_values: ClassVar[bool] = False  # whether its coefficients are values of the function

    def __init_subclass__(cls, bs: tuple[str, ...] = (), saved_as: str = "") -> None:
        BASES.update(dict.fromkeys(bs, cls))
        if saved_as:
            SAVED_BASES[saved_as] = cls

    @property
    def has_edges(self) -> bool:
        """Whether a point can lie beyond the data, as it cannot on a circle."""
        return not getattr(self, "periodic", False)

    @classmethod
    @abstractmethod
    def build(cls, request: BasisRequest) -> Basis: ...

    @abstractmethod
    def rows(self, x: Floats) -> Rows:
        """Return the raw basis at points given as (row, covariate)."""

    @abstractmethod
    def spec(self) -> BasisSpec: ...


BASES: dict[str, type[Basis]] = {}
SAVED_BASES: dict[str, type[Basis]] = {}


@dataclass(frozen=True)
class BasisRequest:
    """The settings of one margin, and its data.

    `covariates` has a row of variables for each term that shares the basis through `id=`.
    """

    label: str
    bs: str
    k: int | None
    m: tuple[Any, ...] | None
    in_tensor: bool
    knots: tuple[Floats | None, ...]
    covariates: tuple[tuple[Variable, ...], ...]
    sample: Sample
    most_knots: int | None = None
    as_mgcv: bool = False

    @property
    def dimension(self) -> int:
        return len(self.covariates[0])

    def only_covariate(self) -> Variable:
        if self.dimension > 1:
            raise FormulaError(
                f'{self.label}: this basis takes one covariate. Use te(), or bs="tp".'
            )
        return self.covariates[0][0]

    def limits(self) -> tuple[float, float]:
        """Return the range of the covariate, or the wider one that the knots give."""
        name = self.only_covariate().name
        low, high = min(v.low for (v,) in self.covariates), max(v.high for (v,) in self.covariates)
        knots = self.knots[0]
        if knots is None:
            return low, high
        if knots.min() > low or knots.max() < high:
            raise DataError(
                f"{self.label}: {name!r} runs from {low:g} to {high:g}, beyond its knots, which "
                f"run from {knots.min():g} to {knots.max():g}. Widen them."
            )
        return float(knots.min()), float(knots.max())

    def size(self, default: int, least: int) -> int:
        """Return k, lowering the default to what the data can support."""
        k = self.k or max(5**self.dimension if self.in_tensor else default, least)
        if k < least:
            raise FormulaError(f"{self.label}: k must be at least {least} for this basis and m.")
        distinct = max(self.sample.count_distinct(own, k) for own in self.covariates)
        if distinct >= k:
            return k
        names = " and ".join(repr(variable.name) for variable in self.covariates[0])
        found = f"{self.label}: {names} has only {distinct} distinct value{'s' * (distinct > 1)}"
        if distinct < 3:
            raise DataError(f"{found}, too few for a smooth. Use it as a linear term or a factor.")
        if self.k:
            raise DataError(f"{found}, fewer than k={k}. Lower k.")
        if max(distinct, least) < k:
            warn(f"{found}, so k is lowered from {k} to {max(distinct, least)}.")
        return max(distinct, least)

    def distinct(self, ranks: Callable[[int], Ints]) -> Floats:
        """Return the distinct points at `ranks(their count)` in sorted order."""
        return self.sample.ranked(self.covariates, ranks)
