"""The likelihood of rows that each depend on the one before.

It is a product over pairs of rows, so each pair can stand as an independent row with two
predictors. That whitens the rows, and leaves H exact and as sparse as it was.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import PIECE_ROWS
from gsmfit.base.threads import split
from gsmfit.data.frame import COVARIATE
from gsmfit.design.matrix import Design, Part
from gsmfit.families.base import BaseFamily
from gsmfit.families.hooks import Hooks
from gsmfit.likelihood.interface import Batch, Ingredients
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.nonlinear.linked import CurvedLinked
from gsmfit.likelihood.rowwise import Pass, RowLikelihood, Totals
from gsmfit.linalg.factor import ridged, sizes_of

_RIDGES = 1e-6, 0.3  # of the curvature, in the corner and in the groups
_BEFORE = "(covariate before) "


@dataclass(frozen=True, eq=False)
class _PairLinked(Linked):
    shared_dispersion: tuple[int, float] | None

    @property
    def dispersion(self) -> tuple[int, float] | None:
        return self.shared_dispersion

    def __reduce__(self) -> tuple[object, ...]:
        return _PairLinked, (self.family, self.predicted, self.shared_dispersion)


def _paired(hooks: Hooks[BaseFamily], batch: Batch) -> list[Batch]:
    (previous, data), design = hooks.paired(batch.data), batch.design

    of_curve = {k: column for k, column in batch.data.columns.items() if k.startswith(COVARIATE)}
    before = {k.replace(COVARIATE, _BEFORE, 1): column[previous] for k, column in of_curve.items()}
    data = replace(data, columns={**data.columns, **of_curve, **before})

    def doubled(part: Part) -> Part:
        moved = part.runs + np.array([part.values.shape[1], 0, len(design.offset)], np.uint64)
        starts, values = (np.hstack([own, own[previous]]) for own in (part.starts, part.values))
        return Part(starts, values, np.vstack([part.runs, moved]), part.level)

    offset = np.vstack([design.offset, design.offset[:, previous]])
    whole = Design(design.layout, tuple(map(doubled, design.parts)), offset)
    return [
        Batch(whole.take(own), data.take(own))
        for own in split(len(data), -(-len(data) // PIECE_ROWS))
    ]


class SerialLikelihood(RowLikelihood):
    def __init__(self, given: Ingredients) -> None:
        super().__init__(given)
        hooks = given.linked.hooks
        family = cast(BaseFamily, hooks.given_previous)
        self._pairs: Linked = _PairLinked(family, tuple(family.parameters)[:2], self.dispersion)
        if isinstance(given.linked, CurvedLinked):
            function = given.linked.function
            self._pairs = CurvedLinked.around(self._pairs, function, (COVARIATE, _BEFORE))
        self.batches = given.batches.expand(partial(_paired, hooks))

    def _pass(self, x: Floats, scales: Floats, gradients: int) -> Pass:
        sweep = super()._pass(x, np.append(scales[: len(self.linked.predicted)], scales), gradients)
        return replace(sweep, linked=self._pairs)

    def _fold(self, sweep: Pass, add: Callable[[Totals, Batch], Totals]) -> Totals:
        totals = super()._fold(sweep, add)
        return replace(totals, curvature=totals.curvature[: len(self.linked.predicted)])

    def improved(self, start: Floats) -> Floats:
        """Take the constants from the residuals of one step, since a trend poses as correlation."""
        point, size = self.evaluate(start), self.n_coef
        if not point.is_finite or point.hessian is None:
            return start
        shares = np.where(np.arange(size) < self.transform.layout.widths[0], *_RIDGES)
        factor = ridged(point.hessian, shares * sizes_of(point.hessian), sizes_of(point.hessian))[1]
        coef = start[:size] + factor.solve(point.gradient[:size])
        sweep, family = (
            self._pass(np.append(coef, start[size:]), point.scales, 0),
            cast(Any, self._pairs.family),
        )

        def moments(batch: Batch) -> Floats:
            local = sweep.local(batch).plain
            return family.moments(local.data, local.linked.values(local.eta, local.theta))

        found = family.constants_from(self.batches.total(moments))
        better = np.append(coef, [found[name] for name in self._pairs.scalars])
        return better if self.slope(better).value > point.value else start
