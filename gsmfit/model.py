"""`gsm` and `Model`, the front door."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.errors import DataError, FormulaError, check_choice, check_count, suggestion
from gsmfit.base.threads import numerical
from gsmfit.data.arrays import masked_as_nan
from gsmfit.data.foreign import is_dataset
from gsmfit.families.base import BaseFamily, Family, JointFamily
from gsmfit.families.correlation import AR1
from gsmfit.families.gaussian import Gaussian
from gsmfit.families.serial import with_correlation
from gsmfit.fitting.choice import Wanted
from gsmfit.fitting.record import Options
from gsmfit.fitting.run import MAX_ITER, TOLERANCE, Settings, fit_model
from gsmfit.fitting.specification import Specification
from gsmfit.formula.algebra import read_formula, sides
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.objects import explaining, names_in, with_objects
from gsmfit.prediction.digest import released
from gsmfit.results import Results
from gsmfit.solver.hessian.options import QEFS
from gsmfit.terms.term import Knots

Method: TypeAlias = Literal["qefs", "efs"] | QEFS


class Model:
    """A model that can be fitted to any data. `gsm` makes one."""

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
        init: Results | ArrayLike | None = None,
        starts: int | None = None,
        seed: int = 0,
        max_iter: int = MAX_ITER,
        tol: float = TOLERANCE,
        progress: bool | Literal["auto"] = "auto",
        posterior: Wanted = "auto",
        gamma: float = 1.0,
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
        init : Results or array_like, optional
            An earlier fit, or coefficients, to start from.
        starts : int, optional
            The rounds of basin hopping. The family supplies the default, which `init` turns off.
        seed : int
            The same seed gives the same result.
        max_iter : int
            The most outer steps.
        tol : float
            How near the solution must be, in standard errors.
        progress : {"auto", True, False}
            `"auto"` shows a bar in a terminal or notebook once a fit has taken a second.
        posterior : {"auto", "mode", "averaged"}
            `"mode"` works at the joint mode of the coefficients, as the paper does. `"averaged"`
            averages the likelihood over their posterior, which removes the mode's bias where
            single rows say little. `"auto"` averages where the mode is materially wrong or fails.
        gamma : float
            What each degree of freedom costs in the choice of λ, as in mgcv. Above 1, fits are
            smoother.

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
        """
        data = self._data if data is None else data
        if data is None:
            raise DataError("There are no data. Pass a data frame to gsm() or to fit().")
        check_count("max_iter", max_iter, 1)
        check_count("starts", starts or 0, 0)
        if not tol > 0:
            raise ValueError(f"tol must be positive, not {tol!r}.")
        if not 0 < gamma < math.inf:
            raise ValueError(f"gamma must be positive, such as 1.4, not {gamma!r}.")
        if sp is not None and not hasattr(sp, "items"):
            raise TypeError('sp maps names to values, as in sp={"s(x)": 10}.')
        check_choice("posterior", posterior, ("auto", "mode", "averaged"))
        settings = Settings(
            _method(method),
            None if sp is None else dict(sp.items()),
            init._fit if isinstance(init, Results) else masked_as_nan(init),
            starts,
            check_count("seed", seed, 0),
            max_iter,
            tol,
            progress,
            posterior,
            float(gamma),
        )
        with explaining(self._specification.objects):
            fit = released(fit_model(_specified_for(self._specification, data), data, settings))
        kept = {
            "method": settings.method,
            "sp": settings.sp,
            "seed": seed,
            "max_iter": max_iter,
            "tol": tol,
            "posterior": posterior,
            "gamma": gamma,
        }
        source = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
        return Results(replace(fit, options=replace(self._options, fitting=kept)), source)


def _specified_for(specification: Specification, data: Any) -> Specification:
    """The coordinates of a Dataset can be named, but like an index they are no part of `.`."""
    if is_dataset(data):
        return specification.with_dots_expanded([str(name) for name in data.data_vars])
    return specification


def _method(method: Method) -> QEFS:
    if isinstance(method, QEFS):
        return method
    if str(method).lower() not in ("qefs", "efs"):
        raise ValueError(
            f'method must be "qefs", "efs" or a QEFS, not {method!r}. All of them estimate '
            "λ by REML."
        )
    return QEFS(exact="all" if method.lower() == "efs" else "auto")


def _family(family: object) -> BaseFamily:
    family = Gaussian() if family is None else family() if isinstance(family, type) else family
    if not isinstance(family, Family | JointFamily):
        raise TypeError(
            f"family must be one such as gsmfit.Poisson(), or a subclass of Family, not {family!r}."
        )
    return family


