"""What the user is told of an averaged fit: how it was made, and where it may still be off."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import listing, warn
from gsmfit.design.variance import RowCovariance
from gsmfit.fitting.averages import Average
from gsmfit.fitting.levels.refinement import Integral
from gsmfit.fitting.prepare import Prepared
from gsmfit.likelihood.interface import Batch
from gsmfit.solver.approximation.averaged import Averaging
from gsmfit.solver.loop import Run
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import State
from gsmfit.terms.finest import other_small_levels
from gsmfit.terms.naming import Naming
from gsmfit.terms.structure import Component

_ROUGH_RULE = 0.1  # standard errors, by which the finest rule moves the estimates of the one before
# A row's posterior sd on a log or logit scale. From the first, sites leave a standard deviation
# short by over 5% or so. No row counts for more than the second.
_WIDE, _WIDEST = 1.3, 3.0
_MATERIAL = 0.05  # degrees of freedom for each coefficient of a random term


def _warned(message: str) -> str:
    warn(message)
    return message


def _on_integral(integral: Integral, state: State) -> Iterator[str]:
    finest = integral.reduction.finest
    has_others = any(c.kind == "random" for c in finest.rest.components)
    others = " The other random terms take Laplace's approximation." * has_others
    how = f"by quadrature, on {integral.rule}"
    yield f"The levels of {finest.name} were integrated out {how}.{others}"
    if integral.move > _ROUGH_RULE:
        yield _warned(
            f"The levels of {finest.name} need more nodes than can be afforded: a finer rule would "
            f"move the estimates by {integral.move:.2g} standard errors. Give a level fewer "
            "effects, or check the fit with mcmc(smoothing=True)."
        )
    if integral.reduction.has_unknown_sd(state):
        yield _warned(
            f"The likelihood is flat in a variance of {finest.name}, as when other parameters can "
            "make up for its scale. It is arbitrary, and so is whatever moves with it. Fix it with "
            "sp, or simplify the model."
        )
    yield from _on_small_levels(integral, state)


def _on_small_levels(integral: Integral, state: State) -> Iterator[str]:
    finest, nobs = integral.reduction.finest, state.problem.likelihood.nobs
    small, places = (
        {c.label for c in other_small_levels(finest.whole, nobs)},
        Naming(finest.rest).places,
    )
    for c in finest.rest.components:
        if c.label in small and state.origin.traces[places[c]].sum() > _MATERIAL * len(c.indices):
            yield _warned(
                f"The levels of {c.label} have few rows too, and only those of {finest.name} could "
                "be integrated out exactly. The variance may be shared out wrongly between them, "
                "far beyond its intervals, and the likelihood is rough. Fit each term alone, or "
                "check the fit with mcmc(smoothing=True)."
            )


def _row_spreads(state: State, prepared: Prepared) -> Floats:
    """Return each predictor's typical posterior sd in a row, on the scale of a log or logit."""
    likelihood, count = state.problem.likelihood, len(prepared.composition.linked.predicted)
    # Behind another link, only a binary response is sure to end in a cliff, as a logit does.
    response = prepared.composition.observer.variables[0]
    is_binary = len(response.labels) == 2 or (response.whole and response.high - response.low == 1)
    others = likelihood.scales / 2 if is_binary else np.inf
    units = np.where(likelihood.linked.unitless, 1.0, others)[:count, None]
    covariance = RowCovariance(state.origin.factor, likelihood.transform)

    def squares(batch: Batch) -> Floats:
        variances = np.einsum("kki->ki", covariance(batch.design)) / units**2
        return np.minimum(variances, _WIDEST**2).sum(axis=1)

    return np.sqrt(prepared.batches.total(squares) / prepared.n_expanded)


def too_wide_for_sites(state: State, prepared: Prepared) -> Component | None:
    """Return a random term that leaves its rows too uncertain for a normal site to describe."""
    linked, structure = prepared.composition.linked, prepared.composition.structure
    random = [c for c in structure.components if c.kind == "random"]
    if not random or linked.has_normal_errors:
        return None
    spreads, traces, places = (
        _row_spreads(state, prepared),
        state.origin.traces,
        prepared.naming.places,
    )
    suspects = (c for c in random if spreads[list(c.predictors)].max() > _WIDE)
    return max(suspects, key=lambda c: traces[places[c]].sum(), default=None)


def _on_sites(run: Run, prepared: Prepared) -> Iterator[str]:
    assert isinstance(run.method, Averaging)
    if run.method.prior and (vague := run.method.prior.vague).any():
        components = prepared.composition.structure.components
        labels = listing([c.label for c in components if vague[c.indices].any()])
        yield (
            f"The data bound {labels} poorly, so a weak prior holds the estimates there near the "
            "mode. Their errors are lower limits."
        )
    if wide := too_wide_for_sites(run.state, prepared):
        yield _warned(
            f"The variance of {wide.label} is so large beside what its rows tell that their "
            "posterior is far from normal, and this term could not be integrated out exactly. Its "
            "standard deviation and the coefficients are likely too small, by up to a half, and "
            "their intervals too narrow. Check them with mcmc(smoothing=True)."
        )


def notes_on(
    average: Average, asked: Problem, prepared: Prepared, reason: str | None
) -> Iterator[str]:
    why = f', since {reason}. Use posterior="mode" for the mode' if reason else ""
    yield (
        f"The likelihood was averaged over the posterior{why}. Errors include the uncertainty of "
        "the smoothing parameters."
    )
    if (removed := asked.penalty.free & ~average.problem.penalty.free).any():
        names = listing(np.array(list(prepared.naming.smoothing))[removed].tolist())
        yield (
            f"With about one row to a level, the data cannot tell {names} from "
            f"{listing(asked.likelihood.linked.constant_names)}, so its variance is set to zero."
        )
    if average.integral:
        yield from _on_integral(average.integral, average.result.run.state)
    else:
        yield from _on_sites(average.result.run, prepared)
