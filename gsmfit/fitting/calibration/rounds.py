"""The fits that come before the real one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from gsmfit.base.errors import warn
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.fitting.calibration.residuals import Residuals
from gsmfit.fitting.calibration.spread import fitted_spread
from gsmfit.fitting.finished import Finished
from gsmfit.fitting.specification import Specification
from gsmfit.likelihood.assign import assign
from gsmfit.likelihood.spread import Spread

_MOST_ROUNDS = 15
_SETTLED_LEVEL = 2.5  # the factor by which a round may still change a setting
_SETTLED_SPREAD = 0.25  # the root mean square by which it may change the rows' log spreads

FitWith = Callable[[Specification], Finished]


def _is_level(earlier: BaseFamily, family: BaseFamily) -> bool:
    before, now = (np.array([*hooks(member).calibration.values()]) for member in (earlier, family))
    return bool(np.abs(np.log(now / before)).max() < np.log(_SETTLED_LEVEL))


def _is_spread_alike(residuals: Residuals, spread: Spread | None) -> bool:
    squares = residuals.pieces.total(
        lambda piece: np.sum(np.log(piece.spread / (spread.of(piece.frame) if spread else 1)) ** 2)
    )
    return bool(squares / residuals.size < _SETTLED_SPREAD**2)


def _free(calibration: dict[str, float | None], common: set[str]) -> tuple[str, ...]:
    return tuple(k for k, value in calibration.items() if value is None and k not in common)


def _about_the_centre(
    model: Specification, fit_with: FitWith, common: set[str]
) -> tuple[Residuals, Spread | None, bool]:
    """Return residuals in units of their spread, that spread, and whether the rounds settled.

    Least squares serves, unless the tails are heavy or the spread varies. Then robust fits follow,
    each calibrated on the last, since far values may have misled the first by any amount.
    """
    given = hooks(model.family)
    robust = hooks(cast(BaseFamily, given.robust_pilot()))
    model = replace(model, family=cast(BaseFamily, given.pilot()))
    for round_ in range(_MOST_ROUNDS):
        candidate = fit_with(model)
        residuals = Residuals.of(candidate, left_out=round_ > 0)
        residuals.check_range(candidate.fit.composition.observer.response.names[0])
        spread = fitted_spread(candidate.prepared, residuals, _free(robust.calibration, common))
        standardized = residuals.in_units_of(spread)
        if not (round_ or spread or residuals.has_heavy_tails):
            return standardized, None, True
        family = robust.calibrated(standardized, of_pilot=True)
        if round_ and _is_level(model.family, family) and _is_spread_alike(residuals, spread):
            return standardized, spread, True
        model = replace(model, family=family, spread=spread)
    return standardized, spread, False


def _first_fit(
    model: Specification, fit_with: FitWith, common: set[str]
) -> tuple[Specification, Residuals, bool]:
    """Fit the family itself, with settings that follow the spread unless they are `common`."""
    given = hooks(model.family)
    residuals, spread, has_settled = _about_the_centre(model, fit_with, common)
    free = _free(given.calibration, common)
    spread = replace(spread, settings=free) if spread and free else None
    family = given.calibrated(residuals.in_units_of(spread), of_pilot=True)
    model = replace(model, family=family, spread=spread)
    candidate = fit_with(model)
    return model, Residuals.of(candidate, left_out=True), has_settled and candidate.fit.converged


def _with_starts(model: Specification, fit_with: FitWith) -> Specification:
    """Search for a curve by least squares, since a loss with a corner is a poor guide."""
    if None not in model.nonlinear.values():
        return model
    pilot = fit_with(replace(model, family=cast(BaseFamily, hooks(model.family).pilot())))
    levels = pilot.prepared.constant_start[0].tolist()
    return replace(model, nonlinear=dict(zip(model.nonlinear, levels, strict=False)))


def calibrated(model: Specification, fit_with: FitWith) -> Specification:
    """Return the model with the family, and the rows' spread, that it should be fitted with."""
    given = hooks(model.family)
    if given.pilot() is None:
        return model
    assign(model.specs, model.family)  # which refuses a formula that only the pilot could take
    model = _with_starts(model, fit_with)
    first, residuals, has_settled = _first_fit(model, fit_with, set())
    if refuted := hooks(first.family).refuted_followers(residuals):
        first, residuals, has_settled = _first_fit(model, fit_with, refuted)
    if not has_settled:
        warn(
            f"The calibration of {given.name} did not settle, so the fit may be far off. Look for "
            f"wild values in the response, or give {' and '.join(given.calibration)} yourself."
        )
    return replace(first, family=given.calibrated(residuals, of_pilot=False))
