"""Step control for the outer loop.

The Taylor model ignores how H changes with λ. Where that matters, its proposals overshoot the
fixed point or creep toward it, and their own history shows by how much.
"""

from collections import deque

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.taylor import TaylorModel, Trial
from gsmfit.solver.update import SPENT, Bounds, damped, maximize

_FIRST_RADIUS = 6.0  # in log λ; the first Taylor model, at a flexible λ, is no guide beyond it
_WIDEST, _WIDEST_THETA = 20.0, 2.0  # what the radius can grow to: in log λ, and in natural units
_DEPTH = 4  # proposals to mix; older ones describe another Taylor model
_SLOW = 0.25  # a ratio of successive proposals from which mixing them pays
_DAMPING = 0.1, 1.0  # the least and the most, of which the latter is no bolder than eq. (4)


class StepControl:
    """Anderson's mixing of the last proposals, inside limits that tighten when steps swing."""

    damping = 0.0

    def __init__(self, model: TaylorModel) -> None:
        logs = model.n_free + model.n_scale
        self._widest = np.append(np.full(logs, _WIDEST), np.full(len(model.units), _WIDEST_THETA))
        self._radius = np.minimum(self._widest, _FIRST_RADIUS)
        self._last = np.zeros(len(self._widest))
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=_DEPTH)

    def bounds(self, state: Iterate) -> Bounds:
        """Return the region in which the model may be solved."""
        radius = np.maximum(self._radius, 1.0)
        return state.limits.near(state.model.origin.hyper, radius * state.model.hyper_units)

    def proposal(self, state: Iterate, accuracy: float) -> Trial:
        """Return the model's peak in that region, or with `damping` one step toward it."""
        origin, bounds = state.model.origin, self.bounds(state)
        if self.damping:
            return damped(origin, bounds, self.damping)
        return maximize(origin, bounds, accuracy)

    @property
    def is_fully_damped(self) -> bool:
        return self.damping >= _DAMPING[1]

    def damp(self) -> None:
        self.damping = float(np.clip(3 * self.damping, *_DAMPING))

    def adjust(self, proposal: Trial) -> Trial:
        """Return the step to take, given the model's optimum."""
        model = proposal.model
        wanted, reach = proposal.hyper - model.origin.hyper, self._radius * model.hyper_units
        step = np.clip(self._mixed(proposal, wanted), -reach, reach)
        if not np.allclose(step, wanted, rtol=1e-9, atol=0):
            trial = model.at(model.origin.hyper + step)
            proposal = trial if trial is not None and trial.is_valid else proposal
        self._tighten((proposal.hyper - model.origin.hyper) / model.hyper_units)
        return proposal

    def _mixed(self, proposal: Trial, wanted: Floats) -> Floats:
        model = proposal.model
        self._history.append((model.position(), wanted))
        edf = np.minimum(proposal.numerators, model.origin.numerators)[model.penalty.free]
        # A variable on its way to a limit has no fixed point to extrapolate to.
        settled = np.append(edf > SPENT, np.ones(len(wanted) - len(edf), bool))
        settled &= np.abs(wanted) < 0.99 * model.hyper_units
        weights = settled * np.concatenate([
            np.sqrt(np.maximum(edf, 0) / 2),
            np.full(model.n_scale, np.sqrt(max(model.half_df, 1))),
            np.sqrt(model.newton.corner.diagonal()),
        ])  # fmt: skip
        positions, proposals = (np.array(own) for own in zip(*self._history, strict=True))
        sizes = np.linalg.norm(proposals * weights, axis=1)
        if len(sizes) < 3 or not sizes[-1] > _SLOW**2 * sizes[-3]:
            return wanted
        moves, changes = np.diff(positions, axis=0), np.diff(proposals, axis=0)
        shares = np.linalg.lstsq((changes * weights).T, wanted * weights, rcond=1e-2)[0]
        mixed = np.where(settled, wanted - shares @ (moves + changes), wanted)
        return mixed if mixed * weights @ (wanted * weights) > 0 else wanted

    def _tighten(self, step: Floats) -> None:
        size = np.abs(step)
        swinging = (step * self._last < 0) & (size > 0.9 * np.abs(self._last)) & (size > 1e-7)
        wider = self._radius * np.where(size > 0.99 * self._radius, 1.5, 1.0)
        self._widest = np.where(swinging, np.maximum(self._widest, size) / 2, self._widest)
        self._radius = np.where(swinging, size / 2, np.minimum(wider, self._widest))
        self._last = step


class CarefulSteps(StepControl):
    """Damped and short steps, which cannot leap past a fixed point."""

    damping, _reach = 0.3, 1.5

    def bounds(self, state: Iterate) -> Bounds:
        return state.limits.near(state.model.origin.hyper, self._reach * state.model.hyper_units)
