"""The rules that tie a model's formulas, family, terms, posterior and digest together."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError, warnings_held
from gsmfit.data.selection import Omitted
from gsmfit.fitting.record import Attempts, Fit, Typical
from gsmfit.formula.algebra import read_formulas
from gsmfit.formula.curves import covariate_source
from gsmfit.likelihood.assign import assign, response_nodes, shared_formulas
from gsmfit.likelihood.follow_up.rule import TimeRule
from gsmfit.likelihood.observe import Observer
from gsmfit.likelihood.spread import Spread
from gsmfit.prediction.digest import occupancy
from gsmfit.prediction.estimable import ordinary_terms
from gsmfit.prediction.extents import extent_key, lines_of
from gsmfit.prediction.importance import ranked_terms
from gsmfit.prediction.rows import all_columns
from gsmfit.prediction.view import FittedView
from gsmfit.storage.records import Rules
from gsmfit.storage.rules.arrays import are_below, rises
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Term

_STEPS = "loglik", "reml", "edf", "error", "n_gradients"
_HAZARD = "times", "ends", "value", "variance", "gradient"


def response(observer: Observer) -> Rules:
    yield "variables", all(variable.width == 1 for variable in observer.variables)
    numbers = observer.variables[:-1] if observer.follow_up else observer.variables
    yield "variables", observer.form == "plain" or not any(v.is_factor for v in numbers)
    yield "least_status", observer.least_status in (None, 1)


def time_rule(rule: TimeRule) -> Rules:
    yield "breaks", len(rule.breaks) > 1 and rises(rule.breaks) and np.isfinite(rule.breaks).all()
    yield "count and at_pole", max(rule.count, rule.at_pole) <= 100


def spread(spread: Spread) -> Rules:
    yield "coefficients", len(spread.coef) == spread.structure.size
    yield "structure", len(spread.structure.predictors) == 1
    yield "limits", spread.limits[0] <= 0 <= spread.limits[1]


def omitted(omitted: Omitted) -> Rules:
    counts = list(dict(omitted.by_column).values())
    yield "by_column", len(counts) == len(omitted.by_column)
    yield "missing and by_column", max(counts, default=0) <= omitted.missing <= sum(counts)


def attempts(attempts: Attempts) -> Rules:
    yield "the lengths of its columns", len(set(map(len, attempts))) == 1
    yield "kept", sum(attempts.kept) == 1


def typical(typical: Typical) -> Rules:
    variable, value = typical
    yield "value", value.shape == ((variable.width,) if variable.width > 1 else ())
    yield "value", (value.dtype.kind != "f") == variable.is_factor
    yield "value", not variable.is_factor or are_below(value, len(variable.levels or ()))


def whole_fit(fit: Fit) -> Rules:
    linked, n_constants = fit.linked, len(fit.posterior.theta)
    yield "family and constants", len(linked.constant_names) == n_constants
    yield "natural_units", len(fit.scales) == len(fit.structure.predictors) + n_constants
    yield "has_dispersion", linked.dispersion is not None or not fit.posterior.has_dispersion
    yield "history", set(_STEPS) <= set(fit.history)
    yield "history", len({len(column) for column in fit.history.values()}) == 1
    yield "profile", all((name,) == t.variable.columns for name, t in fit.profile.items())
    yield "profile", set(fit.profile) == set(all_columns(fit)) or not (fit.profile or fit.options)
    spread = fit.composition.observer.spread
    yield "spread", spread is None or set(spread.settings) <= set(fit.hooks.calibration)
    yield "follow_up", fit.hooks.runs_in_time == bool(fit.composition.observer.follow_up)
    yield from _formulas(fit)
    yield from _digest(fit)
    yield from _hazard(fit)


def _formulas(fit: Fit) -> Rules:
    as_mgcv = fit.options is not None and fit.options.model["defaults"] == "mgcv"
    curve, observer = fit.linked.curve, fit.composition.observer
    sources = [covariate_source(node) for node in (curve.covariates if curve else ())]
    yield "covariates", [variable.source for variable in observer.covariates] == sources
    yield "predictors", fit.linked.predicted == tuple(p.name for p in fit.structure.predictors)
    try:
        with warnings_held():
            specs = read_formulas(fit.formulas, as_mgcv, curve.names if curve else ())
    except FormulaError:  # which is no reason to refuse what an earlier release has fitted
        return
    assigned, predictors = assign(specs, fit.family), fit.structure.predictors
    names = [*(predictor.name for predictor in predictors), *fit.shown_constants]
    yield "formulas, predictors and shown_constants", sorted(names) == sorted(assigned)
    shared = shared_formulas(specs, fit.family)
    served = [tuple(predictors[k].name for k in b.predictors) for b in fit.structure.shared]
    yield "shared", served == [names for names, _ in shared]
    for predictor in predictors:
        entering = assigned[predictor.name], *(s for names, s in shared if predictor.name in names)
        yield "offsets", len(predictor.offsets) == sum(len(spec.offsets) for spec in entering)
    yield "response", len(observer.variables) == len(response_nodes(specs, fit.family)[1])
    yield "strata", (observer.strata is not None) == any(spec.strata for spec in specs)


def _digest(fit: Fit) -> Rules:
    """Entries of other names are left alone."""
    digest = fit.digest
    yield "digest", {"fingerprints", "unexplained"} <= set(digest)
    for key, dtype in (("fingerprints", np.uint64), ("unexplained", float), ("scale sums", float)):
        yield key, key not in digest or (digest[key].shape, digest[key].dtype) == ((2,), dtype)
    for key, size in (("variance shares", 3), ("marginal loglik", 2), ("serial interval", 2)):
        yield key, key not in digest or (digest[key].shape, digest[key].dtype) == ((size,), float)
    spreads = digest.get("importance", np.zeros(count := len(ranked_terms(fit))))
    yield "importance", (spreads.shape, spreads.dtype) == ((count,), float)
    for block, term in ordinary_terms(fit):
        found = digest.get(f"null space:{block.name}")
        yield "null space", found is None or (found.ndim == 2 and len(found) == len(term.names))
    count = len(fit.structure.predictors) + bool(fit.linked.curve)
    squares = digest.get("squared slopes", np.zeros(count))
    yield "squared slopes", (squares.shape, squares.dtype) == ((count,), float)
    for x, factors in (pair for c in fit.structure.components for pair in lines_of(c)):
        found = digest.get(extent_key(x, factors), np.zeros((0, len(factors) + 2)))
        yield "extents", (found.shape[1:], found.dtype) == ((len(factors) + 2,), float)
    for component in (c for c in fit.structure.components if c.kind == "smooth"):
        nodes, counts = (digest.get(f"{key}:{component.label}") for key in ("occupancy", "counts"))
        yield "occupancy", nodes is not None and _are_whole(nodes) and rises(nodes)
        points = occupancy(fit, component)  # which refuses a node beyond the grid
        yield "occupancy", _reach_the_ends(points, component.term)
        yield "counts", counts is None or (_are_whole(counts) and len(counts) == len(points))


def _reach_the_ends(points: Floats, term: Term) -> bool:
    """The grid spans the range of each covariate, which one level of `by` need not."""
    assert isinstance(term, Smooth)
    if any(variable.average is not None for variable in term.covariates):
        return True  # since a gap in one covariate, or in all of a level, hides the others' ends
    low, high = np.array([(variable.low, variable.high) for variable in term.covariates]).T
    gaps = np.maximum(points.min(axis=0) - low, high - points.max(axis=0))
    return bool(term.by or np.all(gaps <= 1e-3 * (high - low) + 2 * np.spacing(np.abs(high))))


def _are_whole(values: np.ndarray) -> bool:
    return values.ndim == 1 and values.dtype in (np.int32, np.int64)


def _hazard(fit: Fit) -> Rules:
    if fit.frames is None:
        fit.hooks.complete_digest(FittedView(fit))  # which refuses if the family lacks an entry
    keys = [key for part in _HAZARD if (key := f"hazard:{part}") in fit.digest]
    if not keys:
        return
    yield "hazard", len(keys) == len(_HAZARD)
    times, ends, value, variance, gradient = (fit.digest[key] for key in keys)
    yield "hazard", all(part.dtype == float for part in (times, value, variance, gradient))
    yield "hazard", times.ndim == 1 and times.shape == value.shape == variance.shape
    strata, layout = fit.composition.observer.strata, fit.structure.transform.layout
    yield "hazard:ends", _are_whole(ends) and len(ends) == (len(strata) if strata else 1) + 1
    yield "hazard:ends", rises(ends) and (ends[0], ends[-1]) == (0, len(times))
    yield (
        "hazard:gradient",
        gradient.shape in [(n, len(times)) for n in (layout.size, layout.widths[0])],
    )
