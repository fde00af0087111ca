"""The comparison of fits by their cAIC, or by leaving rows out."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gsmfit.base.errors import DataError, warn
from gsmfit.fitting.record import Fit
from gsmfit.fitting.refit.resolve import averaged, refine
from gsmfit.fitting.refit.shared_calibration import with_one_calibration
from gsmfit.prediction.digest import fingerprints
from gsmfit.prediction.loo import loo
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


def _check_pair(a: Fit, b: Fit, names: str) -> None:
    cause = a.hooks.incomparable(b.family) or b.hooks.incomparable(a.family)
    if not cause and not np.any(fingerprints(a) == fingerprints(b)):
        difference, remedy = _difference(a, b)
        raise DataError(
            f"{names} were fitted to {difference}, so their likelihoods cannot be compared. "
            f"{remedy}"
        )
    if cause or _strata(a) != _strata(b):
        cause = cause or "they differ in their strata. Give both the same."
        raise DataError(f"The likelihoods of {names} cannot be compared: {cause}")


def _are_in_step(fits: Sequence[Fit]) -> bool:
    """Say whether their rows match by position. If not, they do by their labels."""
    return len({int(fingerprints(fit)[1]) for fit in fits}) == 1


def check_comparable(fits: Sequence[Fit], names: Sequence[str]) -> None:
    for fit, name in zip(fits[1:], names[1:], strict=True):
        _check_pair(fits[0], fit, f"{names[0]} and {name}")
    if len({fit.family.discrete for fit in fits}) > 1:
        warn(
            "Some models give probabilities and others densities, so their likelihoods may not "
            "be comparable."
        )


def with_shared_calibration(fits: Sequence[Fit], names: Sequence[str]) -> list[Fit]:
    return with_one_calibration(fits, names, _are_in_step(fits))


def on_one_footing(fits: Sequence[Fit], names: Sequence[str]) -> list[Fit]:
    """Refuse fits that cannot be compared, and give the rest one calibration and one posterior."""
    check_comparable(fits, names)
    fits = with_shared_calibration(fits, names)
    if any(fit.posterior.averaging for fit in fits):
        fits = [_as_averaged(fit, name) for fit, name in zip(fits, names, strict=True)]
        _warn_of_two_ways(fits, names)
    return fits


def _warn_of_two_ways(fits: Sequence[Fit], names: Sequence[str]) -> None:
    """Sites and quadrature give a random term slightly different variances, and so likelihoods."""
    ways = {
        averaging.levels is None: name
        for fit, name in zip(fits, names, strict=True)
        if (averaging := fit.posterior.averaging)
        and any(c.kind == "random" for c in fit.structure.components)
    }
    if len(ways) > 1:
        warn(
            f"The levels of {ways[False]} were integrated out exactly, but those of {ways[True]} "
            "only approximately. A difference of several units may be due to that alone."
        )


def _as_averaged(fit: Fit, name: str) -> Fit:
    """Put a fit on the footing of the averaged ones."""
    if fit.posterior.averaging or fit.linked.has_normal_errors:
        return fit  # for normal errors the two are the same
    again = averaged(fit) if fit.frames is not None and fit.linked.density == "logpdf" else None
    if again is None:
        warn(
            f"Some fits are averaged over the posterior, but {name} is at the mode and could not "
            "be averaged. The difference may be due to that. Fit all with the same `posterior`."
        )
        return fit
    warn(
        f"Some fits are averaged over the posterior, so {name} was averaged too for the "
        "comparison. "
        'Fit it with posterior="averaged" to get the same figures.'
    )
    return again


def _by_loo(fits: Sequence[Fit]) -> dict[str, object]:
    if len(units := {fit.hooks.group for fit in fits}) > 1:
        names = sorted(f"groups of {name!r}" if name else "single rows" for name in units)
        raise DataError(
            f"The fits would leave out different things, {' and '.join(names)}, so their densities "
            'cannot be compared. Use by="caic".'
        )
    in_step, found = _are_in_step(fits), [loo(fit) for fit in fits]
    if not (in_step or found[0].index.is_unique):
        raise DataError(
            "The fits have their rows in different orders, and the index repeats. Fit all to one "
            "frame."
        )
    densities = np.array([own if in_step else own.sort_index() for own in found])
    densities = densities[:, ~np.isnan(densities).any(axis=0)]
    shortfalls = densities[densities.sum(axis=1).argmax()] - densities
    return {
        "loo": densities.sum(axis=1),
        "delta": shortfalls.sum(axis=1),
        "se": shortfalls.std(axis=1, ddof=1) * np.sqrt(densities.shape[1]),
        "edf": [fit.edf for fit in fits],
        "loglik": [fit.loglik for fit in fits],
    }


def _by_caic(fits: Sequence[Fit], names: Sequence[str], corrected: bool) -> dict[str, object]:
    shared = set.intersection(*({c.label for c in fit.structure.components} for fit in fits))
    rebuilt = [_for_comparison(fit, name, shared) for fit, name in zip(fits, names, strict=True)]
    criteria = np.array([caic(fit, corrected) for fit in rebuilt])
    delta = criteria - criteria.min()
    return {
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


def compare(
    fits: Sequence[Fit], names: Sequence[str], corrected: bool, by: str
) -> dict[str, object]:
    fits = on_one_footing(fits, names)
    columns = _by_loo(fits) if by == "loo" else _by_caic(fits, names, corrected)
    if any(fit.posterior.averaging for fit in fits):
        columns["posterior"] = ["averaged" if fit.posterior.averaging else "mode" for fit in fits]
    return columns
