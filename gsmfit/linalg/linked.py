"""The factorization for a penalty that links different levels, as a process or a field does."""

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled
from gsmfit.base.threads import split
from gsmfit.linalg.blocks import BlockMatrix, Key
from gsmfit.linalg.elimination import EliminatedFactor
from gsmfit.linalg.interface import Links
from gsmfit.linalg.placement import Placement
from gsmfit.linalg.shift import Shift
from gsmfit.linalg.sparse import SparseFactor

_ROWS_AT_ONCE = 10_000


@compiled
def _add_products(root: Floats, rows: Ints, columns: Ints, first: int, out: Floats) -> None:
    """Add entries of root·rootᵀ, whose rows are numbered from `first`, where it has them."""
    for entry in range(len(out)):
        i, j, total = rows[entry] - first, columns[entry] - first, 0.0
        for c in range(root.shape[1] if i >= 0 else 0):
            total += root[i, c] * root[j, c]
        out[entry] += total


class LinkedFactor(EliminatedFactor):
    """Such a term can have a level for every row, and A⁻¹B is then as large as a model matrix.

    A fit holds several factors at once. So each lets A⁻¹B go once it has the inverse on the
    diagonal and at the links, and makes the rest of the selected inverse anew when asked.
    """

    _groups: SparseFactor

    def __init__(self, matrix: BlockMatrix, shift: Shift, places: Placement) -> None:
        diagonal, top = shift.diagonal, matrix.layout.widths[0]
        groups = SparseFactor(matrix, diagonal[top:], places.between(shift.values))
        super().__init__(matrix, diagonal, groups)
        assert shift.links is not None
        self._coupling, self._places, self._links = matrix.coupling(), places, shift.links
        self._kept: tuple[Floats, Floats] | None = None

    def _to_corner(self, lower: Floats, solved: Floats) -> Floats:
        return self._coupling.T @ solved

    def _from_corner(self, corner: Floats) -> Floats:
        return self._groups.solve(self._coupling @ corner)

    def selected_inverse(self) -> BlockMatrix:
        of_groups, between = self._groups.inverse_entries()
        if self._kept is not None:
            return self._completed(of_groups, self._groups.solve(self._coupling))
        inverse = self._completed(of_groups, self._eliminated)
        self._keep(of_groups, between)
        return inverse

    def _keep(self, of_groups: dict[Key, Floats], between: Floats) -> tuple[Floats, Floats]:
        """The inverse is that of the groups plus FFᵀ, where F overwrites A⁻¹B."""
        root, self._eliminated = self._eliminated, np.empty(0)
        corner_root = self._corner.draw(np.eye(self._top))
        for some in split(len(root), 1 + len(root) // _ROWS_AT_ONCE):
            root[some] = root[some] @ corner_root
        own = BlockMatrix(self._layout, of_groups | self._corner.selected_inverse().blocks)
        variances, at_links = own.diagonal(), self._places.taken(own)
        variances[self._top :] += np.einsum("ij,ij->i", root, root)
        at_links[self._places.outside] = between
        _add_products(root, self._links.rows, self._links.columns, self._top, at_links)
        self._kept = variances, at_links
        return self._kept

    def variances(self) -> Floats:
        return (self._kept or self._keep(*self._groups.inverse_entries()))[0]

    def inverse_at(self, links: Links) -> Floats:
        return (self._kept or self._keep(*self._groups.inverse_entries()))[1]
