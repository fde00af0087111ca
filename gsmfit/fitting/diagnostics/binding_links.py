"""Parameters that the range of their link holds back from where the data would put them."""

from __future__ import annotations

from functools import partial

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.families.links import StandardLink
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.linked import Linked

_NEAR, _BEYOND = 0.02, 0.05  # shares of the range, or of its one end
_MANY = 0.05  # of the rows


def _gain_beyond(
    linked: Linked, raw: Floats, theta: Floats, name: str, end: float, width: float, batch: Batch
) -> Floats:
    """Count the rows near an end, and return what moving them past it by a signed width gains."""
    values = linked.values(batch.design.multiply(raw) + batch.design.offset, theta)
    near = np.abs(values[name] - end) < _NEAR * abs(width)
    if not near.any():
        return np.zeros(2)
    moved = values | {name: np.where(near, end + _BEYOND * width, values[name])}
    try:
        beyond, here = (linked.natural_value(batch.data, at).sum() for at in (moved, values))
    except (ValueError, ArithmeticError):  # the end is one of the distribution itself
        return np.array([0, np.nan])
    return np.array([near.sum(), beyond - here])


def binding_links(fit: Fit, batches: Partitions[Batch]) -> list[str]:
    """Name each parameter at an end of its link, beyond which the likelihood still rises."""
    linked, posterior, found = fit.linked, fit.posterior, []
    for name in (*linked.predicted, *linked.scalars):
        link = linked.links[name]
        for end, width in link.outward_ends if isinstance(link, StandardLink) else ():
            if name in linked.scalars:  # which spares a pass over the rows
                value = link.inverse(posterior.theta[linked.scalars.index(name)])
                if abs(value - end) >= _NEAR * abs(width):
                    continue
            raw = fit.structure.transform.expand(posterior.coef)
            rows, gain = batches.total(
                partial(_gain_beyond, linked, raw, posterior.theta, name, end, width)
            )
            if rows > _MANY * posterior.nobs and gain > 0:
                found.append(
                    f"{name} is held at {end:g} by its link, {link.name}, and the data would take "
                    "it further. Quantiles, moments and intervals in the tail are then wrong. "
                    "Transform the response, or use a family with a wider range, such as one from "
                    "Family.from_scipy."
                )
    return found
