"""What a fit of a state model adds: starts that tell the states apart, and their numbering."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import islice, permutations
from typing import Any

import numpy as np
from scipy import ndimage

from gsmfit.base.arrays import Floats, Ints
from gsmfit.families.calling import Observations
from gsmfit.families.checking import verify_gradient
from gsmfit.families.linked import Linked
from gsmfit.families.states import troubles
from gsmfit.families.states.base import StateModel, Values
from gsmfit.families.states.member import free_parameters
from gsmfit.families.states.naming import renumbered
from gsmfit.fitting.prepare import Prepared
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.start import starting_values

_WINDOW = 7  # rows
_SHARED_EVERY = 23  # rows, one of which every state starts from, so that none starts degenerate
_MOST_ORDERS = 6
_CLUSTER_STEPS = 10


def _cluster_edges(ordered: Floats, count: int) -> Ints:
    """Cut sorted values by k-means from evenly spaced centres, which finds a rare state."""
    centres = np.linspace(np.quantile(ordered, 0.01), np.quantile(ordered, 0.99), count)
    for _ in range(_CLUSTER_STEPS):
        edges = np.searchsorted(ordered, (centres[1:] + centres[:-1]) / 2)
        blocks = zip(np.split(ordered, edges), centres, strict=True)
        centres = np.array([block.mean() if len(block) else old for block, old in blocks])
    return edges


@dataclass(frozen=True)
class States:
    prepared: Prepared
    family: StateModel
    pinned: bool = False  # by the user's own starting values

    @property
    def _linked(self) -> Linked:
        return self.prepared.composition.linked

    @cached_property
    def _seen(self) -> Observations:
        """The rows of the glimpse that have a response."""
        return self.family._rows_of(self.prepared.glimpse.data).seen

    def _summed(self, x: Floats, function: Callable[[Observations, Values], Any]) -> Any:
        """Add up a function of each batch's rows and of their parameters at x."""
        linked, transform = self._linked, self.prepared.likelihood.transform
        coef, theta = np.split(x, [transform.layout.size])
        raw = transform.expand(coef)

        def of_batch(batch: Batch) -> Any:
            eta = batch.design.multiply(raw) + batch.design.offset
            return function(batch.data, linked.values(eta, theta))

        return self.prepared.batches.reduce(of_batch, partial(reduce, operator.add))

    def is_degenerate(self, x: Floats) -> bool:
        collapsed = partial(troubles.collapsed, self.family, spread=self._seen.y.std(axis=0))
        return bool(self._summed(x, collapsed).any())

    def signs(self, x: Floats) -> troubles.Signs:
        of_rows = partial(troubles.Signs.of, self.family, spread=self._seen.y.std(axis=0))
        return self._summed(x, of_rows)

    def starts(self) -> list[Floats]:
        """Return starts whose states differ in the level of the response, or in its spread."""
        y = self._seen.y.reshape(len(self._seen), -1)[:, 0]
        level, spread = (
            ndimage.uniform_filter1d(own, _WINDOW) for own in (y, np.abs(y - np.median(y)))
        )
        ranked = np.lexsort((level, y))  # ties, as among counts, go with their neighbours
        count = self.family.n_states
        by_level, *others = (
            self._split(ranked, count),
            self._split(np.argsort(spread, kind="stable"), count),
            self._split(ranked, _cluster_edges(y[ranked], count)),
        )
        same, *orders = islice(
            permutations(range(count)), 1 if self._is_symmetric else _MOST_ORDERS
        )
        return [
            *(self._start(by_level, order) for order in (same, *orders)),
            *(self._start(blocks, same) for blocks in others),
        ]

    def _split(self, ranked: Ints, edges: int | Ints) -> list[dict[str, float]]:
        """Start the emission on each block of the ranked rows, given their number or edges."""
        emission, seen = self.family.emission, self._seen
        linked, found = Linked(emission, tuple(free_parameters(emission))), []
        for block in np.array_split(ranked, edges):
            rows = np.union1d(block, [*ranked[::_SHARED_EVERY], ranked[-1]])
            offset = np.zeros((len(linked.predicted), len(rows)))
            levels, local = starting_values(linked, seen.take(rows), offset)
            verify_gradient(local)
            names = [*linked.predicted, *linked.constant_names]
            found.append(dict(zip(names, [*levels, *local.theta], strict=True)))
        return found

    def _start(self, blocks: list[dict[str, float]], order: tuple[int, ...]) -> Floats:
        linked, ones, size = self._linked, self.prepared.ones, self.prepared.likelihood.n_coef
        given = {}
        for j, block in enumerate(order):
            for name, value in blocks[block].items():
                stem, bracket, entry = name.partition("[")
                given[f"{stem}[{j}]{bracket}{entry}"] = value
        x = self.prepared.start.copy()
        levels = np.linalg.lstsq(ones, x[:size], rcond=None)[0]
        for k, name in enumerate(linked.predicted):
            if name in given:
                levels[k] = given[name] - self.prepared.glimpse.offset[k].mean()
        x[:size] = ones @ levels
        x[size:] = [given.get(*pair) for pair in zip(linked.constant_names, x[size:], strict=True)]
        return x

    @cached_property
    def _places(self) -> dict[str, Ints]:
        """The entries of x that belong to each predictor and constant."""
        linked, structure = self._linked, self.prepared.composition.structure
        places = {name: [structure.size + j] for j, name in enumerate(linked.constant_names)}
        for component in structure.components:
            places.setdefault(linked.predicted[component.predictor], []).extend(component.indices)
        return {name: np.array(places.get(name, []), int) for name in [*places, *linked.predicted]}

    @cached_property
    def _is_symmetric(self) -> bool:
        """Whether nothing that the user has said tells the states apart."""
        initial, penalty = self.family.initial, self.prepared.penalty
        if self.pinned or (not isinstance(initial, str) and len(set(initial)) > 1):
            return False
        predictors = {own.name: own for own in self.prepared.composition.structure.predictors}
        fixed = penalty.total(np.nan_to_num(penalty.fixed, nan=-1.0))

        def form(name: str) -> object:
            if name not in predictors:
                return None
            offsets = [offset.source for offset in predictors[name].offsets]
            return predictors[name].terms, offsets, fixed[self._places[name]].tolist()

        groups = (self.family._served_by(name, False) for name in self.family._formula_order())
        return all(form(name) == form(group[0]) for group in groups for name in group)

    def in_order(self, x: Floats, sp: Floats | None = None) -> tuple[Floats, Floats | None]:
        """Number the states by the average of their first parameter, unless the model pins them."""
        if not self._is_symmetric:
            return x, sp
        names = list(self.family.parameters)[: self.family.n_states]
        sums = self._summed(x, lambda _, values: np.array([values[name].sum() for name in names]))
        order = np.argsort(sums, kind="stable").tolist()
        places, diagonals = self._places, self.prepared.penalty.diagonals
        new_x, new_sp = x.copy(), None if sp is None else sp.copy()
        for name, terms in renumbered(self.family, order).items():
            new_x[places[name]] = sum(sign * x[places[old]] for old, sign in terms)
            if sp is not None and new_sp is not None and name in self._linked.predicted:
                new, old = (diagonals[places[own]].any(axis=0) for own in (name, terms[0][0]))
                new_sp[new] = sp[old]
        return new_x, new_sp
