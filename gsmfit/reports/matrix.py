"""The model matrix, under the user's names."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.base.errors import listing
from gsmfit.fitting.record import Fit
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.request import Prediction
from gsmfit.prediction.rows import target
from gsmfit.reports.tables import coefficient_names

_SPARSE_FROM = 2_000  # coefficients


def model_matrix(fit: Fit, new: object, parameter: str | None) -> pd.DataFrame:
    request = Prediction.checked(fit, "link", parameter, (), None, 0.95)
    name, names, predicted = request.parameter, coefficient_names(fit), fit.linked.predicted
    if name not in (*predicted, *fit.shown_constants):
        lacks = "terms" if fit.linked.curve else "formula"
        raise ValueError(
            f"{name!r} has no {lacks}, and so no model matrix. Use {listing(predicted)}."
        )
    choice = Choice(request.choice.components)
    rows = target(fit, new, choice.columns(fit), "model_matrix()")
    k = predicted.index(name) if name in predicted else 0
    own = fit.naming.columns_for_user(
        sparse.vstack([Predictors(fit, frame, choice).matrix(k) for frame in rows.frames])
    )
    constants = np.tile([1.0 * (name == other) for other in fit.shown_constants], (own.shape[0], 1))
    places = np.ones(own.shape[0]), (rows.positions, np.arange(own.shape[0]))
    whole = sparse.csr_array(places, (len(rows.index), own.shape[0])) @ sparse.hstack(
        [own, sparse.csr_array(constants)]
    )
    lost = np.where(np.isin(np.arange(len(rows.index)), rows.positions), 0.0, np.nan)[:, None]
    if len(names) < _SPARSE_FROM:
        return pd.DataFrame(whole.toarray() + lost, rows.index, names)
    whole = sparse.csc_array(whole)
    whole = sparse.hstack([whole[:, [0]] + sparse.csc_array(lost), whole[:, 1:]], "csc")
    # One at a time, since only so does every release of pandas leave the gaps as zeros.
    as_column = pd.arrays.SparseArray.from_spmatrix  # type: ignore[attr-defined]
    columns = {j: as_column(whole[:, j : j + 1]) for j in range(len(names))}
    return pd.DataFrame(columns, rows.index).set_axis(names, axis=1)
