"""The tables behind each figure, handed to the plotting layer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Literal

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.bands import STATISTICS
from gsmfit.base.errors import check_choice
from gsmfit.families.convention import has
from gsmfit.families.links import LOG_ODDS, Link, band_through, slope_of
from gsmfit.fitting.record import Fit
from gsmfit.inference.diagnostics import autocorrelation
from gsmfit.plotting import panels
from gsmfit.plotting.answers import Rootogram, Worm
from gsmfit.plotting.maps import Map
from gsmfit.plotting.marks import brief, some_of
from gsmfit.prediction import effects
from gsmfit.prediction.digest import occupancy, tie_counts
from gsmfit.prediction.distribution import rootogram, worm
from gsmfit.prediction.extents import on_own_ranges
from gsmfit.prediction.points import Points, axes_of, count_of, cross, frame_at, with_grid
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.request import Prediction, Scale
from gsmfit.prediction.residuals import (
    ResidualType,
    default_type,
    partial_residuals,
    residuals,
)
from gsmfit.reports.variances import random_effects
from gsmfit.terms.correlated import CorrelatedTerm
from gsmfit.terms.outlines import Outlines
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.penalized import Penalized
from gsmfit.terms.process import ProcessTerm
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.regions import FieldTerm, SmallField
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_MOST_POINTS = 5_000
_MOST_CURVES = 2_000
_SURFACE_POINTS = 120  # along each side, so that the edge of the blank part looks smooth
_MOST_SERIES = 7
_SLICES = 3
_MOST_BANDS = 4
_LAGS = 30
VIEWS = "quantiles", "fit", "histogram", "lags", "worm", "rootogram"


@dataclass(frozen=True)
class Style:
    """The options of `Results.plot` that shape its tables."""

    bands: effects.Bands
    residuals: bool
    scale: Literal["link", "response"]
    too_far: float

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, ("link", "response"))
        if not self.too_far >= 0:
            raise ValueError(f"too_far must be 0 or more, such as 0.1, not {self.too_far!r}.")

    @property
    def centred(self) -> bool:
        return self.scale == "link"


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.sample(_MOST_POINTS, random_state=0) if len(table) > _MOST_POINTS else table


def _on_link(name: str, link: Link) -> str:
    function = link.name.partition("(")[0]
    if function == LOG_ODDS:
        return f"log odds ({name})"
    return name if function == "identity" else f"{function}({name})"


@dataclass(frozen=True)
class _Picture:
    """One term, on the scale on which it is drawn."""

    fit: Fit
    component: Component
    style: Style

    def as_panels(self) -> list[panels.Panel]:
        term = self.component.term
        if isinstance(term, Smooth):
            if len(term.covariates) > 1:
                return self._surfaces(term)
            return [self._curves_by_level(term) if term.factors else self._curve(term)]
        if isinstance(term, CorrelatedTerm):
            return caterpillars(self.fit, self.component.label, self.style.bands.level)
        if isinstance(term, ProcessTerm):
            return [self._process(term)]
        if isinstance(term, FieldTerm | SmallField) and term.outlines:
            return [self._map(term.outlines)]
        if isinstance(term, Penalized) and not term.variable.is_factor:
            return [self._coefficients(term)]
        return [self._random(term) if isinstance(term, RandomTerm) else self._ordinary()]

    @property
    def _title(self) -> str:
        edf = self.fit.posterior.edf[self.component.indices].sum()
        return f"{self.component.label}, edf {abs(edf):.1f}"

    @property
    def _parameter(self) -> str:
        return self.fit.linked.predicted[self.component.predictor]

    @property
    def _response(self) -> str:
        return self.fit.composition.observer.response.names[0]

    @property
    def _link(self) -> Link:
        return self.fit.linked.links[self._parameter]

    @property
    def _unit(self) -> str:
        linked = self.fit.linked
        if not self.style.centred:
            name = (
                _on_link(self._parameter, self._link)
                if self._link.name == LOG_ODDS
                else self._parameter
            )
            return f"mu of {self._response}" if name == "mu" else name
        names = (linked.predicted[k] for k in self.component.predictors)
        return f"effect on {' and '.join(_on_link(name, linked.links[name]) for name in names)}"

    @property
    def _baseline(self) -> float:
        return (self.fit.posterior.coef @ effects.baseline_map(self.fit, self.component)).item()

    def _with_bands(self, points: Points) -> pd.DataFrame:
        fit, component, bands = self.fit, self.component, self.style.bands
        if self.style.centred:
            return effects.tidy(
                component, points, effects.statistics(fit, component, points, bands)
            )
        baseline = effects.baseline_map(fit, component)
        found = effects.along(
            fit, lambda own: effects.linear_map(fit, component, own) + baseline, points, bands
        )
        return effects.tidy(component, points, band_through(self._link, found))

    def _effect(self, points: Points) -> Floats:
        frame = frame_at(self.fit, self.component, points)
        return Predictors(self.fit, frame, Choice([self.component])).eta[self.component.predictor]

    def _on_scale(self, effect: Floats) -> Floats:
        return effect if self.style.centred else self._link.inverse(effect + self._baseline)

    def _without_bands(self, points: Points) -> pd.DataFrame:
        value = self._on_scale(self._effect(points))
        return effects.tidy(self.component, points, [value, *[np.full(len(value), np.nan)] * 3])

    def _residuals(self, term: Smooth) -> pd.DataFrame:
        table = _thinned(partial_residuals(self.fit, self.component))
        if self.style.centred:
            return table
        # Carried along the link's tangent, which gives y itself if this is the only term.
        (covariate,) = term.covariates
        effect = self._effect({covariate: covariate.numbers_from(table.iloc[:, 0])})
        eta = effect + self._baseline
        centre = self._link.inverse(eta)
        working = table["partial_residual"].to_numpy() - effect
        return table.assign(partial_residual=centre + slope_of(self._link, eta, centre) * working)

    def _lines(self, given: Points) -> Points:
        return on_own_ranges(self.fit, self.component, with_grid(self.component, given))

    def _many_curves(self, levels: Points, count: int) -> panels.Panel:
        table, whole = map(
            self._without_bands, (self._lines(levels), with_grid(self.component, levels))
        )
        return panels.RandomCurves(self._title, self._unit, table, count, whole)

    def _map(self, outlines: Outlines) -> panels.Panel:
        table = self._without_bands(with_grid(self.component, {}))
        ends = *self._on_scale(self._least_span * np.array([-1, 1])), *table["fit"]
        return Map(
            self._title, self._unit, table, outlines.rings, outlines.owners, outlines.in_degrees,
            (min(ends), max(ends)), self.style.centred,
        )  # fmt: skip

    @property
    def _least_span(self) -> float:
        """Colours span at least what noise alone could give, so that no effect looks like none."""
        return 4 * self.fit.scales[self.component.predictor] / np.sqrt(self.fit.posterior.nobs)

    def _curve(self, term: Smooth) -> panels.Panel:
        table, [x] = self._with_bands(self._lines({})), term.covariates
        span = x.shown(np.array([x.low, x.high])) if term.by_codes else None
        rug = term.covariates[0].shown(occupancy(self.fit, self.component)[:, 0])
        points = self._residuals(term) if self.style.residuals and term.lags == 1 else None
        counts = tie_counts(self.fit, self.component)
        return panels.Curve(
            self._title, self._unit, table, rug, points, self.style.centred, counts, span
        )

    def _curves_by_level(self, term: Smooth) -> panels.Panel:
        levels = reduce(cross, [{own: np.arange(len(own.labels))} for own in term.factors])
        if count_of(levels) > _MOST_BANDS:
            return self._many_curves(levels, count_of(levels))
        table = self._with_bands(self._lines(levels))
        return panels.Ordinary(self._title, self._unit, table, [], self.style.centred)

    def _surfaces(self, term: Smooth) -> list[panels.Panel]:
        nodes, tables, titles, seen = occupancy(self.fit, self.component), [], [], []
        for held in _slices(term, nodes):
            points = with_grid(self.component, held, _SURFACE_POINTS)
            tables.append(self._surface_table(points))
            near = _in_slab(term, points, nodes, self.style.too_far)
            seen.append(
                _thinned(
                    pd.DataFrame(
                        {j: v.shown(near[:, j]) for j, v in enumerate(term.covariates[:2])}
                    )
                )
            )
            if self.style.too_far:
                tables[-1].loc[_far(term, points, nodes, self.style.too_far), "fit"] = np.nan
            place = ", ".join(f"{v.name} = {brief(v.shown(x)[0])}" for v, x in held.items())
            titles.append(f"{self._title}\n{place}".rstrip())
        shown = pd.concat(tables).dropna(subset="fit")
        noise = np.fmax(2 * shown["se"].median(), self._least_span)
        neutral, *ends = self._on_scale(np.array([0, -noise, noise]))
        limits = np.nanmin([shown["fit"].min(), *ends]), np.nanmax([shown["fit"].max(), *ends])
        remark = some_of(len(tables), math.prod(len(own.labels) for own in term.factors), "levels")
        return [
            panels.Surface(
                title, self._unit, table, limits, self.style.centred, points, neutral, remark=remark
            )
            for title, table, points in zip(titles, tables, seen, strict=True)
        ]

    def _surface_table(self, points: Points) -> pd.DataFrame:
        """Return the term with its pointwise band. `se` stays on the link scale."""
        bands = effects.Bands(self.style.bands.level)
        centre, se, *ends = effects.statistics(self.fit, self.component, points, bands)
        values = [
            self._on_scale(centre),
            se,
            *np.sort([self._on_scale(own) for own in ends], axis=0),
        ]
        return effects.tidy(self.component, points, values)

    def _random(self, term: RandomTerm) -> panels.Panel:
        covariates = term.curve.covariates if term.curve else ()
        if len(covariates) != 1:
            middle = {v: np.array([v.mean]) for v in covariates}
            # Only on the link scale are the levels meant to be normal.
            own = replace(self, style=replace(self.style, scale="link"))
            table = own._without_bands(with_grid(self.component, middle))
            return panels.Quantiles(self._title, own._unit, table)
        cells = np.random.default_rng(0).permutation(term.grouping.cells)[:_MOST_CURVES]
        levels = dict(zip(term.grouping.factors, cells.T, strict=True))
        return self._many_curves(levels, len(term.grouping))

    def _process(self, term: ProcessTerm) -> panels.Panel:
        """Draw the first few series, thinned to what a figure can show."""
        timeline = term.grouping
        shown = np.flatnonzero(timeline.series < _MOST_SERIES)
        shown = shown[:: 1 + len(shown) // _MOST_POINTS]
        points = {v: x[shown] for v, x in timeline.points.items()}
        table = (
            self._with_bands
            if len(timeline.cells) <= 3 and self.style.centred
            else self._without_bands
        )(points)
        names = np.array(Grouping(timeline.factors, timeline.cells).labels or [""])
        index = pd.Index(
            names[timeline.series[shown]], name=":".join(v.name for v in timeline.factors)
        )
        remark = some_of(_MOST_SERIES, len(timeline.cells), "series")
        return panels.Lines(
            self._title, self._unit, table.dropna(axis=1).set_axis(index), remark=remark
        )

    def _coefficients(self, term: Penalized) -> panels.Panel:
        """Draw the coefficient of each of the user's columns."""
        count, bands = term.variable.width, self.style.bands
        values = effects.statistics(self.fit, self.component, {term.variable: np.eye(count)}, bands)
        table = pd.DataFrame(
            {"column": np.arange(1, count + 1)} | dict(zip(STATISTICS, values, strict=True))
        )
        return panels.Lines(self._title, "coefficient", table.set_axis([0] * count))

    def _ordinary(self) -> panels.Panel:
        """Draw against the first number, with any others one sd below and above their means."""
        numbers = [axis for axis in axes_of(self.component) if not axis.is_factor]
        held = {axis: axis.mean + axis.sd * np.array([-1.0, 1.0]) for axis in numbers[1:]}
        table = self._with_bands(self._lines(held))
        names = [axis.name for axis in held]
        return panels.Ordinary(self.component.label, self._unit, table, names, self.style.centred)


