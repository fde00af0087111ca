"""What `Results` tells of the fit itself."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

from gsmfit.base.threads import numerical
from gsmfit.families.base import BaseFamily
from gsmfit.fitting.record import Attempts, CurvatureReport
from gsmfit.prediction.degrees import Degrees, Df
from gsmfit.prediction.loo import loo
from gsmfit.prediction.rows import one_to_a_row
from gsmfit.reports import marginal, summary, tables
from gsmfit.results.base import FitHolder


class Estimates(FitHolder):
    """Coefficients, their tests and errors, and the measures of the fit."""

    @property
    def family(self) -> BaseFamily:
        """The family."""
        return self._fit.family

    @property
    def coef(self) -> pd.Series:
        """The coefficients, in the order of the formulas."""
        fit = self._fit
        values = tables.as_coefficients(fit, fit.posterior.coef, fit.posterior.theta)
        return pd.Series(values, tables.coefficient_names(fit), name="coef")

    @property
    def sp(self) -> pd.Series:
        """The smoothing parameters: each λ in ℓ − ½·λ·βᵀSβ, or mgcv's `sp` over the dispersion."""
        names = list(self._fit.naming.smoothing)
        return pd.Series(self._fit.posterior.sp, names, float, "sp", copy=True)

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, with all its constants.

        It is conditional on the fitted levels of any random term. lme4's is `marginal_loglik()`.
        """
        return self._fit.loglik

    @property
    def reml(self) -> float:
        """The marginal log-likelihood, by Laplace's method or by averaging. Larger is better.

        It is that of the fit's `criterion`, so with `"ml"` it is lme4's `logLik` for `REML=FALSE`.
        """
        return self._fit.reml

    @property
    @numerical
    def edf(self) -> float:
        """The effective degrees of freedom, constant parameters included."""
        return self._fit.edf

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.posterior.nobs

    @property
    def converged(self) -> bool:
        """Whether the fit met its tolerance."""
        return self._fit.converged

    @property
    def posterior(self) -> Literal["mode", "averaged"]:
        """Whether the fit is at the joint mode, or averages the likelihood over the posterior."""
        return "averaged" if self._fit.posterior.averaging else "mode"

    @property
    def history(self) -> pd.DataFrame:
        """One row per step of the kept run. `error` is the distance left, in standard errors."""
        return pd.DataFrame(self._fit.history, copy=True).rename_axis("step")

    @property
    def attempts(self) -> pd.DataFrame:
        """One row for each run that the fit made, in order.

        Returns
        -------
        DataFrame
            `start` says where the run began, and `steps` how long it took. `criterion` is the
            bounded marginal log-likelihood that decides between runs, shifted so that the kept one
            shows `reml`. `ending` is `"converged"`, `"out of steps"`, `"unbounded"` or
            `"no ascent"`. `kept` marks the run that gave the result. A model that an earlier
            release saved has no rows here.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(wind)", datasets.load_weather()).fit()
        >>> res.attempts.query("kept")["ending"].item()
        'converged'
        """
        columns = self._fit.attempts or Attempts((), (), (), (), ())
        kinds = dict(zip(Attempts._fields, (str, int, float, str, bool), strict=True))
        return pd.DataFrame(columns._asdict()).astype(kinds).rename_axis("run")

    @property
    def curvature(self) -> CurvatureReport:
        """How the Hessian was made: `n_exact`, `n_pairs`, `n_gradients` and more."""
        return self._fit.curvature

    @numerical
    def summary(self, cluster: str | None = None, *, df: Df = "auto") -> summary.Summary:
        """Return the tables of coefficients, tests and constants.

        Parameters
        ----------
        cluster : str, optional
            As in `vcov`.
        df : {"auto", "residual"}
            With `"auto"`, a model with a random term gets Satterthwaite's degrees of freedom, in a
            last column. `"residual"` takes the variances as known, as any other model does: its
            tests are normal, or with an estimated dispersion on the rows less the edf.

        Returns
        -------
        Summary
            It prints as text, and holds each table as a data frame.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("y ~ x1 + (1 | id)", datasets.simulate_multilevel(400, levels=8)).fit()
        >>> list(res.summary().parametric)
        ['estimate', 'se', 'statistic', 'p_value', 'df']
        """
        return summary.summarize(Degrees(self._for_errors(cluster=cluster), df))

    @numerical
    def vcov(
        self,
        corrected: bool = False,
        *,
        term: str | Iterable[str] | None = None,
        cluster: str | None = None,
        constants: bool = False,
    ) -> pd.DataFrame:
        """Return the posterior covariance of the coefficients.

        Parameters
        ----------
        corrected : bool
            Adds the uncertainty of the smoothing parameters. An averaged fit has its larger,
            first-order part in any case, and an unconditional fit has all of it.
        term : str or list of str, optional
            Gives only the block of these terms. A huge model refuses the whole.
        cluster : str, optional
            A column whose groups may hold dependent rows, or `"rows"` for each row alone. The
            errors are then sandwich ones.
        constants : bool
            Adds the constant parameters, on their link scales.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each coefficient.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> res.vcov(term="s(temp_min)").shape
        (9, 9)
        """
        components = None if term is None else self._fit.naming.components(term)
        return tables.covariance(
            self._for_errors(cluster=cluster), corrected, components, constants
        )

    @numerical
    def conf_int(self, level: float = 0.95, *, df: Df = "auto") -> pd.DataFrame:
        """Return an interval for each coefficient.

        Parameters
        ----------
        level : float
            The probability that an interval holds.
        df : {"auto", "residual"}
            As in `summary`. Only ordinary coefficients get Satterthwaite's.

        Returns
        -------
        pandas.DataFrame
            `lower` and `upper`.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("y ~ x1 + (1 | id)", datasets.simulate_multilevel(400, levels=8)).fit()
        >>> lower, upper = res.conf_int().loc["x1"]
        """
        return tables.coefficient_intervals(Degrees(self._for_errors(), df), level)

    @numerical
    def caic(self, corrected: bool = True) -> float:
        """Return the conditional AIC.

        Parameters
        ----------
        corrected : bool
            Adds to the edf what the uncertainty of the smoothing parameters costs, as mgcv's `AIC`
            does.

        Returns
        -------
        float
            −2·`loglik` plus twice the edf. Smaller is better.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> bool(res.caic() < res.update(". ~ wind").caic())
        True
        """
        return summary.caic(self._fit, corrected)

    @numerical
    def bic(self) -> float:
        """Return the BIC, which is conditional on any fitted levels.

        Returns
        -------
        float
            −2·`loglik` + log(`nobs`)·`edf`. Smaller is better.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> bool(res.bic() > res.caic())
        True
        """
        return float(np.log(self.nobs) * self.edf - 2 * self.loglik)

    @numerical
    def marginal_loglik(self) -> float:
        """Return the maximum of the likelihood with the penalized coefficients integrated out.

        It is `reml` of the same model fitted with `criterion="ml"`, and lme4's `logLik` for
        `REML=FALSE`. The first call makes that fit, and so needs the training rows.

        Returns
        -------
        float

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("y ~ x1 + (1 | id)", datasets.simulate_multilevel(400, levels=8)).fit()
        >>> res.marginal_loglik() < res.loglik
        True
        """
        return marginal.maximum(self._fit, self._by_ml).loglik

    @numerical
    def loo(self) -> pd.Series:
        """Return each row's log predictive density given the other rows, without refitting.

        The coefficients are integrated out, and λ stays as estimated. The rows must be independent,
        or else the groups of a `GroupFamily`, which gives one value for each group.

        Returns
        -------
        pandas.Series
            Log-densities, whose sum estimates how well the model predicts new rows.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> bool(res.loo().sum() < res.loglik)
        True
        """
        return one_to_a_row(self._fit, None, loo(self._fit))
