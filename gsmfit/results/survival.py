"""What `Results` tells of times to an event."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.errors import check_flag
from gsmfit.base.threads import numerical
from gsmfit.families.cox import survival
from gsmfit.families.cox.proportional import Proportionality, Transform
from gsmfit.plotting import figure
from gsmfit.plotting.figure import AxesLike
from gsmfit.plotting.survival import Schoenfeld
from gsmfit.prediction.survival.tables import Question
from gsmfit.prediction.view import FittedView
from gsmfit.reports import survival as survival_figures
from gsmfit.results.base import FitHolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TimesToAnEvent(FitHolder):
    """Curves, tests and figures for `Cox`, `Hazard` and `Censored`."""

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
            The subjects, or None for the training rows.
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
    def baseline_hazard(self) -> pd.DataFrame:
        """Return a Cox model's baseline at each time of an event, where the predictor is zero.

        Returns
        -------
        pandas.DataFrame
            `time`, `cumulative_hazard` and `survival`, for each stratum if there are strata.

        Examples
        --------
        >>> from gsmfit import Cox, datasets, gsm
        >>> rows = datasets.load_melanoma()
        >>> res = gsm('Surv(years, outcome != "alive") ~ ulcer', rows, Cox()).fit()
        >>> res.baseline_hazard()["survival"].is_monotonic_decreasing
        True
        """
        return survival.baseline_hazard(FittedView(self._fit))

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
            The probability that an interval holds.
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
            Where to draw, with one for each panel. By default a new figure.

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
        ax : Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.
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
