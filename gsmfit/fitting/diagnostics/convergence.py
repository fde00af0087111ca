"""The message of a fit that did not converge: the reason that its run returned, and the term."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import ConvergenceWarning, listing, warn
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.interface import Batch
from gsmfit.solver.loop import Run
from gsmfit.solver.proposal import errors
from gsmfit.solver.state import State
from gsmfit.solver.termination import Ending
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.shapes import shaped

_COLLAPSED = 7.0  # on a log or logit scale: how far some rows lie from the typical one


def _collapse(fit: Fit, prepared: Prepared) -> str | None:
    """Look for a later parameter that has run off in some rows, as a scale does to zero."""

    def extremes(batch: Batch) -> Floats:
        eta = fit.eta(batch.design) - batch.design.offset
        return np.abs(eta - np.median(eta, axis=1, keepdims=True)).max(axis=1)

    reach = prepared.batches.reduce(extremes, lambda found: np.max(found, axis=0))
    for k, name in enumerate(fit.linked.predicted):
        terms = [
            c
            for c in fit.structure.components
            if k in c.predictors and len(c.indices) and c.own_label != INTERCEPT
        ]
        if k and terms and fit.linked.unitless[k] and reach[k] > _COLLAPSED:
            label = max(terms, key=lambda c: np.abs(fit.posterior.coef[c.indices]).max()).label
            return (
                f"{name} runs off in a few rows through {label}, as a scale does toward zero where "
                "the other terms fit rows exactly. Make that term stiffer with sp or a smaller k, "
                "or transform a skewed covariate."
            )
    return None


def _edge(fit: Fit, state: State) -> str | None:
    """Look for a point from which even a very short step uphill is impossible."""
    step = state.newton.solve(state.objective.gradient(state.point))
    if state.problem.likelihood.evaluate(state.point.x + step / 100, state.point.scales).is_finite:
        return None
    links = ", ".join(
        f"the {fit.linked.all_links[name].name} link of {name}"
        for name in fit.linked.plain.predicted
    )
    return (
        f"The maximum lies on the edge of what {fit.hooks.name} allows, where errors and tests do "
        f"not hold. Either {links} lets a parameter leave its range, or the support of the "
        "response ends on an observation. Choose a link that keeps to the range, or fix that end."
    )


def _furthest(fit: Fit, state: State) -> str:
    """Name the term or constant that is furthest from its mode."""
    gradient = state.objective.gradient(state.point)
    shares = gradient * state.newton.solve(gradient)
    parts = {c.label: abs(shares[c.indices].sum()) for c in fit.structure.components}
    parts |= dict(zip(fit.linked.constant_names, np.abs(shares[state.newton.size :]), strict=True))
    return max(parts, key=parts.__getitem__)


def _unbounded(fit: Fit, state: State) -> str:
    return (
        f"The likelihood seems to have no maximum in {_furthest(fit, state)}. Simplify that part "
        "of the model, or start elsewhere with init."
    )


def _no_ascent(fit: Fit, state: State) -> str:
    free = state.problem.hyperparameters.free
    left = errors(state.origin, state.limits)[: len(free)]
    if len(left) and left.max() >= np.sqrt(state.decrement):
        name = list(fit.naming.smoothing)[free[left.argmax()]]
        return (
            f"The smoothing parameter of {name} does not settle. Fix it with sp, or simplify that "
            "term."
        )
    return (
        f"No step improves {_furthest(fit, state)}, although its gradient is not zero. The "
        "likelihood may be rough there. Simplify that part of the model, or start elsewhere with "
        "init."
    )


def _cause(fit: Fit, prepared: Prepared, run: Run) -> str:
    if run.ending is Ending.OUT_OF_STEPS:
        return "It was still gaining at the last step allowed. Raise max_iter."
    in_general = _unbounded if run.ending is Ending.UNBOUNDED else _no_ascent
    return _collapse(fit, prepared) or _edge(fit, run.state) or in_general(fit, run.state)


def failures(fit: Fit, prepared: Prepared, free: Run, final: Run) -> list[str]:
    """Warn if the free fit did not converge, or else the one under shapes."""
    if not free.converged:
        message = (
            f'The fit did not converge: it ended as "{free.ending.value}" after '
            f"{len(free.history)} steps. The point that is returned is about "
            f"{free.state.error:.2g} standard errors from a solution. {_cause(fit, prepared, free)}"
        )
    elif not final.converged:
        message = (
            "The fit did not converge under the shape of "
            f"{listing([c.label for c in shaped(fit.structure)])}, and is about "
            f"{final.state.error:.2g} standard errors from a solution. Compare it with the fit "
            "without that shape."
        )
    else:
        return []
    warn(message, ConvergenceWarning)
    return [message]
