"""The rules of the posterior and of its matrices."""

import numpy as np

from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.levels.rules import DEPTHS
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.lowrank import LowRankUpdate
from gsmfit.storage.records import Rules
from gsmfit.storage.rules.arrays import pairs
from gsmfit.terms.finest import finest_grouping
from gsmfit.terms.naming import Naming


def blocks(matrix: BlockMatrix) -> Rules:
    layout = matrix.layout
    yield "levels and widths", len(layout.levels) == len(layout.widths) and layout.levels[0] == 1
    yield from pairs(layout.pairs, layout.levels)
    yield "blocks", set(matrix.blocks) == set(layout.keys)
    yield "blocks", all(block.shape == layout.shape(key) for key, block in matrix.blocks.items())


def low_rank(matrix: LowRankUpdate) -> Rules:
    yield "vectors and weights", matrix.vectors.shape == (matrix.size, len(matrix.weights))


def posterior(posterior: Posterior) -> Rules:
    size, n_constants, n_sp = posterior.size, len(posterior.theta), len(posterior.sp)
    penalty, averaging, cone = posterior.penalty, posterior.averaging, posterior.cone
    yield "hessian and coefficients", posterior.hessian.size == size
    yield (
        "penalties, fixed and sp",
        (*penalty.diagonals.shape, len(penalty.fixed)) == ((size, n_sp, n_sp)),
    )
    yield "sp", np.all(posterior.sp >= 0)
    yield "coefficients_by_constants", posterior.by_constants.shape == (size, n_constants)
    yield "constants_covariance", posterior.theta_covariance.shape == (n_constants, n_constants)
    yield "flat", len(posterior.flat) == n_constants
    if averaging:
        n_free = int(penalty.free.sum())
        yield "spread", averaging.spread.shape == (size, n_free)
        yield "log_sp_covariance", averaging.log_sp_covariance.shape == (n_free, n_free)
        moves = averaging.log_sp_moves
        yield "log_sp_moves", moves is None or moves.shape == (n_free, n_constants + n_free)
    if cone:
        yield "active and release", (len(cone.active), len(cone.release)) == (len(cone.rows), size)


def against_terms(posterior: Posterior, naming: Naming) -> Rules:
    layout = naming.structure.transform.layout
    yield "terms and coefficients", layout.size == posterior.size
    yield "terms and sp", len(naming.smoothing) == len(posterior.sp)
    has_shapes = any(getattr(placed.term, "shape", ()) for placed in naming.structure.placed)
    yield "terms and shapes", has_shapes == (posterior.cone is not None)
    yield "shapes", posterior.cone is None or posterior.cone.rows.shape[1] == layout.widths[0]
    if levels := posterior.averaging and posterior.averaging.levels:
        finest, groups = finest_grouping(naming.structure), naming.structure.groups
        yield (
            "part",
            finest and [group.key for group in groups[levels.part - 1 :][:1]] == [finest.key],
        )
        yield "nodes", levels.nodes in DEPTHS
