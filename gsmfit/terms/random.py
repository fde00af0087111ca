"""Random terms: intercepts, slopes and curves, with the same columns for each level of a group."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.errors import DataError, listing, warn
from gsmfit.data.columns import Factor
from gsmfit.data.frame import Frame
from gsmfit.data.reductions import stack
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.design.rows import Rows
from gsmfit.formula.specs import SmoothSpec
from gsmfit.formula.syntax import parse
from gsmfit.terms.diagonal import diagonalize
from gsmfit.terms.margins import Margin, build_margins, data_orthonormal, largest_row_sum
from gsmfit.terms.parameterize import one_norm
from gsmfit.terms.term import Piece, Setting, Smoothing, smoothing_of

POPULATION = "(population)"  # in place of a level, it leaves a random term at exactly zero


@dataclass(frozen=True, eq=False)
class Grouping:
    """The combinations of some factors' codes that the training rows hold, as `cells`."""

    factors: tuple[Variable, ...]
    cells: Ints

    @classmethod
    def learn(cls, factors: Sequence[Variable], sample: Sample) -> Grouping:
        if len(factors) == 1:
            return cls((factors[0],), np.arange(len(factors[0].labels))[:, None])
        return cls(tuple(factors), sample.distinct(factors).astype(np.int64))

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(factor.source for factor in self.factors)

    @property
    def labels(self) -> list[str]:
        columns = [
            np.array(f.labels, object)[codes]
            for f, codes in zip(self.factors, self.cells.T, strict=True)
        ]
        return [":".join(cell) for cell in zip(*columns, strict=True)]

    @property
    def points(self) -> dict[Variable, Floats]:
        """The value of each variable at each level."""
        return dict(zip(self.factors, self.cells.T, strict=True))

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(list(self.cells.T))

    def _is_population(self, frame: Frame) -> Bools:
        marked = np.zeros(len(frame), bool)
        for name in (name for factor in self.factors for name in factor.columns):
            column = frame.columns.get(name)
            if isinstance(column, Factor) and POPULATION in column.levels:
                marked |= column.codes == column.levels.index(POPULATION)
        return marked

    def _cells_of(self, frame: Frame) -> Ints:
        if len(self.factors) == 1:
            return self.factors[0].values(frame)
        wanted = pd.MultiIndex.from_arrays(list(stack(self.factors, frame).T))
        # A fresh index, since pandas builds its hash table lazily and not safely across threads.
        return self._index.copy(deep=True).get_indexer(wanted)

    def levels(self, frame: Frame) -> Ints:
        """Return each row's level, or -1 for one not seen in training."""
        # The population's label cannot be evaluated where the group is a date or an expression.
        if len(frame) and self._is_population(frame).all():
            return np.full(len(frame), -1)
        return self._cells_of(frame)

    def is_new(self, frame: Frame) -> Bools:
        """Mark the rows of levels that training did not see, but for the population's."""
        return (self.levels(frame) < 0) & ~self._is_population(frame)


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """One level's columns: a constant or a `curve`, times the `slopes`.

    A smoothing parameter λ stands for a standard deviation of `sd_units` / √λ.
    """

    label: str
    grouping: Grouping
    slopes: tuple[Variable, ...]
    curve: Margin | None
    transform: Floats
    smoothing: Smoothing
    sd_units: Floats

    @property
    def pieces(self) -> list[Piece]:
        return [Piece(self.label, range(self.transform.shape[1]))]

    def variables(self, labels: Collection[str]) -> list[Variable]:
        return [
            *(self.curve.covariates if self.curve else ()),
            *self.slopes,
            *self.grouping.factors,
        ]

    def rows(self, frame: Frame, labels: Collection[str]) -> Rows:
        rows = self.curve.rows(frame) if self.curve else Rows.dense(np.ones((len(frame), 1)))
        for slope in self.slopes:
            rows = rows.times(slope.values(frame))
        return rows

    @property
    def axes(self) -> list[Variable]:
        """The variables over which the term's effect is shown."""
        return [*(self.curve.covariates if self.curve else ()), *self.grouping.points]

    @property
    def slope_name(self) -> str:
        """The product of its slopes. The label ends in the name of a `by`, or of its one level."""
        names, by = [slope.name for slope in self.slopes], self.label.partition("):")[2]
        return ":".join([*names[:-1], by] if by and names else names)

    # Below, `sp` holds the term's own smoothing parameters.

    def spreads(self, sp: Floats) -> dict[str, float]:
        """Return its standard deviations by label."""
        names = [self.label + str(j + 1) * (len(sp) > 1) for j in range(len(sp))]
        return dict(zip(names, self.sd_units / np.sqrt(sp), strict=True))

    def level_root(self, sp: Floats) -> Floats:
        """Return G such that GGᵀ is the covariance of a new level's raw coefficients."""
        return self.transform / np.sqrt(self.smoothing.diagonals @ sp)

    def prior_variance(self, frame: Frame, sp: Floats) -> Floats:
        return np.square(self.rows(frame, ()).to_array() @ self.level_root(sp)).sum(axis=1)

    def unseen_variance(self, frame: Frame, sp: Floats) -> Floats:
        """Return what is unknown of rows whose level training did not see."""
        return self.prior_variance(frame, sp)

    def borrowed(self, frame: Frame, sp: Floats) -> tuple[Ints, Floats] | None:
        """Return the levels from which such rows are predicted, and their weights."""
        return None

    def draw_unseen(self, sample: Sample, sp: Floats, rng: np.random.Generator) -> list[Floats]:
        """Draw the effect in each piece of such rows. Those of one level share their draw."""
        grouping = Grouping.learn(
            [sample.factor(own.source) for own in self.grouping.factors], sample
        )
        root = self.level_root(sp)
        effects = rng.standard_normal((len(grouping), root.shape[1])) @ root.T
        return sample.frames.collect(
            lambda own: np.sum(
                self.rows(own, ()).to_array() * effects[grouping.levels(own)], axis=1
            )
        )


