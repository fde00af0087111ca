"""What `Results` predicts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Literal, overload

import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.threads import numerical
from gsmfit.inference.multiplicity import Adjustment
from gsmfit.prediction import (
    contrasts,
    distribution,
    lazy,
    means,
    request,
)
from gsmfit.prediction.degrees import Df
from gsmfit.prediction.grid import grid
from gsmfit.prediction.request import Interval, Scale
from gsmfit.prediction.rows import one_to_a_row
from gsmfit.reports.matrix import model_matrix
from gsmfit.results.base import FitHolder

Random = Literal["zero", "average"]


class Predictions(FitHolder):
    """Predictions, and the comparisons and distributions that follow from them."""

    @overload
    def predict(
        self, new: object = None, *, type: Literal["response", "link"] = ...,
        parameter: str | None = ..., exclude: str | Iterable[str] = ..., interval: None = None,
        level: float = ..., random: Random = ..., unconditional: bool | None = ...,
        cluster: str | None = ...,
    ) -> pd.Series: ...  # fmt: skip

    @overload
    def predict(
        self, new: object = None, *, type: Scale = ..., parameter: str | None = ...,
        exclude: str | Iterable[str] = ..., interval: Interval = ..., level: float = ...,
        random: Random = ..., unconditional: bool | None = ...,
        cluster: str | None = ...,
    ) -> pd.DataFrame: ...  # fmt: skip

    @numerical
    def predict(
        self,
        new: object = None,
        *,
        type: Scale = "response",
        parameter: str | None = None,
        exclude: str | Iterable[str] = (),
        interval: Interval = None,
        level: float = 0.95,
        random: Random = "zero",
        unconditional: bool | None = None,
        cluster: str | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict. A row with a missing covariate gets NaN, unless the model has `missing="model"`.

        Parameters
        ----------
        new : data frame, optional
            The rows to answer for. By default the training rows.
        type : {"response", "link", "terms"}
            E[y], the first linear predictor, or each of its terms but the intercept.
        parameter : str, optional
            Predicts this parameter of the family instead.
        exclude : str or list of str
            Terms to set to zero. Their columns may be absent.
        interval : {None, "confidence", "prediction"}
            For the estimate, or for a new observation. A new level of a random term adds that
            term's variance to either.
        level : float
            The probability that an interval holds.
        random : {"zero", "average"}
            `"zero"` takes a known level's estimate, and zero for any other. `"average"` integrates
            over the random terms, which gives the population's mean, and needs no groups.
        unconditional : bool, optional
            Integrates the smoothing parameters and variances out of the intervals. Without it, a
            faint curve that was smoothed to a straight line has too narrow a band. By default it
            is as in `fit`.
        cluster : str, optional
            As in `vcov`.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            With an interval, the columns `fit`, `se`, `lower` and `upper`. Terms, classes and
            multivariate responses have a column each, under those four if there is an interval.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> res.predict({"temp_min": [5], "wind": [3]}, interval="confidence").round(1)
            fit   se  lower  upper
        0  11.8  0.2   11.5   12.1
        """
        if cluster is not None and interval is None:
            raise ValueError('cluster changes only the intervals. Add interval="confidence".')
        fit = self._for_errors(unconditional, cluster) if interval else self._fit
        wanted = request.Prediction.checked(fit, type, parameter, exclude, interval, level, random)
        if wanted.may_join_rows:
            new = lazy.with_whole_series(self._fit, new, "The mean")
        return lazy.by_partition(self._fit, new, wanted)

    @numerical
    def parameters(self, new: object = None) -> pd.DataFrame:
        """Return every parameter of the family for each row, on its natural scale.

        Parameters
        ----------
        new : data frame, optional
            The rows to answer for. By default the training rows.

        Returns
        -------
        pandas.DataFrame
            A column for each parameter.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> list(res.parameters({"temp_min": [5], "wind": [3]}))
        ['mu', 'sigma']
        """
        return lazy.by_partition(self._fit, new, partial(request.parameters, self._fit))

    @numerical
    def grid(self, *names: str, n: int = 100, **values: object) -> pd.DataFrame:
        """Return new rows that cross the named columns' ranges or levels with any given values.

        Other columns stay at their medians or commonest levels. The group of a random term gets the
        label `"(population)"`, which leaves that term at zero.

        Parameters
        ----------
        *names : str
            The columns to run through.
        n : int
            The number of points in a range.
        **values
            A value at which to hold a column, or a list of values to cross with the others.

        Returns
        -------
        pandas.DataFrame
            Rows for `predict` and the like.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> res.grid("temp_min", n=50, wind=[2, 6]).shape
        (100, 2)
        """
        return grid(self._fit, names, n, values)

    @numerical
    def model_matrix(self, new: object = None, *, parameter: str | None = None) -> pd.DataFrame:
        """Return the matrix that takes `coef` to a linear predictor, but for its offset.

        Parameters
        ----------
        new : data frame, optional
            The rows to answer for. By default the training rows.
        parameter : str, optional
            The one whose predictor is wanted. By default the first.

        Returns
        -------
        pandas.DataFrame
            A column for each coefficient. From 2,000 coefficients the columns are sparse.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> bool(abs(res.model_matrix() @ res.coef - res.predict()).max() < 1e-8)
        True
        """
        return one_to_a_row(self._fit, new, model_matrix(self._fit, new, parameter))

    @numerical
    def contrast(
        self,
        name: str,
        values: Iterable[object] | None = None,
        new: object = None,
        *,
        by: str | None = None,
        type: contrasts.Type = "response",
        level: float = 0.95,
        random: contrasts.Random = "auto",
        cluster: str | None = None,
        df: Df = "auto",
        parameter: str | None = None,
    ) -> pd.DataFrame:
        """Return the average change in `predict` when a column is set to other values.

        Parameters
        ----------
        name : str
            The column to change.
        values : list, optional
            Each is compared with the first. By default a factor's levels, and for a number the
            result is the average slope, which leaves out any jump. A matrix takes a value in all
            its columns.
        new : data frame, optional
            The rows to average over, with their weights, trials or frequencies. A new level counts
            as zero, and adds no variance.
        by : str, optional
            A column within whose groups to average.
        type : {"response", "link", "ratio"}
            `"ratio"` divides the averages of the response, and tests against 1. For a slope it is
            the factor by which their average grows per unit. For `Cox`, both it and `"response"`
            give the hazard ratio: the exponential of the average change on the link scale.
        level : float
            The probability that an interval holds.
        random : {"auto", "observed", "average", "zero"}
            What stands for the random terms: the fitted levels, the average over all levels that
            might have been drawn, or zero. `"auto"` averages over the terms that involve the
            column, such as its random slope, so that the answer is about the population. It keeps
            the fitted levels of the rest, and of a column that only names levels.
        cluster : str, optional
            As in `vcov`.
        df : {"auto", "residual"}
            As in `summary`.
        parameter : str, optional
            As in `predict`. Competing risks have rows for each cause, unless this names one.

        Returns
        -------
        pandas.DataFrame
            `fit`, `se`, `lower`, `upper` and `p_value`.

        Examples
        --------
        >>> from gsmfit import Poisson, datasets, gsm
        >>> rows = datasets.simulate_multilevel(600, "poisson", levels=20)
        >>> res = gsm("y ~ x1 + (x1 | id)", rows, Poisson()).fit()
        >>> bool(res.contrast("x1", [0, 1], type="ratio")["lower"].item() > 1)
        True
        """
        fit = self._for_errors(cluster=cluster)
        wanted = contrasts.Comparison(fit, name, type, level, random, parameter)
        return wanted.table(values, new, by, self._source, df)

    @numerical
    def means(
        self,
        *names: str,
        type: Literal["response", "link"] = "response",
        level: float = 0.95,
        parameter: str | None = None,
        at: Mapping[str, object] | None = None,
        **values: object,
    ) -> pd.DataFrame:
        """Return marginal means, as emmeans defines them.

        The linear predictor is averaged evenly over the levels of the factors that are not named.
        A number stands at its mean, or counts as a factor if it has two values. Offsets are at
        their means, and random terms at zero.

        Parameters
        ----------
        *names : str
            The columns that have a mean for each combination of their levels.
        type : {"response", "link"}
            `"response"` gives what `predict` would at the averaged predictors.
        level : float
            The probability that an interval holds.
        parameter : str, optional
            As in `predict`.
        at : dict, optional
            The same as `values`, for a column whose name cannot be a keyword here.
        **values
            A value at which to hold a column, or a list of values with a mean for each.

        Returns
        -------
        pandas.DataFrame
            `fit`, `se`, `df`, `lower` and `upper`, indexed by the levels. A mean that needs an
            empty cell is NaN, with a warning.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> rows = datasets.simulate_multilevel(400, levels=8).eval("high = x1 > 0.5")
        >>> res = gsm("y ~ high + s(x2) + (1 | id)", rows).fit()
        >>> res.means("high", x2=[0.2, 0.8]).shape
        (4, 5)
        """
        wanted = means.request_for(self._for_errors(), names, type, parameter, level)
        return means.means(wanted, names, {**(at or {}), **values})

    @numerical
    def pairs(
        self,
        name: str,
        *,
        by: str | Sequence[str] | None = None,
        adjust: Adjustment = "tukey",
        type: Literal["link", "response"] = "link",
        level: float = 0.95,
        parameter: str | None = None,
        at: Mapping[str, object] | None = None,
        **values: object,
    ) -> pd.DataFrame:
        """Return every difference between the `means` of a column's levels.

        Parameters
        ----------
        name : str
            The column whose levels are compared.
        by : str or list of str, optional
            Columns within each of whose levels to compare, and to adjust.
        adjust : {"tukey", "holm", "bonferroni", None}
            How the p-values and intervals allow for there being several. `"holm"` has Bonferroni's
            intervals.
        type : {"link", "response"}
            The scale of the means that are subtracted.
        level, parameter, at, **values
            As in `means`.

        Returns
        -------
        pandas.DataFrame
            `fit`, `se`, `df`, `lower`, `upper` and `p_value`, in the order a - b, a - c, b - c.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> rows = datasets.simulate_multilevel(300, levels=10).assign(arm=list("abc") * 100)
        >>> list(gsm("y ~ arm + (1 | id)", rows).fit().pairs("arm").index)
        ['a - b', 'a - c', 'b - c']
        """
        groups = [by] if isinstance(by, str) else list(by or ())
        wanted = means.request_for(self._for_errors(), [name], type, parameter, level)
        return means.pairs(wanted, name, groups, adjust, {**(at or {}), **values})

    @numerical
    def quantiles(self, q: ArrayLike, new: object = None) -> pd.DataFrame:
        """Return quantiles of the response, at the estimates.

        Parameters
        ----------
        q : float or list of float
            Probabilities between 0 and 1.
        new : data frame, optional
            The rows to answer for. By default the training rows.

        Returns
        -------
        pandas.DataFrame
            A column for each `q`.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> res.quantiles([0.1, 0.9], {"temp_min": [5], "wind": [3]}).round().to_numpy().tolist()
        [[7.0, 16.0]]
        """
        return lazy.by_partition(self._fit, new, partial(distribution.quantiles, self._fit, q))

    @numerical
    def cdf(self, new: object = None) -> pd.Series | pd.DataFrame:
        """Return the probability of a response up to each observed one, at the estimates.

        Parameters
        ----------
        new : data frame, optional
            Rows that hold the response too. By default the training rows.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            Each row's centile. Several responses have a column each.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> float((res.cdf() < 0.9).mean().round(1))
        0.9
        """
        new = lazy.with_whole_series(self._fit, new, "cdf()")
        return lazy.by_partition(self._fit, new, partial(distribution.cdf, self._fit))

    @numerical
    def logpdf(self, new: object = None) -> pd.Series:
        """Return each row's term of the log-likelihood at the estimates, as for held-out rows.

        A `GroupFamily` gives one value for each group, by its label.

        Parameters
        ----------
        new : data frame, optional
            Rows that hold the response too. By default the training rows.

        Returns
        -------
        pandas.Series
            Log-densities, which are −inf outside the support.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> bool(abs(res.logpdf().sum() - res.loglik) < 1e-6)
        True
        """
        new = lazy.with_whole_series(self._fit, new, "logpdf()") if self._fit.hooks.group else new
        return lazy.by_partition(self._fit, new, partial(distribution.logpdf, self._fit))
