"""What `Results` tells of hidden states."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Literal

import pandas as pd

from gsmfit.base.threads import numerical
from gsmfit.families.states import figures as state_figures
from gsmfit.families.states import outputs as states
from gsmfit.plotting import figure, panels
from gsmfit.plotting.figure import AxesLike
from gsmfit.prediction import (
    lazy,
)
from gsmfit.prediction.view import FittedView
from gsmfit.results.base import FitHolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class States(FitHolder):
    """Tables and figures for `HMM` and `HSMM`."""

    @numerical
    def states(self, new: object = None) -> pd.Series:
        """Return the most likely sequence of states, by Viterbi's algorithm.

        Parameters
        ----------
        new : data frame, optional
            Whole series, with their responses. By default the training rows.

        Returns
        -------
        pandas.Series
            The number of each row's state, from 0.

        Examples
        --------
        >>> from gsmfit import HMM, Gaussian, datasets, gsm
        >>> rows = datasets.load_weather()[:365]
        >>> res = gsm(["temp_max ~ 1", "transition ~ wind"], rows, HMM(2, Gaussian())).fit(starts=0)
        >>> sorted(res.states().unique().tolist())
        [0, 1]
        """
        new = lazy.with_whole_series(self._fit, new, "states()")
        return lazy.by_partition(self._fit, new, partial(states.states, FittedView(self._fit)))

    @numerical
    def state_probabilities(self, new: object = None) -> pd.DataFrame:
        """Return the probability of each state in each row, given the whole of its series.

        Parameters
        ----------
        new : data frame, optional
            Whole series, with their responses. By default the training rows.

        Returns
        -------
        pandas.DataFrame
            A column for each state.

        Examples
        --------
        >>> from gsmfit import HMM, Gaussian, datasets, gsm
        >>> rows = datasets.load_weather()[:365]
        >>> res = gsm(["temp_max ~ 1", "transition ~ wind"], rows, HMM(2, Gaussian())).fit(starts=0)
        >>> res.state_probabilities().shape
        (365, 2)
        """
        new = lazy.with_whole_series(self._fit, new, "state_probabilities()")
        return lazy.by_partition(
            self._fit, new, partial(states.state_probabilities, FittedView(self._fit))
        )

    @numerical
    def durations(self, new: object = None) -> pd.DataFrame:
        """Return the probability of each length of stay, by state, averaged over the rows.

        Parameters
        ----------
        new : data frame, optional
            The rows to average over. By default the training rows.

        Returns
        -------
        pandas.DataFrame
            A row for each length, and a column for each state.

        Examples
        --------
        >>> from gsmfit import HMM, Gaussian, datasets, gsm
        >>> rows = datasets.load_weather()[:365]
        >>> res = gsm(["temp_max ~ 1", "transition ~ wind"], rows, HMM(2, Gaussian())).fit(starts=0)
        >>> list(res.durations())
        [0, 1]
        """
        return states.durations(FittedView(self._fit), new)

    @numerical
    def transitions(
        self,
        new: object = None,
        *,
        interval: Literal["confidence"] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the probabilities of the step into each row.

        Parameters
        ----------
        new : data frame, optional
            The rows to answer for. By default the training rows.
        interval : {None, "confidence"}
            With an interval, the columns stand under `fit`, `se`, `lower` and `upper`.
        level : float
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A column for each step, such as `"0->1"`.

        Examples
        --------
        >>> from gsmfit import HMM, Gaussian, datasets, gsm
        >>> rows = datasets.load_weather()[:365]
        >>> res = gsm(["temp_max ~ 1", "transition ~ wind"], rows, HMM(2, Gaussian())).fit(starts=0)
        >>> list(res.transitions({"wind": [3]}))
        ['0->0', '0->1', '1->0', '1->1']
        """
        view = FittedView(self._for_errors() if interval else self._fit)
        of_rows = partial(states.transitions, view, interval=interval, level=level)
        return lazy.by_partition(self._fit, new, of_rows)

    @numerical
    def stationary(self, new: object = None) -> pd.DataFrame:
        """Return each state's share of the long run, if a row's covariates held for ever.

        Parameters
        ----------
        new : data frame, optional
            The rows to answer for. By default the training rows.

        Returns
        -------
        pandas.DataFrame
            A column for each state.

        Examples
        --------
        >>> from gsmfit import HMM, Gaussian, datasets, gsm
        >>> rows = datasets.load_weather()[:365]
        >>> res = gsm(["temp_max ~ 1", "transition ~ wind"], rows, HMM(2, Gaussian())).fit(starts=0)
        >>> res.stationary({"wind": [3]}).sum(axis=1).round(6).item()
        1.0
        """
        return lazy.by_partition(self._fit, new, partial(states.long_run, FittedView(self._fit)))

    def plot_stationary(
        self, covariate: str, *, level: float = 0.95, ax: AxesLike = None
    ) -> Figure:
        """Draw what `stationary` gives against a covariate, with the rest as in `plot_by_state`.

        Parameters
        ----------
        covariate : str
            The column along which to draw.
        level : float
            The probability that an interval holds.
        ax : Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A line for each state, with its band.

        Examples
        --------
        >>> from gsmfit import HMM, Gaussian, datasets, gsm
        >>> rows = datasets.load_weather()[:365]
        >>> res = gsm(["temp_max ~ 1", "transition ~ wind"], rows, HMM(2, Gaussian())).fit(starts=0)
        >>> figure = res.plot_stationary("wind")
        """
        return self.plot_by_state(covariate, "stationary", level=level, ax=ax)

    @numerical
    def plot_states(self, new: object = None, *, ax: AxesLike = None) -> Figure:
        """Draw the response, coloured by its most likely state.

        Parameters
        ----------
        new : data frame, optional
            Whole series, with their responses. By default the training rows.
        ax : Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each of the first four series.

        Examples
        --------
        >>> from gsmfit import HMM, Gaussian, datasets, gsm
        >>> rows = datasets.load_weather()[:365]
        >>> res = gsm(["temp_max ~ 1", "transition ~ wind"], rows, HMM(2, Gaussian())).fit(starts=0)
        >>> figure = res.plot_states()
        """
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

        Parameters
        ----------
        covariate : str
            The column along which to draw.
        parameter : str, optional
            One of the emission or the duration, or `"transition"`. By default the first.
        level : float
            The probability that an interval holds.
        ax : Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The lines with their bands.

        Examples
        --------
        >>> from gsmfit import HMM, Gaussian, datasets, gsm
        >>> rows = datasets.load_weather()[:365]
        >>> res = gsm(["temp_max ~ 1", "transition ~ wind"], rows, HMM(2, Gaussian())).fit(starts=0)
        >>> figure = res.plot_by_state("wind", "transition")
        """
        view = FittedView(self._for_errors())
        unit, curves, points = state_figures.parameter_curves(view, covariate, parameter, level)
        return figure.draw([panels.Lines("", unit, curves, points=points)], ax)
