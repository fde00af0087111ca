import pytest

from gsmfit import check_family, gsm
from tests.likelihood.own import (
    Autoregressive,
    Gumbel,
    assert_same_fit,
    autoregressive_gradient,
    gumbel_rows,
    series_rows,
    variant,
)

jax = pytest.importorskip("jax")
jnp = jax.numpy


def gumbel_logpdf(y, loc, scale):
    z = (y - loc) / scale
    return -jnp.log(scale) - z - jnp.exp(-z)


def branching_logpdf(y, loc, scale):
    return gumbel_logpdf(y, loc, scale) if scale.min() > 0 else jnp.full(len(y), -jnp.inf)


@pytest.mark.parametrize(("logpdf", "weights"), [(gumbel_logpdf, "z"), (branching_logpdf, None)])
def test_independent_rows_in_64_bits_with_the_settings_untouched(logpdf, weights):
    before = jax.config.jax_enable_x64, jnp.ones(1).dtype
    families = variant(Gumbel, autodiff="jax", logpdf=logpdf), Gumbel()
    assert_same_fit(*(gsm("y ~ s(x)", gumbel_rows(), f, weights=weights).fit() for f in families))
    assert (jax.config.jax_enable_x64, jnp.ones(1).dtype) == before


def test_a_recursion_is_compiled_once():
    traces = []

    def loglik(y, mu, sigma, rho):
        def step(before, row):
            error, own_sigma, own_rho = row
            return error, -0.5 * ((error - own_rho * before) / own_sigma) ** 2 - jnp.log(own_sigma)

        traces.append(1)
        return jax.lax.scan(step, (y - mu)[0], ((y - mu)[1:], sigma[1:], rho[1:]))[1].sum()

    families = (
        variant(Autoregressive, autodiff="jax", loglik=loglik),
        variant(Autoregressive, gradient=autoregressive_gradient),
    )
    assert_same_fit(*(gsm("y ~ s(x)", series_rows(), family).fit() for family in families))
    assert len(traces) <= 4


def test_passes_check_family():
    assert check_family(variant(Gumbel, autodiff="jax", logpdf=gumbel_logpdf))["error"].max() < 1e-7


def test_mixing_up_numpy_and_jax_is_explained():
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        gsm("y ~ x", gumbel_rows(), variant(Gumbel, autodiff="jax")).fit()
    with pytest.raises(ValueError, match='autodiff = "jax"'):
        gsm("y ~ x", gumbel_rows(), variant(Gumbel, logpdf=gumbel_logpdf)).fit()
