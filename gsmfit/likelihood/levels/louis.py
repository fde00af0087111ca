"""The derivatives of each level's integral, from those of its rows at the nodes (Louis 1982).

With F the log of the integrand and moments over the level's posterior, the gradient is E F′ and the
Hessian is E F″ + Var F′. Where the rows fix the effects well, those two nearly cancel. So the part
of F′ that follows g = ∂F/∂z is taken out first, since Stein's identity gives its moments exactly:

    −ℓ″ = E(−F″) − kM⁻¹kᵀ − Var r,    k = E(−∂F′/∂z),    M = E(−∂g/∂z),    r = F′ − kM⁻¹g.

For a normal level r is constant, whatever the rule. Each derivative is in the predictors of the
rows, or in a constant: the family's θ, and then those of the effects' covariance.
"""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.summed import GroupSums
from gsmfit.likelihood.levels.integrand import Integrand
from gsmfit.likelihood.levels.kernels import (
    expansion,
    factorized,
    over_nodes,
    over_rows,
    products,
    totals,
)
from gsmfit.likelihood.levels.nodes import Nodes
from gsmfit.likelihood.levels.prior import Root
from gsmfit.likelihood.rowwise import Totals
from gsmfit.linalg.jacobi import eigen

# Of a level's z. A lower precision is an error of the rule, and the plain formula serves there.
_LEAST_VARIANCE, _LEAST_PRECISION = 1e-12, 0.1


def normalized(log_terms: Floats) -> tuple[Floats, Floats]:
    """Return the log of each sum along the last axis, and the shares in it."""
    highest = log_terms.max(axis=-1, keepdims=True)
    shares = np.exp(log_terms - highest)
    sums = shares.sum(axis=-1, keepdims=True)
    return (highest + np.log(sums))[..., 0], np.divide(shares, sums, out=shares)


def _inverse_root(matrices: Floats, least: float) -> Floats:
    """Return R with RRᵀ the inverse of each level's matrix, in its eigenvalues above `least`."""
    values, vectors = eigen(matrices)
    return vectors * np.where(values > least, values, np.inf) ** -0.5


def _times_slopes(slopes: Floats, by_effect: Floats) -> Floats:
    """Return Σ slopes[c, a, b]·by_effect[b, ...] over b, by BLAS."""
    flat = slopes @ by_effect.reshape(len(by_effect), -1)
    return flat.reshape(*slopes.shape[:2], *by_effect.shape[1:])


