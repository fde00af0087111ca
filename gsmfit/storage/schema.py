"""The present file format, which docs/file-format.md describes.

The names here are the file's. When a field of the library gets another, its record says where the
key now lives, as in `expression="source"`. To change a released key takes a version and a
migration. Each key states its type, and each record names the `rules` by which its keys agree.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, get_args

from gsmfit.base.arrays import Floats
from gsmfit.base.decay import Decay
from gsmfit.data.columns import Factor, Times
from gsmfit.data.evaluate import Clock, Learnt
from gsmfit.data.selection import Omitted
from gsmfit.data.variable import Variable
from gsmfit.design.by_level import ByLevel
from gsmfit.design.couplings import Autoregressive, Field, Overlapping
from gsmfit.design.penalty import Penalty
from gsmfit.families.surv import INTERVAL, LEFT
from gsmfit.fitting.record import Attempts, CurvatureReport, Typical
from gsmfit.formula.arithmetic import CONTRASTS
from gsmfit.inference.cone import Cone
from gsmfit.inference.posterior import Averaging, Posterior, Quadrature
from gsmfit.likelihood.follow_up.rule import TimeRule
from gsmfit.likelihood.follow_up.running import FollowUp
from gsmfit.likelihood.observe import Observer
from gsmfit.likelihood.sites import SiteMethod
from gsmfit.likelihood.spread import Spread
from gsmfit.linalg.blocks import BlockMatrix, Key, Layout
from gsmfit.linalg.lowrank import LowRankUpdate
from gsmfit.solver.hessian.options import Initial
from gsmfit.solver.termination import Ending
from gsmfit.storage.records import (
    ANYTHING,
    COUNT,
    FLAG,
    FLOAT,
    INTEGER,
    MARKS,
    NUMBER,
    POSITIVE,
    TEXT,
    Array,
    Cited,
    IfAny,
    Keyed,
    Kind,
    Many,
    Maybe,
    OneOf,
    Plain,
    Record,
    Row,
    Rules,
    UnlessEmpty,
    choice,
    floats,
    integers,
    whole,
)
from gsmfit.storage.rules import bases, model, posterior, rows, terms
from gsmfit.terms.bases.base import SAVED_BASES
from gsmfit.terms.correlated import CorrelatedTerm
from gsmfit.terms.gap_effects import GapEffect
from gsmfit.terms.margins import Margin
from gsmfit.terms.outlines import Outlines
from gsmfit.terms.parametric import Coded, Parametric, Product
from gsmfit.terms.penalized import Penalized
from gsmfit.terms.process import ProcessTerm, Timeline
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.regions import FieldTerm, Regions, SmallField
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Block, Predictor, Structure
from gsmfit.terms.tagged import TaggedTerm
from gsmfit.terms.term import Smoothing


def _variable(
    states: dict[str, tuple[float, ...]], clocks: dict[str, Clock], **rest: Any
) -> Variable:
    return Variable(learnt=Learnt(states, clocks), **rest)


def _posterior(diagonals: Floats, fixed: Floats, **rest: Any) -> Posterior:
    return Posterior(penalty=Penalty(diagonals, fixed), **rest)


def _blocks(blocks: dict[Key, Floats], **layout: Any) -> BlockMatrix:
    return BlockMatrix(Layout(**layout), blocks)


# The fields of a basis, by their annotations. Its rules check the shapes of its arrays.
_ANNOTATED: dict[object, Kind] = {
    "Floats": floats(),
    "int": COUNT,
    "float": FLOAT,
    "bool": FLAG,
    "tuple[int, ...]": Many(COUNT, 1),
    "tuple[float, ...]": Many(NUMBER, 1),
}


def _basis(kind: Any) -> Record:
    keys = ((field.name, _ANNOTATED.get(field.type, ANYTHING)) for field in fields(kind))
    return Record(kind, None, **dict(zip(kind.saved, keys, strict=True)))


def _is_level(tree: object) -> bool:
    return type(tree) in (str, int, bool) or (type(tree) is float and not tree.is_integer())


ONE, SEVERAL = Cited(), Many(Cited())  # variables
LEVEL = Plain("a label", _is_level)
NAMES = Many(TEXT, distinct=True)
PAIRS = Keyed(integers(2), Row(COUNT, COUNT))
VARIABLE = Record(
    _variable,
    terms.variable,
    columns=NAMES,
    levels=Maybe(Many(LEVEL, 1)),
    ordered=FLAG,
    width=whole(1),
    low=FLOAT,
    high=FLOAT,
    mean=FLOAT,
    sd=FLOAT,
    whole=FLAG,
    expression=("source", TEXT),
    states=("learnt.states", Keyed(Many(NUMBER))),
    clocks=("learnt.clocks", Keyed(Record(Clock, origin=Maybe(INTEGER), zone=Maybe(TEXT)))),
    argument=Maybe(ONE),
    average=IfAny(floats(1)),
)
GROUPING = OneOf(
    {
        "timeline": Record(
            Timeline,
            terms.timeline,
            cells=integers(2),
            series=integers(1),
            times=floats(1),
            factors=SEVERAL,
            time=ONE,
        ),
        "regions": Record(Regions, terms.grouping, cells=integers(2), factors=SEVERAL),
    },
    Record(Grouping, terms.grouping, cells=integers(2), factors=Many(ONE, 1)),
)
BASIS = OneOf({name: _basis(kind) for name, kind in SAVED_BASES.items()})
MARGIN = Record(
    Margin,
    bases.margin,
    covariates=Many(ONE, 1),
    basis=BASIS,
    average=IfAny(floats(1)),
    edges=IfAny(floats(2, finite=False)),
)
DECAY = Record(Decay, unit=POSITIVE, signed=FLAG)
COUPLING = OneOf(
    {
        "overlapping": Record(Overlapping, roots=Many(floats(2), 1)),
        "by level": Record(ByLevel, width=whole(1)),
        "autoregressive": Record(Autoregressive, gaps=floats(1, finite=False), decay=DECAY),
        "field": Record(
            Field,
            terms.field,
            diagonal=floats(1),
            pairs=integers(2),
            values=floats(1),
            shares=floats(1),
            rank=COUNT,
        ),
    }
)
SMOOTHING = Record(
    Smoothing,
    terms.penalties,
    diagonals=floats(2),
    fixed=floats(1, finite=False),
    id=Maybe(TEXT),
    coupling=Maybe(COUPLING),
)
PENALTIES, TO_RAW = ("smoothing", SMOOTHING), ("transform", floats(2))
CODING = choice("numbers", "full", *dict.fromkeys(CONTRASTS.values()))
PRODUCT = Record(
    Product, terms.product, parts=Many(Record(Coded, terms.coded, coding=CODING, variable=ONE))
)
ORDINARY = Record(Parametric, terms.ordinary, mixing=Maybe(floats(2)), products=Many(PRODUCT))
SMOOTH = Record(
    Smooth,
    terms.smooth,
    label=TEXT,
    to_raw=floats(2),
    lags=whole(1),
    shape=Many(choice("increasing", "decreasing", "convex", "concave")),
    margins=Many(MARGIN, 1),
    by=Maybe(ONE),
    penalties=PENALTIES,
)


def _random(kind: type, rules: Callable[[Any], Rules], **more: Kind) -> Record:
    return Record(
        kind,
        rules,
        label=TEXT,
        sd_units=floats(1),
        grouping=GROUPING,
        slopes=SEVERAL,
        curve=Maybe(MARGIN),
        to_raw=TO_RAW,
        penalties=PENALTIES,
        **more,
    )


def _penalized(kind: type, rules: Callable[[Any], Rules] = terms.penalized, **more: Kind) -> Record:
    return Record(kind, rules, label=TEXT, variable=ONE, to_raw=TO_RAW, penalties=PENALTIES, **more)


OUTLINES = IfAny(
    Record(Outlines, corners=floats(2), ring_sizes=integers(1), owners=integers(1), in_degrees=FLAG)
)
TERM = OneOf(
    {
        "ordinary": ORDINARY,
        "smooth": SMOOTH,
        "penalized": _penalized(Penalized),
        "gap": _penalized(GapEffect),
        "random": _random(RandomTerm, terms.random),
        "correlated": _random(CorrelatedTerm, terms.correlated, effects=ORDINARY),
        "tagged": _random(TaggedTerm, terms.tagged, effects=ORDINARY, first=COUNT),
        "process": _random(ProcessTerm, terms.process, decay=DECAY),
        "field": _random(FieldTerm, terms.field_term, outlines=OUTLINES),
        "small field": _penalized(
            SmallField, terms.small_field, sd_unit=POSITIVE, outlines=OUTLINES
        ),
    }
)
PREDICTOR = Record(Predictor, name=TEXT, prefix=TEXT, terms=Many(TERM), offsets=SEVERAL)
BLOCK = Record(Block, name=TEXT, prefix=TEXT, terms=Many(TERM), predictors=Many(COUNT, 2, True))
STRUCTURE = Record(
    Structure,
    terms.structure,
    dropped=Many(COUNT),
    predictors=Many(PREDICTOR, 1),
    groups=Many(GROUPING),
    pairs=PAIRS,
    shared=UnlessEmpty(Many(BLOCK)),
)
SPREAD = Record(
    Spread,
    model.spread,
    structure=STRUCTURE,
    coefficients=("coef", floats(1)),
    origin=FLOAT,
    limits=Row(FLOAT, FLOAT),
    settings=Many(TEXT, 1, distinct=True),
)
TIME_RULE = Record(TimeRule, model.time_rule, breaks=floats(1), count=whole(1), at_pole=COUNT)
FOLLOW_UP = Record(FollowUp, rule=TIME_RULE, has_intervals=FLAG)
RESPONSE = Record(
    Observer,
    model.response,
    form=choice("plain", "cbind", "Surv", LEFT, INTERVAL),
    weights=Maybe(TEXT),
    variables=Many(ONE, 1),
    strata=Maybe(GROUPING),
    spread=IfAny(SPREAD),
    covariates=UnlessEmpty(SEVERAL),
    least_status=IfAny(COUNT),
    follow_up=IfAny(FOLLOW_UP),
    is_rate=IfAny(FLAG),
)
BLOCKS = Record(
    _blocks,
    posterior.blocks,
    levels=("layout.levels", Many(whole(1), 1)),
    widths=("layout.widths", Many(COUNT)),
    pairs=("layout.pairs", PAIRS),
    blocks=Keyed(floats(3), Row(COUNT, COUNT)),
)
LOW_RANK = Record(
    LowRankUpdate, posterior.low_rank, vectors=floats(2), weights=floats(1), base=BLOCKS
)
# A fit that went wrong can be saved too, and its errors need not be finite.
AVERAGING = Record(
    Averaging,
    spread=floats(2, finite=False),
    log_sp_covariance=floats(2, finite=False),
    sites=choice(*get_args(SiteMethod)),
    log_sp_moves=IfAny(floats(2, finite=False)),
    levels=IfAny(Record(Quadrature, part=whole(1), nodes=whole(1))),
)
POSTERIOR = Record(
    _posterior,
    posterior.posterior,
    sp=floats(1, finite=False),
    flat=MARKS,
    has_dispersion=FLAG,
    coefficients=("coef", floats(1)),
    constants=("theta", floats(1, finite=False)),
    hessian=OneOf({"low rank": LOW_RANK}, BLOCKS),
    penalties=("penalty.diagonals", floats(2)),
    fixed=("penalty.fixed", floats(1, finite=False)),
    coefficients_by_constants=("by_constants", floats(2, finite=False)),
    constants_covariance=("theta_covariance", floats(2, finite=False)),
    rows=("nobs", whole(1)),
    averaging=Maybe(AVERAGING),
    shapes=("cone", Maybe(Record(Cone, rows=floats(2), active=MARKS, release=floats(1)))),
)
CURVATURE = Record(
    CurvatureReport,
    n_exact=COUNT,
    n_pairs=COUNT,
    n_gradients=COUNT,
    initial=choice(*get_args(Initial)),
    is_exact=FLAG,
    projected=FLAG,
)
OMITTED = Record(
    Omitted,
    model.omitted,
    missing=COUNT,
    weightless=COUNT,
    by_column=Many(Row(TEXT, whole(1))),
    needs=UnlessEmpty(Many(TEXT)),
    kept=UnlessEmpty(Many(Row(TEXT, COUNT))),
)
NUMBERS = "float64", "int64", "int32"
TYPICAL = Record(Typical, model.typical, value=Array(NUMBERS, (0, 1)), variable=ONE)
ATTEMPTS = Record(
    Attempts,
    model.attempts,
    start=Many(TEXT, 1),
    steps=Many(COUNT),
    criterion=Many(FLOAT),
    ending=Many(choice(*(ending.value for ending in Ending))),
    kept=Many(FLAG),
)
FIT = Record(
    dict,  # of the arguments of `Fit`, which also needs the family and the rows
    formulas=Many(TEXT, 1),
    loglik=FLOAT,
    reml=FLOAT,
    converged=FLAG,
    shown_constants=NAMES,
    modes=Many(FLOAT),
    notes=Many(TEXT),
    seed=COUNT,
    response=("composition.observer", RESPONSE),
    structure=("composition.structure", STRUCTURE),
    posterior=POSTERIOR,
    natural_units=("scales", floats(1, finite=False)),
    history=Keyed(Array(NUMBERS, (1,))),
    attempts=IfAny(ATTEMPTS),
    curvature=CURVATURE,
    omitted=OMITTED,
    digest=Keyed(ANYTHING),  # to which a release or a family may add
    profile=Keyed(TYPICAL),
)
WHOLE = tuple(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
FACTOR = Record(
    Factor,
    rows.factor,
    codes=Array(WHOLE, (1,)),
    levels=Many(LEVEL),
    declared=FLAG,
    ordered=FLAG,
    from_text=FLAG,
)
TIMES = Record(Times, values=Array(("datetime64", "timedelta64"), (1,)), zone=Maybe(TEXT))
COLUMN = OneOf({"factor": FACTOR, "times": TIMES}, Array(("float64", "bool", *WHOLE), (1, 2)))
