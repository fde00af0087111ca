"""The rules of variables, of terms, and of the structure that lays the terms out."""

import math

import numpy as np

from gsmfit.data.evaluate import columns_in
from gsmfit.data.functions import LEARNING
from gsmfit.data.variable import Variable
from gsmfit.design.by_level import ByLevel
from gsmfit.design.couplings import Autoregressive, Field, Overlapping
from gsmfit.formula.expressions import builtin_name
from gsmfit.formula.syntax import parse
from gsmfit.storage.records import Rules
from gsmfit.storage.rules.arrays import are_below, pairs, rises, rows_rise
from gsmfit.storage.rules.bases import raw_size
from gsmfit.terms.bases.pspline import PSpline
from gsmfit.terms.correlated import CorrelatedTerm
from gsmfit.terms.outlines import Outlines
from gsmfit.terms.parametric import Coded, Parametric, Product
from gsmfit.terms.penalized import Penalized
from gsmfit.terms.process import ProcessTerm, Timeline
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.regions import FieldTerm, Regions, SmallField
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Structure
from gsmfit.terms.tagged import TaggedTerm, tag_of
from gsmfit.terms.term import Smoothing


def variable(variable: Variable) -> Rules:
    tree, learnt = parse(variable.source), variable.learnt
    yield "columns", list(variable.columns) == columns_in(tree, variable.columns)
    yield "clocks", set(learnt.clocks) <= set(variable.columns)
    calls = (node for node in tree.walk() if node.kind == "call")
    yield "states", set(learnt.states) <= {c.source for c in calls if builtin_name(c) in LEARNING}
    levels = variable.levels or ()
    yield "levels", len(set(zip(map(type, levels), levels, strict=True))) == len(levels)
    yield "low and high", variable.low <= variable.high
    yield "width", variable.width == 1 or not variable.is_factor
    has_argument = variable.width > 1 and len(variable.columns) == 1 and tree.kind != "name"
    sizes = (len(levels),) if variable.is_factor else (variable.width,)
    is_summed = variable.width == 1 and not variable.is_factor  # as a matrix of lags may be
    yield "average", variable.average is None or is_summed or variable.average.shape == sizes
    yield "argument", has_argument or variable.argument is None


def _cells(grouping: Grouping) -> Rules:
    factors, cells = grouping.factors, grouping.cells
    yield "factors", all(factor.is_factor for factor in factors)
    yield "cells", len(cells) and cells.shape[1] == len(factors) and rows_rise(cells)
    yield "cells", are_below(cells, [len(factor.levels or ()) for factor in factors])
    yield "cells", len(factors) != 1 or len(cells) == len(factors[0].levels or ())


def grouping(grouping: Grouping) -> Rules:
    yield "factors", len(grouping.factors) == 1 or type(grouping) is Grouping
    yield from _cells(grouping)


def timeline(timeline: Timeline) -> Rules:
    yield from _cells(timeline)
    series, times = timeline.series, timeline.times
    yield "series", np.array_equal(np.unique(series), np.arange(len(timeline.cells)))
    yield "times", times.shape == series.shape and rows_rise(np.column_stack([series, times]))
    yield "time", not timeline.time.is_factor or are_below(times, len(timeline.time.labels))


def field(field: Field) -> Rules:
    size = len(field.diagonal)
    yield "pairs", field.pairs.shape == (len(field.values), 2) and are_below(field.pairs, size)
    yield "shares and rank", len(field.shares) == size >= field.rank


def penalties(smoothing: Smoothing) -> Rules:
    diagonals, coupling = smoothing.diagonals, smoothing.coupling
    yield "diagonals and fixed", diagonals.shape[1] == len(smoothing.fixed)
    yield "diagonals", np.all(diagonals >= 0)
    if isinstance(coupling, ByLevel):
        yield "coupling", coupling.width >= len(diagonals)
    if coupling:
        yield "coupling", coupling.count + len(coupling.correlation_starts) <= diagonals.shape[1]
    if isinstance(coupling, Overlapping):
        reach = np.count_nonzero(diagonals[:, 0])
        yield "coupling", all(len(root) and root.shape[1] == reach for root in coupling.roots)


def _columns(to_raw: np.ndarray, n_raw: int, smoothing: Smoothing, *couplings: type) -> Rules:
    """A term takes its coefficients to `n_raw` columns, and has one of some kinds of coupling."""
    yield "to_raw and penalties", to_raw.shape == (n_raw, len(smoothing.diagonals))
    yield "coupling", isinstance(smoothing.coupling, couplings)


def coded(part: Coded) -> Rules:
    yield "coding", (part.coding != "numbers") == part.variable.is_factor


