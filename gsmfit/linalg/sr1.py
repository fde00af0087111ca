"""The compact symmetric rank-one update, and the nearest positive semi-definite result.

The paper starts from γI. Its formulas hold for any start γD₀ once steps are measured by D₀ and
gradient changes by D₀⁻¹, which is how they are written here.
"""

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.interface import Symmetric
from gsmfit.linalg.lowrank import add_low_rank
from gsmfit.linalg.schur import ExactColumns, InitialComplement

_NOISE = 1e-5  # of γ: below this a residual is differencing error
_LEAST_EIGENVALUE = 1e-6  # of γ: makes the result numerically positive definite


@dataclass(frozen=True)
class Secants:
    """Steps s and the changes v ≈ Hs in the negative gradient, one pair to a column."""

    steps: Floats
    changes: Floats

    def __len__(self) -> int:
        return int(self.steps.shape[1])

    def combined(self, mixture: Floats) -> "Secants":
        return Secants(self.steps @ mixture, self.changes @ mixture)

    def __add__(self, other: "Secants") -> "Secants":
        return Secants(
            np.hstack([self.steps, other.steps]), np.hstack([self.changes, other.changes])
        )


def orthonormalizer(gram: Floats, tolerance: float = 1e-10) -> Floats:
    """Return T with TᵀGT = I, leaving out the directions in which G is singular."""
    norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    values, rotation = np.linalg.eigh(gram / np.outer(norms, norms))
    kept = values > tolerance
    mixture = rotation[:, kept] / np.sqrt(values[kept])
    # At full rank take the symmetric root, which varies smoothly with G.
    return (mixture @ rotation.T if kept.all() else mixture) / norms[:, None]


def initial_scale(pairs: Secants, start: InitialComplement) -> float:
    """Return γ = Σ|sᵀv| / ΣsᵀD₀s, for orthonormal steps.

    From γI, a few coefficients with great curvature would set γ for all the rest, and too large
    a γ flattens their terms. So no coordinate counts for more than the median one, or than the
    quantile that the steps' share of all directions gives, if that is higher. Yet γ stays above
    the least curvature that the steps have met.
    """
    expected, seen = pairs.steps * (start @ pairs.steps), pairs.steps * pairs.changes
    least = 0.0
    if start.is_identity and seen.size:
        sizes = expected.sum(axis=1)
        ratios = np.abs(seen.sum(axis=1))[sizes > 0] / sizes[sizes > 0]
        limit = np.quantile(ratios, np.clip(len(pairs) / start.size, 0.5, 1))
        seen[sizes > 0] *= np.minimum(limit / np.maximum(ratios, 1e-300), 1)[:, None]
        least = diagonalize_middle(pairs.steps, pairs.changes)[0][0] * len(pairs) / expected.sum()
    total = np.abs(seen.sum(axis=0)).sum()
    return float(max(total / expected.sum(), least)) if total > 0 and expected.sum() > 0 else 1.0


def residuals(pairs: Secants, start: InitialComplement, gamma: float) -> Floats:
    """Return U = V − γD₀S."""
    return pairs.changes - gamma * (start @ pairs.steps)


def diagonalize_middle(steps: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of the symmetrized middle matrix SᵀU."""
    middle = steps.T @ u
    values, rotation = np.linalg.eigh((middle + middle.T) / 2)
    return values, rotation


def trusted_directions(pairs: Secants, start: InitialComplement, gamma: float) -> Floats:
    """Return the mixtures of orthonormal pairs whose rank-one updates are well defined.

    An update uuᵀ/(sᵀu) with a small denominator invents a large eigenvalue. A random step makes
    an angle of about √(N_u/N_b) with a true one, which sets the threshold.
    """
    u = residuals(pairs, start, gamma)
    values, rotation = diagonalize_middle(pairs.steps, u)
    u = u @ rotation
    norms = np.sqrt(np.maximum(np.sum(u * start.solve(u), axis=0), 0))
    if len(pairs) >= start.size:
        return rotation[:, np.abs(values) > 1e-13 * max(gamma, norms.max())]
    threshold = 0.4 * np.sqrt(len(pairs) / start.size)
    return rotation[:, (np.abs(values) >= threshold * norms) & (norms > _NOISE * gamma)]


def implicit_eigen(u: Floats, middle: Floats, start: InitialComplement) -> tuple[Floats, Floats]:
    """Write U·diag(middle)⁻¹·Uᵀ as PΣPᵀ with orthonormal P, from small matrices alone."""
    gram = u.T @ start.solve(u)
    to_q = orthonormalizer((gram + gram.T) / 2, 1e-14)
    r = to_q.T @ gram  # U = QR
    sigma, rotation = np.linalg.eigh((r / middle) @ r.T)
    return u @ (to_q @ rotation), sigma


def clip_spectrum(sigma: Floats, gamma: float) -> Floats:
    """Return Σ₊: Σ raised just enough that γ + Σ is positive."""
    return np.maximum(sigma, (_LEAST_EIGENVALUE - 1) * gamma)


def structured_update(
    exact: ExactColumns, start: InitialComplement, gamma: float, pairs: Secants, psd: bool = True
) -> Symmetric:
    """Return Ĥ, or with `psd` Ĥ₊, from exact columns and secant pairs of the complement."""
    matrix = add_low_rank(start.scaled(gamma), exact.vectors, exact.weights)
    if not len(pairs):
        return matrix
    u = residuals(pairs, start, gamma)
    middle, rotation = diagonalize_middle(pairs.steps, u)
    defined = middle != 0
    p, sigma = implicit_eigen(u @ rotation[:, defined], middle[defined], start)
    return add_low_rank(matrix, p, clip_spectrum(sigma, gamma) if psd else sigma)
