"""A family seen from the link scale: a function of predictors η and of estimated constants θ."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.convention import call, has, takes
from gsmfit.families.cumulants import Cumulants
from gsmfit.families.hooks import ON_LINK_SCALE, Hooks
from gsmfit.families.links import Link, StandardLink, get_link, is_unitless, slope_of
from gsmfit.families.observations import Observations, Values, repeated
from gsmfit.formula.curves import Curve
from gsmfit.likelihood import autodiff
from gsmfit.likelihood.returns import by_name, in_double, per_group, per_row, second_derivatives

# What a likelihood's own arithmetic may raise at a wild trial point, where NumPy would give NaN.
_BREAKDOWNS = ArithmeticError, np.linalg.LinAlgError


class Score(NamedTuple):
    """The log-likelihood, by row or as one number, and its gradient.

    `constants` is NaN where the family left that derivative out.
    """

    value: Floats
    predictors: Floats  # (predictor, row)
    constants: Floats
    values: dict[str, Floats]  # the parameters on their natural scale
    natural: dict[str, Floats]  # the gradient there
    data: Observations


@dataclass(frozen=True, eq=False)
class Linked:
    """A family whose parameters in `predicted` have predictors.

    Its other free parameters, on their link scales, and then its constant vectors make up θ.
    """

    family: BaseFamily
    predicted: tuple[str, ...]

    @cached_property
    def links(self) -> dict[str, Link]:
        return {name: get_link(link) for name, link in self.family.parameters.items()}

    # What differs in a nonlinear model, whose first parameter has no predictor of its own.

    @property
    def curve(self) -> Curve | None:
        return None

    @property
    def plain(self) -> Linked:
        """The family with its own predictors, of which any curve gives the first."""
        return self

    @cached_property
    def owners(self) -> Ints:
        """Which of those each predictor acts through."""
        return np.arange(len(self.predicted))

    @property
    def first(self) -> str:
        """The parameter of the first formula."""
        return next(iter(self.predicted or self.links))

    @cached_property
    def all_links(self) -> dict[str, Link]:
        """Those of every parameter, with one that a curve gives."""
        return self.links

    def inputs(self, names: Collection[str]) -> list[str]:
        """Return some parameters, with those that they are computed from."""
        return list(names)

    def first_predictor(self, data: Observations, values: Values) -> Floats:
        return self.links[self.first].link(values[self.first])

    def completed(self, data: Observations, values: Values) -> dict[str, Floats]:
        """Return `values` with the parameter that any curve gives."""
        return dict(values)

    def with_family(self, family: BaseFamily) -> Linked:
        return Linked(family, self.predicted)

    @property
    def absorbs_intercept(self) -> bool:
        return not self.family.intercept

    @property
    def has_normal_errors(self) -> bool:
        """Whether the response is normal about its linear predictor, with a constant variance."""
        return self.hooks.has_normal_errors(self.predicted)

    @cached_property
    def scalars(self) -> list[str]:
        return [
            name
            for name in self.links
            if name not in self.predicted and name not in self.family.fixed
        ]

    @cached_property
    def vectors(self) -> dict[str, slice]:
        ends = np.cumsum([len(self.scalars), *self.family.constants.values()]).tolist()
        return {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(self.family.constants)}

    @cached_property
    def constant_names(self) -> list[str]:
        sizes = self.family.constants.items()
        return self.scalars + [f"{name}[{i}]" for name, size in sizes for i in range(size)]

    @cached_property
    def unitless(self) -> Bools:
        """Whether each predictor, and then each constant, is free of the data's units."""
        known = [is_unitless(self.links[name]) for name in (*self.predicted, *self.scalars)]
        return np.array(known + [False] * sum(self.family.constants.values()), bool)

    @cached_property
    def hooks(self) -> Hooks[BaseFamily]:
        return hooks(self.family)

    @cached_property
    def independent(self) -> bool:
        return self.hooks.independent

    @cached_property
    def has_gradient(self) -> bool:
        family = self.family
        return bool(family.autodiff) or has(family, "gradient") or has(family, "value_and_gradient")

    @property
    def has_scores(self) -> bool:
        """Whether the slope in each row's predictors can be had, from a gradient or differences."""
        return self.has_gradient or self.density == "logpdf"

    @cached_property
    def dispersion(self) -> tuple[int, float] | None:
        """The constant, and the power of it, that divides the Hessian in all the coefficients."""
        if self.family.dispersion is None or self.predicted != tuple(self.links)[:1]:
            return None
        name, power = self.family.dispersion
        if name not in self.scalars or self.links[name].name != "log":
            return None
        return self.scalars.index(name), power

    @property
    def has_scale(self) -> bool:
        """Whether independent rows of numbers have an estimated parameter besides their first."""
        count = len(self.predicted) + len(self.scalars)
        return self.independent and not self.family.categorical and count > 1

    @cached_property
    def density(self) -> str:
        return "logpdf" if self.independent or self.hooks.group else "loglik"

    @cached_property
    def _sources(self) -> list[tuple[str, Callable[[Floats], Floats], int | None, int | None]]:
        """Each parameter with its inverse link, and its place among the predictors or in θ."""
        predictors, scalars = (
            {name: i for i, name in enumerate(own)} for own in (self.predicted, self.scalars)
        )
        return [
            (name, link.inverse, predictors.get(name), scalars.get(name))
            for name, link in self.links.items()
        ]

    def values(self, eta: Floats, theta: Floats) -> dict[str, Floats]:
        """Return every parameter on its natural scale, as a read-only array."""
        values, size = {}, eta.shape[1]
        for name, inverse, k, j in self._sources:
            if k is not None:
                values[name] = _read_only(inverse(eta[k]), size)
            else:
                own = self.family.fixed[name] if j is None else inverse(theta[j : j + 1])
                values[name] = _read_only(own, size)
        for name in self.hooks.also_on_link_scale:
            if name in self.scalars:
                values[ON_LINK_SCALE + name] = repeated(
                    theta[self.scalars.index(name)], eta.shape[1]
                )
        for name, span in self.vectors.items():
            values[name] = theta[span].copy()
        return values

    def call(
        self, name: str, data: Observations, values: Values, rng: np.random.Generator | None = None
    ) -> Any:
        with autodiff.precision(self.family), np.errstate(all="ignore"):
            return call(self.family, name, data, values, rng)

    def value(self, data: Observations, eta: Floats, theta: Floats) -> Floats:
        """Return the log-likelihood of each row or group, or of all the rows of a joint family."""
        if own := self.hooks.on_link_scale(data, eta):
            return np.asarray(own.value)
        try:
            return self.natural_value(data, self.values(eta, theta))
        except _BREAKDOWNS:
            return self._impossible(data)

    def _impossible(self, data: Observations) -> Floats:
        groups = self.hooks.groups(data)
        return np.full(len(data) if self.independent else len(groups) if groups else (), np.nan)

    def natural_value(self, data: Observations, values: dict[str, Floats]) -> Floats:
        """Return the same from parameters on their natural scale."""
        if self.family.autodiff:
            density = partial(self.call, self.density, data)
            with autodiff.precision(self.family):
                value = autodiff.value(density, values, data.cache)
        else:
            value = self.call(self.density, data, values)
        return self._checked(self.density, data, value)

    def weighted(self, method: str, data: Observations, value: Floats) -> Floats:
        """Apply the weights to what a method gave by row, unless it has done so itself."""
        if data.weights is None or takes(self.family, method, "weights"):
            return value
        if value.shape[:1] != (len(data),):
            raise ValueError(
                f"{self.hooks.name}.{method} sums over rows, so to use weights it must take "
                "`weights` and apply them itself."
            )
        return (value.T * data.weights).T

    def _weights(self, method: str, data: Observations) -> Floats | float:
        """Return what multiplies the log-likelihood of each row or group."""
        if data.weights is None or takes(self.family, method, "weights"):
            return 1.0
        groups = self.hooks.groups(data)
        return data.weights if groups is None else groups.first(data.weights)

    def _checked(self, method: str, data: Observations, value: ArrayLike) -> Floats:
        """Return the log-likelihood that a method gave, with its weights."""
        value = self._shaped(data, value)
        if data.weights is not None and self.hooks.group:
            return value * self._weights(method, data)
        return self.weighted(method, data, value)

    def _shaped(self, data: Observations, value: ArrayLike) -> Floats:
        if self.independent:
            return per_row(self.family, "logpdf", value, len(data))
        if (groups := self.hooks.groups(data)) is not None:
            return per_group(self.family, value, groups)
        if np.size(value) != 1:
            raise ValueError(
                f"{self.hooks.name}.loglik must give one number, but gave shape "
                f"{np.shape(value)}. Sum it, or for independent rows subclass Family."
            )
        return in_double(self.family, "loglik", value).reshape(())

    def score(
        self, data: Observations, eta: Floats, theta: Floats, with_value: bool = True
    ) -> Score:
        """Return the family's own gradient, carried to the link scale."""
        values = self.values(eta, theta)
        if stable := self.hooks.on_link_scale(data, eta):
            return Score(np.asarray(stable.value), stable.slopes, np.zeros(0), values, {}, data)
        try:
            value, natural = self._natural_score(data, values, with_value)
        except _BREAKDOWNS:
            value = self._impossible(data)
            natural = {name: np.full(own.shape, np.nan) for name, own in values.items()}
        by_row = np.empty(eta.shape)
        for k, name in enumerate(self.predicted):
            if name not in natural or natural[name].ndim != 1:
                raise ValueError(
                    f"{self.hooks.name}.gradient must give one value per row for {name!r}."
                )
            np.multiply(
                natural[name], slope_of(self.links[name], eta[k], values[name]), out=by_row[k]
            )
        totals = theta * np.nan
        for j, name in enumerate(self.scalars):
            if name in natural:
                slope = slope_of(self.links[name], theta[j : j + 1], values[name][:1])
                totals[j] = natural[name].sum() * np.asarray(slope).item()
        for name, span in self.vectors.items():
            if name in natural:
                totals[span] = np.atleast_2d(natural[name]).sum(axis=0)
        return Score(value, by_row, totals, values, natural, data)

    def omitted(self, score: Score) -> list[int]:
        """Return the constants that the family's gradient leaves out."""
        return [j for j, name in enumerate(self._owners) if name not in score.natural]

    @cached_property
    def _owners(self) -> list[str]:
        sizes = self.family.constants.items()
        return self.scalars + [name for name, size in sizes for _ in range(size)]

    def _natural_score(
        self, data: Observations, values: dict[str, Floats], with_value: bool
    ) -> tuple[Floats, dict[str, Floats]]:
        family, size = self.family, len(data)
        if family.autodiff:
            weights = self._weights(self.density, data)
            with autodiff.precision(family):
                value, gradient = autodiff.value_and_gradient(
                    lambda arguments: call(family, self.density, data, arguments) * weights,
                    values,
                    data.cache,
                )
            return self._shaped(data, value), by_name(family, gradient, size)
        if has(family, "value_and_gradient"):
            method = "value_and_gradient"
            value, gradient = self.call(method, data, values)
            value = self._checked(method, data, value)
        else:
            method, value = "gradient", np.zeros(())
            gradient = self.call(method, data, values)
            if with_value:
                value = self.natural_value(data, values)
        natural = by_name(family, gradient, size)
        return value, {name: self.weighted(method, data, own) for name, own in natural.items()}

    def pearson_sum(self, data: Observations, values: Values) -> float:
        mean, variance = (self.call(name, data, values) for name in ("mean", "variance"))
        return float(np.sum((data.y - mean) ** 2 / variance))

    def can_use_hessian(self) -> bool:
        return self._can_use_hessian

    @cached_property
    def _can_use_hessian(self) -> bool:
        standard = all(isinstance(self.links[name], StandardLink) for name in self.predicted)
        return has(self.family, "hessian") and standard and not self.hooks.group

    @cached_property
    def cumulants(self) -> type[Cumulants] | None:
        """Those of a built-in family whose one parameter has a predictor and its canonical link."""
        link = next(iter(self.links.values()), None)
        is_alone = len(self.links) == len(self.predicted) == 1 and isinstance(link, StandardLink)
        return (
            self.hooks.cumulants.get(link.name)
            if link and is_alone and self.hooks.is_built_in
            else None
        )

    @cached_property
    def straight(self) -> bool:
        """Whether every predictor is its parameter, so that no link changes a derivative."""
        return all(self.links[name].inverse is np.asarray for name in self.predicted)

    def hessian_is_expected(self, data: Observations, values: Mapping[str, Floats]) -> bool:
        """Whether `hessian` gives expectations: the class says so, or they ignore the response."""
        if self.family.hessian_kind == "expected" or self.hooks.is_built_in:
            return self.family.hessian_kind == "expected"

        def entries(y: Floats) -> list[Floats]:
            given = self.call("hessian", replace(data, y=y), values)
            if self.independent:
                return [
                    own for row in second_derivatives(self.family, given, len(y)) for own in row
                ]
            return [given @ np.cos(np.arange(given.shape[1]))]

        others = np.roll(data.y, 1, axis=0)
        if np.array_equal(others, data.y):
            others = np.zeros_like(others) if others.any() else np.ones_like(others)
        return all(map(np.array_equal, entries(data.y), entries(others)))

    def link_derivatives(self, eta: Floats, score: Score) -> tuple[list[Floats], list[Floats]]:
        """Return each predictor's slope, and the term that its link's bend adds to the Hessian."""
        # That term is a multiple of the gradient, so its expectation is zero.
        bent = not (self.straight or self.hessian_is_expected(score.data, score.values))
        slopes, bends = [], []
        for k, name in enumerate(self.predicted):
            link, value = self.links[name], score.values[name]
            assert isinstance(link, StandardLink)
            slopes.append(link.slope(eta[k], value))
            bends.append(score.natural[name] * link.bend(eta[k], value) if bent else np.zeros(()))
        return slopes, bends

    def __reduce__(self) -> tuple[object, ...]:
        return Linked, (self.family, self.predicted)


def _read_only(value: Floats | float, size: int) -> Floats:
    value = np.asarray(value)
    if value.shape != (size,):
        return repeated(value, size)
    view = value.view()
    view.setflags(write=False)
    return view
