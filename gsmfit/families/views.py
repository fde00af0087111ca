"""What a family's hooks may ask of a model and of a fit.

The rooms that know terms, rows and posteriors lie above this one, and hand these views down.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from gsmfit.base.arrays import Floats, Ints, Sparse
from gsmfit.base.partitions import Result
from gsmfit.data.frame import AlignedRows, Frame
from gsmfit.data.variable import Variable
from gsmfit.design.matrix import Design
from gsmfit.design.transform import Transform
from gsmfit.families.observations import Observations, Values

Sum: TypeAlias = list[tuple[str, float]]  # of signed parameters on their link scales


class ModelView(Protocol):
    """A model on its data, before the fit. The vector x holds its coefficients and constants."""

    @property
    def subsample(self) -> Observations: ...

    @property
    def levelled(self) -> Observations:
        """The same, less the variation of an offset that is in the response's units."""

    def total(self, x: Floats, function: Callable[[Observations, Values], Result]) -> Result:
        """Add up a function of each piece of the rows and of its parameters at x."""

    @property
    def given(self) -> Mapping[str, float]:
        """The starting values that the user gave by parameter, on their link scales."""

    def start_of(self, family: Any, data: Observations) -> dict[str, float]:
        """Return the starting values of another family, on their link scales."""

    def start_at(self, levels: Mapping[str, float]) -> Floats:
        """Return the model's start with some parameters at other levels. The user's stay."""

    def form(self, name: str) -> object:
        """Return what is equal for two parameters just if they are modelled alike."""

    def recombined(self, x: Floats, sp: Floats, sums: Mapping[str, Sum]) -> tuple[Floats, Floats]:
        """Return x and λ with each parameter made a sum of others of its form."""


class ResidualRows(NamedTuple):
    values: Floats
    variances: Floats  # of the fitted values
    spread: Floats
    weights: Floats


class ResidualsView(Protocol):
    """The residuals of a fit and their posterior variances, in units of each row's spread."""

    @property
    def size(self) -> int: ...

    @property
    def edf_by_row(self) -> float: ...

    @property
    def least_spread(self) -> float:
        """What to take where the residuals are tied, and show no spread."""

    @property
    def followers(self) -> tuple[str, ...]:
        """The settings that each row multiplies by its spread."""

    def quantiles(self, levels: Floats) -> Floats: ...

    def total(self, function: Callable[[ResidualRows], Floats]) -> Floats:
        """Add up a function of each piece of the rows."""


class RowsView(Protocol):
    """The predictors of some rows at the estimates."""

    @property
    def design(self) -> Design: ...

    @property
    def eta(self) -> Floats: ...

    @property
    def covariance(self) -> Floats: ...

    @property
    def unseen(self) -> Floats:
        """The part of `covariance` that new levels add."""

    @property
    def values(self) -> Values: ...

    def delta_error(self, function: Callable[[Values], Floats]) -> Floats:
        """Return the standard error of a row-wise function of the parameters."""

    def parameter(self, name: str, level: float) -> list[Floats]:
        """Return a parameter's `STATISTICS`."""


class TermView(NamedTuple):
    """A term that is not random, with its coefficients as the user sees them."""

    label: str
    is_ordinary: bool
    indices: Ints
    names: Sequence[str]
    estimates: Floats


class FitView(Protocol):
    """A finished fit. Its `digest` keeps what must outlive the training rows."""

    family: object
    family_name: str
    transform: Transform
    digest: dict[str, Floats]
    response: Sequence[Variable]
    covariates: Sequence[Variable]
    strata: Sequence[str] | None

    def columns(self, parameters: Collection[str] | None = None, random: bool = True) -> list[str]:
        """Return the columns that the terms of some parameters read, by default of all."""

    def rows(
        self,
        new: object,
        purpose: str,
        columns: Sequence[str] | None = None,
        response: bool = False,
    ) -> AlignedRows:
        """Read new data, or for None take the training rows."""

    def observe(self, frame: Frame, response: bool = True) -> Observations: ...

    def at(
        self, frame: Frame, parameters: Collection[str] | None = None, random: bool = True
    ) -> RowsView: ...

    def covariance_columns(self, count: int) -> Floats:
        """Return the first columns of V."""

    def variances(self, maps: Floats) -> Floats:
        """Return that of each column's product with the coefficients."""

    def solve(self, maps: Floats) -> Floats:
        """Return V times some columns, with no correction."""

    def fixed_terms(self) -> list[TermView]: ...

    def as_written(self, matrix: Sparse) -> Sparse:
        """Return a model matrix for the user's coefficients, each in its internal place."""


class BaselineCurves(Protocol):
    """What a family with a baseline hazard hands up in return. Pairs are estimates and errors."""

    @property
    def event_times(self) -> Floats: ...

    def survival(self, frame: Frame, times: Floats, multiplier: float) -> Floats:
        """Return (row, time, statistic), with bands on the log of the cumulative hazard."""

    def mean_survival(
        self, pieces: Iterable[tuple[Frame, Floats]], times: Floats
    ) -> tuple[Floats, Floats]:
        """Average the curves of some pieces, by their rows' shares."""

    def restricted_means(
        self, frame: Frame, shares: Sparse, horizon: float
    ) -> tuple[Floats, Floats]:
        """Return the area under each mean of curves, whose `shares` are (mean, row)."""
