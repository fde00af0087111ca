"""Read back what an axes shows."""

import io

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
