"""How far the hyperparameters may move in one outer step.

The surrogate ignores how H changes with λ. Where that matters, its peak overshoots the fixed point
or creeps toward it. A rejected step shows the first, and the history of the steps shows either.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.solver.efs import SPENT
from gsmfit.solver.proposal import damped_step, maximize
from gsmfit.solver.state import State
from gsmfit.solver.surrogate import Surrogate, SurrogatePoint

FIRST_RADIUS = 6.0  # in log λ; the first surrogate, at a flexible λ, is no guide beyond it
_WIDEST = 20.0, 2.0  # what the radius can grow to: in the logs, and in natural units
_DAMPED_RADIUS = 1.5
_DAMPINGS = 0.3, 1.0  # in turn; the latter is no bolder than eq. (4)
_LENGTHS = 1.0, 0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-4  # of a step, tried in turn
_DEPTH = 4  # proposals to extrapolate from; older ones describe another surrogate
_SLOW = 0.25  # a ratio of successive proposals from which extrapolating pays


class Proposal(NamedTuple):
    """A point of the surrogate, which lies `length` of the way to its peak, or beyond it."""

    point: SurrogatePoint
    length: float
    is_extrapolated: bool = False

    def is_far_from(self, state: State) -> bool:
        """Say whether it moves a constant or a λ that is not spent by half a natural unit."""
        moves = np.abs(self.point.hyper - state.origin.hyper) / state.surrogate.units
        return bool(np.any(moves[np.maximum(self.point.edf, state.origin.edf) > SPENT] > 0.5))


class TrustRegion:
    """A box about the present hyperparameters, with a radius for each in its natural unit.

    With `damping`, one damped step takes the place of the surrogate's peak. A region that
    `extrapolates` does so by Anderson's method, and shrinks where successive steps swing. Unless it
    `is_eager`, it waits until the steps are slow.
    """

    def __init__(self, surrogate: Surrogate, extrapolates: bool, is_eager: bool) -> None:
        self._is_eager = is_eager
        layout, self.extrapolates, self.damping = surrogate.hyperparameters, extrapolates, 0.0
        self._widest = np.where(np.arange(layout.size) < layout.n_logs, *_WIDEST)
        self._radius, self._last = np.minimum(self._widest, FIRST_RADIUS), np.zeros(layout.size)
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=_DEPTH)

    def proposals(self, state: State, shortest: float) -> Iterator[Proposal]:
        """Yield the whole step, and for as long as they are rejected ever shorter ones."""
        surrogate, origin, peak = state.surrogate, state.origin, self._peak(state)
        end = self._extrapolated(surrogate, peak) if self.extrapolates else peak
        yield (whole := Proposal(end, 1.0, end is not peak))
        for length in _LENGTHS[1:]:
            if length < shortest:
                return
            # Near the solution a failure shows that the surrogate's peak is a false one.
            if state.error < 1 and length == _LENGTHS[1 if whole.is_far_from(state) else 3]:
                self.damp()
            if point := surrogate.at(origin.hyper + length * (peak.hyper - origin.hyper)):
                yield Proposal(point, length)

    def accept(self, state: State, proposal: Proposal) -> None:
        """Set the radius for the next step."""
        if not self.extrapolates:
            return
        step = (proposal.point.hyper - state.origin.hyper) / state.surrogate.units
        size = np.abs(step)
        swinging = (step * self._last < 0) & (size > 0.9 * np.abs(self._last)) & (size > 1e-7)
        wider = self._radius * np.where(size > 0.99 * self._radius, 1.5, 1.0)
        if proposal.length < 1:
            wider = np.minimum(wider, max(size.max(initial=0), _DAMPED_RADIUS))
        self._widest = np.where(swinging, np.maximum(self._widest, size) / 2, self._widest)
        self._radius = np.where(swinging, size / 2, np.minimum(wider, self._widest))
        self._last = step

    def damp(self) -> None:
        """Begin another iteration, of which the past steps say nothing."""
        self.damping = _DAMPINGS[bool(self.damping)]
        self._widest = np.full(len(self._widest), _DAMPED_RADIUS)
        self._radius, self._last = self._widest, 0 * self._last
        self._history.clear()

    def _peak(self, state: State) -> SurrogatePoint:
        surrogate, origin = state.surrogate, state.origin
        bounds = state.limits.near(origin.hyper, np.maximum(self._radius, 1.0) * surrogate.units)
        if self.damping:
            return damped_step(surrogate, bounds, self.damping)
        return maximize(surrogate, origin, bounds, _accuracy(state))

    def _extrapolated(self, surrogate: Surrogate, peak: SurrogatePoint) -> SurrogatePoint:
        wanted, reach = peak.hyper - surrogate.origin.hyper, self._radius * surrogate.units
        step = self._mixed(surrogate, peak, wanted).clip(-reach, reach)
        if (np.abs(step - wanted) <= 1e-9 * np.abs(wanted)).all():
            return peak
        point = surrogate.at(surrogate.origin.hyper + step)
        return point if point and surrogate.is_valid(point) else peak

    def _mixed(self, surrogate: Surrogate, peak: SurrogatePoint, wanted: Floats) -> Floats:
        self._history.append((surrogate.position(), wanted))
        if len(self._history) < 3 - self._is_eager:
            return wanted
        # A variable on its way to a limit has no fixed point to extrapolate to.
        settled = np.minimum(peak.edf, surrogate.origin.edf) > SPENT
        settled &= np.abs(wanted) < 0.99 * surrogate.units
        information = np.minimum(peak.slopes.information, surrogate.origin.slopes.information)
        weights = settled * np.sqrt(information)
        positions, proposals = (np.array(entry) for entry in zip(*self._history, strict=True))
        sizes = np.linalg.norm(proposals * weights, axis=1)
        if not (
            sizes[-1] < _SLOW * sizes[-2]
            if len(sizes) < 3
            else self._is_eager or sizes[-1] > _SLOW**2 * sizes[-3]
        ):
            return wanted
        # More steps than variables would only bring in older slopes.
        latest = slice(-1 - max(settled.sum(), 1), None)
        moves, changes = np.diff(positions[latest], axis=0), np.diff(proposals[latest], axis=0)
        shares = np.linalg.lstsq((changes * weights).T, wanted * weights, rcond=1e-2)[0]
        mixed = np.where(settled, wanted - shares @ (moves + changes), wanted)
        return mixed if mixed * weights @ (wanted * weights) > 0 else wanted


def _accuracy(state: State) -> float:
    """Solve the surrogate fully only where it is accurate and a pass costs more."""
    is_plentiful = state.problem.likelihood.nobs > 200 * state.surrogate.size
    # Where a tensor product is flat, its cAIC depends on the ratio at which its λ come to rest.
    is_exact = state.problem.is_quadratic and not state.problem.penalty.overlaps
    is_accurate = (is_plentiful or is_exact) and state.curvature.is_exact
    early = 0.0 if is_accurate else min(state.error / 100, 0.1)
    return max(state.problem.tolerance / 10, early)
