"""Signs that a finished fit should not be taken at face value."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import listing, warn
from gsmfit.fitting.diagnostics.binding_links import binding_links
from gsmfit.fitting.diagnostics.poles import poles
from gsmfit.fitting.diagnostics.winding import wound_round
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.record import Fit
from gsmfit.fitting.told_apart import Derivatives
from gsmfit.fitting.view import guide_for
from gsmfit.likelihood.sites import UNBOUNDED
from gsmfit.linalg.engines import unused_cholmod
from gsmfit.solver.criterion import CLEARLY
from gsmfit.solver.multistart.neighbours import gains_if_flat
from gsmfit.solver.state import State
from gsmfit.terms.random import RandomTerm

_VAST = 100.0  # natural units
_SATURATED = 0.9  # degrees of freedom for each row
_ALL_BUT_SINGULAR = 1e-9  # an eigenvalue of the correlations of a curve's derivatives
_COLLAPSE = 1e-18  # of the dispersion, relative to its starting value


def _widest_errors(fit: Fit, prepared: Prepared) -> Floats:
    """Return, for each predictor, the error of a row's value that only a flat likelihood gives."""
    count = len(fit.linked.predicted)
    # A user's density may hold a log or logit inside, behind an identity link.
    in_units = np.inf if fit.hooks.is_built_in else _VAST * prepared.likelihood.scales[:count]
    return np.where(fit.linked.unitless[:count], UNBOUNDED, in_units)


def _runaway(fit: Fit, prepared: Prepared) -> list[str]:
    """Name the terms whose effect the data bound on one side only."""
    limits, sizes = _widest_errors(fit, prepared), prepared.column_sizes
    if np.isinf(limits).all():
        return []
    variances, coef = (
        fit.posterior.factor.variances()[: len(sizes)],
        fit.posterior.coef[: len(sizes)],
    )
    limits = limits[fit.structure.predictor_of[: len(sizes)]] ** 2
    # A wild covariate value makes a column large too, but leaves its coefficient clear of zero.
    is_lost = (variances * sizes > limits) & (coef**2 < variances)
    if is_lost.any():  # The columns are orthogonalized, which spreads one lost effect over several.
        lost = np.flatnonzero(is_lost)
        mixing = fit.naming.mixing[lost].toarray()
        as_written = np.einsum("ij,ji->i", mixing, fit.posterior.factor.solve(mixing.T))
        is_lost[lost] = as_written * sizes[lost] > limits[lost] * mixing[:, lost].diagonal() ** 2
    lost_terms = [
        c for c in fit.structure.components if c.kind != "random" and is_lost[c.indices].any()
    ]
    if not lost_terms:
        return []
    cause = "with complete separation or a level with only zeros"
    remedy = "Merge levels, simplify the term, or make it random."
    if fit.composition.reading_time(fit.structure.variables(lost_terms)):
        cause = "where a stretch of time has no events, such as the first unit of rounded times"
        remedy = "Simplify the term, or write s(sqrt(time)) for s(log(time))."
    return [
        f"The data do not bound {listing([c.label for c in lost_terms])}, as happens {cause}. "
        f"Those estimates are arbitrary and their tests mean nothing. {remedy}"
    ]


def _run_off_together(fit: Fit, prepared: Prepared) -> list[str]:
    """Name the parameters of a curve that have moved to where they can stand in for each other."""
    if not fit.linked.curve:
        return []
    posterior = fit.posterior
    derivatives = Derivatives(
        fit.structure, fit.linked, posterior.penalty, prepared.batches, fit.scales
    )
    if not (
        labels := derivatives.confused(
            np.append(posterior.coef, posterior.theta), _ALL_BUT_SINGULAR
        )
    ):
        return []
    return [
        f"At the estimates the data hardly tell {listing(labels)} apart, as where a curve has run "
        "off toward a simpler one. Their values and errors mean little. Simplify the curve, fix "
        "a parameter, or try other starting values."
    ]


