"""ℓ = Σⱼ log ∫ Πᵢ p(yᵢ | ηᵢ + ZᵢLz)·φ(z) dz, over the rows i of each level j."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.design.summed import GroupSums
from gsmfit.design.transform import Transform
from gsmfit.design.variance import RowCovariance
from gsmfit.likelihood.interface import Batch, Ingredients, Likelihood, Point
from gsmfit.likelihood.levels.arrangement import Arrangement
from gsmfit.likelihood.levels.determinant import determinant_slopes
from gsmfit.likelihood.levels.integrand import Integrand, Levels
from gsmfit.likelihood.levels.louis import LevelMoments, normalized
from gsmfit.likelihood.levels.nodes import nodes_for
from gsmfit.likelihood.levels.peaks import peaks_of
from gsmfit.likelihood.levels.prior import LevelPrior, Root
from gsmfit.likelihood.levels.rules import LevelRule
from gsmfit.likelihood.rowwise import Pass, Totals, natural_units
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.interface import Factorization

_FEW = 0.01  # coefficients to a level, whose determinant hardly moves a variance
_MOST_KEPT = 1e6  # values at nodes, which take about 100 MB


@dataclass(frozen=True)
class LevelPass:
    """All that a pass needs besides the rows. A small model's moments are `kept` for the next."""

    rows: Pass
    root: Root
    rule: LevelRule
    kept: dict[Levels, LevelMoments] | None = None

    def start(self) -> Totals:
        n_constants = len(self.rows.theta) + len(self.root.slopes)
        return Totals.zeros(self.rows.layout, len(self.rows.linked.predicted), n_constants)

    def values(self, levels: Levels, rules: Sequence[LevelRule]) -> Floats:
        """Return the log-likelihood by each of several rules."""

        def by(rule: LevelRule) -> float:
            z, log_weights = nodes_for(integrand, rule, peaks)
            terms = integrand.log_density(z, integrand.at(z).value()) + log_weights
            return float(normalized(terms)[0] @ levels.counts)

        with np.errstate(all="ignore"):
            peaks = peaks_of(integrand := Integrand.of(self.rows, levels, self.root.matrix))
            return np.array([by(rule) for rule in rules])

    def moments(self, levels: Levels) -> LevelMoments:
        if self.kept and levels in self.kept:
            return self.kept.pop(levels)
        integrand = Integrand.of(self.rows, levels, self.root.matrix)
        return LevelMoments(
            integrand, nodes_for(integrand, self.rule, peaks_of(integrand)), self.root
        )

    def add(self, totals: Totals, levels: Levels, restores: bool = False) -> Totals:
        with np.errstate(all="ignore"):
            moments = self.moments(levels)
            moments.add_to(totals)
            if self.kept is not None:
                self.kept[levels] = moments
            if restores:
                sums = GroupSums(levels.design, levels.bounds, moments.restoring_factors())
                sums.add_half_gram(1.0, totals.half_gram)
        return totals

    def determinant_slopes(self, levels: Levels, covariance: RowCovariance) -> Floats:
        raw = np.zeros(self.rows.layout.size)
        with np.errstate(all="ignore"):
            by_row, by_constant = determinant_slopes(self.moments(levels), covariance)
        levels.design.project(by_row, raw)
        return np.append(raw, by_constant)