def _guessed_group(spec: SmoothSpec, whole: list[str]) -> list[str]:
    """Choose among columns of whole numbers, by the order in which each basis is written."""
    groups = whole[:1] if spec.bs == ("sz",) else whole[-1:]
    if spec.bs != ("fs",) and sum(parse(own).kind == "name" for own in whole) > 1:
        warn(
            f"{spec.label}: {listing(whole)} all hold whole numbers, and {groups[0]!r} is taken as "
            "the group. Write factor() around each group."
        )
    return groups


def split_variables(spec: SmoothSpec, sample: Sample) -> tuple[list[str], list[str]]:
    """Return the sources of the numbers and of the groups, in mgcv's spelling or lme4's."""
    sources = list(spec.variables)
    groups = sources[len(sources) - spec.n_groups :]
    for source in sources[: len(sources) - spec.n_groups]:
        variable = (
            sample.variable(source)
            if source == sources[-1]
            else sample.covariate(source, spec.label)
        )
        if variable.is_factor:
            groups.append(source)
    last = sample.variable(sources[-1])
    if not groups:
        groups = _guessed_group(spec, [own for own in sources if sample.variable(own).whole])
    elif (
        last.whole
        and last.source not in groups
        and parse(last.source).kind == "name"
        and spec.bs == ("re",)
        and not spec.as_mgcv
    ):
        warn(
            f"{spec.label}: {last.name!r} holds whole numbers and is taken as a slope. Write "
            f"I({last.source}) to confirm that, or factor({last.source}) if it is a group."
        )
    if not groups:
        raise DataError(
            f"{spec.label}: a random term needs a group, but {last.name!r} holds fractions. "
            f"Write factor({last.source}) if they are labels."
        )
    return [s for s in sources if s not in groups], [s for s in sources if s in groups]