def _slices(term: Smooth, nodes: Floats) -> list[Points]:
    """Return values for the covariates after the second: a few of the third, and medians."""
    if term.factors:
        levels = reduce(cross, [{own: np.arange(len(own.labels))} for own in term.factors])
        held = {
            v: np.median(x, keepdims=True)
            for v, x in zip(term.covariates[2:], nodes.T[2:], strict=True)
        }
        return [
            {v: x[[i]] for v, x in levels.items()} | held
            for i in range(min(count_of(levels), _SLICES))
        ]
    if len(term.covariates) == 2:
        return [{}]
    third, *rest = term.covariates[2:]
    medians = {v: np.median(x, keepdims=True) for v, x in zip(rest, nodes.T[3:], strict=True)}
    values = np.unique(np.quantile(nodes[:, 2], (np.arange(_SLICES) + 0.5) / _SLICES))
    return [{third: np.array([value])} | medians for value in values]


def _spans(term: Smooth) -> Floats:
    return np.array([variable.high - variable.low for variable in term.covariates])


def _in_slab(term: Smooth, points: Points, nodes: Floats, too_far: float) -> Floats:
    """Return the nodes that a slice stands for. Its slab is thicker where it is not varied."""
    first = np.array([points[v][0] for v in term.covariates])
    reach = np.where(np.arange(len(first)) > 2, 1.0, 0.5) / _SLICES
    return nodes[
        (np.abs(nodes - first) / _spans(term) <= np.maximum(reach, too_far))[:, 2:].all(axis=1)
    ]


