"""The likelihood of rows that depend on each other. Each column of H costs a gradient."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.threads import parallel_map
from gsmfit.design.sweeps import LANES
from gsmfit.likelihood.differences import GRADIENT_STEP, VALUE_STEP, Local
from gsmfit.likelihood.interface import Batch, Ingredients, Likelihood, Point
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.dense import unit_vectors
from gsmfit.linalg.interface import Factorization

_ROUGH_STEP = 2.0**-10  # for differences of a gradient that is itself a difference
_TRACE_STEP = 1e-2
_SIGN_PROBES = 8
_TRACE_PROBES = 20
_EXACT_TRACE_UP_TO = 60  # coefficients
_THREADS_FROM = 20_000  # rows


class DifferencedLikelihood(Likelihood):
    """A likelihood whose curvature comes from differences of its gradient along directions in x.

    It keeps the natural units of its start.
    """

    @cached_property
    def _seed(self) -> int:
        return int(np.random.default_rng(self.seed).integers(2**63))

    @abstractmethod
    def _differenced(self, point: Point, directions: Floats) -> Floats:
        """Return the negative second derivative in x times each direction."""

    @abstractmethod
    def _bends(self, point: Point, directions: Floats, wanted: list[int]) -> Floats:
        """Return the second difference of ∂ℓ/∂θ, as (direction, wanted constant)."""

    @cached_property
    def is_bordered(self) -> bool:
        """It has if there is one group, and no series has rows in two of its levels."""
        series = self.linked.hooks.series
        if series is None or self.transform.layout.n_groups != 1:
            return False

        def crossings(batch: Batch) -> int:
            labels, level = batch.data.columns[series], batch.design.parts[1].level
            return int(np.sum((labels[1:] == labels[:-1]) & (level[1:] != level[:-1])))

        return not self.batches.total(crossings)

    def _padded(self, directions: Floats) -> Floats:
        return np.vstack([directions, np.zeros((self.n_constants, directions.shape[1]))])

    def with_theta_columns(self, point: Point) -> Point:
        if point.theta_columns is not None:
            return point
        size = len(point.x)
        theta_columns = self._differenced(point, unit_vectors(size, np.arange(self.n_coef, size)))
        theta_columns[self.n_coef :] = (
            theta_columns[self.n_coef :] + theta_columns[self.n_coef :].T
        ) / 2
        return replace(point, theta_columns=theta_columns)

    def products(self, point: Point, directions: Floats) -> Floats:
        return self._differenced(point, self._padded(directions))[: self.n_coef]

    def determinant_slope(self, point: Point, factor: Factorization, wanted: list[int]) -> Floats:
        """With V = Σrrᵀ, the trace is a sum of second differences of ∂ℓ/∂θ along each r."""
        bends = self._bends(point, self._padded(factor.draw(self._trace_deviates())), wanted)
        return np.nan_to_num(bends, posinf=0.0, neginf=0.0).sum(axis=0) / 2

    def _slopes(self, points: Sequence[Floats]) -> list[Floats]:
        return [self.slope(x).gradient for x in points]

    def gradient_bend(self, point: Point, factor: Factorization, reach: float = 1.0) -> Floats:
        """With V = Σrrᵀ, this is half the sum of the gradient's second differences along each r."""
        steps = reach * self._padded(factor.draw(self._trace_deviates())).T
        ahead, behind = (np.array(self._slopes(list(point.x + own))) for own in (steps, -steps))
        bends = np.nan_to_num((ahead + behind) / 2 - point.gradient, posinf=0.0, neginf=0.0)
        return bends.sum(axis=0)[: self.n_coef] / reach**2

    def _trace_deviates(self) -> Floats:
        """Return columns whose outer products sum to the identity, exactly or on average."""
        if self.n_coef <= _EXACT_TRACE_UP_TO:
            return np.eye(self.n_coef)
        bits = np.random.default_rng(self._seed).integers(0, 2, (self.n_coef, _TRACE_PROBES))
        return (2.0 * bits - 1) / np.sqrt(_TRACE_PROBES)


