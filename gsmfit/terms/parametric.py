"""The ordinary terms of one predictor: the intercept, numbers, factors and their interactions."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations, product

import numpy as np
from scipy import linalg, sparse

from gsmfit.base.arrays import Floats, Ints, Matrix
from gsmfit.base.errors import DataError, suggestion
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import MISSING, Frame
from gsmfit.data.functions import exponents
from gsmfit.data.learning import covariates_of
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.design.rows import Rows
from gsmfit.design.transform import block_diagonal
from gsmfit.formula.arithmetic import CONTRASTS
from gsmfit.formula.expressions import constant, recodings
from gsmfit.formula.syntax import parse
from gsmfit.terms.term import Piece

INTERCEPT = "(Intercept)"
MOST_COLUMNS = 5_000
_SMALL = 60  # columns, up to which dense algebra is the faster
_CODINGS = {"sum": "SumContrasts", "helmert": "HelmertContrasts", "poly": "PolyContrasts"}


def level_rows(factor: Variable, frame: Frame, places: Ints, count: int) -> Rows:
    """Return a 1 in the place of each row's level. A gap with no level has the average row."""
    codes = factor.codes(frame)
    rows = Rows.indicators(np.where(codes < 0, -1, places[codes]), count)
    if factor.average is None or not (factor.average.any() and (codes < 0).any()):
        return rows
    average = np.bincount(places[places >= 0], factor.average[places >= 0], count)
    return Rows.dense(rows.to_array() + np.outer(codes < 0, average))


@dataclass(frozen=True, eq=False)
class Coded:
    """A variable within one term. `coding` is "numbers", "full" or the name of a contrast."""

    variable: Variable
    coding: str

    def rows(self, frame: Frame) -> Rows:
        if self.coding == "numbers":
            return Rows.dense(self.variable.values(frame).reshape(len(frame), self.variable.width))
        count = len(self.variable.labels)
        return level_rows(self.variable, frame, np.arange(count), count)

    @property
    def _has_level_apart(self) -> int:
        """Gaps have no place in the order of the levels, and so get a column of their own."""
        return int(self.coding == "poly" and self.variable.has_missing_level)

    def matrix(self) -> Matrix:
        size = len(self.variable.labels) or self.variable.width
        if self.coding in _CODINGS:
            from formulaic.transforms import contrasts

            coding = getattr(contrasts, _CODINGS[self.coding])()
            own = coding.get_coding_matrix(range(size - self._has_level_apart))
            return linalg.block_diag(np.asarray(own), np.eye(self._has_level_apart))
        first = int(self.coding == "treatment")
        if size <= _SMALL:
            return np.eye(size)[:, first:]
        return sparse.eye_array(size, format="csr")[:, first:]

    def names(self) -> list[str]:
        labels, width = self.variable.labels, self.variable.width
        tree = parse(self.variable.source)
        if tree.is_call("poly") and len(covariates := covariates_of(tree)) > 1:
            powers = exponents(len(covariates), int(constant(dict(tree.keywords)["degree"])))
            ends = [".".join(map(str, own)) for own in powers]
        elif self.coding == "numbers":
            ends = [""] if width == 1 else [str(i + 1) for i in range(width)]
        elif self.coding == "poly":
            ends = [".L", ".Q", ".C", *(f"^{i}" for i in range(4, len(labels)))]
            ends[len(labels) - 1 - self._has_level_apart :] = [MISSING] * self._has_level_apart
        elif self.coding in _CODINGS:
            ends = [str(i) for i in range(1, len(labels))]
        else:
            ends = labels[int(self.coding == "treatment") :]
        return [self.variable.name + end for end in ends]


@dataclass(frozen=True, eq=False)
class Product:
    """One ordinary term. As in R, the levels of its first variable vary fastest."""

    parts: tuple[Coded, ...]

    @property
    def label(self) -> str:
        return ":".join(part.variable.name for part in self.parts) or INTERCEPT

    @cached_property
    def names(self) -> list[str]:
        cells = product(*(part.names() for part in reversed(self.parts)))
        return [":".join(reversed(cell)) or INTERCEPT for cell in cells]

    @cached_property
    def matrix(self) -> Matrix:
        matrices = [part.matrix() for part in reversed(self.parts)]
        if math.prod(matrix.shape[0] for matrix in matrices) <= _SMALL:
            return reduce(np.kron, matrices) if matrices else np.ones((1, 1))
        return reduce(sparse.kron, map(sparse.csr_array, matrices)).tocsr()

    def rows(self, frame: Frame, wanted: bool = True) -> Rows:
        if not wanted:
            return replace(Rows.dense(np.zeros((len(frame), 1))), n_columns=self.matrix.shape[0])
        if not self.parts:
            return Rows.dense(np.ones((len(frame), 1)))
        return reduce(Rows.kron, [part.rows(frame) for part in reversed(self.parts)])


