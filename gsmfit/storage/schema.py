"""The present file format, which docs/file-format.md describes.

The names here are the file's. When a field of the library gets another, its record says where the
key now lives, as in `expression="source"`. To change a released key takes a version and a
migration.
"""

from dataclasses import fields
from typing import Any

from gsmfit.base.arrays import Floats
from gsmfit.base.decay import Decay
from gsmfit.data.columns import Factor, Times
from gsmfit.data.evaluate import Clock, Learnt
from gsmfit.data.selection import Omitted
from gsmfit.data.variable import Variable
from gsmfit.design.couplings import Autoregressive, ByLevel, Field, Overlapping
from gsmfit.design.penalty import Penalty
from gsmfit.fitting.record import CurvatureReport, Typical
from gsmfit.inference.cone import Cone
from gsmfit.inference.posterior import Averaging, Posterior
from gsmfit.likelihood.observe import Observer
from gsmfit.linalg.blocks import BlockMatrix, Key, Layout
from gsmfit.linalg.lowrank import LowRankUpdate
from gsmfit.storage.records import Cited, Keyed, Kind, Many, OneOf, Record
from gsmfit.terms.bases.base import SAVED_BASES
from gsmfit.terms.correlated import CorrelatedTerm
from gsmfit.terms.margins import Margin
from gsmfit.terms.parametric import Coded, Parametric, Product
from gsmfit.terms.penalized import Penalized
from gsmfit.terms.process import ProcessTerm, Timeline
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.regions import FieldTerm, Regions
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Predictor, Structure
from gsmfit.terms.term import Smoothing


def _variable(
    states: dict[str, tuple[float, ...]], clocks: dict[str, Clock], **rest: Any
) -> Variable:
    return Variable(learnt=Learnt(states, clocks), **rest)


def _posterior(diagonals: Floats, fixed: Floats, **rest: Any) -> Posterior:
    return Posterior(penalty=Penalty(diagonals, fixed), **rest)


def _blocks(blocks: dict[Key, Floats], **layout: Any) -> BlockMatrix:
    return BlockMatrix(Layout(**layout), blocks)


def _basis(kind: Any) -> Record:
    names = (own.name for own in fields(kind))
    return Record(kind, **dict(zip(kind.saved, names, strict=True)))


ONE, SEVERAL = Cited(), Many(Cited())  # variables
VARIABLE = Record(
    _variable,
    "columns levels ordered width low high mean sd whole",
    expression="source",
    states=("learnt.states", Keyed()),
    clocks=("learnt.clocks", Keyed(Record(Clock, "origin zone"))),
    argument=ONE,
)
GROUPING = OneOf(
    {
        "timeline": Record(Timeline, "cells series times", factors=SEVERAL, time=ONE),
        "regions": Record(Regions, "cells", factors=SEVERAL),
    },
    Record(Grouping, "cells", factors=SEVERAL),
)
BASIS = OneOf({name: _basis(kind) for name, kind in SAVED_BASES.items()})
MARGIN = Record(Margin, covariates=SEVERAL, basis=BASIS)
DECAY = Record(Decay, "unit signed")
COUPLING = OneOf(
    {
        "overlapping": Record(Overlapping, "roots"),
        "by level": Record(ByLevel, "width"),
        "autoregressive": Record(Autoregressive, "gaps", decay=DECAY),
        "field": Record(Field, "diagonal pairs values shares rank"),
    }
)
PENALTIES = "smoothing", Record(Smoothing, "diagonals fixed id", coupling=COUPLING)
PRODUCT = Record(Product, parts=Many(Record(Coded, "coding", variable=ONE)))
ORDINARY = Record(Parametric, "mixing", products=Many(PRODUCT))
SMOOTH = Record(
    Smooth, "label to_raw lags shape", margins=Many(MARGIN), by=ONE, penalties=PENALTIES
)


def _random(kind: type, **more: Kind) -> Record:
    return Record(
        kind,
        "label sd_units",
        grouping=GROUPING,
        slopes=SEVERAL,
        curve=MARGIN,
        to_raw="transform",
        penalties=PENALTIES,
        **more,
    )


TERM = OneOf(
    {
        "ordinary": ORDINARY,
        "smooth": SMOOTH,
        "penalized": Record(
            Penalized, "label", variable=ONE, to_raw="transform", penalties=PENALTIES
        ),
        "random": _random(RandomTerm),
        "correlated": _random(CorrelatedTerm, effects=ORDINARY),
        "process": _random(ProcessTerm, decay=DECAY),
        "field": _random(FieldTerm),
    }
)
PREDICTOR = Record(Predictor, "name prefix", terms=Many(TERM), offsets=SEVERAL)
STRUCTURE = Record(
    Structure, "dropped", predictors=Many(PREDICTOR), groups=Many(GROUPING), pairs=Keyed()
)
RESPONSE = Record(Observer, "form weights", variables=SEVERAL, strata=GROUPING)
BLOCKS = Record(
    _blocks,
    levels="layout.levels",
    widths="layout.widths",
    pairs=("layout.pairs", Keyed()),
    blocks=Keyed(),
)
POSTERIOR = Record(
    _posterior,
    "sp flat has_dispersion",
    coefficients="coef",
    constants="theta",
    hessian=OneOf({"low rank": Record(LowRankUpdate, "vectors weights", base=BLOCKS)}, BLOCKS),
    penalties="penalty.diagonals",
    fixed="penalty.fixed",
    coefficients_by_constants="by_constants",
    constants_covariance="theta_covariance",
    rows="nobs",
    averaging=Record(Averaging, "spread log_sp_covariance", sites="way"),
    shapes=("cone", Record(Cone, "rows active release")),
)
FIT = Record(
    dict,  # of the arguments of `Fit`, which also needs the family and the rows
    "formulas loglik reml converged shown_constants modes notes seed",
    response=("composition.observer", RESPONSE),
    structure=("composition.structure", STRUCTURE),
    posterior=POSTERIOR,
    natural_units="scales",
    history=Keyed(),
    curvature=Record(CurvatureReport, "n_exact n_pairs n_gradients initial is_exact projected"),
    omitted=Record(Omitted, "missing weightless by_column"),
    digest=Keyed(),
    profile=Keyed(Record(Typical, "value", variable=ONE)),
)
FACTOR = Record(Factor, "codes levels declared ordered from_text")
COLUMN = OneOf({"factor": FACTOR, "times": Record(Times, "values zone")})
