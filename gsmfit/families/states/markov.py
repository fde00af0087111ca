"""The hidden Markov model."""

from collections.abc import Sequence

import numpy as np

from gsmfit.base.errors import check_count
from gsmfit.families.base import Family
from gsmfit.families.observations import Values
from gsmfit.families.states.chain import Lengths
from gsmfit.families.states.hooks import StateHooks
from gsmfit.families.states.likelihood import StateModel, check_initial
from gsmfit.families.states.rows import Rows

_STAY = 0.9  # the starting probability of keeping a state


class HMM(StateModel, saved_as="HMM"):
    """A hidden Markov model. The rows of each series must be contiguous and in order of time.

    Each state j has its own copy of the emission's parameters, such as `mu[j]`, and
    `transition[i,j]` is the log odds of moving from i to j against staying in i. A formula for
    `mu` or `transition` serves every copy, and one for `mu[1]` or `transition[0,1]` overrides it.
    A row's covariates govern the step into that row. A row with a missing response stays in its
    series.

    States count from 0, by the increasing average of the emission's first parameter, unless
    `initial`, the formulas, `sp` or `init` tell them apart.

    Parameters
    ----------
    emission : Family
        The distribution of the response within a state.
    series : str, optional
        The column that says which series a row belongs to. By default there is one series.
    initial : {"stationary", "estimated"} or sequence of float
        The distribution of each series' first state. The stationary one is that of the
        transitions in its first row.
    n_states : int
        The number of hidden states.

    Examples
    --------
    >>> from gsmfit import Gaussian, datasets, gsm
    >>> rows = datasets.load_weather()[:365]
    >>> res = gsm("temp_max ~ 1", rows, HMM(2, Gaussian())).fit(starts=0)
    >>> res.states().nunique()
    2
    """

    _hooks = StateHooks

    def __init__(
        self,
        n_states: int,
        emission: Family,
        series: str | None = None,
        initial: str | Sequence[float] = "stationary",
    ) -> None:
        count = check_count("n_states", n_states, 1)
        first = check_initial(initial, count, ("stationary", "estimated"))
        super().__init__(count, emission, series, first)

    def __repr__(self) -> str:
        return f"HMM({self.n_states}, {self.emission!r}, {self._settings()})"

    def _reference(self, state: int) -> int:
        return state

    def _followers(self, state: int) -> list[int]:
        return list(range(self.n_states))

    def _lengths(self, values: Values, rows: Rows, with_slopes: bool = False) -> Lengths:
        certain = np.ones((1, self.n_states, 1))
        return Lengths(certain, np.empty((0, *certain.shape)), np.zeros(len(rows.whole), np.int64))

    def _chain_start(self) -> dict[str, float]:
        odds = (1 - _STAY) / _STAY / max(self.n_states - 1, 1)
        return dict.fromkeys(self._moves(), float(np.log(odds)))
