"""The distribution of the response at the estimates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import critical_value
from gsmfit.base.inversion import invert_cdf
from gsmfit.base.memory import check_memory
from gsmfit.data.frame import AlignedRows, Frame
from gsmfit.families.convention import call, require
from gsmfit.families.observations import Observations
from gsmfit.families.tails import spacing
from gsmfit.fitting.record import Fit
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.residuals import Fitted
from gsmfit.prediction.rows import all_columns, fixed_columns, target
from gsmfit.prediction.survival import subjects
from gsmfit.prediction.units import by_group

_MOST_COUNT, _BINS = 200, 30


def _check_one_number(fit: Fit, purpose: str) -> None:
    if fit.family.categorical or fit.hooks.several_responses or not fit.linked.independent:
        other = "survival()" if fit.hooks.time_to_event else "simulate()"
        raise ValueError(
            f"{purpose} needs one number in each independent row, which {fit.hooks.name} does not "
            f"have. Use {other}."
        )
    require(fit.family, "cdf", "Quantiles and expected counts")


def _cdf_of(fit: Fit, frame: Frame) -> tuple[Callable[[Floats], Floats], Observations]:
    data = fit.composition.observer.context(frame, fit.family)
    values = Predictors(fit, frame, Choice.of(fit, range(len(fit.linked.predicted)))).values
    return lambda y: np.nan_to_num(fit.linked.call("cdf", replace(data, y=y), values)), data


def _typical_response(fit: Fit) -> tuple[float, float]:
    """Return a value inside the support, and a spread, from which to search."""
    if fit.hooks.has_trials:
        return 0.5, 0.25
    response = fit.composition.observer.variables[0]
    return float(np.clip(response.mean, *fit.hooks.ends)), response.sd or 1.0


def quantiles(fit: Fit, q: ArrayLike, new: object) -> pd.DataFrame:
    levels = np.atleast_1d(np.asarray(q, float))
    if levels.ndim > 1 or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(f"q holds probabilities strictly between 0 and 1, such as 0.9, not {q!r}.")
    if fit.hooks.runs_in_time:
        rows = target(fit, new, fixed_columns(fit), "quantiles()")
        return rows.table(partial(subjects.quantiles, fit, levels), levels.tolist())
    _check_one_number(fit, "quantiles()")

    def compute(frame: Frame) -> Floats:
        cdf, data = _cdf_of(fit, frame)
        guess, unit = (np.full(len(frame), own) for own in _typical_response(fit))
        grid = spacing(fit.family, data)
        with np.errstate(all="ignore"):
            found = [invert_cdf(cdf, p, guess, unit, grid, 50) for p in levels]
        return np.clip(np.transpose(found), *fit.hooks.ends)

    rows = target(fit, new, all_columns(fit), "quantiles()", weights=True)
    check_memory(
        32.0 * len(rows.index) * len(levels),
        f"{len(levels):,} quantiles of {len(rows.index):,} rows",
        "Ask for fewer.",
    )
    return rows.table(compute, levels.tolist())


def _observed(fit: Fit, new: object, purpose: str, counted: bool = False) -> AlignedRows:
    return target(fit, new, all_columns(fit), purpose, response=True, weights=True, counted=counted)


def cdf(fit: Fit, new: object) -> pd.Series | pd.DataFrame:
    require(fit.family, "cdf", "Probabilities")
    names = fit.composition.observer.response.names if fit.hooks.several_responses else ["cdf"]
    table = _observed(fit, new, "cdf()").table(
        lambda frame: Fitted(fit, frame).call("cdf", ""), names
    )
    return table if fit.hooks.several_responses else table["cdf"]


def logpdf(fit: Fit, new: object) -> pd.Series:
    if not fit.hooks.has_units:
        raise ValueError(
            f"The rows of {fit.hooks.name} depend on each other, so none has a density alone. Use "
            "loglik."
        )

    def compute(frame: Frame) -> Floats:
        raw = replace(
            fit.composition.observer.beside_response(frame, fit.family),
            y=fit.composition.observer.raw_response(frame),
        )
        with np.errstate(all="ignore"):
            outside = ~np.asarray(call(fit.family, "in_support", raw, {}), bool)
            if fit.hooks.runs_in_time:
                return np.where(outside, -np.inf, subjects.log_likelihoods(fit, frame))
            local = Fitted(fit, frame).local
            groups = fit.hooks.groups(local.data)
            return np.where(
                outside if groups is None else groups.max(outside), -np.inf, local.value
            )

    rows = _observed(fit, new, "logpdf()")
    if fit.hooks.group:
        return by_group(fit, rows.frames[0], "logpdf", lambda: compute(rows.frames[0]))
    return rows.table(compute, ["logpdf"])["logpdf"]


def rootogram(fit: Fit, new: object) -> pd.DataFrame:
    """Return the observed and the expected number of rows at each count, or in each bin."""
    _check_one_number(fit, "A rootogram")
    if fit.hooks.is_censored:
        raise ValueError("A censored row has no one value to count. Use the worm plot.")
    frames = _observed(fit, new, "rootogram()", counted=True).frames
    seen = [fit.composition.observer.observe(frame, fit.family) for frame in frames]
    exposures = [fit.hooks.exposure(data) for data in seen]
    y = np.concatenate([data.y * own for data, own in zip(seen, exposures, strict=True)])
    if len(y) < 2:
        raise ValueError("A rootogram needs at least two complete rows.")
    if fit.family.discrete and not fit.hooks.has_trials:
        y = np.rint(y)
        low, high = max(min(y.min(), 0), y.min() - _MOST_COUNT), np.quantile(y, 0.995) + 1
        edges = np.arange(low - 1, high + 1, 1 + (high - low) // _MOST_COUNT)
        centres = (edges[1:] + edges[:-1] + 1) / 2
    else:
        edges = np.linspace(y.min() - 1e-6 * np.ptp(y), y.max(), _BINS + 1)
        centres = (edges[1:] + edges[:-1]) / 2
    below = np.zeros(len(edges))
    for frame, exposure in zip(frames, exposures, strict=True):
        own = _cdf_of(fit, frame)[0]
        below += [own(np.full(len(frame), edge) / exposure).sum() for edge in edges]
    observed = np.diff(np.searchsorted(np.sort(y), edges, "right"))
    name = fit.composition.observer.response.names[0]
    return pd.DataFrame(
        {"observed": observed, "expected": np.diff(below)}, pd.Index(centres, name=name)
    )


def worm(values: pd.Series) -> pd.DataFrame:
    """Return sorted normal residuals less their expected values, and the band of a right model."""
    ordered = np.sort(values.dropna().to_numpy())
    shares = (np.arange(len(ordered)) + 0.5) / len(ordered)
    normal = special.ndtri(shares)
    reach = (
        critical_value(0.95)
        * np.sqrt(2 * np.pi * shares * (1 - shares) / len(ordered))
        * np.exp(normal**2 / 2)
    )
    return pd.DataFrame(
        {"normal": normal, "deviation": ordered - normal, "lower": -reach, "upper": reach}
    )
