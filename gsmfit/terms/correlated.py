"""Random effects that are correlated within a level: lme4's `(x | g)`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import listing
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.design.by_level import ByLevel
from gsmfit.design.rows import Rows
from gsmfit.formula.specs import SmoothSpec
from gsmfit.terms.parametric import INTERCEPT, Parametric, build_parametric, orthogonalizer
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.term import Setting, Smoothing

MOST_EFFECTS = 12


@dataclass(frozen=True, eq=False)
class CorrelatedTerm(RandomTerm):
    """A level's columns are the ordinary terms `effects`, made orthonormal by their `mixing`."""

    effects: Parametric

    def variables(self, labels: Collection[str]) -> list[Variable]:
        return [*self._effect_variables, *self.grouping.factors]

    @property
    def _effect_variables(self) -> list[Variable]:
        return list(
            dict.fromkeys(self.effects.variables([own.label for own in self.effects.pieces]))
        )

    @property
    def axes(self) -> list[Variable]:
        own = [(v.argument or v) if v.width > 1 else v for v in self._effect_variables]
        return [*own, *self.grouping.factors]

    def rows(self, frame: Frame, labels: Collection[str]) -> Rows:
        return self.effects.rows(frame, [own.label for own in self.effects.pieces])

    @property
    def coupling(self) -> ByLevel:
        assert isinstance(self.smoothing.coupling, ByLevel)
        return self.smoothing.coupling

    def level_root(self, sp: Floats) -> Floats:
        return self.coupling.root(sp)

    def effect_weights(self) -> Floats:
        """Return each effect, as the user wrote it, in the coefficients under its covariance."""
        assert self.effects.mixing is not None
        return self.effects.mixing @ self.transform

    def covariance(self, sp: Floats) -> Floats:
        return joint_covariance([self], sp)

    @property
    def effect_labels(self) -> list[str]:
        """The label that each effect would have as a term of its own."""
        group = ",".join(factor.name for factor in self.grouping.factors)
        return [
            f"s({group})" if own == INTERCEPT else f"s({own},{group})" for own in self.effects.names
        ]

    def spreads(self, sp: Floats) -> dict[str, float]:
        return dict(zip(self.effect_labels, np.sqrt(self.covariance(sp).diagonal()), strict=True))


def joint_covariance(terms: Sequence[CorrelatedTerm], sp: Floats) -> Floats:
    """Return that of the effects of some terms that share it, as the user wrote them."""
    root = np.concatenate([term.effect_weights() for term in terms]) @ terms[0].coupling.root(sp)
    return root @ root.T


def as_correlated(spec: SmoothSpec, sample: Sample) -> SmoothSpec:
    """Rewrite a single effect that has several columns, as in `(0 + f | g)`."""
    sources = spec.variables[: len(spec.variables) - spec.n_groups]
    if not spec.single_bar or spec.function != "s":
        return spec
    several = any(own.is_factor or own.width > 1 for own in map(sample.variable, sources))
    return replace(spec, function="|", effects=(sources,)) if several else spec


def by_level_smoothing(coupling: ByLevel, count: int) -> Smoothing:
    """Return the penalties of `count` of a level's effects."""
    # Unequal starting values, since with equal ones the angles would have no slope.
    sizes = np.append(3.0 ** -np.arange(coupling.width), coupling.correlation_starts)
    return Smoothing(np.tile(sizes, (count, 1)), np.full(len(sizes), np.nan), None, coupling)


def build_correlated(spec: SmoothSpec, label: str, setting: Setting) -> CorrelatedTerm:
    sample = setting.sample
    terms = spec.effects or (spec.variables[: -spec.n_groups],)
    effects = build_parametric([term for term in terms if term], () in terms, False, sample)
    assert effects is not None
    count = len(effects.names)
    if count > MOST_EFFECTS:
        raise spec.place.error(
            f"This term has {count} effects to a level, and a covariance takes up to "
            f"{MOST_EFFECTS}. Write '||' for independent ones."
        )
    mixing = orthogonalizer(replace(effects, mixing=None), sample)
    if not mixing.diagonal().all():
        aliased = [
            name for name, kept in zip(effects.names, mixing.diagonal(), strict=True) if not kept
        ]
        raise spec.place.error(f"The other effects determine {listing(aliased)}. Remove it here.")
    grouping = Grouping.learn([sample.factor(source) for source in spec.groups], sample)
    return CorrelatedTerm(
        label,
        grouping,
        (),
        None,
        np.eye(count),
        by_level_smoothing(ByLevel(count), count),
        np.ones(count),
        replace(effects, mixing=mixing),
    )
