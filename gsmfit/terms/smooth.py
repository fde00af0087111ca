"""Smooth terms: `s` and the tensor products, alone or with `by=`."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from gsmfit.base.arrays import Floats, Matrix
from gsmfit.base.errors import DataError, warn
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.design.rows import Rows
from gsmfit.design.transform import block_diagonal
from gsmfit.formula.specs import SmoothSpec
from gsmfit.formula.syntax import parse
from gsmfit.terms.lags import Unrolled, count_lags, unrolled
from gsmfit.terms.margins import (
    Margin,
    build_margins,
    column_means,
    covariates_in,
    peers_of,
    tensor_rows,
)
from gsmfit.terms.parameterize import Recipe, deviations, interaction, separable, whole
from gsmfit.terms.parametric import level_rows
from gsmfit.terms.random import split_variables
from gsmfit.terms.term import Piece, Setting, Smoothing, smoothing_of

MOST_BY_LEVELS = 50
MOST_COLUMNS = 5_000
_WAYS = {"s": whole, "te": whole, "ti": interaction, "t2": separable}


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smooth of some covariates: one, one times a number, or one per level of a factor.

    With several `lags`, its covariates are matrices, over whose columns it is summed.
    """

    label: str
    margins: tuple[Margin, ...]
    by: Variable | None
    to_raw: Floats
    smoothing: Smoothing
    lags: int = 1
    shape: tuple[str, ...] = ()

    @property
    def covariates(self) -> list[Variable]:
        return [v for margin in self.margins for v in margin.covariates if not v.is_factor]

    @property
    def factors(self) -> list[Variable]:
        """The margins that are levels."""
        return [v for margin in self.margins for v in margin.covariates if v.is_factor]

    def points(self, frame: Frame) -> Frame:
        """Return the rows at which the basis is evaluated, which are several for each with lags."""
        return frame if self.lags == 1 else unrolled(frame, self.variables(()), self.lags)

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
        return self.covariates + self.factors + ([self.by] if self.by else [])

    def rows(self, frame: Frame, labels: Collection[str]) -> Rows:
        if self.lags == 1 or all(own.key in frame.known for own in self.variables(())):
            return self._rows_at(frame, labels)
        points, total = self.points(frame), np.zeros((len(frame), self.transform.shape[0]))
        for lag in range(self.lags):
            rows = self._rows_at(points.take(slice(lag, None, self.lags)), labels)
            total[np.arange(len(frame))[:, None], rows.columns()] += rows.values
        return Rows.dense(total)

    def _rows_at(self, frame: Frame, labels: Collection[str]) -> Rows:
        rows = tensor_rows(self.margins, frame)
        if self.by is None:
            return rows
        if not self.by.is_factor:
            return rows.times(self.by.values(frame))
        place = np.full(len(self.by.labels), -1)
        place[self.by_codes] = [
            i if piece.label in labels else -1 for i, piece in enumerate(self.pieces)
        ]
        return level_rows(self.by, frame, place, len(self.pieces)).kron(rows)


def by_variable(spec: SmoothSpec, sample: Sample, is_matrix: bool) -> Variable | None:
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
    if (
        spec.as_mgcv
        or is_matrix
        or not by.whole
        or dummy
        or by.clock
        or parse(spec.by).kind != "name"
    ):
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


def _as_margins(spec: SmoothSpec, sample: Sample) -> SmoothSpec:
    """Rewrite `s(f, x, bs="sz")` with a margin for each factor, and then one for the curve."""
    if spec.bs != ("sz",):
        return spec
    numbers, factors = split_variables(spec, sample)
    if not numbers:
        raise spec.place.error('bs="sz" needs a factor and a covariate: s(g, x, bs="sz").')
    count, basis = (
        len(factors),
        "tp" if numbers[1:] and spec.curve_basis == "ps" else spec.curve_basis,
    )
    return replace(
        spec,
        variables=(*factors, *numbers),
        bs=(*["re"] * count, basis),
        k=(*[None] * count, *spec.k),
        m=(*[None] * count, *spec.m),
        dimensions=(*[1] * count, len(numbers)),
    )


