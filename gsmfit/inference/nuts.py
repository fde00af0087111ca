"""NUTS draws from a posterior, by Mici's sampler."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.inference.targets import GivenSmoothing


class _Interrupted(BaseException):
    """Ctrl-C, which Mici would catch in order to return its draws unfilled."""


def _sample(
    target: GivenSmoothing, draws: int, warmup: int, chains: int, seed: int
) -> tuple[Floats, Floats, dict[str, Floats]]:
    import mici

    def slope_and_energy(z: Floats) -> tuple[Floats, float]:
        try:
            return target.slope_and_energy(z)
        except KeyboardInterrupt:
            raise _Interrupted from None

    rng = np.random.default_rng(seed)
    system = mici.systems.EuclideanMetricSystem(
        lambda z: slope_and_energy(z)[1], grad_neg_log_dens=slope_and_energy
    )
    sampler = mici.samplers.DynamicMultinomialHMC(
        system, mici.integrators.LeapfrogIntegrator(system), rng
    )
    starts = [
        z if np.isfinite(slope_and_energy(z)[1]) else 0 * z
        for z in rng.standard_normal((chains, target.size))
    ]
    _, traces, statistics = sampler.sample_chains(warmup, draws, starts, display_progress=False)
    if np.isnan(traces["pos"]).any():  # it came within the sampler's own code
        raise _Interrupted
    names = {
        "diverging": "diverging",
        "accept_stat": "acceptance_rate",
        "n_step": "n_steps",
        "step_size": "step_size",
    }
    found = {new: np.array(statistics[old]) for old, new in names.items()}
    found["energy"] = np.array(traces["hamiltonian"])
    x, sp = zip(*map(target.at, np.concatenate(traces["pos"])), strict=True)
    return np.array(x), np.array(sp), found


def sample_posterior(
    target: GivenSmoothing, draws: int, warmup: int, chains: int, seed: int
) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Return draws of x and of λ as rows, chain after chain, and the sampler's statistics."""
    try:
        return _sample(target, draws, warmup, chains, seed)
    except _Interrupted:
        raise KeyboardInterrupt from None