def _far(term: Smooth, points: Points, nodes: Floats, too_far: float) -> Bools:
    """Mark the points with no data within `too_far`, where each covariate spans one unit."""
    from scipy.spatial import KDTree

    grid = np.column_stack([points[v] for v in term.covariates]) / _spans(term)
    data = _in_slab(term, points, nodes, too_far) / _spans(term)
    return KDTree(data[:, :2]).query(grid[:, :2])[0] > too_far


def term_panels(
    fit: Fit, terms: str | Iterable[str] | None, parametric: bool, style: Style
) -> list[panels.Panel]:
    chosen = fit.structure.components if terms is None else fit.naming.components(terms)
    chosen = [c for c in chosen if len(c.indices) and c.own_label != INTERCEPT]
    if terms is None and not parametric:
        chosen = [c for c in chosen if c.kind != "parametric" and not c.is_gap_effect] or chosen
    if not chosen:
        raise ValueError(
            "There is no term to draw: an intercept or a dropped term has no picture. "
            "plot_predictions draws the fitted curve."
        )
    return [panel for c in chosen for panel in _Picture(fit, c, style).as_panels()]


def caterpillars(fit: Fit, group: str, level: float) -> list[panels.Panel]:
    by_effect = random_effects(fit, group, level).groupby("effect", sort=False)
    return [
        panels.Caterpillar(str(name), "random effect", own.drop(columns="effect"))
        for name, own in by_effect
    ]


