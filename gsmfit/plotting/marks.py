"""The colours, labels and marks that all panels share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gsmfit.plotting import lettering

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, GREY = COLOURS[0], "#666666"
_DASHES = ("-", "--", ":")
_MOST_LEGEND = 2.5  # the length of all its entries, in widths of the axes, that may lie over them
MOST_IN_LEGEND = len(COLOURS) * len(_DASHES)


def plain(text: object) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def brief(value: object) -> str:
    """Return the value at which a covariate is held, short enough for a title or a legend."""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    if isinstance(value, pd.Timedelta):
        return f"{value / pd.Timedelta(days=1):.3g} days"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.3g}"
    return str(value)


def colour(i: int) -> str:
    return COLOURS[i % len(COLOURS)]


def axis_values(values: Any) -> Any:
    """Return numbers or dates as Matplotlib takes them, and durations as days."""
    series = pd.Series(values)
    if series.dtype.kind == "m":
        return series.dt.total_seconds().to_numpy() / 86_400
    return series.dt.tz_localize(None).to_numpy() if series.dtype.kind == "M" else series.to_numpy()


def label_axis(axis: Any, values: pd.Series) -> None:
    axis.set_label_text(plain(values.name) + " (days)" * (values.dtype.kind == "m"))
    if values.dtype.kind == "M":
        from matplotlib import dates

        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def line(
    ax: Axes, x: Any, table: pd.DataFrame, i: int = 0, label: str | None = None, steps: bool = False
) -> None:
    """Draw a table's `fit` in the i-th style, over its band if it has one."""
    x, shade = axis_values(x), colour(i)
    if "lower" in table:
        ends = table["lower"], table["upper"]
        ax.fill_between(x, *ends, color=shade, alpha=0.2, lw=0, step="post" if steps else None)
    dashes = _DASHES[i // len(COLOURS) % len(_DASHES)]
    style = "steps-post" if steps else "default"
    ax.plot(x, table["fit"].to_numpy(), color=shade, lw=1.6, ls=dashes, ds=style, label=label)


def dots(ax: Axes, table: pd.DataFrame, shade: str) -> None:
    """Draw a table's second column against its first, the lighter the more rows it has."""
    alpha, size = (0.7, 6) if len(table) <= 200 else (0.5, 4.5) if len(table) <= 2000 else (0.35, 3)
    x, y = (axis_values(table.iloc[:, j]) for j in (0, 1))
    ax.plot(x, y, ".", color=shade, alpha=alpha, ms=size, mew=0)


def rug(ax: Axes, x: Any, counts: Any = None) -> None:
    """Mark where there are data, with a taller stroke where there are more rows."""
    if counts is not None and len(counts) and max(counts) > 1:
        heights = 0.09 * counts / max(max(counts), 6)
        ax.vlines(
            axis_values(x),
            0,
            heights,
            "black",
            lw=0.8,
            alpha=0.4,
            snap=False,
            transform=ax.get_xaxis_transform(),
        )
    # Snapped to pixels, evenly spaced marks would show stripes that the data do not have.
    style: dict[str, Any] = {"color": "black", "alpha": 0.4, "ms": 5, "mew": 0.6, "snap": False}
    ax.plot(axis_values(x), [0.012] * len(x), "|", transform=ax.get_xaxis_transform(), **style)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, lw=0.6, ls=":", zorder=0)


def legend(ax: Axes, **options: Any) -> None:
    """Draw one within the axes if its names leave room there, and else beside them."""
    usual = {"frameon": False, "fontsize": "small", "title_fontsize": "small", "columnspacing": 1}
    handles, names = ax.get_legend_handles_labels()
    options = {**usual, **options}
    names, width = lettering.shortened(names), lettering.room_in(ax)[0]
    column = 0.5 + max((lettering.width_of(name, options["fontsize"]) for name in names), default=0)
    if options.get("title"):
        options["title"] = lettering.wrapped(options["title"], 0.6 * width, "small")
    is_wide = column * options.get("ncols", 1) > width or column * len(names) > _MOST_LEGEND * width
    if is_wide or "bbox_to_anchor" in options:
        options |= {"loc": "center left", "bbox_to_anchor": (1, 0.5), "ncols": 1}
        options["fontsize"] = "small" if len(names) <= 10 else "xx-small"
        options["labelspacing"] = 0.5 if len(names) <= 10 else 0.15
    ax.legend(handles, names, **options)


def colour_bar(ax: Axes, shades: Any, unit: str) -> None:
    label = lettering.wrapped(plain(unit), lettering.room_in(ax)[1])
    # It is shorter than the panel, since a title may reach over it.
    ax.figure.colorbar(shades, ax=ax, label=label, shrink=0.9).outline.set_linewidth(0.4)


def end_labels(
    ax: Axes, ends: Any, names: Sequence[str], shades: Sequence[str], places: Any = None
) -> None:
    """Name lines at the right edge, each as near its end as its neighbours allow.

    Lines that stop short of that edge have the `places` of their ends.
    """
    from scipy import optimize

    (low, high), order = ax.get_ylim(), np.argsort(ends)
    steps = np.arange(len(order)) * min(0.105 / lettering.room_in(ax)[1], 0.96 / len(order))
    names, (left, right) = lettering.shortened(names), ax.get_xlim()
    shares = (
        np.ones(len(names))
        if places is None
        else (np.asarray(ax.convert_xunits(places)) - left) / (right - left)
    )
    wanted = (np.asarray(ends)[order] - low) / (high - low) - steps
    heights = np.clip(optimize.isotonic_regression(wanted).x, 0.02, 0.98 - steps[-1]) + steps
    leader = {"arrowstyle": "-", "lw": 0.4, "shrinkA": 0, "shrinkB": 0, "relpos": (0, 0.5)}
    for i, height in zip(order, heights, strict=True):
        ax.annotate(
            names[i], (shares[i], ends[i]), (1.05, height), ax.get_yaxis_transform(),
            "axes fraction", leader | {"color": shades[i], "ls": ":"},
            color=shades[i], fontsize="xx-small", va="center",
        )  # fmt: skip


def caption(ax: Axes, text: str) -> None:
    """Write a remark at the right, on a line above the title, however long that is."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.transforms import ScaledTranslation

    lines = len(ax.get_title("left").splitlines())
    inches = 1.3 * lines * FontProperties(size="medium").get_size_in_points() / 72
    earlier = ax.get_title("right")
    remark = ax.set_title(
        f"{earlier}\n{text}".strip(), loc="right", fontsize="xx-small", color=GREY
    )
    remark.set_transform(
        remark.get_transform() + ScaledTranslation(0, inches, ax.figure.dpi_scale_trans)
    )


def too_many_to_name(ax: Axes, count: int) -> None:
    caption(ax, f"{count:,} levels, too many to name")


def some_of(shown: int, count: int, noun: str) -> str:
    """Return the remark that only the first few are drawn, if that is so."""
    return f"the first {shown:,} of {count:,} {noun} are drawn" if shown < count else ""
