"""The choice of a new basis for a suspect smooth, by the forecasts for each candidate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from gsmfit.base.errors import DataError, FormulaError
from gsmfit.data.sample import Sample
from gsmfit.fitting.basis_growth.forecast import Forecast, WorkingModel
from gsmfit.fitting.basis_growth.lack_of_fit import Misfit
from gsmfit.terms.bases.base import BASES, Basis, BasisRequest
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

FIRST_KNOTS, MOST_KNOTS = 20, 80
_CLEARLY, _FURTHER = (
    6.0,
    3.0,
)  # in the cAIC: to leave a basis, and to double one that is left anyway
_FAR_OFF = 30.0  # an excess of χ²
_NO_WORSE = -1.0
_NOTICED = 0.1  # the mean square of a change, over that of the standard errors
_FULL = 0.65  # of its coefficients as edf, from which a basis may be too small


class Candidate(NamedTuple):
    """A basis, and the gain in the cAIC that a refit must confirm."""

    bs: str
    k: int
    basis: Basis
    forecast: Forecast
    least_gain: float


@dataclass(frozen=True)
class Suspect:
    """A smooth's components, its evidence and edf, and the bs and k to which it has grown."""

    components: Sequence[Component]
    misfit: Misfit
    edf: float
    grown: tuple[str, int] | None
    is_imposed: bool  # whether those were not chosen for their fit, but to have a mode
    is_scale: bool  # or of any other parameter after the first

    @property
    def term(self) -> Smooth:
        return cast(Smooth, self.components[0].term)

    @property
    def k(self) -> int:
        return len(self.term.margins[0].basis.spec().penalty)

    def _kinds(self, k: int) -> Iterator[str]:
        wanted = {
            "ps": k > self.k and self.misfit.excess,
            "cr": not self.term.shape,
            "qp": self.misfit.skewed,
        }
        return (bs for bs, is_wanted in wanted.items() if is_wanted and (bs, k) != self.grown)

    def _candidates(self, model: WorkingModel, sample: Sample, k: int) -> Iterator[Candidate]:
        covariates = (self.term.margins[0].covariates,)
        for bs in self._kinds(k):
            # A basis that the data cannot bear is just no candidate.
            with suppress(DataError, FormulaError, np.linalg.LinAlgError):
                request = BasisRequest(
                    self.term.label, bs, k, None, False, (None,), covariates, sample
                )
                basis = BASES[bs].build(request)
                yield Candidate(bs, k, basis, model.forecast(self.components, basis), 0.0)

    def _is_last_resort(self, bs: str) -> bool:
        """With "qp" no straight line is free. A scale loses little by that, and a far row less."""
        return bs == "qp" and not self.is_scale

    def _least_gain(self, candidate: Candidate, unit: float, joins: bool) -> float:
        """Between two knots a curve's band is too narrow, so there any change that shows will do.

        A smooth that `joins` another in growing costs no refit, and may if it leaves its band.
        Otherwise it waits for the next round.
        """
        change, is_cramped = candidate.forecast.change, self.misfit.cramped and not self.grown
        if is_cramped and change > _NOTICED * self.edf and not self._is_last_resort(candidate.bs):
            return _NO_WORSE
        if joins:
            return _FURTHER * unit if change > self.edf else np.inf
        return (_FURTHER if self.is_imposed else _CLEARLY) * unit

    def _is_worth_a_try(self, candidate: Candidate, unit: float) -> bool:
        """A forecast holds the other λ, whose moves may reward a smooth that is still far off."""
        is_far_off = self.misfit.excess > _FAR_OFF * unit and candidate.forecast.gain > _NO_WORSE
        return is_far_off and self.grown == (candidate.bs, self.k)

    def _may_need_more(self, best: Candidate | None, k: int) -> bool:
        """Say whether k knots are nearly used up, have repaid a second doubling, or leave much."""
        most = k * len(self.components)
        is_full = best and best.k == k and (k > 2 * self.k or best.forecast.edf > _FULL * most)
        left = self.misfit.excess - (best.forecast.deviance if best else 0.0)
        return bool(self.misfit.excess and (is_full or left > 1.5 * most))

    def best(
        self, model: WorkingModel, sample: Sample, dispersion: float, joins: bool
    ) -> Candidate | None:
        """Double the knots for as long as that helps, or leaves most of the misfit."""
        unit, k, best = dispersion * np.sqrt(len(self.components)), self.k, None
        untold = None
        while (more := sample.count_distinct(self.term.covariates, min(2 * k, MOST_KNOTS))) > 4:
            for candidate in self._candidates(model, sample, more):
                least = bar = self._least_gain(candidate, unit, joins)
                if best is not None:
                    needs_lead = more > best.k or self._is_last_resort(candidate.bs)
                    bar = max(least, best.forecast.gain + _FURTHER * unit * needs_lead)
                if candidate.forecast.gain > bar:
                    best = candidate._replace(least_gain=least)
                elif untold is None and self._is_worth_a_try(candidate, unit):
                    untold = candidate._replace(least_gain=_CLEARLY * unit)
            if more < 2 * k or more == MOST_KNOTS or not self._may_need_more(best, more):
                break
            k = more
        return best or untold
