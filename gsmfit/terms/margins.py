"""The margins of a smooth: each is a basis on some covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import islice

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, listing
from gsmfit.data.frame import Frame
from gsmfit.data.reductions import gaps_in, observed, stack
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.design.rows import Rows
from gsmfit.formula.specs import SmoothSpec
from gsmfit.terms.bases.base import BASES, Basis, BasisRequest
from gsmfit.terms.knots import read_knots
from gsmfit.terms.term import Setting

_MOST_KEPT = 50_000, 300_000  # rows, of one covariate and of several


@dataclass(frozen=True, eq=False)
class Margin:
    """Its row in a gap is zero, or any `average`. Points are moved within any `edges`.

    `kept` holds the rows of some training frames, which the set-up needs two or three times.
    """

    covariates: tuple[Variable, ...]
    basis: Basis
    average: Floats | None = None
    edges: Floats | None = None  # (end, covariate)
    kept: dict[int, Rows | None] = field(default_factory=dict)

    def rows(self, frame: Frame) -> Rows:
        rows = self.kept.get(id(frame)) or self._evaluated(frame)
        if id(frame) in self.kept:
            self.kept[id(frame)] = rows
        if self.average is None or (gaps := gaps_in(self.covariates, frame)) is None:
            return rows
        return Rows.dense(rows.to_array() + np.outer(gaps, self.average))

    def _evaluated(self, frame: Frame) -> Rows:
        if self.covariates[0].is_factor:
            return self.basis.rows(self.covariates[0].codes(frame)[:, None])
        points, gaps = stack(self.covariates, frame), gaps_in(self.covariates, frame)
        rows = self.basis.rows(points if self.edges is None else points.clip(*self.edges))
        return rows if gaps is None else rows.times(~gaps)

    def averaged(self, sample: Sample) -> Margin:
        """Return the margin of a term that is not centred, and so must keep its level in a gap."""
        if all(variable.average is None for variable in self.covariates):
            return self

        def sums(frame: Frame) -> Floats:
            return np.append(self.rows(frame).column_sums(), len(observed(self.covariates, frame)))

        total = sample.frames.total(sums)
        return replace(self, average=total[:-1] / total[-1])


def _edges(covariates: Sequence[Variable], basis: Basis, setting: Setting) -> Floats | None:
    if not (setting.holds_edges and basis.has_edges) or covariates[0].is_factor:
        return None
    lows = [-np.inf if set(v.columns) & set(setting.running) else v.low for v in covariates]
    return np.array([lows, [v.high for v in covariates]])


def tensor_rows(margins: Sequence[Margin], frame: Frame) -> Rows:
    return reduce(Rows.kron, [margin.rows(frame) for margin in margins])


def smooth_covariate(source: str, label: str, sample: Sample) -> Variable:
    variable = sample.variable(source)
    if variable.is_factor and not sample.holds_numbers_as_text(source):
        raise DataError(
            f"{label}: {variable.name!r} is a factor, with levels such as {variable.labels[0]!r}, "
            f'and a smooth needs numbers. Write s({source}, bs="re") for a random intercept, '
            f"or s(x, by={source}) for a smooth per level."
        )
    return sample.numeric(source, label)


def covariates_in(spec: SmoothSpec, sample: Sample) -> list[Variable]:
    bases = np.repeat(spec.bs, spec.dimensions)
    return [
        sample.factor(source) if basis == "re" else smooth_covariate(source, spec.label, sample)
        for source, basis in zip(spec.variables, bases, strict=True)
    ]


def build_margins(
    spec: SmoothSpec, sharing: Sequence[SmoothSpec], setting: Setting
) -> list[Margin]:
    """Return a term's margins. Terms with one `id` use the first one's bases on pooled data."""
    lead = sharing[0]
    pooled = [covariates_in(other, setting.sample) for other in sharing]
    own, margins, first = pooled[sharing.index(spec)], [], 0
    for name, k, m, dimension in zip(lead.bs, lead.k, lead.m, lead.dimensions, strict=True):
        if name not in BASES:
            raise lead.place.error(
                f"There is no basis {name!r}. They are "
                f"{listing(sorted([*BASES, 'fs', 'mrf', 'sz']), 30)}."
            )
        some = slice(first, first + dimension)
        knots = tuple(
            read_knots(setting.knots, v, BASES[name].sorts_knots) for v in pooled[0][some]
        )
        covariates = tuple(tuple(variables[some]) for variables in pooled)
        request = BasisRequest(
            spec.label,
            name,
            k,
            m,
            lead.function != "s",
            knots,
            covariates,
            setting.sample,
            lead.most_knots,
            lead.as_mgcv,
        )
        basis = BASES[name].build(request)
        margins.append(Margin(tuple(own[some]), basis, None, _edges(own[some], basis, setting)))
        if setting.sample.frames.is_local and setting.sample.size <= _MOST_KEPT[dimension > 1]:
            margins[-1].kept.update(dict.fromkeys(setting.sample.frames.collect(id)))
        first += dimension
    return margins


def largest_row_sum(
    margins: Sequence[Margin], maps: Sequence[Floats] | None, sample: Sample
) -> float:
    """Return ‖X‖∞ of the tensor product of the margins, each first mapped by its matrix."""
    if maps is None:
        if all(margin.basis.is_partition_of_unity for margin in margins):
            return 1.0
        maps = [margin.basis.spec().to_raw for margin in margins]

    def largest(frame: Frame) -> float:
        sums = [
            np.abs(m.rows(frame).to_array() @ z).sum(axis=1)
            for m, z in zip(margins, maps, strict=True)
        ]
        return float(np.prod(sums, axis=0).max())

    return sample.frames.reduce(largest, lambda found: max(found))


def peers_of(
    margins: Sequence[Margin], sharing: Sequence[SmoothSpec], sample: Sample
) -> list[list[Margin]]:
    """Return the same bases on the covariates of each term that shares them."""
    peers = []
    for other in {spec.variables: spec for spec in sharing}.values():
        variables = iter(covariates_in(other, sample))
        own = [tuple(islice(variables, len(m.covariates))) for m in margins]
        peers.append(
            [
                m if m.covariates == new else Margin(new, m.basis)
                for m, new in zip(margins, own, strict=True)
            ]
        )
    return peers


def column_means(peers: Sequence[Sequence[Margin]], sample: Sample) -> Floats:
    def sums(frame: Frame) -> Floats:
        return np.mean([tensor_rows(margins, frame).column_sums() for margins in peers], axis=0)

    return sample.frames.total(sums) / sample.size


def data_orthonormal(margin: Margin, columns: Floats, sample: Sample) -> Floats:
    """Return combinations of the leading raw `columns` that are orthonormal over the rows."""

    def root(frame: Frame) -> Floats:
        return np.asarray(np.linalg.qr(margin.rows(frame).to_array() @ columns, "r"))

    upper = sample.frames.reduce(root, lambda found: np.linalg.qr(np.vstack(found), "r"))
    return (
        columns @ np.linalg.inv(upper * np.sign(upper.diagonal())[:, None]) * np.sqrt(sample.size)
    )
