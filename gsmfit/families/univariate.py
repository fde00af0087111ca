"""What the built-in families with one numeric response share."""

import math
import numbers
from typing import Any, ClassVar, cast

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import DataError, FormulaError
from gsmfit.families.base import Family
from gsmfit.families.hooks import F, Hooks
from gsmfit.families.observations import Response, Values


class UnivariateHooks(Hooks[F]):
    @property
    def ends(self) -> tuple[float, float]:
        """Each built-in response is any number, or is bounded by 0, or by 0 and 1."""
        below, above = cast(Family, self.family).in_support(np.array([-1.0, 2.0]))
        return -np.inf if below else 0.0, np.inf if above else 1.0

    def bind(self, response: Response) -> F:
        if response.form != "plain":
            advice = (
                f"Cox() or Censored({self.name}())"
                if response.form == "Surv"
                else "Binomial(), or one column"
            )
            raise FormulaError(
                f"{self.name} takes one response column, not {response.form}(). Use "
                f"family={advice}."
            )
        return self.family


class SpecialHooks(UnivariateHooks[F]):
    """For the families of special data, whose users compare with maximum likelihood."""

    bare_formulas_are_predictors = nuisance_can_collapse = True


class PeakedHooks(UnivariateHooks[F]):
    peaks_at_the_response = True


class CountHooks(PeakedHooks[F]):
    zero_can_be_certain = True


class MeanFamily(Family, saved_as="MeanFamily"):
    """A family with one numeric response, whose first parameter, `mu`, is its mean."""

    _hooks: ClassVar[type[Hooks[Any]]] = PeakedHooks

    def mean(self, mu: Floats) -> Floats:
        return mu


def is_count(y: Floats) -> Bools:
    return (y >= 0) & (np.abs(y - np.rint(y)) <= 1e-7 * np.maximum(y, 1))


def check_bound(name: str, bound: object) -> Any:
    """Return an argument that is a number, or the name of a column."""
    if isinstance(bound, str):
        return bound
    if not isinstance(bound, numbers.Real) or math.isnan(bound):
        raise TypeError(f"{name} must be a number or the name of a column, not {bound!r}.")
    return float(bound)


def columns_among(*bounds: object) -> tuple[str, ...]:
    return tuple(own for own in bounds if isinstance(own, str))


def bound_in(bound: float | str, columns: Values) -> Floats:
    if isinstance(bound, str) and columns[bound].dtype.kind not in "fiu":
        raise DataError(
            f"Column {bound!r} bounds the response, so it must hold numbers. Convert it."
        )
    return np.asarray(columns[bound] if isinstance(bound, str) else bound, float)
