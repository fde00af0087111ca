"""How `Results` judges a fit."""

from __future__ import annotations

from functools import partial

import pandas as pd

from gsmfit.base.threads import numerical
from gsmfit.families.cox.proportional import schoenfeld
from gsmfit.prediction import (
    distribution,
    effects,
    lazy,
    residuals,
)
from gsmfit.prediction.residuals import ResidualType
from gsmfit.prediction.view import FittedView
from gsmfit.reports import checks
from gsmfit.results.base import FitHolder


class Checks(FitHolder):
    """Residuals and diagnostics."""

    @numerical
    def residuals(
        self, type: ResidualType | None = None, *, new: object = None, seed: int = 0
    ) -> pd.Series | pd.DataFrame:
        """Return residuals.

        Parameters
        ----------
        type : str, optional
            `"response"`, `"pearson"`, `"scaled.pearson"`, `"deviance"`, `"working"`, `"quantile"`,
            `"martingale"`, or with `correlation=` also `"whitened"`, which should be independent
            and standard normal. The default is deviance; martingale for `Cox` and `Hazard`; and
            quantile for classes and state models, where they are one-step-ahead pseudo-residuals.
            A Cox model's `"schoenfeld"` residuals have a row for each event, by stratum and time,
            and a column for each coefficient that is not random.
        new : data frame, optional
            Rows that hold the response too. By default the training rows.
        seed : int
            For the quantile residuals of a discrete response, which are randomized.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            One for each row. Several responses, classes or causes have a column each.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> round(float(res.residuals("quantile").std()), 1)
        1.0
        """
        if type == "schoenfeld":
            if new is not None:
                raise ValueError("Schoenfeld residuals are for the training rows. Leave out new.")
            return schoenfeld(FittedView(self._fit))
        new = lazy.with_whole_series(self._fit, new, "residuals()")
        of_rows = partial(residuals.residuals, self._fit, type)
        return lazy.by_partition_with_seed(self._fit, new, of_rows, seed)

    @numerical
    def partial_residuals(self, label: str) -> pd.DataFrame:
        """Return a smooth's covariates and `partial_residual`: its effect plus working residual.

        With a numeric `by` they are divided by it. Rows where its size is under a quarter of its
        root mean square say little about the curve, and are left out.

        Parameters
        ----------
        label : str
            That of a smooth, such as `"s(x)"`.

        Returns
        -------
        pandas.DataFrame
            A row for each training row that the smooth covers.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> list(res.partial_residuals("s(temp_min)"))
        ['temp_min', 'partial_residual']
        """
        return residuals.partial_residuals(self._fit, effects.one_component(self._fit, label))

    @numerical
    def check(self, *, new: object = None, seed: int = 0) -> checks.Check:
        """Check convergence, the size of each basis, and the autocorrelation of the residuals.

        Parameters
        ----------
        new : data frame, optional
            Rows that hold the response too. By default the training rows.
        seed : int
            For randomized residuals, and for the permutations that test each basis.

        Returns
        -------
        Check
            It prints as text, with advice if anything stood out.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> list(res.check().basis)
        ['k', 'edf', 'k_index', 'p_value']
        """
        return checks.check(self._fit, new, seed)

    @numerical
    def concurvity(self) -> pd.DataFrame:
        """Return how much of each term, from 0 to 1, the others in its predictor can reproduce.

        Returns
        -------
        pandas.DataFrame
            `worst`, `observed` and `estimate`, as in mgcv. Terms with more than 1,500 coefficients
            are left out.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> bool(res.concurvity().loc["s(temp_min)", "worst"] < 0.1)
        True
        """
        return checks.concurvity(self._fit)

    @numerical
    def rootogram(self, new: object = None) -> pd.DataFrame:
        """Return the `observed` and `expected` number of rows at each count, or in each bin.

        Parameters
        ----------
        new : data frame, optional
            Rows that hold the response too. By default the training rows.

        Returns
        -------
        pandas.DataFrame
            `observed` and `expected`, by the count or the middle of the bin.

        Examples
        --------
        >>> from gsmfit import Poisson, datasets, gsm
        >>> res = gsm("count ~ mined + species", datasets.load_salamanders(), Poisson()).fit()
        >>> int(res.rootogram().loc[0, "observed"])
        387
        """
        return distribution.rootogram(self._fit, new)

    @numerical
    def worm(self, new: object = None, seed: int = 0) -> pd.DataFrame:
        """Return the `deviation` of the quantile residuals from `normal`, with a 95% band.

        Parameters
        ----------
        new : data frame, optional
            Rows that hold the response too. By default the training rows.
        seed : int
            For the residuals of a discrete response, which are randomized.

        Returns
        -------
        pandas.DataFrame
            `normal`, `deviation`, `lower` and `upper`, for each residual in sorted order.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> res.worm().shape
        (1461, 4)
        """
        found = pd.DataFrame(residuals.residuals(self._fit, "quantile", new, seed))
        tables = {name: distribution.worm(own) for name, own in found.items()}
        return pd.concat(tables) if len(tables) > 1 else tables["quantile"]
