"""`gsm` and `Model`, the front door."""

from collections.abc import Mapping, Sequence
from typing import Literal

from numpy.typing import ArrayLike

from gsmfit.arguments import Method, fit_to, settings_from, specify
from gsmfit.base.threads import numerical
from gsmfit.families.base import BaseFamily
from gsmfit.families.correlation import AR1
from gsmfit.fitting.posterior_choice import Wanted
from gsmfit.fitting.record import Options
from gsmfit.fitting.specification import Specification
from gsmfit.formula.arithmetic import Functions
from gsmfit.results import Results, results_of
from gsmfit.solver.problem import Criterion
from gsmfit.terms.term import Knots


class Model:
    """A model that can be fitted to any data. `gsm` makes one.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> model = gsm("temp_max ~ s(wind)")
    >>> model
    <Model: temp_max ~ s(wind), Gaussian()>
    """

    def __init__(self, specification: Specification, data: object, options: Options) -> None:
        self._specification, self._data, self._options = specification, data, options

    def __repr__(self) -> str:
        formulas = "; ".join(spec.text for spec in self._specification.specs)
        return f"<Model: {formulas}, {self.family!r}>"

    @property
    def family(self) -> BaseFamily:
        """The family."""
        return self._specification.family

    @numerical
    def fit(
        self,
        data: object = None,
        *,
        method: Method = "qefs",
        sp: Mapping[str, float] | None = None,
        init: Results | Mapping[str, ArrayLike] | ArrayLike | None = None,
        starts: int | None = None,
        seed: int = 0,
        max_iter: int = 200,
        tol: float = 1e-4,
        progress: bool | Literal["auto"] = "auto",
        posterior: Wanted = "auto",
        gamma: float = 1.0,
        criterion: Criterion = "reml",
        unconditional: bool = False,
    ) -> Results:
        """Estimate the coefficients and smoothing parameters. The model and data stay unchanged.

        Parameters
        ----------
        data : data frame, optional
            From pandas, Polars, Arrow or Dask, or a dict of columns. By default the model's own.
            The rows of a Dask frame stay with the workers of the active scheduler.
        method : {"qefs", "efs"} or QEFS
            `"qefs"` is `QEFS()`, and `"efs"` is `QEFS(exact="all")`.
        sp : dict, optional
            Fixes smoothing parameters by name, such as `"s(x)"` or `"te(x,z)1"`.
        init : Results, dict or array_like, optional
            Where to start: an earlier fit, values of some of the family's parameters on their
            natural scale, as in `{"rate": 2}`, or all the coefficients.
        starts : int, optional
            How many starts to try besides the first. By default the family says, and exchangeable
            parameters get a few more. With `init` there are no random ones.
        seed : int
            The same seed gives the same result.
        max_iter : int
            The most outer steps of one run.
        tol : float
            How near the solution must be, in standard errors.
        progress : {"auto", True, False}
            `"auto"` shows a bar in a terminal or notebook once a fit has taken a second.
        posterior : {"auto", "mode", "averaged"}
            `"mode"` works at the joint mode of the coefficients, as the paper does. `"averaged"`
            averages the likelihood over their posterior, which removes the mode's bias where
            single rows say little. It integrates up to three effects of the finest grouping
            exactly. `"auto"` averages where the mode is materially wrong or fails.
        gamma : float
            What each degree of freedom costs in the choice of λ, as in mgcv. Above 1, fits are
            smoother.
        criterion : {"reml", "ml"}
            The marginal likelihood that chooses λ. `"reml"` integrates out every coefficient.
            `"ml"` integrates out only the penalized ones and maximizes over the rest, as lme4's
            `REML=FALSE` and mgcv's `"ML"` do. Unless `posterior="mode"`, it integrates the
            finest grouping exactly where it can.
        unconditional : bool
            Integrates every smoothing parameter, variance and correlation out of the intervals,
            errors and draws of the result. The estimates stay as they are.

        Returns
        -------
        Results

        Raises
        ------
        FormulaError, DataError
            With the place, the cause and the fix.

        Warns
        -----
        ConvergenceWarning
            If the tolerance was not met. The best result so far is returned.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> model = gsm("temp_max ~ s(wind)")
        >>> model.fit(datasets.load_weather(), criterion="ml").converged
        True
        """
        data = self._data if data is None else data
        start = init._fit if isinstance(init, Results) else init
        settings = settings_from(
            method, sp, seed, max_iter, tol, posterior, gamma, criterion, start, starts, progress,
            unconditional,
        )  # fmt: skip
        return results_of(fit_to(data, self._specification, self._options, settings), data)


