"""What predictions, residuals and reports ask of a family."""

from __future__ import annotations

import math

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Sparse
from gsmfit.base.decay import Decay
from gsmfit.families.hooks.family import Declared, F, FamilyHooks
from gsmfit.families.observations import Observations, Values
from gsmfit.families.views import BaselineCurves, FitView


class ResultHooks(FamilyHooks[F]):
    """The answers after a fit."""

    constants_fix_the_origin = False  # so the predictor is reported relative to them
    zero_can_be_certain = False  # as the first parameter tends to zero
    peaks_at_the_response = False  # as a function of `mu`
    default_residuals = ""  # the type that checks should use, if it is none of the usual ones
    first_parameter_is_typical = True  # of the response, so that it can stand in for a mean
    relative_mean = ""  # the name of a mean that is known only up to a factor
    mean_has_first_link = False  # whether it averages parameters with that link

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

    def latent_variance(self, values: Values) -> float | None:
        """Return the variance of an error that is added to the predictor, if the family has one."""
        return None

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
            raise ValueError(f"Martingale residuals belong to Cox and Hazard, not to {self.name}.")
        return None

    def log_tail(self, data: Observations, values: Values, at: Floats, sign: int) -> Floats | None:
        """Return log P(Y > at), or for a negative sign log P(Y ≤ at), if `tails` cannot.

        It takes one number in each independent row, and `at` has the form of the response.
        """
        return None

    def baseline_curves(self, fit: FitView) -> BaselineCurves | None:
        """Return the survival curves, if they rest on a baseline that is no parameter."""
        return None

    def cluster_scores(self, fit: FitView, members: Sparse) -> Floats | None:
        """Return each cluster's share of the gradient, if a joint likelihood knows it."""
        return None

    def incomparable(self, other: Declared) -> str | None:
        """Say why a fit's likelihood cannot be compared with one of another family."""
        return None

    def complete_digest(self, fit: FitView) -> None:
        """Keep what the family's extra outputs need of the training rows."""
