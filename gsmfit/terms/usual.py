"""From the coefficients with diagonal penalties back to each basis's usual ones.

A fit does not depend on the parameterization. Two of mgcv's conventions do: the average
concurvity, and the second-order term of the corrected covariance.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.terms.assemble import CHEAP_ELIMINATION
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component, Structure


def _left_inverse(matrix: Floats) -> Floats:
    return matrix if np.array_equal(matrix, np.eye(len(matrix))) else np.linalg.pinv(matrix)


def to_usual(component: Component) -> Floats:
    """Return the square map to a smooth's usual coefficients, with its constraints absorbed."""
    term = component.term
    if not isinstance(term, Smooth):
        return np.eye(len(component.indices))
    inverses: list[Floats] = [_left_inverse(margin.basis.spec().to_raw) for margin in term.margins]
    columns = reduce(np.kron, inverses) @ term.to_raw[:, component.columns % term.to_raw.shape[1]]
    if np.linalg.matrix_rank(columns) < columns.shape[1]:  # a penalty alone identifies the term
        return np.eye(len(component.indices))
    constraints = np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]
    return np.linalg.qr(constraints, mode="complete")[0][:, constraints.shape[1] :].T @ columns


def usual_order(structure: Structure) -> Ints:
    """Return the coefficients as they would stand if small groups had no parts of their own."""
    layout = structure.transform.layout
    if layout.n_groups < 2:
        return np.arange(layout.size)
    largest = np.arange(layout.spans[1].start, layout.spans[1].stop)
    if len(largest) * (layout.size - len(largest)) ** 2 > CHEAP_ELIMINATION:
        return np.arange(layout.size)
    others = np.concatenate([c.indices for c in structure.components])
    return np.append(others[(others < largest[0]) | (others > largest[-1])], largest)


def usual_bases(structure: Structure) -> Iterator[tuple[Ints, Floats]]:
    """Yield each smooth's indices, and its coefficients of each usual function as columns."""
    known: dict[tuple[int, bytes], Floats] = {}  # the levels of a `by` factor have the same
    for c in structure.components:
        if isinstance(c.term, Smooth) and len(c.indices):
            if (key := (id(c.term), (c.columns % c.term.to_raw.shape[1]).tobytes())) not in known:
                known[key] = np.linalg.inv(to_usual(c))
            yield c.indices, known[key]
