"""The saturated fit, in which the first predictor suits each row alone."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.base import hooks
from gsmfit.families.links import slope_of, wrapped
from gsmfit.likelihood.differences import Local

_GOLDEN = (np.sqrt(5) - 1) / 2


def unit_deviances(local: Local) -> tuple[Floats, Floats]:
    """Return each row's scaled deviance, and the sign of the parameter's way to its best value."""
    linked, y = local.linked, local.data.y
    family, name = linked.family, linked.predicted[0]
    values = linked.values(local.eta, local.theta)
    if hooks(family).peaks_at_the_response and hooks(family).is_built_in and name == "mu":
        best = linked.natural_value(local.data, values | {name: y})
        # Only a response on the edge of the mean's range gives NaN, and it is then certain.
        best, sign = np.where(np.isnan(best), 0.0, best), np.sign(y - values[name])
    else:
        move, best = _search(local)
        move = wrapped(move) if linked.links[name].name == "circular" else move
        sign = np.sign(move * slope_of(linked.links[name], local.eta[0], values[name]))
    return 2 * np.maximum(best - local.value, 0), sign


def _search(local: Local) -> tuple[Floats, Floats]:
    """Return the move in the first predictor that best fits each row alone, and the value there."""

    def value(move: Floats) -> Floats:
        return np.nan_to_num(local.moved((0, move)).value, nan=-np.inf)

    reach = local.scales[0] * 2.0 ** np.arange(-2, 21)
    reach = reach[reach <= 256] if local.linked.unitless[0] else reach
    grid = np.concatenate([-reach[::-1], [0.0], reach])
    peak = np.argmax([value(np.asarray(move)) for move in grid], axis=0)
    low, high = grid[np.maximum(peak - 1, 0)], grid[np.minimum(peak + 1, len(grid) - 1)]
    inner = low + _GOLDEN * (high - low)
    best = value(inner)
    for _ in range(45):  # golden section, with `high` the end nearer to `inner`
        other = low + _GOLDEN * (inner - low)
        found = value(other)
        better = found > best
        low, high = np.where(better, low, high), np.where(better, inner, other)
        inner, best = np.where(better, other, inner), np.maximum(found, best)
    if local.linked.hooks.zero_can_be_certain:
        best = np.where(local.data.y == 0, 0.0, best)
    return inner, best
