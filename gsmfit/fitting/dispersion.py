"""The dispersion of a quasi-likelihood, from Pearson's residuals."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.interface import Batch, Likelihood


def with_pearson_dispersion(likelihood: Likelihood, posterior: Posterior) -> Posterior:
    linked, theta = likelihood.linked, posterior.theta
    if linked.dispersion is None or not linked.hooks.pearson_dispersion:
        return posterior
    raw = likelihood.transform.expand(posterior.coef)

    def sums(batch: Batch) -> Floats:
        values = linked.values(batch.design.multiply(raw) + batch.design.offset, theta)
        without_trials = np.sum(batch.data.weights_or_ones == 0)
        return np.array([linked.pearson_sum(batch.data, values), without_trials])

    squares, without_trials = likelihood.batches.total(sums)
    ratio = squares / max((posterior.residual_df or 0) - without_trials, 1)
    return posterior.with_dispersion_times(ratio, *linked.dispersion)
