"""Anderson's acceleration of a fixed-point iteration."""

from __future__ import annotations

from collections import deque

import numpy as np

from gsmfit.base.arrays import Floats

_DEPTH = 6  # differences to keep: about the number of directions in which an iteration is slow
_LONG = 1_000_000


class Mixer:
    """Takes the mixture of past results whose residuals would cancel, were the map linear."""

    def __init__(self) -> None:
        self._changes: deque[tuple[Floats, Floats]] = deque(maxlen=_DEPTH)
        self._last: tuple[Floats, Floats] | None = None

    def restart(self) -> None:
        """Begin another sequence of a map with the same slopes."""
        self._last = None

    def forget(self) -> None:
        """Go on from the last result alone."""
        self._changes.clear()

    def mixed(self, result: Floats, residual: Floats, weights: Floats) -> Floats | None:
        """Record what the map gave, and return the mixture if there is anything to mix."""
        if self._last is not None:
            move = result - self._last[0]
            # A move can be as long as a Hessian, and a few digits of it are enough.
            move = move.astype(np.float32) if move.size > _LONG else move
            self._changes.append((move, residual - self._last[1]))
        self._last = result, residual
        if not self._changes:
            return None
        columns = np.array([change * weights for _, change in self._changes])
        sizes = np.linalg.norm(columns, axis=1) + 1e-300
        gram = columns @ columns.T / np.outer(sizes, sizes) + 1e-8 * np.eye(len(sizes))
        shares = np.linalg.solve(gram, columns @ (residual * weights) / sizes) / sizes
        return result - sum(
            share * move for share, (move, _) in zip(shares, self._changes, strict=True)
        )
