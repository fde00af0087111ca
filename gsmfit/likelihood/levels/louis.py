"""The derivatives of each level's integral, from those of its rows at the nodes (Louis 1982).

With F the log of the integrand and moments over the level's posterior, the gradient is E F′ and the
Hessian is E F″ + Var F′. Where the rows fix the effects well, those two nearly cancel. So the part
of F′ that follows g = ∂F/∂z is taken out first, since Stein's identity gives its moments exactly:

    −ℓ″ = E(−F″) − kM⁻¹kᵀ − Var r,    k = E(−∂F′/∂z),    M = E(−∂g/∂z),    r = F′ − kM⁻¹g.

For a normal level r is constant, whatever the rule. Each derivative is in the predictors of the
rows, or in a constant: the family's θ, and then those of the effects' covariance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.summed import GroupSums
from gsmfit.design.variance import RowCovariance
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.levels.integrand import Integrand
from gsmfit.likelihood.levels.kernels import expansion, factorized, over_nodes, over_rows, totals
from gsmfit.likelihood.levels.nodes import Nodes, eigen
from gsmfit.likelihood.levels.prior import Root
from gsmfit.likelihood.rowwise import Totals
from gsmfit.likelihood.sites import UNBOUNDED, row_roots

_STEPS = 2e-2, 2e-3  # for second differences of a gradient: one from differences, or a given one
_LEAST_SHARE = 1e-6  # of a predictor's variance, in a column of its root
_LEAST_VARIANCE = 1e-12  # of a level's z


def normalized(log_terms: Floats) -> tuple[Floats, Floats]:
    """Return the log of each sum along the last axis, and the shares in it."""
    highest = log_terms.max(axis=-1, keepdims=True)
    shares = np.exp(log_terms - highest)
    sums = shares.sum(axis=-1, keepdims=True)
    return (highest + np.log(sums))[..., 0], np.divide(shares, sums, out=shares)


def at_nodes(values: Floats, n_nodes: int) -> Floats:
    """Part rows from nodes. What is not finite has no weight, as the likelihood is zero there."""
    if not np.isfinite(values.sum()):
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    return values.reshape(*values.shape[:-1], values.shape[-1] // n_nodes, n_nodes)


def _inverse_root(matrices: Floats, least: float) -> Floats:
    """Return R with RRᵀ the inverse of each level's matrix, in its eigenvalues above `least`."""
    values, vectors = eigen(matrices)
    return vectors * np.where(values > least, values, np.inf) ** -0.5


