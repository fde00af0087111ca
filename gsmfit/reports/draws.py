"""Draws of the coefficients, under the user's names."""

from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.memory import check_memory
from gsmfit.fitting.record import Fit
from gsmfit.inference.nuts import sample_posterior
from gsmfit.reports.tables import as_coefficients, coefficient_names


def sample(fit: Fit, count: int, seed: int) -> pd.DataFrame:
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"n must be a positive whole number, not {count!r}.")
    check_memory(40.0 * count * fit.posterior.size, f"{count:,} draws", "Ask for fewer.")
    draws = as_coefficients(fit, *fit.posterior.draw(count, np.random.default_rng(seed)))
    return pd.DataFrame(draws.T, columns=coefficient_names(fit))


def mcmc(fit: Fit, draws: int, warmup: int, chains: int, seed: int) -> Any:
    try:
        import arviz
        import mici  # noqa: F401
    except ImportError:
        raise ImportError(
            'mcmc() needs Mici and ArviZ. Install gsmfit with the extra "mcmc".'
        ) from None
    if min(draws, warmup, chains) < 1:
        raise ValueError("draws, warmup and chains must each be at least 1.")
    linked = fit.linked
    x, statistics = sample_posterior(
        fit.posterior, fit.likelihood("mcmc()"), draws, warmup, chains, seed
    )
    coef, theta = np.split(x.reshape(chains * draws, -1).T, [fit.posterior.size])
    found = {"coef": as_coefficients(fit, coef, theta).T}
    found |= {name: linked.links[name].inverse(theta[j]) for j, name in enumerate(linked.scalars)}
    found |= {name: theta[span].T for name, span in linked.vectors.items()}
    groups: dict[str, Any] = {
        "posterior": {
            name: own.reshape(chains, draws, *own.shape[1:]) for name, own in found.items()
        },
        "sample_stats": statistics,
    }
    labels: dict[str, Any] = {
        "coords": {"coefficient": list(coefficient_names(fit))},
        "dims": {"coef": ["coefficient"]},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
