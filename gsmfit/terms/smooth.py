"""Smooth terms: `s`, `te` and `ti`, alone or with `by=`."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import islice

import numpy as np

from gsmfit.base.arrays import Floats, Matrix
from gsmfit.base.errors import DataError, suggestion, warn
from gsmfit.data.frame import Frame
from gsmfit.data.reductions import stack
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.design.couplings import Coupling
from gsmfit.design.rows import Rows
from gsmfit.design.transform import block_diagonal
from gsmfit.formula.specs import SmoothSpec
from gsmfit.formula.syntax import parse
from gsmfit.terms.bases.base import BASES, Basis, BasisRequest
from gsmfit.terms.diagonal import centre_tensor, diagonalize, jointly, tensor
from gsmfit.terms.knots import read_knots
from gsmfit.terms.term import Piece, Setting, Smoothing, smoothing_of

MOST_BY_LEVELS = 50
MOST_COLUMNS = 5_000


@dataclass(frozen=True, eq=False)
class Margin:
    covariates: tuple[Variable, ...]
    basis: Basis

    def rows(self, frame: Frame) -> Rows:
        return self.basis.rows(stack(self.covariates, frame))


def tensor_rows(margins: Sequence[Margin], frame: Frame) -> Rows:
    return reduce(Rows.kron, [margin.rows(frame) for margin in margins])


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smooth of some covariates: one, one times a number, or one per level of a factor."""

    label: str
    margins: tuple[Margin, ...]
    by: Variable | None
    to_raw: Floats
    smoothing: Smoothing

    @property
    def covariates(self) -> list[Variable]:
        return [variable for margin in self.margins for variable in margin.covariates]

    @property
    def penalizes_null_space(self) -> bool:
        """Whether the last penalty is that of `select`, on just what the others leave free."""
        diagonals = self.smoothing.diagonals
        return diagonals.shape[1] > 1 and np.array_equal(
            diagonals[:, -1], ~diagonals[:, :-1].any(axis=1)
        )

    @property
    def by_codes(self) -> range:
        """The levels of `by` that have a smooth."""
        if self.by is None or self.by.levels is None:
            return range(0)
        return range(self.by.ordered, len(self.by.levels))

    @cached_property
    def pieces(self) -> list[Piece]:
        width = self.to_raw.shape[1]
        if self.by is None:
            return [Piece(self.label, range(width))]
        levels = [self.by.labels[code] for code in self.by_codes] or [""]
        return [
            Piece(f"{self.label}:{self.by.name}{level}", range(i * width, (i + 1) * width))
            for i, level in enumerate(levels)
        ]

    @property
    def transform(self) -> Matrix:
        return block_diagonal([self.to_raw] * len(self.pieces))

    def variables(self, labels: Collection[str]) -> list[Variable]:
        return self.covariates + ([self.by] if self.by else [])

    def rows(self, frame: Frame, labels: Collection[str]) -> Rows:
        rows = tensor_rows(self.margins, frame)
        if self.by is None:
            return rows
        if not self.by.is_factor:
            return rows.times(self.by.values(frame))
        place = np.full(len(self.by.labels), -1)
        place[self.by_codes] = [
            i if piece.label in labels else -1 for i, piece in enumerate(self.pieces)
        ]
        return Rows.indicators(place[self.by.codes(frame)], len(self.pieces)).kron(rows)


def smooth_covariate(source: str, label: str, sample: Sample) -> Variable:
    variable = sample.variable(source)
    if variable.is_factor and not sample.holds_numbers_as_text(source):
        raise DataError(
            f"{label}: {variable.name!r} is a factor, with levels such as {variable.labels[0]!r}, "
            f'and a smooth needs numbers. Write s({source}, bs="re") for a random intercept, '
            f"or s(x, by={source}) for a smooth per level."
        )
    return sample.numeric(source, label)


def by_variable(spec: SmoothSpec, sample: Sample) -> Variable | None:
    """Return `by` as numbers or as a factor. Whole numbers are usually labels."""
    if spec.by is None:
        return None
    by = sample.covariate(spec.by, spec.label)
    if by.is_factor:
        if by.ordered and len(by.labels) < 2:
            raise DataError(
                f"{spec.label}: the ordered factor {by.name!r} has only its first level."
            )
        return by
    by = sample.numeric(spec.by, spec.label)
    dummy = by.low >= 0 and by.high <= 1
    if not by.whole or dummy or by.clock or parse(spec.by).kind != "name":
        return by
    advice = (
        f"by=factor({spec.by}) for a smooth per level, or by=I({spec.by}) for a varying coefficient"
    )
    if sample.count_distinct([by], MOST_BY_LEVELS + 1) > MOST_BY_LEVELS:
        raise spec.place.error(
            f"{by.name!r} holds more than {MOST_BY_LEVELS} different whole numbers. Write {advice}."
        )
    warn(
        f"{spec.label}: {by.name!r} holds whole numbers and is taken as a factor here, but as a "
        f"slope in an ordinary term. Write {advice}."
    )
    return sample.factor(spec.by)


