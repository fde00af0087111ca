"""One kind of picture to a class, each drawn from a tidy table.

The first columns of a table are its covariates, and `fit`, `se`, `lower` and `upper` follow.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.plotting import lettering, marks
from gsmfit.plotting.marks import BLUE, GREY, axis_values, colour, label_axis, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 60
_LINES_IN_A_CROWD = 20
_NAME_HEIGHT, _LEAST_COLUMN = 0.1, 0.8  # inches: of a line's name, and to wrap a level's in
_LONGEST_PREFIX = 8  # characters before each entry of a legend, beyond which they are its title
_MOST_QUANTILES = 2_000
_MOST_TICKS, _TICK_HEIGHT = 25, 0.16  # and the inches of each
_MOST_INTERVALS = 300


@dataclass(frozen=True, eq=False)
class Panel:
    """A title, the name of the quantity shown, and the table to draw."""

    title: str
    unit: str
    table: pd.DataFrame
    remark: str = field(default="", kw_only=True)  # of what it leaves out

    has_colour_bar: ClassVar[bool] = False

    def draw(self, ax: Axes) -> None:
        width = lettering.room_in(ax)[0] - 0.2 * self.has_colour_bar  # over which a title may run
        ax.set_title(lettering.wrapped(plain(self.title), width), fontsize="medium", loc="left")
        ax.set_ylabel(plain(self.unit))
        ax.spines[["top", "right"]].set_visible(False)
        self._draw(ax)
        lettering.fit_labels(ax, self.has_colour_bar)
        if self.remark:
            marks.caption(ax, self.remark)

    def _draw(self, ax: Axes) -> None:
        raise NotImplementedError

    @property
    def x(self) -> pd.Series:
        return self.table.iloc[:, 0]


@dataclass(frozen=True, eq=False)
class Curve(Panel):
    """A curve with its band, a rug, and perhaps partial residuals."""

    rug: Any
    points: pd.DataFrame | None
    centred: bool
    counts: Any = None  # of the rows at each mark of the rug
    span: Any = None  # of the axis, if the curve is one level's and covers less

    def _draw(self, ax: Axes) -> None:
        marks.line(ax, self.x, self.table)
        if self.points is not None:
            marks.dots(ax, self.points, GREY)
            ax.lines[-1].set_zorder(0.5)
        if self.centred:
            marks.zero_line(ax)
        marks.rug(ax, self.rug, self.counts)
        if self.span is not None:
            ends = np.column_stack([ax.convert_xunits(axis_values(self.span)), [0, 0]])
            ax.update_datalim(ends, updatey=False)
        ax.margins(x=0.01, y=0.08)
        label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Surface(Panel):
    """Filled contours on a grid whose second covariate varies fastest. NaN stays blank.

    The data are `points`. Hatching covers the part whose interval holds the `neutral` value.
    """

    limits: tuple[float, float]
    centred: bool
    points: pd.DataFrame
    neutral: float

    has_colour_bar = True

    def _draw(self, ax: Axes) -> None:
        from matplotlib.ticker import MaxNLocator

        second = self.table.iloc[:, 1]
        x, y = axis_values(self.x.unique()), axis_values(second.unique())
        z = np.ma.masked_invalid(self.table["fit"].to_numpy().reshape(len(x), len(y)).T)
        locator = MaxNLocator(16, steps=[1, 2, 2.5, 5, 10])
        levels = np.asarray(locator.tick_values(*np.nan_to_num(self.limits)))
        step = levels[1] - levels[0]
        if self.centred and z.count() and np.abs(z).max() < step / 2:  # no edge through mere noise
            levels = np.append(levels - step / 2, levels[-1] + step / 2)
        reach = np.abs(levels).max()
        diverging = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        filled = ax.contourf(x, y, z, levels, **diverging if self.centred else {"cmap": "viridis"})
        if z.count() and ((z.min() < levels) & (levels < z.max())).any():
            ax.contour(x, y, z, levels, colors="black", linewidths=0.3, alpha=0.5, linestyles="-")
        spans = self.table["lower"].le(self.neutral) & self.table["upper"].ge(self.neutral)
        if (unsure := spans.to_numpy().reshape(len(x), len(y)).T & ~np.ma.getmaskarray(z)).any():
            veil = ax.contourf(x, y, 1.0 * unsure, [0.5, 1.5], colors="none", hatches=["///"])
            veil.set(edgecolor=(0.4, 0.4, 0.4, 0.45), linewidth=0)
            marks.caption(ax, "hatched: may be no effect")
        marks.dots(ax, self.points, "black")
        ax.lines[-1].set(markersize=2, alpha=min(0.6, 12 / np.sqrt(len(self.points) + 1)))
        if not self.centred:  # a rim, for the dark end of the colours
            ax.lines[-1].set(markersize=3, markeredgecolor="white", markeredgewidth=0.3)
        marks.colour_bar(ax, filled, self.unit)
        label_axis(ax.xaxis, self.x)
        label_axis(ax.yaxis, second)


@dataclass(frozen=True, eq=False)
class Quantiles(Panel):
    """Values against normal quantiles.

    The line is the identity if they should be `standard` normal, and else joins the quartiles.
    """

    standard: bool = False

    def _draw(self, ax: Axes) -> None:
        values = np.sort(self.table["fit"].to_numpy())
        normal = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
        first, third = np.quantile(values, [0.25, 0.75])
        ends = normal[[0, -1]]
        through_quartiles = (first + third + ends * (third - first) / special.ndtri(0.75)) / 2
        if len(values) > _MOST_QUANTILES:  # thinned evenly along the axis, which keeps the tails
            shown = np.unique(
                np.searchsorted(normal, np.linspace(ends[0], ends[1], _MOST_QUANTILES))
            )
            normal, values = normal[shown], values[shown]
        ax.plot(normal, values, "o", color=BLUE, ms=4 if len(values) < 100 else 2)
        ax.plot(ends, ends if self.standard else through_quartiles, color=GREY, lw=0.8, zorder=1)
        ax.set_xlabel("normal quantile")


@dataclass(frozen=True, eq=False)
class RandomCurves(Panel):
    """Each level's curve, or with many levels the first few over the spread of all."""

    n_levels: int
    whole: pd.DataFrame  # the same curves over the whole range, from which their spread is taken

    def _draw(self, ax: Axes) -> None:
        common = axis_values(self.whole.iloc[:, 0].unique())
        x, curves = (
            own.reshape(-1, len(common))
            for own in (axis_values(self.x), self.table["fit"].to_numpy())
        )
        ax.margins(x=0.01)
        if self.n_levels <= len(marks.COLOURS):
            factors = list(self.table.columns[1:-4])
            for i, (key, own) in enumerate(self.table.groupby(factors, observed=True)):
                marks.line(ax, own.iloc[:, 0], own[["fit"]], i, _name(key))
            marks.legend(ax, title=plain(", ".join(factors)))
        elif self.n_levels <= _MOST_LINES:
            self._name_ends(ax, ax.plot(x.T, curves.T, color=GREY, lw=0.6, alpha=0.6), x, curves)
        else:
            everywhere = self.whole["fit"].to_numpy().reshape(curves.shape)
            for tail, alpha, label in ((0.025, 0.15, "95%"), (0.25, 0.28, "50%")):
                ends = np.quantile(everywhere, [tail, 1 - tail], axis=0)
                ax.fill_between(common, *ends, color=GREY, alpha=alpha, lw=0, label=label)
            some = slice(_LINES_IN_A_CROWD)
            lines = ax.plot(x[some].T, curves[some].T, color=BLUE, lw=0.7, alpha=0.7)
            lines[0].set_label(f"{len(lines)} of {self.n_levels:,} levels")
            ax.margins(y=0.15)
            marks.legend(ax, fontsize="x-small", ncols=2, loc="upper center")
            self._name_ends(ax, lines, x, curves)
        label_axis(ax.xaxis, self.x)

    def _name_ends(self, ax: Axes, lines: Sequence[Any], x: Any, curves: Any) -> None:
        """Colour and name up to 20 of the lines, evenly from the lowest end to the highest."""
        ranked = np.argsort(curves[: len(lines), -1])
        count = min(_LINES_IN_A_CROWD, int(lettering.room_in(ax)[1] / _NAME_HEIGHT))
        chosen = ranked[np.unique(np.linspace(0, len(lines) - 1, count).round()).astype(int)]
        keys = self.table.iloc[chosen * curves.shape[1], 1:-4].itertuples(False, None)
        shades = [colour(i) for i in range(len(chosen))]
        for i, shade in zip(chosen, shades, strict=True):
            lines[i].set(color=shade, lw=0.9, alpha=0.9)
        marks.end_labels(ax, curves[chosen, -1], list(map(_name, keys)), shades, x[chosen, -1])


