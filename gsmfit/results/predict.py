"""Predictions on the scale of the terms, the link or the response."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import suggestion
from gsmfit.families.calling import arguments_used, has
from gsmfit.families.links import LINKS, Link, slope_of
from gsmfit.families.states.base import StateModel
from gsmfit.formula.columns import as_level, level_text
from gsmfit.formula.table import Frame
from gsmfit.inference.intervals import critical_value
from gsmfit.results.newdata import target
from gsmfit.results.predictive import predictive_interval
from gsmfit.results.predictors import Choice, Predictors
from gsmfit.results.record import Fit
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.structure import Component

STATISTICS = ["fit", "se", "lower", "upper"]


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    choices = list(choices)
    if value not in choices:
        named = [choice for choice in choices if choice is not None]
        raise ValueError(f"{name}={value!r} is not known. {suggestion(value, named)}")


def band(centre: Floats, se: Floats, multiplier: float) -> list[Floats]:
    return [centre, se, centre - multiplier * se, centre + multiplier * se]


def through_link(link: Link, eta: Floats, se: Floats, multiplier: float) -> list[Floats]:
    """Carry an interval from the link scale, so that it respects the parameter's range."""
    centre = link.inverse(eta)
    ends = [link.inverse(eta + sign * multiplier * se) for sign in (-1, 1)]
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    if link.name in ("inverse", "sqrt"):  # not monotone across zero
        across = np.abs(eta) < multiplier * se
        limits = (np.minimum(*np.abs(ends)), np.inf) if link.name == "inverse" else (0.0, upper)
        lower, upper = np.where(across, limits[0], lower), np.where(across, limits[1], upper)
    return [centre, np.abs(slope_of(link, eta, centre)) * se, lower, upper]