def gsm(
    formula: str | Sequence[str],
    data: object = None,
    family: BaseFamily | None = None,
    *,
    weights: str | ArrayLike | None = None,
    knots: Knots | None = None,
    select: bool = False,
    missing: Literal["drop", "raise"] = "drop",
    functions: Functions | None = None,
    defaults: Literal["gsmfit", "mgcv"] = "gsmfit",
    grow: bool = True,
    objects: Mapping[str, object] | None = None,
    correlation: AR1 | None = None,
) -> Model:
    """Specify a general smooth model.

    Parameters
    ----------
    formula : str or list of str
        One formula for each parameter of the family. The first names the response. A later one
        names its parameter, as in `"phi ~ s(x)"`, or takes the next in order, as in `"~ s(x)"`.
        A parameter with no formula is an estimated constant.
    data : data frame, optional
        It may come at `fit` instead.
    family : Family or JointFamily, optional
        By default `Gaussian()`.
    weights : str or array_like, optional
        They divide the dispersion in `Gaussian`, `Gamma`, `InverseGaussian` and `Tweedie`, are
        trials in `Binomial`, and multiply the log-density elsewhere.
    knots : dict, optional
        For a covariate, its range or all its knots.
    select : bool
        Also penalizes each smooth's null space, so that a term can vanish.
    missing : {"drop", "raise"}
        What to do with a row that lacks a value in a used column.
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
    texts = [formula] if isinstance(formula, str) else formula
    if not (
        isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts)
    ):
        raise FormulaError(
            f"formula must be a string such as 'y ~ s(x)', or a list of them, not {formula!r}."
        )
    if isinstance(data, BaseFamily):
        raise TypeError("The second argument is the data. Write gsm(formula, family=...).")
    if missing not in ("drop", "raise"):
        raise ValueError(f'missing must be "drop" or "raise", not {missing!r}.')
    if knots is not None and not isinstance(knots, Mapping):
        raise TypeError("knots maps covariates to values, as in knots={'hour': [0, 24]}.")
    own, chosen = dict(functions or {}), _family(family)
    if not all(map(callable, own.values())):
        raise TypeError("functions maps names to functions, as in functions={'logistic': expit}.")
    if not isinstance(objects or {}, Mapping):
        raise TypeError("objects maps names to values, as in objects={'K': 20}.")
    if not isinstance(correlation, AR1 | None):
        raise TypeError(f"correlation must be AR1(...), not {correlation!r}.")
    kept = {
        "knots": dict(knots or {}),
        "select": bool(select),
        "missing": missing,
        "defaults": defaults,
        "grow": bool(grow),
        "objects": dict(objects or {}),
        "correlation": correlation,
    }
    options = Options(chosen, kept, {}, None if isinstance(weights, str) else weights)
    chosen = with_correlation(chosen, correlation) if correlation else chosen
    check_choice("defaults", defaults, ("gsmfit", "mgcv"))
    as_mgcv = defaults == "mgcv"
    objects = objects or {}
    with explaining(objects):
        specs = tuple(read_formula(with_objects(text, objects), as_mgcv) for text in texts)
    named = names_in(spec.text for spec in specs)  # no other object need travel to Dask's workers
    return Model(
        Specification(
            specs,
            chosen,
            weights,
            dict(knots or {}),
            bool(select),
            missing,
            own,
            {name: value for name, value in objects.items() if name in named},
            as_mgcv,
            bool(grow),
        ),
        data,
        options,
    )


def _refit(earlier: Results, arguments: dict[str, Any]) -> Results:
    of_fit, known = (inspect.signature(own).parameters for own in (Model.fit, gsm))
    for name in set(arguments) - {*of_fit, *known}:
        raise TypeError(f"update() has no argument {name!r}. {suggestion(name, [*known, *of_fit])}")
    model = gsm(**{name: own for name, own in arguments.items() if name in known})
    # The estimates are a start only on the same scale.
    left = model._specification.specs[0].left
    is_alike = (
        repr(model.family) == repr(earlier.family) and left == sides(earlier._fit.formulas[0])[0]
    )
    fitting = {name: own for name, own in arguments.items() if name not in known}
    fitting.setdefault("init", earlier if is_alike else None)
    return model.fit(**fitting)


Results._refit = _refit  # type: ignore[method-assign, assignment]
