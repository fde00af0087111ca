"""From a frame to what a family sees of it: the response, the weights and its own columns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.errors import DataError, listing
from gsmfit.data.columns import Column, Factor, Times
from gsmfit.data.evaluate import Learnt, columns_in
from gsmfit.data.frame import ABSENT, COVARIATE, STEP, WEIGHTS, Frame
from gsmfit.data.learning import on_one_origin
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.convention import call
from gsmfit.families.observations import Observations, Response
from gsmfit.families.surv import LEFT
from gsmfit.families.univariate import is_count
from gsmfit.formula.syntax import parse
from gsmfit.likelihood.follow_up.running import FollowUp
from gsmfit.likelihood.spread import Spread
from gsmfit.terms.random import Grouping
from gsmfit.terms.term import Ties

_BEYOND_CHANCE = 20  # counts that stay whole when they are multiplied by a fraction


def _plain(column: Column) -> Floats:
    if isinstance(column, Factor):
        return column.to_array()
    return column.values if isinstance(column, Times) else column


def _locked(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view


def _absent(frame: Frame, columns: Sequence[str]) -> Bools | None:
    """Mark the rows that lack the whole response, or one of these columns of it."""
    keys = (ABSENT + name for name in ("", *columns))
    masks = [np.asarray(frame.columns[key]) for key in keys if key in frame.columns]
    return np.logical_or.reduce(masks) if masks else None


def _present(columns: Sequence[str], frame: Frame) -> Frame:
    absent = _absent(frame, columns)
    return frame if absent is None else frame.take(~absent)


def _response_column(variable: Variable, frame: Frame) -> Floats:
    read = variable.codes if variable.is_factor else variable.values
    if (absent := _absent(frame, variable.columns)) is None:
        return read(frame).astype(float)
    out = np.full(len(frame), np.nan)
    out[~absent] = read(frame.take(~absent))
    return out


@dataclass(frozen=True, eq=False)
class Observer:
    """The variables of the response and of any strata, and the name of a column of weights."""

    form: str
    variables: tuple[Variable, ...]
    strata: Grouping | None
    weights: str | None
    spread: Spread | None = None
    covariates: tuple[Variable, ...] = ()  # of a curve
    least_status: int | None = None  # 1 where, as R allows, the status is coded as 1 and 2
    follow_up: FollowUp | None = None
    is_rate: bool | None = None

    @property
    def response(self) -> Response:
        levels = self.variables[0 if self.form == "plain" else -1].levels
        return Response(
            self.form, tuple(v.name for v in self.variables), levels, bool(self.is_rate)
        )

    @property
    def times(self) -> tuple[Variable, ...]:
        """The variables that say when an event happened."""
        return self.variables[-2:-1] if self.form in ("Surv", LEFT) else self.variables

    @property
    def response_columns(self) -> list[str]:
        return [name for variable in self.variables for name in variable.columns]

    @property
    def curve_columns(self) -> list[str]:
        return [name for variable in self.covariates for name in variable.columns]

    def raw_response(self, frame: Frame) -> Floats:
        columns = [_response_column(variable, frame.as_written()) for variable in self.variables]
        if self.least_status:
            columns[-1] = columns[-1] - self.least_status
        return np.column_stack(columns) if len(columns) > 1 else columns[0]

    def gives_trials(self, family: BaseFamily, columns: Collection[str]) -> bool:
        """Say whether some columns hold counts whose sum is each row's number of trials."""
        is_counts = self.form == "cbind" and hooks(family).has_trials
        return is_counts and set(self.response_columns) <= set(columns)

    def context(self, frame: Frame, family: BaseFamily) -> Observations:
        """Return all but the response, for rows that need not have one."""
        rest = self.beside_response(frame, family)
        if not self.gives_trials(family, frame.columns):
            return rest
        return replace(
            rest, weights=hooks(family).prepare(self.raw_response(frame), rest.weights)[1]
        )

    def beside_response(self, frame: Frame, family: BaseFamily) -> Observations:
        columns = {
            name: _locked(_plain(frame.columns[name]))
            for name in (*family.columns, STEP)
            if name in frame.columns
        }
        if self.strata is not None and all(
            c in frame.columns for f in self.strata.factors for c in f.columns
        ):
            columns["strata"] = self.strata.levels(frame)
        for variable in self.covariates:
            if all(name in frame.columns for name in variable.columns):
                columns[COVARIATE + variable.source] = _locked(variable.values(frame))
        if self.spread is not None:
            columns |= self.spread.columns(frame)
        weights = frame.columns.get(WEIGHTS)
        return Observations(
            np.full(len(frame), np.nan),
            None if weights is None else _locked(_plain(weights)),
            columns,
        )

    def ties(self, family: BaseFamily) -> Ties | None:
        """Return what finds the row to which each is tied: the one before, or its group's first."""

        def found(frame: Frame) -> Ints:
            data = self.context(frame, family)
            if (groups := hooks(family).groups(data)) is None:
                return hooks(family).paired(data)[0]
            return groups.spread(groups.first(np.arange(len(frame))))

        return found if hooks(family).given_previous or hooks(family).group else None

    def observe(self, frame: Frame, family: BaseFamily) -> Observations:
        rest = self.beside_response(frame, family)
        y, weights = hooks(family).prepare(self.raw_response(frame), rest.weights)
        return Observations(_locked(y), weights, rest.columns)


