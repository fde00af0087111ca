"""A fit whose errors are clustered."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.base.arrays import Ints, Sparse
from gsmfit.base.errors import DataError, warn
from gsmfit.data.frame import Frame
from gsmfit.fitting.record import Fit
from gsmfit.fitting.response_checks import FRACTIONAL_WEIGHTS
from gsmfit.inference.corrections import Sandwich
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.rows import with_column
from gsmfit.prediction.units import FittedUnits
from gsmfit.prediction.view import FittedView
from gsmfit.terms.structure import averaged_terms

_FEW = 20


def _scores(fit: Fit, frames: list[Frame], codes: Ints) -> Sparse:
    """Return the gradient in β and θ, summed over each cluster's rows."""
    members = sparse.csc_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    if not fit.hooks.has_units:
        if (scores := fit.hooks.cluster_scores(FittedView(fit), members)) is None:
            raise ValueError(
                f"The rows of {fit.hooks.name} have no scores of their own to cluster. Use a "
                "random term."
            )
        return sparse.csr_array(scores)
    units = FittedUnits.of(fit, frames, False)
    (slopes, by_constant), members, frames = units.scores(), members[:, units.owners], units.frames

    def of_piece(frame: Frame, first: int) -> Sparse:
        rows, some = (
            Predictors(fit, frame, Choice.of(fit, range(len(slopes)))),
            slice(first, first + len(frame)),
        )
        return sum(
            members[:, some].multiply(slopes[k, some]) @ rows.matrix(k) for k in range(len(slopes))
        )

    by_coef = sum(map(of_piece, frames, np.cumsum([0, *map(len, frames)])))
    return sparse.hstack([by_coef, sparse.csr_array(members @ by_constant.T)], "csr")


def _codes(fit: Fit, frames: list[Frame], cluster: str, source: object) -> Ints:
    """Number each row's cluster. The rows of a group have one likelihood, and so one cluster."""

    def of_column(name: str) -> Ints:
        column = pd.concat([frame.series(name) for frame in with_column(fit, frames, name, source)])
        if count := int(column.isna().sum()):
            raise DataError(f"The cluster {name!r} is missing in {count:,} rows. Fill it in.")
        return pd.factorize(column)[0]

    group = fit.hooks.group
    if cluster == "rows":
        return np.arange(fit.posterior.nobs) if group is None else of_column(group)
    codes = of_column(cluster)
    if group and pd.Series(codes).groupby(of_column(group)).nunique().max() > 1:
        raise DataError(
            f"Some groups of {group!r} lie in several clusters of {cluster!r}, but a group has one "
            f"likelihood. Cluster by {group!r}, or by a column that holds whole groups."
        )
    return codes


def clustered(fit: Fit, cluster: str | None, source: object) -> Fit:
    if cluster is None:
        return fit
    if not isinstance(cluster, str):
        raise TypeError(
            f'cluster names a column, or is "rows", and is no {type(cluster).__name__}.'
        )
    frames, size, plain = fit.local_rows("cluster="), fit.posterior.nobs, fit.posterior
    codes = _codes(fit, frames, cluster, source)
    if (count := int(codes.max()) + 1) < 3:
        raise DataError(
            f"{cluster!r} has {count} cluster{'s' * (count > 1)}, too few to estimate errors from. "
            "Use a finer one."
        )
    if count < _FEW:
        is_modelled = cluster in Choice(averaged_terms(fit.structure.components)).columns(fit)
        advice = (
            "Its random term may do without them." if is_modelled else f"Consider (1 | {cluster})."
        )
        warn(f"{cluster!r} has only {count} clusters, too few for reliable errors. {advice}")
    scores = _scores(fit, frames, codes)
    random = [c.indices for c in averaged_terms(fit.structure.components)]
    is_partial = not fit.hooks.has_units  # whose errors and tests are those of R's coxph
    factor = 1.0 if is_partial else count / (count - 1)
    if fit.linked.plain.has_normal_errors:  # as for lm in R's sandwich
        factor *= (size - 1) / max(
            size - plain.edf.sum() + sum(plain.edf[own].sum() for own in random), 1
        )
    unit = "group" if fit.hooks.group else "row"
    by = f"each {unit} alone" if cluster == "rows" else f"{count:,} clusters of {cluster}"
    note = f"The errors and tests of coefficients and smooths are sandwich ones, for {by}."
    sandwich = Sandwich.of(plain, scores, random, factor, is_normal=is_partial)
    notes = (own for own in fit.notes if own != FRACTIONAL_WEIGHTS)
    return replace(fit.corrected(sandwich), notes=(*notes, note))
