"""The hidden semi-Markov model."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from gsmfit.base.errors import DataError, check_count
from gsmfit.families.base import Family, hooks
from gsmfit.families.convention import call, has
from gsmfit.families.links import Link
from gsmfit.families.member import Member
from gsmfit.families.observations import Observations, Response, Values, is_constant
from gsmfit.families.states.chain import Lengths
from gsmfit.families.states.hooks import StateHooks
from gsmfit.families.states.likelihood import StateModel, check_initial, check_member
from gsmfit.families.states.rows import Rows

_TYPICAL_STAY = 10.0  # rows, at the start


class HSMM(StateModel, saved_as="HSMM"):
    """A hidden semi-Markov model: an `HMM` in which each stay's length has its own distribution.

    A stay of d rows has a probability proportional to the duration's density at d, for d from 1
    to `max_duration`. Its parameters, such as `duration_mu[j]`, take their values from the
    stay's first row. Every series opens with a new stay.

    A stay is followed by one in another state. With more than two states, `transition[i,j]` is
    the log odds of j against the state after i, which for the last state is 0.

    Parameters
    ----------
    emission : Family
        The distribution of the response within a state.
    duration : Family
        Any distribution of a positive number or a count, such as `Gamma()` or `Poisson()`.
    max_duration : int
        The longest possible stay, in rows. The cost of a fit grows in proportion.
    series : str, optional
        The column that says which series a row belongs to. By default there is one series.
    initial : "estimated" or sequence of float
        The distribution of each series' first state.
    censored : bool
        Whether the last stay may go on beyond the last row. With False it ends there.
    n_states : int
        The number of hidden states.

    Examples
    --------
    >>> from gsmfit import Gamma, datasets, gsm
    >>> rows = datasets.load_weather()[:365]
    >>> res = gsm("wind ~ 1", rows, HSMM(2, Gamma(), Gamma(), 30)).fit(starts=0)
    >>> res.durations().shape
    (30, 2)
    """

    _hooks = StateHooks

    def __init__(
        self,
        n_states: int,
        emission: Family,
        duration: Family,
        max_duration: int,
        series: str | None = None,
        initial: str | Sequence[float] = "estimated",
        censored: bool = True,
    ) -> None:
        count = check_count("n_states", n_states, 2)
        self.max_duration = check_count("max_duration", max_duration, 1)
        self.duration, self.censored = self._checked(duration), bool(censored)
        super().__init__(count, emission, series, check_initial(initial, count, ("estimated",)))

    def _checked(self, duration: Family) -> Family:
        check_member("duration", duration)
        if duration.constants or duration.columns or duration.categorical is not False:
            raise ValueError(
                f"{duration!r} cannot describe a duration. Use a distribution of a positive number "
                "or a count, without constant vectors or columns, such as Gamma() or Poisson()."
            )
        if not np.any(call(duration, "in_support", self._grid(1), {})):
            raise DataError(f"{duration!r} allows no duration from 1 to {self.max_duration}.")
        return cast(Family, hooks(duration).bind(Response("plain", ("duration",))))

    def __repr__(self) -> str:
        return (
            f"HSMM({self.n_states}, {self.emission!r}, {self.duration!r}, {self.max_duration}, "
            f"{self._settings()}, censored={self.censored})"
        )

    def _reference(self, state: int) -> int:
        return (state + 1) % self.n_states

    def _followers(self, state: int) -> list[int]:
        return [j for j in range(self.n_states) if j != state]

    def _durations(self) -> list[Family]:
        return [self.duration]

    def _length_links(self) -> dict[str, str | Link]:
        return {
            f"duration_{name}[{j}]": self.duration.parameters[name]
            for name in hooks(self.duration).free_parameters
            for j in range(self.n_states)
        }

    def _grid(self, copies: int) -> Observations:
        return Observations(np.tile(np.arange(1.0, self.max_duration + 1), copies))

    def _lengths(self, values: Values, rows: Rows, with_slopes: bool = False) -> Lengths:
        """Most differences of a fit leave constant durations as they were, so the last is kept."""
        own, cache = [values[name] for name in self._length_links()], rows.whole.cache
        if not all(map(is_constant, own)):
            return self._tabulated(values, rows, with_slopes)
        key, last = (with_slopes, *(float(x[0]) for x in own)), cache.get("lengths")
        if last is None or last[0] != key:
            last = cache["lengths"] = key, self._tabulated(values, rows, with_slopes)
        return last[1]

    def _tabulated(self, values: Values, rows: Rows, with_slopes: bool) -> Lengths:
        """Tabulate the distributions, once for each run of rows that share their parameters."""
        fresh = np.zeros(len(rows.whole), bool)
        fresh[0] = True
        for name in self._length_links():
            if not is_constant(values[name]):
                fresh[1:] |= values[name][1:] != values[name][:-1]
        firsts = np.flatnonzero(fresh)
        shape = len(firsts), self.n_states, self.max_duration
        own = {
            name: np.repeat(
                np.column_stack([values[f"duration_{name}[{j}]"][firsts] for j in range(shape[1])]),
                shape[2],
            )
            for name in hooks(self.duration).free_parameters
        }
        member = Member.on(self.duration, self._grid(shape[0] * shape[1]), own, slice(None))
        densities, scores = member.score() if with_slopes else (member.logpdf(), {})
        densities = densities.reshape(shape)
        chances = np.exp(densities - densities.max(axis=2, keepdims=True))
        chances /= chances.sum(axis=2, keepdims=True)
        slopes = np.where(chances > 0, chances * np.reshape([*scores.values()], (-1, *shape)), 0.0)
        slopes -= chances * slopes.sum(axis=3, keepdims=True)
        return Lengths(chances, slopes, np.cumsum(fresh, dtype=np.int64) - 1)

    def _chain_start(self) -> dict[str, float]:
        found = dict.fromkeys(self._moves(), 0.0)
        if has(self.duration, "start"):
            # Quantiles of an exponential distribution commit the chain to no particular rhythm.
            typical = min(_TYPICAL_STAY, self.max_duration / 3)
            stays = np.ceil(-typical * np.log(np.linspace(0.01, 0.99, 50)))
            own = call(self.duration, "start", Observations(stays), {})
            for name, value in own.items() if isinstance(own, Mapping) else ():
                found |= {f"duration_{name}[{j}]": value for j in range(self.n_states)}
        return found
