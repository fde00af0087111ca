"""Anderson's acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from gsmfit.base.arrays import Floats

_DEPTH = 6  # differences to keep: about the number of directions in which an iteration is slow
_LONG = 1_000_000  # entries, from which a history costs more memory than the steps that it saves
_DEPTH_IF_LONG = 2


class Mixer:
    """Takes the mixture of past results whose residuals would cancel, were the map linear.

    A result is a list of arrays. They can be as large as a Hessian, and so are never joined.
    """

    def __init__(self) -> None:
        self._changes: deque[tuple[list[Floats], Floats]] = deque(maxlen=_DEPTH)
        self._last: tuple[list[Floats], Floats] | None = None

    def restart(self) -> None:
        """Begin another sequence of a map with the same slopes."""
        self._last = None

    def forget(self) -> None:
        """Go on from the last result alone."""
        self._changes.clear()

    def _record(self, result: list[Floats], residual: Floats) -> None:
        is_long = sum(array.size for array in result) > _LONG
        if self._last is not None:
            if is_long and len(self._changes) == _DEPTH_IF_LONG:
                self._changes.popleft()
            # A few digits of a difference are enough.
            *moves, change = (
                np.subtract(new, old, out=np.empty(new.shape, np.float32 if is_long else float))
                for new, old in zip(
                    [*result, residual], [*self._last[0], self._last[1]], strict=True
                )
            )
            self._changes.append((moves, change))
        self._last = result, residual

    def mixed(self, result: list[Floats], residual: Floats, weights: Floats) -> list[Floats] | None:
        """Record what the map gave, and return the mixture if there is anything to mix."""
        self._record(result, residual)
        if not self._changes:
            return None
        columns = np.array([change for _, change in self._changes], float)
        columns *= weights
        gram = columns @ columns.T
        sizes = np.sqrt(gram.diagonal()) + 1e-150
        gram = gram / np.outer(sizes, sizes) + 1e-8 * np.eye(len(sizes))
        shares = np.linalg.solve(gram, columns @ (residual * weights) / sizes) / sizes
        out = [array.copy() for array in result]
        for share, (moves, _) in zip(shares.tolist(), self._changes, strict=True):
            for array, move in zip(out, moves, strict=True):
                array -= share * move
        return out