def build_margins(
    spec: SmoothSpec, sharing: Sequence[SmoothSpec], setting: Setting
) -> list[Margin]:
    """Return a term's margins. Terms with one `id` use the first one's bases on pooled data."""
    lead = sharing[0]
    pooled = [
        [smooth_covariate(source, other.label, setting.sample) for source in other.variables]
        for other in sharing
    ]
    own, margins, first = pooled[sharing.index(spec)], [], 0
    for name, k, m, dimension in zip(lead.bs, lead.k, lead.m, lead.dimensions, strict=True):
        if name not in BASES:
            raise lead.place.error(
                f"There is no basis {name!r}. {suggestion(name, [*BASES, 're', 'fs', 'mrf'])}"
            )
        some = slice(first, first + dimension)
        knots = tuple(
            read_knots(setting.knots, v, BASES[name].sorts_knots) for v in pooled[0][some]
        )
        covariates = tuple(tuple(variables[some]) for variables in pooled)
        request = BasisRequest(
            spec.label, name, k, m, lead.function != "s", knots, covariates, setting.sample
        )
        margins.append(Margin(tuple(own[some]), BASES[name].build(request)))
        first += dimension
    return margins


def largest_row_sum(
    margins: Sequence[Margin], maps: Sequence[Floats] | None, sample: Sample
) -> float:
    """Return ‖X‖∞ of the tensor product of the margins, each first mapped by its matrix."""
    if maps is None:
        if all(margin.basis.is_partition_of_unity for margin in margins):
            return 1.0
        maps = [margin.basis.shape().to_raw for margin in margins]

    def largest(frame: Frame) -> float:
        sums = [
            np.abs(m.rows(frame).to_array() @ z).sum(axis=1)
            for m, z in zip(margins, maps, strict=True)
        ]
        return float(np.prod(sums, axis=0).max())

    return sample.frames.reduce(largest, lambda found: max(found))


def one_norm(matrix: Floats) -> float:
    return float(np.abs(matrix).sum(axis=0).max())


def _peers(
    margins: Sequence[Margin], sharing: Sequence[SmoothSpec], sample: Sample
) -> list[list[Margin]]:
    """Return the same bases on the covariates of each term that shares them."""
    peers = []
    for other in {spec.variables: spec for spec in sharing}.values():
        variables = (smooth_covariate(source, other.label, sample) for source in other.variables)
        peers.append(
            [Margin(tuple(islice(variables, len(m.covariates))), m.basis) for m in margins]
        )
    return peers


def _column_means(peers: Sequence[Sequence[Margin]], sample: Sample) -> Floats:
    def sums(frame: Frame) -> Floats:
        return np.mean([tensor_rows(margins, frame).column_sums() for margins in peers], axis=0)

    return sample.frames.total(sums) / sample.size


def _parameterize(
    peers: list[list[Margin]], pure: bool, centred: bool, setting: Setting
) -> tuple[Floats, Floats, Coupling | None]:
    """Return the map to the raw columns, and the diagonal penalties on mgcv's scale.

    Terms with one `id` are centred and scaled on their pooled data, so one λ means one penalty.
    """
    sample = setting.sample
    shapes = [margin.basis.shape() for margin in peers[0]]
    to_raw = reduce(np.kron, [shape.to_raw for shape in shapes])
    penalties, maps = [shape.penalty for shape in shapes], None
    if pure:
        parts, maps = [], []
        for j, shape in enumerate(shapes):
            means = _column_means([[margins[j]] for margins in peers], sample) @ shape.to_raw
            usual = np.linalg.qr(means[:, None], mode="complete")[0][:, 1:]
            parts.append(diagonalize(shape, means))
            maps.append(shape.to_raw @ usual)
            penalties[j] = usual.T @ shape.penalty @ usual
        smooth = tensor(parts)
    elif centred and len(shapes) == 1:
        smooth = diagonalize(shapes[0], _column_means(peers, sample) @ to_raw)
    else:
        smooth = tensor([diagonalize(shape) for shape in shapes])
        if centred:
            smooth = centre_tensor(smooth, _column_means(peers, sample) @ to_raw, setting.select)
    size = max(largest_row_sum(margins, maps, sample) for margins in peers)
    if shapes[0].parts:
        return to_raw @ smooth.columns, *jointly(
            smooth, [own * size**2 / one_norm(own) for own in shapes[0].parts]
        )
    norms = np.array([one_norm(penalty) for penalty in penalties])
    return to_raw @ smooth.columns, smooth.diagonals * size**2 / norms, None


def build_smooth(
    spec: SmoothSpec, label: str, sharing: Sequence[SmoothSpec], setting: Setting
) -> Smooth:
    """Build a term from `s`, `te` or `ti`."""
    size = math.prod(k or 5**d for k, d in zip(sharing[0].k, spec.dimensions, strict=True))
    if spec.function != "s" and size > MOST_COLUMNS:
        raise spec.place.error(
            f"This term has {size:,} coefficients, over {MOST_COLUMNS:,}. Lower k."
        )
    margins = build_margins(spec, sharing, setting)
    by = by_variable(spec, setting.sample)
    centred = by is None or by.is_factor or by.low == by.high
    peers = _peers(margins, sharing, setting.sample)
    to_raw, diagonals, coupling = _parameterize(peers, spec.function == "ti", centred, setting)
    diagonals = diagonals[:, ~np.broadcast_to(spec.fx, diagonals.shape[1])]
    coupling = None if any(spec.fx) else coupling
    null = ~diagonals.any(axis=1)
    if setting.select and null.any() and not null.all():
        diagonals = np.column_stack([diagonals, null])
    return Smooth(label, tuple(margins), by, to_raw, smoothing_of(spec, diagonals, coupling))
