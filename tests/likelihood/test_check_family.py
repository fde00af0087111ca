import numpy as np
import pytest

from gsmfit import Family, Multinomial, check_family
from tests.likelihood.own import (
    Autoregressive,
    Gumbel,
    autoregressive_gradient,
    gumbel_gradient,
    gumbel_hessian,
    gumbel_rows,
    variant,
)

DATA = gumbel_rows(50)
Y = DATA["y"].to_numpy()
CALLS = [
    lambda family: check_family(family),
    lambda family: check_family(type(family)),
    lambda family: check_family(family, Y),
    lambda family: check_family(family, 1e8 * DATA["y"]),
    lambda family: check_family(family, list(Y), loc=0.5, scale=2),
    lambda family: check_family(family, y=Y, loc=DATA["x"], scale=1 + DATA["z"]),
    lambda family: check_family(family, Y, {"loc": 0.5, "scale": 2}),
    lambda family: check_family(family, Y, params={"loc": 0.5, "scale": 2}),
    lambda family: check_family(family, 0.3, loc=0.5, scale=2),
    lambda family: check_family(family, loc=np.linspace(0, 1, 7)),
    lambda family: check_family(family, Y, weights=DATA["z"]),
    lambda family: check_family(family, DATA),
    lambda family: check_family(family, "y", data=DATA),
    lambda family: check_family(family, "y ~ s(x)", DATA),
    lambda family: check_family(family, ["y ~ s(x)", "scale ~ z"], DATA),
]


@pytest.mark.parametrize("call", CALLS)
def test_every_way_of_calling_tells_right_from_wrong(call):
    def slightly_wrong(y, loc, scale):
        return np.array([[1], [1.001]]) * gumbel_gradient(y, loc, scale)

    table = call(variant(Gumbel, gradient=gumbel_gradient, hessian=gumbel_hessian))
    assert list(table.index) == ["loc", "scale"]
    np.testing.assert_allclose(table["gradient"], table["numerical"], 1e-4)
    with pytest.raises(ValueError, match="wrong for 'scale'"):
        call(variant(Gumbel, gradient=slightly_wrong))


@pytest.mark.parametrize("total", [np.sum, np.asarray])
def test_a_joint_family(total):
    def scaled(factor):
        def gradient(self, y, mu, sigma, rho):
            by_mu, by_sigma, by_rho = autoregressive_gradient(self, y, mu, sigma, rho)
            return by_mu, by_sigma, factor * total(by_rho)

        return variant(Autoregressive, gradient=gradient)

    assert list(check_family(scaled(1), Y).index) == ["mu", "sigma", "rho"]
    with pytest.raises(ValueError, match="wrong for 'rho'"):
        check_family(scaled(1.01), Y)


def test_columns_and_responses_of_two_columns():
    family = variant(
        Family,
        parameters={"rate": "log"},
        columns=("z",),
        logpdf=lambda y, rate, z: y[:, 1] * np.log(rate) - z * rate * y[:, 0],
        gradient=lambda y, rate, z: y[:, 1] / rate - z * y[:, 0],
    )
    assert len(check_family(family, z=DATA["z"])) == 1
    assert len(check_family(family, "Surv(x, event) ~ 1", DATA.assign(event=Y > 0))) == 1
    with pytest.raises(TypeError, match="Pass it as z=values"):
        check_family(family)


def test_classes_may_be_text():
    assert list(check_family(Multinomial(), list("abcabca")).index) == ["b", "c"]


def test_without_a_gradient_there_is_nothing_to_compare():
    assert check_family(Gumbel()).empty
    assert check_family(Autoregressive(), Y).empty


def test_bad_arguments_are_explained():
    with pytest.raises(TypeError, match="Did you mean 'scale'"):
        check_family(Gumbel(), Y, scael=1)
    with pytest.raises(ValueError, match="not finite there"):
        check_family(Gumbel(), Y, scale=-1)
    with pytest.raises(ValueError, match="no column 'flow'"):
        check_family(Gumbel(), "flow", DATA)
