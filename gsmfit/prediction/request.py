"""Predictions on the scale of the terms, the link or the response."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.bands import STATISTICS, critical_value
from gsmfit.base.errors import check_choice, warn
from gsmfit.base.labels import Level, as_level, level_text
from gsmfit.data.frame import Frame
from gsmfit.families.convention import arguments_used, has, takes
from gsmfit.families.hooks.dependence import GROUPS
from gsmfit.families.links import LINKS, Link, unwrapped
from gsmfit.families.observations import OfValues, Values
from gsmfit.fitting.record import Fit
from gsmfit.prediction.mean_band import by_nodes, by_steepest_path, follows_link, on_link_scale
from gsmfit.prediction.observations import predictive_interval
from gsmfit.prediction.population import Population
from gsmfit.prediction.predictors import Choice, Linearized, Predictors
from gsmfit.prediction.rows import target
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.structure import Component, averaged_terms

Scale: TypeAlias = Literal["response", "link", "terms"]
Interval: TypeAlias = Literal["confidence", "prediction"] | None

_STEP = 1e-4  # in natural units
_AT_NODES = 1000  # rows at a time


@dataclass(frozen=True)
class Prediction:
    """One request. `parameter` is None for the mean of the response."""

    fit: Fit
    type: Scale
    parameter: str | None
    excluded: list[Component]
    interval: Interval
    level: float
    averaged: Sequence[Component] = ()

    @classmethod
    def checked(
        cls,
        fit: Fit,
        type: Scale,
        parameter: object,
        exclude: str | Iterable[str] | None,
        interval: Interval,
        level: float,
        random: str = "zero",
    ) -> Prediction:
        check_choice("random", random, ("zero", "average"))
        if random == "average" and interval == "prediction":
            raise ValueError(
                "For a new observation in a new group, give a new level and leave out random."
            )
        check_choice("type", type, get_args(Scale))
        check_choice("interval", interval, (None, "confidence", "prediction"))
        critical_value(level)
        if interval == "prediction" and (type != "response" or parameter is not None):
            raise ValueError(
                'interval="prediction" is for new observations. Leave out type and parameter.'
            )
        if parameter is not None:
            parameter = level_text(as_level(parameter))
            check_choice("parameter", parameter, fit.linked.all_links)
        elif type != "response" or not (has(fit.family, "mean") or interval == "prediction"):
            parameter = fit.linked.first
            if type == "response" and not fit.hooks.first_parameter_is_typical:
                warn(
                    f"{fit.family!r} has no mean, so this prediction is of {parameter!r} alone. "
                    "Give the inner family a `mean` or a `cdf` method, or name a parameter."
                )
        excluded = fit.naming.components(() if exclude is None else exclude)
        averaged = [
            c
            for c in averaged_terms(fit.structure.components)
            if random == "average" and c not in excluded
        ]
        return cls(
            fit,
            type,
            parameter,
            excluded + averaged,
            interval,
            level,
            averaged if type == "response" else (),
        )

    @cached_property
    def _used(self) -> list[str]:
        """The parameters and columns that the prediction reads."""
        return self.fit.linked.inputs(self._arguments)

    @property
    def _is_the_curve(self) -> bool:
        return self.fit.linked.curve is not None and self.parameter == self.fit.linked.first

    @property
    def _arguments(self) -> list[str]:
        family = self.fit.family
        if self.parameter is not None:
            return [self.parameter]
        everything = [*family.parameters, *family.columns]
        if self.interval == "prediction":
            return list(family.parameters) if self.fit.hooks.given_previous else everything
        series = self.fit.hooks.series  # a row's mean is the same whichever it belongs to
        used = [name for name in arguments_used(family, "mean", everything) if name != series]
        return used + [str(series)] * self.needs_groups

    @property
    def needs_groups(self) -> bool:
        """Whether it is a mean that depends on the other rows of a group."""
        family = self.fit.family
        is_grouped_mean = self.parameter is None and self.fit.hooks.group and has(family, "mean")
        return bool(is_grouped_mean and takes(family, "mean", GROUPS))

    @property
    def may_join_rows(self) -> bool:
        """Whether one row's prediction could depend on another, as a user's `mean` may."""
        if self.fit.hooks.group:
            return self.needs_groups
        return self.parameter is None and not self.fit.hooks.is_built_in

    @cached_property
    def choice(self) -> Choice:
        predictors = [k for k, name in enumerate(self.fit.linked.predicted) if name in self._used]
        choice = Choice.of(self.fit, predictors, self.excluded)
        if self.type == "terms":
            return Choice([c for c in choice.components if c.own_label != INTERCEPT])
        return choice

    @property
    def _averaged(self) -> list[Component]:
        linked = self.fit.linked
        if linked.straight and linked.has_normal_errors:
            return []  # whose mean is that at zero
        return [c for c in self.averaged if set(c.predictors) & set(self.choice.offsets)]

    def function(self, frame: Frame, row_by_row: bool = True) -> OfValues:
        """Return what is predicted of some rows, as a function of their parameters."""
        linked, name = self.fit.linked, self.parameter
        if row_by_row and self.needs_groups:
            raise ValueError(
                f"The mean of {linked.hooks.name} depends on the other rows of a group, so it has "
                "only plain predictions. For intervals, contrasts and draws, name a parameter."
            )
        if name is None and has(linked.family, "mean"):
            data = self.fit.composition.observer.context(frame, linked.family)
            return lambda values: np.asarray(linked.call("mean", data, values), float)
        own = name or next(iter(linked.all_links))
        if own not in linked.links:
            data = self.fit.composition.observer.context(frame, linked.family)
            if self.type == "link":
                return partial(linked.first_predictor, data)
            return lambda values: linked.completed(data, values)[own]
        return lambda values: np.asarray(values[own], float)

    def at(self, function: OfValues, eta: Floats, theta: Floats) -> Floats:
        """Return the same from predictors and constants, on the scale that was asked for."""
        linked = self.fit.linked
        if self.type == "link" and self.parameter in linked.predicted:
            return eta[linked.predicted.index(str(self.parameter))]
        found = function(linked.values(eta, theta))
        is_carried = self.type == "link" and not self._is_the_curve
        return linked.links[str(self.parameter)].link(found) if is_carried else found

    def linearized(self, function: OfValues, eta: Floats) -> tuple[Floats, Floats]:
        """Return that as (row, output), and its slopes in each predictor and then each constant."""
        theta, count = self.fit.posterior.theta, len(eta)

        def after(step: Floats) -> Floats:
            found = self.at(function, eta + step[:count, None], theta + step[count:])
            return found.reshape(eta.shape[1], -1)

        slopes = [
            unwrapped(after(step) - after(-step), np.zeros(()), self.is_angle) / (2 * step.sum())
            for step in np.diag(_STEP * self.fit.scales)
        ]
        return after(0 * self.fit.scales), np.array(slopes)

    def population(self, frame: Frame) -> Population:
        return Population(self.fit, frame, self._averaged, self.is_angle)

    @property
    def is_angle(self) -> Bools:
        """Whether the prediction, or each of its outputs, lies on a circle."""
        if self.parameter is None:
            return self.fit.hooks.is_angle
        return np.array(self.fit.linked.all_links[self.parameter].name == "circular")

    @property
    def columns_read(self) -> list[str]:
        has_curve = self.fit.linked.first in self._used and self.type != "terms"
        return [
            *self.choice.columns(self.fit),
            *Population.columns(self._averaged),
            *(name for name in self.fit.family.columns if name in self._used),
            *(self.fit.composition.observer.curve_columns if has_curve else ()),
        ]

    @cached_property
    def outputs(self) -> Sequence[Level] | None:
        """The names of several outputs, or None if there is one."""
        if self.type == "terms":
            return [component.label for component in self.choice.components]
        response = self.fit.composition.observer.response
        if self.parameter is None and self.fit.family.categorical:
            return list(response.levels or ())
        if self.parameter is None and self.fit.hooks.several_responses:
            return list(response.names)
        return None

    def __call__(self, new: object) -> pd.Series | pd.DataFrame:
        rows = target(
            self.fit, new, self.columns_read, "predict()", weights=self.interval == "prediction"
        )
        outputs = self.outputs
        if self.interval is None and outputs is None:
            name = self.parameter or self.fit.composition.observer.response.names[0]
            return rows.table(self._compute, [name])[name]
        if self.interval is None or outputs is None:
            return rows.table(self._compute, STATISTICS if outputs is None else outputs)
        return rows.table(self._compute, pd.MultiIndex.from_product([STATISTICS, outputs]))

    def _compute(self, frame: Frame) -> Floats:
        with np.errstate(all="ignore"):
            if self.type == "terms":
                terms = [self._term(frame, c) for c in self.choice.components]
                return np.array(terms).transpose(2, 1, 0) if terms else np.empty((len(frame), 0))
            rows = Predictors(self.fit, frame, self.choice)
            if self.parameter is None or self._averaged or self._is_the_curve:
                return np.column_stack(self._inside(self._mean(rows)))
            level = self.level if self.interval else None
            return np.column_stack(
                self._inside(rows.parameter(self.parameter, level, self.type == "link"))
            )

    @property
    def ends(self) -> tuple[float, float] | None:
        """The range of the prediction, or None if it is not on the scale of the response."""
        if self.type != "response":
            return None
        return self.fit.hooks.ends_of(self.parameter) if self.parameter else self.fit.hooks.ends

    def _inside(self, statistics: list[Floats]) -> list[Floats]:
        """Keep limits in the support, which a link such as the identity does not."""
        low, high = self.ends or (-np.inf, np.inf)
        if len(statistics) == 1 or (low, high) == (-np.inf, np.inf):
            return statistics
        centre, se, lower, upper = statistics
        if self.interval == "confidence":  # an inverse link turns a band inside out at its pole
            turned = (lower < low) & (centre > upper)
            lower, upper = np.where(turned, upper, lower), np.where(turned, high, upper)
        return [centre, se, np.clip(lower, low, high), np.clip(upper, low, high)]

    def _term(self, frame: Frame, component: Component) -> list[Floats]:
        rows, k = Predictors(self.fit, frame, Choice([component])), component.predictor
        if self.interval is None:
            return [rows.eta[k]]
        return rows.band(k, self.fit.posterior.multiplier(self.level))

    def natural_link(
        self, frame: Frame, values: Values, plain: OfValues, mean: OfValues
    ) -> Link | None:
        """Return any link on whose scale a `mean` is about normal. It may average over `plain`."""
        linked = self.fit.linked
        if self.type == "link":
            return LINKS["identity"]
        if linked.family.categorical and not self.parameter:
            return LINKS["logit"]
        first = self.parameter or next(iter(linked.all_links))
        as_parameter = replace(self, parameter=first).function(frame)
        is_first = self._arguments == [first] and np.array_equal(
            plain(values), as_parameter(values)
        )
        if is_first or linked.hooks.mean_has_first_link:
            return linked.all_links[first]
        follows = first in linked.links and follows_link(
            self.fit, values, mean, mean(values), first
        )
        return linked.links[first] if follows else None

    def _mean(self, rows: Predictors) -> list[Floats]:
        linked = self.fit.linked
        plain = self.function(rows.frame, row_by_row=bool(self.interval or self._averaged))
        population = self.population(rows.frame)
        averaged, first = population.averaged(plain), self.parameter or next(iter(linked.all_links))
        centre = averaged(rows.values)
        population.check(plain, rows.values)
        if self.interval is None:
            return [centre]
        is_first = self._used == [first] and np.array_equal(plain(rows.values), rows.values[first])
        if self.interval == "confidence" and is_first and not self._averaged:
            return rows.parameter(first, self.level)

        def mean(values: Values) -> Floats:
            return unwrapped(averaged(values), centre, self.is_angle)

        linear, se = _errors(rows, mean, population, plain)
        se = se.reshape(centre.shape)
        bent = np.flatnonzero(rows.bends_new_levels)
        if len(bent):
            se[bent], *ends = self._of_new_levels(rows, bent)
        if self.interval == "prediction":
            data = self.fit.composition.observer.context(rows.frame, linked.family)
            return predictive_interval(rows, data, centre, se, self.level)
        multiplier = self.fit.posterior.multiplier(self.level)
        if link := self.natural_link(rows.frame, rows.values, plain, mean):
            found = on_link_scale(link, centre, se, multiplier)
        else:
            found = by_steepest_path(rows, mean, centre, linear, se, multiplier)
        if len(bent):
            found[2][bent], found[3][bent] = ends
        return found

    def _of_new_levels(self, rows: Predictors, chosen: Ints) -> Floats:
        pieces = np.array_split(chosen, 1 + len(chosen) // _AT_NODES)
        some = (replace(rows, frame=rows.frame.take(piece)) for piece in pieces)
        return np.hstack([by_nodes(own, self.function(own.frame), self.level) for own in some])


def _errors(
    rows: Predictors, mean: OfValues, population: Population, plain: OfValues
) -> tuple[Linearized, Floats]:
    """Return a `mean` to first order, and its error with that of any variances it averages over.

    An averaged fit's coefficients grow with those variances, and the two changes largely cancel.
    """
    steps = rows.fit.posterior.log_sp_steps
    if not population.components:
        linear = rows.linearized(mean)
        return linear, linear.se
    if steps is not None:
        linear = rows.linearized(mean, population.changes(plain, rows.values, steps))
        return linear, linear.se
    linear = rows.linearized(mean)
    changes = population.changes(plain, rows.values, rows.fit.hyper.curvature.log_sp_root)
    return linear, np.sqrt(linear.se**2 + np.square(changes).sum(axis=0))


def parameter_columns(fit: Fit, frame: Frame, values: Values) -> Floats:
    if fit.linked.curve:
        values = fit.linked.completed(fit.composition.observer.context(frame, fit.family), values)
    return np.column_stack([values[name] for name in fit.linked.all_links])


def parameters(fit: Fit, new: object) -> pd.DataFrame:
    """Return every parameter on its natural scale, and the estimated vectors as columns."""
    linked = fit.linked
    choice = Choice.of(fit, range(len(linked.predicted)))

    def compute(frame: Frame) -> Floats:
        rows = Predictors(fit, frame, choice)
        return parameter_columns(fit, frame, rows.values)

    columns = [*choice.columns(fit), *fit.composition.observer.curve_columns]
    table = target(fit, new, columns, "parameters()").table(compute, list(linked.all_links))
    return table.assign(
        **{str(k): x for k, x in vector_constants(fit, fit.posterior.theta).items()}
    )


def derived_constants(fit: Fit, theta: Floats) -> Mapping[str, float]:
    """Return the estimated vectors as the family reports them, such as cut points."""
    return fit.hooks.derived({name: theta[span] for name, span in fit.linked.vectors.items()})


def vector_constants(fit: Fit, theta: Floats) -> pd.Series:
    return pd.Series(derived_constants(fit, theta), dtype=float)
