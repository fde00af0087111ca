"""The little that plots and comparisons need to know of the training rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.fitting.record import Fit
from gsmfit.fitting.refit.serial_profile import serial_interval
from gsmfit.prediction.estimable import complete_null_spaces
from gsmfit.prediction.explained import explained, scale_sums
from gsmfit.prediction.extents import extents, lines_of
from gsmfit.prediction.grid import profile
from gsmfit.prediction.importance import importance
from gsmfit.prediction.points import covariate_points
from gsmfit.prediction.residuals import squared_slopes
from gsmfit.prediction.variance_shares import variance_shares
from gsmfit.prediction.view import FittedView
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

# The cells along each covariate of a smooth, by their number. A fourth and later ones get 6.
_CELLS = {1: (400,), 2: (100, 100), 3: (40, 40, 24)}


def complete_digest(fit: Fit) -> None:
    """Compute now all that would later need the training rows."""
    fingerprints(fit)
    explained(fit)
    if fit.frames is not None:
        profile(fit)
        scale_sums(fit)
        variance_shares(fit)
        serial_interval(fit)
        complete_null_spaces(fit)
        squared_slopes(fit)
        importance(fit)
    for component in fit.structure.components:
        if component.kind == "smooth" and occupancy(fit, component).shape[1] == 1:
            tie_counts(fit, component)
        for x, factors in lines_of(component):
            extents(fit, x, factors)
    fit.hooks.complete_digest(FittedView(fit))


def occupancy(fit: Fit, component: Component) -> Floats:
    """Return the nodes of a grid over a smooth's covariates that have a training row nearest."""
    key, term = f"occupancy:{component.label}", component.term
    assert isinstance(term, Smooth)
    low, high = np.array([(variable.low, variable.high) for variable in term.covariates]).T
    cells = np.array(_CELLS[min(len(low), 3)] + (6,) * (len(low) - 3))
    shape, unit = tuple(cells + 1), np.maximum(high - low, 1e-300) / cells

    def occupied(frame: Frame) -> Floats:
        points = covariate_points(component, frame)
        nodes = np.rint((points[~np.isnan(points[:, 0])] - low) / unit).astype(int)
        return pd.unique(np.ravel_multi_index(tuple(nodes.T), shape))

    if key not in fit.digest:
        fit.digest[key] = fit.rows("plot()").reduce(
            occupied, lambda found: np.unique(np.concatenate(found))
        )
    return low + unit * np.column_stack(np.unravel_index(fit.digest[key], shape))


def fingerprints(fit: Fit) -> Floats:
    """Return hashes of the responses with their index labels, and with their positions."""
    observer, family = fit.composition.observer, fit.family

    def hashes(frame: Frame) -> Floats:
        data = observer.observe(frame, family)
        table = pd.DataFrame(data.y).assign(weights=1.0 if data.weights is None else data.weights)
        labels = frame.index
        if labels.dtype == object and labels.nlevels == 1 and any(type(x) is tuple for x in labels):
            labels = pd.Index(map(str, labels))  # since pandas cannot hash those among others
        indices = labels, pd.Index(frame.positions)
        return np.array(
            [
                pd.util.hash_pandas_object(table.set_axis(index)).to_numpy().sum()
                for index in indices
            ]
        )

    if "fingerprints" not in fit.digest:
        fit.digest["fingerprints"] = fit.rows("compare()").total(hashes)
    return fit.digest["fingerprints"]


def released(fit: Fit) -> Fit:
    """Let go of the rows that workers hold, so that the result can outlive them."""
    if fit.frames is None or fit.frames.is_local:
        return fit
    complete_digest(fit)
    return replace(fit, frames=fit.frames.released())


def tie_counts(fit: Fit, component: Component) -> Floats | None:
    """Return the number of rows at each node of a curve's `occupancy`, if that is known."""
    key, nodes = f"counts:{component.label}", occupancy(fit, component)[:, 0]

    def count(frame: Frame) -> Floats:
        x = covariate_points(component, frame)[:, 0]
        return np.bincount(
            np.searchsorted((nodes[1:] + nodes[:-1]) / 2, x[~np.isnan(x)]), None, len(nodes)
        )

    if key not in fit.digest and fit.frames is not None:
        fit.digest[key] = fit.frames.total(count)
    return fit.digest.get(key)