class LevelMoments:
    """The posterior of some levels on their nodes, and the moments of their rows' derivatives.

    A level's W is the diagonal `mean_curvature`, less the outer products of the `factors`. Those
    are the coefficients of its centred scores in the functions of `basis`.
    """

    def __init__(self, integrand: Integrand, nodes: Nodes, root: Root) -> None:
        self.levels, self.loadings, self.root = integrand.levels, integrand.loadings, root
        # ∂²η/∂c∂z for the covariance's constants, as (constant, effect, predictor, row)
        self.moves = _times_slopes(root.slopes.transpose(0, 2, 1), self.levels.effects)
        self.z, self.rows = nodes.z, integrand.at(nodes.z)
        values, self.scores, self.theta_scores = self.rows.gradient()
        terms = integrand.log_density(nodes.z, values) + nodes.log_weights
        self.log_integrals, self.weights = normalized(terms)
        self.curvature = self.rows.curvature()
        self.mixed, self._in_theta = self.rows.theta_curvature()
        self.mean_curvature = self.mean(self.curvature)
        local, count = integrand.sweep.at(self.levels.data, integrand.eta), len(self.scores)
        self.unitless = local.linked.unitless[:count]
        self._factorize(local.scales[:count])

    def _factorize(self, units: Floats) -> None:
        """Part the scores into what follows g, which is whitened by M, and the rest."""
        levels, bounds = self.levels, self.levels.bounds
        self._by_effect = over_rows(self.scores, levels.effects, bounds)  # ∂F/∂(Lz)
        k = np.einsum("kli,ali->aki", self.mean_curvature, self.loadings)
        precision = levels.by_level(np.einsum("aki,bki->abi", self.loadings, k))
        self._whitener = _inverse_root(precision + np.eye(len(k))[..., None], _LEAST_PRECISION)
        g = np.einsum("ab,ajq->bjq", self.root.matrix, self._by_effect) - self.z
        self._g = np.einsum("abj,ajq->bjq", self._whitener, g)
        k = np.einsum("abi,aki->bki", levels.by_row(self._whitener), k)
        rest = expansion(self.scores, -k, self._g, bounds)
        self.mean_scores = self.mean(rest)
        rest -= self.mean_scores[..., None]
        coef, self._rest = factorized(rest, self.weights, units, bounds)
        self.factors = np.concatenate([k, coef])

    def basis(self) -> Floats:
        return np.concatenate([self.centred(self._g), self._rest])

    def mean(self, by_row: Floats) -> Floats:
        return over_nodes(by_row, self.weights, self.levels.bounds)

    def centred(self, by_level: Floats) -> Floats:
        return by_level - np.einsum("...jq,jq->...j", by_level, self.weights)[..., None]

    def _constant_scores(self) -> Floats:
        """Return ∂F/∂c for every constant c, as (constant, level, node)."""
        of_theta = [totals(by_row[None], self.levels.bounds)[None] for by_row in self.theta_scores]
        moved = _times_slopes(self.root.slopes, self.z)
        return np.concatenate([*of_theta, np.einsum("cajq,ajq->cjq", moved, self._by_effect)])

    def _constant_mixed(self) -> tuple[Floats, Floats]:
        """Return E(−F″) in each constant and the rows' predictors, and in each constant and z."""
        by_z = over_nodes(self.curvature, self.weights * self.z, self.levels.bounds)
        in_eta = np.concatenate(
            [self.mean(self.mixed), np.einsum("bkli,cbli->cki", by_z, self.moves)]
        )
        in_z = self.levels.by_level(np.einsum("aki,cki->cai", self.loadings, in_eta))
        pulls = np.einsum("ajq,jq->aj", self._by_effect, self.weights)
        in_z[len(self.mixed) :] -= np.einsum("cab,aj->cbj", self.root.slopes, pulls)
        return in_eta, in_z

    def _constant_corner(self) -> Floats:
        """Return E(−F″) in two constants, summed over the levels."""
        weights = self.weights * self.levels.counts[:, None]
        bounds, moves, by_z = self.levels.bounds, self.moves, weights * self.z
        in_theta = over_nodes(self._in_theta, weights, bounds).sum(axis=-1)
        across = np.einsum("bmki,cbki->mc", over_nodes(self.mixed, by_z, bounds), moves)
        squares = over_nodes(self.curvature, by_z * self.z[:, None], bounds)
        in_root = np.einsum("caki,daki->cd", moves, np.einsum("abkli,dbli->daki", squares, moves))
        slope = np.einsum("ajq,bjq->ab", self._by_effect, by_z)  # in the entries of L
        in_root -= np.einsum("cdab,ab->cd", self.root.bends, slope)
        return np.block([[in_theta, across], [across.T, in_root]])

    def add_to(self, totals: Totals) -> None:
        """Add the value, the gradient, and the negative second derivatives."""
        levels, design = self.levels, self.levels.design
        by_row = levels.by_row(levels.counts)
        totals.value += float(self.log_integrals @ levels.counts)
        totals.add_rows(design, self.mean_scores * by_row, self.mean_curvature * by_row)
        sums = GroupSums(design, levels.bounds, self.factors * np.sqrt(by_row))
        sums.add_half_gram(-1.0, totals.half_gram)
        if len(totals.constants):
            self._add_constants(totals)

    def _add_constants(self, totals: Totals) -> None:
        levels, counts, (in_eta, in_z) = self.levels, self.levels.counts, self._constant_mixed()
        k = np.einsum("abj,caj->cbj", self._whitener, in_z)
        rest = self._constant_scores() - np.einsum("cbj,bjq->cjq", k, self._g)
        totals.constants += np.einsum("cjq,jq->cj", rest, self.weights) @ counts
        rest = self.centred(rest)
        weighted = rest * self.weights
        factors = np.concatenate([k, products(weighted, self._rest)], axis=1)
        in_eta -= np.einsum("cri,rki->cki", levels.by_row(factors), self.factors)
        for by_row, out in zip(in_eta * levels.by_row(counts), totals.theta_columns, strict=True):
            levels.design.project(by_row, out)
        variances = np.einsum("cbj,dbj->cdj", k, k) + products(weighted, rest)
        totals.corner += self._constant_corner() - variances @ counts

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
