"""The degrees of freedom of tests and intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from gsmfit.base.arrays import Floats, Matrix
from gsmfit.base.errors import check_choice
from gsmfit.fitting.record import Fit
from gsmfit.inference.hyperparameters import satterthwaite
from gsmfit.terms.structure import Component

Df: TypeAlias = Literal["auto", "residual"]

_HELD = 2_000_000  # entries of dense maps at a time


@dataclass(frozen=True)
class Degrees:
    """Satterthwaite's in a mixed model, unless its errors allow for the variances already.

    Maps are columns that act on β, and perhaps then on θ. A normal test has infinitely many.
    """

    fit: Fit
    wanted: Df = "auto"

    def __post_init__(self) -> None:
        check_choice("df", self.wanted, ("auto", "residual"))

    @property
    def are_shown(self) -> bool:
        """Whether tables have a column for them."""
        return self.wanted == "auto" and self.fit.is_mixed

    @property
    def are_satterthwaite(self) -> bool:
        return self.are_shown and not (self.fit.posterior.n_clusters or self.fit.is_unconditional)

    @property
    def residual(self) -> float:
        return self.fit.posterior.residual_df or np.inf

    def each(self, maps: Matrix) -> Floats:
        """Return those of each column's t test."""
        found, posterior = np.full(maps.shape[1], self.residual), self.fit.posterior
        stride = 1 + _HELD // posterior.size
        for first in range(0, len(found), stride) if self.are_satterthwaite else ():
            some = maps[:, first : first + stride]
            some = posterior.with_constants(
                some if isinstance(some, np.ndarray) else some.toarray()
            )
            found[first : first + stride] = satterthwaite.degrees_of_freedom(
                posterior, self.fit.hyper.joint_root, some
            )
        return found

    def joint(self, maps: Floats, given: Component | None = None) -> float:
        """Return those of an F test's denominator. The λ of the term `given` count as known."""
        if not self.are_satterthwaite:
            return self.residual
        hyper = self.fit.hyper
        root = (
            hyper.root_given(self.fit.naming.places.get(given, np.zeros(0, int)))
            if given
            else hyper.joint_root
        )
        posterior = self.fit.posterior
        return satterthwaite.joint_degrees_of_freedom(
            posterior, root, posterior.with_constants(maps)
        )