def _summed_setting(
    spec: SmoothSpec, sharing: Sequence[SmoothSpec], setting: Setting, lags: int
) -> tuple[Setting, Variable | None]:
    """Return the setting in which the basis is built, and the term's `by`."""
    sample = setting.sample
    if lags == 1:
        return setting, by_variable(spec, sample, False)
    if any(count_lags(other, sample) != lags for other in sharing):
        raise spec.place.error(f"The terms with id={spec.id} need matrices with as many columns.")
    is_matrix = bool(spec.by and sample.variable(spec.by).width > 1)
    by = by_variable(spec, Unrolled(sample, (), lags) if is_matrix else sample, is_matrix)
    variables = [v for other in sharing for v in covariates_in(other, Unrolled(sample, (), lags))]
    return replace(setting, sample=Unrolled(sample, [*variables, *filter(None, [by])], lags)), by


def _zero(
    spec: SmoothSpec, peers: list[list[Margin]], by: Variable | None, lags: int, sample: Sample
) -> Floats | None:
    """Return the raw weights that must come to zero, unless the term cannot be a constant."""
    margins = peers[0]
    if spec.point:
        parts = np.split(np.array([spec.point]), np.cumsum(spec.dimensions)[:-1], axis=1)
        return reduce(
            Rows.kron, [m.basis.rows(x) for m, x in zip(margins, parts, strict=True)]
        ).to_array()[0]
    if not all(margin.basis.takes_constraint for margin in margins):
        return None
    if by is None or by.is_factor or by.low == by.high:
        return column_means(peers, sample)
    if lags == 1:
        return None
    totals = sample.frames.collect(
        lambda own: np.percentile(by.values(own).reshape(-1, lags).sum(axis=1), [0, 100])
    )
    if np.ptp(totals) > 1e-9 * np.abs(totals).max() or np.abs(totals).max() < 1e-9 * by.sd:
        return None
    return sample.frames.total(
        lambda own: tensor_rows(margins, own).times(by.values(own)).column_sums()
    )


def _check_size(spec: SmoothSpec, sample: Sample) -> None:
    firsts = np.cumsum(spec.dimensions) - spec.dimensions
    margins = zip(spec.k, spec.bs, spec.dimensions, firsts, strict=True)
    size = math.prod(
        len(sample.factor(spec.variables[at]).labels) if bs == "re" else k or 5**d
        for k, bs, d, at in margins
    )
    if len(spec.bs) > 1 and size > MOST_COLUMNS:
        advice = ', or use bs="fs"' * ("re" in spec.bs)
        raise spec.place.error(
            f"This term has {size:,} coefficients, over {MOST_COLUMNS:,}. Lower k{advice}."
        )
    if set(spec.bs) == {"re"}:
        raise spec.place.error('For a random effect of several factors write s(g, h, bs="re").')


def build_smooth(
    spec: SmoothSpec, label: str, sharing: Sequence[SmoothSpec], setting: Setting
) -> Smooth:
    """Build a term from `s` or a tensor product."""
    combine = deviations if spec.bs == ("sz",) else _WAYS[spec.function]
    spec, sharing = (
        _as_margins(spec, setting.sample),
        [_as_margins(own, setting.sample) for own in sharing],
    )
    _check_size(sharing[0], setting.sample)
    lags = count_lags(spec, setting.sample)
    setting, by = _summed_setting(spec, sharing, setting, lags)
    margins = build_margins(spec, sharing, setting)
    peers = peers_of(margins, sharing, setting.sample)
    zero = None if combine is interaction else _zero(spec, peers, by, lags, setting.sample)
    to_raw, diagonals, coupling = combine(Recipe(spec, peers, zero, setting))
    if combine is not interaction and (zero is None or spec.point):
        margins = [margin.averaged(setting.sample) for margin in margins]
    is_fixed = (
        spec.fx if len(spec.fx) == diagonals.shape[1] and combine is not separable else any(spec.fx)
    )
    diagonals = diagonals[:, ~np.broadcast_to(is_fixed, diagonals.shape[1])]
    null = ~diagonals.any(axis=1)
    if setting.select and null.any() and not null.all():
        diagonals = np.column_stack([diagonals, null])
    for margin in margins if lags > 1 else ():  # whose frames end here
        margin.kept.clear()
    smoothing = smoothing_of(spec, diagonals, None if any(spec.fx) else coupling)
    return Smooth(label, tuple(margins), by, to_raw, smoothing, lags, spec.shape)
