"""`Results`, the fitted model that users hold, and `load`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import IO, TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.arguments import by_ml, updated
from gsmfit.base.errors import check_choice, check_flag
from gsmfit.base.threads import numerical
from gsmfit.families.base import BaseFamily
from gsmfit.families.cox import survival
from gsmfit.families.cox.proportional import Proportionality, Transform, schoenfeld
from gsmfit.families.states import figures as state_figures
from gsmfit.families.states import outputs as states
from gsmfit.fitting.record import Attempts, CurvatureReport, Fit
from gsmfit.fitting.refit.resolve import refine
from gsmfit.formula.arithmetic import Functions
from gsmfit.inference.multiplicity import Adjustment
from gsmfit.plotting import figure, panels
from gsmfit.plotting.figure import AxesLike
from gsmfit.plotting.survival import Schoenfeld
from gsmfit.prediction import (
    contrasts,
    distribution,
    effects,
    lazy,
    means,
    observations,
    request,
    residuals,
    sampling,
)
from gsmfit.prediction.clusters import clustered
from gsmfit.prediction.degrees import Degrees, Df
from gsmfit.prediction.digest import released
from gsmfit.prediction.grid import grid
from gsmfit.prediction.importance import importance
from gsmfit.prediction.loo import loo
from gsmfit.prediction.request import Interval, Scale
from gsmfit.prediction.residuals import ResidualType
from gsmfit.prediction.rows import one_to_a_row
from gsmfit.prediction.survival.tables import Question
from gsmfit.prediction.view import FittedView
from gsmfit.reports import answers, checks, figures, marginal, summary, tables, variances
from gsmfit.reports import draws as drawing
from gsmfit.reports import survival as survival_figures
from gsmfit.reports.matrix import model_matrix
from gsmfit.solver.hessian.options import QEFS, Exact
from gsmfit.storage import model as storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Random = Literal["zero", "average"]

# What people type from memory of statsmodels.
_INSTEAD = {
    "params": "coef",
    "bse": 'summary().parametric["se"], vcov() or conf_int()',
    "pvalues": 'summary().parametric["p_value"]',
    "tvalues": 'summary().parametric["statistic"]',
    "cov_params": "vcov()",
    "aic": "caic()",
    "llf": "loglik",
    "fittedvalues": "predict()",
    "get_prediction": 'predict(interval="confidence")',
    "resid": "residuals()",
}


class Results:
    """A fitted model, as `Model.fit` and `load` return it.

    Wherever a method takes `new`, it is a data frame with the columns that the answer needs, and
    None stands for the training rows. Row-wise results carry the index of those rows. For a Dask
    frame they are lazy, and a fit to one never gathers its training rows.
    """

    def __init__(self, fit: Fit, source: object = None) -> None:
        self._fit, self._source = fit, source  # the user's table, for columns that the fit left out

    def __getstate__(self) -> dict[str, object]:
        return {"_fit": self._fit, "_source": None}

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        formulas = "; ".join(self._fit.formulas)
        return f"<Results: {formulas}, {self.family!r}, {self.nobs:,} rows{state}>"

    if not TYPE_CHECKING:  # where it would make every misspelling valid

        def __getattr__(self, name: str) -> None:
            advice = f" Use {_INSTEAD[name]}." if name in _INSTEAD else ""
            raise AttributeError(f"'Results' object has no attribute {name!r}.{advice}")

    def _for_errors(self, unconditional: bool | None = None, cluster: str | None = None) -> Fit:
        """Return the fit with the errors that are asked for, by default those that it chose."""
        if unconditional is None:
            unconditional = self._fit.wants_unconditional
        is_wide = check_flag("unconditional", unconditional)
        return clustered(self._fit.unconditional if is_wide else self._fit, cluster, self._source)

    def _for_curves(self, unconditional: bool | None = None, cluster: str | None = None) -> Fit:
        """A hazard's curves add up the bias of every smooth over time, and so allow for λ."""
        is_default = unconditional is None and self._fit.hooks.runs_in_time
        return self._for_errors(True if is_default else unconditional, cluster)

    def _by_ml(self) -> Fit:
        return by_ml(self._fit, self._source)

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

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("y ~ x1 + (1 | id)", datasets.simulate_multilevel(400, levels=8)).fit()
        >>> list(res.summary().parametric)
        ['estimate', 'se', 'statistic', 'p_value', 'df']
        """
        return summary.summarize(Degrees(self._for_errors(cluster=cluster), df))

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
    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """Return each random term's `sd`, with the `lower` and `upper` ends of an interval.

        The interval is Wald's for the logarithm, or where the data say little of that, as at a
        variance of zero, the profile likelihood's.
        A random smooth has two rows: the differences between neighbouring spline coefficients,
        and the height of the whole curve. Correlated effects have a row each, and an `ar1` term
        adds the columns `rho`, `rho_lower` and `rho_upper`.
        """
        return variances.variance_components(self._fit, level)

    @numerical
    def random_covariance(self, group: str) -> pd.DataFrame:
        """Return the covariance matrix of the random intercepts and slopes of a group, as `"g"`."""
        return variances.random_covariance(self._fit, group)

    @numerical
    def random_effects(self, group: str, level: float = 0.95) -> pd.DataFrame:
        """Return a group's random intercepts and slopes, with a row for each effect and level.

        The columns are the group's own, then `effect`, `fit`, `se`, `lower` and `upper`. The errors
        include the uncertainty of the fixed terms.
        """
        return variances.random_effects(self._for_errors(), group, level)

    @numerical
    def plot_random_effects(
        self, group: str, *, level: float = 0.95, ax: AxesLike = None
    ) -> Figure:
        """Draw what `random_effects` gives as caterpillars, one panel for each effect."""
        return figure.draw(figures.caterpillars(self._for_errors(), group, level), ax)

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
        """Return the conditional AIC, by default corrected for the uncertainty of λ."""
        return summary.caic(self._fit, corrected)

    @numerical
    def bic(self) -> float:
        """Return −2·`loglik` + log(`nobs`)·`edf`, which is conditional on any fitted levels."""
        return float(np.log(self.nobs) * self.edf - 2 * self.loglik)

    @numerical
    def update(
        self, formula: str | Sequence[str] | None = None, data: object = None, **changes: Any
    ) -> Results:
        """Fit again with some changes, starting from these estimates.

        Parameters
        ----------
        formula : str or list of str, optional
            `.` stands for what was there, as in `". ~ . - s(x) + z"`. One formula changes the
            first, or that of the parameter on its left. A list takes the place of all the
            formulas, and each that names its parameter takes its `.` from that parameter. The
            formula of the response stays if the list has none.
        data : data frame, optional
        **changes
            Any arguments of `gsm` or of `fit`.
        """
        if isinstance(changes.get("init"), Results):
            changes["init"] = changes["init"]._fit
        return results_of(*updated(self._fit, formula, data, self._source, changes))

    @numerical
    def loo(self) -> pd.Series:
        """Return each row's log predictive density given the other rows, without refitting.

        The coefficients are integrated out, and λ stays as estimated. The rows must be independent,
        or else the groups of a `GroupFamily`, which gives one value for each group.
        """
        return one_to_a_row(self._fit, None, loo(self._fit))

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
        """Return every parameter of the family for each row, on its natural scale."""
        return lazy.by_partition(self._fit, new, partial(request.parameters, self._fit))

    @numerical
    def grid(self, *names: str, n: int = 100, **values: object) -> pd.DataFrame:
        """Return new rows that cross the named columns' ranges or levels with any given values.

        A range gets `n` points. Other columns stay at their medians or commonest levels. The group
        of a random term gets the label `"(population)"`, which leaves that term at zero.
        """
        return grid(self._fit, names, n, values)

    @numerical
    def model_matrix(self, new: object = None, *, parameter: str | None = None) -> pd.DataFrame:
        """Return the matrix that takes `coef` to a linear predictor, but for its offset.

        From 2,000 coefficients its columns are sparse.
        """
        return one_to_a_row(self._fit, new, model_matrix(self._fit, new, parameter))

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
        """Return `n` posterior draws of `predict`, one to a column. Constants are drawn too."""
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
        """Return `fit`, `se`, `lower` and `upper` of anything that follows from the parameters.

        `function` takes a table like `parameters(new)`, and returns a number or a Series. It is
        called at the estimates, and at `n` draws from the posterior.
        """
        return sampling.derived(self._for_errors(), function, new, level, n, seed)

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
        """Return quantiles of the response at the estimates, in a column for each `q`."""
        return lazy.by_partition(self._fit, new, partial(distribution.quantiles, self._fit, q))

    @numerical
    def cdf(self, new: object = None) -> pd.Series | pd.DataFrame:
        """Return the probability of a response up to each observed one, at the estimates."""
        new = lazy.with_whole_series(self._fit, new, "cdf()")
        return lazy.by_partition(self._fit, new, partial(distribution.cdf, self._fit))

    @numerical
    def logpdf(self, new: object = None) -> pd.Series:
        """Return each row's term of the log-likelihood at the estimates, as for held-out rows.

        A `GroupFamily` gives one value for each group, by its label.
        """
        new = lazy.with_whole_series(self._fit, new, "logpdf()") if self._fit.hooks.group else new
        return lazy.by_partition(self._fit, new, partial(distribution.logpdf, self._fit))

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

        Each level's smooth is centred. With `means`, the difference includes the factor's main
        effect, and between two predictors their intercepts.
        """
        first, second = (effects.one_component(self._fit, label) for label in (a, b))
        bands = effects.Bands(level, simultaneous, derivative, seed)
        fit = self._for_errors(unconditional)
        return effects.difference(fit, first, second, at, bands, means)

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
        seed : int
            For the quantile residuals of a discrete response, which are randomized.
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
        """
        return residuals.partial_residuals(self._fit, effects.one_component(self._fit, label))

    @numerical
    def check(self, *, new: object = None, seed: int = 0) -> checks.Check:
        """Check convergence, the size of each basis, and the autocorrelation of the residuals."""
        return checks.check(self._fit, new, seed)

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
    def concurvity(self) -> pd.DataFrame:
        """Return how much of each term, from 0 to 1, the others in its predictor can reproduce.

        The columns `worst`, `observed` and `estimate` are mgcv's. Terms with more than 1,500
        coefficients are left out.
        """
        return checks.concurvity(self._fit)

    @numerical
    def plot(
        self,
        terms: str | Iterable[str] | None = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        residuals: bool = False,
        scale: Literal["link", "response"] = "link",
        parametric: bool = False,
        share_y: bool = False,
        too_far: float = 0.1,
        ax: AxesLike = None,
        ncols: int | None = None,
        unconditional: bool | None = None,
    ) -> Figure:
        """Draw terms from the tables that `effect` gives.

        Show the figure with its `show()`, or write it with its `savefig(path)`.

        Parameters
        ----------
        terms : str or list of str, optional
            By default every smooth and random term.
        level, simultaneous, unconditional
            As in `effect`.
        residuals : bool
            Adds partial residuals to the curves.
        scale : {"link", "response"}
            `"response"` adds the intercept, and to one level's smooth that level's main effect,
            and undoes the link. Their uncertainty joins the band. Other terms stay at zero.
        parametric : bool
            Draws the ordinary terms too.
        share_y : bool
            Gives the curves of each predictor one vertical scale.
        too_far : float
            Leaves a surface blank beyond this distance from the data, in the unit square.
            0 shows all of it.
        ax : Axes or list of Axes, optional
            One for each panel. A smooth of three or more covariates takes up to three.
        ncols : int, optional
            The panels in each row of a new figure.
        """
        style = figures.Style(effects.Bands(level, simultaneous), residuals, scale, too_far)
        fit = self._for_errors(unconditional)
        chosen = figures.term_panels(fit, terms, parametric, style)
        return figure.draw(chosen, ax, ncols, share_y)

    @numerical
    def plot_predictions(
        self,
        x: str,
        y: str | None = None,
        *,
        by: str | None = None,
        at: Mapping[str, object] | None = None,
        parameter: str | None = None,
        random: Random = "zero",
        level: float = 0.95,
        data: bool = True,
        ax: AxesLike = None,
    ) -> Figure:
        """Draw `predict` on a `grid`: curves against `x`, or with `y` a surface.

        Parameters
        ----------
        x, y : str
            Columns of the data.
        by : str, optional
            A column with a curve or a surface for each level. A number takes three values.
        at : dict, optional
            Values to hold other columns at, or lists of values for `x`, `y` and `by`.
        parameter, random, level
            As in `predict`.
        data : bool
            Adds the training rows, if the model has them.
        ax : Axes or list of Axes, optional
        """
        wanted = request.Prediction.checked(
            self._for_errors(), "response", parameter, (), "confidence", level, random
        )
        return figure.draw(
            answers.predictions(wanted, [x, *filter(None, [y])], by, at or {}, data), ax
        )

    @numerical
    def plot_difference(self, a: str, b: str, *, ax: AxesLike = None, **options: Any) -> Figure:
        """Draw what `difference` gives with the same options, marking where it is not zero."""
        return figure.draw([answers.difference(a, b, self.difference(a, b, **options))], ax)

    @numerical
    def plot_quantiles(
        self,
        x: str,
        q: ArrayLike = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97),
        *,
        by: str | None = None,
        at: Mapping[str, object] | None = None,
        data: bool = True,
        ax: AxesLike = None,
    ) -> Figure:
        """Draw `quantiles` on a `grid` as a fan. The arguments are as in `plot_predictions`."""
        return figure.draw(answers.fans(self._fit, x, q, by, at or {}, data), ax)

    @numerical
    def rootogram(self, new: object = None) -> pd.DataFrame:
        """Return the `observed` and `expected` number of rows at each count, or in each bin."""
        return distribution.rootogram(self._fit, new)

    @numerical
    def worm(self, new: object = None, seed: int = 0) -> pd.DataFrame:
        """Return the `deviation` of the quantile residuals from `normal`, with a 95% band."""
        found = pd.DataFrame(residuals.residuals(self._fit, "quantile", new, seed))
        tables = {name: distribution.worm(own) for name, own in found.items()}
        return pd.concat(tables) if len(tables) > 1 else tables["quantile"]

    @numerical
    def plot_diagnostics(
        self,
        type: ResidualType | None = None,
        *,
        new: object = None,
        seed: int = 0,
        ax: AxesLike = None,
        views: str | Iterable[str] | None = None,
    ) -> Figure:
        """Draw views of the residuals, by default of the quantile residuals.

        The usual `views` are `"quantiles"`, `"fit"`, `"histogram"` and `"lags"`. There are also
        `"worm"` and `"rootogram"`.
        """
        if views is not None:
            names = [views] if isinstance(views, str) else views
            return figure.draw(figures.chosen_views(self._fit, names, type, new, seed), ax)
        usual = figures.diagnostic_panels(self._fit, type, new, seed)
        return figure.draw(usual, ax, ncols=2 if len(usual) == 4 else 4)

    @numerical
    def sample(self, n: int = 1000, seed: int = 0, *, constants: bool = False) -> pd.DataFrame:
        """Return `n` draws of the coefficients from the Gaussian posterior, one to a row.

        With `constants`, those parameters are drawn with them, on their link scales.
        """
        return drawing.sample(self._for_errors(), n, seed, constants)

    @numerical
    def simulate(self, new: object = None, seed: int = 0) -> pd.Series | pd.DataFrame:
        """Draw a new response for each row at the estimates. New levels draw their own effects."""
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
        draws, warmup, chains, seed : int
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
        """
        smoothing = self._fit.wants_unconditional if smoothing is None else smoothing
        return drawing.mcmc(self._fit, draws, warmup, chains, seed, smoothing)

    @numerical
    def refine(self, exact: Exact = "all", memory: int | float = 30) -> Results:
        """Return the same estimates with a better final Hessian. The arguments are as in `QEFS`."""
        return Results(refine(self._fit, QEFS(exact, memory, self.curvature.initial)), self._source)

    @numerical
    def survival(
        self,
        new: object,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        average: bool = False,
        unconditional: bool | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Return the chance of no event up to some times, for `Cox`, `Hazard` or `Censored`.

        Parameters
        ----------
        new : data frame or None
        times : array, optional
            By default those of a Cox model's events, or else a grid over the follow-up.
        level : float
            That of the band, which is formed on the log of the cumulative hazard.
        average : bool
            Averages over the rows, with their weights, which gives a standardized curve. Its error
            takes their covariates as given.
        unconditional : bool, optional
            As in `predict`, but for a `Hazard` it is true by default.
        cluster : str, optional
            As in `vcov`. As in R, it does not change the error of a Cox model's baseline itself.

        Returns
        -------
        pandas.DataFrame
            `time`, `fit`, `se`, `lower` and `upper`, under each row's index label or `"average"`.

        Examples
        --------
        >>> from gsmfit import Cox, datasets, gsm
        >>> rows = datasets.load_melanoma()
        >>> res = gsm('Surv(years, outcome != "alive") ~ ulcer + age', rows, Cox()).fit()
        >>> res.survival(rows.assign(ulcer="no"), [5], average=True)["fit"].round(2).item()
        0.85
        """
        question = Question(self._for_curves(unconditional, cluster), "survival", times, level)
        return question(new, check_flag("average", average))

    @numerical
    def incidence(
        self,
        new: object,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        average: bool = False,
        unconditional: bool | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Return the chance of each cause's event up to some times, for a `Hazard`.

        Parameters
        ----------
        new, times, level, average, unconditional, cluster
            As in `survival`, with which these add up to one.

        Returns
        -------
        pandas.DataFrame
            `cause`, `time`, `fit`, `se`, `lower` and `upper`, for each row, cause and time in that
            order. Unless the status is a factor, the one cause is `"event"`.

        Examples
        --------
        >>> from gsmfit import Hazard, datasets, gsm
        >>> rows = datasets.load_melanoma()
        >>> res = gsm("Surv(years, outcome) ~ s(years) + age", rows, Hazard()).fit()
        >>> res.incidence(rows, [10], average=True)["fit"].round(1).tolist()
        [0.3, 0.1]
        """
        question = Question(self._for_curves(unconditional, cluster), "incidence", times, level)
        return question(new, check_flag("average", average))

    @numerical
    def restricted_mean(
        self,
        new: object,
        horizon: Any,
        *,
        level: float = 0.95,
        average: bool = False,
        unconditional: bool | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Return the mean time without the event up to a horizon: the area under `survival`.

        Parameters
        ----------
        new, level, average, unconditional, cluster
            As in `survival`.
        horizon : float, or a time
            For dates and durations the answer is in days.

        Returns
        -------
        pandas.DataFrame
            `fit`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> from gsmfit import Cox, datasets, gsm
        >>> rows = datasets.load_melanoma()
        >>> res = gsm('Surv(years, outcome != "alive") ~ ulcer', rows, Cox()).fit()
        >>> res.restricted_mean({"ulcer": ["no", "yes"]}, 10)["fit"].round().tolist()
        [9.0, 6.0]
        """
        question = Question(
            self._for_curves(unconditional, cluster), "restricted mean", [horizon], level
        )
        return question(new, check_flag("average", average))

    @numerical
    def proportional_hazards(self, *, transform: Transform = "km") -> pd.DataFrame:
        """Test whether each effect in a Cox model stays the same over time, as R's `cox.zph` does.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The function of time with which an effect is tested for a trend. The first is one minus
            the Kaplan-Meier estimate.

        Returns
        -------
        pandas.DataFrame
            `statistic`, `df` and `p_value` for each term that is not random, and then `"global"`.
            A smooth is tested for a factor on its fitted curve, on one degree of freedom.

        Examples
        --------
        >>> from gsmfit import Cox, datasets, gsm
        >>> rows = datasets.load_melanoma()
        >>> res = gsm('Surv(years, outcome == "melanoma") ~ ulcer + age', rows, Cox()).fit()
        >>> list(res.proportional_hazards().index)
        ['ulcer', 'age', 'global']
        """
        return Proportionality(FittedView(self._fit), transform).table()

    @numerical
    def plot_proportional_hazards(
        self, *, transform: Transform = "km", level: float = 0.95, ax: AxesLike = None
    ) -> Figure:
        """Draw a Cox model's scaled Schoenfeld residuals, whose smooth is each effect over time.

        Parameters
        ----------
        transform : str
            As in `proportional_hazards`. The smooth is a cubic in it.
        level : float
        ax : list of Axes, optional
            One for each ordinary coefficient and each smooth.

        Returns
        -------
        matplotlib.figure.Figure
            The dashed line is the estimate. The farthest residuals may lie outside.

        Examples
        --------
        >>> from gsmfit import Cox, datasets, gsm
        >>> rows = datasets.load_melanoma()
        >>> res = gsm('Surv(years, outcome == "melanoma") ~ ulcer', rows, Cox()).fit()
        >>> figure = res.plot_proportional_hazards()
        """
        trends = Proportionality(FittedView(self._fit), transform).trends(level)
        return figure.draw([Schoenfeld(*trend) for trend in trends], ax)

    @numerical
    def plot_hazard_ratio(
        self,
        name: str,
        values: Iterable[object] | None = None,
        *,
        at: Mapping[str, object] | None = None,
        level: float = 0.95,
        ax: AxesLike = None,
    ) -> Figure:
        """Draw the hazard ratio of a column against time, for a `Hazard`.

        Parameters
        ----------
        name, values, level
            As in `contrast`.
        at : dict, optional
            Values to hold other columns at, which otherwise are as in `grid`.
        ax : Axes or list of Axes, optional
            One for each cause.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from gsmfit import Hazard, datasets, gsm
        >>> formula = 'Surv(years, outcome == "melanoma") ~ ulcer + s(years, by=ulcer)'
        >>> res = gsm(formula, datasets.load_melanoma(), Hazard()).fit()
        >>> figure = res.plot_hazard_ratio("ulcer")
        """
        fit = self._for_errors()
        chosen = survival_figures.hazard_ratio_panels(fit, name, values, at or {}, level)
        return figure.draw(chosen, ax)

    @numerical
    def plot_incidence(
        self,
        new: object = None,
        times: ArrayLike | None = None,
        *,
        by: str | None = None,
        average: bool = False,
        ax: AxesLike = None,
    ) -> Figure:
        """Draw what `incidence` gives, with the causes stacked.

        Parameters
        ----------
        new : data frame, optional
            Each row gets a panel. By default the training rows are averaged over.
        times, average
            As in `incidence`.
        by : str, optional
            A column within each of whose levels to average.
        ax : Axes or list of Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from gsmfit import Hazard, datasets, gsm
        >>> rows = datasets.load_melanoma()
        >>> res = gsm("Surv(years, outcome) ~ years + sex", rows, Hazard()).fit()
        >>> len(res.plot_incidence(by="sex").axes)
        2
        """
        question = Question(self._fit, "incidence", times, 0.95)
        chosen = survival_figures.incidence_panels(question, new, by, average, self._source)
        return figure.draw(chosen, ax)

    @numerical
    def baseline_hazard(self) -> pd.DataFrame:
        """Return a Cox model's `cumulative_hazard` and `survival` by `time`, at predictor zero."""
        return survival.baseline_hazard(FittedView(self._fit))

    @numerical
    def plot_survival(
        self,
        new: object,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        ax: AxesLike = None,
        by: str | None = None,
        average: bool = False,
    ) -> Figure:
        """Draw the curves that `survival` gives.

        Parameters
        ----------
        new, times, level, average
            As in `survival`. An average of the training rows is drawn over their Kaplan-Meier
            estimate, unless they are censored on the left or within intervals.
        ax : Axes, optional
        by : str, optional
            A column within each of whose levels to average.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from gsmfit import Cox, datasets, gsm
        >>> rows = datasets.load_melanoma()
        >>> res = gsm('Surv(years, outcome != "alive") ~ ulcer + age', rows, Cox()).fit()
        >>> figure = res.plot_survival(None, by="ulcer")
        """
        question = Question(self._for_curves(), "survival", times, level)
        panel = survival_figures.survival_panel(question, new, by, average, self._source)
        return figure.draw([panel], ax)

    @numerical
    def states(self, new: object = None) -> pd.Series:
        """Return the most likely sequence of states, by Viterbi's algorithm."""
        new = lazy.with_whole_series(self._fit, new, "states()")
        return lazy.by_partition(self._fit, new, partial(states.states, FittedView(self._fit)))

    @numerical
    def state_probabilities(self, new: object = None) -> pd.DataFrame:
        """Return the probability of each state in each row, given the whole of its series."""
        new = lazy.with_whole_series(self._fit, new, "state_probabilities()")
        return lazy.by_partition(
            self._fit, new, partial(states.state_probabilities, FittedView(self._fit))
        )

    @numerical
    def durations(self, new: object = None) -> pd.DataFrame:
        """Return the probability of each length of stay, by state, averaged over the rows."""
        return states.durations(FittedView(self._fit), new)

    @numerical
    def transitions(
        self,
        new: object = None,
        *,
        interval: Literal["confidence"] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the probabilities of the step into each row, in columns such as `"0->1"`.

        With `interval="confidence"`, those columns stand under `fit`, `se`, `lower` and `upper`.
        """
        view = FittedView(self._for_errors() if interval else self._fit)
        of_rows = partial(states.transitions, view, interval=interval, level=level)
        return lazy.by_partition(self._fit, new, of_rows)

    @numerical
    def stationary(self, new: object = None) -> pd.DataFrame:
        """Return each state's share of the long run, if a row's covariates held for ever."""
        return lazy.by_partition(self._fit, new, partial(states.long_run, FittedView(self._fit)))

    def plot_stationary(
        self, covariate: str, *, level: float = 0.95, ax: AxesLike = None
    ) -> Figure:
        """Draw what `stationary` gives against a covariate, with the rest as in `plot_by_state`."""
        return self.plot_by_state(covariate, "stationary", level=level, ax=ax)

    @numerical
    def plot_states(self, new: object = None, *, ax: AxesLike = None) -> Figure:
        """Draw the response, coloured by its most likely state."""
        series = state_figures.series_tables(FittedView(self._fit), new)
        return figure.draw([panels.Series(*own) for own in series], ax, size=(8.0, 2.6))

    @numerical
    def plot_by_state(
        self,
        covariate: str,
        parameter: str | None = None,
        *,
        level: float = 0.95,
        ax: AxesLike = None,
    ) -> Figure:
        """Draw a parameter, or `"transition"`, against a covariate, with a line for each state.

        Other covariates stay at their medians or most common levels, and random terms at zero.
        """
        view = FittedView(self._for_errors())
        unit, curves, points = state_figures.parameter_curves(view, covariate, parameter, level)
        return figure.draw([panels.Lines("", unit, curves, points=points)], ax)

    @numerical
    def save(self, path: str | os.PathLike[str] | IO[bytes], *, data: bool = False) -> None:
        """Write the model to one file for `load`.

        Parameters
        ----------
        path : str, path or binary file
            An open file stays open.
        data : bool
            Adds the training rows.
        """
        storage.save(self._fit, path, data)


def results_of(fit: Fit, data: object) -> Results:
    """Wrap a new fit, with the table whose other columns its methods may be asked for."""
    source = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
    return Results(released(fit), source)


@numerical
def load(
    path: str | os.PathLike[str] | IO[bytes],
    *,
    family: BaseFamily | None = None,
    functions: Functions | None = None,
) -> Results:
    """Read a model that `Results.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str, path or binary file
    family : Family or JointFamily, optional
        Needed if the model used a family or a link of your own.
    functions : dict, optional
        Needed if its formulas call functions of your own.

    Raises
    ------
    DataError
        If the file is damaged, or was written by a newer release.
    """
    return Results(storage.load(path, family, functions or {}))
