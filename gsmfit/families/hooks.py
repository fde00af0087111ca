"""All that the other rooms may ask of a family besides its documented members.

A family names its subclass of `Hooks` as `_hooks`. So no room asks what kind of family it has, and
no name here can clash with one in a user's class. The defaults suit a family of the user's own.
"""

import copy
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, TypeVar, cast

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.decay import Decay
from gsmfit.base.errors import FormulaError
from gsmfit.families.links import Link
from gsmfit.families.observations import Observations, Response, Values
from gsmfit.families.views import FitView, ModelView, ResidualsView


class Declared(Protocol):
    parameters: Mapping[str, str | Link]
    fixed: Mapping[str, float]
    discrete: bool


F = TypeVar("F", bound=Declared)

ON_LINK_SCALE = "(link) "  # before the name of a constant in `also_on_link_scale`


class OnLinkScale(Protocol):
    """A joint log-likelihood, its gradient as (predictor, row), and products with its W.

    Those take and give several columns, as (predictor, row, column).
    """

    value: float
    slopes: Floats

    def product(self, change: Floats) -> Floats: ...


class Guide:
    """A family's help with the search for the best mode. By default it has none to give."""

    degenerate = ""  # what has gone wrong at a degenerate start, and the remedy

    def starts(self) -> list[Floats]:
        """Return starts to use in place of the plain one, the likeliest first."""
        return []

    def is_degenerate(self, x: Floats) -> bool:
        return False

    def canonical(self, x: Floats, sp: Floats) -> tuple[Floats, Floats]:
        """Choose among the points that differ only in how things are named."""
        return x, sp

    def findings(self, x: Floats) -> tuple[list[str], list[str]]:
        """Return warnings of what has gone wrong at the estimates, and notes for the summary."""
        return [], []


