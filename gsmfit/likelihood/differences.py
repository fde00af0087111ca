"""First and second derivatives for independent rows, from whatever the family provides.

Since rows are independent, moving a predictor in all rows at once differences every row. So
the cost grows with the number of parameters, not of coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.groups import rows_of
from gsmfit.families.links import slope_of
from gsmfit.families.observations import Observations, repeated
from gsmfit.likelihood.linked import Linked, Score
from gsmfit.likelihood.returns import second_derivatives

GRADIENT_STEP = 2.0**-22  # for a forward difference of a gradient, in units of the scale
VALUE_STEP = 2.0**-13  # for central differences of a value


class Gradient(NamedTuple):
    value: Floats
    predictors: Floats  # (predictor, row)
    constants: Floats


class ThetaCurvature(NamedTuple):
    """The negative second derivatives that involve a constant."""

    predictors: Floats  # (constant, predictor, row)
    constants: Floats  # (constant, constant)


@dataclass(frozen=True)
class Local:
    """A family's log-likelihood near one point.

    Its variables are numbered with the predictors first and the constants after them, and
    `scales` holds the distance over which each one's curvature can change.
    """

    linked: Linked
    data: Observations
    eta: Floats
    theta: Floats
    scales: Floats
    # Not `cached_property`: before Python 3.12 its lock lets one thread at a time run a family.
    _known: dict[str | int, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def plain(self) -> Local:
        """The same in the family's own predictors, of which any curve gives the first."""
        return self

    @property
    def loadings(self) -> Floats:
        """The slope in each predictor of the family's own that it acts through."""
        return np.ones((len(self.eta), 1))

    def step(self, variable: int, size: float) -> Floats:
        """Return a step that floating point can add exactly."""
        count = len(self.eta)
        at = self.eta[variable] if variable < count else self.theta[variable - count]
        step = size * self.scales[variable]
        if self.linked.unitless[variable]:
            return np.asarray(step)
        return (at + np.copysign(np.maximum(abs(step), 1e-14 * np.abs(at)), step)) - at

    def at(self, eta: Floats, data: Observations | None = None) -> Local:
        """Return the same at other predictors, which may be those of other rows."""
        data = self.data if data is None else data
        return type(self)(self.linked, data, eta, self.theta, self.scales)

    def moved(self, *moves: tuple[int, Floats]) -> Local:
        eta, theta = self.eta, self.theta.copy()
        for variable, step in moves:
            if variable < len(eta):
                eta = eta.copy()
                eta[variable] += step
            else:
                theta[variable - len(eta)] += step
        return Local(self.linked, self.data, eta, theta, self.scales)

    @property
    def value(self) -> Floats:
        if "value" not in self._known:
            self._known["value"] = self.linked.value(self.data, self.eta, self.theta)
        return self._known["value"]

    @property
    def score(self) -> Score:
        if "score" not in self._known:
            self._known["score"] = self.linked.score(self.data, self.eta, self.theta)
            self._known.setdefault("value", self._known["score"].value)
        return self._known["score"]

    def gradient(self, with_value: bool = True) -> Gradient:
        count = len(self.eta)
        if not self.linked.has_gradient:
            by_row = np.array([self._by_row(k) for k in range(count)]).reshape(self.eta.shape)
            sums = [self.central(variable).sum() for variable in range(count, len(self.scales))]
            return Gradient(self.value, by_row, np.array(sums))
        score = (
            self.score if with_value else self.linked.score(self.data, self.eta, self.theta, False)
        )
        totals = score.constants.copy()
        for j in self.linked.omitted(score):
            totals[j] = self.central(count + j).sum()
        return Gradient(score.value, score.predictors, totals)

    def _by_row(self, k: int) -> Floats:
        """Difference a predictor. Rows that share their group's value move one place at a time."""
        if self.value.shape == self.eta.shape[1:]:
            return self.central(k)
        groups, step = self.linked.hooks.groups(self.data), self.step(k, VALUE_STEP)
        assert groups is not None
        out = np.zeros(len(self.data))
        for rows in rows_of(groups).T:
            move = step * np.isin(np.arange(len(out)), rows)
            change = self.moved((k, move)).value - self.moved((k, -move)).value
            out[rows[rows >= 0]] = change[rows >= 0] / (2 * move[rows[rows >= 0]])
        return out

    def gradient_by_row(self, with_value: bool = True) -> Gradient:
        """Return the gradient, with that in the constants as (constant, row)."""
        found = self.gradient(with_value or bool(len(self.theta)))
        return found._replace(constants=self.constant_slopes())

    def _given_slopes(self) -> dict[int, Floats]:
        """Return the derivatives in those constants for which the family gives one to each row."""
        linked, found = self.linked, {}
        given = self.score.natural if linked.has_gradient and len(self.theta) else {}
        for j, name in enumerate(linked.scalars):
            if np.ndim(given.get(name, 0)) == 1:
                at, value = self.theta[j : j + 1], self.score.values[name][:1]
                found[j] = given[name] * slope_of(linked.links[name], at, value)
        for name, span in linked.vectors.items():
            if np.ndim(given.get(name, 0)) == 2:
                found |= dict(enumerate(given[name].T, span.start))
        return found

    def constant_slopes(self) -> Floats:
        """Return each row's derivative in each constant, as (constant, row)."""
        given, out = self._given_slopes(), np.empty((len(self.theta), len(self.data)))
        for j in range(len(out)):
            out[j] = given[j] if j in given else self.central(len(self.eta) + j)
        return out

    def curvature(self) -> Floats:
        """Return W, the negative second derivatives, as (predictor, predictor, row)."""
        if self.linked.has_gradient and self.linked.can_use_hessian():
            given = self._given_curvature()
            if given is not None:
                return given
        return self.differenced_curvature()

    def observed_curvature(self) -> Floats:
        """Return W as it is. The `hessian` of a user's family may be an expectation."""
        is_observed = (
            self.linked.hooks.is_built_in and self.linked.family.hessian_kind == "observed"
        )
        return self.curvature() if is_observed else self.differenced_curvature()

    def differenced_curvature(self) -> Floats:
        """Return W without the help of the family's `hessian`."""
        count = len(self.eta)
        w = np.empty((count, *self.eta.shape))
        for k in range(count):
            if self.linked.has_gradient:
                step = self.step(k, GRADIENT_STEP)
                ahead = self.moved((k, step))
                slopes = self.linked.score(self.data, ahead.eta, ahead.theta, False).predictors
                w[k] = (self.score.predictors - slopes) / step
            else:
                for j in range(k + 1):
                    w[k, j] = w[j, k] = -self._second(k, j)
        return (w + w.transpose(1, 0, 2)) / 2 if count > 1 else w

    def theta_curvature(self, here: Gradient) -> ThetaCurvature:
        linked = self.linked
        if linked.has_gradient and linked.hooks.is_built_in:
            given = linked.hooks.constant_curvature(self.data, self.score.values)
            if given is not None and len(given[1]) == len(self.theta):  # no mean is a constant
                return ThetaCurvature(*given)
        count, size = len(self.eta), len(self.theta)
        by_row, corner = np.empty((size, *self.eta.shape)), np.empty((size, size))
        for j in range(size):
            if self.linked.has_gradient:
                rough = self.linked.omitted(self.score)
                step = self.step(count + j, VALUE_STEP if rough else GRADIENT_STEP)
                ahead = self.moved((count + j, step)).gradient(with_value=False)
                by_row[j] = (here.predictors - ahead.predictors) / step
                corner[j] = (here.constants - ahead.constants) / step
                continue
            for k in range(count):
                by_row[j, k] = -self._second(count + j, k)
            for i in range(j + 1):
                corner[i, j] = corner[j, i] = -self._second(count + j, count + i).sum()
        return ThetaCurvature(by_row, (corner + corner.T) / 2)

    def theta_curvature_by_row(self) -> ThetaCurvature:
        """Return the same, with that in two constants as (constant, constant, row)."""
        count, size = len(self.eta), len(self.theta)
        out = np.empty((size, count + size, len(self.data)))
        here = np.concatenate(self.gradient_by_row()[1:]) if size else np.zeros(())
        has_slopes = len(self._given_slopes()) == size
        for j in range(size):
            if has_slopes:
                step = self.step(count + j, GRADIENT_STEP)
                ahead = self.moved((count + j, step)).gradient_by_row()
                out[j] = (here - np.concatenate(ahead[1:])) / step
                continue
            for variable in range(count + j + 1):
                out[j, variable] = -self._second(count + j, variable)
            out[:j, count + j] = out[j, count : count + j]
        corner = out[:, count:]
        return ThetaCurvature(out[:, :count], (corner + corner.transpose(1, 0, 2)) / 2)

    def _given_curvature(self) -> Floats | None:
        """Carry the family's `hessian` to the link scale, if it covers every predictor."""
        linked, size = self.linked, len(self.data)
        values = linked.values(self.eta, self.theta) if linked.straight else self.score.values
        given = second_derivatives(linked.family, linked.call("hessian", self.data, values), size)
        places = [list(linked.links).index(name) for name in linked.predicted]
        if max(places, default=0) >= len(given):
            return None
        w = np.empty((len(places), *self.eta.shape))
        for k, row in enumerate(places):
            for j, column in enumerate(places[: k + 1]):
                second = given[row][column]
                second = second if second.shape == (size,) else repeated(second, size)
                w[j, k] = np.negative(linked.weighted("hessian", self.data, second), out=w[k, j])
        if not linked.straight:
            for k, (slope, bend) in enumerate(
                zip(*linked.link_derivatives(self.eta, self.score), strict=True)
            ):
                w[k] *= slope
                w[:, k] *= slope
                w[k, k] -= bend
        return w

    def _probe(self, variable: int) -> tuple[Floats, Floats, Floats]:
        """Return a step, and the values one step ahead and one behind."""
        if variable not in self._known:
            step = self.step(variable, VALUE_STEP)
            self._known[variable] = (
                step,
                self.moved((variable, step)).value,
                self.moved((variable, -step)).value,
            )
        return self._known[variable]

    def central(self, variable: int) -> Floats:
        step, ahead, behind = self._probe(variable)
        return (ahead - behind) / (2 * step)

    def _is_idle(self, variable: int) -> bool:
        """Say whether a variable has no effect, like most rows of one that a group reads once."""
        if (key := f"{variable} is idle") not in self._known:
            self._known[key] = all(
                np.array_equal(end, self.value) for end in self._probe(variable)[1:]
            )
        return self._known[key]

    def _second(self, first: int, second: int) -> Floats:
        h, *own = self._probe(first)
        if first == second:
            return (own[0] + own[1] - 2 * self.value) / h**2
        k, *other = self._probe(second)
        if not self.linked.independent and (self._is_idle(first) or self._is_idle(second)):
            return np.zeros(self.value.shape)
        both = (
            self.moved((first, h), (second, k)).value + self.moved((first, -h), (second, -k)).value
        )
        return (both - sum(own) - sum(other) + 2 * self.value) / (2 * h * k)

    def calibrated(self) -> Floats:
        """Find each variable's scale: the step that bends the log-likelihood by about ½ a row."""
        signs = np.where(np.cos(np.arange(len(self.data)) ** 2.0) < 0, -1.0, 1.0)
        scales = np.ones(len(self.scales))
        for variable in np.flatnonzero(~self.linked.unitless).tolist():
            is_predictor = variable < len(self.eta)
            at = self.eta[variable] if is_predictor else self.theta[variable - len(self.eta)]
            step = 0.1 * float(np.abs(at).mean()) or 0.1
            for _ in range(40):
                move = step * signs if is_predictor else np.asarray(step)
                ends = self.moved((variable, move)).value + self.moved((variable, -move)).value
                bend = float(np.abs(ends - 2 * self.value).sum()) / len(self.data)
                if 0 < bend < 0.05:  # a smaller bend must do where the support allows no more
                    scales[variable] = min(step / np.sqrt(bend), 100 * step)
                    if bend > 1e-6:
                        break
                step *= 10.0 if bend <= 1e-6 else 0.13
        return scales
