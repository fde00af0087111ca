"""NUTS draws from the posterior for fixed λ, by Mici's sampler."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.interface import Likelihood

_MOST_COEFFICIENTS = 3_000


def _whitening(posterior: Posterior) -> Floats:
    """Return a root of the Gaussian approximation's covariance, without its flat constants."""
    if posterior.size > _MOST_COEFFICIENTS:
        raise ValueError(
            f"mcmc() takes up to {_MOST_COEFFICIENTS:,} coefficients, and the model has "
            f"{posterior.size:,}. Use sample()."
        )
    free = ~posterior.flat
    theta_step = np.zeros((len(free), int(free.sum())))
    theta_step[free] = np.linalg.cholesky(posterior.theta_covariance[np.ix_(free, free)])
    root = posterior.factor.draw(np.eye(posterior.size))
    return np.block(
        [[root, posterior.response @ theta_step], [np.zeros((len(free), len(root))), theta_step]]
    )


def sample_posterior(
    posterior: Posterior, likelihood: Likelihood, draws: int, warmup: int, chains: int, seed: int
) -> tuple[Floats, dict[str, Floats]]:
    """Return draws of β and θ as (chain, draw, variable), and the sampler's statistics.

    The chain runs in coordinates where V is the identity, which makes V its metric.
    """
    import mici

    root, centre = _whitening(posterior), np.append(posterior.coef, posterior.theta)
    s_lambda = np.append(posterior.s_lambda, np.zeros(len(posterior.theta)))

    def slope_and_energy(z: Floats) -> tuple[Floats, float]:
        point = likelihood.slope(centre + root @ z)
        if not point.is_finite:
            return np.zeros(len(z)), np.inf
        energy = float(s_lambda @ point.x**2 / 2 - point.value)
        return (s_lambda * point.x - point.gradient) @ root, energy

    rng = np.random.default_rng(seed)
    system = mici.systems.EuclideanMetricSystem(
        lambda z: slope_and_energy(z)[1], grad_neg_log_dens=slope_and_energy
    )
    sampler = mici.samplers.DynamicMultinomialHMC(
        system, mici.integrators.LeapfrogIntegrator(system), rng
    )
    starts = [
        z if np.isfinite(slope_and_energy(z)[1]) else 0 * z
        for z in rng.standard_normal((chains, root.shape[1]))
    ]
    _, traces, statistics = sampler.sample_chains(warmup, draws, starts, display_progress=False)
    names = {
        "diverging": "diverging",
        "accept_stat": "acceptance_rate",
        "n_step": "n_steps",
        "step_size": "step_size",
    }
    found = {new: np.array(statistics[old]) for old, new in names.items()}
    found["energy"] = np.array(traces["hamiltonian"])
    return centre + np.array(traces["pos"]) @ root.T, found
