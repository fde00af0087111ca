"""A state model whose series lie in several partitions. It is a sum of joint likelihoods."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.design.transform import Transform
from gsmfit.families.linked import Linked
from gsmfit.likelihood.interface import Batch, Point
from gsmfit.likelihood.joint import DifferencedLikelihood, JointLikelihood
from gsmfit.linalg.blocks import BlockMatrix


class _Share(JointLikelihood):
    """One partition's term, whose rows start at `first` of `total`.

    It takes the steps and the random signs that all the rows together would, so that the fit does
    not depend on how they are partitioned.
    """

    def __init__(self, numbered: tuple[int, Batch], total: int, **model: Any) -> None:
        self._first, batch = numbered
        super().__init__(batch=batch, **model)
        self._total, self._threaded = total, False

    def _reach(self, image: Floats, turn: Floats) -> float:
        return 1.0  # directions arrive divided by their reach over all the rows

    def _signs(self, index: int) -> Floats:
        def of_predictor(k: int) -> Floats:
            words, odd = divmod(k * self._total + self._first, 2)  # a draw takes half a word
            rng = np.random.Generator(np.random.PCG64([self._seed, index]).advance(words))
            return rng.integers(0, 2, odd + self.nobs)[odd:] * 2.0 - 1

        return np.array([of_predictor(k) for k in range(len(self.linked.predicted))])

    def reaches(self, directions: Floats) -> Floats:
        reach, size = super()._reach, self.n_coef
        return np.array([reach(self._image(own[:size]), own[size:]) for own in directions.T])

    def slopes(self, x: Floats) -> Floats:
        point = self.evaluate(x)
        return np.append(point.value, point.gradient)

    def differences(self, x: Floats, directions: Floats) -> Floats:
        return self._differenced(self.evaluate(x), directions)

    def bends(self, point: Point, directions: Floats, wanted: list[int]) -> Floats:
        """The border enters the sum linearly, so any shares of it that add up will do."""
        border = None if point.border is None else point.border * self.nobs / self._total
        return self._bends(replace(point, border=border), directions, wanted)


class SeriesLikelihood(DifferencedLikelihood):
    """One pass serves all the directions of a product."""

    def __init__(
        self,
        linked: Linked,
        transform: Transform,
        batches: Partitions[Batch],
        nobs: int,
        scales: Floats,
        seed: int,
    ) -> None:
        super().__init__(linked, transform, nobs, scales, seed)
        share = partial(
            _Share, total=nobs, linked=linked, transform=transform, scales=scales, seed=seed
        )
        self._shares = batches.numbered(lambda batch: len(batch.data)).expand(
            lambda numbered: [share(numbered)]
        )

    def _sum(self, function: Callable[[_Share], Any]) -> Any:
        """Add up the partitions' results, and count the gradients that each took."""

        def counted(share: _Share) -> tuple[Any, int]:
            return function(share), share.n_gradients

        def combine(found: Sequence[tuple[Any, int]]) -> tuple[Any, int]:
            results, counts = zip(*found, strict=True)
            return reduce(operator.add, results), max(counts)

        total, count = self._shares.reduce(counted, combine)
        self.n_gradients += count
        return total

    def _reaches(self, directions: Floats) -> Floats:
        return self._shares.reduce(lambda share: share.reaches(directions), np.maximum.reduce)

    def evaluate(self, x: Floats) -> Point:
        total = self._sum(lambda share: share.slopes(x))
        return Point(x, float(total[0]), total[1:])

    def _differenced(self, point: Point, directions: Floats) -> Floats:
        if not directions.size:
            return np.zeros(directions.shape)
        x, reaches = point.x, self._reaches(directions)
        return self._sum(lambda share: share.differences(x, directions / reaches)) * reaches

    def _bends(self, point: Point, directions: Floats, wanted: list[int]) -> Floats:
        reaches = self._reaches(directions)
        bends = self._sum(lambda share: share.bends(point, directions / reaches, wanted))
        return bends * reaches[:, None] ** 2

    def initial_matrix(self, point: Point) -> tuple[BlockMatrix, bool]:
        total = self._sum(lambda share: share.initial_matrix(point)[0])
        return BlockMatrix(self.transform.layout, total.blocks), False
