"""The pictures of times to an event."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gsmfit.plotting import marks
from gsmfit.plotting.marks import GREY, axis_values, colour, label_axis, plain
from gsmfit.plotting.panels import Lines, Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_RATIO = 30.0  # beyond the estimates, at which a band leaves the picture


@dataclass(frozen=True, eq=False)
class OverKaplanMeier(Lines):
    """Survival curves, over the steps in `observed`, which has the same values in its index."""

    observed: pd.DataFrame | None = None

    def _draw(self, ax: Axes) -> None:
        for i, label in enumerate(self.table.index.unique() if self.observed is not None else ()):
            assert self.observed is not None
            own = self.observed[self.observed.index == label]
            x, shade = axis_values(own.iloc[:, 0]), colour(i)
            ax.plot(x, own["fit"].to_numpy(), color=shade, lw=0.7, ds="steps-post")
        super()._draw(ax)
        ax.set_ylim(0, 1.02)
        if self.observed is not None:
            marks.caption(ax, "thin steps: Kaplan-Meier")


@dataclass(frozen=True, eq=False)
class Ratios(Lines):
    """Ratios on a logarithmic axis."""

    def _draw(self, ax: Axes) -> None:
        from matplotlib import ticker

        super()._draw(ax)
        ax.axhline(1, color=GREY, lw=0.6, ls=":", zorder=0)
        ax.set_yscale("log")
        (low, high), fit = ax.get_ylim(), self.table["fit"]
        low, high = max(low, fit.min() / _WIDEST_RATIO), min(high, fit.max() * _WIDEST_RATIO)
        ax.set_ylim(low, high)
        steps = (1, 2, 5) if high / low < 300 else (1,)
        ax.yaxis.set_major_locator(
            ticker.LogLocator(subs=steps) if high / low > 5 else ticker.MaxNLocator(6)
        )
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_locator(ticker.NullLocator())


@dataclass(frozen=True, eq=False)
class Stacked(Panel):
    """The columns after the first, one on top of another."""

    def _draw(self, ax: Axes) -> None:
        shares = self.table.iloc[:, 1:]
        shades, names = (
            [colour(i) for i in range(shares.shape[1])],
            [f" {plain(k)}" for k in shares],
        )
        ax.stackplot(
            axis_values(self.x), shares.T.to_numpy(), colors=shades, labels=names, alpha=0.8
        )
        ax.set_ylim(0, 1)
        ax.margins(x=0)
        marks.legend(ax, loc="upper left", reverse=True)
        label_axis(ax.xaxis, self.x)


@dataclass(frozen=True, eq=False)
class Schoenfeld(Panel):
    """Scaled residuals and their smooth, beside the `estimate` that is taken for all times."""

    points: pd.DataFrame
    estimate: float

    def _draw(self, ax: Axes) -> None:
        marks.dots(ax, self.points, GREY)
        marks.line(ax, self.x, self.table)
        ax.axhline(self.estimate, color=colour(1), lw=1, ls="--")
        ends = [
            *np.quantile(self.points["fit"], [0.02, 0.98]),
            self.table["lower"].min(),
            self.table["upper"].max(),
        ]
        ax.set_ylim(min(ends) - np.ptp(ends) / 10, max(ends) + np.ptp(ends) / 10)
        label_axis(ax.xaxis, self.x)