class LevelMoments:
    """The posterior of some levels on their nodes, and the moments of their rows' derivatives.

    A level's W is the diagonal `mean_curvature`, less the outer products of the `factors`. Those
    are the coefficients of its centred scores in the functions `basis`.
    """

    def __init__(self, integrand: Integrand, nodes: Nodes, root: Root) -> None:
        self.levels, self.loadings, self.root = integrand.levels, integrand.loadings, root
        self.z, self.local, bounds = nodes.z, integrand.at(nodes.z), integrand.levels.bounds
        gradient, count = self.local.gradient_by_row(), nodes.z.shape[2]
        terms = integrand.log_density(nodes.z, gradient.value) + nodes.log_weights
        self.log_integrals, self.weights = normalized(terms)
        self.scores = at_nodes(gradient.predictors, count)
        self.theta_scores = at_nodes(gradient.constants, count)
        self.curvature = at_nodes(integrand.curvature(self.local), count)
        self.mixed, self.in_theta = (
            at_nodes(x, count) for x in self.local.theta_curvature_by_row()
        )
        self.mean_curvature = self._mean(self.curvature)
        self.by_effect = over_rows(self.scores, self.levels.effects, bounds)  # ∂F/∂(Lz)

        k = np.einsum("kli,ali->aki", self.mean_curvature, self.loadings)
        precision = self.levels.by_level(np.einsum("aki,bki->abi", self.loadings, k))
        self._whitener = _inverse_root(precision + np.eye(len(k))[..., None], 0.1)
        g = np.einsum("ab,ajq->bjq", root.matrix, self.by_effect) - self.z
        self._g = np.einsum("abj,ajq->bjq", self._whitener, g)
        self._k = np.einsum("abi,aki->bki", self.levels.by_row(self._whitener), k)
        rest = expansion(self.scores, -self._k, self._g, bounds)
        self.mean_scores = self._mean(rest)
        rest -= self.mean_scores[..., None]
        coef, basis = factorized(rest, self.weights, self.local.scales[: len(rest)], bounds)
        self._basis, self.factors = basis, np.concatenate([self._k, coef])

    def _mean(self, values: Floats) -> Floats:
        return over_nodes(values, self.weights, self.levels.bounds)

    @property
    def mean_theta_scores(self) -> Floats:
        return self._mean(self.theta_scores)

    def _centred(self, values: Floats) -> Floats:
        return values - np.einsum("...jq,jq->...j", values, self.weights)[..., None]

    @property
    def _moves(self) -> Floats:
        """∂η/∂c∂z for each constant c of the covariance, as (constant, effect, predictor, row)."""
        return np.einsum("aki,cab->cbki", self.levels.effects, self.root.slopes)

    def constant_scores(self) -> Floats:
        """Return ∂F/∂c for every constant c, as (constant, level, node)."""
        of_theta = [totals(by_row[None], self.levels.bounds)[None] for by_row in self.theta_scores]
        moved = np.einsum("cab,bjq->cajq", self.root.slopes, self.z)
        return np.concatenate([*of_theta, np.einsum("cajq,ajq->cjq", moved, self.by_effect)])

    def _constant_curvature(self) -> tuple[Floats, Floats, Floats]:
        """Return E(−F″) in each constant and the predictors, in two constants, and in one and z."""
        bounds, moves, by_z = self.levels.bounds, self._moves, self.weights * self.z
        first, second = (
            over_nodes(self.curvature, w, bounds) for w in (by_z, by_z * self.z[:, None])
        )
        mixed = np.concatenate([self._mean(self.mixed), np.einsum("bkli,cbli->cki", first, moves)])
        across = np.einsum("bmki,cbki->mc", over_nodes(self.mixed, by_z, bounds), moves)
        in_root = np.einsum("caki,daki->cd", moves, np.einsum("abkli,dbli->daki", second, moves))
        in_root -= np.einsum(
            "cdab,ab->cd", self.root.bends, np.einsum("ajq,bjq->ab", self.by_effect, by_z)
        )
        corner = np.block([[self._mean(self.in_theta).sum(axis=-1), across], [across.T, in_root]])
        in_z = self.levels.by_level(np.einsum("aki,cki->cai", self.loadings, mixed))
        pull = np.einsum("ajq,jq->aj", self.by_effect, self.weights)
        in_z[len(across) :] -= np.einsum("cab,aj->cbj", self.root.slopes, pull)
        return mixed, corner, in_z

    def add_to(self, totals: Totals) -> None:
        """Add the gradient, and the negative second derivatives."""
        design, basis = self.levels.design, self._basis
        totals.add_rows(design, self.mean_scores, self.mean_curvature)
        GroupSums(design, self.levels.bounds, self.factors).add_half_gram(-1.0, totals.half_gram)
        if not len(totals.constants):
            return
        mixed, corner, in_z = self._constant_curvature()
        k = np.einsum("abj,caj->cbj", self._whitener, in_z)
        rest = self.constant_scores() - np.einsum("cbj,bjq->cjq", k, self._g)
        totals.constants += np.einsum("cjq,jq->c", rest, self.weights)
        rest = self._centred(rest)
        weighted = rest * self.weights
        factors = np.concatenate([k, np.einsum("cjq,rjq->crj", weighted, basis)], axis=1)
        mixed -= np.einsum("cri,rki->cki", self.levels.by_row(factors), self.factors)
        for by_row, out in zip(mixed, totals.theta_columns, strict=True):
            design.project(by_row, out)
        totals.corner += corner - np.einsum("cbj,dbj->cd", k, k)
        totals.corner -= np.einsum("cjq,djq->cd", weighted, rest)

    def restoring_factors(self) -> Floats:
        """Return the vectors whose outer products give W back what integrating the effects took.

        They are WA·v^(−1/2), where v = I − AᵀWA is the posterior covariance of z.
        """
        along = self.levels.by_level(np.einsum("rki,aki->rai", self.factors, self.loadings))
        image = np.einsum("kli,ali->aki", self.mean_curvature, self.loadings)
        image -= np.einsum("rki,rai->aki", self.factors, self.levels.by_row(along))
        taken = self.levels.by_level(np.einsum("aki,bki->abi", self.loadings, image))
        root = _inverse_root(np.eye(len(image))[..., None] - taken, _LEAST_VARIANCE)
        return np.einsum("abi,aki->bki", self.levels.by_row(root), image)

    def determinant_slopes(self, covariance: RowCovariance) -> tuple[Floats, Floats]:
        """Return −½·∂tr(VH) at fixed V: in the rows' predictors, and in every constant.

        With C = XVXᵀ, s the centred scores and ψ = tr(C·F″) + sᵀCs, twice that is the mean of
        ∂tr(C·F″) + (ψ − Eψ)·∂F + 2·sᵀC·∂s.
        """
        design, bounds, count = self.levels.design, self.levels.bounds, len(self.scores)
        by_row = covariance(design)
        # What the data bound on one side only has no curvature left to change.
        wide = np.einsum("kki->ki", by_row) > UNBOUNDED**2
        kept = ~(wide & self.local.linked.unitless[:count, None]).any(axis=0)
        by_row, factors = by_row * kept, self.factors * kept
        images = GroupSums(design, bounds, factors).sandwiched(covariance.raw) * kept
        basis = np.concatenate([self._centred(self._g), self._basis])
        spread = expansion(np.zeros(()), images, basis, bounds)  # Cs
        trace = over_rows(
            self.curvature.reshape(-1, *spread.shape[1:]), by_row.reshape(1, count**2, -1), bounds
        )[0]
        square = totals(spread * (self.scores - self.mean_scores[..., None]), bounds)
        psi = self._centred(square - trace) * self.weights

        third = at_nodes(_third_derivatives(self.local, by_row), self.z.shape[2])
        third[:count] -= 2 * np.einsum("kliq,liq->kiq", self.curvature, spread)
        third[count:] -= 2 * np.einsum("mkiq,kiq->miq", self.mixed, spread)
        powers = np.concatenate([np.ones((1, *psi.shape)), self.z])
        means = over_nodes(third, self.weights * powers, bounds)
        in_eta = means[:, :count] + over_nodes(self.scores, psi * powers, bounds)
        in_theta = means[0, count:] + over_nodes(self.theta_scores, psi, bounds)
        in_root = np.einsum("cbki,bki->c", self._moves, in_eta[1:])
        return in_eta[0] / 2, np.append(in_theta.sum(axis=1), in_root) / 2