@dataclass(frozen=True, eq=False)
class Ordinary(Panel):
    """An ordinary term: lines over a number, or intervals over a factor, by its other variables."""

    held: Sequence[str]
    centred: bool

    def _draw(self, ax: Axes) -> None:
        names = list(self.table.columns[:-4])
        numbers = [n for n in names if self.table[n].dtype != "category" and n not in self.held]
        across = (numbers or names)[0]
        others = [name for name in names if name != across]
        groups = list(self.table.groupby(others, observed=True)) if others else [((), self.table)]
        for i, (key, own) in enumerate(groups):
            if numbers:
                marks.line(ax, own[across], own, i, _name(key))
            else:
                places = own[across].cat.codes + 0.5 * (i - (len(groups) - 1) / 2) / len(groups)
                ax.vlines(places, own["lower"], own["upper"], color=colour(i), lw=1.4)
                ax.plot(places, own["fit"], "o", color=colour(i), ms=5, label=_name(key))
        if not numbers:
            name_levels(ax, [plain(level) for level in self.table[across].cat.categories])
        if 1 < len(groups) <= (marks.MOST_IN_LEGEND if numbers else len(marks.COLOURS)):
            marks.legend(ax, title=plain(", ".join(others)), ncols=-(-len(groups) // 7))
        elif len(groups) > 1:
            marks.too_many_to_name(ax, len(groups))
        if self.centred:
            marks.zero_line(ax)
        label_axis(ax.xaxis, self.table[across])


def _name(key: tuple[Any, ...]) -> str:
    """Return a group's entry in a legend, which would leave out one that began with "_"."""
    return " " + plain(", ".join(map(marks.brief, key)))


def name_levels(ax: Axes, levels: list[str]) -> None:
    width = lettering.room_in(ax)[0]
    if (each := width / len(levels) - 0.1) > _LEAST_COLUMN:
        levels = [lettering.wrapped(level, each) for level in levels]
        ax.set_xticks(range(len(levels)), levels)
    else:
        levels = lettering.shortened(levels)
        every = -(-len(levels) // min(_MOST_TICKS, int(width / _TICK_HEIGHT)))
        is_crowded = max(map(lettering.width_of, levels)) > each
        ax.set_xticks(range(0, len(levels), every), levels[::every], rotation=90 * is_crowded)
    ax.set_xlim(-0.6, len(levels) - 0.4)


@dataclass(frozen=True, eq=False)
class Caterpillar(Panel):
    """Each level's interval, in the order of the estimates. Of many, an even selection."""

    def _draw(self, ax: Axes) -> None:
        table, factors = self.table.sort_values("fit"), list(self.table.columns[:-4])
        places = np.unique(np.linspace(0, len(table) - 1, _MOST_INTERVALS).round().astype(int))
        own, few = table.iloc[places], len(table) <= _MOST_TICKS
        ax.vlines(places, own["lower"], own["upper"], color=BLUE, lw=1.2 if few else 0.5, alpha=0.7)
        ax.plot(places, own["fit"], "o", color=BLUE, ms=4 if few else 1.5)
        if few:
            name_levels(ax, [_name(key).strip() for key in own[factors].itertuples(False, None)])
        marks.zero_line(ax)
        ax.set_xlabel(plain(":".join(factors)) + ", by rank" * (not few))
        if len(own) < len(table):
            marks.caption(ax, f"{len(own):,} of {len(table):,} levels")


@dataclass(frozen=True, eq=False)
class Scatter(Panel):
    """The second column against the first."""

    def _draw(self, ax: Axes) -> None:
        marks.dots(ax, self.table, BLUE)
        marks.zero_line(ax)
        label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Histogram(Panel):
    """The distribution of the first column."""

    def _draw(self, ax: Axes) -> None:
        bins = int(np.clip(np.sqrt(len(self.x)), 5, 50))
        ax.hist(self.x, bins, color=BLUE, edgecolor="white", lw=0.3)
        label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Lags(Panel):
    """Autocorrelations, over the band that holds 95% of them for independent rows."""

    n_rows: int

    def _draw(self, ax: Axes) -> None:
        limit = special.ndtri(0.975) / np.sqrt(self.n_rows)
        ax.axhspan(-limit, limit, color=GREY, alpha=0.15, lw=0)
        ax.vlines(self.x, 0, self.table["fit"], color=BLUE)
        marks.zero_line(ax)
        label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Lines(Panel):
    """One line for each value of the table's index, with a band if the table has one."""

    steps: bool = False
    points: pd.DataFrame | None = None  # x and y, with the same values in its index

    def _draw(self, ax: Axes) -> None:
        labels, noun = self.table.index.unique(), plain(self.table.index.name or "row")
        title = noun if len(noun) > _LONGEST_PREFIX else None
        for i, label in enumerate(labels):
            if self.points is not None:
                marks.dots(ax, self.points[self.points.index == label], colour(i))
            own = self.table[self.table.index == label]
            name = f"{'' if title else noun} {plain(label)}"
            marks.line(ax, own.iloc[:, 0], own, i, name, self.steps)
        if 1 < len(labels) <= marks.MOST_IN_LEGEND:
            marks.legend(
                ax,
                title=title,
                ncols=-(-len(labels) // 7),
                frameon=True,
                edgecolor="none",
                framealpha=0.85,
            )
        elif len(labels) > 1:
            marks.too_many_to_name(ax, len(labels))
        ax.margins(x=0.01)
        label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Series(Panel):
    """A series, with each point coloured by its group, which is the table's index."""

    def _draw(self, ax: Axes) -> None:
        x, y = axis_values(self.x), self.table.iloc[:, 1].to_numpy()
        ax.plot(x, y, color=GREY, lw=0.3, alpha=0.6)
        for group in np.unique(self.table.index):
            own, name = self.table.index == group, f"{self.table.index.name} {group}"
            ax.plot(x[own], y[own], ".", color=colour(group), ms=3.5, mew=0, label=name)
        marks.legend(ax, markerscale=3, ncols=4)
        ax.margins(x=0.01, y=0.1)
        label_axis(ax.xaxis, self.x)