def product(product: Product) -> Rules:
    yield "parts", len({part.variable.source for part in product.parts}) == len(product.parts)


def ordinary(term: Parametric) -> Rules:
    sources = {tuple(part.variable.source for part in product.parts) for product in term.products}
    yield "products", len(sources) == len(term.products)
    yield "mixing", term.mixing is None or term.mixing.shape == (len(term.names),) * 2


def smooth(term: Smooth) -> Rules:
    n_raw = math.prod(map(raw_size, term.margins))
    yield from _columns(term.to_raw, n_raw, term.smoothing, Overlapping, type(None))
    yield "by", term.by is None or term.by.width == 1
    yield "shape", not term.shape or isinstance(term.margins[0].basis, PSpline)


def penalized(term: Penalized) -> Rules:
    n_raw = len(term.variable.levels or ()) or term.variable.width
    yield from _columns(term.transform, n_raw, term.smoothing, Overlapping, type(None))


def _level(term: RandomTerm, grouping: type, n_raw: int, coupling: type) -> Rules:
    yield "grouping", type(term.grouping) is grouping
    yield "slopes", all(not slope.is_factor and slope.width == 1 for slope in term.slopes)
    yield "slopes and curve", type(term) is RandomTerm or not (term.slopes or term.curve)
    yield from _columns(term.transform, n_raw, term.smoothing, coupling)
    count = term.smoothing.coupling.count if term.smoothing.coupling else len(term.smoothing.fixed)
    yield "sd_units", len(term.sd_units) == count


def random(term: RandomTerm) -> Rules:
    yield from _level(term, Grouping, raw_size(term.curve) if term.curve else 1, type(None))


def correlated(term: CorrelatedTerm) -> Rules:
    yield "effects", term.effects.mixing is not None
    yield from _level(term, Grouping, len(term.effects.names), ByLevel)
    yield "coupling", type(term) is TaggedTerm or term.coupling.width == len(term.transform)


def tagged(term: TaggedTerm) -> Rules:
    yield from correlated(term)
    yield "id", term.smoothing.id is not None


def process(term: ProcessTerm) -> Rules:
    yield from _level(term, Timeline, 1, Autoregressive)
    coupling = term.smoothing.coupling
    assert isinstance(coupling, Autoregressive)
    yield "gaps", np.array_equal(coupling.gaps, term.grouping.gaps)
    yield "decay", coupling.decay == term.decay


def _outlines(outlines: Outlines | None, n_regions: int) -> Rules:
    if outlines:
        sizes = outlines.ring_sizes
        yield "corners", outlines.corners.shape == (sizes.sum(), 2) and sizes.min() > 3
        yield "owners", len(outlines.owners) == len(sizes)
        yield "owners", np.array_equal(np.unique(outlines.owners), np.arange(n_regions))


def small_field(term: SmallField) -> Rules:
    yield from penalized(term)
    yield from _outlines(term.outlines, len(term.variable.labels))


def field_term(term: FieldTerm) -> Rules:
    yield from _outlines(term.outlines, len(term.grouping))
    yield from _level(term, Regions, 1, Field)
    assert isinstance(term.smoothing.coupling, Field)
    yield "diagonal", len(term.smoothing.coupling.diagonal) == len(term.grouping)


def structure(structure: Structure) -> Rules:
    predictors, groups = structure.predictors, structure.groups
    yield "predictors", len({predictor.name for predictor in predictors}) == len(predictors)
    yield "shared", all(max(block.predictors) < len(predictors) for block in structure.shared)
    yield "shared", len({block.name for block in structure.blocks}) == len(structure.blocks)
    terms = [term for block in structure.blocks for term in block.terms]
    for tag in set(map(tag_of, terms)) - {None}:
        members = [t for t in terms if isinstance(t, TaggedTerm) and tag_of(t) == tag]
        *firsts, width = np.cumsum([0] + [len(t.transform) for t in members]).tolist()
        yield "first", [t.first for t in members] == firsts
        yield (
            "coupling",
            {(t.coupling.width, t.grouping.key) for t in members}
            == {(width, members[0].grouping.key)},
        )
    sizes = {(t.grouping.key, len(t.grouping)) for t in terms if isinstance(t, RandomTerm)}
    yield "groupings", len(dict(sizes)) == len(sizes)
    yield "groups", len({(group.key, len(group)) for group in groups} & sizes) == len(groups)
    yield from pairs(structure.pairs, [1, *map(len, groups)])
    corner = sum(placed.transform.shape[1] for placed in structure.placed if not placed.part)
    dropped = np.array(structure.dropped)
    yield "dropped", rises(dropped) and are_below(dropped, corner)