class IntegratedLikelihood(Likelihood):
    """Its coefficients are those that remain. Its constants are θ, and then those of the `prior`.

    No constant divides its Hessian, so a dispersion is a nuisance parameter like any other.
    """

    gradient_error = 0.5  # since the nodes move with x, and a first rule may be too coarse

    def __init__(
        self, given: Ingredients, levels: Arrangement, prior: LevelPrior, rule: LevelRule
    ) -> None:
        """`given` describes the whole model."""
        super().__init__(given._replace(transform=levels.finest.rest.transform))
        self._given, self.levels, self.prior, self.rule = given, levels, prior, rule
        self._n_theta, self.n_levels = self.n_constants, len(levels.finest.grouping)
        self.n_constants += len(prior.is_sd)
        self.dispersion, self.independent = None, True
        self.scales = self._with_prior_units(given.scales, np.zeros(len(prior.is_sd)))
        # These only spare work.
        self._last: tuple[Floats, LevelPass] | None = None
        self._known: tuple[Point, Factorization, Floats] | None = None

    def with_rule(self, rule: LevelRule) -> IntegratedLikelihood:
        """Return the same likelihood on other nodes."""
        twin = IntegratedLikelihood(self._given, self.levels, self.prior, rule)
        twin.n_gradients = self.n_gradients
        return twin

    @cached_property
    def _chunks(self) -> Partitions[Levels]:
        return self.levels.distinct.expand(partial(Levels.chunks, n_nodes=self.rule.size))

    def can_collapse(self, n_penalized: int, n_flat: int) -> bool:
        """A variance that has reached zero has no slope by which to leave."""
        return n_penalized + n_flat > _FEW * self.n_levels

    def _with_prior_units(self, scales: Floats, constants: Floats) -> Floats:
        """Append the natural units of the prior's constants. That of a large sd grows with it."""
        count, is_sd = len(self.linked.predicted), self.prior.is_sd
        slopes = self.prior.slopes(constants)
        squares = np.einsum(
            "cae,abk,cbe,k->c", slopes, self.levels.squares, slopes, scales[:count] ** -2.0
        )
        units = np.sqrt(self.nobs / np.where(is_sd, squares, self.nobs))
        return np.append(scales, np.maximum(units, np.abs(constants) * is_sd / 2))

    def _pass(self, x: Floats, scales: Floats, transform: Transform | None = None) -> LevelPass:
        """With the `transform` of the whole model, the levels' own coefficients are zero."""
        coef, theta, constants = np.split(x, [self.n_coef, self.n_coef + self._n_theta])
        if transform is not None:
            span = transform.layout.spans[self.levels.finest.part]
            coef = np.insert(coef, span.start, np.zeros(span.stop - span.start))
        transform, units = transform or self.transform, scales[: len(self.linked.unitless)]
        rows = Pass(self.linked, transform.raw, transform.expand(coef), theta, units)
        self.n_gradients += self.rule.size
        return LevelPass(rows, self.prior.root(constants), self.rule)

    def values(self, x: Floats, rules: Sequence[LevelRule]) -> Floats:
        """Return the log-likelihood by several rules, of which none is finer than its own."""
        return self._chunks.total(partial(self._pass(x, self.scales).values, rules=rules))

    def evaluate(self, x: Floats, scales: Floats | None = None) -> Point:
        scales = self.scales if scales is None else scales
        sweep = self._pass(x, scales)
        if self._chunks.is_local and self.levels.n_entries * self.rule.size < _MOST_KEPT:
            self._last = x, (sweep := replace(sweep, kept={}))
        point = self._chunks.fold(sweep.start, sweep.add, Totals.merged).point(
            self.transform, x, scales
        )
        if not point.is_finite:
            return point
        constants = x[self.n_coef + self._n_theta :]
        return replace(point, scales=self._with_prior_units(natural_units(self, point), constants))

    def with_levels(self, x: Floats, scales: Floats) -> Point:
        """Return the derivatives in the whole model's layout, at levels whose prior mean is zero.

        The gradient and the `theta_columns` take the levels' coefficients as shifts of that mean.
        The Hessian is the one that, with the levels' penalty, gives their posterior covariance.
        """
        sweep = self._pass(x, scales, self._given.transform)
        add: Callable[[Totals, Levels], Totals] = partial(sweep.add, restores=True)
        chunks = self.levels.whole.expand(partial(Levels.chunks, n_nodes=self.rule.size))
        return chunks.fold(sweep.start, add, Totals.merged).point(self._given.transform, x, scales)

    def _determinant_slopes(self, point: Point, factor: Factorization) -> Floats:
        if not (self._known and self._known[0] is point and self._known[1] is factor):
            last, self._last = self._last, None
            sweep = last[1] if last and last[0] is point.x else self._pass(point.x, point.scales)
            slopes = partial(
                sweep.determinant_slopes, covariance=RowCovariance(factor, self.transform)
            )
            self._known = point, factor, self._chunks.total(slopes)
        return self._known[2]

    def gradient_bend(self, point: Point, factor: Factorization, reach: float = 1.0) -> Floats:
        return self.transform.reduce(
            self._determinant_slopes(point, factor)[: self.transform.raw.size]
        )

    def determinant_slope(self, point: Point, factor: Factorization, wanted: list[int]) -> Floats:
        return self._determinant_slopes(point, factor)[self.transform.raw.size :][wanted]

    def unweighted_gram(self, scales: Floats) -> BlockMatrix:
        rows = self._pass(np.zeros(self.n_coef + self.n_constants), scales).rows

        def add(totals: Totals, levels: Levels) -> Totals:
            return rows.add_unweighted(totals, Batch(levels.design, levels.data))

        return self.transform.gram(self.levels.rest.fold(rows.start, add, Totals.merged).half_gram)

    def with_theta_columns(self, point: Point) -> Point:
        return point

    def products(self, point: Point, directions: Floats) -> Floats:
        assert point.hessian is not None
        return point.hessian @ directions

    def initial_matrix(self, point: Point) -> tuple[BlockMatrix, bool]:
        assert point.hessian is not None
        return point.hessian, True
