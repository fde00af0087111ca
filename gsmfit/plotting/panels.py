"""One kind of picture to a class, each drawn from a tidy table.

The first columns of a table are its covariates, and `fit`, `lower` and `upper` follow.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_MOST_LINES = 30
_MOST_QUANTILES = 2_000


def plain(text: object) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def brief(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")


def colour(i: int) -> str:
    return COLOURS[i % len(COLOURS)]


def axis_values(values: Any) -> Any:
    """Return numbers or dates as Matplotlib takes them, and durations as days."""
    series = pd.Series(values)
    if series.dtype.kind == "m":
        return series.dt.total_seconds().to_numpy() / 86_400
    return series.dt.tz_localize(None).to_numpy() if series.dtype.kind == "M" else series.to_numpy()


def _label_axis(axis: Any, values: pd.Series) -> None:
    axis.set_label_text(plain(values.name) + " (days)" * (values.dtype.kind == "m"))
    if values.dtype.kind == "M":
        from matplotlib import dates

        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=6))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _line_and_band(
    ax: Any, x: Any, table: pd.DataFrame, shade: str, label: str | None = None, steps: bool = False
) -> None:
    ax.fill_between(
        axis_values(x),
        table["lower"],
        table["upper"],
        color=shade,
        alpha=0.2,
        linewidth=0,
        step="post" if steps else None,
    )
    ax.plot(
        axis_values(x),
        table["fit"],
        color=shade,
        linewidth=1.6,
        label=label,
        drawstyle="steps-post" if steps else "default",
    )


def _zero_line(ax: Any) -> None:
    ax.axhline(0, color=GREY, linewidth=0.6, linestyle=":", zorder=0)


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    unit: str
    table: pd.DataFrame

    def draw(self, ax: Any) -> None:
        ax.set_title(plain(self.title), fontsize="medium", loc="left")
        ax.set_ylabel(plain(self.unit))
        ax.spines[["top", "right"]].set_visible(False)
        self._draw(ax)

    def _draw(self, ax: Any) -> None:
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

    def _draw(self, ax: Any) -> None:
        if self.points is not None:
            ax.plot(
                axis_values(self.points.iloc[:, 0]),
                self.points.iloc[:, 1],
                ".",
                color=GREY,
                alpha=0.35,
                markersize=3,
                markeredgewidth=0,
            )
        _line_and_band(ax, self.x, self.table, COLOURS[0])
        if self.centred:
            _zero_line(ax)
        ax.plot(
            axis_values(self.rug),
            np.full(len(self.rug), 0.012),
            "|",
            color="black",
            alpha=0.4,
            markersize=5,
            markeredgewidth=0.5,
            transform=ax.get_xaxis_transform(),
        )
        ax.margins(x=0.01, y=0.08)
        _label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Surface(Panel):
    """Filled contours on a grid whose second covariate varies fastest. NaN stays blank."""

    limits: tuple[float, float]
    centred: bool

    def _draw(self, ax: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        second = self.table.iloc[:, 1]
        x, y = axis_values(self.x.unique()), axis_values(second.unique())
        z = np.ma.masked_invalid(self.table["fit"].to_numpy().reshape(len(x), len(y)).T)
        low, high = np.nan_to_num(self.limits)
        levels = MaxNLocator(12).tick_values(low, high + 1e-12)
        reach = np.abs(levels).max()
        shading = (
            {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
            if self.centred
            else {"cmap": "viridis"}
        )
        filled = ax.contourf(x, y, z, levels, **shading)
        if z.count() and z.max() > z.min():
            ax.contour(
                x, y, z, levels, colors="black", linewidths=0.3, alpha=0.5, linestyles="solid"
            )
        ax.figure.colorbar(filled, ax=ax, label=plain(self.unit)).outline.set_linewidth(0.4)
        _label_axis(ax.xaxis, self.x)
        _label_axis(ax.yaxis, second)


@dataclass(frozen=True, eq=False)
class Quantiles(Panel):
    """Values against the quantiles of a normal distribution, with a line through the quartiles."""

    def _draw(self, ax: Any) -> None:
        values = np.sort(self.table["fit"].to_numpy())
        normal = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
        shown = slice(None)
        if len(values) > _MOST_QUANTILES:  # evenly along the axis, which keeps the tails
            shown = np.unique(
                np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_QUANTILES))
            )
        first, third = np.quantile(values, [0.25, 0.75])
        ends = normal[[0, -1]]
        ax.plot(
            ends, (first + third) / 2 + ends * (third - first) / 1.349, color=GREY, linewidth=0.8
        )
        ax.plot(
            normal[shown],
            values[shown],
            "o",
            color=COLOURS[0],
            markersize=4 if len(values) < 100 else 2,
        )
        ax.set_xlabel("normal quantile")


@dataclass(frozen=True, eq=False)
class RandomCurves(Panel):
    """Each level's curve, or with many levels a few of them over the spread of all."""

    n_levels: int

    def _draw(self, ax: Any) -> None:
        x = axis_values(self.x.unique())
        curves = self.table["fit"].to_numpy().reshape(-1, len(x))
        crowded = self.n_levels > 2 * _MOST_LINES
        if crowded:
            for tail, label in ((0.025, "95% of levels"), (0.25, "50%")):
                ax.fill_between(
                    x,
                    *np.quantile(curves, [tail, 1 - tail], axis=0),
                    color=GREY,
                    alpha=0.15 + tail / 2,
                    linewidth=0,
                    label=label,
                )
            curves = curves[:_MOST_LINES]
        lines = ax.plot(x, curves.T, color=COLOURS[0], linewidth=0.7, alpha=0.6)
        if crowded:
            lines[0].set_label(f"{len(curves)} of {self.n_levels:,}")
            ax.margins(y=0.2)
            ax.legend(
                frameon=False, fontsize="x-small", ncols=3, loc="upper center", columnspacing=1
            )
        ax.margins(x=0.01)
        _label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Ordinary(Panel):
    """An ordinary term: lines over a number, or intervals over a factor, by its other variables."""

    held: Sequence[str] = ()

    def _draw(self, ax: Any) -> None:
        names = list(self.table.columns[:-4])
        numbers = [
            name for name in names if self.table[name].dtype != "category" and name not in self.held
        ]
        across = (numbers or names)[0]
        others = [name for name in names if name != across]
        groups = list(self.table.groupby(others, observed=True)) if others else [((), self.table)]
        for i, (key, own) in enumerate(groups):
            label = plain(
                ", ".join(
                    f"{name} = {brief(value)}" for name, value in zip(others, key, strict=True)
                )
            )
            if numbers:
                _line_and_band(ax, own[across], own, colour(i), label)
                continue
            places = own[across].cat.codes + 0.5 * (i - (len(groups) - 1) / 2) / len(groups)
            ax.vlines(places, own["lower"], own["upper"], color=colour(i), linewidth=1.4)
            ax.plot(places, own["fit"], "o", color=colour(i), markersize=5, label=label)
        if not numbers:
            levels = [plain(level) for level in self.table[across].cat.categories]
            every = -(-len(levels) // 25)
            ax.set_xticks(
                range(0, len(levels), every),
                levels[::every],
                rotation=90 * (len("".join(levels)) > 36),
            )
            ax.set_xlim(-0.6, len(levels) - 0.4)
        if 1 < len(groups) <= len(COLOURS):
            ax.legend(frameon=False, fontsize="small")
        _label_axis(ax.xaxis, self.table[across])


@dataclass(frozen=True, eq=False)
class Scatter(Panel):
    def _draw(self, ax: Any) -> None:
        ax.plot(
            self.x,
            self.table.iloc[:, 1],
            ".",
            color=COLOURS[0],
            alpha=0.5,
            markersize=4,
            markeredgewidth=0,
        )
        _zero_line(ax)
        _label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Histogram(Panel):
    def _draw(self, ax: Any) -> None:
        ax.hist(
            self.x,
            int(np.clip(np.sqrt(len(self.x)), 5, 50)),
            color=COLOURS[0],
            edgecolor="white",
            linewidth=0.3,
        )
        _label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Lags(Panel):
    """Autocorrelations, over the band that holds 95% of them for independent rows."""

    n_rows: int

    def _draw(self, ax: Any) -> None:
        limit = 1.96 / np.sqrt(self.n_rows)
        ax.axhspan(-limit, limit, color=GREY, alpha=0.15, linewidth=0)
        ax.vlines(self.x, 0, self.table["fit"], color=COLOURS[0])
        _zero_line(ax)
        _label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Lines(Panel):
    """One line for each value of the table's index, with a band if the table has one."""

    steps: bool = False
    points: pd.DataFrame | None = None  # x and y, with the same values in its index

    def _draw(self, ax: Any) -> None:
        labels = self.table.index.unique()
        for i, label in enumerate(labels):
            own, name = (
                self.table[self.table.index == label],
                plain(f"{self.table.index.name or 'row'} {label}"),
            )
            if self.points is not None:
                dots = self.points[self.points.index == label]
                ax.plot(
                    axis_values(dots.iloc[:, 0]),
                    dots.iloc[:, 1],
                    ".",
                    color=colour(i),
                    alpha=0.35,
                    markersize=3,
                    markeredgewidth=0,
                )
            if "lower" in own:
                _line_and_band(ax, own.iloc[:, 0], own, colour(i), name, self.steps)
            else:
                ax.plot(axis_values(own.iloc[:, 0]), own["fit"], color=colour(i), label=name)
        if 1 < len(labels) <= len(COLOURS):
            ax.legend(frameon=False, fontsize="small")
        ax.margins(x=0.01)
        _label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Series(Panel):
    """A series, with each point coloured by the state in the table's index."""

    def _draw(self, ax: Any) -> None:
        x, y = axis_values(self.x), self.table.iloc[:, 1].to_numpy()
        ax.plot(x, y, color=GREY, linewidth=0.3, alpha=0.6)
        for state in np.unique(self.table.index):
            own = self.table.index == state
            ax.plot(
                x[own],
                y[own],
                ".",
                color=colour(state),
                markersize=3.5,
                markeredgewidth=0,
                label=f"state {state}",
            )
        ax.legend(frameon=False, fontsize="small", markerscale=3, ncols=4)
        ax.margins(x=0.01, y=0.1)
        _label_axis(ax.xaxis, self.x)
