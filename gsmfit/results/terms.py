"""What `Results` tells of single terms."""

from __future__ import annotations

from typing import Literal

import pandas as pd

from gsmfit.base.threads import numerical
from gsmfit.prediction import (
    effects,
)
from gsmfit.prediction.importance import importance
from gsmfit.reports import variances
from gsmfit.results.base import FitHolder


class Terms(FitHolder):
    """Smooths and random terms, as tables."""

    @numerical
    def effect(
        self,
        label: str,
        at: object = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        derivative: Literal[0, 1, 2] = 0,
        seed: int = 0,
        cluster: str | None = None,
        unconditional: bool | None = None,
    ) -> pd.DataFrame:
        """Return one term on the link scale: its covariates with `fit`, `se`, `lower`, `upper`.

        Parameters
        ----------
        label : str
            Such as `"s(x)"`, `"s(x):ga"` or `"sigma:te(x,z)"`.
        at : array, dict or data frame, optional
            Where to evaluate it. Covariates that are left out get an even grid.
        level : float
            The probability that an interval holds.
        simultaneous : bool
            Makes the band hold the whole curve with probability `level`.
        derivative : {0, 1, 2}
            Differentiates with respect to the first covariate as the term names it, such as
            `sqrt(x)` in `s(sqrt(x))`. For a time it is per day.
        seed : int
            For the simulation behind a simultaneous band.
        cluster : str, optional
            As in `vcov`.
        unconditional : bool, optional
            As in `predict`.

        Returns
        -------
        pandas.DataFrame
            A row for each point.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> list(res.effect("s(temp_min)", at=[0, 10]))
        ['temp_min', 'fit', 'se', 'lower', 'upper']
        """
        bands = effects.Bands(level, simultaneous, derivative, seed)
        fit = self._for_errors(unconditional, cluster)
        return effects.effect(fit, effects.one_component(fit, label), at, bands)

    @numerical
    def difference(
        self,
        a: str,
        b: str,
        at: object = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        derivative: Literal[0, 1, 2] = 0,
        means: bool = False,
        seed: int = 0,
        unconditional: bool | None = None,
    ) -> pd.DataFrame:
        """Return the smooth `a` minus the smooth `b`, in the form of `effect`.

        Parameters
        ----------
        a : str
            The label of a smooth.
        b : str
            That of another, with the same covariates.
        at : array, dict or data frame, optional
            As in `effect`.
        level : float
            The probability that an interval holds.
        simultaneous : bool
            As in `effect`.
        derivative : {0, 1, 2}
            As in `effect`.
        means : bool
            Each level's smooth is centred. This adds the factor's main effect, and between two
            predictors their intercepts.
        seed : int
            As in `effect`.
        unconditional : bool, optional
            As in `predict`.

        Returns
        -------
        pandas.DataFrame
            The covariates, with `fit`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("log(weight) ~ sex + s(age, by=sex)", datasets.load_children()).fit()
        >>> gap = res.difference("s(age):sexmale", "s(age):sexfemale", at=[18], means=True)
        >>> bool(gap["lower"].item() > 0)
        True
        """
        first, second = (effects.one_component(self._fit, label) for label in (a, b))
        bands = effects.Bands(level, simultaneous, derivative, seed)
        fit = self._for_errors(unconditional)
        return effects.difference(fit, first, second, at, bands, means)

    @numerical
    def importance(self) -> pd.Series:
        """Return how much each term moves its predictor, largest first.

        Returns
        -------
        pandas.Series
            Each term's standard deviation over the training rows, on the link scale. Terms that are
            correlated can cancel, which `concurvity` shows.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + s(wind)", datasets.load_weather()).fit()
        >>> res.importance().index.tolist()
        ['s(temp_min)', 's(wind)']
        """
        return importance(self._fit)

    @numerical
    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """Return each random term's `sd`, with the `lower` and `upper` ends of an interval.

        The interval is Wald's for the logarithm, or where the data say little of that, as at a
        variance of zero, the profile likelihood's.
        A random smooth has two rows: the differences between neighbouring spline coefficients,
        and the height of the whole curve. Correlated effects have a row each, and an `ar1` term
        adds the columns `rho`, `rho_lower` and `rho_upper`.

        Parameters
        ----------
        level : float
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            `sd`, `lower` and `upper`, by the label of each term. A map has a row too.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("y ~ s(x2) + (x0 | id)", datasets.simulate_multilevel(800, levels=8)).fit()
        >>> list(res.variance_components().index)
        ['s(id)', 's(x0,id)']
        """
        return variances.variance_components(self._fit, level)

    @numerical
    def random_covariance(self, group: str) -> pd.DataFrame:
        """Return the covariance matrix of a grouping's random intercepts and slopes.

        Parameters
        ----------
        group : str
            A grouping such as `"g"` or `"a:b"`, or the label of one of its terms.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each effect.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("y ~ s(x2) + (x0 | id)", datasets.simulate_multilevel(800, levels=8)).fit()
        >>> list(res.random_covariance("id"))
        ['(Intercept)', 'x0']
        """
        return variances.random_covariance(self._fit, group)

    @numerical
    def random_effects(self, group: str, level: float = 0.95) -> pd.DataFrame:
        """Return a grouping's random intercepts and slopes, with a row for each effect and level.

        Parameters
        ----------
        group : str
            A grouping such as `"g"` or `"a:b"`, or the label of one of its terms.
        level : float
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            The grouping's own columns, then `effect`, `fit`, `se`, `lower` and `upper`. The errors
            include the uncertainty of the fixed terms.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("y ~ s(x2) + (x0 | id)", datasets.simulate_multilevel(800, levels=8)).fit()
        >>> res.random_effects("id").shape
        (16, 6)
        """
        return variances.random_effects(self._for_errors(), group, level)
