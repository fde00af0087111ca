"""A likelihood whose series lie in several partitions. It is a sum of joint likelihoods."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import LocalPartitions, Result
from gsmfit.likelihood.interface import Batch, Ingredients, Point
from gsmfit.likelihood.joint import DifferencedLikelihood, JointLikelihood
from gsmfit.linalg.blocks import BlockMatrix


class _Share(JointLikelihood):
    """One partition's term, whose rows start at `first` of `total`.

    It takes the steps and the random signs that all the rows together would, so that the fit does
    not depend on how they are partitioned.
    """

    def __init__(self, numbered: tuple[int, Batch], whole: Ingredients) -> None:
        self._first, batch = numbered
        super().__init__(whole._replace(batches=LocalPartitions([batch]), nobs=len(batch.data)))
        self._total, self._threaded = whole.nobs, False

    def _reach(self, image: Floats, theta_step: Floats) -> float:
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
        """The columns for θ enter the sum linearly, so any shares of them that add up will do."""
        theta_columns = (
            None if point.theta_columns is None else point.theta_columns * self.nobs / self._total
        )
        return self._bends(replace(point, theta_columns=theta_columns), directions, wanted)


class SeriesLikelihood(DifferencedLikelihood):
    """One pass serves all the directions of a product."""

    def __init__(self, given: Ingredients) -> None:
        super().__init__(given)
        numbered = given.batches.numbered(lambda batch: len(batch.data))
        self._shares = numbered.expand(lambda own: [_Share(own, given)])

    def _sum(self, function: Callable[[_Share], Result]) -> Result:
        """Add up the partitions' results, and count the gradients that each took."""

        def counted(share: _Share) -> tuple[Result, int]:
            return function(share), share.n_gradients

        def combine(found: Sequence[tuple[Result, int]]) -> tuple[Result, int]:
            results, counts = zip(*found, strict=True)
            return reduce(operator.add, results), max(counts)

        total, count = self._shares.reduce(counted, combine)
        self.n_gradients += count
        return total

    def _reaches(self, directions: Floats) -> Floats:
        return self._shares.reduce(lambda share: share.reaches(directions), np.maximum.reduce)

    def evaluate(self, x: Floats, scales: Floats | None = None) -> Point:
        total = self._sum(lambda share: share.slopes(x))
        return Point(x, float(total[0]), total[1:], self.scales)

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
