"""What the reading of formulas and of the response asks of a family."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import FormulaError
from gsmfit.families.hooks.family import F, FamilyHooks
from gsmfit.families.observations import Observations, Response


@lru_cache(maxsize=256)
def _takes_weights(function: Callable[..., object]) -> bool:
    return "weights" in inspect.signature(function).parameters


class ResponseHooks(FamilyHooks[F]):
    """The response, and the formulas that its parameters take."""

    partial_response = (
        False  # whether a row stays, with NaN, if only some of its response is missing
    )
    has_trials = False  # whether the response is a share of trials, which are its weights
    is_censored = False
    time_to_event = False  # whether the response is Surv(...), and has no mean
    reads_surv = False  # whether it reads the status of Surv(...) as R does
    classes_are_ordered = False
    columns_make_one_response = False  # as successes and failures do, so none is of use alone
    response_per_formula = False  # whether each formula names a response
    bare_formulas_are_predictors = False  # so that `sigma ~ 1` gives maximum likelihood

    @property
    def several_responses(self) -> bool:
        """Whether each column of the response has a mean and residuals of its own."""
        return self.response_per_formula

    @property
    def takes_rates(self) -> bool:
        """Whether a response with fractions may be a count over its weight."""
        return False

    @property
    def applies_weights(self) -> bool:
        """Whether weights are part of the distribution, and do not just multiply its log."""
        logpdf = cast(Any, self.family).logpdf
        return _takes_weights(getattr(logpdf, "__func__", logpdf))

    def for_form(self, form: str) -> F:
        """Return the family to read a response with, once the formula has shown its form."""
        if form.startswith("Surv "):
            raise FormulaError(
                f'{self.name} cannot read Surv(type="{form.split()[1]}"). Use Hazard(), or a '
                "distribution such as Censored(Weibull())."
            )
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
        author = next(kind for kind in type(self.family).__mro__ if "in_support" in vars(kind))
        return "_saved_as" not in vars(author)

    @property
    def causes(self) -> list[str]:
        """The parameters that are each the hazard of one kind of event."""
        return []

    def faults(self, y: Floats) -> dict[str, Bools]:
        """Mark the rows with each fault of the response, under a text with a place for them."""
        return {}

    def lacks(self, y: Floats) -> set[str]:
        """Return an error's text for each kind of censored row that a fit needs, and y lacks."""
        return set()

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        """Bring the response and the weights to the form that the likelihood takes."""
        return y, weights

    def exposure(self, data: Observations) -> Floats | float:
        """Return what makes a count of each row's response, if that is a rate."""
        return 1.0

    def just_below(self, data: Observations) -> Floats:
        """Return the largest possible response below each one, or itself where there is no gap."""
        return data.y - 1.0 * self.family.discrete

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