@dataclass(frozen=True, eq=False)
class Parametric:
    """All the ordinary terms of a predictor.

    Where their columns could be nearly collinear, as with a covariate far from zero, the solver
    sees orthogonal columns X·`mixing` instead, and the user's coefficients are `mixing` times its
    own. An aliased column has zeros there.
    """

    products: tuple[Product, ...]
    mixing: Floats | None = None

    @property
    def names(self) -> list[str]:
        return [name for term in self.products for name in term.names]

    @cached_property
    def pieces(self) -> list[Piece]:
        ends = np.cumsum([0] + [len(term.names) for term in self.products]).tolist()
        return [
            Piece(term.label, range(ends[i], ends[i + 1])) for i, term in enumerate(self.products)
        ]

    @cached_property
    def _contrasts(self) -> Matrix:
        return block_diagonal([term.matrix for term in self.products])

    @property
    def transform(self) -> Matrix:
        return self._contrasts if self.mixing is None else np.eye(len(self.mixing))

    def variables(self, labels: Collection[str]) -> list[Variable]:
        return [
            part.variable for term in self.products if term.label in labels for part in term.parts
        ]

    def rows(self, frame: Frame, labels: Collection[str]) -> Rows:
        rows = Rows.side_by_side([term.rows(frame, term.label in labels) for term in self.products])
        return rows if self.mixing is None else Rows.dense(self.columns(rows) @ self.mixing)

    def without(self, dropped: Sequence[int]) -> Parametric:
        """Return the same terms with some columns zero, and mixed into none of the others."""
        mixing = self.mixing
        if mixing is None:
            return self
        used = np.flatnonzero(mixing.diagonal())
        kept = np.setdiff1d(used, dropped)
        if not mixing[np.ix_(np.array(dropped, int), kept)].any():
            return self
        root = linalg.solve_triangular(mixing[np.ix_(used, used)], np.eye(len(used)))
        upper = np.linalg.qr(root[:, np.isin(used, kept)]).R
        upper *= np.sign(upper.diagonal())[:, None]
        remixed = np.zeros(mixing.shape)
        remixed[np.ix_(kept, kept)] = linalg.solve_triangular(upper, np.eye(len(kept)))
        return replace(self, mixing=remixed)

    def columns(self, rows: Rows) -> Floats:
        """Return the user's columns of the model matrix."""
        return np.asarray(rows.to_array() @ self._contrasts)


def _contrast_of(variable: Variable) -> str:
    calls = [own for own in recodings(parse(variable.source)) if own.is_call("C")]
    chosen = [own for call in calls for own in (*call.children[1:], *dict(call.keywords).values())]
    if chosen:
        name = str(constant(chosen[0]))
        if name not in CONTRASTS:
            raise chosen[0].place.error(
                f"There is no contrast {name!r}. {suggestion(name, CONTRASTS)}"
            )
        return CONTRASTS[name]
    if variable.ordered and len(variable.labels) > 20:
        raise DataError(
            f"The ordered factor {variable.name!r} has too many levels for polynomial contrasts. "
            f"Write C({variable.source}, contr.treatment), or use a smooth."
        )
    return "poly" if variable.ordered else "treatment"


def _code(terms: Sequence[Sequence[Variable]], intercept: bool) -> list[Product]:
    """Apply R's rule: a factor gets contrasts if the term without it is already spanned."""
    earlier: list[set[str]] = [set()] * intercept
    products = [Product(())] * intercept
    has_constant = intercept
    for term in terms:
        sources = {variable.source for variable in term}
        parts = []
        for variable in term:
            rest = sources - {variable.source}
            spanned = any(rest <= other for other in earlier) if rest else has_constant
            if not variable.is_factor:
                parts.append(Coded(variable, "numbers"))
            elif (
                spanned
                and len(variable.labels) > 1
                and not _only_numbers_span(rest, earlier, terms)
            ):
                parts.append(Coded(variable, _contrast_of(variable)))
            else:
                parts.append(Coded(variable, "full"))
                has_constant |= not rest
        earlier.append(sources)
        products.append(Product(tuple(parts)))
    return products


