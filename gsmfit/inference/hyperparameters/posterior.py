"""What the answers of a fit ask about the uncertainty of its hyperparameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.design.by_level import ByLevel
from gsmfit.design.couplings import Autoregressive
from gsmfit.inference.corrections import Widening
from gsmfit.inference.hyperparameters import smooths
from gsmfit.inference.hyperparameters.coordinates import (
    Coordinates,
    Covariance,
    Process,
    Roughness,
    Variance,
)
from gsmfit.inference.hyperparameters.curvature import HyperCurvature
from gsmfit.inference.hyperparameters.profile import (
    MOST_EFFECTS,
    Cholesky,
    Correlation,
    Deviation,
    DeviationProfile,
    Factor,
)
from gsmfit.inference.hyperparameters.quadratic import QuadraticModel
from gsmfit.inference.hyperparameters.second_order import Usual
from gsmfit.inference.hyperparameters.variances import TermPosterior, added_columns
from gsmfit.inference.posterior import Posterior
from gsmfit.solver.problem import Criterion

_WELL_DETERMINED = 0.15  # an error of log λ, below which its posterior is as good as normal
_VAGUE = 1.0  # an error of log λ, beyond which its curvature misleads
_BLUNTEST = 0.02  # a share of its curvature, below which the quadratic model is no guide
_WIDER = 1.3  # a factor on a smooth's band, from which the summary names it
_NO_VARIANCE = 0.01  # degrees of freedom


@dataclass(frozen=True, eq=False)
class HyperPosterior:
    """The posterior of a fit's smoothing parameters, variances and correlations.

    `is_random` marks those of random terms, `is_variance` those of them that are not the roughness
    of a random smooth, and `has_shape` those of smooths under a constraint.
    `basis` is as in `HyperCurvature`.
    """

    posterior: Posterior
    criterion: Criterion
    dispersion: tuple[int, float] | None  # which constant it is, and to what power
    has_scale: bool  # whether some parameter besides the mean sets the spread of the response
    is_random: Bools
    is_variance: Bools
    has_shape: Bools
    basis: Callable[[], Usual]

    @cached_property
    def model(self) -> QuadraticModel:
        return QuadraticModel.about(self.posterior, self.criterion)

    @cached_property
    def curvature(self) -> HyperCurvature:
        return HyperCurvature(self.posterior, self.model, self.basis)

    @cached_property
    def _centred(self) -> HyperCurvature:
        return self.curvature.centred(self.is_random)

    @cached_property
    def _is_diagonal_smooth(self) -> Bools:
        penalty = self.posterior.penalty
        return penalty.free & ~penalty.coupled & ~self.is_random

    @cached_property
    def errors(self) -> Floats:
        """The standard error of each log λ. The solver's tolerance leaves none at a limit."""
        errors, penalty = self.curvature.log_sp_errors(), self.posterior.penalty
        edf = np.maximum(penalty.freedom(self.curvature.numerators), 1e-16)
        # No data can say more than that many coefficients seen without noise.
        is_estimated = penalty.free & ~penalty.is_correlation
        return np.where(is_estimated, np.maximum(errors, edf**-0.5 / 2), errors)

    @cached_property
    def joint_root(self) -> Floats:
        """G with GGᵀ the covariance of each log λ and then of the log dispersion."""
        steps, posterior = self.posterior.log_sp_steps, self.posterior
        if steps is None:
            root = self._centred.joint_root(~self.is_random)
        else:
            j, power = self.dispersion or (0, 0.0)
            of_dispersion = power * posterior.theta_steps[j] if power else np.zeros(steps.shape[1])
            root = np.vstack([steps, of_dispersion])
        if posterior.has_dispersion or not self.has_scale:
            return root
        # Any other estimated scale is taken to be as uncertain as a normal variance would be.
        error = np.sqrt(2 / max(posterior.nobs - posterior.edf.sum(), 1))
        return np.column_stack([root, error * (np.arange(len(root)) == len(root) - 1)])

    def root_given(self, places: Ints) -> Floats:
        """Return `joint_root`, given some of the λ."""
        root = self.joint_root
        held = root[places]
        return root @ linalg.null_space(held) if held.size else root

    # Unconditional errors

    def _excesses(self, wanted: Bools) -> Iterator[smooths.Excess]:
        for r in np.flatnonzero(wanted & self._is_diagonal_smooth).tolist():
            yield smooths.excess(self.posterior, self.model, r)

    @cached_property
    def shape_widening(self) -> Floats:
        """The columns that the λ of smooths with a shape add, which their bands always have."""
        return smooths.widening(self.posterior, self._excesses(self.has_shape))

    def _noise(self, places: Ints) -> float:
        return float(self.model.noise[places[0]])

    def _terms(self) -> Iterator[Coordinates]:
        """Yield the sets of hyperparameters that are integrated out together, by nodes."""
        penalty, sp = self.posterior.penalty, self.posterior.sp
        left = penalty.free & ~self._is_diagonal_smooth & ~penalty.is_correlation

        def described(places: Ints) -> tuple[Ints, Floats, int, float]:
            return places, sp[places], int(penalty.reaches[places[0]].sum()), self._noise(places)

        for coupling, _, places in penalty.blocks:
            if isinstance(coupling, ByLevel) and penalty.free[places].all():
                left[places] = False
                yield Covariance(*described(places), coupling)
            elif isinstance(coupling, Autoregressive) and penalty.free[places].all():
                left[places] = False
                yield Process(*described(places), coupling)
        for places in np.flatnonzero(left)[:, None]:
            yield (Variance if self.is_variance[places[0]] else Roughness)(*described(places))

    def _precisions(self, places: Ints) -> Ints:
        return places[~self.posterior.penalty.is_correlation[places]]

    def _sharpness(self, places: Ints) -> float:
        """An averaged fit knows less of its variances than its quadratic model would say."""
        if self.posterior.averaging is None:
            return 1.0
        places = self._precisions(places)
        errors, of_model = (
            self.curvature.log_sp_errors()[places],
            self.curvature.model_errors[places],
        )
        is_seen = of_model < 2 * _VAGUE
        return float(np.min(of_model / errors, where=is_seen, initial=1.0) ** 2)

    @cached_property
    def widening(self) -> Widening:
        """The mean square about the estimates, with every hyperparameter integrated out."""
        posterior = self.posterior
        of_smooths = smooths.widening(posterior, self._excesses(~self.has_shape))
        if not (terms := list(self._terms())):
            return Widening(of_smooths)
        mean_sp, by_curvature, moves = posterior.sp.copy(), np.zeros(len(posterior.sp), bool), []
        for term in terms:
            precisions = self._precisions(term.places)
            if self.errors[precisions].max() < _WELL_DETERMINED:
                by_curvature[term.places] = True
                mean_sp[precisions] *= np.exp(-(self.errors[precisions] ** 2))
                continue
            sharpness = max(self._sharpness(term.places), _BLUNTEST)
            found = TermPosterior(self.model, posterior.sp, term, sharpness)
            mean_sp[term.places], columns = found.integral()
            moves.append(columns)
        moves.append(self._first_order(by_curvature))
        return Widening(
            np.hstack([of_smooths, added_columns(posterior, np.hstack(moves), mean_sp)]), mean_sp
        )

    def _first_order(self, wanted: Bools) -> Floats:
        """Return the moves of the mode with some log λ, by their curvature."""
        free = self.posterior.penalty.free
        # The dispersion moves all the λ together, which leaves the mode where it is.
        of_dispersion = self.joint_root[-1] * self.posterior.has_dispersion
        root = self.joint_root[:-1] + np.outer(
            ~self.posterior.penalty.is_correlation, of_dispersion
        )
        return self.curvature.jacobian @ (root * wanted[:, None])[free]

    def is_vague(self, indices: Ints, places: Ints) -> bool:
        """Say whether the data hardly determine the λ at `places`, of the term at `indices`."""
        penalty = self.posterior.penalty
        marks = np.zeros(len(penalty.free), bool)
        marks[places] = (penalty.free & ~self.has_shape)[places]
        if (marks & self._is_diagonal_smooth).any():
            return smooths.band_ratio(self.posterior, indices, self._excesses(marks)) > _WIDER
        if not len(errors := self.errors[marks & ~penalty.is_correlation]):
            return False
        # One of a smooth's overlapping penalties can be idle while the others hold it.
        return bool((errors.max() if self.is_random[marks].any() else errors.min()) > _VAGUE)

    # Profiles

    @cached_property
    def _peak(self) -> float:
        model, posterior = self._centred.model, self.posterior
        return model.with_factor(posterior.sp, posterior.factor)[0].value

    def _correlation(self, r: int) -> Correlation:
        """Without a variance, a correlation could grow until the process is a mere constant."""
        found = Correlation(np.array([r]), self.posterior.sp[[r]])
        if self.curvature.numerators[r - 1] > _NO_VARIANCE:
            return found
        return replace(found, limit=float(np.log(2 * self.posterior.penalty.reaches[r].sum())))

    def factors(self, wanted: Bools) -> list[Factor]:
        """Return the free numbers of the terms that have any of the `wanted` hyperparameters."""
        penalty, sp, found = self.posterior.penalty, self.posterior.sp, list[Factor]()
        left = wanted & penalty.free
        for coupling, _, places in penalty.blocks:
            if isinstance(coupling, ByLevel):
                if (
                    left[places].any()
                    and penalty.free[places].all()
                    and coupling.width <= MOST_EFFECTS
                ):
                    found.append(
                        Cholesky(places, sp[places], self._noise(places), np.eye(coupling.width))
                    )
                left[places] = False
        return found + [
            self._correlation(places[0])
            if penalty.is_correlation[places[0]]
            else Deviation(places, sp[places], self._noise(places))
            for places in np.flatnonzero(left)[:, None]
        ]

    def deviation_profile(self, places: Ints, weights: Floats) -> DeviationProfile | None:
        """Return that of the standard deviation of a term's effects times some `weights`.

        The hyperparameters of the random terms that are not well determined move with it.
        """
        penalty, sp = self.posterior.penalty, self.posterior.sp
        if not penalty.free[places].all() or (sharpness := self._sharpness(places)) < _BLUNTEST:
            return None
        first = Deviation(places, sp[places], self._noise(places))
        if len(weights) > 1:
            axes = np.linalg.qr(np.column_stack([weights, np.eye(len(weights))]))[0].T
            first = Cholesky(places, sp[places], first.noise, axes)
        moving = self.is_random & (self.errors > _WELL_DETERMINED)
        for coupling, _, block in penalty.blocks:  # whose correlations go as their variances do
            moving[block] = moving[block[: coupling.count]].any() or places[0] in block
        moving[places] = False
        # Its own correlation, if it has one, is the next after it.
        others = sorted(self.factors(moving), key=lambda other: other.places[0] != places[0] + 1)
        unit = float(np.linalg.norm(weights))
        return DeviationProfile(self._centred.model, sp, self._peak, first, others, unit, sharpness)
