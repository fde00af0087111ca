"""The likelihood of independent groups of rows."""

from __future__ import annotations

from functools import partial

import numpy as np

from gsmfit.base.errors import DataError, warn
from gsmfit.base.labels import as_level, level_text
from gsmfit.base.partitions import Partitions
from gsmfit.families.convention import takes
from gsmfit.families.observations import Observations
from gsmfit.likelihood.interface import Batch, Ingredients
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.rowwise import RowLikelihood
from gsmfit.likelihood.units import units_of

# Predictors in all the rows of a group. A Hessian takes their square in calls of `logpdf`, or their
# number in calls of a gradient.
_MOST_PREDICTORS = 300, 1500
_SLOW = 5e7  # rows that `logpdf` is given in the course of one Hessian, which take a second or more


def _as_units(linked: Linked, batch: Batch) -> list[Batch]:
    return [units.batch for units in units_of(linked, batch)]


class GroupLikelihood(RowLikelihood):
    """H = XᵀWX, where W has a block for each group. Every batch must hold whole groups."""

    def __init__(self, given: Ingredients) -> None:
        super().__init__(given)
        self.independent, self.batches = (
            True,
            given.batches.expand(partial(_as_units, given.linked)),
        )


def check_groups(linked: Linked, pieces: Partitions[Observations]) -> None:
    """Refuse a vast group and weights that would mean nothing, and warn of a slow fit."""
    hooks, most = (
        linked.hooks,
        _MOST_PREDICTORS[linked.has_gradient] // max(len(linked.predicted), 1),
    )

    def check(data: Observations) -> int:
        groups = hooks.groups(data)
        assert groups is not None and hooks.group is not None
        labels = groups.first(data.columns[hooks.group])

        def named(group: np.intp) -> str:
            return f"the group {level_text(as_level(labels[group]))!r} of {hooks.group!r}"

        if (size := groups.sizes.max()) > most:
            remedy = "" if linked.has_gradient else 'give it a gradient or autodiff = "jax", '
            raise DataError(
                f"{hooks.name} can take groups of up to {most:,} rows, since its Hessian has a "
                f"block for each, and {named(groups.sizes.argmax())} has {size:,}. Check that "
                f"column, {remedy}or subclass JointFamily for a few long series."
            )
        if data.weights is not None and not takes(linked.family, "logpdf", "weights"):
            varies = groups.max(data.weights) + groups.max(-data.weights) > 0
            if varies.any():
                raise DataError(
                    f"The weights differ within {named(varies.argmax())}, but {hooks.name} gives a "
                    "group one value. Make them equal, or let logpdf take `weights` and apply them."
                )
        return int(np.sum((len(linked.predicted) * groups.sizes) ** 2 * groups.sizes))

    if pieces.total(check) > _SLOW and not linked.has_gradient:
        warn(
            f"The groups of {hooks.group!r} are large, and each Hessian takes very many calls of "
            f'{hooks.name}.logpdf, so the fit will be slow. Give it a gradient or autodiff = "jax".'
        )
