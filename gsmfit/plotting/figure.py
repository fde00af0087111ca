"""Panels laid out as one figure."""

from __future__ import annotations

import io
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from gsmfit.plotting.panels import Curve, Panel


def _new_figure(size: tuple[float, float]) -> Any:
    """Return a figure that pyplot manages only if the user's program has imported pyplot."""
    if "matplotlib.pyplot" in sys.modules:
        return sys.modules["matplotlib.pyplot"].figure(figsize=size, layout="constrained")
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    figure._repr_png_ = _Png(figure)  # type: ignore[attr-defined]
    return figure


class _Png:
    """Lets a notebook show a figure that pyplot does not know."""

    def __init__(self, figure: Any) -> None:
        self.figure = figure

    def __call__(self) -> bytes:
        buffer = io.BytesIO()
        self.figure.savefig(buffer, format="png")
        return buffer.getvalue()


def _grid(count: int, ncols: int | None, size: tuple[float, float]) -> list[Any]:
    ncols = min(ncols or (2 if count == 4 else 3 if count <= 9 else 4), count)
    nrows = math.ceil(count / ncols)
    figure = _new_figure(
        ((size[0] + 1.0 * (count == 1)) * ncols, (size[1] + 0.6 * (count == 1)) * nrows)
    )
    return [figure.add_subplot(nrows, ncols, i + 1) for i in range(count)]


def _share_scales(panels: Sequence[Panel], axes: Sequence[Any]) -> None:
    for unit in {panel.unit for panel in panels}:
        own = [
            ax
            for panel, ax in zip(panels, axes, strict=True)
            if panel.unit == unit and isinstance(panel, Curve)
        ]
        limits = [limit for ax in own for limit in ax.get_ylim()]
        for ax in own:
            ax.set_ylim(min(limits), max(limits))


def draw(
    panels: Sequence[Panel],
    ax: Any = None,
    ncols: int | None = None,
    share_y: bool = False,
    size: tuple[float, float] = (3.9, 3.1),
) -> Any:
    """Draw panels into the given axes or a new figure, and return the figure."""
    axes = _grid(len(panels), ncols, size) if ax is None else list(np.ravel(ax))
    if len(axes) < len(panels):
        raise ValueError(
            f"There are {len(panels)} panels to draw and {len(axes)} axes. Choose terms, or pass more axes."
        )
    for panel, own in zip(panels, axes, strict=False):
        panel.draw(own)
    if share_y:
        _share_scales(panels, axes[: len(panels)])
    return axes[0].figure