def gsm(
    formula: str | Sequence[str],
    data: object = None,
    family: BaseFamily | None = None,
    *,
    weights: str | ArrayLike | None = None,
    knots: Knots | None = None,
    select: bool = False,
    missing: Literal["drop", "raise", "model"] = "drop",
    functions: Functions | None = None,
    defaults: Literal["gsmfit", "mgcv"] = "gsmfit",
    grow: bool = True,
    objects: Mapping[str, object] | None = None,
    correlation: AR1 | None = None,
    frequencies: str | None = None,
    nonlinear: Mapping[str, float | None] | None = None,
    extrapolate: Literal["linear", "constant"] = "linear",
) -> Model:
    """Specify a general smooth model.

    Parameters
    ----------
    formula : str or list of str
        One formula for each parameter of the family. The first names the response. A later one
        names its parameter, as in `"phi ~ s(x)"`, or takes the next in order, as in `"~ s(x)"`.
        A parameter with no formula is an estimated constant. With `"mu + sigma ~ s(x)"`, the same
        coefficients enter both predictors.
    data : data frame, optional
        It may come at `fit` instead.
    family : Family, GroupFamily or JointFamily, optional
        By default `Gaussian()`.
    weights : str or array_like, optional
        They divide the dispersion in `Gaussian`, `Gamma`, `InverseGaussian` and `Tweedie`, are
        trials in `Binomial` and the exposures of a rate in `Poisson`, and multiply the log-density
        elsewhere.
    knots : dict, optional
        For a covariate, its range or all its knots.
    select : bool
        Also penalizes each smooth's null space, so that a term can vanish.
    missing : {"drop", "raise", "model"}
        What to do with a row that lacks a value in a used column. With `"model"`, a row that lacks
        a covariate stays, in the fit and in predictions. The term is at its average there, plus a
        shrunken effect of being missing. In a factor, missing is a level.
    functions : dict, optional
        Your own row-wise functions, by the names that the formulas call.
    defaults : {"gsmfit", "mgcv"}
        `"mgcv"` reads a formula as mgcv does, so that a pasted one gives its curves.
    grow : bool
        Lets a plain `s(x)` have more or better-placed knots where ten clearly fail.
    objects : dict, optional
        Values by the names that the formulas give them, as in `k=K` or `xt=list(nb=nb)`. A
        number, text or list takes the place of any column of the same name.
    correlation : AR1, optional
        Autocorrelated residuals of a Gaussian mean. For other families use the term `ar1(t | g)`.
    frequencies : str, optional
        A column of counts. Each row stands for that many identical rows, in any family, and the fit
        costs what those would.
    nonlinear : dict, optional
        The parameters of a curve, each with a starting value or with None for a search. The right
        side of the first formula is then arithmetic, as in `"y ~ top * x / (half + x)"`, and gives
        the linear predictor of the family's first parameter. Each name may have a formula.
    extrapolate : {"linear", "constant"}
        Beyond the data a smooth continues as a straight line, or holds its value at their edge.
        Either way, a prediction more than their whole range beyond that edge warns.

    Returns
    -------
    Model

    Examples
    --------
    >>> from gsmfit import Tweedie, datasets
    >>> model = gsm("precipitation ~ s(wind) + s(temp_max)", family=Tweedie())
    >>> model.fit(datasets.load_weather()).converged
    True
    """
    if isinstance(data, BaseFamily):
        raise TypeError("The second argument is the data. Write gsm(formula, family=...).")
    specification, options = specify(
        formula, family, weights, knots, select, missing, functions, defaults, grow, objects,
        correlation, frequencies, nonlinear, extrapolate,
    )  # fmt: skip
    return Model(specification, data, options)
