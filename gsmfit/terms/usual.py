"""From the coefficients with diagonal penalties back to each basis's usual ones.

A fit does not depend on the parameterization. Two of mgcv's conventions do: the average
concurvity, and the second-order term of the corrected covariance.
"""

from functools import reduce

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component, Structure


def to_usual(component: Component) -> Floats:
    """Return the square map to a smooth's usual coefficients, with its constraints absorbed."""
    term = component.term
    if not isinstance(term, Smooth):
        return np.eye(len(component.indices))
    inverses: list[Floats] = [np.linalg.pinv(margin.basis.spec().to_raw) for margin in term.margins]
    columns = reduce(np.kron, inverses) @ term.to_raw[:, component.columns % term.to_raw.shape[1]]
    if np.linalg.matrix_rank(columns) < columns.shape[1]:  # a penalty alone identifies the term
        return np.eye(len(component.indices))
    constraints = np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]
    return np.linalg.qr(constraints, mode="complete")[0][:, constraints.shape[1] :].T @ columns


def usual_basis(structure: Structure) -> Floats:
    """Return the model's coefficients of each usual basis function, as dense columns."""
    basis = np.eye(structure.size)
    for component in structure.components:
        if isinstance(component.term, Smooth) and len(component.indices):
            basis[np.ix_(component.indices, component.indices)] = np.linalg.inv(to_usual(component))
    return basis
