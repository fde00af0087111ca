"""`check_family`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.families.base import BaseFamily
from gsmfit.families.calling import Observations, has
from gsmfit.families.checking import gradient_errors, point_to_check, refuse_wrong_gradient
from gsmfit.families.differences import Local
from gsmfit.families.linked import Linked
from gsmfit.likelihood.start import starting_values


def _made_up_response(family: BaseFamily, rng: np.random.Generator) -> Any:
    """Return responses that the family finds possible."""
    size = 60
    linked = Linked(family, ())
    if has(family, "sample") and family.parameters and not (family.columns or family.categorical):
        values = linked.values(np.empty((0, size)), np.full(len(linked.constant_names), 0.3))
        return linked.call("sample", Observations(np.zeros(size)), values, rng)
    return rng.integers(0, 3, size) if family.discrete else rng.uniform(0.05, 0.95, size)


def check_family(
    family: BaseFamily,
    y: Any = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    weights: Any = None,
    tolerance: float = 1e-5,
    seed: int = 0,
    **values: Any,
) -> pd.DataFrame:
    """Compare a family's gradient with differences of its log-likelihood.

    Parameters
    ----------
    family : Family or JointFamily
    y : array_like, optional
        Responses, with one column for each argument of `cbind` or `Surv`. By default they are
        drawn with the family's `sample`, or else made up.
    parameters : dict, optional
        Where to check, on the natural scale. Parameters left out vary about their starting values.
    weights : array_like, optional
    tolerance : float
        The largest relative error that passes.
    seed : int
    **values
        More parameters, and the columns that the family declares.

    Returns
    -------
    pandas.DataFrame
        For each parameter, the relative `error`, and the slope in a random direction by the
        `gradient` and by `numerical` differences.

    Raises
    ------
    ValueError
        If the gradient is wrong or has the wrong shape. The message names the parameter.
    """
    rng = np.random.default_rng(seed)
    family = family() if isinstance(family, type) else family
    values = {**(parameters or {}), **values}
    linked, data = point_to_check(
        family, _made_up_response(family, rng) if y is None else y, weights, values
    )
    with np.errstate(all="ignore"):
        start = starting_values(linked, data, np.zeros((len(linked.predicted), len(data))))[1]
        eta = start.eta + 0.1 * start.scales[: len(start.eta), None] * rng.uniform(
            -0.5, 1.5, start.eta.shape
        )
        theta = start.theta + 0.1 * start.scales[len(eta) :] * rng.uniform(0.5, 1, len(start.theta))
        for k, name in enumerate(linked.predicted):
            eta[k] = (
                linked.links[name].link(np.asarray(values[name], float))
                if name in values
                else eta[k]
            )
        for name, span in linked.vectors.items():
            theta[span] = values.get(name, theta[span])
        here: Local = replace(start, eta=eta, theta=theta)
        if not np.isfinite(here.value).any():
            raise ValueError(
                f"The log-likelihood of {family._name} is not finite there. Give other parameters."
            )
        table = gradient_errors(here, rng)
    refuse_wrong_gradient(family, table, tolerance)
    return table
