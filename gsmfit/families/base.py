"""The classes that every family derives from, built in or not."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import suggestion
from gsmfit.families.hooks import Hooks
from gsmfit.families.links import LOG_ODDS, Link, get_link

BUILT_IN_FAMILIES: dict[str, type[BaseFamily]] = {}  # by the names that saved files give them


class BaseFamily:
    """What `Family`, `GroupFamily` and `JointFamily` share. Their documentation describes it."""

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

    _hooks: ClassVar[type[Hooks[Any]]] = Hooks
    _saved_as: ClassVar[str] = ""  # which each built-in class declares for itself

    def __init_subclass__(cls, saved_as: str = "", **options: object) -> None:
        super().__init_subclass__(**options)
        if saved_as:
            BUILT_IN_FAMILIES[saved_as], cls._saved_as = cls, saved_as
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
                f"The first argument of {hooks(self).name} is the link. Fix a parameter by its "
                f"name, as in {hooks(self).name}({list(self.parameters)[1]}={link!r})."
            )
        if link == LOG_ODDS:
            raise ValueError('The link that gives the log odds of a probability is "logit".')
        get_link(link)

    def _check_fixed(self, name: str, value: float) -> None:
        if name not in self.parameters:
            raise TypeError(
                f"{hooks(self).name} has no parameter {name!r}. {suggestion(name, self.parameters)}"
            )
        link = get_link(self.parameters[name])
        with np.errstate(all="ignore"):
            if isinstance(value, numbers.Real) and np.isfinite(link.link(np.asarray(value, float))):
                return
        raise ValueError(
            f"{hooks(self).name}: {name}={value!r} is no number in the range of its link, "
            f"{link.name}."
        )

    def __repr__(self) -> str:
        settings = [f"{name}={value:g}" for name, value in self.fixed.items()]
        links = [next(iter(own.parameters.values()), None) for own in (self, type(self))]
        if links[0] != links[1] and links[0] is not None and links[1] is not None:
            settings.insert(0, f"link={get_link(links[0]).name!r}")
        return f"{hooks(self).name}({', '.join(settings)})"

    def in_support(self, y: Floats) -> Bools:
        """Mark the rows whose response is possible. `support` describes them in the error.

        Parameters
        ----------
        y : ndarray
            The response, with a column for each argument of `cbind` or `Surv`.

        Returns
        -------
        ndarray of bool
            One value for each row.

        Examples
        --------
        >>> class Exponential(Family):
        ...     parameters = {"rate": "log"}
        ...     def in_support(self, y):
        ...         return y >= 0
        >>> Exponential().in_support(np.array([-1.0, 2.0])).tolist()
        [False, True]
        """
        return np.ones(len(y), bool)


def hooks(family: BaseFamily) -> Hooks[BaseFamily]:
    return family._hooks(family)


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
    - `logsf(y, ...)` and `logcdf(y, ...)`: log P(Y > y) and log P(Y ≤ y), where `cdf` would lose
      digits.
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
        """Return the log-density of each row.

        Parameters
        ----------
        y : ndarray
            The response, with a column for each argument of `cbind` or `Surv`.
        *args
            Not used. A subclass names its own arguments.
        **parameters : ndarray
            Each parameter by its name, on its natural scale, with one value for each row. Any
            `columns` and `constants` come by name too.

        Returns
        -------
        ndarray
            One value for each row.

        Examples
        --------
        >>> class Exponential(Family):
        ...     parameters = {"rate": "log"}
        ...     def logpdf(self, y, rate):
        ...         return np.log(rate) - rate * y
        >>> Exponential().logpdf(np.array([2.0]), rate=np.array([1.0])).tolist()
        [-2.0]
        """
        raise NotImplementedError(
            f"{hooks(self).name} must define logpdf(self, y, ...), with one value per row. For a "
            "`loglik` of all the rows, subclass JointFamily."
        )

    @staticmethod
    def from_scipy(
        distribution: object, links: Mapping[str, str | Link] | None = None, **fixed: float | str
    ) -> Family:
        """Make a family from a distribution in `scipy.stats`.

        Parameters
        ----------
        distribution
            Such as `scipy.stats.gumbel_r`, not frozen. A continuous one has the parameters `loc`,
            `scale` and then its shapes. A discrete one has its shapes. A class such as
            `scipy.stats.Normal`, or one from `make_distribution`, has its own parameters.
        links : dict, optional
            Replaces the links, which otherwise follow from each parameter's range.
        **fixed : float or str
            Fixes a parameter at a number, as in `loc=0`, or reads it from a column, as in
            `n="trials"`. The first formula goes to the first parameter that is left.

        Returns
        -------
        Family

        Examples
        --------
        >>> from scipy import stats
        >>> from gsmfit import datasets, gsm
        >>> family = Family.from_scipy(stats.gumbel_r)
        >>> list(gsm("wind ~ s(day)", datasets.load_weather(), family).fit().parameters())
        ['loc', 'scale']
        """
        return cast(Any, BUILT_IN_FAMILIES["from_scipy"])(distribution, links, fixed)


Joint = TypeVar("Joint", bound="JointFamily")


class JointHooks(Hooks[Joint]):
    independent = False

    @property
    def missing(self) -> str:
        return self.family.missing

    @property
    def partition_obstacle(self) -> str | None:
        return (
            "a JointFamily takes all the rows at once. Pass data.compute(), or subclass Family if "
            "the rows are independent, or GroupFamily if groups of them are."
        )


class JointFamily(BaseFamily):
    """A likelihood whose rows depend on each other. Subclass it and define `loglik`.

    It has the arguments, attributes and optional methods of `Family`, but its methods always get
    all the rows, in the order of the data. `hessian` returns one matrix (dense, sparse or a
    `LinearOperator`) over the rows of the leading parameters, one parameter after another.

    Parameters
    ----------
    link : str or Link, optional
        Replaces the first parameter's link.
    **fixed : float
        Fixes a parameter at a value.

    Attributes
    ----------
    missing : {"refuse", "drop", "response"}
        Whether rows with missing values are an error or may be dropped, or whether a missing
        response is passed on as NaN.
    intercept : bool
        False if the likelihood ignores a constant added to the first predictor.
    starts : int
        The default number of basin-hopping rounds.

    Examples
    --------
    >>> class RandomWalk(JointFamily):
    ...     parameters = {"drift": "identity", "sd": "log"}
    ...     def loglik(self, y, drift, sd):
    ...         return np.sum(-np.log(sd[1:]) - ((np.diff(y) - drift[1:]) / sd[1:]) ** 2 / 2)
    >>> from gsmfit import datasets, gsm
    >>> gsm("rate ~ 1", datasets.load_treasury(), RandomWalk()).fit().converged
    True
    """

    missing: str = "refuse"

    _hooks: ClassVar[type[Hooks[Any]]] = JointHooks

    def loglik(self, y: Floats, /, *args: Any, **parameters: Any) -> float:
        """Return the log-likelihood of all the rows.

        Parameters
        ----------
        y : ndarray
            The response, with a column for each argument of `cbind` or `Surv`.
        *args
            Not used. A subclass names its own arguments.
        **parameters : ndarray
            Each parameter by its name, on its natural scale, with one value for each row. Any
            `columns` and `constants` come by name too.

        Returns
        -------
        float
            The log-likelihood, up to a constant.

        Examples
        --------
        >>> class Increments(JointFamily):
        ...     parameters = {"rate": "log"}
        ...     def loglik(self, y, rate):
        ...         return np.sum(np.diff(y) * np.log(rate[1:]) - rate[1:])
        >>> float(Increments().loglik(np.array([0, 2, 3]), rate=np.ones(3)))
        -2.0
        """
        raise NotImplementedError(
            f"{hooks(self).name} must define loglik(self, y, ...), which gives one number. For a "
            "`logpdf` of independent rows, subclass Family."
        )
