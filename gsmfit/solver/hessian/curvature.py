"""Ĥ at a mode, from the exact columns and the secant pairs."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Likelihood, Point
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.dense import unit_vectors
from gsmfit.linalg.factor import ridged, sizes_of
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.linalg.lowrank import LowRankUpdate
from gsmfit.linalg.shift import Shift
from gsmfit.solver.hessian.options import Plan
from gsmfit.solver.hessian.pairs import Complement, SampledPairs, StepPairs
from gsmfit.solver.hessian.schur import ExactColumns, InitialComplement
from gsmfit.solver.hessian.sr1 import secant_update, structured_update

_RIDGE = 1e-8  # makes XᵀW₀X definite, relative to its diagonal
# Random terms overlap the fixed ones exactly, and there a lesser ridge magnifies noise.
_GROUP_RIDGE = 1e-6


@dataclass(frozen=True)
class Curvature:
    """`hessian` is the Ĥ that the settings ask for, and decides λ and all inference.

    `step_hessian` is the best Hessian at hand. It only guides β and the constants, whose fixed
    point it does not change. `is_exact` says that Ĥ is H, however that came about.
    """

    hessian: Symmetric
    step_hessian: Symmetric
    is_exact: bool
    n_pairs: int = 0


class HessianBuilder:
    """Builds the curvature at each mode of one fit."""

    def __init__(self, likelihood: Likelihood, plan: Plan, rng: np.random.Generator) -> None:
        self.likelihood, self.plan = likelihood, plan
        self._rest = np.ones(likelihood.n_coef, bool)
        self._rest[plan.exact] = False
        from_design = plan.initial == "design"
        self.pairs: SampledPairs | StepPairs
        if plan.pairs == "steps":
            self.pairs = StepPairs(plan.memory, SampledPairs(self._rest, 0, from_design, rng))
        else:
            self.pairs = SampledPairs(self._rest, plan.memory, from_design, rng)

    @property
    def steps(self) -> StepPairs | None:
        """The queue that the optimizer must fill, if there is one."""
        return self.pairs if isinstance(self.pairs, StepPairs) and self.plan.n_rest else None

    def rough(self, point: Point) -> Curvature:
        """Return a cheap curvature for finding the first mode, far from any mode."""
        step_hessian = point.hessian or self._design_start(point)[0]
        if self.steps and self.plan.initial == "identity":
            gamma = float(np.median(sizes_of(step_hessian)))
            return Curvature(
                BlockMatrix.identity(step_hessian.size).scaled(gamma), step_hessian, False
            )
        return Curvature(step_hessian, step_hessian, False)

    def at(self, point: Point, s_lambda: Shift) -> Curvature:
        """Return the curvature at a mode for the penalty `s_lambda`."""
        if not self.plan.n_rest:
            exact = point.hessian or self._all_columns(point)
            return Curvature(exact, exact, True)
        if self.plan.initial == "identity":
            step_hessian = point.hessian or self._design_start(point)[0]
            initial = BlockMatrix.identity(step_hessian.size)
            typical = np.median(sizes_of(step_hessian)[self._rest])
            return self._update(point, initial, step_hessian, s_lambda.scaled(1 / typical))
        initial, is_hessian = self._design_start(point)
        if is_hessian and point.hessian is not None:
            return Curvature(point.hessian, point.hessian, True)
        return self._update(point, initial, point.hessian, s_lambda)

    def _all_columns(self, point: Point) -> BlockMatrix:
        if self.likelihood.is_bordered:
            return self._border_and_blocks(point)
        columns = self.likelihood.products(point, np.eye(self.likelihood.n_coef))
        return BlockMatrix.dense((columns + columns.T) / 2)

    def _border_and_blocks(self, point: Point) -> BlockMatrix:
        """Levels that never meet can all be moved at once, so H takes only p + r products."""
        layout = self.likelihood.transform.layout
        (top, width), count = layout.widths, layout.levels[1]
        directions = linalg.block_diag(np.eye(top), np.tile(np.eye(width), (count, 1)))
        columns = self.likelihood.products(point, directions)
        corner, by_level = columns[None, :top, :top], layout.by_level(columns, 1)
        blocks = {(0, 0): corner, (1, 1): by_level[:, :, top:]}
        blocks = {key: (block + block.transpose(0, 2, 1)) / 2 for key, block in blocks.items()}
        return BlockMatrix(
            layout,
            {(0, 0): blocks[0, 0], (1, 0): by_level[:, :, :top].copy(), (1, 1): blocks[1, 1]},
        )

    def _design_start(self, point: Point) -> tuple[BlockMatrix, bool]:
        matrix, is_hessian = self.likelihood.initial_matrix(point)
        ridge = np.where(np.arange(matrix.size) < matrix.layout.widths[0], _RIDGE, _GROUP_RIDGE)
        return matrix.plus_diagonal(ridge * sizes_of(matrix)), is_hessian

    def _update(
        self, point: Point, initial: BlockMatrix, step_hessian: Symmetric | None, s_lambda: Shift
    ) -> Curvature:
        plan, likelihood = self.plan, self.likelihood
        # With a pair for every other coefficient Ĥ is H, and is treated as H would be.
        complete = plan.memory == plan.n_rest and plan.pairs == "sampled"

        def products(directions: Floats) -> Floats:
            return likelihood.products(point, directions) if directions.size else directions

        def step_precision() -> Factorization:
            return ridged(initial, s_lambda, sizes_of(initial))[1]

        exact = ExactColumns(
            plan.exact, products(unit_vectors(initial.size, plan.exact)), psd=not complete
        )
        start = InitialComplement(initial, plan.exact)
        chosen = self.pairs.select(Complement(exact, start, products), step_precision)
        update = secant_update(chosen.pairs, start, chosen.gamma)
        hessian = structured_update(exact, start, chosen.gamma, update, psd=not complete)
        small = not likelihood.transform.layout.n_groups
        if (
            small
            or complete
            or (isinstance(hessian, LowRankUpdate) and 3 * len(hessian.weights) > hessian.size)
        ):
            array = hessian.to_array()
            hessian = BlockMatrix.dense((array + array.T) / 2)
        if step_hessian is None or (complete and point.hessian is None):
            step_hessian = hessian
        return Curvature(hessian, step_hessian, complete, chosen.n_pairs)
