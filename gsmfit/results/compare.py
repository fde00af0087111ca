"""A better Hessian for a finished fit, and the comparison of fits by their cAIC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.errors import DataError, warn
from gsmfit.families.cox import Cox
from gsmfit.inference.posterior import Posterior
from gsmfit.results.digest import fingerprints
from gsmfit.results.planning import curvature_report, plan_for
from gsmfit.results.record import Fit
from gsmfit.results.summary import caic
from gsmfit.solver.loop import OuterLoop, Problem
from gsmfit.solver.options import QEFS

_MOST_REFINED = 3_000  # coefficients


def refine(fit: Fit, method: QEFS) -> Fit:
    """Return the same estimates with the Hessian that `method` gives at them."""
    likelihood, old = fit.likelihood("refine()"), fit.posterior
    plan = plan_for(method, fit.naming, likelihood.independent, fit.seed)
    problem = Problem(likelihood, old.penalty, plan, fit.seed, 1, 0.0)
    state = OuterLoop(problem).examine(likelihood.evaluate(np.append(old.coef, old.theta)), old.sp)
    likelihood.n_gradients += fit.curvature.n_gradients
    reml = state.reml + fit.naming.log_volume
    return replace(
        fit,
        posterior=Posterior.at(state),
        reml=reml,
        curvature=curvature_report(state, plan),
        digest={},
    )


def _obstacle(fit: Fit) -> str | None:
    if fit.frames is None:
        return "it has no training rows"
    return "it is too large" if fit.posterior.size > _MOST_REFINED else None


def _for_comparison(fit: Fit, name: str, shared: set[str]) -> Fit:
    """Follow the paper's appendix E: exact columns for what differs, and one shared column."""
    if fit.curvature.is_exact:
        return fit
    if cause := _obstacle(fit):
        warn(
            f"The Hessian of {name} is approximate and could not be rebuilt with exact columns "
            f"for the terms that differ, since {cause}. Treat small differences in cAIC with "
            "caution."
        )
        return fit
    components = [c for c in fit.structure.components if len(c.indices)]
    labels = [c.label for c in components if c.label not in shared]
    labels += [fit.naming.names_of(c)[0] for c in components if c.label in shared][:1]
    return refine(fit, QEFS(labels, 0.75, fit.curvature.initial))


def _risk_sets(fit: Fit) -> tuple[set[str], str | None]:
    """Return what, besides the response, defines a partial likelihood."""
    strata = fit.composition.observer.strata
    columns = {name for factor in strata.factors for name in factor.columns} if strata else set()
    return columns, getattr(fit.family, "ties", None)


def _difference(a: Fit, b: Fit) -> tuple[str, str]:
    """Return how the data of two fits differ, and the remedy."""
    first, second = (", ".join(fit.composition.observer.response.names) for fit in (a, b))
    if first != second:
        return (
            f"different responses, {first} and {second}",
            "Give both the same. A family such as Gamma() can stand in for a transformation.",
        )
    if a.posterior.nobs != b.posterior.nobs:
        return (
            f"different rows, {a.posterior.nobs:,} and {b.posterior.nobs:,} of them",
            "Drop the rows that any model lacks, and refit.",
        )
    return "different rows, weights or values of the response", "Fit both to the same."


def _check_comparable(a: Fit, b: Fit, names: str) -> None:
    if not np.any(fingerprints(a) == fingerprints(b)):
        cause, remedy = _difference(a, b)
        raise DataError(
            f"{names} were fitted to {cause}, so their likelihoods cannot be compared. {remedy}"
        )
    if isinstance(a.family, Cox) != isinstance(b.family, Cox):
        raise DataError(
            f"Of {names}, only one is a Cox model, whose partial likelihood cannot be compared "
            "with a full one. Compare their predictions on held-out rows."
        )
    if _risk_sets(a) != _risk_sets(b):
        raise DataError(
            f"{names} differ in their strata or their handling of ties, so their likelihoods "
            "cannot be compared. Give both the same."
        )


def compare(
    fits: Sequence[Fit], names: Sequence[str], index: Sequence[object], corrected: bool
) -> pd.DataFrame:
    for fit, name in zip(fits[1:], names[1:], strict=True):
        _check_comparable(fits[0], fit, f"{names[0]} and {name}")
    if len({fit.family.discrete for fit in fits}) > 1:
        warn(
            "Some models give probabilities and others densities, so their likelihoods may not "
            "be comparable."
        )
    shared = set.intersection(*({c.label for c in fit.structure.components} for fit in fits))
    rebuilt = [_for_comparison(fit, name, shared) for fit, name in zip(fits, names, strict=True)]
    criteria = np.array([caic(fit, corrected) for fit in rebuilt])
    delta = criteria - criteria.min()
    columns = {
        "caic": criteria,
        "delta": delta,
        "weight": special.softmax(-delta / 2),
        "edf": [fit.edf for fit in rebuilt],
        "loglik": [fit.loglik for fit in rebuilt],
        "hessian": [
            "exact" if old.curvature.is_exact else "approximate" if new is old else "refined"
            for old, new in zip(fits, rebuilt, strict=True)
        ],
    }
    return pd.DataFrame(columns, pd.Index(index, name="model")).sort_values("caic", kind="stable")