def build_random(spec: SmoothSpec, label: str, setting: Setting) -> RandomTerm:
    """Build a term from `bs="re"`, `bs="fs"` or lme4's spelling."""
    sample = setting.sample
    if any(spec.fx) or 0 in (spec.sp or ()):
        raise spec.place.error(
            "A random term needs its penalty. For fixed levels use the factor itself."
        )
    numbers, groups = split_variables(spec, sample)
    grouping = Grouping.learn([sample.factor(source) for source in groups], sample)
    by = []
    if spec.by is not None:
        by = [sample.numeric(spec.by, spec.label)]
        label = f"{label}:{spec.by_label or by[0].name}"
    if spec.bs == ("fs",):
        curve = _curve(spec, numbers, setting)
        transform, diagonals, units = _curve_penalties(curve, sample, spec.as_mgcv)
        curve = curve.averaged(sample)
        return RandomTerm(
            label, grouping, tuple(by), curve, transform, smoothing_of(spec, diagonals), units
        )
    slopes = [sample.numeric(source, spec.label) for source in numbers]
    size = _largest_product(slopes, sample) if slopes else 1.0
    smoothing = smoothing_of(spec, np.array([[size**2]]))
    return RandomTerm(
        label, grouping, (*slopes, *by), None, np.ones((1, 1)), smoothing, np.array([1 / size])
    )


def _largest_product(slopes: Sequence[Variable], sample: Sample) -> float:
    def largest(frame: Frame) -> float:
        return float(np.abs(stack(slopes, frame).prod(axis=1)).max())

    return sample.frames.reduce(largest, lambda found: max(found)) or 1.0


def _curve(spec: SmoothSpec, numbers: list[str], setting: Setting) -> Margin:
    if not numbers:
        raise spec.place.error('A random smooth needs a covariate and a group: s(x, g, bs="fs").')
    if spec.curve_basis == "ad":
        raise spec.place.error('A random smooth cannot be adaptive. Use xt="ps".')
    basis = "tp" if len(numbers) > 1 and spec.curve_basis == "ps" else spec.curve_basis
    m = spec.m[0]
    if basis in ("ps", "cp") and len(m or ()) < 2 and not spec.as_mgcv:
        m = (2, *(m or (1,)))  # cubic, whatever the penalty
    own = replace(spec, variables=tuple(numbers), bs=(basis,), m=(m,), dimensions=(len(numbers),))
    return build_margins(own, [own], setting)[0]


def _curve_penalties(curve: Margin, sample: Sample, as_mgcv: bool) -> tuple[Floats, Floats, Floats]:
    """Return the transform, a penalty on the shape and any on its null space, and their units."""
    basis_spec = curve.basis.spec()
    (columns, diagonal), count = diagonalize(basis_spec), basis_spec.null.shape[1]
    scale = largest_row_sum([curve], None, sample) ** 2 / one_norm(basis_spec.penalty)
    transform, units = basis_spec.to_raw @ columns, np.array([scale**-0.5])
    if not count:
        return transform, scale * diagonal, units
    if not as_mgcv:
        height = 1 / np.linalg.norm(basis_spec.null[:, 0])  # of the constant with unit coefficient
        return transform, np.hstack([scale * diagonal, diagonal == 0]), np.append(units, height)
    # Each free function has its own λ, and the others are orthogonal to those over the rows.
    free = transform[:, :count] = data_orthonormal(curve, transform[:, :count], sample)

    def overlap(frame: Frame) -> Floats:
        rows = curve.rows(frame).to_array()
        return (rows @ free).T @ (rows @ transform[:, count:])

    transform[:, count:] -= free @ sample.frames.total(overlap) / sample.size
    return (
        transform,
        np.hstack([scale * diagonal, np.eye(len(diagonal), count)]),
        np.append(units, np.ones(count)),
    )
