"""Panels of predictions, differences, centiles and the fit of a distribution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gsmfit.plotting import marks
from gsmfit.plotting.marks import BLUE, COLOURS, GREY, axis_values, label_axis, plain
from gsmfit.plotting.panels import Panel, name_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_WORM = 2_000


def _palette(count: int) -> list[Any]:
    from matplotlib import colormaps

    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(colormaps["turbo"](np.linspace(0.03, 0.97, count)))


@dataclass(frozen=True, eq=False)
class Predicted(Panel):
    """Lines over a number, or intervals over a factor. The index of both tables holds the group."""

    points: pd.DataFrame | None

    def _draw(self, ax: Axes) -> None:
        groups, is_factor = self.table.index.unique(), self.x.dtype == "category"
        alpha = 0.2 if len(groups) <= 3 else 0.1
        for i, (group, shade) in enumerate(zip(groups, _palette(len(groups)), strict=True)):
            own, label = self.table[self.table.index == group], " " + plain(marks.brief(group))
            shift = 0.7 * (i - (len(groups) - 1) / 2) / len(groups)
            x = own.iloc[:, 0].cat.codes + shift if is_factor else axis_values(own.iloc[:, 0])
            if is_factor:
                ax.vlines(x, own["lower"], own["upper"], color=shade, lw=1.6)
                ax.plot(x, own["fit"], "o", color=shade, ms=5, label=label)
            else:
                ax.fill_between(x, own["lower"], own["upper"], color=shade, alpha=alpha, lw=0)
                ax.plot(x, own["fit"].to_numpy(), color=shade, lw=1.6, label=label)
            if self.points is not None:
                self._scatter(
                    ax,
                    self.points[self.points.index == group],
                    shade if len(groups) > 1 else GREY,
                    shift,
                    0.25 / len(groups),
                )
        if is_factor:
            name_levels(ax, [plain(level) for level in self.x.cat.categories])
        if 1 < len(groups) <= marks.MOST_IN_LEGEND:
            beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if len(groups) > 4 else {}
            marks.legend(ax, title=plain(self.table.index.name), **beside)
        elif len(groups) > 1:
            marks.too_many_to_name(ax, len(groups))
        label_axis(ax.xaxis, self.x)

    def _scatter(
        self, ax: Axes, points: pd.DataFrame, shade: Any, shift: float, width: float
    ) -> None:
        if self.x.dtype == "category":
            jitter = np.random.default_rng(0).uniform(-width, width, len(points))
            points = pd.DataFrame(
                {
                    0: points.iloc[:, 0].cat.codes.to_numpy() + shift + jitter,
                    1: points.iloc[:, 1].to_numpy(),
                }
            )
        marks.dots(ax, points, shade)
        ax.lines[-1].set(zorder=0.5, alpha=0.35, markersize=3.5)


@dataclass(frozen=True, eq=False)
class Difference(Panel):
    """A curve, with the stretches marked in which its band leaves out zero."""

    def _draw(self, ax: Axes) -> None:
        marks.line(ax, self.x, self.table)
        marks.zero_line(ax)
        clear = (self.table["lower"] > 0) | (self.table["upper"] < 0)
        if clear.any():
            ax.fill_between(
                axis_values(self.x), 0, 0.025, where=clear.tolist(), color=COLOURS[1], lw=0,
                transform=ax.get_xaxis_transform(), label="differs from zero",
            )  # fmt: skip
            marks.legend(ax)
        ax.margins(x=0.01, y=0.1)
        label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Fan(Panel):
    """Quantile curves, one to each column after the first, shaded toward the middle."""

    points: pd.DataFrame | None

    def _draw(self, ax: Axes) -> None:
        x, curves = axis_values(self.x), self.table.iloc[:, 1:].sort_index(axis=1)
        if self.points is not None:
            marks.dots(ax, self.points, GREY)
        for low, high in zip(
            curves.columns[: curves.shape[1] // 2], curves.columns[::-1], strict=False
        ):
            ax.fill_between(x, curves[low], curves[high], color=BLUE, alpha=0.13, lw=0)
        for q, own in curves.items():
            ax.plot(x, own.to_numpy(), color=BLUE, lw=1.6 if q == 0.5 else 0.7)
        ax.margins(x=0.01)
        names = [f"{100 * q:g}%" for q in np.asarray(curves.columns, float)]
        marks.end_labels(ax, curves.iloc[-1].to_numpy(), names, [BLUE] * len(names))
        label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Rootogram(Panel):
    """The observed counts hang from the expected ones, so a good fit ends them at zero."""

    def _draw(self, ax: Axes) -> None:
        x = self.table.index.to_numpy()
        seen, expected = np.sqrt(self.table.clip(lower=0).to_numpy().T)
        ax.bar(x, seen, 0.9 * np.diff(x).min(), expected - seen, color=BLUE, alpha=0.45, lw=0)
        ax.plot(x, expected, ".-", color=COLOURS[1], lw=1.2, ms=4, label="expected")
        ax.axhline(0, color=GREY, lw=0.8)
        ax.use_sticky_edges = False
        marks.legend(ax)
        ax.set_xlabel(plain(self.table.index.name))


@dataclass(frozen=True, eq=False)
class Worm(Panel):
    """A normal quantile plot less its line, over the pointwise band of a right model."""

    def _draw(self, ax: Axes) -> None:
        wanted = np.linspace(self.x.iloc[0], self.x.iloc[-1], _MOST_WORM)
        own = self.table.iloc[np.unique(np.searchsorted(self.x, wanted))]
        ax.fill_between(own["normal"], own["lower"], own["upper"], color=GREY, alpha=0.15, lw=0)
        ax.plot(own["normal"], own["deviation"], "o", color=BLUE, ms=2)
        marks.zero_line(ax)
        ax.set_xlabel("normal quantile")
