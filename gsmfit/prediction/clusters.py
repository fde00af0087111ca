"""A fit whose errors are clustered."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.base.arrays import Sparse
from gsmfit.base.errors import DataError, warn
from gsmfit.data.columns import as_values
from gsmfit.data.frame import Frame
from gsmfit.fitting.record import Fit
from gsmfit.inference.corrections import Sandwich
from gsmfit.prediction.population import averaged_terms
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.residuals import Fitted
from gsmfit.prediction.rows import with_column

_FEW = 20


def _scores(fit: Fit, frame: Frame, members: Sparse) -> Sparse:
    """Return the gradient in β and θ, summed over each cluster's rows."""
    local, count = Fitted(fit, frame).local, len(fit.linked.predicted)
    rows, slopes = Predictors(fit, frame, Choice.of(fit, range(count))), local.gradient().predictors
    by_coef = sum(members.multiply(slopes[k]) @ rows.matrix(k) for k in range(count))
    return sparse.hstack([by_coef, sparse.csr_array(members @ local.constant_slopes().T)], "csr")


def clustered(fit: Fit, cluster: str | None, source: object) -> Fit:
    if cluster is None:
        return fit
    if not isinstance(cluster, str):
        raise TypeError(
            f'cluster names a column, or is "rows", and is no {type(cluster).__name__}.'
        )
    if not fit.hooks.rows_stand_alone:
        raise ValueError(
            f"The rows of {fit.hooks.name} have no scores of their own to cluster. Use a random "
            "term."
        )
    frames, size, plain = fit.local_rows("cluster="), fit.posterior.nobs, fit.posterior
    codes = np.arange(size)
    if cluster != "rows":
        columns = (own.columns[cluster] for own in with_column(fit, frames, cluster, source))
        codes = pd.factorize(pd.concat([pd.Series(as_values(own)) for own in columns]))[0]
    if (count := int(codes.max()) + 1) < 3:
        raise DataError(
            f"{cluster!r} has {count} cluster{'s' * (count > 1)}, too few to estimate errors from. "
            "Use a finer one."
        )
    if count < _FEW:
        warn(
            f"{cluster!r} has only {count} clusters, too few for reliable errors. Consider (1 | "
            f"{cluster})."
        )
    members = sparse.csc_array((np.ones(size), (codes, np.arange(size))))
    firsts = np.cumsum([0, *map(len, frames)])
    scores = sum(
        _scores(fit, own, members[:, at : at + len(own)])
        for own, at in zip(frames, firsts, strict=False)
    )
    random = [c.indices for c in averaged_terms(fit.structure.components)]
    factor = count / (count - 1)
    if fit.hooks.has_normal_errors(fit.linked.predicted):  # as for lm in R's sandwich
        factor *= (size - 1) / max(
            size - plain.edf.sum() + sum(plain.edf[own].sum() for own in random), 1
        )
    by = "each row alone" if cluster == "rows" else f"{count:,} clusters of {cluster}"
    note = f"The errors and tests of coefficients and smooths are sandwich ones, for {by}."
    posterior = plain.corrected(Sandwich.of(plain, scores, random, factor))
    return replace(fit, posterior=posterior, notes=(*fit.notes, note))
