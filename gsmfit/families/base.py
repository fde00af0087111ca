"""The two classes that every family derives from, built in or not."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import FormulaError, suggestion
from gsmfit.families.links import LOG_ODDS, Link, get_link

Self = TypeVar("Self", bound="BaseFamily")


@dataclass(frozen=True)
class Response:
    """What a formula's left side holds.

    Attributes
    ----------
    form : str
        `"plain"`, `"cbind"` or `"Surv"`.
    names : tuple of str
        One name for each column of `y`.
    levels : tuple or None
        The classes of a categorical response. `y` then holds their positions.
    """

    form: str
    names: tuple[str, ...]
    levels: tuple[Any, ...] | None = None


class BaseFamily:
    """What `Family` and `JointFamily` share. Their documentation describes it."""

    parameters: Mapping[str, str | Link] = {}
    constants: Mapping[str, int] = {}
    columns: Sequence[str] = ()
    autodiff: str | None = None
    dispersion: tuple[str, float] | None = None
    hessian_kind: str = "observed"
    categorical: bool | None = False
    discrete: bool = False
    intercept: bool = True
    support: str = "finite numbers"
    starts: int = 0
    fixed: Mapping[str, float] = {}

    _response_per_formula = False
    _takes_strata = False
    _constants_fix_the_origin = False  # so the predictor is reported relative to them
    _zero_can_be_certain = False  # as the first parameter tends to zero
    _peaks_at_the_response = False  # as a function of `mu`

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if isinstance(cls.columns, str):
            cls.columns = (cls.columns,)
        for name, example in ("parameters", '{"scale": "log"}'), ("constants", '{"cuts": 3}'):
            if isinstance(getattr(cls, name), list | tuple | set | str):
                raise TypeError(f"{cls.__name__}.{name} must be a dict, such as {example}.")

    def __init__(self, link: str | Link | None = None, **fixed: float | None) -> None:
        if link is not None:
            self._check_link(link)
            self.parameters = {**self.parameters, next(iter(self.parameters)): link}
        given = {name: value for name, value in fixed.items() if value is not None}
        for name, value in given.items():
            self._check_fixed(name, value)
        self.fixed = {name: float(value) for name, value in given.items()}

    def _check_link(self, link: str | Link) -> None:
        if isinstance(link, numbers.Real) and len(self.parameters) > 1:
            raise TypeError(
                f"The first argument of {self._name} is the link. Fix a parameter by its name, as "
                f"in {self._name}({list(self.parameters)[1]}={link!r})."
            )
        if link == LOG_ODDS:
            raise ValueError('The link that gives the log odds of a probability is "logit".')
        get_link(link)

    def _check_fixed(self, name: str, value: float) -> None:
        if name not in self.parameters:
            raise TypeError(
                f"{self._name} has no parameter {name!r}. {suggestion(name, self.parameters)}"
            )
        link = get_link(self.parameters[name])
        with np.errstate(all="ignore"):
            if isinstance(value, numbers.Real) and np.isfinite(link.link(np.asarray(value, float))):
                return
        raise ValueError(
            f"{self._name}: {name}={value!r} is no number in the range of its link, {link.name}."
        )

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _is_built_in(self) -> bool:
        return type(self).__module__.startswith("gsmfit.")

    def __repr__(self) -> str:
        settings = [f"{name}={value:g}" for name, value in self.fixed.items()]
        links = [next(iter(own.parameters.values()), None) for own in (self, type(self))]
        if links[0] != links[1] and links[0] is not None and links[1] is not None:
            settings.insert(0, f"link={get_link(links[0]).name!r}")
        return f"{self._name}({', '.join(settings)})"

    def _bind(self: Self, response: Response) -> Self:
        """Return the family to use for a response, whose classes may decide its parameters."""
        return self

    def in_support(self, y: Floats) -> Bools:
        """Mark the rows whose response is possible. `support` describes them in the error."""
        return np.ones(len(y), bool)

    def _changed(self: Self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def _prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        """Bring the response and the weights to the form that the likelihood takes."""
        return y, weights

    def _served_by(self, name: str | None, alone: bool) -> list[str]:
        """Return the parameters that a formula for `name` serves, or for None the first formula."""
        free = [own for own in self.parameters if own not in self.fixed]
        return free[:1] if name is None else [name] * (name in self.parameters)

    def _formula_order(self) -> list[str]:
        """Return the names that formulas without a left side take, in turn."""
        return [name for name in self.parameters if name not in self.fixed]


class Family(BaseFamily):
    """A distribution for independent rows. Subclass it to fit a likelihood of your own.

    A subclass sets `parameters` and defines `logpdf`. Everything else is optional. Methods get
    each parameter by keyword, as an array with one value per row, on its natural scale. They may
    be called on any subset of the rows, from several threads.

    Parameters
    ----------
    link : str or Link, optional
        Replaces the first parameter's link.
    **fixed : float
        Fixes a parameter at a value.

    Attributes
    ----------
    parameters : dict
        Each parameter's link, in the order in which formulas take them.
    constants : dict
        The length of each estimated vector that has no predictor.
    columns : tuple of str
        Columns of the data that methods get by keyword.
    autodiff : {None, "jax"}
        With `"jax"` the gradient comes from JAX, and `logpdf` must use `jax.numpy`.
    discrete : bool
        Whether the response is a count. Quantile residuals need to know.
    categorical : bool or None
        Whether the response is a set of classes, whose positions `y` then holds. None lets the
        column decide.
    support : str
        The possible responses in words, for the error that `in_support` causes.
    dispersion : (str, float), optional
        A parameter with a log link, and the power of it that divides the first parameter's
        curvature. It makes fits faster, and tests use t and F.

    Notes
    -----
    The optional methods are:

    - `gradient(y, ...)`: one array per parameter, then one per constant vector.
    - `value_and_gradient(y, ...)`: both at once, where they share work.
    - `hessian(y, ...)`, beside a gradient: second derivatives in the leading parameters, as a
      nested list of arrays. If they do not depend on `y` they are taken as expectations, and
      `hessian_kind = "expected"` says so of any others.
    - `mean(...)`, `variance(...)`, `cdf(y, ...)` and `sample(rng, ...)`, for predictions,
      residuals and simulation.
    - `start(y)`: a dict of starting values.
    - `in_support(y)`: whether each row's response is possible.

    Weights multiply the log-density, unless a method takes `weights` and applies them itself.

    Examples
    --------
    >>> class Gumbel(Family):
    ...     parameters = {"loc": "identity", "scale": "log"}
    ...     def logpdf(self, y, loc, scale):
    ...         z = (y - loc) / scale
    ...         return -np.log(scale) - z - np.exp(-z)
    """

    def logpdf(self, y: Floats, /, *args: Any, **parameters: Any) -> Floats:
        """Return the log-density of each row."""
        raise NotImplementedError(
            f"{self._name} must define logpdf(self, y, ...), with one value per row. For a "
            "`loglik` of all the rows, subclass JointFamily."
        )

    @staticmethod
    def from_scipy(
        distribution: Any, links: Mapping[str, str | Link] | None = None, **fixed: float | str
    ) -> Family:
        """Make a family from a distribution in `scipy.stats`.

        Parameters
        ----------
        distribution
            Such as `scipy.stats.gumbel_r`, not frozen. A continuous one has the parameters `loc`,
            `scale` and then its shapes. A discrete one has its shapes.
        links : dict, optional
            Replaces the links, which otherwise follow from each parameter's range.
        **fixed : float or str
            Fixes a parameter at a number, as in `loc=0`, or reads it from a column, as in
            `n="trials"`. The first formula goes to the first parameter that is left.

        Returns
        -------
        Family
        """
        from gsmfit.families.scipy_stats import ScipyFamily

        return ScipyFamily(distribution, links, fixed)


class JointFamily(BaseFamily):
    """A likelihood whose rows depend on each other. Subclass it and define `loglik`.

    It has the arguments, attributes and optional methods of `Family`, but its methods always get
    all the rows, in the order of the data. `hessian` returns one matrix (dense, sparse or a
    `LinearOperator`) over the rows of the leading parameters, one parameter after another.

    Attributes
    ----------
    missing : {"refuse", "drop", "response"}
        Whether rows with missing values are an error or may be dropped, or whether a missing
        response is passed on as NaN.
    intercept : bool
        False if the likelihood ignores a constant added to the first predictor.
    starts : int
        The default number of basin-hopping rounds.
    """

    missing: str = "refuse"

    def loglik(self, y: Floats, /, *args: Any, **parameters: Any) -> float:
        """Return the log-likelihood of all the rows."""
        raise NotImplementedError(
            f"{self._name} must define loglik(self, y, ...), which gives one number. For a "
            "`logpdf` of independent rows, subclass Family."
        )


def need_one_column(family: BaseFamily, response: Response) -> None:
    if response.form != "plain":
        advice = (
            "Use family=Cox()."
            if response.form == "Surv"
            else "Use family=Binomial(), or one column."
        )
        raise FormulaError(
            f"{family._name} takes one response column, not {response.form}(). {advice}"
        )


class UnivariateFamily(Family):
    """A built-in family with one numeric response."""

    def _bind(self: Self, response: Response) -> Self:
        need_one_column(self, response)
        return self


def is_constant(values: Floats) -> bool:
    """Whether a parameter has no predictor, which shows as one number repeated by its strides."""
    return getattr(values, "strides", None) == (0,)


def scalar_if_constant(values: Floats) -> Floats:
    """Return a parameter that is the same in all rows as one number, to save special functions."""
    return values[:1] if is_constant(values) else values


def is_count(y: Floats) -> Bools:
    return (y >= 0) & (np.abs(y - np.rint(y)) <= 1e-7 * np.maximum(y, 1))
