"""Where the secant pairs come from: perturbations of the mode, or the optimizer's steps."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.linalg.interface import Factorization
from gsmfit.solver.hessian.schur import ExactColumns, InitialComplement
from gsmfit.solver.hessian.sr1 import (
    Secants,
    initial_scale,
    orthonormalizer,
    residuals,
    trusted_directions,
)

_SCALE_PROBES = 8  # for γ alone, when there are no pairs


@dataclass(frozen=True)
class Complement:
    """The Schur complement at one mode: its known parts, and `products` with the true H."""

    exact: ExactColumns
    start: InitialComplement
    products: Callable[[Floats], Floats]

    def orthonormal(self, steps: Floats) -> Floats:
        steps = self.exact.without(steps)
        for tolerance in (1e-13, 1e-10):  # the second pass mends the rounding of the first
            steps = steps @ orthonormalizer(steps.T @ (self.start @ steps), tolerance)
        return steps

    def measure(self, steps: Floats) -> Secants:
        """Return the pairs of the complement for steps that leave B alone."""
        return Secants(*self.exact.schur_secants(steps, self.products(steps)))


@dataclass(frozen=True)
class ChosenPairs:
    """γ and the pairs that the update uses, out of `n_pairs` that were looked at."""

    gamma: float
    pairs: Secants
    n_pairs: int


class SampledPairs:
    """Perturbations that end at the mode, always from the same deviates so that λ can settle."""

    def __init__(
        self, rest: Bools, memory: int, from_design: bool, rng: np.random.Generator
    ) -> None:
        self.memory, self.from_design = memory, from_design
        # Models that differ only in B draw the same steps, so their errors cancel in a comparison.
        count = memory or _SCALE_PROBES
        self.deviates = np.zeros((len(rest), count if rest.any() else 0))
        self.deviates[rest] = rng.standard_normal((rest.sum(), self.deviates.shape[1]))
        self.frozen = False
        self._last: tuple[Floats, Floats] | None = None

    def select(
        self, complement: Complement, step_precision: Callable[[], Factorization]
    ) -> ChosenPairs:
        """Return the pairs at a mode. `step_precision` gives the factor of H₀ + S_λ."""
        start = complement.start
        if self.frozen and self._last is not None:
            steps, mixture = self._last
            pairs = complement.measure(steps)
            gamma = initial_scale(pairs.first(self._n_random(start)), start)
        else:
            pairs, gamma = self._draw(complement, step_precision)
            mixture = trusted_directions(pairs.first(self.memory), start, gamma)
            self._last = pairs.steps, mixture
        pairs = pairs.first(self.memory)
        return ChosenPairs(gamma, pairs.combined(mixture), len(pairs))

    def _n_random(self, start: InitialComplement) -> int:
        count = self.deviates.shape[1]
        return -(-count // 2) if self.from_design and 0 < self.memory < start.size else count

    def _draw(
        self, complement: Complement, step_precision: Callable[[], Factorization]
    ) -> tuple[Secants, float]:
        start = complement.start
        deviates = self.deviates[:, : self._n_random(start)]
        # A full set of steps spans everything however it is shaped.
        steps = (
            deviates * start.inverse_scales()[:, None]
            if self.memory >= start.size
            else step_precision().draw(deviates)
        )
        pairs = complement.measure(complement.orthonormal(steps))
        gamma = initial_scale(pairs, start)
        if self.memory > deviates.shape[1]:
            # Where the start is wrong in few directions, the residuals point along them.
            along = start.solve(residuals(pairs, start, gamma))[
                :, : self.memory - deviates.shape[1]
            ]
            along -= pairs.steps @ (pairs.steps.T @ (start @ along))
            pairs += complement.measure(complement.orthonormal(along))
        return pairs, gamma


class StepPairs:
    """A queue of the optimizer's last steps, kept across the updates of λ."""

    def __init__(self, memory: int, fallback: SampledPairs) -> None:
        self.queue: deque[tuple[Floats, Floats]] = deque(maxlen=memory)
        self.frozen = False
        self._fallback = fallback
        self._mixture: Floats | None = None

    def record(self, step: Floats, change: Floats) -> None:
        if not self.frozen and abs(step @ change) > 1e-12:  # a smaller step measures rounding
            self.queue.append((step, change))

    def rescale(self, factor: float) -> None:
        """Follow a change in the dispersion, which scales H."""
        for _, change in self.queue:
            change *= factor

    def select(
        self, complement: Complement, step_precision: Callable[[], Factorization]
    ) -> ChosenPairs:
        if not self.queue:  # γ is still needed
            self._fallback.frozen = self.frozen
            return self._fallback.select(complement, step_precision)
        steps, changes = (np.column_stack(side) for side in zip(*self.queue, strict=True))
        pairs, start = Secants(*complement.exact.schur_secants(steps, changes)), complement.start
        # Steps end at different points, so nearly parallel ones would magnify the change in H.
        basis = orthonormalizer(pairs.steps.T @ (start @ pairs.steps), 1e-3)
        gamma = initial_scale(pairs.combined(basis), start)
        if not self.frozen or self._mixture is None:
            self._mixture = basis @ trusted_directions(pairs.combined(basis), start, gamma)
        return ChosenPairs(gamma, pairs.combined(self._mixture), len(pairs))
