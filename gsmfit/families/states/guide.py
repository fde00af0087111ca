"""Starts that tell the states apart, and their numbering."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice, permutations

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.families.base import hooks
from gsmfit.families.hooks import Guide
from gsmfit.families.observations import Observations
from gsmfit.families.states import signs
from gsmfit.families.states.likelihood import StateModel
from gsmfit.families.states.naming import renumbered
from gsmfit.families.views import ModelView

_WILD = 10.0  # times the distance from the median that holds 98% of the responses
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


def _alternates(y: Floats) -> bool:
    """Say whether neighbours lie on opposite sides of the median, by three standard errors."""
    sides = np.sign(y - np.median(y))
    return bool(sides[1:] @ sides[:-1] < -3 * np.sqrt(len(y)))


@dataclass(frozen=True)
class StateGuide(Guide):
    family: StateModel
    model: ModelView
    pinned: bool  # by the user's own starting values

    degenerate = (
        "a state's variance collapsed onto a few or repeated values of the response, and basin "
        "hopping passed over those. If a value stands for no reading, set it to missing."
    )

    @cached_property
    def _seen(self) -> Observations:
        """The rows of the subsample that have a response."""
        return self.family._rows_of(self.model.subsample).seen

    @cached_property
    def _levelled(self) -> Observations:
        """The same rows without their offsets, which would hide the states."""
        return self.family._rows_of(self.model.levelled).seen

    def is_degenerate(self, x: Floats) -> bool:
        spikes = partial(signs.collapsed, self.family, spread=np.nanstd(self._levelled.y, axis=0))
        return bool(self.model.total(x, spikes).any())

    def findings(self, x: Floats) -> tuple[list[str], list[str]]:
        of_rows = partial(signs.Signs.of, self.family, spread=np.nanstd(self._levelled.y, axis=0))
        found = self.model.total(x, of_rows)
        return self._wild_values(x) + signs.warnings(found), signs.notes(self.family, found)

    def _wild_values(self, x: Floats) -> list[str]:
        seen = self._seen.y.reshape(len(self._seen), -1)
        centre = np.nanmedian(seen, axis=0)
        reach = _WILD * np.nanquantile(np.abs(seen - centre), 0.98, axis=0)

        def far(data: Observations, _: object) -> list[float]:
            y = data.y.reshape(len(data), -1)
            return np.unique(y[(np.abs(y - centre) > reach) & (reach > 0)])[:6].tolist()

        values = [f"{value:g}" for value in sorted(set(self.model.total(x, far)))[:5]]
        return [
            f"The response has values far from all the others: {', '.join(values)}. They can take "
            "a state for themselves, or widen one. If they stand for no reading, set them to "
            "missing."
        ] * bool(values)

    def starts(self) -> list[Floats]:
        """Return starts whose states differ in the level of the response, or in its spread."""
        y = self._levelled.y.reshape(len(self._levelled), -1)[:, 0]
        y = np.where(np.isnan(y), np.nanmedian(y), y)
        from scipy import ndimage  # which is slow to import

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
        # A chain that starts by keeping its state would merge states that alternate.
        chain = dict.fromkeys(self.family._moves(), 0.0) if _alternates(y) else {}
        return [
            *(self._start(by_level, order, chain) for order in (same, *orders)),
            *(self._start(blocks, same, chain) for blocks in others),
        ]

    def _split(self, ranked: Ints, edges: int | Ints) -> list[dict[str, float]]:
        """Start the emission on each block of the ranked rows, given their number or edges."""
        shared = [*ranked[::_SHARED_EVERY], ranked[-1]]
        return [
            self.model.start_of(
                self.family.emission, self._levelled.take(np.union1d(block, shared))
            )
            for block in np.array_split(ranked, edges)
        ]

    def _start(
        self, blocks: list[dict[str, float]], order: tuple[int, ...], chain: dict[str, float]
    ) -> Floats:
        given = dict(chain)
        for j, block in enumerate(order):
            for name, value in blocks[block].items():
                stem, bracket, entry = name.partition("[")
                given[f"{stem}[{j}]{bracket}{entry}"] = value
        return self.model.start_at(given)

    @cached_property
    def _ranks(self) -> Ints | None:
        """Each state's place in the order of their first parameter, unless a start pins them."""
        names = list(self.family.parameters)[: self.family.n_states]
        if set(names) <= set(self.model.given):
            return np.argsort(np.argsort([self.model.given[name] for name in names], kind="stable"))
        return None if self.pinned else np.arange(len(names))

    @cached_property
    def _is_symmetric(self) -> bool:
        """Whether nothing but that order tells the states apart."""
        initial, own, form = self.family.initial, hooks(self.family), self.model.form
        if self._ranks is None or (not isinstance(initial, str) and len(set(initial)) > 1):
            return False
        groups = (own.served_by(name, False) for name in own.formula_order())
        return all(form(name) == form(group[0]) for group in groups for name in group)

    def canonical(self, x: Floats, sp: Floats) -> tuple[Floats, Floats]:
        """Number the states by the average of their first parameter, unless the model pins them."""
        if not self._is_symmetric:
            return x, sp
        names = list(self.family.parameters)[: self.family.n_states]
        sums = self.model.total(x, lambda _, own: np.array([own[name].sum() for name in names]))
        order = np.argsort(sums, kind="stable")[self._ranks].tolist()
        return self.model.recombined(x, sp, renumbered(self.family, order))
