"""Estimators for scikit-learn's pipelines and searches. They need the extra `sklearn`."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats, Which
from gsmfit.base.errors import DataError, FormulaError, Held, listing, warn, warnings_held
from gsmfit.base.labels import as_level
from gsmfit.data.arrays import in_native_order, masked_as_nan
from gsmfit.data.columns import Factor, read_column
from gsmfit.data.table import as_pandas, column_names, series_of
from gsmfit.families.arguments import nested, settings_of, with_settings
from gsmfit.families.base import BaseFamily
from gsmfit.families.binomial import Binomial
from gsmfit.families.correlation import AR1
from gsmfit.families.multinomial import Multinomial
from gsmfit.fitting.posterior_choice import Wanted
from gsmfit.fitting.specification import Extrapolate, Missing
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.syntax import parse, quote
from gsmfit.model import Method, gsm
from gsmfit.results import Results
from gsmfit.solver.problem import Criterion
from gsmfit.terms.term import Knots

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        'gsmfit.sklearn needs scikit-learn 1.6 or later: pip install "gsmfit[sklearn]"'
    ) from error

__all__ = ["GSMClassifier", "GSMRegressor"]

Self = TypeVar("Self", bound="_Estimator")

_RESPONSE = "(response)"  # the column for y when the formula names none
_DEFAULT_K = 10


def _default_formula(table: pd.DataFrame, used: Which) -> str:
    """Return a smooth of each column that has enough distinct numbers, and the rest as they are."""
    terms = []
    for name in column_names(table):
        series = series_of(table, name)
        is_factor = isinstance(read_column(series)[0], Factor)
        smooth = not is_factor and series[used].nunique() >= _DEFAULT_K
        terms.append(f"s({quote(name)})" if smooth else quote(name))
    return " + ".join(terms)


def _with_response(formula: str) -> tuple[str, str]:
    """Return the column that is to hold y, and the formula with that on its left."""
    tree = parse(formula)
    if not tree.is_chain("~"):
        tilde = "" if tree.kind == "prefix" and tree.value == "~" else "~ "
        return _RESPONSE, f"{quote(_RESPONSE)} {tilde}{formula}"
    left = tree.children[0]
    if left.kind != "name":
        raise left.place.error(
            "The response is the y given to fit(), so leave the left side out. To transform y, "
            "use scikit-learn's TransformedTargetRegressor."
        )
    for node in tree.children[-1].walk():
        if node == left:
            raise node.place.error("The response cannot be its own covariate. Remove it here.")
    return left.value, formula


@contextmanager
def _in_own_words() -> Iterator[None]:
    """Let messages name the estimator's arguments, and methods as those of its `results_`."""

    def reworded(message: str) -> str:
        message = re.sub(r"\bweights(?==| has | is | that )", "sample_weight", message)
        message = re.sub(r', or pass missing="drop"|, exclude the term', "", message)
        message = message.replace(repr(_RESPONSE), "y")
        return re.sub(r"(?<![\w.])(?=(summary|update|check|refine|mcmc)\()", "results_.", message)

    held: Held = []
    try:
        with warnings_held() as held:
            yield
    except (DataError, FormulaError) as error:
        error.args = (reworded(str(error)),)
        raise
    finally:
        for message, category in held:
            warn(reworded(message), category)


