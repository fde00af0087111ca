"""Usage: python extras.py EXTRA. Use one extra, and check its answer against a plain fit."""

import sys

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from gsmfit import Family, Poisson, datasets, gsm

ROWS = datasets.simulate_additive(400, "poisson")
MODEL = gsm("y ~ s(x0) + x1", family=Poisson())


def cholmod() -> None:
    import os

    from gsmfit.linalg.engines import has_cholmod

    rng = np.random.default_rng(0)
    a, b = rng.integers(300, size=(2, 3000))
    rows = pd.DataFrame({"a": a, "b": b, "y": rng.normal(np.sin(a) + np.cos(b))})
    crossed = gsm("y ~ (1 | a) + (1 | b)", rows)
    assert has_cholmod()
    found = crossed.fit().coef
    os.environ["GSMFIT_SPARSE"] = "superlu"
    assert_allclose(found, crossed.fit().coef, atol=1e-6)


def dask() -> None:
    import dask.dataframe as dd
    from distributed import Client

    with Client(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        assert_allclose(MODEL.fit(dd.from_pandas(ROWS, 3)).coef, MODEL.fit(ROWS).coef, atol=1e-6)


def jax() -> None:
    import jax.numpy as jnp

    class Counts(Family):
        parameters = {"mu": "log"}
        autodiff = "jax"

        def logpdf(self, y: np.ndarray, mu: np.ndarray) -> np.ndarray:
            return y * jnp.log(mu) - mu

    assert_allclose(
        gsm("y ~ s(x0) + x1", ROWS, Counts()).fit().coef, MODEL.fit(ROWS).coef, atol=1e-3
    )


def maps() -> None:
    strips = {i: np.array([[i, 0], [i + 1, 0], [i + 1, 1], [i, 1]]) for i in range(10)}
    chain = {i: [j for j in (i - 1, i + 1) if j in strips] for i in strips}
    rows, objects = ROWS.assign(strip=(10 * ROWS.x0).astype(int)), {"polys": strips, "nb": chain}
    formulas = (f"y ~ s(strip, bs='mrf', xt=list({name}={name}))" for name in objects)
    assert_allclose(*(gsm(own, rows, objects=objects).fit().predict() for own in formulas))


def mcmc() -> None:
    import arviz

    result = gsm("y ~ x1", ROWS, Poisson()).fit()
    assert_allclose(arviz.summary(result.mcmc(300))["mean"].astype(float), result.coef, atol=0.03)


def sklearn() -> None:
    from gsmfit.sklearn import GSMRegressor

    regressor = GSMRegressor("s(x0) + x1", Poisson()).fit(ROWS[["x0", "x1"]], ROWS.y)
    assert_allclose(regressor.predict(ROWS[["x0", "x1"]]), MODEL.fit(ROWS).predict(), rtol=1e-6)


if __name__ == "__main__":
    {check.__name__: check for check in (cholmod, dask, jax, maps, mcmc, sklearn)}[sys.argv[1]]()
    print(f"{sys.argv[1]} works")
