"""A better Hessian for a finished fit, and the comparison of fits by their cAIC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gsmfit.base.errors import DataError, warn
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


def _with_shared_columns(fits: Sequence[Fit], names: Sequence[str]) -> list[Fit]:
    """Follow the paper's appendix E: exact columns for what differs, and for one shared coefficient."""
    shared = set.intersection(*({c.label for c in fit.structure.components} for fit in fits))
    out = []
    for fit, name in zip(fits, names, strict=True):
        if not fit.curvature.is_exact and (
            fit.frames is None or fit.posterior.size > _MOST_REFINED
        ):
            cause = "it has no training rows" if fit.frames is None else "it is too large"
            warn(
                f"The Hessian of {name} is approximate and could not be rebuilt with exact columns for the "
                f"terms that differ, since {cause}. Treat small differences in cAIC with caution."
            )
        elif not fit.curvature.is_exact:
            components = [c for c in fit.structure.components if len(c.indices)]
            labels = [c.label for c in components if c.label not in shared]
            labels += [fit.naming.names_of(c)[0] for c in components if c.label in shared][:1]
            fit = refine(fit, QEFS(labels, 0.75, fit.curvature.initial))
        out.append(fit)
    return out


def compare(
    fits: Sequence[Fit], names: Sequence[str], index: Sequence[object], corrected: bool
) -> pd.DataFrame:
    for fit, name in zip(fits[1:], names[1:], strict=True):
        if not np.any(fingerprints(fit) == fingerprints(fits[0])):
            raise DataError(
                f"{names[0]} and {name} were fitted to different rows, responses or weights "
                f"({fits[0].posterior.nobs:,} and {fit.posterior.nobs:,} rows), so their likelihoods cannot be "
                "compared. Drop the rows that any model lacks, and refit."
            )
        if fit.family._takes_strata and _strata(fit) != _strata(fits[0]):
            raise DataError(
                f"{names[0]} and {name} have different strata, so their partial likelihoods cannot be compared."
            )
    if len({fit.family.discrete for fit in fits}) > 1:
        warn(
            "Some models give probabilities and others densities, so their likelihoods may not be comparable."
        )
    rebuilt = _with_shared_columns(fits, names)
    table = pd.DataFrame(
        {
            "caic": [caic(fit, corrected) for fit in rebuilt],
            "edf": [fit.edf for fit in rebuilt],
            "loglik": [fit.loglik for fit in rebuilt],
            "hessian": [
                "exact" if old.curvature.is_exact else "approximate" if new is old else "refined"
                for old, new in zip(fits, rebuilt, strict=True)
            ],
            "formula": ["; ".join(fit.formulas) for fit in fits],
        },
        pd.Index(index, name="model"),
    )
    table.insert(1, "delta", table["caic"] - table["caic"].min())
    table.insert(2, "weight", np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum())
    return table.sort_values("caic", kind="stable")
