"""Marginal likelihoods on a fine, fixed grid, which share no code with the package."""

from itertools import product

import numpy as np
from scipy import optimize, sparse, special


def bernoulli(y, eta):
    return y * eta - np.logaddexp(0, eta)


def _sums(labels):
    codes = np.unique(labels, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def grid(n_effects, count, reach=7.0):
    """Return standard normal nodes as (effect, node), and the logs of their weights."""
    axis = np.linspace(-reach, reach, count)
    z = np.array(list(product(axis, repeat=n_effects))).T
    return z, n_effects * np.log((axis[1] - axis[0]) / np.sqrt(2 * np.pi)) - (z**2).sum(axis=0) / 2


def by_level(logpdf, levels, n_effects=1, count=141):
    """Return the terms of each level's integral. `logpdf` takes z, and gives (row, node)."""
    z, log_weights = grid(n_effects, count)
    return _sums(levels) @ logpdf(z) + log_weights


def loglik(logpdf, levels, n_effects=1, count=141):
    return special.logsumexp(by_level(logpdf, levels, n_effects, count), axis=1).sum()


def nested_loglik(y, eta, inner, outer, sds, count=201):
    """Return that of binary rows, with an intercept for `inner` levels within `outer` ones."""
    z, log_weights = grid(1, 101, 6.5)
    totals = np.linspace(-6.5, 6.5, 2 * count) * np.hypot(*sds)  # of the two intercepts
    kernel = np.exp(-(((totals[:, None] - sds[1] * z[0]) / sds[0]) ** 2) / 2)
    given_total = np.exp(_sums(inner) @ bernoulli(y[:, None], eta[:, None] + totals))
    given_outer = np.log(given_total @ (kernel / kernel.sum(axis=0)) + 1e-300)
    parents = np.asarray(outer)[np.unique(inner, return_index=True)[1]]
    return special.logsumexp(_sums(parents) @ given_outer + log_weights, axis=1).sum()


def hessian(function, x, step=1e-3):
    steps = step * np.eye(len(x))
    corners = [
        [sum(i * j * function(x + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    return np.array(corners) / (4 * step**2)


def maximum(function, start):
    """Return where a log-likelihood peaks, and its value."""
    found = optimize.minimize(lambda x: -function(x), start, options={"gtol": 1e-4})
    return found.x, -found.fun