@dataclass(frozen=True)
class Prediction:
    """One request. `parameter` is None for the mean of the response."""

    fit: Fit
    type: str
    parameter: str | None
    excluded: list[Component]
    interval: str | None
    level: float

    @classmethod
    def checked(
        cls, fit: Fit, type: str, parameter: Any, exclude: Any, interval: str | None, level: float
    ) -> Prediction:
        check_choice("type", type, ("response", "link", "terms"))
        check_choice("interval", interval, (None, "confidence", "prediction"))
        critical_value(level)
        if interval == "prediction" and (type != "response" or parameter is not None):
            raise ValueError(
                'interval="prediction" is for new observations. Leave out type and parameter.'
            )
        if parameter is not None:
            parameter = level_text(as_level(parameter))
            check_choice("parameter", parameter, fit.linked.links)
        elif type != "response" or not (has(fit.family, "mean") or interval == "prediction"):
            parameter = (
                fit.linked.predicted[0] if fit.linked.predicted else next(iter(fit.linked.links))
            )
        excluded = fit.naming.components(() if exclude is None else exclude)
        return cls(fit, type, parameter, excluded, interval, level)

    @cached_property
    def _used(self) -> list[str]:
        """The parameters and columns that the prediction reads."""
        family = self.fit.family
        if self.parameter is not None:
            return [self.parameter]
        everything = [*family.parameters, *family.columns]
        if self.interval == "prediction":
            return everything
        # A state model's mean is that of the long run, whichever series a row belongs to.
        series = family.series if isinstance(family, StateModel) else None
        return [name for name in arguments_used(family, "mean", everything) if name != series]

    @cached_property
    def _choice(self) -> Choice:
        predictors = [k for k, name in enumerate(self.fit.linked.predicted) if name in self._used]
        choice = Choice.of(self.fit, predictors, self.excluded)
        if self.type == "terms":
            return Choice([c for c in choice.components if c.own_label != INTERCEPT])
        return choice

    @property
    def columns_read(self) -> list[str]:
        return [
            *self._choice.columns(self.fit),
            *(name for name in self.fit.family.columns if name in self._used),
        ]

    @cached_property
    def _outputs(self) -> list[Any] | None:
        """The names of several outputs, or None if there is one."""
        if self.type == "terms":
            return [component.label for component in self._choice.components]
        response = self.fit.composition.observer.response
        if self.parameter is None and self.fit.family.categorical:
            return list(response.levels or ())
        if self.parameter is None and self.fit.family._response_per_formula:
            return list(response.names)
        return None

    def __call__(self, new: Any) -> pd.Series | pd.DataFrame:
        rows = target(
            self.fit, new, self.columns_read, "predict()", weights=self.interval == "prediction"
        )
        outputs = self._outputs
        if self.interval is None and outputs is None:
            name = self.parameter or self.fit.composition.observer.response.names[0]
            return rows.table(self._compute, [name])[name]
        if self.interval is None or outputs is None:
            return rows.table(self._compute, STATISTICS if outputs is None else outputs)
        return rows.table(self._compute, pd.MultiIndex.from_product([STATISTICS, outputs]))

    def _compute(self, frame: Frame) -> Floats:
        with np.errstate(all="ignore"):
            if self.type == "terms":
                terms = [
                    self._linear(Predictors(self.fit, frame, Choice([c])), c.predictor)
                    for c in self._choice.components
                ]
                return np.array(terms).transpose(2, 1, 0) if terms else np.empty((len(frame), 0))
            rows = Predictors(self.fit, frame, self._choice)
            if self.parameter is None:
                return np.column_stack(self._mean(rows))
            return np.column_stack(self._parameter(rows, self.parameter))

    @cached_property
    def _multiplier(self) -> float:
        return critical_value(self.level)

    def _linear(self, rows: Predictors, k: int) -> list[Floats]:
        if self.interval is None:
            return [rows.eta[k]]
        given_constants = self.type != "terms" and self.fit.family._constants_fix_the_origin
        return band(rows.eta[k], rows.standard_error(k, given_constants), self._multiplier)

    def _parameter(self, rows: Predictors, name: str) -> list[Floats]:
        linked, posterior, ones = self.fit.linked, self.fit.posterior, np.ones(len(rows.frame))
        link = linked.links[name]
        if name in linked.predicted:
            found = self._linear(rows, linked.predicted.index(name))
        elif name in linked.scalars:
            j = linked.scalars.index(name)
            se = np.sqrt(posterior.theta_covariance[j, j])
            found = band(posterior.theta[j] * ones, se * ones, self._multiplier)
        else:
            found = band(link.link(linked.family.fixed[name] * ones), 0 * ones, 0.0)
        if self.interval is None:
            return [found[0] if self.type == "link" else link.inverse(found[0])]
        if self.type == "link":
            return found
        return through_link(link, found[0], found[1], self._multiplier)

    def _mean(self, rows: Predictors) -> list[Floats]:
        linked, theta = self.fit.linked, self.fit.posterior.theta
        data = self.fit.composition.observer.context(rows.frame, linked.family)
        first = next(iter(linked.links))

        def mean(eta: Floats, constants: Floats) -> Floats:
            values = linked.values(eta, constants)
            if has(linked.family, "mean"):
                return np.asarray(linked.call("mean", data, values), float)
            return np.asarray(values[first], float)

        centre = mean(rows.eta, theta)
        if self.interval is None:
            return [centre]
        is_first = np.array_equal(centre, linked.values(rows.eta, theta)[first])
        if self.interval == "confidence" and self._used == [first] and is_first:
            return self._parameter(rows, first)
        se = rows.delta_error(mean).reshape(centre.shape)
        if self.interval == "prediction":
            return predictive_interval(rows, data, centre, se, self.level)
        link = LINKS["logit"] if linked.family.categorical else linked.links[first]
        return _band_of_mean(link, centre, se, self._multiplier)


def _band_of_mean(link: Link, centre: Floats, se: Floats, multiplier: float) -> list[Floats]:
    """Form the interval on the scale of a link, wherever the mean lies in that link's range."""
    eta = link.link(centre)
    carried = through_link(link, eta, se / np.abs(slope_of(link, eta, centre)), multiplier)
    plain = band(centre, se, multiplier)
    return [centre, se, *np.where(np.isfinite(eta), carried[2:], plain[2:])]


def parameters(fit: Fit, new: Any) -> pd.DataFrame:
    """Return every parameter on its natural scale, and the estimated vectors as columns."""
    linked = fit.linked
    choice = Choice.of(fit, range(len(linked.predicted)))

    def compute(frame: Frame) -> Floats:
        values = linked.values(Predictors(fit, frame, choice).eta, fit.posterior.theta)
        return np.column_stack([values[name] for name in linked.links])

    table = target(fit, new, choice.columns(fit), "parameters()").table(compute, list(linked.links))
    return table.assign(**vector_constants(fit, fit.posterior.theta).to_dict())


def vector_constants(fit: Fit, theta: Floats) -> pd.Series:
    """Return the estimated vectors as the family reports them, such as cut points."""
    linked = fit.linked
    if has(linked.family, "_derived"):
        vectors = {name: theta[span] for name, span in linked.vectors.items()}
        return linked.family._derived(**vectors)  # type: ignore[attr-defined]
    count = len(linked.scalars)
    return pd.Series(theta[count:], linked.constant_names[count:], float)
