"""From a model's problem to the smaller one that is left once its finest levels are integrated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import Frame
from gsmfit.design.penalty import Penalty
from gsmfit.fitting.prepare import Prepared
from gsmfit.likelihood.compose import Composition, make_likelihood
from gsmfit.likelihood.interface import Batch, Ingredients, Likelihood
from gsmfit.likelihood.levels.arrangement import Arrangement
from gsmfit.likelihood.levels.likelihood import IntegratedLikelihood
from gsmfit.likelihood.levels.prior import LevelPrior
from gsmfit.likelihood.levels.rules import LevelRule
from gsmfit.solver.hessian.options import exact_plan
from gsmfit.solver.multistart.selection import SearchSpace
from gsmfit.solver.problem import Problem
from gsmfit.solver.scale import Scale
from gsmfit.solver.state import State
from gsmfit.terms.finest import Finest, finest_grouping, finest_levels, other_small_levels
from gsmfit.terms.naming import Naming

# Natural units: an sd that stands for zero, one that matters little, and one that can easily grow.
_ZERO_SD, _SMALL_SD, _LEAST_FIRST_SD = 3e-4, 0.02, 0.5
# A spread that is too wide reaches a curve's poles, or the curve flattens to be rid of it.
_LEAST_FIRST_SD_IN_CURVES = 0.05
_UNEQUAL = 0.8  # the ratio of successive least values, since equal ones leave an angle no slope


class Guess(NamedTuple):
    """A start that is not yet evaluated, since that depends on the rule."""

    name: str
    x: Floats
    sp: Floats | None


@dataclass(frozen=True, eq=False)
class Reduction:
    """`composition` is the model in the layout of `finest`, where it has the likelihood `whole`.

    `order` says where each of its coefficients stood in the layout of the `original` problem.
    """

    original: Problem
    finest: Finest
    composition: Composition
    batches: Partitions[Batch]
    whole: Likelihood
    order: Ints

    @cached_property
    def penalty(self) -> Penalty:
        """That of the whole model."""
        old, new = self.original.penalty, Naming(self.finest.whole)
        return replace(old, diagonals=old.diagonals[self.order], blocks=new.blocks)

    @cached_property
    def prior(self) -> LevelPrior:
        return LevelPrior.of(self.penalty, self.finest.span.start, self.finest.n_effects)

    @cached_property
    def likelihood(self) -> IntegratedLikelihood:
        whole = self.whole
        given = Ingredients(
            whole.linked, whole.transform, self.batches, whole.nobs, whole.scales, whole.seed
        )
        levels = Arrangement.of(given, self.finest)
        likelihood = IntegratedLikelihood(given, levels, self.prior, levels.rules[0])
        likelihood.n_gradients = self.original.likelihood.n_gradients
        return likelihood

    @cached_property
    def _kept(self) -> Ints:
        """Where the remaining coefficients stood originally."""
        return np.delete(self.order, self.finest.span)

    @cached_property
    def _remaining_penalty(self) -> Penalty:
        old, gone = self.original.penalty, self.prior.places
        diagonals = np.asfortranarray(np.delete(old.diagonals[self._kept], gone, axis=1))
        return Penalty(diagonals, np.delete(old.fixed, gone), Naming(self.finest.rest).blocks)

    @property
    def _prior_units(self) -> Floats:
        return self.likelihood.scales[len(self.whole.scales) :]

    def problem(self, rule: LevelRule) -> Problem:
        """The levels' variances follow the marginal likelihood, and so must every other."""
        original, scale = self.original, self.original.scale
        return replace(
            original,
            likelihood=self.likelihood.with_rule(rule),
            penalty=self._remaining_penalty,
            plan=exact_plan(original.plan, len(self._kept)),
            scale=scale and Scale(self.x(scale.units, self._prior_units), scale.ones[self._kept]),
            wants_exact_gradient=True,
        )

    def x(self, original: Floats, constants: Floats) -> Floats:
        """Return what remains of an original x, with the `constants` of the levels' prior."""
        return np.concatenate([original[self._kept], original[len(self.order) :], constants])

    def start(self, name: str, x: Floats, sp: Floats | None = None) -> Guess:
        """Return the x and λ that stand for original ones, with no variance near zero."""
        is_sd = self.prior.is_sd
        share = _LEAST_FIRST_SD_IN_CURVES if self.whole.linked.curve else _LEAST_FIRST_SD
        least = share * self._prior_units * _UNEQUAL ** np.arange(len(is_sd))
        if sp is None:
            return Guess(name, self.x(x, 2 * least * is_sd), None)
        constants = self.prior.constants(sp)
        constants = np.where(is_sd, np.maximum(constants, least), constants)
        return Guess(name, self.x(x, constants), np.delete(sp, self.prior.places))

    def space(self, original: SearchSpace) -> SearchSpace:
        return SearchSpace(
            [self.start(*start)[:2] for start in original.starts],
            [
                (name, held[self._kept])
                for name, held in original.submodels
                if held[self._kept].any()
            ],
        )

    def relaid(self, prepared: Prepared) -> Prepared:
        """Return the original model in this layout."""
        if self.composition is prepared.composition:
            return prepared
        order, structure = self.order, self.composition.structure
        sizes = np.pad(prepared.column_sizes, (0, len(order) - len(prepared.column_sizes)))
        return replace(
            prepared,
            composition=self.composition,
            naming=Naming(structure),
            penalty=replace(self.penalty, fixed=prepared.penalty.fixed),
            batches=self.batches,
            likelihood=self.whole,
            start=np.append(prepared.start[order], prepared.start[len(order) :]),
            ones=prepared.ones[order],
            column_sizes=sizes[order[: structure.transform.layout.widths[0]]],
        )

    def prior_constants(self, constants: Floats) -> Floats:
        """Return the prior's share of all the constants, kept so far from zero that λ is finite."""
        found = constants[self.whole.n_constants :]
        least = np.copysign(_ZERO_SD * self._prior_units, found)
        return np.where(self.prior.is_sd & (np.abs(found) < np.abs(least)), least, found)

    def has_unknown_sd(self, state: State) -> bool:
        """Say whether the likelihood is flat in a standard deviation that is not about zero."""
        count = self.whole.n_constants
        sizes = np.abs(state.point.x[state.newton.size + count :]) / self._prior_units
        return bool(np.any(state.newton.flat[count:] & self.prior.is_sd & (sizes > _SMALL_SD)))

    def whole_sp(self, sp: Floats, constants: Floats) -> Floats:
        out, places = np.empty(len(self.penalty.fixed)), self.prior.places
        out[places] = self.prior.sp(self.prior_constants(constants))
        out[np.delete(np.arange(len(out)), places)] = sp
        return out


