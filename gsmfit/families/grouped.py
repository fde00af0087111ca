"""The base of a user's likelihood for independent groups of rows."""

from __future__ import annotations

from typing import Any

import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.families.base import BaseFamily
from gsmfit.families.groups import Groups
from gsmfit.families.hooks import Hooks
from gsmfit.families.hooks.dependence import GROUPS
from gsmfit.families.links import Link
from gsmfit.families.observations import Observations


class _Hooks(Hooks["GroupFamily"]):
    independent = False

    @property
    def group(self) -> str:
        name = getattr(self.family, "group", None)
        if not (isinstance(name, str) and name in self.family.columns):
            raise TypeError(
                f'{self.name} needs the column of its groups, as in {self.name}(group="site"). An '
                "__init__ of its own must pass that on to super().__init__."
            )
        return name

    @property
    def series(self) -> str:
        return self.group

    def groups(self, data: Observations) -> Groups:
        if GROUPS not in data.cache:
            if self.group not in data.columns:
                raise ValueError(f"{self.name} needs the column {self.group!r} for its `groups`.")
            data.cache[GROUPS] = Groups(pd.factorize(data.columns[self.group])[0])
        return data.cache[GROUPS]


class GroupFamily(BaseFamily):
    """A likelihood for independent groups of rows. Subclass it and define `logpdf`.

    It has the attributes and optional methods of `Family`, but for `hessian`. `logpdf` takes rows,
    and returns one value for each group. A group's rows may lie anywhere in the table. Methods get
    them in the order of the data, and may be called on any subset of whole groups.

    Parameters
    ----------
    group : str
        The column that tells the groups apart.
    link : str or Link, optional
        Replaces the first parameter's link.
    **fixed : float
        Fixes a parameter at a value.

    Notes
    -----
    Any method may take the argument `groups`. Its `sum`, `first`, `max` and `logsumexp` go from
    rows to groups, and its `spread` goes back. `len(groups)` counts them, and `groups.sizes` their
    rows.

    A `gradient` has one value for each row: the derivative of its group's log-likelihood in that
    row's parameter. Weights must be the same within a group, and multiply its value, unless
    `logpdf` takes `weights` and applies them itself.

    Examples
    --------
    >>> class ConditionalLogit(GroupFamily):
    ...     parameters = {"utility": "identity"}
    ...     intercept = False
    ...     def logpdf(self, y, utility, groups):
    ...         return groups.sum(y * (utility - groups.spread(groups.logsumexp(utility))))
    >>> ConditionalLogit(group="stratum")
    ConditionalLogit(group='stratum')
    """

    group: str | None = None

    _hooks = _Hooks

    def __init__(
        self, group: str | None = None, link: str | Link | None = None, **fixed: float | None
    ) -> None:
        super().__init__(link, **fixed)
        self.group = self.group if group is None else group
        self.columns = tuple(dict.fromkeys([*self.columns, str(self.group)]))
        self.group = _Hooks(self).group

    def __repr__(self) -> str:
        name, _, settings = super().__repr__().partition("(")
        return f"{name}(group={self.group!r}{', ' * (settings != ')')}{settings}"

    def logpdf(self, y: Floats, /, *args: Any, **parameters: Any) -> Floats:
        """Return the log-likelihood of each group.

        Parameters
        ----------
        y : ndarray
            The response, with a column for each argument of `cbind` or `Surv`.
        *args
            Not used. A subclass names its own arguments.
        **parameters : ndarray
            As in `Family.logpdf`, and `groups`, which goes from rows to groups and back.

        Returns
        -------
        ndarray
            One value for each group.

        Examples
        --------
        >>> class Choice(GroupFamily):
        ...     parameters, intercept = {"utility": "identity"}, False
        ...     def logpdf(self, y, utility, groups):
        ...         return groups.sum(y * utility) - groups.logsumexp(utility)
        >>> from gsmfit import gsm
        >>> offers = {"set": [1, 1, 2, 2, 3, 3], "price": [1, 2] * 3, "chosen": [1, 0, 1, 0, 0, 1]}
        >>> gsm("chosen ~ price", offers, Choice(group="set")).fit().coef.round(2).item()
        -0.69
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define logpdf(self, y, ..., groups), with one value for "
            "each group."
        )
