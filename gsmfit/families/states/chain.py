"""The hidden chain of every series, and what can be inferred about it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.threads import parallel_map, shares
from gsmfit.families.states import recursions

_WORK_PER_THREAD = 2_000_000  # multiplications that repay starting a thread
_WORK_PER_STATE = 50  # of a row, besides its lengths of stay


class Lengths(NamedTuple):
    """The distributions of a stay's length, and the one that applies to each first row."""

    probabilities: Floats  # (distribution, state, length)
    slopes: Floats  # the same, for each parameter
    table: Ints


class Filtered(NamedTuple):
    loglik: float
    arrays: Floats  # as `recursions.forward` leaves them

    @property
    def forecast(self) -> Floats:
        """The probability of each state, given the earlier rows."""
        return self.arrays[1]

    @property
    def leaving(self) -> Floats:
        """The probability that a stay ends on each row, given the rows so far."""
        return self.arrays[3]


class Smoothed(NamedTuple):
    """What `recursions.backward` finds."""

    occupied: Floats
    worth: Floats
    by_length: Floats


@dataclass(frozen=True)
class Chain:
    """The chain's probabilities, laid out as `recursions` describes. Densities are in logs."""

    bounds: Ints
    initial: Floats
    steps: Floats
    lengths: Lengths
    censored: bool

    def _shares(self) -> list[tuple[Ints, slice]]:
        """Deal the series out to threads."""
        count, longest = self.lengths.probabilities.shape[1:]
        n_series = len(self.bounds) - 1
        work = self.bounds[-1] / n_series * count * (_WORK_PER_STATE + longest)
        return [
            (self.bounds[own.start : own.stop + 1], own)
            for own in shares(n_series, int(_WORK_PER_THREAD / work))
        ]

    def _room(self, bounds: Ints) -> Floats:
        count, longest = self.lengths.probabilities.shape[1:]
        return np.empty((count, np.diff(bounds).max() + longest))

    def filter(self, densities: Floats) -> Filtered:
        out = np.empty((4, *densities.shape))
        probabilities, _, table = self.lengths

        def sweep(share: tuple[Ints, slice]) -> float:
            bounds, own = share
            chain = self.initial[:, own].copy(), self.steps, probabilities, table, self.censored
            return recursions.forward(bounds, *chain, densities, out, self._room(bounds))

        return Filtered(sum(parallel_map(sweep, self._shares())), out)

    def smooth(self, filtered: Filtered) -> Smoothed:
        out = np.empty((2 + len(self.lengths.slopes), *filtered.forecast.shape))
        chain = self.steps, *self.lengths, self.censored

        def sweep(share: tuple[Ints, slice]) -> None:
            recursions.backward(share[0], *chain, filtered.arrays, out, self._room(share[0]))

        parallel_map(sweep, self._shares())
        return Smoothed(out[0], out[1], out[2:])

    def decode(self, densities: Floats) -> Ints:
        """Return the most likely path."""
        probabilities, _, table = self.lengths
        at_least = probabilities[..., ::-1].cumsum(axis=2)[..., ::-1]
        with np.errstate(divide="ignore"):
            initial, *chain = (
                np.ascontiguousarray(np.log(own))
                for own in (
                    self.initial.T,
                    self.steps,
                    probabilities,
                    at_least if self.censored else probabilities,
                )
            )
        path = np.empty(self.bounds[-1], np.int64)
        for own, (first, stop) in zip(initial, pairwise(self.bounds), strict=True):
            ends = np.full((len(own), stop - first), -np.inf)
            links = np.zeros((2, *ends.shape), np.int64)
            steps, lengths, last = chain
            recursions.viterbi(
                first, own, steps, lengths, last, table, densities, ends, links, path[first:stop]
            )
        return path

    def draw(self, rng: np.random.Generator) -> Ints:
        """Return a random path, whose last stay is cut off where its series ends."""
        path = np.empty(self.bounds[-1], np.int64)
        probabilities, _, table = self.lengths
        uniforms = rng.random((2, len(path)))
        recursions.walk(self.bounds, self.initial, self.steps, probabilities, table, uniforms, path)
        return path


def stationary(steps: Floats) -> tuple[Floats, Floats]:
    """Return the stationary δ of each matrix A as (state, column), and each G with dδ = δ·dA·G."""
    eye = np.eye(len(steps))
    moves = np.nan_to_num(steps.transpose(2, 0, 1)) * (1 - eye)
    # I − A is built from the moves and scaled, so that it stays accurate when they are rare.
    rates = moves.sum(axis=2, keepdims=True)
    size = rates.max(axis=1, keepdims=True) + 1e-300
    matrix = (rates * eye - moves) / size + 1
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:  # several states are never left
        inverse = np.linalg.pinv(matrix)
    found = np.maximum(inverse.sum(axis=1), 0).T
    return found / found.sum(axis=0), inverse / size