def _only_numbers_span(
    rest: set[str], earlier: list[set[str]], terms: Sequence[Sequence[Variable]]
) -> bool:
    """Say whether `rest` lies only in terms with further numbers, which do not really span it."""
    numbers = {variable.source for term in terms for variable in term if not variable.is_factor}
    return bool(rest) and all((other - rest) & numbers for other in earlier if rest <= other)


def _check_size(term: Sequence[Variable], sample: Sample) -> None:
    label = ":".join(variable.name for variable in term)
    size = math.prod(len(variable.labels) or variable.width for variable in term)
    for variable in term:
        count = len(variable.labels)
        if count > max(100, sample.size // 2) and parse(variable.source).kind == "name":
            raise DataError(
                f"{variable.name!r} has {count:,} different labels in {sample.size:,} rows, such "
                f"as {variable.labels[0]!r}. Convert it to numbers or dates, write "
                f"(1 | {variable.source}) for a random effect, or factor({variable.source}) to "
                "insist."
            )
    if size > MOST_COLUMNS:
        raise DataError(
            f"The term {label} has {size:,} columns, over the limit of {MOST_COLUMNS:,}. "
            f"Make it a random term, as in (1 | {label})."
        )


def _joint_root(matrices: Sequence[Floats]) -> Floats:
    """Return a triangular R with RᵀR = XᵀX, where X stacks the matrices."""
    return np.asarray(np.linalg.qr(np.vstack(matrices), "r"))


def column_root(term: Parametric, frames: Partitions[Frame]) -> Floats:
    """Return the same for the columns of a term that has no `mixing`."""
    labels = [piece.label for piece in term.pieces]
    return frames.reduce(
        lambda frame: _joint_root([term.columns(term.rows(frame, labels))]), _joint_root
    )


def orthogonalizer(term: Parametric, sample: Sample) -> Floats:
    root = column_root(term, sample.frames) / math.sqrt(sample.size)
    size = root.shape[1]
    basis, mixing = np.zeros(root.shape), np.zeros((size, size))
    for j in range(size):
        column, weights = root[:, j], np.eye(1, size, j)[0]
        for _ in range(2):  # twice is enough for Gram-Schmidt
            overlap = basis.T @ column
            column, weights = column - basis @ overlap, weights - mixing @ overlap
        # What is left must stand clear of the rounding in the columns that were subtracted.
        left = np.linalg.norm(column)
        if left > 1e-13 * np.abs(weights) @ np.linalg.norm(root, axis=0):
            basis[:, j], mixing[:, j] = column / left, weights / left
    return mixing


def _with_joint_gaps_averaged(terms: list[list[Variable]], sample: Sample) -> list[list[Variable]]:
    """Factors that are missing in just the same rows cannot each have a level for that."""
    factors = dict.fromkeys(v for term in terms for v in term if v.has_missing_level)
    joint = {
        variable
        for a, b in combinations(factors, 2)
        if a.needed != b.needed and sample.have_the_same_gaps(a, b)
        for variable in (a, b)
    }
    averaged = {variable: variable.without_missing_level() for variable in joint}
    return [[averaged.get(variable, variable) for variable in term] for term in terms]


def build_parametric(
    linear: Sequence[Sequence[str]], intercept: bool, absorbed: bool, sample: Sample
) -> Parametric | None:
    """Build the ordinary terms of a predictor, if it has any.

    An intercept that the family has `absorbed` still decides the contrasts, and is dropped later.
    """
    intercept |= absorbed
    terms = [[sample.covariate(source, "A linear term") for source in term] for term in linear]
    terms = _with_joint_gaps_averaged(terms, sample)
    for term in terms:
        _check_size(term, sample)
    if not terms and not intercept:
        return None
    built = Parametric(tuple(_code(terms, intercept)))
    numbers = [variable for term in terms for variable in term if not variable.is_factor]
    far = any(abs(variable.mean) > 100 * variable.sd > 0 for variable in numbers)
    several = sum(variable.width for variable in numbers) > 1
    if far or (several and len(built.names) <= _SMALL):
        mixing = orthogonalizer(built, sample)
        if absorbed and not far:
            mixing[0, 1:] = 0.0  # leave the predictor uncentred, as the coefficients imply
        return replace(built, mixing=mixing)
    return built