class _Estimator(BaseEstimator):
    def __init__(
        self,
        formula: str | Sequence[str] | None = None,
        family: BaseFamily | None = None,
        *,
        knots: Knots | None = None,
        select: bool = False,
        functions: Functions | None = None,
        method: Method = "qefs",
        sp: Mapping[str, float] | None = None,
        seed: int = 0,
        max_iter: int = 200,
        tol: float = 1e-4,
        missing: Missing = "raise",
        extrapolate: Extrapolate = "linear",
        defaults: Literal["gsmfit", "mgcv"] = "gsmfit",
        grow: bool = True,
        objects: Mapping[str, object] | None = None,
        correlation: AR1 | None = None,
        frequencies: str | None = None,
        nonlinear: Mapping[str, float | None] | None = None,
        init: Results | Mapping[str, ArrayLike] | ArrayLike | None = None,
        starts: int | None = None,
        progress: bool | Literal["auto"] = False,
        posterior: Wanted = "auto",
        gamma: float = 1.0,
        criterion: Criterion = "reml",
        unconditional: bool = False,
    ) -> None:
        self.formula = formula
        self.family = family
        self.knots = knots
        self.select = select
        self.functions = functions
        self.method = method
        self.sp = sp
        self.seed = seed
        self.max_iter = max_iter
        self.tol = tol
        self.missing = missing
        self.extrapolate = extrapolate
        self.defaults = defaults
        self.grow = grow
        self.objects = objects
        self.correlation = correlation
        self.frequencies = frequencies
        self.nonlinear = nonlinear
        self.init = init
        self.starts = starts
        self.progress = progress
        self.posterior = posterior
        self.gamma = gamma
        self.criterion = criterion
        self.unconditional = unconditional

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "model"
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments, and if `deep` those of the family, such as `family__p`.

        Parameters
        ----------
        deep : bool
            Adds the arguments of the family.

        Returns
        -------
        dict
            Each value by its name.

        Examples
        --------
        >>> from gsmfit import Tweedie
        >>> GSMRegressor(family=Tweedie(p=1.3)).get_params()["family__p"]
        1.3
        """
        own = settings_of(self.family) if deep and isinstance(self.family, BaseFamily) else {}
        return super().get_params(deep) | {f"family__{name}": value for name, value in own.items()}

    def set_params(self: Self, **params: Any) -> Self:
        """Set arguments. One of the family's, such as `family__p`, makes a new family.

        Parameters
        ----------
        **params
            New values by name.

        Returns
        -------
        self
            The same estimator.

        Examples
        --------
        >>> from gsmfit import Tweedie
        >>> GSMRegressor(family=Tweedie()).set_params(family__p=1.3).family
        Tweedie(p=1.3)
        """
        BaseEstimator.set_params(
            self, **{k: v for k, v in params.items() if not k.startswith("family__")}
        )
        if changes := nested(params, "family"):
            if self.family is None:
                raise ValueError(
                    f"family__{next(iter(changes))} needs a family, as in family=Tweedie()."
                )
            family = self.family() if isinstance(self.family, type) else self.family
            self.family = with_settings(family, changes)
        return self

    def _passed_to(self, function: Callable[..., object]) -> dict[str, Any]:
        names = inspect.signature(function).parameters
        return {name: value for name, value in self.get_params(False).items() if name in names}

    def _formulas(self, table: pd.DataFrame, weights: Floats | None) -> list[str]:
        if self.formula is not None:
            return [self.formula] if isinstance(self.formula, str) else list(self.formula)
        used = slice(None) if weights is None or weights.ndim > 1 else weights != 0
        others = self.frequencies, getattr(self.correlation, "series", None)
        return [_default_formula(table.drop(columns=[k for k in others if k in table]), used)]

    def _table(self, X: ArrayLike, reset: bool) -> pd.DataFrame:
        """Return X with named columns: its own, or else x0, x1 and so on."""
        is_frame = hasattr(X, "columns")
        if is_frame:
            table = as_pandas(X)
            validate_data(self, table, reset=reset, skip_check_array=True)
        else:
            X = masked_as_nan(in_native_order(X))
            checks = {"ensure_min_samples": 1 + reset, "ensure_all_finite": "allow-nan"}
            table = pd.DataFrame(validate_data(self, X, reset=reset, **checks))
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(table.shape[1])])
        return table.set_axis(list(names), axis=1)

    def _target(self, y: ArrayLike) -> Any:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")
        if np.ma.is_masked(y):
            raise DataError("y has masked values. Drop those rows, or impute them.")
        y = in_native_order(y)
        return check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")

    def _fit(
        self: Self,
        table: pd.DataFrame,
        y: Floats | pd.Categorical,
        sample_weight: ArrayLike | None,
        family: BaseFamily | None,
    ) -> Self:
        weights = None if sample_weight is None else np.asarray(masked_as_nan(sample_weight), float)
        check_consistent_length(table, y, weights)
        first, *later = self._formulas(table, weights)
        response, first = _with_response(first)
        named: Any = weights
        if weights is not None and weights.ndim == 1:
            named = pd.Series(weights, table.index, name="sample_weight")
        own: dict[str, Any] = {"formula": [first, *later], "family": family, "weights": named}
        with _in_own_words():
            model = gsm(**self._passed_to(gsm) | own)
            self.results_ = model.fit(table.assign(**{response: y}), **self._passed_to(model.fit))
        self.n_iter_ = len(self.results_.history)
        return self

    def _expected(self, X: ArrayLike, type: Literal["response", "link"] = "response") -> Any:
        check_is_fitted(self, "results_")
        table = self._table(X, reset=False)
        with _in_own_words():
            expected = self.results_.predict(table, type=type)
        if expected.isna().to_numpy().any():
            gaps = [name for name in table if table[name].isna().any()]
            option = ', or pass missing="model"' * (self.missing != "model")
            raise DataError(
                f"X has missing values (NaN) that the model cannot do without, among "
                f"{listing(gaps)}. Impute them{option}."
            )
        return expected


class GSMRegressor(RegressorMixin, _Estimator):
    """A general smooth model that predicts the mean of y.

    Parameters
    ----------
    formula : str or list of str, optional
        As in `gsm`, but the left side may be left out. A plain array has the columns `x0`, `x1`
        and so on. The default is a smooth of each numeric column with ten or more distinct
        values, and a linear term or a factor for each of the others.
    family : Family, optional
        By default `Gaussian()`. A search reaches its own arguments by names such as `family__p`.
    missing : {"raise", "model", "drop"}
        `"model"` takes NaN in `X`, as in `gsm`. `"drop"` leaves those rows out of the fit, and
        refuses them in predictions.
    knots, select, functions, extrapolate, defaults, grow, objects, nonlinear
        As in `gsm`.
    correlation, frequencies
        As in `gsm`. The columns that they name are those of `X`.
    method, sp, seed, max_iter, tol, init, starts, progress
        As in `Model.fit`.
    posterior, gamma, criterion, unconditional
        As in `Model.fit`.

    Attributes
    ----------
    results_ : Results
        The fit, for its summary, intervals and plots.
    n_iter_ : int
        The number of outer steps.

    Examples
    --------
    >>> from gsmfit import datasets
    >>> rows = datasets.load_weather()
    >>> model = GSMRegressor("s(temp_min)").fit(rows[["temp_min"]], rows["temp_max"])
    >>> round(model.score(rows[["temp_min"]], rows["temp_max"]), 1)
    0.8
    """

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> GSMRegressor:
        """Fit the model.

        Parameters
        ----------
        X : data frame or array
            The covariates.
        y : array_like
            The response, matched to the rows by position.
        sample_weight : array_like, optional
            The `weights` of `gsm`.

        Returns
        -------
        self
            The estimator, with its `results_`.

        Examples
        --------
        >>> from gsmfit import datasets
        >>> rows = datasets.load_weather()
        >>> model = GSMRegressor("s(temp_min)").fit(rows[["temp_min"]], rows["temp_max"])
        >>> model.results_.converged
        True
        """
        return self._fit(self._table(X, reset=True), self._target(y), sample_weight, self.family)

    def predict(self, X: ArrayLike) -> Floats:
        """Return the expected response of each row.

        Parameters
        ----------
        X : data frame or array
            The covariates.

        Returns
        -------
        ndarray
            One value for each row.

        Examples
        --------
        >>> from gsmfit import datasets
        >>> rows = datasets.load_weather()
        >>> model = GSMRegressor("s(temp_min)").fit(rows[["temp_min"]], rows["temp_max"])
        >>> model.predict(rows[["temp_min"]]).shape
        (1461,)
        """
        return np.array(self._expected(X))


class GSMClassifier(ClassifierMixin, _Estimator):
    """A general smooth model for classes.

    Parameters
    ----------
    formula : str or list of str, optional
        As in `GSMRegressor`, whose other arguments it takes too.
    family : Family, optional
        By default `Binomial()` for two classes and `Multinomial()` for more. For `OrderedLogit()`,
        the classes sort unless y is a pandas categorical, which gives their order.

    Attributes
    ----------
    classes_ : ndarray
        The sorted classes, in the order of the columns of `predict_proba`.
    results_ : Results
    n_iter_ : int

    Examples
    --------
    >>> from gsmfit import datasets
    >>> rows = datasets.load_weather()
    >>> model = GSMClassifier("s(wind)").fit(rows[["wind"]], rows["precipitation"] > 0)
    >>> model.classes_.tolist()
    [False, True]
    """

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> GSMClassifier:
        """Fit the model.

        Parameters
        ----------
        X : data frame or array
            The covariates.
        y : array_like
            The response, matched to the rows by position.
        sample_weight : array_like, optional
            They multiply each row's log-likelihood.

        Returns
        -------
        self
            The estimator, with its `results_` and `classes_`.

        Examples
        --------
        >>> from gsmfit import datasets
        >>> rows = datasets.load_weather()
        >>> model = GSMClassifier("s(wind)").fit(rows[["wind"]], rows["precipitation"] > 0)
        >>> model.results_.family
        Binomial()
        """
        table, labels = self._table(X, reset=True), self._target(y)
        check_classification_targets(labels)
        self.classes_ = np.unique(labels)
        family = self.family or (Binomial() if len(self.classes_) < 3 else Multinomial())
        if family.categorical is False:
            raise TypeError(f"{family!r} is no family for classes. Use GSMRegressor.")
        # With two classes, the second of `classes_` is success whatever order y declares.
        declared = len(self.classes_) > 2 and isinstance(
            getattr(y, "dtype", None), pd.CategoricalDtype
        )
        response = pd.Categorical(cast(pd.Series, y) if declared else labels)
        return self._fit(table, response, sample_weight, family)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Return the probability of each class.

        Parameters
        ----------
        X : data frame or array
            The covariates.

        Returns
        -------
        ndarray
            A row for each row, and a column for each of `classes_`.

        Examples
        --------
        >>> from gsmfit import datasets
        >>> rows = datasets.load_weather()
        >>> model = GSMClassifier("s(wind)").fit(rows[["wind"]], rows["precipitation"] > 0)
        >>> model.predict_proba(rows[["wind"]]).shape
        (1461, 2)
        """
        chances = self._expected(X)
        if isinstance(chances, pd.Series):
            levels = self.results_._fit.composition.observer.response.levels or ()
            chances = pd.DataFrame(np.column_stack([1 - chances, chances]), columns=list(levels))
        # A class whose rows all had zero weight is not in the fit.
        return np.array(chances.reindex(columns=list(map(as_level, self.classes_)), fill_value=0.0))

    def decision_function(self, X: ArrayLike) -> Floats:
        """Return the log odds of the second class, or with more classes each log probability.

        Parameters
        ----------
        X : data frame or array
            The covariates.

        Returns
        -------
        ndarray
            One value for each row, or with more than two classes a column for each.

        Examples
        --------
        >>> from gsmfit import datasets
        >>> rows = datasets.load_weather()
        >>> model = GSMClassifier("s(wind)").fit(rows[["wind"]], rows["precipitation"] > 0)
        >>> model.decision_function(rows[["wind"]]).shape
        (1461,)
        """
        check_is_fitted(self, "results_")
        family = self.results_.family
        is_logistic = type(family) is Binomial and family.parameters["mu"] == "logit"
        if is_logistic and len(self.classes_) == 2:  # which stays exact where a chance rounds to 1
            return np.array(self._expected(X, "link"))
        logs = np.log(np.maximum(self.predict_proba(X), np.finfo(float).tiny))
        return logs[:, 1] - logs[:, 0] if len(self.classes_) == 2 else logs

    def predict(self, X: ArrayLike) -> Floats:
        """Return the most probable class of each row.

        Parameters
        ----------
        X : data frame or array
            The covariates.

        Returns
        -------
        ndarray
            One of `classes_` for each row.

        Examples
        --------
        >>> from gsmfit import datasets
        >>> rows = datasets.load_weather()
        >>> model = GSMClassifier("s(wind)").fit(rows[["wind"]], rows["precipitation"] > 0)
        >>> model.predict(rows[["wind"]]).dtype
        dtype('bool')
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
