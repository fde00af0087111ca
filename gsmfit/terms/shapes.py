"""The linear inequalities on its coefficients under which a P-spline keeps its shape everywhere."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError
from gsmfit.terms.bases.pspline import PSpline
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component, Structure

_SIGNS = {"increasing": 1, "decreasing": -1, "convex": 1, "concave": -1}


def _derivative(spline: PSpline, order: int) -> Floats:
    """Return the map to the B-spline coefficients of a derivative, which bound it."""
    knots, degree = spline.knots / np.ptp(spline.knots), spline.degree
    out = np.eye(len(knots) - degree - 1)
    for j in range(1, order + 1):
        gaps = knots[degree + 1 : len(knots) - j] - knots[j : len(knots) - degree - 1]
        out = np.diff(out, axis=0) / (gaps[:, None] if j <= degree else 1.0)
    return out


def _of_term(term: Smooth) -> Floats:
    spline = term.margins[0].basis
    assert isinstance(spline, PSpline)
    slope, bend = (
        sum(_SIGNS[own] for own in term.shape if own in pair)
        for pair in (("increasing", "decreasing"), ("convex", "concave"))
    )
    slopes, bends = slope * _derivative(spline, 1), bend * _derivative(spline, 2)
    if slope and bend:  # the slope is then least at one end
        return np.vstack([slopes[0 if slope == bend else -1], bends]) @ term.to_raw
    return (slopes if slope else bends) @ term.to_raw


def shaped(structure: Structure) -> list[Component]:
    return [c for c in structure.components if isinstance(c.term, Smooth) and c.term.shape]


def inequalities(structure: Structure) -> Floats:
    """Return A such that Aβ ≥ 0 gives every shape, with a column for each of the corner's."""
    blocks = [np.empty((0, structure.transform.layout.widths[0]))]
    for component in shaped(structure):
        assert isinstance(component.term, Smooth)
        rows = _of_term(component.term)
        if len(component.indices) < rows.shape[1]:
            raise FormulaError(
                f"Another term with a shape holds the straight line of {component.label}, which "
                "then "
                "cannot keep its own. Give one term both shapes, as in c('increasing', 'convex')."
            )
        blocks.append(np.zeros((len(rows), blocks[0].shape[1])))
        blocks[-1][:, component.indices] = rows
    return np.vstack(blocks)