class JointLikelihood(DifferencedLikelihood):
    """The family on one batch, which holds every row that another depends on."""

    def __init__(self, given: Ingredients) -> None:
        super().__init__(given)
        [(self.design, self.data)] = given.batches.collect(lambda batch: batch)
        # A user's code may keep state between calls, so only ours runs on threads.
        self._threaded = self.linked.hooks.is_built_in and self.nobs >= _THREADS_FROM

    def _map(self, function: Callable[[Any], Floats], items: Sequence[Any]) -> list[Floats]:
        self.n_gradients += len(items)
        return (
            parallel_map(function, items) if self._threaded else [function(item) for item in items]
        )

    def _image(self, coef: Floats) -> Floats:
        return self.design.multiply(self.transform.expand(coef))

    def _project(self, by_row: Floats) -> Floats:
        raw = np.zeros(self.transform.raw.size)
        self.design.project(by_row, raw)
        return self.transform.reduce(raw)

    def _local(self, x: Floats) -> Local:
        eta = self._image(x[: self.n_coef]) + self.design.offset
        return Local(self.linked, self.data, eta, x[self.n_coef :], self.scales)

    def _reach(self, image: Floats, theta_step: Floats) -> float:
        """Return the most units that a direction moves any predictor or constant."""
        reach = np.append(np.abs(image).max(axis=1), np.abs(theta_step)) / self.scales
        return max(reach.max(), 1e-100)

    def _along(self, here: Local, direction: Floats, size: float) -> tuple[Local, float]:
        """Move along a direction in x until some predictor or constant has moved `size` units."""
        image, theta_step = self._image(direction[: self.n_coef]), direction[self.n_coef :]
        step = size / self._reach(image, theta_step)
        return replace(
            here, eta=here.eta + step * image, theta=here.theta + step * theta_step
        ), step

    def _gradient(self, here: Local) -> tuple[float, Floats]:
        if self.linked.has_gradient:
            gradient = here.gradient()
            return float(gradient.value), np.append(
                self._project(gradient.predictors), gradient.constants
            )
        size = self.n_coef + self.n_constants
        slopes = np.zeros(size)
        for j in range(size if np.isfinite(here.value) else 0):
            ahead, step = self._along(here, np.eye(1, size, j)[0], VALUE_STEP)
            behind = replace(here, eta=2 * here.eta - ahead.eta, theta=2 * here.theta - ahead.theta)
            slopes[j] = (ahead.value - behind.value) / (2 * step)
        return float(here.value), slopes

    def evaluate(self, x: Floats, scales: Floats | None = None) -> Point:
        self.n_gradients += 1
        return Point(x, *self._gradient(self._local(x)), self.scales)

    def _slopes(self, points: Sequence[Floats]) -> list[Floats]:
        return self._map(lambda x: self._gradient(self._local(x))[1], points)

    def _is_smooth(self, here: Local) -> bool:
        """Say whether the family gives the whole gradient, so that no part is a difference."""
        return self.linked.has_gradient and not self.linked.omitted(here.score)

    def _differenced(self, point: Point, directions: Floats) -> Floats:
        here = self._local(point.x)
        smooth = self._is_smooth(here)

        def product(direction: Floats) -> Floats:
            for sign in (1, -1):  # backward where forward leaves the support
                ahead, step = self._along(
                    here, direction, sign * (GRADIENT_STEP if smooth else _ROUGH_STEP)
                )
                value, gradient = self._gradient(ahead)
                if np.isfinite(value + gradient.sum()):
                    return (point.gradient - gradient) / step
            return np.zeros(len(direction))

        return np.array(self._map(product, list(directions.T))).reshape(-1, len(point.x)).T

    def _given_product(self, here: Local) -> Callable[[Floats], Floats] | None:
        """Return z ↦ Wz on (predictor, row, column), if the family's `hessian` covers them all."""
        linked = self.linked
        if stable := linked.hooks.on_link_scale(self.data, here.eta):
            return stable.product
        if not (linked.has_gradient and linked.can_use_hessian()):
            return None
        given = linked.call("hessian", self.data, here.score.values)
        places = [list(linked.links).index(name) for name in linked.predicted]
        count = given.shape[0] // self.nobs
        if given.shape != (count * self.nobs,) * 2:
            raise ValueError(
                f"{linked.hooks.name}.hessian must be square, with {self.nobs} rows per parameter."
            )
        if max(places, default=0) >= count:
            return None
        slopes, bends = (
            np.array([np.broadcast_to(v, self.nobs) for v in own])
            for own in linked.link_derivatives(here.eta, here.score)
        )

        slopes, bends = slopes[:, :, None], bends[:, :, None]

        def times(natural: Floats) -> Floats:
            columns = natural.reshape(count * self.nobs, -1)
            if linked.hooks.is_built_in:
                return np.reshape(given @ columns, natural.shape)
            # A user's operator may take only plain vectors.
            return np.column_stack([given @ own for own in columns.T.copy()]).reshape(natural.shape)

        def product(z: Floats) -> Floats:
            if places == list(range(count)):
                out = times(slopes * z)
            else:
                natural = np.zeros((count, *z.shape[1:]))
                natural[places] = slopes * z
                out = times(natural)[places]
            out *= -slopes
            z *= bends  # which is ours to overwrite, and large
            out -= z
            return out

        return product

    def products(self, point: Point, directions: Floats) -> Floats:
        given = self._given_product(self._local(point.x))
        if given is None:
            return super().products(point, directions)
        raw, count = self.transform.expand(directions), directions.shape[1]
        groups = [raw[:, first : first + LANES] for first in range(0, count, LANES)]
        self.n_gradients += count - len(groups)
        columns = self._map(lambda own: self.design.gram_times(own, given), groups)
        return self.transform.reduce(np.hstack([raw[:, :0], *columns]))

    def initial_matrix(self, point: Point) -> tuple[BlockMatrix, bool]:
        here = self._local(point.x)
        units = self.scales[: len(here.eta), None]
        diagonal = np.ones(here.eta.shape)
        if self.linked.has_gradient:
            diagonal = np.nan_to_num(self._probed_diagonal(here, units), posinf=0.0, neginf=0.0)
            diagonal = np.maximum(
                diagonal, 1e-4 * np.abs(diagonal).mean(axis=1, keepdims=True) + 1e-12
            )
        half = BlockMatrix.zeros(self.transform.raw)
        self.design.add_half_gram(np.eye(len(units))[:, :, None] * (diagonal / units**2), half)
        return self.transform.gram(half), False

    def _signs(self, index: int) -> Floats:
        """Return the random signs of one probe, as (predictor, row)."""
        rng = np.random.default_rng([self._seed, index])
        return rng.integers(0, 2, self.design.offset.shape) * 2.0 - 1

    def _probed_diagonal(self, here: Local, units: Floats) -> Floats:
        """Estimate the diagonal of W as the mean of z ⊙ Wz over random signs z."""
        slopes = here.score.predictors

        def probe(index: int) -> Floats:
            z = self._signs(index)
            ahead = self.linked.score(
                self.data, here.eta + GRADIENT_STEP * units * z, here.theta, False
            )
            return z * units * (slopes - ahead.predictors) / GRADIENT_STEP

        return sum(self._map(probe, range(_SIGN_PROBES)), np.zeros(())) / _SIGN_PROBES

    def _bends(self, point: Point, directions: Floats, wanted: list[int]) -> Floats:
        here = self._local(point.x)
        variables = len(here.eta) + np.array(wanted)

        def slopes(local: Local) -> Floats:
            if self.linked.has_gradient:
                return local.gradient().constants[wanted]
            return np.array([local.central(variable) for variable in variables])

        middle = slopes(here)
        # Accurate columns for θ are the first difference, which saves the step backward.
        theta_columns = point.theta_columns if self._is_smooth(here) else None

        def bend(direction: Floats) -> Floats:
            if theta_columns is not None:
                ahead, step = self._along(here, direction, _TRACE_STEP / 4)
                return (
                    2
                    * (slopes(ahead) - middle + step * direction @ theta_columns[:, wanted])
                    / step**2
                )
            ahead, step = self._along(here, direction, _TRACE_STEP)
            behind = replace(here, eta=2 * here.eta - ahead.eta)
            return (slopes(ahead) + slopes(behind) - 2 * middle) / step**2

        self.n_gradients += directions.shape[1] * (theta_columns is None)
        return np.reshape(self._map(bend, list(directions.T.copy())), (-1, len(wanted)))
