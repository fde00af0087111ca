"""The compact symmetric rank-one update of eqs. (7) to (9), and its semi-definite form.

The paper starts from γI. Its formulas hold for any start γD₀ once steps are measured by D₀ and
gradient changes by D₀⁻¹, which is how they are written here.

The pairs can be mixed so that the steps are orthonormal and each change is v = a·D₀s + w, with w
orthogonal to every step. The paper's middle matrix is then diagonal, and each pair adds

    (a − γ)·D₀ssᵀD₀ + D₀swᵀ + wsᵀD₀ + c·wwᵀ.

The secant equations hold for any c. SR1 has c = 1/(a − γ), and BFGS has c = 1/a.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.interface import Symmetric
from gsmfit.linalg.lowrank import add_low_rank
from gsmfit.solver.hessian.schur import ExactColumns, InitialComplement

_NOISE = 1e-5  # of γ: below this a correction is differencing error
_FLAT = 0.02  # of γ: a lesser curvature, which may be negative, is not divided by
_LEAST_EIGENVALUE = 1e-6  # of γ: makes the result numerically positive definite


@dataclass(frozen=True)
class Secants:
    """Steps s and the changes v ≈ Hs in the negative gradient, one pair to a column."""

    steps: Floats
    changes: Floats

    def __len__(self) -> int:
        return int(self.steps.shape[1])

    def combined(self, mixture: Floats) -> Secants:
        return Secants(self.steps @ mixture, self.changes @ mixture)

    def first(self, count: int) -> Secants:
        return Secants(self.steps[:, :count], self.changes[:, :count])

    def __add__(self, other: Secants) -> Secants:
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


@dataclass(frozen=True)
class Directions:
    """The mixed pairs: D₀s as `images`, a as `curvatures`, and w as `rest`, with Gram matrix."""

    images: Floats
    curvatures: Floats
    rest: Floats
    gram: Floats

    @classmethod
    def of(cls, pairs: Secants, start: InitialComplement) -> Directions:
        pairs = pairs.combined(orthonormalizer(pairs.steps.T @ (start @ pairs.steps)))
        curvatures, rotation = _diagonalize_middle(pairs)
        pairs = pairs.combined(rotation)
        images = start @ pairs.steps
        rest = pairs.changes - images @ (pairs.steps.T @ pairs.changes)
        gram = rest.T @ start.solve(rest)
        return cls(images, curvatures, rest, (gram + gram.T) / 2)


def _diagonalize_middle(pairs: Secants) -> tuple[Floats, Floats]:
    middle = pairs.steps.T @ pairs.changes
    values, rotation = np.linalg.eigh((middle + middle.T) / 2)
    return values, rotation


def initial_scale(pairs: Secants, start: InitialComplement) -> float:
    """Return γ for orthonormal steps. From the design that is their mean curvature."""
    seen = pairs.steps * pairs.changes
    if not seen.any():
        return 1.0
    if not start.is_identity:
        return float(np.abs(seen.sum(axis=0)).sum() / np.sum(pairs.steps * (start @ pairs.steps)))
    # From γI a few great curvatures would rule the mean, and too large a γ flattens terms.
    sizes = np.square(pairs.steps).sum(axis=1)
    seen, sizes = seen[sizes > 0], sizes[sizes > 0]
    ratios = np.maximum(np.abs(seen.sum(axis=1)) / sizes, 1e-300)
    limit = np.quantile(ratios, np.clip(len(pairs) / start.size, 0.5, 1))
    capped = np.abs(np.minimum(limit / ratios, 1) @ seen).mean()
    # The harmonic mean is the curvature of a typical step that the other steps leave unexplained.
    curvatures = _diagonalize_middle(pairs)[0]
    unexplained = 1 / np.mean(1 / np.maximum(np.abs(curvatures), _FLAT * capped))
    return float(max(min(capped, unexplained), curvatures[0]))


def residuals(pairs: Secants, start: InitialComplement, gamma: float) -> Floats:
    """Return V − γD₀S, the outer factor of eq. (8)."""
    return pairs.changes - gamma * (start @ pairs.steps)


def _margins(excess: Floats, squares: Floats, size: int) -> Floats:
    """Return how safe SR1's denominators a − γ are, given the squared norms of the residuals.

    A small one invents a large eigenvalue. A random step makes an angle of about √(N_u/N_b) with
    a true direction, which has a margin of 1.
    """
    return np.abs(excess) / np.sqrt(squares * len(excess) / size)


def trusted_directions(pairs: Secants, start: InitialComplement, gamma: float) -> Floats:
    """Return the mixtures of orthonormal pairs that the update should use.

    The design is a better guess than an unsafe update. It is also nearly singular, and in its norm
    BFGS would make much curvature out of a slightly indefinite H. From γI no pair can be spared.
    """
    if start.is_identity or len(pairs) in (0, start.size):
        return np.eye(len(pairs))
    curvatures, rotation = _diagonalize_middle(pairs)
    residual = residuals(pairs, start, gamma) @ rotation
    noise = (_NOISE * gamma) ** 2
    squares = np.maximum(np.sum(residual * start.solve(residual), axis=0), noise)
    safe = _margins(curvatures - gamma, squares, start.size) >= 0.4
    return rotation[:, safe & (squares > noise)]


def safeguarded(directions: Directions, gamma: float, size: int) -> Floats:
    """Return each direction's c: SR1's where that is safe, and BFGS's elsewhere.

    SR1 is also unsafe where it would invent a negative eigenvalue, which the projection would
    turn into a vast standard error. The choice is gradual, so that Ĥ never jumps and λ can
    settle.
    """
    curvatures = directions.curvatures
    excess = curvatures - gamma
    squares = np.maximum(excess**2 + directions.gram.diagonal(), (_NOISE * gamma) ** 2)
    margin = _margins(excess, squares, size)
    margin = np.where(excess < 0, np.minimum(margin, -excess * gamma / squares), margin)
    share = np.clip(2 * margin - 1.5, 0, 1)
    bfgs = 1 / np.maximum(np.abs(curvatures), _FLAT * gamma)
    return share / np.where(share > 0, excess, 1.0) + (1 - share) * bfgs


def implicit_eigen(directions: Directions, gamma: float, c: Floats) -> tuple[Floats, Floats]:
    """Write the updates as PΣPᵀ with orthonormal P, from small matrices (appendix B)."""
    to_q = orthonormalizer(directions.gram, 1e-14)
    r = to_q.T @ directions.gram  # W = QR
    middle = np.block([[np.diag(directions.curvatures - gamma), r.T], [r, (r * c) @ r.T]])
    sigma, rotation = np.linalg.eigh(middle)
    along, across = np.split(rotation, [len(c)])
    return directions.images @ along + directions.rest @ (to_q @ across), sigma


def clip_spectrum(sigma: Floats, gamma: float) -> Floats:
    """Return Σ₊ of eq. (10): Σ raised just enough that γ + Σ is positive."""
    return np.maximum(sigma, (_LEAST_EIGENVALUE - 1) * gamma)


def structured_update(
    exact: ExactColumns,
    start: InitialComplement,
    gamma: float,
    update: tuple[Floats, Floats],
    psd: bool = True,
) -> Symmetric:
    """Return Ĥ of eq. (21), or with `psd` Ĥ₊ of eq. (17), given the complement's P and Σ."""
    p, sigma = update
    if psd:
        kept = np.abs(sigma) > _NOISE * gamma
        p, sigma = p[:, kept], clip_spectrum(sigma[kept], gamma)
    return add_low_rank(add_low_rank(start.scaled(gamma), exact.vectors, exact.weights), p, sigma)


def secant_update(pairs: Secants, start: InitialComplement, gamma: float) -> tuple[Floats, Floats]:
    """Return P and Σ of the update by the `trusted_directions`."""
    if not len(pairs):
        return pairs.steps, np.empty(0)
    directions = Directions.of(pairs, start)
    if start.is_identity or len(pairs) == start.size:
        return implicit_eigen(directions, gamma, safeguarded(directions, gamma, start.size))
    return implicit_eigen(directions, gamma, 1 / (directions.curvatures - gamma))
