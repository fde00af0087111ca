"""The curves of a model with a full likelihood, whose errors come from the delta method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Floats, Ints, Sparse
from gsmfit.base.threads import split
from gsmfit.data.frame import Frame
from gsmfit.fitting.record import Fit

Quantity: TypeAlias = Literal["survival", "incidence", "restricted mean"]

_HELD = 1_500_000  # entries of a gradient at a time


class Linear(NamedTuple):
    """Answers as (row, output), with their slopes in a last axis.

    Those are in some raw `columns`, then in the constants, and last in one standard normal for
    each predictor, which stands for any new level.
    """

    centre: Floats
    slopes: Floats
    columns: Ints


def used_columns(matrices: Sequence[Sparse]) -> Ints:
    return np.unique(np.concatenate([matrix.indices for matrix in matrices]))


@dataclass(frozen=True)
class Curves(ABC):
    """One `quantity` at some `times`."""

    fit: Fit
    quantity: Quantity
    times: Floats

    @property
    @abstractmethod
    def width(self) -> int:
        """About how many values a row takes for each coefficient."""

    @abstractmethod
    def linear(self, frame: Frame) -> Linear: ...

    def _chunks(self, frame: Frame) -> Iterator[tuple[slice, Linear]]:
        layout = self.fit.structure.transform.raw
        by_row, corner = sum(layout.widths[1:]), layout.widths[0]
        room = _HELD / self.width
        size = max(min(room / (corner + 1), np.sqrt(room / max(by_row, 1e-9))), 1)
        for some in split(len(frame), int(np.ceil(len(frame) / size))):
            with np.errstate(all="ignore"):
                yield some, self.linear(frame.take(some))

    def _maps(self, columns: Ints) -> Floats:
        """Return some raw columns and the constants as functions of β and θ."""
        of_columns = self.fit.structure.transform.to_sparse()[columns].toarray().T
        return linalg.block_diag(of_columns, np.eye(len(self.fit.posterior.theta)))

    def of_rows(self, frame: Frame) -> tuple[Floats, Floats]:
        """Return each row's answers and their errors."""
        centres, variances = [], []
        for _, (centre, slopes, columns) in self._chunks(frame):
            maps = self._maps(columns)
            covariance = maps.T @ self.fit.posterior.covariance_times(maps)
            covariance = linalg.block_diag(covariance, np.eye(len(self.fit.linked.predicted)))
            centres.append(centre)
            variances.append(np.einsum("ioq,ioq->io", slopes @ covariance, slopes))
        return np.concatenate(centres), np.sqrt(np.maximum(np.concatenate(variances), 0))

    def averaged(self, pieces: Iterable[tuple[Frame, Floats]]) -> tuple[Floats, Floats]:
        """Return the same for the mean of some pieces, by their rows' shares."""
        centre, gradient = np.zeros(()), np.zeros(())
        for frame, shares in pieces:
            for some, found in self._chunks(frame):
                maps = self._maps(found.columns)
                slopes = np.tensordot(shares[some], found.slopes, 1)[:, : maps.shape[1]]
                centre, gradient = centre + shares[some] @ found.centre, gradient + maps @ slopes.T
        variances = np.sum(gradient * self.fit.posterior.covariance_times(gradient), axis=0)
        return centre, np.sqrt(np.maximum(variances, 0))
