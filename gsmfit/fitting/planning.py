"""Between the user's settings and the solver, in both directions."""

import numpy as np

from gsmfit.base.memory import check_memory
from gsmfit.fitting.record import CurvatureReport
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.interface import Likelihood
from gsmfit.solver.hessian.options import QEFS, Plan, make_plan
from gsmfit.solver.state import State
from gsmfit.terms.naming import Naming
from gsmfit.terms.structure import Structure

_MOST_BORDER = 400  # gradients for each outer step


def plan_for(method: QEFS, naming: Naming, likelihood: Likelihood, seed: int) -> Plan:
    """Resolve the settings against a model's labels, and refuse what cannot fit in memory."""
    components, size = naming.structure.components, naming.structure.size
    fixed = np.concatenate(
        [np.empty(0, int)] + [c.indices for c in components if c.kind != "random"]
    )
    cost = sum(likelihood.transform.layout.widths) if likelihood.is_bordered else size
    independent, labels = likelihood.independent, {}
    if isinstance(method.exact, tuple):
        labels = dict(zip(naming.names, naming.order[:, None], strict=True))
        labels |= {
            label: np.concatenate([c.indices for c in parts])
            for label, parts in naming.terms.items()
        }
    plan = make_plan(
        method,
        size,
        fixed,
        lambda label: naming.look_up(label, labels, "term or coefficient"),
        independent or (likelihood.is_bordered and cost <= _MOST_BORDER),
        np.random.default_rng([seed, 0]),
    )
    if plan.n_rest or not independent:
        columns = len(plan.exact) + plan.memory if plan.n_rest else cost
        check_memory(
            80.0 * size * columns,
            f"{columns:,} exact columns and pairs of {size:,} coefficients",
            "Ask for fewer.",
        )
    return plan


def follows_lme4(structure: Structure, as_mgcv: bool) -> bool:
    """Say whose ML criterion a user expects: lme4's with a random term, and otherwise mgcv's."""
    return not as_mgcv and any(c.kind == "random" for c in structure.components)


def curvature_report(state: State, posterior: Posterior) -> CurvatureReport:
    likelihood, plan, curvature = state.problem.likelihood, state.problem.plan, state.curvature
    return CurvatureReport(
        posterior.size if posterior.averaging else len(plan.exact),
        curvature.n_pairs,
        likelihood.n_gradients,
        plan.initial,
        curvature.is_exact,
        state.projected,
    )
