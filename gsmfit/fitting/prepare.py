"""From formulas and data to a likelihood and its starting point."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, FormulaError, listing, warn
from gsmfit.base.partitions import LocalPartitions, Partitions
from gsmfit.data.frame import WEIGHTS, Frame
from gsmfit.data.sample import Sample
from gsmfit.data.selection import Omitted
from gsmfit.design.matrix import Design
from gsmfit.design.penalty import Penalty
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.observations import Observations
from gsmfit.fitting.curve_inputs import curve_covariates, notes_on_curve
from gsmfit.fitting.given_values import given_levels
from gsmfit.fitting.idle_columns import idle_columns
from gsmfit.fitting.response_checks import notes_on_survival, response_warnings
from gsmfit.fitting.running_time import follow_up_of, with_finite_times
from gsmfit.fitting.specification import Specification
from gsmfit.fitting.told_apart import Derivatives, check_told_apart
from gsmfit.formula.specs import PredictorSpec
from gsmfit.likelihood.assign import assign, response_nodes, shared_formulas
from gsmfit.likelihood.checking import verify_gradient
from gsmfit.likelihood.compose import Composition, make_likelihood
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.exchangeable import spread_out
from gsmfit.likelihood.follow_up.running import FollowUp, running_columns
from gsmfit.likelihood.grouped import check_groups
from gsmfit.likelihood.interface import Batch, Ingredients, Likelihood
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.nonlinear.linked import CurvedLinked, linked_for
from gsmfit.likelihood.nonlinear.start import curve_start
from gsmfit.likelihood.observe import Observer, check_response, learn_observer
from gsmfit.likelihood.start import LevelSearch, starting_values
from gsmfit.likelihood.subsample import Subsample, scattered_share, subsample
from gsmfit.terms.assemble import assemble
from gsmfit.terms.identify import Identified, identify, without_dropped_columns
from gsmfit.terms.naming import Naming
from gsmfit.terms.structure import Structure
from gsmfit.terms.term import Setting

_MOST_KEPT = 500_000  # entries of a design


@dataclass(frozen=True)
class Prepared:
    composition: Composition
    naming: Naming
    penalty: Penalty
    batches: Partitions[Batch]
    likelihood: Likelihood
    subsample: Subsample
    constant_start: tuple[Floats, Local]  # a level for each predictor, and the family there
    start: Floats
    ones: Floats
    column_sizes: Floats  # the mean square of each column of the corner
    given: Mapping[str, float]  # the user's starting values, on their link scales
    spread_out: list[tuple[str, Floats]]  # further starting levels, for exchangeable parameters
    sample: Sample
    notes: tuple[str, ...]
    omitted: Omitted = field(default_factory=Omitted)
    shown_constants: tuple[str, ...] = ()

    @property
    def n_expanded(self) -> int:
        return _n_expanded(self.composition, self.sample)

    def pieces(self, share: float = 1.0) -> Partitions[tuple[Frame, Batch]]:
        """Return about a share of the rows with their batches, which workers must make anew.

        A hazard's nodes come scattered.
        """
        frames, composition = self.sample.frames, self.composition
        if composition.observer.follow_up:
            composition = composition.with_follow_up(are_scattered=True)
            frames = frames.expand(lambda own: [own.take(scattered_share(own.positions, share))])
            return composition.all_expanded(frames).map(lambda own: (own, composition.batch(own)))
        if frames.is_local:
            both = (own.collect(lambda piece: piece) for own in (frames, self.batches))
            whole: Partitions[tuple[Frame, Batch]] = LocalPartitions(list(zip(*both, strict=True)))
        else:
            whole = frames.expand(lambda frame: [(frame, composition.batch(frame))])
        return whole if share >= 1 else whole.expand(lambda piece: [_some_rows(*piece, share)])

    def if_small(self) -> tuple[Frame, Design] | None:
        """Return the rows with their design, if they are one piece that is cheap to keep."""
        if not self.sample.frames.is_local or self.composition.observer.follow_up:
            return None
        (frame, (design, _)), *more = self.pieces().collect(lambda piece: piece)
        is_small = not more and sum(part.values.size for part in design.parts) <= _MOST_KEPT
        return (frame, design) if is_small else None


def _n_expanded(composition: Composition, sample: Sample) -> int:
    """Return the number of rows in the batches."""
    if composition.observer.follow_up is None:
        return sample.size
    return int(composition.all_expanded(sample.frames).total(len))


def _some_rows(frame: Frame, batch: Batch, share: float) -> tuple[Frame, Batch]:
    rows = np.flatnonzero(scattered_share(frame.positions, share))
    return frame.take(rows), batch.take(rows)


def _all_rows(observer: Observer, family: BaseFamily, sample: Sample) -> Observations:
    [rows] = sample.frames.collect(partial(observer.context, family=family))
    return rows


def _observe(model: Specification, sample: Sample) -> tuple[Observer, BaseFamily]:
    form, nodes = response_nodes(model.specs, model.family)
    strata = [source for spec in model.specs for source in spec.strata]
    weights = model.weights if isinstance(model.weights, str | None) else WEIGHTS
    observer = learn_observer(
        form,
        [node.source for node in nodes],
        strata,
        weights,
        hooks(model.family).for_form(form),
        sample,
    )
    family = hooks(model.family).bind(observer.response)
    check_response(observer, family, sample)
    family = hooks(family).learn(partial(_all_rows, observer, family, sample))
    covariates = curve_covariates(model.curve, sample) if model.curve else ()
    return replace(observer, spread=model.spread, covariates=covariates), family


def _predictor_specs(
    model: Specification, family: BaseFamily
) -> tuple[dict[str, PredictorSpec], tuple[str, ...]]:
    """Return the formulas of the predictors. One such as `sigma ~ 1` may name a constant."""
    assigned = assign(model.specs, family)
    asked = hooks(family)
    later = (
        () if asked.response_per_formula or asked.bare_formulas_are_predictors else model.specs[1:]
    )
    shared = {name for served, _ in shared_formulas(model.specs, family) for name in served}
    constants = tuple(
        name
        for name, spec in assigned.items()
        if name in family.parameters and name not in shared
        if spec.is_constant and any(spec is other for other in later)
    )
    return {name: spec for name, spec in assigned.items() if name not in constants}, constants


def _spread_out(
    search: LevelSearch, levels: Floats, local: Local, has_terms: bool
) -> tuple[list[tuple[str, Floats]], Floats]:
    """Return starts that part any exchangeable parameters, and the natural units.

    At the plain start a component may have no share, and so no natural unit.
    """
    if search.linked.hooks.starts_well or search.linked.curve:
        return [], local.scales
    start = np.append(levels + search.centres, local.theta)
    # Where the parameters have terms, it can matter which of them takes which component.
    spread = spread_out(search, start, local.scales, both_ways=has_terms)
    with np.errstate(all="ignore"):
        return spread, search.local(spread[0][1]).calibrated() if spread else local.scales


def _start(
    model: Specification,
    linked: Linked,
    seen: Subsample,
    given: Mapping[str, float],
    identified: Identified,
    nobs: int,
) -> tuple[Floats, Local]:
    if not isinstance(linked, CurvedLinked):
        return starting_values(linked, *seen, given)
    wanted = {name: value for name, value in model.nonlinear.items() if value is not None}
    ones = identified.ones[identified.unpenalized]
    shares = np.einsum("ik,ij,jk->k", ones, identified.gram, ones) / nobs
    return curve_start(linked, *seen, {**wanted, **given}, shares)


def _on_rows(
    model: Specification,
    whole: Composition,
    sample: Sample,
    sp: Mapping[str, float] | None,
    given: Mapping[str, float],
    seed: int,
    like: Prepared | None,
) -> Prepared:
    """Return the likelihood and its start, less the columns that nothing identifies."""
    structure, linked, observer = whole.structure, whole.at_nodes(False), whole.observer
    penalized, batches = Naming(structure).penalty(sp).penalized, whole.batches(sample.frames)
    structure.forget_rows()
    designs = batches.expand(lambda batch: [batch.design])
    strata = (
        batches.collect(lambda batch: batch.data.columns["strata"])[0] if observer.strata else None
    )
    given_rows = penalized, designs, linked.absorbs_intercept, strata
    identified = identify(structure, *given_rows)
    naming = Naming(identified.structure)
    _check_counts(model, linked, penalty := naming.penalty(sp), sample.size)
    seen = like.subsample if like else subsample(whole, sample, batches)
    levels, local = (
        like.constant_start if like else _start(model, linked, seen, given, identified, sample.size)
    )
    has_terms = identified.structure.size > len(linked.predicted)
    spread, scales = _spread_out(LevelSearch(linked, *seen, given), levels, local, has_terms)
    if not like:
        verify_gradient(replace(local, scales=scales).plain)
    if (rescaled := structure.in_units(scales)) is not structure:
        identified = identify(structure := rescaled, *given_rows)
        naming = Naming(identified.structure)
    ingredients = Ingredients(
        whole.of_batches, identified.structure.transform, batches, sample.size, scales, seed
    )
    idle = idle_columns(
        ingredients, np.append(identified.ones @ levels, local.theta), identified, penalty
    )
    if idle.any():
        identified = identify(structure, *given_rows, idle)
        naming = Naming(identified.structure)
        _check_counts(model, linked, penalty := naming.penalty(sp), sample.size)
    composition = replace(whole, structure=identified.structure)
    likelihood = make_likelihood(ingredients._replace(transform=identified.structure.transform))
    start = np.append(identified.ones @ levels, local.theta)
    if linked.curve and not like:
        sizes = np.pad(identified.squares, (0, likelihood.n_coef - len(identified.squares)))
        units = scales[identified.structure.predictor_of] / np.sqrt(
            np.where(sizes > 0, sizes / sample.size, 1)
        )
        derivatives = Derivatives(identified.structure, linked, penalty, batches, scales)
        check_told_apart(derivatives, start, np.append(units, 0 * local.theta))
    return Prepared(
        composition,
        naming,
        penalty,
        batches,
        likelihood,
        seen,
        (levels, local),
        likelihood.improved(start),
        identified.ones,
        identified.squares / _n_expanded(whole, sample),
        given,
        spread,
        sample,
        _aliasing(naming, composition, bool(idle.any())),
    )


def _follow_up(model: Specification, composition: Composition, sample: Sample) -> FollowUp:
    found, finer = follow_up_of(composition, sample, model.functions), model.time_rule
    return replace(found, rule=finer.with_breaks(found.rule.breaks)) if finer else found


def prepare(
    model: Specification,
    sample: Sample,
    omitted: Omitted,
    sp: Mapping[str, float] | None,
    values: Mapping[str, object],
    seed: int,
    like: Prepared | None = None,
) -> Prepared:
    """`sp` fixes smoothing parameters, and `values` start the family's parameters.

    A model that differs only in its bases takes what it can from the one that it is `like`.
    """
    known = like and (like.composition.observer, like.composition.linked.family)
    observer, family = known or _observe(model, sample)
    sample = like.sample if like else with_finite_times(observer, family, sample)
    specs, shown = _predictor_specs(model, family)
    linked = (
        like.composition.linked
        if like
        else linked_for(family, tuple(specs), model.curve, model.functions)
    )
    if linked.hooks.group and not like:
        check_groups(linked, sample.frames.expand(lambda frame: [observer.context(frame, family)]))
    setting = Setting(
        sample,
        model.knots,
        model.select,
        model.objects,
        observer.ties(family),
        model.extrapolate == "constant",
        running_columns(observer.times) if linked.hooks.runs_in_time else (),
    )
    structure = assemble(
        specs, shared_formulas(model.specs, family), linked.first, linked.absorbs_intercept, setting
    )
    _check_labels(structure)
    if linked.hooks.runs_in_time:
        observer = replace(
            observer, follow_up=_follow_up(model, Composition(structure, linked, observer), sample)
        )
    rest = sample, sp, given_levels(linked, values), seed, like
    prepared = _on_rows(model, Composition(structure, linked, observer), *rest)
    if remixed := without_dropped_columns(prepared.composition.structure):
        again = _on_rows(model, Composition(remixed, linked, observer), *rest)
        prepared = replace(again, notes=prepared.notes)
    for note in prepared.notes:
        warn(note)
    notes = prepared.notes + response_warnings(prepared.composition, omitted)
    notes += notes_on_survival(prepared.composition, sample)
    notes += notes_on_curve(prepared.composition, prepared.likelihood.scales)
    return replace(prepared, omitted=omitted, shown_constants=shown, notes=notes)


def _check_labels(structure: Structure) -> None:
    """Smoothing parameters go by name, so of two terms with one label one would lose its own."""
    counts = Counter(c.label for c in structure.components if c.kind != "parametric")
    for label in (name for name, count in counts.items() if count > 1):
        raise FormulaError(
            f"Two terms have the label {label!r}, as a column's name and a level run together. "
            "Rename one of those columns."
        )


def _check_counts(model: Specification, linked: Linked, penalty: Penalty, nobs: int) -> None:
    """Refuse a model with nothing to estimate, or with no row to spare for its dispersion."""
    if not len(penalty.penalized):
        raise FormulaError(
            f"The formula {model.specs[0].text!r} leaves no coefficient to estimate. Add a term."
        )
    free = np.count_nonzero(~penalty.penalized)
    if linked.dispersion is not None and free >= nobs:
        raise DataError(
            f"The model has as many unpenalized coefficients as rows, {nobs:,}, so nothing is left "
            f"to estimate {linked.scalars[linked.dispersion[0]]} from. Remove terms, or make them "
            "random."
        )


def _aliasing(naming: Naming, composition: Composition, some_are_idle: bool) -> tuple[str, ...]:
    dropped = naming.aliased[composition.linked.absorbs_intercept :]
    if not dropped:
        return ()
    names = listing(dropped, 20)
    where = " within strata" if composition.observer.strata else ""
    cause = f"they are constant{where} or other columns determine them"
    cause = (
        "the likelihood cannot tell them from zero, given the others" if some_are_idle else cause
    )
    note = f"Dropped, because {cause}: {names}."
    return (note,)
