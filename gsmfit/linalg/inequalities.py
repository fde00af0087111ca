"""The nearest point that meets some linear inequalities."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.linalg.dense import eigh

MOST_AT_ONCE = 100  # inequalities, beyond which the cost of one solution rises as their cube
_MOST_SWEEPS = 200
_SETTLED = 1e-11  # the change that a sweep makes, as a share of the whole move


def covariance_root(covariance: Floats) -> Floats:
    """Return R of full column rank with RRᵀ the matrix, whatever the units of its variables."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = eigh(covariance / sd / sd[:, None])
    kept = values > 1e-13 * values[-1]
    return sd[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def whitener_of(root: Floats) -> Floats:
    """Return the left inverse of a `covariance_root`, whose scaled columns are orthogonal."""
    sd = np.linalg.norm(root, axis=1)
    scaled = root.T / sd
    return scaled / np.square(scaled).sum(axis=1, keepdims=True) / sd


def least_step(rows: Floats, slack: Floats) -> tuple[Floats, Bools]:
    """Return the shortest z with `rows`·z + `slack` ≥ 0, and which of those bind it.

    This is least distance programming by non-negative least squares (Lawson and Hanson 1974).
    """
    if np.all(slack >= 0):
        return np.zeros(rows.shape[1]), np.zeros(len(rows), bool)
    sizes = np.linalg.norm(rows, axis=1) + 1e-300
    unit = float(np.max(-slack / sizes))
    system = np.vstack([rows.T, -slack / unit]) / sizes
    from scipy import optimize  # which is slow to import, and seldom needed

    weights = optimize.nnls(system, np.eye(len(system))[-1], maxiter=100 * len(rows))[0]
    image = system @ weights
    return unit * image[:-1] / (1 - image[-1]), weights > 0


class _Block(NamedTuple):
    """Some inequalities on the variables `used`, and in coordinates z that move x by `lift`·z."""

    places: Ints
    used: Ints
    rows: Floats
    in_z: Floats
    lift: Floats


def _unrelated(rows: Floats) -> list[Ints]:
    """Cut the inequalities wherever the next shares no variable with those since the last cut."""
    cuts, seen = list[int](), np.zeros(rows.shape[1], bool)
    for i, own in enumerate(rows != 0):
        if i and not (own & seen).any():
            cuts, seen = [*cuts, i], own
        seen = seen | own
    return np.split(np.arange(len(rows)), cuts)


class Nearest:
    """Finds the least move to `rows`·x ≥ 0, in the metric of a covariance.

    `columns` holds that of all of x with its leading entries, on which the `rows` act. Many
    inequalities are taken one term at a time, in turns (Hildreth 1957). That is exact after one
    sweep if the terms are independent, as the levels of a `by` factor are.
    """

    def __init__(self, rows: Floats, columns: Floats) -> None:
        self._rows, self._columns = rows, columns
        sets = _unrelated(rows) if len(rows) > MOST_AT_ONCE else [np.arange(len(rows))]
        self._blocks = [self._block(places) for places in sets]

    def _block(self, places: Ints) -> _Block:
        used = np.flatnonzero(self._rows[places].any(axis=0))
        rows, columns = self._rows[places][:, used], self._columns[:, used]
        root = covariance_root((columns[used] + columns[used].T) / 2)
        lift = columns @ whitener_of(root).T
        lift[used] = root  # the same, but with less rounding
        return _Block(places, used, rows, rows @ root, lift)

    def move(self, x: Floats) -> tuple[Floats, Bools]:
        """Return the move from x, and which inequalities bind it."""
        move, active = np.zeros(len(x)), np.zeros(len(self._rows), bool)
        steps = [np.zeros(block.lift.shape[1]) for block in self._blocks]
        for _ in range(_MOST_SWEEPS):
            change = 0.0
            for i, (places, used, rows, in_z, lift) in enumerate(self._blocks):
                slack = rows @ (x[used] + move[used]) - in_z @ steps[i]
                z, active[places] = least_step(in_z, slack)
                move += lift @ (z - steps[i])
                steps[i], change = z, change + float(np.square(z - steps[i]).sum())
            if len(steps) == 1 or change <= _SETTLED**2 * sum(z @ z for z in steps):
                return move, active
        self._blocks = [self._block(np.arange(len(self._rows)))]  # the terms mimic each other
        return self.move(x)
