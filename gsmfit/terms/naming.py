"""The names and order in which users see coefficients, terms and smoothing parameters."""

import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Bools, Floats, Ints, Sparse
from gsmfit.base.errors import FormulaError, suggestion
from gsmfit.design.penalty import Block, Penalty
from gsmfit.linalg.dense import unit_vectors
from gsmfit.terms.correlated import CorrelatedTerm
from gsmfit.terms.knots import squeeze
from gsmfit.terms.parametric import INTERCEPT, Parametric
from gsmfit.terms.structure import Component, Structure, correlated_sets
from gsmfit.terms.tagged import TaggedTerm

Value = TypeVar("Value")


def _from_bar(label: str) -> str:
    """Rewrite `(1|g)` or `(0+x|g)`, after any prefix, as the label that the term has."""
    match = re.fullmatch(r"(.*?:(?=\())?\(?(?:1|(?:0\+)?([^|]+))\|\|?([^|]+?)\)?", label)
    if not match:
        return label
    prefix, slope, groups = match.groups()
    return f"{prefix or ''}s({','.join(filter(None, [slope, *groups.split(':')]))})"


@dataclass(frozen=True, eq=False)
class Naming:
    """A structure as users know it."""

    structure: Structure

    def look_up(self, label: object, choices: Mapping[str, Value], what: str) -> Value:
        """Find a label, whatever its spaces, and with or without the first predictor's name."""
        if isinstance(label, str) and label in choices:
            return choices[label]
        squeezed = {squeeze(name): value for name, value in choices.items()}
        first = self.structure.predictors[0]
        plain = squeeze(label).removeprefix("" if first.prefix else f"{first.name}:")
        for form in (squeeze(label), plain, plain.replace("(1+", "("), _from_bar(plain)):
            if form in squeezed:
                return squeezed[form]
        raise FormulaError(f"The model has no {what} {label!r}. {suggestion(label, choices)}")

    @cached_property
    def terms(self) -> dict[str, list[Component]]:
        """Components by label, a shared one also without its prefix, and all levels by `s(x):g`."""
        found: dict[str, list[Component]] = {}
        for component in self.structure.components:
            by = getattr(component.term, "by", None)
            if by is not None and by.is_factor:
                prefix = component.block.prefix
                found.setdefault(f"{prefix}{component.term.label}:{by.name}", []).append(component)  # type: ignore[union-attr]
        shared = {c.own_label: [c] for c in self.structure.components if c.predictors[1:]}
        return shared | found | {c.label: [c] for c in self.structure.components}

    def components(self, labels: str | Iterable[str]) -> list[Component]:
        wanted = [labels] if isinstance(labels, str) else labels
        return [c for label in wanted for c in self.look_up(label, self.terms, "term")]

    @cached_property
    def order(self) -> Ints:
        """The internal index of each coefficient, in the order of the formulas."""
        return np.concatenate([np.empty(0, int)] + [c.indices for c in self.structure.components])

    @cached_property
    def names(self) -> list[str]:
        return [
            name for component in self.structure.components for name in self.names_of(component)
        ]

    def names_of(self, component: Component) -> list[str]:
        if isinstance(component.term, Parametric):
            names = component.term.names
            return [component.block.prefix + names[column] for column in component.columns]
        return [f"{component.label}.{i}" for i in range(1, len(component.indices) + 1)]

    @property
    def aliased(self) -> list[str]:
        """The ordinary columns that were dropped."""
        return [
            c.block.prefix + c.term.names[column]
            for c in self.structure.components
            # That of a shared formula gives way to the predictors' own, as nobody needs telling.
            if isinstance(c.term, Parametric)
            and not (c.predictors[1:] and c.own_label == INTERCEPT)
            for column in sorted(set(c.term.pieces[c.piece].columns) - set(c.columns.tolist()))
        ]

    @cached_property
    def units(self) -> Floats:
        """What each unmixed coefficient is multiplied by for the user, as tagged effects are."""
        out = np.ones(self.structure.size)
        for c in self.structure.components:
            if isinstance(c.term, TaggedTerm):
                out[c.indices] = c.term.transform[0, 0]
        return out

    @cached_property
    def mixing(self) -> Sparse:
        """The sparse map from internal coefficients to the user's, both in internal order."""
        diagonal = self.units.copy()
        rows, columns, values = [np.arange(len(diagonal))], [np.arange(len(diagonal))], [diagonal]
        for indices, block in self._mixed_blocks:
            diagonal[indices] = 0.0
            rows.append(np.repeat(indices, len(indices)))
            columns.append(np.tile(indices, len(indices)))
            values.append(block.ravel())
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array(entries, shape=(len(diagonal),) * 2)

    def maps(self, indices: Ints) -> Floats:
        """Return some rows of `mixing`, as dense columns."""
        out = unit_vectors(self.structure.size, indices) * self.units[indices]
        for own, block in self._mixed_blocks:
            out[own] = block.T @ out[own]
        return out

    @cached_property
    def mixed(self) -> Ints:
        """The coefficients that may differ from the user's."""
        return np.concatenate([np.empty(0, int), *(own for own, _ in self._mixed_blocks)])

    @cached_property
    def _mixed_blocks(self) -> list[tuple[Ints, Floats]]:
        return list(self._find_mixed_blocks())

    def _find_mixed_blocks(self) -> Iterable[tuple[Ints, Floats]]:
        for placed in self.structure.placed:
            if isinstance(placed.term, Parametric) and placed.term.mixing is not None:
                own = [
                    c
                    for c in self.structure.components
                    if c.term is placed.term and c.block is placed.block
                ]
                kept = np.concatenate([c.columns for c in own])
                yield (
                    np.concatenate([c.indices for c in own]),
                    placed.term.mixing[np.ix_(kept, kept)],
                )

    @property
    def log_volume(self) -> float:
        """The log-Jacobian by which a flat prior on the user's coefficients differs from ours."""
        return float(sum(np.log(np.abs(block.diagonal())).sum() for _, block in self._mixed_blocks))

    def to_user(self, coef: Floats) -> Floats:
        """Return a vector, or the columns of a matrix, as the user's coefficients."""
        out = (coef.T * self.units).T
        for indices, block in self._mixed_blocks:
            out[indices] = block @ coef[indices]
        return out[self.order]

    def from_user(self, values: Floats) -> Floats:
        out = np.empty(len(values))
        out[self.order] = values
        for indices, block in self._mixed_blocks:
            out[indices] = np.linalg.solve(block, out[indices])
        return out / self.units

    def columns_for_user(self, matrix: Sparse) -> Sparse:
        """Return a model matrix whose columns go with the user's coefficients."""
        inverse = sparse.lil_array(sparse.diags_array(1 / self.units))
        for indices, block in self._mixed_blocks:
            inverse[np.ix_(indices, indices)] = np.linalg.inv(block)
        return sparse.csc_array(matrix @ inverse.tocsr())[:, self.order]

    @cached_property
    def smoothing(self) -> dict[str, list[tuple[Component, int]]]:
        """Each smoothing parameter by name, with the components and penalties that it weighs."""
        owners: dict[object, list[tuple[Component, int]]] = {}
        for component in self.structure.components:
            if not isinstance(component.term, Parametric):
                smoothing = component.term.smoothing
                for j in range(len(smoothing.fixed)):
                    owner = component if smoothing.id is None else smoothing.id
                    owners.setdefault((owner, j), []).append((component, j))
        return {self.sp_name(*users[0]): users for users in owners.values()}

    @staticmethod
    def sp_name(component: Component, j: int) -> str:
        assert not isinstance(component.term, Parametric)
        return component.label + (str(j + 1) if len(component.term.smoothing.fixed) > 1 else "")

    @cached_property
    def places(self) -> dict[Component, Ints]:
        """Where each penalized component's own smoothing parameters stand among them all."""
        found: dict[Component, dict[int, int]] = {}
        for r, users in enumerate(self.smoothing.values()):
            for component, j in users:
                found.setdefault(component, {})[j] = r
        return {key: np.array([own[j] for j in sorted(own)]) for key, own in found.items()}

    def sp_marks(self, components: Iterable[Component]) -> Bools:
        """Mark the smoothing parameters of some components."""
        wanted = [r for component in components for r in self.places.get(component, ())]
        return np.bincount(np.array(wanted, int), minlength=len(self.smoothing)) > 0

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        blocks, sets = [], {members[0]: members for members in correlated_sets(self.places)}
        for component, places in self.places.items():
            assert not isinstance(component.term, Parametric)
            own = component.term.smoothing
            if members := sets.get(component):
                assert isinstance(component.term, CorrelatedTerm)
                by_level = [c.indices.reshape(len(component.term.grouping), -1) for c in members]
                blocks.append(Block(component.term.coupling, np.hstack(by_level).ravel(), places))
            elif own.coupling and not isinstance(component.term, CorrelatedTerm):
                acts = own.diagonals[component.columns % len(own.diagonals), 0] > 0
                count = own.coupling.count + len(own.coupling.correlation_starts)
                blocks.append(Block(own.coupling, component.indices[acts], places[:count]))
        return tuple(blocks)

    def penalty(self, given: Mapping[str, float] | None = None) -> Penalty:
        """Return the penalties, with the smoothing parameters in `given` fixed as well."""
        diagonals = np.zeros((self.structure.size, len(self.smoothing)), order="F")
        fixed = np.full(len(self.smoothing), np.nan)
        places = {}
        for r, users in enumerate(self.smoothing.values()):
            for component, j in users:
                assert not isinstance(component.term, Parametric)
                own = component.term.smoothing
                diagonals[component.indices, r] = own.diagonals[
                    component.columns % len(own.diagonals), j
                ]
                fixed[r] = fixed[r] if np.isnan(own.fixed[j]) else own.fixed[j]
                places[self.sp_name(component, j)] = (
                    r,
                    component.kind in ("smooth", "penalized") and not own.coupling,
                )
        for name, value in (given or {}).items():
            r, may_vanish = self.look_up(name, places, "smoothing parameter")
            number = isinstance(value, numbers.Real) and np.isfinite(value)
            if not (number and (value > 0 or (value == 0 and may_vanish))):
                raise ValueError(f"sp[{name!r}] must be positive and finite, not {value!r}.")
            fixed[r] = value
        return Penalty(diagonals, fixed, self.blocks)
