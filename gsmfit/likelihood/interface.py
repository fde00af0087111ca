"""What the solver may ask of a likelihood."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gsmfit.base.arrays import Floats, Which
from gsmfit.base.partitions import Partitions
from gsmfit.design.matrix import Design
from gsmfit.design.transform import Transform
from gsmfit.families.observations import Observations
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.sites import SiteMethod
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.interface import Factorization


class Batch(NamedTuple):
    """Some rows of the model matrix, and what the family sees of them."""

    design: Design
    data: Observations

    def take(self, rows: Which) -> Batch:
        return Batch(self.design.take(rows), self.data.take(rows))

    @classmethod
    def stacked(cls, batches: Sequence[Batch]) -> Batch:
        designs, data = zip(*batches, strict=True)
        return (
            batches[0]
            if len(batches) == 1
            else cls(Design.stacked(designs), Observations.stacked(data))
        )


@dataclass(frozen=True)
class Point:
    """The log-likelihood at x, which holds the coefficients β and then the constants θ.

    `hessian` is H, the negative second derivative in β, where it is cheap. `theta_columns` holds
    the columns of the constants θ in the negative second derivative in all of x.

    `scales` holds the natural unit of each predictor and constant as it is there, and `information`
    the sum of |W| for each predictor, where a pass gives that.

    A point with an `average` of the log-likelihood over a posterior has the derivatives of that.
    """

    x: Floats
    value: float
    gradient: Floats
    scales: Floats
    hessian: BlockMatrix | None = None
    theta_columns: Floats | None = None
    information: Floats | None = None
    average: float | None = None

    @cached_property
    def is_finite(self) -> bool:
        sums = (
            self.value,
            self.gradient.sum(),
            0.0 if self.theta_columns is None else self.theta_columns.sum(),
        )
        return all(map(math.isfinite, sums)) and (self.hessian is None or self.hessian.is_finite())


class Ingredients(NamedTuple):
    """A family on some rows. `scales` holds the natural unit of each predictor and constant."""

    linked: Linked
    transform: Transform
    batches: Partitions[Batch]
    nobs: int
    scales: Floats
    seed: int


class Likelihood(ABC):
    """A log-likelihood in x. It has no state but the count of its gradients.

    Differences are taken in natural units: those of a point nearby if they are passed as `scales`,
    and otherwise those of the start.
    """

    gradient_error = 0.0  # in standard errors: how far the gradient may be from the value's slope

    def __init__(self, given: Ingredients) -> None:
        self.linked, self.transform, self.batches, self.nobs, self.scales, self.seed = given
        self.n_coef, linked = given.transform.layout.size, given.linked
        self.n_constants = len(linked.constant_names)
        self.independent = linked.independent
        self.dispersion = linked.dispersion
        self.n_gradients = 0

    @property
    def constant_scales(self) -> Floats:
        return self.scales[len(self.linked.predicted) :]

    @property
    def is_bordered(self) -> bool:
        """Whether H has the layout's blocks although the rows depend on each other."""
        return False

    @property
    def gains_by_pilot(self) -> bool:
        """Whether a start from some of the rows would save passes over all of them."""
        return False

    def can_collapse(self, n_penalized: int, n_flat: int) -> bool:
        """Say whether a constant could run off at its joint mode with so many coefficients."""
        return self.linked.hooks.nuisance_can_collapse and n_penalized > 0

    def improved(self, start: Floats) -> Floats:
        """Return a better start than the family could find from a few responses."""
        return start

    def averaged(
        self, x: Floats, scales: Floats, factor: Factorization, method: SiteMethod
    ) -> Point:
        """Average over N(β, V), where `factor` stands for V⁻¹. The rows must be independent."""
        raise NotImplementedError

    @abstractmethod
    def gradient_bend(self, point: Point, factor: Factorization, reach: float = 1.0) -> Floats:
        """Return −½·∂tr(VH)/∂β at fixed V, by differences over `reach` standard errors.

        Over a whole one, that is about what averaging adds to the gradient.
        """

    @abstractmethod
    def evaluate(self, x: Floats, scales: Floats | None = None) -> Point:
        """Return the value and the gradient, and the curvature too if the rows are independent."""

    def unweighted_gram(self, scales: Floats) -> BlockMatrix:
        """Return XᵀX with each predictor in its natural unit. Only Newton's method asks for it."""
        raise NotImplementedError

    def slope(self, x: Floats, scales: Floats | None = None) -> Point:
        """Return just the value and the gradient."""
        return self.evaluate(x, scales)

    @abstractmethod
    def with_theta_columns(self, point: Point) -> Point:
        """Return the point with its `theta_columns`."""

    @abstractmethod
    def products(self, point: Point, directions: Floats) -> Floats:
        """Return H times each column of `directions`."""

    @abstractmethod
    def initial_matrix(self, point: Point) -> tuple[BlockMatrix, bool]:
        """Return XᵀW₀X with W₀ positive and row-wise, and whether that is H itself."""

    @abstractmethod
    def determinant_slope(self, point: Point, factor: Factorization, wanted: list[int]) -> Floats:
        """Return −½·tr(V·∂H/∂θ) for the wanted constants, where `factor` stands for V⁻¹."""
