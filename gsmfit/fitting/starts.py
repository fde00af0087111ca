"""What the search for the mode is told of a model: where to begin, and what else to try."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import DataError, warn
from gsmfit.fitting.pilot import from_pilot
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.record import Fit
from gsmfit.fitting.view import PreparedView, guide_for
from gsmfit.fitting.warm_start import warm_start
from gsmfit.solver.criterion import CLEARLY
from gsmfit.solver.multistart.selection import Search, SearchSpace, Start
from gsmfit.solver.scale import Scale

Init: TypeAlias = Fit | Mapping[str, object] | ArrayLike | None

_ROUNDING = 1e-6  # a share of a constant that a column has only by rounding


def scale_of(prepared: Prepared) -> Scale:
    likelihood, sizes = prepared.likelihood, prepared.column_sizes
    by_predictor = likelihood.scales[prepared.composition.structure.predictor_of]
    units = np.append(by_predictor, likelihood.constant_scales)
    units[: len(sizes)] /= np.sqrt(np.where(sizes > 0, sizes, 1.0))
    return Scale(units, prepared.ones)


def submodels(prepared: Prepared) -> list[tuple[str, Bools]]:
    """Return what the nested models hold at zero: every term, then those of later predictors."""
    shares, sizes = np.abs(prepared.ones).max(axis=1), prepared.column_sizes
    shares[: len(sizes)] *= np.sqrt(sizes)
    terms = shares < _ROUNDING
    later = terms & (
        prepared.composition.linked.owners[prepared.composition.structure.predictor_of] > 0
    )
    found = [("default, with constants only", terms)] * bool(terms.any())
    if later.any() and (terms & ~later).any():
        found.append(("the constants, with the first predictor's terms", later))
    return found


@dataclass(frozen=True)
class Starts:
    """The first x and λ, and the `space` of further starts, of which `rounds` are tried.

    `degenerate` says what has gone wrong where a start degenerates.
    """

    x: Floats
    sp: Floats | None
    is_given: bool
    space: SearchSpace
    rounds: int
    degenerate: str

    @property
    def name(self) -> str:
        return "init" if self.is_given else "default"


def starts_for(prepared: Prepared, init: Init, rounds: int | None) -> Starts:
    """`rounds` is the user's `starts`, and `init` also fixes how things are named."""
    guide, likelihood = guide_for(prepared, pinned=init is not None), prepared.likelihood
    if init is None or isinstance(init, Mapping):
        (x, *of_family), sp, nested = guide.starts() or [prepared.start], None, submodels(prepared)
        others = [
            (name, PreparedView(prepared).x_at(levels)) for name, levels in prepared.spread_out
        ]
        others += [(f"the family's start {i + 2}", x) for i, x in enumerate(of_family)]
    else:
        (x, sp), others, nested = warm_start(prepared, init), [], []
    if rounds is None:  # A random jump would undo what `init` says.
        of_its_own = len(prepared.spread_out) + likelihood.linked.family.starts
        rounds = of_its_own if init is None else len(others)
    space = SearchSpace(others, nested, guide.is_degenerate, guide.canonical)
    return Starts(x, sp, init is not None, space, rounds, guide.degenerate)


def first_start(search: Search, prepared: Prepared, starts: Starts) -> Start:
    if not starts.is_given and (pilot := from_pilot(search, prepared, starts.x)):
        return pilot
    point = prepared.likelihood.evaluate(starts.x)
    if not point.is_finite:
        advice = (
            "Pass other values as init."
            if starts.is_given
            else "Check the offsets and links, give the predictors intercepts, or pass init."
        )
        raise DataError(
            f"The log-likelihood or its derivatives are not finite at the starting values. {advice}"
        )
    return Start(starts.name, point, starts.sp)


def notes_on_optima(search: Search, starts: Starts) -> tuple[str, ...]:
    """Tell of other optima, and of degenerate starts. If all were, the fit will show it."""
    rounds, degenerate = starts.rounds, starts.degenerate
    notes, lost = [], min(search.n_degenerate, rounds + 1)
    if rounds and lost and search.optima:
        notes.append(f"From {lost} of {rounds + 1} starts {degenerate}")
        if lost > rounds / 2:
            warn(notes[-1])
    height = search.best.height if search.best and search.best.run.converged else -np.inf
    gaps = [height - optimum.height for optimum in search.optima[1:] if optimum.converged]
    if lower := [gap for gap in gaps if gap > CLEARLY]:
        notes.append(
            "The starts ended at different optima. The best is kept, and its marginal "
            f"log-likelihood is higher by {min(lower):.1f} than at the next. A better one may "
            "exist: see attempts, and try more starts."
        )
    return tuple(notes)
