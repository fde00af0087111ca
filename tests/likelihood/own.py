"""Families as users write them, and data for them."""

import numpy as np
import pandas as pd

from gsmfit import Family, GroupFamily, JointFamily


class Gumbel(Family):
    parameters = {"loc": "identity", "scale": "log"}

    def logpdf(self, y, loc, scale):
        z = (y - loc) / scale
        return -np.log(scale) - z - np.exp(-z)


def gumbel_gradient(y, loc, scale):
    z = (y - loc) / scale
    pull = 1 - np.exp(-z)
    return pull / scale, (z * pull - 1) / scale


def gumbel_hessian(y, loc, scale):
    z = (y - loc) / scale
    tail = np.exp(-z)
    mixed = tail - 1 - z * tail
    return np.array([[-tail, mixed], [mixed, 1 + z * (mixed + tail - 1)]]) / scale**2


class Autoregressive(JointFamily):
    """Normal errors, each of which carries over a share `rho` of the one before."""

    parameters = {"mu": "identity", "sigma": "log", "rho": "logit(-1, 1)"}

    def shocks(self, y, mu, rho):
        return (y - mu)[1:] - rho[1:] * (y - mu)[:-1]

    def loglik(self, y, mu, sigma, rho):
        return np.sum(-0.5 * (self.shocks(y, mu, rho) / sigma[1:]) ** 2 - np.log(sigma[1:]))


def autoregressive_gradient(self, y, mu, sigma, rho):
    shocks = self.shocks(y, mu, rho)
    pull = shocks / sigma[1:] ** 2
    by_mu = np.append(0, pull) - np.append(rho[1:] * pull, 0)
    return by_mu, np.append(0, (pull * shocks - 1) / sigma[1:]), np.append(0, pull * (y - mu)[:-1])


def variant(base, **members):
    """Return an instance of a subclass. Functions that do not take `self` become static."""
    for name, member in members.items():
        if hasattr(member, "__code__") and member.__code__.co_varnames[:1] != ("self",):
            members[name] = staticmethod(member)
    return type("Own", (base,), members)()


def gumbel_rows(size=400, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, size))
    return pd.DataFrame({"x": x, "z": z, "y": rng.gumbel(2 * np.sin(5 * x), np.exp(z - 0.5))})


def series_rows(size=300):
    rng = np.random.default_rng(0)
    x, errors = rng.random(size), rng.normal(0, 0.5, size)
    for i in range(1, size):
        errors[i] += 0.6 * errors[i - 1]
    return pd.DataFrame({"x": x, "y": np.sin(5 * x) + errors})


def assert_same_fit(result, expected, tolerance=5e-3):
    """Compare the first predictor in standard errors, and those errors themselves."""
    own, other = (r.predict(type="link", interval="confidence") for r in (result, expected))
    assert result.converged
    assert np.max(np.abs(own["fit"] - other["fit"]) / other["se"]) < tolerance
    np.testing.assert_allclose(own["se"], other["se"], tolerance)


class Occupancy(GroupFamily):
    """A site is occupied with probability psi, and then each visit sees it with probability p."""

    parameters = {"psi": "logit", "p": "logit"}

    def logpdf(self, y, psi, p, groups):
        psi, seen = groups.first(psi), groups.sum(np.log(np.where(y == 1, p, 1 - p)))
        return np.log(psi * np.exp(seen) + (1 - psi) * (groups.sum(y) == 0))


class ConditionalLogit(GroupFamily):
    parameters = {"utility": "identity"}
    intercept = False

    def logpdf(self, y, utility, groups):
        return groups.sum(y * utility) - groups.sum(y) * groups.logsumexp(utility)

    def mean(self, utility, groups):
        return np.exp(utility - groups.spread(groups.logsumexp(utility)))
