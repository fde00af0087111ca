"""Why a fit did not converge, and in which term."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.interface import Batch
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.loop import Solution
from gsmfit.solver.update import errors
from gsmfit.terms.parametric import INTERCEPT

_COLLAPSED = 7.0  # on a log or logit scale: how far some rows lie from the typical one


def _collapse(fit: Fit, prepared: Prepared) -> str | None:
    """Look for a later parameter that has run off in some rows, as a scale does to zero."""

    def extremes(batch: Batch) -> Floats:
        eta = fit.eta(batch.design) - batch.design.offset
        return np.abs(eta - np.median(eta, axis=1, keepdims=True)).max(axis=1)

    reach = prepared.likelihood.batches.reduce(extremes, lambda found: np.max(found, axis=0))
    for k, name in enumerate(fit.linked.predicted):
        terms = [
            c
            for c in fit.structure.components
            if c.predictor == k and len(c.indices) and c.own_label != INTERCEPT
        ]
        if k and terms and fit.linked.unitless[k] and reach[k] > _COLLAPSED:
            label = max(terms, key=lambda c: np.abs(fit.posterior.coef[c.indices]).max()).label
            return (
                f"{name} runs off in a few rows through {label}, as a scale does toward zero where "
                "the other terms fit rows exactly. Make that term stiffer with sp or a smaller k, "
                "or transform a skewed covariate."
            )
    return None


def _edge(fit: Fit, state: Iterate) -> str | None:
    """Look for a point from which even a very short step uphill is impossible."""
    step = state.model.newton.solve(state.objective.gradient(state.point))
    if state.objective.likelihood.evaluate(state.point.x + step / 100).is_finite:
        return None
    links = ", ".join(
        f"the {fit.linked.links[name].name} link of {name}" for name in fit.linked.predicted
    )
    return (
        f"The maximum lies on the edge of what {fit.hooks.name} allows, where errors and tests do "
        f"not hold. Either {links} lets a parameter leave its range, or the support of the "
        "response ends on an observation. Choose a link that keeps to the range, or fix that end."
    )


def _unsettled(fit: Fit, state: Iterate) -> str:
    """Name what is furthest from its solution."""
    model = state.model
    left = errors(model.origin, state.limits)[: model.n_free]
    if left.max(initial=0) >= np.sqrt(state.decrement) and len(left):
        names = np.array(list(fit.naming.smoothing))[model.penalty.free]
        return (
            f"The smoothing parameter of {names[left.argmax()]} does not settle. Fix it with sp, "
            "or simplify that term."
        )
    gradient = state.objective.gradient(state.point)
    shares = gradient * model.newton.solve(gradient)
    parts = {c.label: abs(shares[c.indices].sum()) for c in fit.structure.components}
    parts |= dict(zip(fit.linked.constant_names, np.abs(shares[model.size :]), strict=True))
    return (
        f"No step improves {max(parts, key=parts.__getitem__)}, although its gradient is not zero. "
        "The likelihood may be unbounded or rough there, or at the edge of its support. Simplify "
        "that part of the model, or start elsewhere with init."
    )


def _cause(fit: Fit, prepared: Prepared, solution: Solution) -> str:
    if seen := _collapse(fit, prepared) or _edge(fit, solution.last):
        return seen
    if solution.cut_short:
        return "It was still gaining at the last step allowed. Raise max_iter."
    # The best point can lie short of the collapse into which every step from it led.
    highest = replace(fit.posterior, coef=solution.highest.x[: fit.posterior.size])
    return _collapse(replace(fit, posterior=highest), prepared) or _unsettled(fit, solution.last)


def failure(fit: Fit, prepared: Prepared, solution: Solution) -> str:
    cause = _cause(fit, prepared, solution)
    return (
        f"The fit did not converge in {len(solution.history)} steps. Its best point, which is "
        f"returned, is about {solution.last.error:.2g} standard errors from a solution. {cause}"
    )
