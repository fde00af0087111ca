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

_ROUGH_RULE = 0.1  # standard errors, by which the finest rule moves the estimates of the one before
# A row's posterior sd on a log or logit scale. From the first, sites leave a standard deviation
# short by over 5% or so. No row counts for more than the second.
_WIDE, _WIDEST = 1.3, 3.0


def _on_integral(integral: Integral) -> Iterator[str]:
    name = integral.reduction.finest.name
    yield f"The levels of {name} were integrated out by quadrature, on {integral.rule}."
    if integral.move > _ROUGH_RULE:
        message = (
            f"The levels of {name} need more nodes than can be afforded: a finer rule would move "
            f"the estimates by {integral.move:.2g} standard errors. Give a level fewer effects, or "
            "check the fit with mcmc(smoothing=True)."
        )
        warn(message)
        yield message


def _row_spreads(state: State, prepared: Prepared) -> Floats:
    """Return each predictor's typical posterior sd in a row, in units of its link's curvature."""
    likelihood, count = state.problem.likelihood, len(prepared.composition.linked.predicted)
    units = np.where(likelihood.linked.unitless, 1.0, state.point.scales)[:count, None]
    covariance = RowCovariance(state.origin.factor, likelihood.transform)

    def squares(batch: Batch) -> Floats:
        variances = np.einsum("kki->ki", covariance(batch.design)) / units**2
        return np.minimum(variances, _WIDEST**2).sum(axis=1)

    return np.sqrt(prepared.batches.total(squares) / likelihood.nobs)


def _on_wide_rows(state: State, prepared: Prepared) -> Iterator[str]:
    """Name the random term that leaves rows too uncertain for a normal site to describe."""
    linked, structure = prepared.composition.linked, prepared.composition.structure
    random = [c for c in structure.components if c.kind == "random"]
    if not random or linked.hooks.has_normal_errors(linked.predicted):
        return
    spreads = _row_spreads(state, prepared)
    suspects = [c for c in random if spreads[c.predictor] > _WIDE]
    if suspects:
        traces, places = state.origin.traces, prepared.naming.places
        worst = max(suspects, key=lambda c: traces[places[c]].sum())
        message = (
            f"The variance of {worst.label} is so large beside what its rows tell that their "
            "posterior is far from normal, and this term could not be integrated out exactly. Its "
            "standard deviation and the coefficients are likely too small, perhaps by a tenth, and "
            "their intervals too narrow. Check them with mcmc(smoothing=True)."
        )
        warn(message)
        yield message


def _on_sites(run: Run, prepared: Prepared) -> Iterator[str]:
    assert isinstance(run.method, Averaging)
    if run.method.prior and (vague := run.method.prior.vague).any():
        components = prepared.composition.structure.components
        labels = listing([c.label for c in components if vague[c.indices].any()])
        yield (
            f"The data bound {labels} poorly, so a weak prior holds the estimates there near the "
            "mode. Their errors are lower limits."
        )
    yield from _on_wide_rows(run.state, prepared)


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
        yield from _on_integral(average.integral)
    else:
        yield from _on_sites(average.result.run, prepared)
