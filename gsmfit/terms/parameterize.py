"""From a smooth's margins to its columns and penalties, for each way of combining them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Floats, Ints
from gsmfit.data.sample import Sample
from gsmfit.design.couplings import Coupling, Overlapping
from gsmfit.formula.specs import SmoothSpec
from gsmfit.terms.bases.base import BasisSpec
from gsmfit.terms.diagonal import Diagonalized, centre_tensor, diagonalize, jointly, tensor
from gsmfit.terms.margins import Margin, column_means, data_orthonormal, largest_row_sum
from gsmfit.terms.term import Setting

_WORST_CONDITION = 2e10  # of the map to values on a grid, beyond which mgcv too does without it


class Columns(NamedTuple):
    """The map from coefficients to the raw columns, and the penalties on mgcv's scale."""

    to_raw: Floats
    diagonals: Floats
    coupling: Coupling | None = None


@dataclass(frozen=True)
class Recipe:
    """Terms with one `id` are `peers`, centred and scaled on their pooled data.

    `zero` holds the raw weights that must come to zero, if the term is centred as a whole.
    """

    spec: SmoothSpec
    peers: list[list[Margin]]
    zero: Floats | None
    setting: Setting

    @cached_property
    def basis_specs(self) -> list[BasisSpec]:
        return [margin.basis.spec() for margin in self.peers[0]]

    def size(self, maps: Sequence[Floats] | None = None) -> float:
        return max(largest_row_sum(own, maps, self.setting.sample) for own in self.peers) ** 2

    def by_values(self, j: int, basis_spec: BasisSpec) -> BasisSpec:
        """With mgcv's `np`, make a margin's coefficients its values on an even grid."""
        margin = self.peers[0][j]
        if not self.spec.by_values or margin.basis.holds_values or margin.covariates[1:]:
            return basis_spec
        grid = np.linspace(
            margin.covariates[0].low, margin.covariates[0].high, len(basis_spec.penalty)
        )
        values = margin.basis.rows(grid[:, None]).to_array() @ basis_spec.to_raw
        if np.linalg.cond(values) > _WORST_CONDITION:
            return basis_spec
        back = np.linalg.inv(values)
        return BasisSpec(
            basis_spec.to_raw @ back,
            back.T @ basis_spec.penalty @ back,
            values @ basis_spec.null,
            constant=np.ones(len(back)),
        )


def one_norm(matrix: Floats) -> float:
    return float(np.abs(matrix).sum(axis=0).max())


def _in_raw(
    recipe: Recipe, basis_specs: Sequence[BasisSpec], smooth: Diagonalized, size: float
) -> Columns:
    to_raw = reduce(np.kron, [basis_spec.to_raw for basis_spec in basis_specs]) @ smooth.columns
    if basis_specs[0].parts:
        return Columns(
            to_raw, *jointly(smooth, [own * size / one_norm(own) for own in basis_specs[0].parts])
        )
    return Columns(to_raw, smooth.diagonals * size / [one_norm(own.penalty) for own in basis_specs])


def whole(recipe: Recipe) -> Columns:
    """Return those of `s` and `te`."""
    basis_specs = [recipe.by_values(j, own) for j, own in enumerate(recipe.basis_specs)]
    to_raw = reduce(np.kron, [basis_spec.to_raw for basis_spec in basis_specs])
    sums = None if recipe.zero is None else recipe.zero @ to_raw
    if len(basis_specs) == 1:
        return _in_raw(recipe, basis_specs, diagonalize(basis_specs[0], sums), recipe.size())
    smooth = tensor([diagonalize(basis_spec) for basis_spec in basis_specs])
    if sums is not None and all(basis_spec.null.size for basis_spec in basis_specs):
        smooth = centre_tensor(smooth, sums, recipe.setting.select)
    elif sums is not None:  # every column is penalized, and the intercept takes its mean
        ones = reduce(
            np.kron,
            [own.null[:, 0] if own.constant is None else own.constant for own in basis_specs],
        )
        smooth = smooth._replace(
            columns=smooth.columns - np.outer(ones, sums @ smooth.columns) / (sums @ ones)
        )
    return _in_raw(recipe, basis_specs, smooth, recipe.size())