def _third_derivatives(local: Local, covariance: Floats) -> Floats:
    """Return ∂tr(C·F″) in each predictor and then each θ, by second differences of the gradient."""
    middle, total = _slopes(local), np.zeros(())
    for move, weight in _columns(local, covariance):
        ahead, behind = (_slopes(replace(local, eta=local.eta + sign * move)) for sign in (1, -1))
        total = total + (ahead + behind - 2 * middle) * weight
    return total


def _slopes(local: Local) -> Floats:
    return np.concatenate(local.gradient_by_row(with_value=False)[1:])


def _columns(local: Local, covariance: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield short moves at every row and node, whose weighted outer products sum to C."""
    count, n_nodes = len(covariance), len(local.data) // covariance.shape[2]
    units = np.where(local.linked.unitless, 1.0, local.scales)[:count, None]
    columns = row_roots(local, covariance).transpose(1, 0, 2)
    # The rows of a group often move together, so that C has a low rank.
    squares = np.square(columns).sum(axis=2)
    for column in columns[(squares > _LEAST_SHARE * squares.sum(axis=0)).any(axis=1)]:
        length = np.abs(column / units).max(axis=0) / _STEPS[local.linked.has_gradient]
        yield np.repeat(column / length, n_nodes, axis=1), np.repeat(length**2, n_nodes)