def _response_variable(source: str, form: str, family: BaseFamily, sample: Sample) -> Variable:
    if hooks(family).missing == "response" or hooks(family).partial_response:
        tree = parse(source)
        sample = sample.subset(partial(_present, columns_in(tree, sample.columns)))
        if not sample.size and hooks(family).reads_surv:  # an end that is open in every row
            return Variable(source, tuple(columns_in(tree, sample.columns)))
        if not sample.size:
            raise DataError(f"The response {source!r} is missing in every row.")
    if form != "plain" and hooks(family).judges_infinite_ends:
        sample.open_ended.add(source)
    if family.categorical is False or form != "plain":
        return sample.numeric(source, f"The response of {hooks(family).name}")
    variable = sample.variable(source)
    if len(variable.labels) > 2 and sample.holds_numbers_as_text(source):
        sample.covariate(source, f"The response of {hooks(family).name}")
    if family.categorical:
        return sample.factor(source)
    return variable if variable.is_factor else sample.numeric(source, "The response")


def _status(source: str, family: BaseFamily, sample: Sample) -> Variable:
    levels = sample.variable(source).levels or ()
    if all(isinstance(level, bool) for level in levels) or sample.holds_numbers_as_text(source):
        return sample.numeric(source, "The status")
    if not hooks(family).runs_in_time:
        raise DataError(
            f"The status {source!r} is a factor, and {hooks(family).name} takes one kind of event. "
            f'Write {source} == "level" with one of {listing(levels)}, or fit competing risks '
            "with Hazard()."
        )
    if len((status := sample.with_unused_levels(source)).labels) < 2:
        raise DataError(
            f"The status {source!r} has one level, and the first is censoring. Give it as a "
            "pd.Categorical that begins with a level for that, even if no row has it."
        )
    return status


def learn_observer(
    form: str,
    sources: Sequence[str],
    strata: Sequence[str],
    weights: str | None,
    family: BaseFamily,
    sample: Sample,
) -> Observer:
    """Learn the response from the rows that have one."""
    if strata:
        hooks(family).accept_strata()
    has_status = hooks(family).reads_surv and form in ("Surv", LEFT)
    others = sources[: len(sources) - has_status]
    variables = tuple(_response_variable(source, form, family, sample) for source in others)
    variables += (_status(sources[-1], family, sample),) if has_status else ()
    is_from_one = has_status and variables[-1].low >= 1 and variables[-1].high == 2
    variables = variables if form == "plain" else _share_origin(variables)
    grouping = (
        Grouping.learn([sample.factor(source) for source in strata], sample) if strata else None
    )
    is_rate = weights and hooks(family).takes_rates and _is_rate(variables[0], weights, sample)
    return Observer(
        form,
        variables,
        grouping,
        weights,
        least_status=1 if is_from_one else None,
        is_rate=True if is_rate else None,
    )


