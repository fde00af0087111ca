"""What a family's hooks may ask of a model and of a fit.

The rooms that know terms, rows and posteriors lie above this one, and hand these views down.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from gsmfit.base.arrays import Floats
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
    def values(self) -> Values: ...

    def delta_error(self, function: Callable[[Values], Floats]) -> Floats:
        """Return the standard error of a row-wise function of the parameters."""

    def parameter(self, name: str, level: float) -> list[Floats]:
        """Return a parameter's `STATISTICS`."""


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
