"""Figures that a script can show, and that a notebook shows once."""

from functools import partial
from typing import Any

from matplotlib import get_backend, pyplot
from matplotlib.figure import Figure


class ResultFigure(Figure):
    """A figure whose `show` waits, so that its window outlives the script's last line."""

    def show(self, warn: bool = True) -> None:
        pyplot.show()


def new_figure(size: tuple[float, float]) -> Figure:
    return pyplot.figure(figsize=size, layout="constrained", FigureClass=ResultFigure)


def _forget(figure: Figure, **_: Any) -> None:
    pyplot.close(figure)


def show_once(figure: Any) -> None:
    """Keep a notebook from showing a cell's value, and then the same figure as an open one."""
    if get_backend().endswith("inline"):
        # IPython calls this before its own formatters, which still make the picture.
        figure._repr_mimebundle_ = partial(_forget, figure)
