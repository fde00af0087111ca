"""The settings of qEFS, and what they come to for one model."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from gsmfit.base.arrays import Ints

_ALL_COLUMNS_UP_TO = 100  # coefficients of a joint likelihood, where pairs would save little
_COLUMN_BUDGET = 200  # gradients for each outer step, which cover the fixed terms of most models


Exact: TypeAlias = Literal["auto", "none", "fixed", "all"] | float | Sequence[str | float]
Initial: TypeAlias = Literal["design", "identity"]
Pairs: TypeAlias = Literal["sampled", "steps"]


def _is_amount(value: object) -> bool:
    """Say whether a value is a count, or a fraction strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return int(value) >= 0 if isinstance(value, numbers.Integral) else bool(0 < float(value) < 1)


def _count(amount: float, whole: int) -> int:
    return (
        int(amount)
        if isinstance(amount, numbers.Integral)
        else max(round(amount * whole), min(whole, 1))
    )


@dataclass(frozen=True)
class QEFS:
    """How the Hessian of the log-likelihood is approximated.

    Parameters
    ----------
    exact : str, int, float or list
        The coefficients whose columns are exact, the paper's set B. One of `"none"`, `"fixed"`
        (all but those of random terms) and `"all"`; a count or a fraction of the fixed
        coefficients, drawn at random; or a list of term labels and coefficient names with at
        most one count. `"auto"` takes all columns when the rows are independent, there are at
        most 100 coefficients, or the one large random term is by series, and otherwise up to 200
        fixed ones.
    memory : int or float
        The number of secant pairs for the other coefficients, or a fraction of their number.
    initial : {"design", "identity"}
        Whether SR1 starts from a weighted XᵀX or from the paper's γI.
    pairs : {"sampled", "steps"}
        Whether the pairs are small perturbations of the mode or the optimizer's last steps.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> model = gsm("temp_max ~ s(day) + s(wind)", datasets.load_weather(), grow=False)
    >>> model.fit(method=QEFS(exact=4, memory=10, initial="identity")).curvature.n_exact
    4
    """

    exact: Exact = "auto"
    memory: int | float = 30
    initial: Initial = "design"
    pairs: Pairs = "sampled"

    def __post_init__(self) -> None:
        if isinstance(self.exact, list | tuple):
            object.__setattr__(self, "exact", tuple(self.exact))
            amounts = [item for item in self.exact if not isinstance(item, str)]
            valid = len(amounts) <= 1 and all(map(_is_amount, amounts))
        else:
            valid = self.exact in ("auto", "none", "fixed", "all") or _is_amount(self.exact)
        if not valid:
            raise ValueError(
                'exact must be "auto", "none", "fixed", "all", a count, a fraction '
                "strictly between 0 and 1, or a list of labels with at most one count, "
                f"not {self.exact!r}."
            )
        if not _is_amount(self.memory):
            raise ValueError(
                "memory must be a count, or a fraction strictly between 0 and 1, not "
                f"{self.memory!r}."
            )
        if self.initial not in ("design", "identity"):
            raise ValueError(f'initial must be "design" or "identity", not {self.initial!r}.')
        if self.pairs not in ("sampled", "steps"):
            raise ValueError(f'pairs must be "sampled" or "steps", not {self.pairs!r}.')


@dataclass(frozen=True)
class Plan:
    """The settings in terms of one model's coefficients."""

    exact: Ints
    n_rest: int
    memory: int
    initial: Initial
    pairs: Pairs


def make_plan(
    method: QEFS,
    size: int,
    fixed: Ints,
    look_up: Callable[[str], Ints],
    columns_are_cheap: bool,
    rng: np.random.Generator,
) -> Plan:
    """Resolve the settings, given the `fixed` coefficients and a way to `look_up` a label's."""
    exact = method.exact
    if exact == "auto":
        cheap = columns_are_cheap or size <= _ALL_COLUMNS_UP_TO
        exact = "all" if cheap else min(len(fixed), _COLUMN_BUDGET)
    if isinstance(exact, str):
        chosen = {"none": fixed[:0], "fixed": np.sort(fixed), "all": np.arange(size)}[exact]
    else:
        items = exact if isinstance(exact, Sequence) else [exact]
        named = np.unique(
            np.concatenate([fixed[:0], *(look_up(item) for item in items if isinstance(item, str))])
        )
        count = sum(_count(item, len(fixed)) for item in items if not isinstance(item, str))
        if count > size - len(named):
            raise ValueError(
                f"exact asks for {count + len(named)} columns, and the model has {size} "
                "coefficients."
            )
        # Random coefficients are drawn only once the fixed ones have run out.
        pools = np.setdiff1d(fixed, named), np.setdiff1d(np.arange(size), np.union1d(fixed, named))
        chosen = np.union1d(
            named, np.concatenate([rng.permutation(pool) for pool in pools])[:count]
        )
    rest = size - len(chosen)
    return Plan(chosen, rest, min(_count(method.memory, rest), rest), method.initial, method.pairs)


def exact_plan(plan: Plan, size: int) -> Plan:
    """Return the plan with every column exact."""
    return Plan(np.arange(size), 0, 0, plan.initial, "sampled")