def _centred_margin(recipe: Recipe, j: int) -> tuple[BasisSpec, Diagonalized, Floats]:
    """Return a margin of `ti` with its penalty and columns, and its usual map to raw columns."""
    basis_spec, margins = recipe.basis_specs[j], [[own[j]] for own in recipe.peers]
    if not (recipe.spec.centred_margins[j] and margins[0][0].basis.takes_constraint):
        basis_spec = recipe.by_values(j, basis_spec)
        return basis_spec, diagonalize(basis_spec), basis_spec.to_raw
    means = column_means(margins, recipe.setting.sample) @ basis_spec.to_raw
    usual = np.linalg.qr(means[:, None], mode="complete")[0][:, 1:]
    own = diagonalize(basis_spec, means)
    null = usual.T @ own.columns[:, own.diagonals[:, 0] == 0]
    centred = BasisSpec(basis_spec.to_raw @ usual, usual.T @ basis_spec.penalty @ usual, null)
    if (valued := recipe.by_values(j, centred)) is not centred:
        return valued, diagonalize(valued), valued.to_raw
    return basis_spec._replace(penalty=centred.penalty), own, centred.to_raw


def interaction(recipe: Recipe) -> Columns:
    """Return those of `ti`, whose margins are each centred."""
    basis_specs, parts, maps = zip(
        *(_centred_margin(recipe, j) for j in range(len(recipe.basis_specs))), strict=True
    )
    return _in_raw(recipe, basis_specs, tensor(parts), recipe.size(maps))


def _free_columns(basis_spec: BasisSpec, margin: Margin, sample: Sample) -> Floats:
    """Return the null space with the constant first, and with the prior that mgcv gives it.

    That prior is a ridge on orthogonal coefficients, of which only one moves the first knot, each
    scaled to a mean square of one.
    """
    plain = np.linalg.qr(basis_spec.null)[0]
    if plain[0].any():
        plain = plain @ np.linalg.qr(plain[:1].T, mode="complete")[0]
    standard = data_orthonormal(margin, basis_spec.to_raw @ basis_spec.null, sample)
    weights = np.linalg.lstsq(standard, basis_spec.to_raw @ plain, rcond=None)[0]
    return standard @ linalg.rq(weights / np.linalg.norm(weights, axis=0))[0]


def _split_margin(recipe: Recipe, j: int) -> tuple[Floats, Ints]:
    """Return a margin's free columns and then those under a ridge, and the block of each."""
    basis_spec, margin = recipe.basis_specs[j], recipe.peers[0][j]
    (columns, diagonal), count = diagonalize(basis_spec), basis_spec.null.shape[1]
    ridged = basis_spec.to_raw @ columns[:, count:] / np.sqrt(diagonal[count:, 0])
    free = _free_columns(basis_spec, margin, recipe.setting.sample) if count else ridged[:, :0]
    blocks = np.append(1 + np.arange(count) * recipe.spec.full, np.zeros(ridged.shape[1], int))
    return np.hstack(
        [free, ridged / largest_row_sum([margin], [ridged], recipe.setting.sample)]
    ), blocks


def separable(recipe: Recipe) -> Columns:
    """Return those of `t2`, which has a ridge on each product of the margins' blocks."""
    parts, blocks = zip(
        *(_split_margin(recipe, j) for j in range(len(recipe.basis_specs))), strict=True
    )
    kinds = list(product(*blocks))
    penalized = sorted({own for own in kinds if 0 in own}, key=lambda own: own[::-1])
    diagonals = np.array([[own == kind for kind in penalized] for own in kinds], float)
    smooth = Diagonalized(reduce(np.kron, parts), diagonals)
    if recipe.zero is None or diagonals[0].any():
        return Columns(*smooth)
    # Only the constant is taken off, since each block's ridge depends on all the rest.
    ones, rest = smooth.columns[:, 0], smooth.columns[:, 1:]
    return Columns(rest - np.outer(ones, recipe.zero @ rest) / (recipe.zero @ ones), diagonals[1:])


def deviations(recipe: Recipe) -> Columns:
    """Return those of `bs="sz"`: curves that sum to zero over the levels of each factor.

    Each level has its own λ, unless the term has an `id`.
    """
    *factors, basis_spec = recipe.basis_specs
    if basis_spec.parts:
        raise recipe.spec.place.error('bs="sz" takes a basis with one penalty. Choose another xt.')
    contrasts = reduce(np.kron, [linalg.helmert(len(own.penalty)).T for own in factors])
    columns, diagonal = diagonalize(basis_spec)
    diagonal = diagonal[:, 0] * recipe.size() / one_norm(basis_spec.penalty)
    to_raw, shared = (
        np.kron(contrasts, basis_spec.to_raw @ columns),
        np.tile(diagonal, contrasts.shape[1]),
    )
    if recipe.spec.id is not None or contrasts.shape[1] == 1:
        return Columns(to_raw, shared[:, None])
    root = np.diag(np.sqrt(diagonal[diagonal > 0]))
    coupling = Overlapping(tuple(np.kron(level[None], root) for level in contrasts))
    return Columns(to_raw, np.tile(shared[:, None], len(contrasts)), coupling)