def _four_views(fitted: pd.Series, values: pd.Series, standard: bool) -> list[panels.Panel]:
    label = str(values.name)
    table = pd.DataFrame({fitted.name: fitted.to_numpy(), label: values.to_numpy()}).dropna()
    if len(table) < 2:
        raise ValueError("The diagnostic plots need at least two complete rows.")
    lags = np.arange(1, min(_LAGS, len(table) - 1) + 1)
    by_lag = pd.DataFrame({"lag": lags, "fit": autocorrelation(values.to_numpy(), len(lags))})
    return [
        panels.Quantiles("Normal quantiles", label, table.rename(columns={label: "fit"}), standard),
        panels.Scatter("Residuals against the fit", label, _thinned(table)),
        panels.Histogram("Distribution", "rows", table[[label]]),
        panels.Lags("In the order of the rows", "autocorrelation", by_lag, len(table)),
    ]


def diagnostic_panels(
    fit: Fit, type: ResidualType | None, new: object, seed: int
) -> list[panels.Panel]:
    """Return four views of the residuals, for each response or class that has its own."""
    type, family = type or default_type(fit, prefer_quantile=True), fit.family
    values = pd.DataFrame(residuals(fit, type, new, seed))
    several = values.shape[1] > 1
    numeric = several or (
        has(family, "mean") and not (family.categorical or fit.hooks.time_to_event)
    )
    numeric = numeric and not fit.hooks.runs_in_time
    in_time = [
        c.label
        for c in fit.structure.components
        if fit.composition.reading_time(fit.structure.variables([c]))
    ]
    scale: Scale = "response" if numeric else "link"
    prediction = Prediction.checked(fit, scale, None, in_time, None, 0.95)
    fitted, across = (
        pd.DataFrame(prediction(new)),
        "fitted value" if numeric else "linear predictor",
    )
    out = []
    for j, name in enumerate(values.columns):
        label = f"{type} residual".replace(".", " ").replace("pearson", "Pearson")
        own = values.iloc[:, j].rename(f"{label} of {name}" if several else label)
        out += _four_views(
            fitted.iloc[:, j * numeric].rename(across), own, type in ("quantile", "whitened")
        )
    return out


def chosen_views(
    fit: Fit, views: Iterable[str], type: ResidualType | None, new: object, seed: int
) -> list[panels.Panel]:
    usual = cache(partial(diagnostic_panels, fit, type, new, seed))
    out: list[panels.Panel] = []
    for view in views:
        check_choice("views", view, VIEWS)
        if view == "rootogram":
            out.append(Rootogram("Rootogram", "root of the number of rows", rootogram(fit, new)))
        elif view == "worm":
            table = pd.DataFrame(residuals(fit, "quantile", new, seed))
            out += [
                Worm("Worm plot", f"deviation of {name} residuals", worm(own))
                for name, own in table.items()
            ]
        else:
            out += usual()[VIEWS.index(view) :: 4]
    return out
