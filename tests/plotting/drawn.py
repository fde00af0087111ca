"""Read back what an axes shows."""

import io
from itertools import combinations

import numpy as np


def band(ax, which=0):
    """Return the lower and upper edges of a filled band, by increasing x."""
    x, y = ax.collections[which].get_paths()[0].vertices.T
    return np.array([(y[x == value].min(), y[x == value].max()) for value in np.unique(x)])


def line_with(ax, marker):
    (found,) = [line for line in ax.lines if line.get_marker() == marker]
    return found


def title(ax):
    return ax.get_title("left")


def svg(figure):
    """Render the figure, and return SVG in which each text stays text."""
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none"}), io.StringIO() as file:
        figure.savefig(file, format="svg")
        return file.getvalue()


def _texts_of(ax):
    yield from (ax.title, ax._left_title, ax._right_title, *ax.texts)
    if legend := ax.get_legend():
        yield from (legend.get_title(), *legend.get_texts())
    for axis in (ax.xaxis, ax.yaxis) if ax.axison else ():
        yield from (axis.label, axis.get_offset_text())
        for tick in axis._update_ticks():  # those within the limits
            yield from (tick.label1, tick.label2)


def collisions(figure):
    """Return the pairs of texts that overlap, and those that leave the figure."""
    from matplotlib.text import Text

    figure.canvas.draw()
    texts = [t for ax in figure.axes for t in _texts_of(ax) if t.get_visible() and t.get_text()]
    boxes = [(t.get_text(), Text.get_window_extent(t).padded(-0.5)) for t in texts]
    inside = figure.bbox.padded(1)
    found = [(a, "edge") for a, box in boxes if not all(inside.contains(*c) for c in box.corners())]
    return found + [(a, b) for (a, p), (b, q) in combinations(boxes, 2) if p.overlaps(q)]