def _collapse(fit: Fit, prepared: Prepared) -> list[str]:
    if fit.linked.dispersion is None:
        return []
    j, power = fit.linked.dispersion
    fall = power * (fit.posterior.theta[j] - prepared.start[fit.posterior.size + j])
    if fall > np.log(_COLLAPSE):
        return []
    return [
        f"The model reproduces the response exactly, so {fit.linked.scalars[j]} is zero but for "
        "rounding. Check that no covariate restates it."
    ]


def _one_row_to_a_level(fit: Fit) -> list[str]:
    """Name the random intercepts that the data cannot tell from the family's own noise."""
    family, observer, penalty = fit.family, fit.composition.observer, fit.posterior.penalty
    if not fit.linked.independent:
        return []
    plain = observer.weights is None and observer.form == "plain"
    has_noise = len(fit.hooks.free_parameters) > 1 or bool(family.constants)
    is_normal = fit.hooks.has_normal_errors(fit.linked.plain.predicted[:1])
    confounded = (plain and family.categorical is not False) or (
        has_noise and (plain if is_normal else not fit.posterior.averaging)
    )
    return [
        f"{c.label} has one row to a level, so the data cannot tell it from the noise of "
        f"{fit.hooks.name}. Its variance and test mean nothing. Remove it, or check the grouping."
        for c in fit.structure.components
        if confounded
        and isinstance(c.term, RandomTerm)
        and not (c.term.slopes or c.term.curve or c.term.smoothing.coupling)
        if len(c.term.grouping) == fit.posterior.nobs
        if penalty.free[penalty.diagonals[c.indices[0]].argmax()]
    ]


def _takes_the_noise(fit: Fit) -> list[str]:
    """Name a term that has used up the rows. For normal errors that is still a valid limit."""
    posterior = fit.posterior
    if not len(posterior.theta) or fit.linked.has_normal_errors:
        return []
    return [
        f"{c.label} has about a degree of freedom for every row, and has taken the place of the "
        f"noise of {fit.hooks.name}. So the likelihood, the tests and "
        f"{listing(fit.linked.constant_names)} mean nothing. Fix a constant, or simplify "
        "the term."
        for c in fit.structure.components
        if c.kind == "random" and len(c.indices) > _SATURATED * posterior.nobs
        if posterior.edf[c.indices].sum() > _SATURATED * posterior.nobs
    ]


def _flat(fit: Fit) -> list[str]:
    names = [fit.linked.constant_names[j] for j in np.flatnonzero(fit.posterior.flat)]
    if not names:
        return []
    return [
        f"The likelihood is flat in {listing(names)}, which ran toward a limit. Other estimates "
        "are unaffected."
    ]


def _better_if_flat(fit: Fit, state: State) -> list[str]:
    if not (fit.converged and fit.curvature.is_exact) or fit.posterior.averaging:
        return []
    names = np.array(list(fit.naming.smoothing))[fit.posterior.penalty.free]
    return [
        f"The marginal likelihood has a second optimum, higher by about {gain:.1f}, at which the "
        f"smoothing parameter of {names[r]} is infinite. So the evidence for that term's edf is "
        "weak. A large sp gives the other fit."
        for r, gain, _ in gains_if_flat(state)
        if gain > CLEARLY
    ]


def alarms(fit: Fit, prepared: Prepared) -> tuple[list[str], list[str]]:
    """Warn of whatever has gone wrong. Return those warnings, and the family's own notes."""
    x = np.append(fit.posterior.coef, fit.posterior.theta)
    of_family, notes = guide_for(prepared).findings(x)
    # What the family finds would set off the other alarms too, and they would name the wrong cause.
    found = of_family or _runaway(fit, prepared) + _collapse(fit, prepared) + (
        _one_row_to_a_level(fit) or _takes_the_noise(fit)
    )
    found = found + _run_off_together(fit, prepared) + wound_round(fit, prepared.batches)
    found += poles(fit, prepared.batches) + binding_links(fit, prepared.batches)
    for message in found:
        warn(message)
    return found, notes


def remarks(fit: Fit, state: State, of_family: list[str]) -> list[str]:
    """Return the notes that need no warning."""
    engine = unused_cholmod() if len(fit.structure.groups) > 1 else None
    return [*_flat(fit), *_better_if_flat(fit, state), *of_family, *filter(None, [engine])]
