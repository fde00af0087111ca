"""What the built-in families with one numeric response share."""

from typing import Any, ClassVar, cast

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import FormulaError
from gsmfit.families.base import Family
from gsmfit.families.hooks import F, Hooks
from gsmfit.families.observations import Response


class UnivariateHooks(Hooks[F]):
    @property
    def ends(self) -> tuple[float, float]:
        """Each built-in response is any number, or is bounded by 0, or by 0 and 1."""
        below, above = cast(Family, self.family).in_support(np.array([-1.0, 2.0]))
        return -np.inf if below else 0.0, np.inf if above else 1.0

    def bind(self, response: Response) -> F:
        if response.form != "plain":
            advice = "Cox()" if response.form == "Surv" else "Binomial(), or one column"
            raise FormulaError(
                f"{self.name} takes one response column, not {response.form}(). Use "
                f"family={advice}."
            )
        return self.family


class PeakedHooks(UnivariateHooks[F]):
    peaks_at_the_response = True


class CountHooks(PeakedHooks[F]):
    zero_can_be_certain = True


class MeanFamily(Family):
    """A family with one numeric response, whose first parameter, `mu`, is its mean."""

    _hooks: ClassVar[type[Hooks[Any]]] = PeakedHooks

    def mean(self, mu: Floats) -> Floats:
        return mu


def is_count(y: Floats) -> Bools:
    return (y >= 0) & (np.abs(y - np.rint(y)) <= 1e-7 * np.maximum(y, 1))
