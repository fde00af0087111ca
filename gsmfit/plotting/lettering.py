"""Text fitted to the room that a panel has, since real names are long."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARGINS = 0.95, 1.0  # inches of a panel's width and height that its ticks, labels and title take
_COLOUR_BAR = 1.0  # inches
_LEAST = 1.2
_LONGEST_NAME = 32  # characters of a level
_WORDS = re.compile(r"edf [\d.]+|[^ ,:_|-]*[ ,:_|-]*")


def width_of(text: str, size: Any = None) -> float:
    """Return the inches that a line takes, a little generously."""
    from matplotlib.font_manager import FontProperties

    points = FontProperties(size=size).get_size_in_points()
    ems = (
        0.36
        if c in "fijlrt.,:;()|' "
        else 1.0
        if c in "mwMW%" or c > "\u2e7f"
        else 0.7
        if c.isupper()
        else 0.64
        for c in text
    )
    return sum(ems) * points / 72


def room_in(ax: Axes, has_colour_bar: bool = False) -> tuple[float, float]:
    """Return about the inches that the axes will span, once the figure is laid out."""
    width, height = (pixels / ax.figure.dpi for pixels in ax.figure.bbox.size)
    if (place := ax.get_subplotspec()) is None or ax.figure.figure.get_layout_engine() is None:
        width, height = width * ax.get_position().width, height * ax.get_position().height
    else:
        rows, columns = place.get_gridspec().get_geometry()
        width = width * len(place.colspan) / columns - _MARGINS[0]
        height = height * len(place.rowspan) / rows - _MARGINS[1]
    return max(width - _COLOUR_BAR * has_colour_bar, _LEAST), max(height, _LEAST)


def excess_of(ax: Axes) -> tuple[float, float]:
    """Return the inches that the text around some axes takes beyond the usual margins."""
    around = ax.get_tightbbox(for_layout_only=True) or ax.bbox
    width, height = (around.size[j] - ax.bbox.size[j] for j in (0, 1))
    return max(width / ax.figure.dpi - _MARGINS[0], 0), max(height / ax.figure.dpi - _MARGINS[1], 0)


def wrapped(text: str, inches: float, size: Any = None) -> str:
    """Break lines after a space or a sign of a formula, or failing that within a name."""
    lines: list[str] = []
    for given in text.split("\n"):
        lines.append("")
        for word in _WORDS.findall(given):
            # A dollar keeps the backslash before it.
            for piece in [word] if width_of(word, size) <= inches else re.findall(r"\\\$|.", word):
                if lines[-1] and width_of((lines[-1] + piece).rstrip(), size) > inches:
                    lines.append("")
                lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)


def shortened(names: Sequence[str]) -> list[str]:
    """Leave out the middle of long names, but no more than keeps them apart."""
    for most in range(_LONGEST_NAME, max(map(len, names), default=0), 4):
        cut = [
            name
            if len(name) <= most
            else re.sub(r"…\$", r"…\\$", f"{name[: most // 2]}…{name[1 - most // 2 :]}")
            for name in names
        ]
        if len(set(cut)) == len(set(names)):
            return cut
    return list(names)


def fit_labels(ax: Axes, has_colour_bar: bool) -> None:
    """Wrap the labels of both axes, and thin out numbers that would run into each other."""
    from matplotlib.ticker import AutoLocator, ScalarFormatter

    width, height = room_in(ax, has_colour_bar)
    for label, inches in ((ax.xaxis.label, 0.85 * width), (ax.yaxis.label, height)):
        label.set_text(wrapped(label.get_text(), inches, label.get_fontsize()))
    is_plain = isinstance(ax.xaxis.get_major_formatter(), ScalarFormatter)
    if is_plain and type(locator := ax.xaxis.get_major_locator()) is AutoLocator:
        ticks = ax.xaxis.get_major_formatter().format_ticks(list(locator()))
        longest = max((width_of(tick) for tick in ticks), default=0.0)
        if 3 * (longest + 0.15) > width:
            ax.ticklabel_format(axis="x", scilimits=(-2, 3))
        if longest > width_of("000"):
            locator.set_params(nbins=max(int(width / (longest + 0.3)), 2))
