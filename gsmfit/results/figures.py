"""The pictures of `Results`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from gsmfit.base.threads import numerical
from gsmfit.plotting import figure
from gsmfit.plotting.figure import AxesLike
from gsmfit.prediction import (
    effects,
    request,
)
from gsmfit.prediction.residuals import ResidualType
from gsmfit.reports import answers, figures
from gsmfit.results.predictions import Random
from gsmfit.results.terms import Terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Figures(Terms):
    """The figures that any family has."""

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

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each term, or for each level of its `by`.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> len(res.plot(parametric=True).axes)
        2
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
            Where to draw, with one for each panel. By default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            Each level's curve stops where its data do, unless `at` gives values.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("log(weight) ~ sex + s(age, by=sex)", datasets.load_children()).fit()
        >>> figure = res.plot_predictions("age", by="sex")
        """
        wanted = request.Prediction.checked(
            self._for_errors(), "response", parameter, (), "confidence", level, random
        )
        return figure.draw(
            answers.predictions(wanted, [x, *filter(None, [y])], by, at or {}, data), ax
        )

    @numerical
    def plot_difference(self, a: str, b: str, *, ax: AxesLike = None, **options: Any) -> Figure:
        """Draw what `difference` gives with the same options, marking where it is not zero.

        Parameters
        ----------
        a : str
            The label of a smooth.
        b : str
            That of another, with the same covariates.
        ax : Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.
        **options
            Any further arguments of `difference`.

        Returns
        -------
        matplotlib.figure.Figure
            A curve or a surface.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("log(weight) ~ sex + s(age, by=sex)", datasets.load_children()).fit()
        >>> figure = res.plot_difference("s(age):sexmale", "s(age):sexfemale", means=True)
        """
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
        """Draw `quantiles` on a `grid`, as a fan.

        Parameters
        ----------
        x : str
            The column along which to draw.
        q : list of float
            The probability of each curve.
        by : str, optional
            As in `plot_predictions`.
        at : dict, optional
            As in `plot_predictions`.
        data : bool
            As in `plot_predictions`.
        ax : Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each level of `by`.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("log(weight) ~ sex + s(age, by=sex)", datasets.load_children()).fit()
        >>> len(res.plot_quantiles("age", by="sex").axes)
        2
        """
        return figure.draw(answers.fans(self._fit, x, q, by, at or {}, data), ax)

    @numerical
    def plot_random_effects(
        self, group: str, *, level: float = 0.95, ax: AxesLike = None
    ) -> Figure:
        """Draw what `random_effects` gives as caterpillars, one panel for each effect.

        Parameters
        ----------
        group : str
            A grouping such as `"g"` or `"a:b"`, or the label of one of its terms.
        level : float
            The probability that an interval holds.
        ax : Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            Each level's interval, in the order of the estimates.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("y ~ s(x2) + (x0 | id)", datasets.simulate_multilevel(800, levels=8)).fit()
        >>> len(res.plot_random_effects("id").axes)
        2
        """
        return figure.draw(figures.caterpillars(self._for_errors(), group, level), ax)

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

        Parameters
        ----------
        type : str, optional
            As in `residuals`.
        new : data frame, optional
            Rows that hold the response too. By default the training rows.
        seed : int
            For the residuals of a discrete response, which are randomized.
        ax : Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.
        views : str or list of str, optional
            By default `"quantiles"`, `"fit"`, `"histogram"` and `"lags"`. There are also `"worm"`
            and `"rootogram"`.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each view.

        Examples
        --------
        >>> from gsmfit import Poisson, datasets, gsm
        >>> res = gsm("count ~ mined + species", datasets.load_salamanders(), Poisson()).fit()
        >>> len(res.plot_diagnostics(views=["worm", "rootogram"]).axes)
        2
        """
        if views is not None:
            names = [views] if isinstance(views, str) else views
            return figure.draw(figures.chosen_views(self._fit, names, type, new, seed), ax)
        usual = figures.diagnostic_panels(self._fit, type, new, seed)
        return figure.draw(usual, ax, ncols=2 if len(usual) == 4 else 4)
