"""Panels laid out as one figure."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gsmfit.plotting import lettering
from gsmfit.plotting.panels import Curve, Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AxesLike: TypeAlias = "Axes | Sequence[Axes] | NDArray[np.object_] | None"


def _grid(count: int, ncols: int | None, size: tuple[float, float]) -> list[Axes]:
    from gsmfit.plotting.display import new_figure

    if ncols is None:
        ncols = 2 if count == 4 else 3 if count <= 9 else 4
    if not isinstance(ncols, numbers.Integral) or ncols < 1:
        raise ValueError(f"ncols must be a whole number from 1, not {ncols!r}.")
    nrows, ncols = math.ceil(count / ncols), min(ncols, count)
    width, height = (size[0] + 1.0, size[1] + 0.6) if count == 1 else size
    figure = new_figure((width * ncols, height * nrows))
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)  # type: ignore[union-attr, call-arg]
    return [figure.add_subplot(nrows, ncols, i + 1) for i in range(count)]


def _make_room(axes: Sequence[Any]) -> None:
    """Enlarge a new figure by what long names take, which would otherwise squash its panels."""
    figure, (nrows, ncols) = axes[0].figure, axes[0].get_gridspec().get_geometry()
    excess = np.zeros((nrows * ncols, 2))
    excess[: len(axes)] = [lettering.excess_of(ax) for ax in axes]
    widths, heights = excess.T.reshape(2, nrows, ncols)
    added = widths.max(axis=0).sum(), heights.max(axis=1).sum()
    figure.set_size_inches(figure.get_size_inches() + added)


def _given(ax: Any, count: int) -> list[Axes]:
    axes = list(np.ravel(ax))
    if not all(hasattr(own, "spines") for own in axes):
        raise TypeError(f"ax must be a Matplotlib Axes or a list of them, not {ax!r}.")
    if len(axes) < count:
        raise ValueError(
            f"There are {count} panels to draw and {len(axes)} axes. "
            "Choose fewer terms, or pass more axes."
        )
    return axes[:count]


def _share_scales(panels: Sequence[Panel], axes: Sequence[Axes]) -> None:
    groups: dict[str, list[Axes]] = {}
    for panel, ax in zip(panels, axes, strict=True):
        if isinstance(panel, Curve):
            groups.setdefault(panel.unit, []).append(ax)
    for group in groups.values():
        limits = [limit for ax in group for limit in ax.get_ylim()]
        for ax in group:
            ax.set_ylim(min(limits), max(limits))


def draw(
    panels: Sequence[Panel],
    ax: AxesLike = None,
    ncols: int | None = None,
    share_y: bool = False,
    size: tuple[float, float] = (3.9, 3.1),
) -> Any:
    """Draw panels into the given axes or a new figure, and return the figure."""
    axes = _grid(len(panels), ncols, size) if ax is None else _given(ax, len(panels))
    for panel, own in zip(panels, axes, strict=True):
        panel.draw(own)
    if share_y:
        _share_scales(panels, axes)
    figure = axes[0].figure.figure  # the whole, if the axes lie in a subfigure
    if ax is None:  # the user's own figure is theirs to close
        from gsmfit.plotting.display import show_once

        _make_room(axes)
        show_once(figure)
    return figure
