"""Draws of the coefficients, under the user's names."""

from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.memory import check_memory
from gsmfit.base.partitions import Partitions
from gsmfit.fitting.record import Fit
from gsmfit.inference.nuts import sample_posterior
from gsmfit.inference.targets import GivenSmoothing, WithSmoothing
from gsmfit.likelihood.interface import Batch
from gsmfit.reports.tables import as_coefficients, coefficient_names
from gsmfit.reports.variances import spreads

_MOST_DENSITIES = 50_000_000  # rows times draws


def sample(fit: Fit, count: int, seed: int, constants: bool) -> pd.DataFrame:
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"n must be a positive whole number, not {count!r}.")
    check_memory(40.0 * count * fit.posterior.size, f"{count:,} draws", "Ask for fewer.")
    draws = as_coefficients(fit, *fit.draw(count, np.random.default_rng(seed)), constants)
    return pd.DataFrame(draws.T, columns=coefficient_names(fit, constants))


def _named(fit: Fit, x: Floats, sp: Floats | None) -> tuple[dict[str, Floats], dict[str, Any]]:
    """Return the variables that users see, and ArviZ's labels for them."""
    linked, (coef, theta) = fit.linked, np.split(x.T, [fit.posterior.size])
    found = {"coef": as_coefficients(fit, coef, theta).T}
    coords, dims = {"coefficient": list(coefficient_names(fit))}, {"coef": ["coefficient"]}
    if sp is not None:
        free = fit.posterior.penalty.free
        found["log_sp"], dims["log_sp"] = np.log(sp[:, free]), ["smoothing"]
        coords["smoothing"] = np.array(list(fit.naming.smoothing))[free].tolist()
        if names := list(spreads(fit, sp[0])):
            found["sd"] = np.array([list(spreads(fit, own).values()) for own in sp])
            coords["random"], dims["sd"] = names, ["random"]
    own = {name: linked.links[name].inverse(theta[j]) for j, name in enumerate(linked.scalars)}
    own |= {name: theta[span].T for name, span in linked.vectors.items()}
    # A family may call a constant `sd` too.
    found |= {f"{name}_constant" if name in found else name: values for name, values in own.items()}
    return found, {"coords": coords, "dims": dims}


def _densities(fit: Fit, batches: Partitions[Batch], draws: Floats) -> Floats:
    """Return the log-likelihood as (draw, row)."""
    size, linked = fit.posterior.size, fit.composition.of_units
    raw = fit.structure.transform.expand(draws[:, :size].T).T.copy()

    def of_batch(batch: Batch) -> Floats:
        etas = (batch.design.multiply(own) + batch.design.offset for own in raw)
        pairs = zip(etas, draws[:, size:], strict=True)
        return np.array([linked.value(batch.data, *pair) for pair in pairs])

    return np.hstack(batches.collect(of_batch))


def _coordinate(index: pd.Index) -> Any:
    """Return labels that netCDF can hold: zoned times in UTC, and tuples and the like as text."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    labels = index.to_numpy()
    return np.array(list(map(str, labels))) if labels.dtype == object else labels


def _observed(fit: Fit) -> tuple[dict[str, Floats], Any]:
    """Return the response and the index labels of its rows.

    The response is `y`, as its log-likelihood is. Any further columns of it are `y2`, `y3`, ...
    """
    frames = fit.local_rows("mcmc()")
    response = np.concatenate([fit.composition.observer.raw_response(frame) for frame in frames])
    columns = response.reshape(len(response), -1).T
    index = frames[0].index.append([frame.index for frame in frames[1:]])
    named = {f"y{j + 1}" if j else "y": column for j, column in enumerate(columns)}
    return named, _coordinate(index)


def mcmc(fit: Fit, draws: int, warmup: int, chains: int, seed: int, smoothing: bool) -> Any:
    try:
        import arviz
        import mici  # noqa: F401
    except ImportError:
        raise ImportError(
            'mcmc() needs Mici and ArviZ. Install gsmfit with the extra "mcmc".'
        ) from None
    if min(draws, warmup, chains) < 1:
        raise ValueError("draws, warmup and chains must each be at least 1.")
    likelihood, smoothing = (
        fit.likelihood("mcmc()"),
        smoothing and bool(fit.posterior.penalty.free.any()),
    )
    target = (
        WithSmoothing(fit.posterior, likelihood, fit.hyper.curvature.log_sp_errors())
        if smoothing
        else GivenSmoothing(fit.posterior, likelihood)
    )
    x, sp, statistics = sample_posterior(target, draws, warmup, chains, seed)
    found, labels = _named(fit, x, sp if smoothing else None)

    def by_chain(values: dict[str, Floats]) -> dict[str, Floats]:
        return {name: own.reshape(chains, draws, *own.shape[1:]) for name, own in values.items()}

    groups: dict[str, Any] = {"posterior": by_chain(found), "sample_stats": statistics}
    if (
        fit.hooks.rows_stand_alone
        and likelihood.batches.is_local
        and len(x) * likelihood.nobs <= _MOST_DENSITIES
    ):
        whole = fit.composition.batches(fit.rows("mcmc()")) if fit.hooks.runs_in_time else None
        densities = _densities(fit, whole or likelihood.batches, x)
        groups["log_likelihood"] = by_chain({"y": densities})
    if likelihood.batches.is_local:
        groups["observed_data"], labels["coords"]["row"] = _observed(fit)
        labels["dims"] |= {name: ["row"] for name in groups["observed_data"]}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
