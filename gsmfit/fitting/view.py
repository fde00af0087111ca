"""A prepared model, as a family's hooks see it."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.partitions import Result
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.hooks import Guide
from gsmfit.families.observations import Observations, Values
from gsmfit.families.views import Sum
from gsmfit.fitting.prepare import Prepared
from gsmfit.likelihood.checking import verify_gradient
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.start import starting_values
from gsmfit.terms.tagged import TaggedTerm


@dataclass(frozen=True)
class PreparedView:
    """The `ModelView` of a prepared model."""

    prepared: Prepared

    @property
    def subsample(self) -> Observations:
        return self.prepared.subsample.data

    @property
    def levelled(self) -> Observations:
        (data, offset), linked = self.prepared.subsample, self._linked
        if (
            data.y.ndim > 1
            or not len(offset)
            or linked.links[linked.predicted[0]].name != "identity"
        ):
            return data
        return replace(data, y=data.y - (offset[0] - offset[0].mean()), cache={})

    @property
    def _linked(self) -> Linked:
        return self.prepared.composition.linked

    def total(self, x: Floats, function: Callable[[Observations, Values], Result]) -> Result:
        linked, transform = self._linked, self.prepared.likelihood.transform
        coef, theta = np.split(x, [transform.layout.size])
        raw = transform.expand(coef)

        def of_batch(batch: Batch) -> Result:
            eta = batch.design.multiply(raw) + batch.design.offset
            return function(batch.data, linked.values(eta, theta))

        return self.prepared.likelihood.batches.reduce(of_batch, partial(reduce, operator.add))

    @property
    def given(self) -> Mapping[str, float]:
        return self.prepared.given

    def start_of(self, family: BaseFamily, data: Observations) -> dict[str, float]:
        linked = Linked(family, tuple(hooks(family).free_parameters))
        levels, local = starting_values(linked, data, np.zeros((len(linked.predicted), len(data))))
        verify_gradient(local)
        names = [*linked.predicted, *linked.constant_names]
        return dict(zip(names, [*levels, *local.theta], strict=True))

    def levels_at(self, x: Floats) -> Floats:
        """Return the height of each predictor with its mean offset, and then the constants."""
        size, offsets = self.prepared.likelihood.n_coef, self.prepared.subsample.offset
        heights = np.linalg.lstsq(self.prepared.ones, x[:size], rcond=None)[0]
        return np.append(heights + offsets.mean(axis=1), x[size:])

    def x_at(self, levels: Floats) -> Floats:
        """Undo `levels_at`."""
        offsets = self.prepared.subsample.offset
        heights, theta = np.split(levels, [len(offsets)])
        return np.append(self.prepared.ones @ (heights - offsets.mean(axis=1)), theta)

    def start_at(self, levels: Mapping[str, float]) -> Floats:
        names, given = [*self._linked.predicted, *self._linked.constant_names], self.prepared.given
        pairs = zip(names, self.levels_at(self.prepared.start), strict=True)
        return self.x_at(np.array([given.get(k, levels.get(k, old)) for k, old in pairs]))

    @cached_property
    def _places(self) -> dict[str, Ints]:
        """The entries of x that belong to each predictor and constant."""
        linked, structure = self._linked, self.prepared.composition.structure
        places = {name: [structure.size + j] for j, name in enumerate(linked.constant_names)}
        for component in (c for c in structure.components if not c.predictors[1:]):
            places.setdefault(linked.predicted[component.predictor], []).extend(component.indices)
        return {name: np.array(places.get(name, []), int) for name in [*places, *linked.predicted]}

    def form(self, name: str) -> object:
        if name not in self._linked.predicted:
            return None
        penalty, structure = self.prepared.penalty, self.prepared.composition.structure
        predictor = structure.predictors[k := self._linked.predicted.index(name)]
        terms = [term.effects if isinstance(term, TaggedTerm) else term for term in predictor.terms]
        shared = [block.name for block in structure.shared if k in block.predictors]
        fixed = penalty.diagonals[self._places[name]] @ np.nan_to_num(penalty.fixed, nan=-1.0)
        return terms, shared, [offset.source for offset in predictor.offsets], fixed.tolist()

    def recombined(self, x: Floats, sp: Floats, sums: Mapping[str, Sum]) -> tuple[Floats, Floats]:
        places, diagonals = self._places, self.prepared.penalty.diagonals
        new_x, new_sp = x.copy(), sp.copy()
        for name, terms in sums.items():
            new_x[places[name]] = sum(sign * x[places[old]] for old, sign in terms)
            if name in self._linked.predicted:
                new, old = (
                    diagonals[places[parameter]].any(axis=0) for parameter in (name, terms[0][0])
                )
                new_sp[new] = sp[old]
        return new_x, new_sp


def guide_for(prepared: Prepared, pinned: bool = False) -> Guide:
    return prepared.composition.linked.hooks.guide(PreparedView(prepared), pinned)