def _is_rate(response: Variable, weights: str, sample: Sample) -> bool:
    """Whole numbers are rates too if they are written so, or if all give counts with fractions."""
    if response.is_factor:
        return False
    tree = parse(response.source)
    tree = (tree.children[0] if tree.is_call("I") else tree).unbracketed()
    if tree.is_chain("/") and tree.children[-1].value == weights:
        return True

    def signs(frame: Frame) -> Ints:
        y, w = response.values(frame), np.asarray(frame.columns[WEIGHTS])
        return np.sum([~is_count(y), (y > 0) & ~is_count(w), ~is_count(y * w)], axis=1)

    fractions, split_rows, no_counts = sample.frames.total(signs)
    return bool(fractions or (split_rows >= _BEYOND_CHANCE and not no_counts))


def _share_origin(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    """Count dates from one origin, so that a start and a stop can be compared."""
    clocks = on_one_origin({name: c for v in variables for name, c in v.learnt.clocks.items()})
    return tuple(
        replace(v, learnt=Learnt(v.learnt.states, {name: clocks[name] for name in v.learnt.clocks}))
        for v in variables
    )


def _check_essentials(observer: Observer, family: BaseFamily, sample: Sample) -> None:
    def lacking(frame: Frame) -> set[str]:
        return hooks(family).lacks(observer.observe(frame, family).y)

    if hooks(family).reads_surv and (
        causes := sample.frames.reduce(lacking, lambda found: set.intersection(*found))
    ):
        raise DataError(min(causes))


def _check_faults(observer: Observer, family: BaseFamily, sample: Sample) -> None:
    def marked(text: str, frame: Frame) -> Bools:
        return hooks(family).faults(observer.raw_response(frame))[text]

    first = observer.variables[0]
    has_dates = first.clock and first.clock.origin is not None
    if hooks(family).runs_in_time and has_dates and len(observer.variables) < 3:
        raise DataError(
            f"{first.name!r} holds dates, which do not say when the follow-up began. Subtract "
            "the date of entry, or give it as in Surv(start, stop, status)."
        )
    names = ", ".join(observer.response.names)
    for text in hooks(family).faults(np.empty((0, len(observer.variables)))):
        if rows := sample.offending(partial(marked, text)):
            raise DataError(f"Surv({names}) {text.format(rows)}")


def check_response(observer: Observer, family: BaseFamily, sample: Sample) -> None:
    """Refuse a response outside the family's support, or one that does not vary."""

    def outside(frame: Frame) -> Floats:
        y = observer.raw_response(frame)
        rest = observer.beside_response(frame, family)
        inside = call(family, "in_support", Observations(y, rest.weights, rest.columns), {})
        gaps = np.isnan(y.reshape(len(y), -1))
        return ~np.asarray(inside, bool) & ~(
            gaps.all(axis=1) if hooks(family).partial_response else gaps.any(axis=1)
        )

    _check_faults(observer, family, sample)
    names = ", ".join(map(repr, observer.response.names))
    if rows := sample.offending(outside):
        raise DataError(
            f"The response {names} is outside the support of {hooks(family).name} in {rows}. "
            f"It takes {family.support}."
        )
    _check_essentials(observer, family, sample)
    for variable in observer.variables if observer.form == "plain" else ():
        # A count that is always 1 still tells of a rate, given an offset.
        is_positive_count = family.discrete and family.categorical is False and variable.low > 0
        if not variable.is_factor and variable.low == variable.high and not is_positive_count:
            raise DataError(
                f"The response {variable.name!r} is {variable.low:g} in every row, so there is "
                "nothing to fit."
            )
