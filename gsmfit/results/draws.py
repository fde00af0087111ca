"""What `Results` draws at random."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Literal

import pandas as pd

from gsmfit.base.errors import check_choice
from gsmfit.base.threads import numerical
from gsmfit.prediction import (
    observations,
    request,
    sampling,
)
from gsmfit.prediction.rows import one_to_a_row
from gsmfit.reports import draws as drawing
from gsmfit.results.base import FitHolder


class Draws(FitHolder):
    """Draws from the posterior, and of new responses."""

    @numerical
    def draws(
        self,
        new: object = None,
        n: int = 1000,
        *,
        type: Literal["response", "link"] = "response",
        parameter: str | None = None,
        exclude: str | Iterable[str] = (),
        seed: int = 0,
    ) -> pd.DataFrame:
        """Return posterior draws of `predict`. The constants are drawn too.

        Parameters
        ----------
        new : data frame, optional
            The rows to answer for. By default the training rows.
        n : int
            The number of draws.
        type : {"response", "link"}
            As in `predict`.
        parameter : str, optional
            A parameter of the family, as in `predict`.
        exclude : str or list of str
            Terms to set to zero, as in `predict`.
        seed : int
            The same seed gives the same draws.

        Returns
        -------
        pandas.DataFrame
            A row for each row of the data, and a column for each draw.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> res.draws({"temp_min": [5], "wind": [3]}, n=200).shape
        (1, 200)
        """
        check_choice("type", type, ("response", "link"))
        wanted = request.Prediction.checked(
            self._for_errors(), type, parameter, exclude, None, 0.95
        )
        return one_to_a_row(self._fit, new, sampling.draws(wanted, new, n, seed))

    @numerical
    def derived(
        self,
        function: Callable[[pd.DataFrame], Any],
        new: object = None,
        *,
        level: float = 0.95,
        n: int = 2000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Return anything that follows from the parameters, with its interval.

        Parameters
        ----------
        function : callable
            It takes a table like `parameters(new)`, and returns a number or a Series. It is called
            at the estimates, and at each draw from the posterior.
        new : data frame, optional
            The rows to answer for. By default the training rows.
        level : float
            The probability that an interval holds.
        n : int
            The number of draws.
        seed : int
            The same seed gives the same draws.

        Returns
        -------
        pandas.DataFrame
            `fit`, `se`, `lower` and `upper`, for each number that the function returns.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> day = {"temp_min": [5], "wind": [3]}
        >>> variation = res.derived(lambda p: p["sigma"] / p["mu"], day, n=200)
        >>> variation["fit"].round(1).item()
        0.3
        """
        return sampling.derived(self._for_errors(), function, new, level, n, seed)

    @numerical
    def sample(self, n: int = 1000, seed: int = 0, *, constants: bool = False) -> pd.DataFrame:
        """Return draws of the coefficients from the Gaussian posterior.

        Parameters
        ----------
        n : int
            The number of draws.
        seed : int
            The same seed gives the same draws.
        constants : bool
            Draws the constant parameters too, on their link scales.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each coefficient.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> res.sample(500).shape
        (500, 11)
        """
        return drawing.sample(self._for_errors(), n, seed, constants)

    @numerical
    def simulate(self, new: object = None, seed: int = 0) -> pd.Series | pd.DataFrame:
        """Draw a new response for each row at the estimates. New levels draw their own effects.

        Parameters
        ----------
        new : data frame, optional
            The rows to answer for. By default the training rows.
        seed : int
            The same seed gives the same draws.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            Responses in the form that the model takes them.

        Examples
        --------
        >>> from gsmfit import Poisson, datasets, gsm
        >>> res = gsm("count ~ mined + species", datasets.load_salamanders(), Poisson()).fit()
        >>> res.simulate(seed=1).equals(res.simulate(seed=1))
        True
        """
        return observations.simulate(self._fit, new, seed)

    @numerical
    def mcmc(
        self,
        draws: int = 1000,
        *,
        warmup: int = 300,
        chains: int = 2,
        seed: int = 0,
        smoothing: bool | None = None,
    ) -> Any:
        """Draw from the posterior by NUTS. It needs the extra `mcmc`.

        Parameters
        ----------
        draws : int
            The number of draws that each chain keeps.
        warmup : int
            The number that it takes first, to tune its steps.
        chains : int
            The number of chains.
        seed : int
            The same seed gives the same draws.
        smoothing : bool, optional
            Draws the smoothing parameters too, which otherwise stay fixed. Each 1/√λ gets a wide
            half-Cauchy prior. By default they are drawn if the fit is `unconditional`.

        Returns
        -------
        ArviZ's data structure
            `posterior` holds `coef` and, with flat priors on their link scales, the constants.
            With `smoothing` it has `log_sp`, and the `sd` of each random term. For independent
            rows, up to 50 million values, `log_likelihood` holds what `arviz.loo` needs, under the
            data's own index, and `observed_data` holds the response.

        Examples
        --------
        >>> from gsmfit import Poisson, datasets, gsm
        >>> res = gsm("count ~ mined + species", datasets.load_salamanders(), Poisson()).fit()
        >>> res.mcmc(20, warmup=20, chains=1).posterior["coef"].shape
        (1, 20, 8)
        """
        smoothing = self._fit.wants_unconditional if smoothing is None else smoothing
        return drawing.mcmc(self._fit, draws, warmup, chains, seed, smoothing)
