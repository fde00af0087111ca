"""The arguments of `gsm` and of `fit`, checked and put to work. `update` comes through here too."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

from numpy.typing import ArrayLike

from gsmfit.base.errors import (
    DataError,
    FormulaError,
    check_choice,
    check_count,
    check_flag,
    suggestion,
    warnings_held,
)
from gsmfit.data.arrays import masked_as_nan
from gsmfit.data.foreign import is_dataset
from gsmfit.families.base import BaseFamily, Family, JointFamily
from gsmfit.families.correlation import AR1
from gsmfit.families.gaussian import Gaussian
from gsmfit.families.grouped import GroupFamily
from gsmfit.families.hazards.family import Hazard
from gsmfit.families.serial import with_correlation
from gsmfit.fitting.maps import plain_maps
from gsmfit.fitting.pipeline import Settings, fit_model
from gsmfit.fitting.posterior_choice import Wanted
from gsmfit.fitting.record import Fit, Options
from gsmfit.fitting.refit.update import arguments_for
from gsmfit.fitting.specification import Extrapolate, Missing, Specification
from gsmfit.fitting.starts import Init
from gsmfit.formula.algebra import read_formulas, sides
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.objects import explaining, names_in, with_objects
from gsmfit.solver.hessian.options import QEFS
from gsmfit.solver.problem import Criterion
from gsmfit.terms.term import Knots

Method: TypeAlias = Literal["qefs", "efs"] | QEFS

_KEPT = "method", "sp", "seed", "max_iter", "tol", "posterior", "gamma", "criterion"  # for update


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
    if not isinstance(family, Family | GroupFamily | JointFamily | Hazard):
        raise TypeError(
            f"family must be one such as gsmfit.Poisson(), or a subclass of Family, not {family!r}."
        )
    return family


def _nonlinear(given: Any) -> dict[str, float | None]:
    if given is not None and not (
        hasattr(given, "items") and all(isinstance(k, str) for k, _ in given.items())
    ):
        raise TypeError(
            "nonlinear maps the names in the curve to starting values or None, as in "
            'nonlinear={"top": 20, "rate": None}.'
        )
    starts = dict(given.items()) if given is not None else {}
    for name, value in starts.items():
        if value is not None and not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise ValueError(
                f"nonlinear[{name!r}] must be a finite number, or None for a search, not {value!r}."
            )
    return {name: None if value is None else float(value) for name, value in starts.items()}


def specify(
    formula: str | Sequence[str],
    family: BaseFamily | None,
    weights: str | ArrayLike | None,
    knots: Knots | None,
    select: bool,
    missing: Missing,
    functions: Functions | None,
    defaults: Literal["gsmfit", "mgcv"],
    grow: bool,
    objects: Mapping[str, object] | None,
    correlation: AR1 | None,
    frequencies: str | None,
    nonlinear: Mapping[str, float | None] | None,
    extrapolate: Extrapolate,
) -> tuple[Specification, Options]:
    """Return the model that the arguments of `gsm` describe, and what would repeat them."""
    texts = [formula] if isinstance(formula, str) else formula
    if not (
        isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts)
    ):
        raise FormulaError(
            f"formula must be a string such as 'y ~ s(x)', or a list of them, not {formula!r}."
        )
    if missing not in get_args(Missing):
        raise ValueError(f'missing must be "model", "drop" or "raise", not {missing!r}.')
    check_choice("extrapolate", extrapolate, get_args(Extrapolate))
    if knots is not None and not isinstance(knots, Mapping):
        raise TypeError("knots maps covariates to values, as in knots={'hour': [0, 24]}.")
    functions, chosen = dict(functions or {}), _family(family)
    if not all(map(callable, functions.values())):
        raise TypeError("functions maps names to functions, as in functions={'logistic': expit}.")
    if not isinstance(objects or {}, Mapping):
        raise TypeError("objects maps names to values, as in objects={'K': 20}.")
    if not isinstance(correlation, AR1 | None):
        raise TypeError(f"correlation must be AR1(...), not {correlation!r}.")
    if not isinstance(frequencies, str | None):
        raise TypeError('frequencies names a column of counts, as in frequencies="n".')
    kept = {
        "knots": dict(knots or {}),
        "select": bool(select),
        "missing": missing,
        "defaults": defaults,
        "grow": bool(grow),
        "objects": dict(objects or {}),
        "correlation": correlation,
    } | ({"frequencies": frequencies} if frequencies else {})
    if extrapolate != "linear":
        kept["extrapolate"] = extrapolate
    if starts := _nonlinear(nonlinear):
        kept["nonlinear"] = starts
    options = Options(chosen, kept, {}, None if isinstance(weights, str) else weights)
    chosen = with_correlation(chosen, correlation) if correlation else chosen
    check_choice("defaults", defaults, ("gsmfit", "mgcv"))
    as_mgcv = defaults == "mgcv"
    objects = objects or {}
    with explaining(objects):
        specs = read_formulas([with_objects(text, objects) for text in texts], as_mgcv, starts)
    named = names_in(spec.text for spec in specs)  # no other object need travel to Dask's workers
    used = {name: value for name, value in objects.items() if name in named}
    specification = Specification(
        specs, chosen, weights, dict(knots or {}), bool(select), missing, functions, used, as_mgcv,
        bool(grow), frequencies, starts, extrapolate,
    )  # fmt: skip
    return specification, options


def settings_from(
    method: Method,
    sp: Mapping[str, float] | None,
    seed: int,
    max_iter: int,
    tol: float,
    posterior: Wanted,
    gamma: float,
    criterion: Criterion = "reml",
    init: Init = None,
    starts: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    unconditional: bool = False,
) -> Settings:
    """Check the arguments of `fit`."""
    check_count("max_iter", max_iter, 1)
    check_count("starts", starts or 0, 0)
    if not tol > 0:
        raise ValueError(f"tol must be positive, not {tol!r}.")
    if not 0 < gamma < math.inf:
        raise ValueError(f"gamma must be positive, such as 1.4, not {gamma!r}.")
    if sp is not None and not hasattr(sp, "items"):
        raise TypeError('sp maps names to values, as in sp={"s(x)": 10}.')
    check_choice("posterior", posterior, ("auto", "mode", "averaged"))
    check_choice("criterion", criterion, ("reml", "ml"))
    return Settings(
        _method(method),
        None if sp is None else dict(sp.items()),
        (dict(init) or None) if isinstance(init, Mapping) else masked_as_nan(init),
        starts,
        check_count("seed", seed, 0),
        max_iter,
        tol,
        progress,
        posterior,
        float(gamma),
        criterion,
        unconditional=check_flag("unconditional", unconditional),
    )


def fit_to(data: Any, model: Specification, options: Options, settings: Settings) -> Fit:
    """Fit a model, and keep with it the arguments that would repeat the fit."""
    if data is None:
        raise DataError("There are no data. Pass a data frame to gsm() or to fit().")
    with explaining(model.objects):
        if is_dataset(data):  # whose coordinates can be named, but like an index are no part of `.`
            model = model.with_dots_expanded([str(name) for name in data.data_vars])
        if maps := plain_maps(model, data):
            model = replace(model, objects={**model.objects, **maps})
            objects = {**options.model["objects"], **maps}
            options = replace(options, model={**options.model, "objects": objects})
        fit = fit_model(model, data, settings)
    kept = {name: getattr(settings, name) for name in _KEPT}
    if settings.unconditional:
        kept["unconditional"] = True
    return replace(fit, options=replace(options, fitting=kept))


def updated(
    fit: Fit,
    formula: str | Sequence[str] | None,
    data: object,
    source: object,
    changes: Mapping[str, Any],
) -> tuple[Fit, object]:
    """Return the new fit and its data. `source` is the table of the old one, if it is at hand."""
    arguments = arguments_for(fit, formula, data, source, changes)
    of_model, of_fit = (inspect.signature(call).parameters for call in (specify, settings_from))
    data, known = arguments.pop("data"), [*of_model, *of_fit]
    for name in arguments.keys() - known:
        raise TypeError(f"update() has no argument {name!r}. {suggestion(name, known)}")
    model, options = specify(**{name: arguments.pop(name) for name in of_model})
    # The estimates are a start only on the same scale.
    is_alike = repr(model.family) == repr(fit.family)
    is_alike &= model.specs[0].left == sides(fit.formulas[0])[0]
    is_alike &= model.curve == fit.linked.curve and "nonlinear" not in changes
    arguments.setdefault("init", fit if is_alike else None)
    return fit_to(data, model, options, settings_from(**arguments)), data


def by_ml(fit: Fit, source: object) -> Fit:
    """Fit the same model by the ML criterion. Its warnings are those that the fit has given."""
    if (frames := fit.frames) is None:
        raise DataError(
            "The marginal likelihood needs the training rows, which this model lacks. Save it with "
            "data=True, or call marginal_loglik() before saving."
        )
    # The user's table may have changed since, and serves only where the fit's own rows cannot.
    source = source if fit.hooks.counts_steps or not frames.is_local else None
    changes = {"criterion": "ml", "gamma": 1.0, "progress": False}
    with warnings_held():
        return updated(fit, None, None, source, changes)[0]
