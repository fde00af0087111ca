"""The comparison of fits by their cAIC."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.errors import DataError, warn
from gsmfit.fitting.record import Fit
from gsmfit.fitting.run import refine
from gsmfit.prediction.digest import fingerprints
from gsmfit.prediction.rows import columns_of
from gsmfit.reports.summary import caic
from gsmfit.solver.hessian.options import QEFS

_MOST_REFINED = 3_000  # coefficients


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


def _strata(fit: Fit) -> set[str]:
    strata = fit.composition.observer.strata
    return set(columns_of(strata.factors if strata else ()))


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
        difference, remedy = _difference(a, b)
        raise DataError(
            f"{names} were fitted to {difference}, so their likelihoods cannot be compared. "
            f"{remedy}"
        )
    cause = a.hooks.incomparable(b.family) or b.hooks.incomparable(a.family)
    if cause or _strata(a) != _strata(b):
        cause = cause or "they differ in their strata. Give both the same."
        raise DataError(f"The likelihoods of {names} cannot be compared: {cause}")


def compare(
    fits: Sequence[Fit], names: Sequence[str], index: list[int | str], corrected: bool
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