def may_integrate(composition: Composition, penalty: Penalty) -> bool:
    """Say whether a model has levels for quadrature.

    Normal errors need none, a quasi-likelihood is no density, and an integral has no gamma.
    """
    linked, hooks = composition.linked, composition.linked.hooks
    if linked.has_normal_errors or hooks.pearson_dispersion or penalty.gamma != 1:
        return False
    return hooks.has_units and finest_grouping(composition.structure) is not None


def is_first_choice(composition: Composition, problem: Problem) -> bool:
    """Say whether quadrature comes before sites, which suit a second set of small levels."""
    if not may_integrate(composition, problem.penalty):
        return False
    return not other_small_levels(composition.structure, problem.likelihood.nobs)


def reduction_of(
    problem: Problem,
    composition: Composition,
    frames: Partitions[Frame],
    batches: Partitions[Batch],
) -> Reduction | None:
    """Reduce a model that `may_integrate`, unless its rows or its size forbid that."""
    old, linked = problem.likelihood, composition.linked
    ties = composition.observer.ties(linked.family)
    if (finest := finest_levels(composition.structure, frames, ties)) is None:
        return None
    order = np.empty(old.n_coef, int)
    order[Naming(finest.whole).order] = Naming(composition.structure).order
    if finest.whole is composition.structure:
        return Reduction(problem, finest, composition, batches, old, order)
    composition = replace(composition, structure=finest.whole)
    batches = composition.batches(frames)
    finest.whole.forget_rows()
    whole = make_likelihood(
        Ingredients(old.linked, finest.whole.transform, batches, old.nobs, old.scales, old.seed)
    )
    return Reduction(problem, finest, composition, batches, whole, order)
