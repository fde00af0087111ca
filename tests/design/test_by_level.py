"""The derivatives of correlated effects, against differences of dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gsmfit.design.by_level import ByLevel
from gsmfit.design.couplings import Entries

LEVELS = 6


class Model:
    """Normal rows with nothing but the effects, and a point at which nothing is special."""

    def __init__(self, width):
        rng, self.size = np.random.default_rng(width), LEVELS * width
        self.coupling, self.links = ByLevel(width), ByLevel(width).links(self.size)
        self.z, self.y = rng.normal(size=(60, self.size)), rng.normal(0, 4, 60)
        self.sp = np.exp(rng.normal(size=width * (width + 1) // 2))
        inverse = np.linalg.inv(self.z.T @ self.z + self.penalty(self.sp))
        self.inverse = Entries(inverse.diagonal(), inverse[self.links.rows, self.links.columns])
        self.v, self.beta = inverse, inverse @ self.z.T @ self.y

    def covariance(self, sp):
        return self.coupling.root(sp) @ self.coupling.root(sp).T

    def penalty(self, sp):
        return np.kron(np.eye(LEVELS), np.linalg.inv(self.covariance(sp)))

    def marginal(self, covariance):
        whole = self.z @ np.kron(np.eye(LEVELS), covariance) @ self.z.T + np.eye(60)
        return -(np.linalg.slogdet(whole)[1] + self.y @ np.linalg.solve(whole, self.y)) / 2


@pytest.fixture(params=[2, 3, 5])
def model(request):
    return Model(request.param)


def test_the_slopes_of_the_penalty(model):
    coupling, sp, links = model.coupling, model.sp, model.links
    for r, step in enumerate(1e-5 * np.eye(len(sp))):
        slope = (model.penalty(sp * np.exp(step)) - model.penalty(sp / np.exp(step))) / 2e-5
        diagonal, values, *_ = coupling.entries(model.size, sp, r)
        assert_allclose(diagonal, slope.diagonal(), atol=1e-7)
        assert_allclose(values, slope[links.rows, links.columns], atol=1e-7)
        assert_allclose(coupling.pulls(sp, links, model.beta)[:, r], slope @ model.beta, atol=1e-7)
        assert_allclose(coupling.traces(sp, model.inverse)[r], np.sum(slope * model.v), atol=1e-7)


def test_the_gradient_in_the_covariance(model):
    change = np.cov(np.random.default_rng(0).normal(size=(model.coupling.width, 3)))
    ends = [model.marginal(model.covariance(model.sp) + h * change) for h in (1e-6, -1e-6)]
    slope = model.coupling.covariance_slope(model.sp, model.inverse, model.beta)
    assert np.sum(slope * change) == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-5)


def test_a_step_by_moments_is_that_of_the_em_algorithm(model):
    width, effects = model.coupling.width, model.beta.reshape(LEVELS, -1)
    blocks = np.einsum("jajb->ab", model.v.reshape(LEVELS, width, LEVELS, width))
    found = model.coupling.sp_by_moments(model.sp, model.inverse, model.beta)
    assert_allclose(model.covariance(found), (blocks + effects.T @ effects) / LEVELS, atol=1e-10)


def test_the_angles_follow_a_short_turn(model):
    width = model.coupling.width
    turns = 1e-6 * np.random.default_rng(0).normal(size=len(model.sp) - width)
    moved = model.coupling.turned(model.sp, turns) - np.log(model.sp[width:])
    assert_allclose(moved, model.coupling.angles_by_turn(model.sp) @ turns, atol=1e-9)