@dataclass(frozen=True)
class Hooks(Generic[F]):
    family: F

    independent = True  # whether each row has a likelihood of its own
    partial_response = (
        False  # whether a row stays, with NaN, if only some of its response is missing
    )
    has_trials = False  # whether the response is a share of trials, which are its weights
    is_censored = False
    bare_formulas_are_predictors = False  # so that `sigma ~ 1` gives maximum likelihood
    response_per_formula = False  # whether each formula names a response
    time_to_event = False  # whether the response is Surv(...), and has no mean
    constants_fix_the_origin = False  # so the predictor is reported relative to them
    zero_can_be_certain = False  # as the first parameter tends to zero
    classes_are_ordered = False
    default_residuals = ""  # the type that checks should use, if it is none of the usual ones
    columns_make_one_response = False  # as successes and failures do, so none is of use alone
    pearson_dispersion = False  # whether that is reported, as the log-density is no real one
    peaks_at_the_response = False  # as a function of `mu`
    also_on_link_scale: ClassVar[tuple[str, ...]] = ()  # constants that methods get in both forms

    @property
    def name(self) -> str:
        return type(self.family).__name__

    @property
    def is_built_in(self) -> bool:
        return type(self.family).__module__.startswith("gsmfit.")

    @property
    def free_parameters(self) -> list[str]:
        return [name for name in self.family.parameters if name not in self.family.fixed]

    @property
    def several_responses(self) -> bool:
        """Whether each column of the response has a mean and residuals of its own."""
        return self.response_per_formula

    @property
    def applies_weights(self) -> bool:
        """Whether weights are part of the distribution, and do not just multiply its log."""
        return "weights" in inspect.signature(cast(Any, self.family).logpdf).parameters

    @property
    def keywords(self) -> Mapping[str, object]:
        """What the family's constructor was given as further keywords."""
        return self.family.fixed

    def changed(self, **attributes: object) -> F:
        twin = copy.copy(self.family)
        vars(twin).update(attributes)
        return twin

    # The response.

    def for_form(self, form: str) -> F:
        """Return the family to read a response with, once the formula has shown its form."""
        return self.family

    def bind(self, response: Response) -> F:
        """Return the family to use for a response, whose classes may decide its parameters."""
        return self.family

    def learn(self, rows: Callable[[], Observations]) -> F:
        """Return the family to use for the training rows, which come without their response."""
        return self.family

    @property
    def judges_infinite_ends(self) -> bool:
        """Whether `in_support` decides if a column of the response may be infinite."""
        return not cast(Any, self.family).in_support.__module__.startswith("gsmfit.")

    def lacks(self, y: Floats) -> set[str]:
        """Return an error's text for each kind of censored row that a fit needs, and y lacks."""
        return set()

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        """Bring the response and the weights to the form that the likelihood takes."""
        return y, weights

    def just_below(self, data: Observations) -> Floats:
        """Return the largest possible response below each one, or itself where there is no gap."""
        return data.y - 1.0 * self.family.discrete

    # The formulas.

    def served_by(self, name: str | None, alone: bool) -> list[str]:
        """Return the parameters that a formula for `name` serves, or for None the first formula."""
        if name is None:
            return self.free_parameters[:1]
        return [name] * (name in self.family.parameters)

    def formula_order(self) -> list[str]:
        """Return the names that formulas without a left side take, in turn."""
        return self.free_parameters

    def accept_strata(self) -> None:
        raise FormulaError(
            f"strata() belongs to Cox models, not to {self.name}. Use a factor instead."
        )

    # The order of the rows.

    @property
    def missing(self) -> str:
        """What becomes of a row with a missing value, as in `JointFamily.missing`."""
        return "drop"

    @property
    def given_previous(self) -> Declared | None:
        """Where each row depends on just the one before, the family of those pairs.

        Its first two parameters are the row's and the previous row's predictor.
        """
        return None

    def paired(self, data: Observations) -> tuple[Ints, Observations]:
        """Return each row's previous one, and what `given_previous` sees."""
        raise NotImplementedError

    @property
    def rows_stand_alone(self) -> bool:
        return self.independent and self.given_previous is None

    @property
    def counts_steps(self) -> bool:
        """Whether the family needs each row's place in its series, before any row is dropped."""
        return False

    @property
    def series(self) -> str | None:
        """The column whose groups of dependent rows are independent of each other."""
        return None

    @property
    def steps_within(self) -> tuple[str, ...] | None:
        return tuple(filter(None, [self.series])) if self.counts_steps else None

    @property
    def partition_obstacle(self) -> str | None:
        """Why the rows cannot lie in several partitions, and the remedy."""
        return None

    # The fit.

    shapes_can_collapse = False  # whether together they can make a spike at some of the rows
    has_many_modes = False  # whether a flexible start often ends at a lesser one

    @property
    def starts_well(self) -> bool:
        """Whether a fit that went smoothly needs no second one from simpler models."""
        return self.is_built_in

    def pilot(self) -> Declared | None:
        """Return a family to fit first, if this one must be `calibrated` on its residuals."""
        return None

    def robust_pilot(self) -> Declared | None:
        """Return one to go on with where that is misled. It is itself calibrated."""
        return None

    def calibrated(self, residuals: ResidualsView, of_pilot: bool) -> F:
        """Return the family to fit next."""
        return self.family

    def refuted_followers(self, residuals: ResidualsView) -> set[str]:
        """Return the settings that have misled a fit by following the rows' spread."""
        return set()

    @property
    def calibration(self) -> dict[str, float | None]:
        """Its settings in the response's units. Those still None may follow each row's spread."""
        return {}

    def guide(self, model: ModelView, pinned: bool) -> Guide:
        """`pinned` says that the user gave the start."""
        return Guide()

    def on_link_scale(self, data: Observations, eta: Floats) -> OnLinkScale | None:
        """Take over where the parameters themselves would be beyond floating point."""
        return None

    def constant_curvature(
        self, data: Observations, values: Values
    ) -> tuple[Floats, Floats] | None:
        """Return the negative second derivatives that involve a constant, to spare differences."""
        return None

    # The results.

    first_parameter_is_typical = True  # of the response, so that it can stand in for a mean
    mean_has_first_link = False  # whether it averages parameters with that link

    def has_normal_errors(self, predicted: Sequence[str]) -> bool:
        """Say whether a new response is normal about its predictor, with a constant variance."""
        return False

    @property
    def is_angle(self) -> Bools:
        """Whether the response, or each column of it, lies on a circle."""
        return np.array(False)

    def ends_of(self, parameter: str) -> tuple[float, float] | None:
        """Return the range of a parameter that is on the scale of the response, or else None."""
        return self.ends if parameter.partition("[")[0] == "mu" else None

    @property
    def ends(self) -> tuple[float, float]:
        """What bounds the response and its mean, as far as that is known."""
        return -math.inf, math.inf

    def serial_correlation(self) -> tuple[str, str | None, Decay] | None:
        """Return the constant that is a correlation in time, the time's column, and its decay."""
        return None

    def derived(self, vectors: Values) -> dict[str, float]:
        """Return the constant vectors as users should see them, such as cut points."""
        return {f"{name}[{i}]": x for name, own in vectors.items() for i, x in enumerate(own)}

    def residuals(self, type: str, data: Observations, values: Values) -> Floats | None:
        """Return residuals of a type that the family defines in its own way."""
        if type == "whitened":
            raise ValueError("Whitened residuals belong to a model with correlation=AR1(...).")
        if type == "martingale":
            raise ValueError(f"Martingale residuals belong to Cox models, not to {self.name}.")
        return None

    def log_tail(self, data: Observations, values: Values, at: Floats, sign: int) -> Floats | None:
        """Return log P(Y > at), or for a negative sign log P(Y ≤ at), if `tails` cannot.

        It takes one number in each independent row, and `at` has the form of the response.
        """
        return None

    def incomparable(self, other: Declared) -> str | None:
        """Say why a fit's likelihood cannot be compared with one of another family."""
        return None

    def complete_digest(self, fit: FitView) -> None:
        """Keep what the family's extra outputs need of the training rows."""
