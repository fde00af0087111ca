"""What hidden Markov and semi-Markov models share: all but how long a stay lasts."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from gsmfit.base.arrays import Bools, Floats, Ints, Which
from gsmfit.families.base import Family, JointFamily, hooks
from gsmfit.families.convention import call, has, require
from gsmfit.families.links import LOG_ODDS, Link
from gsmfit.families.member import Member
from gsmfit.families.moments import has_moments
from gsmfit.families.observations import Observations, Values, is_constant
from gsmfit.families.states.chain import Chain, Lengths, stationary
from gsmfit.families.states.mixture import Mixture
from gsmfit.families.states.rows import Rows
from gsmfit.families.tails import log_tail


def check_member(name: str, family: object) -> Family:
    if not isinstance(family, Family):
        raise TypeError(
            f"{name} must be a family with independent rows, such as Gamma(), not {family!r}."
        )
    if hooks(family).is_censored or hooks(family).pilot() or hooks(family).pearson_dispersion:
        raise TypeError(f"{name} must be a distribution of the complete response, not {family!r}.")
    return family


def check_initial(
    initial: str | Sequence[float], count: int, choices: Sequence[str]
) -> str | tuple[float, ...]:
    if isinstance(initial, str) and initial in choices:
        return initial
    given = np.asarray(initial)
    is_vector = given.dtype.kind in "biuf" and given.shape == (count,)
    if is_vector and (given >= 0).all() and abs(given.sum() - 1) < 1e-6:
        return tuple((given / given.sum()).tolist())
    raise ValueError(
        f"initial must be {', '.join(map(repr, choices))}, or {count} probabilities that sum to 1, "
        f"not {initial!r}."
    )


class StateModel(JointFamily, saved_as="StateModel"):
    """A chain of stays in hidden states, each with its own copy of the emission's parameters.

    `transition[i,j]` is the log odds that a stay in i is followed by one in j, against the state
    that `_reference` names.
    """

    missing = "response"
    starts = 8
    censored = True

    def __init__(
        self, n_states: int, emission: Family, series: str | None, initial: str | tuple[float, ...]
    ) -> None:
        if not (series is None or isinstance(series, str)):
            raise TypeError(f"series must be the name of a column, not {type(series).__name__}.")
        self.n_states, self.series, self.initial = n_states, series, initial
        self._adopt(check_member("emission", emission))

    def _adopt(self, emission: Family) -> None:
        """Take over the emission's parameters, and its view of the response."""
        self.emission, states = emission, range(self.n_states)
        links: dict[str, str | Link] = {
            f"{name}[{j}]": emission.parameters[name]
            for name in hooks(emission).free_parameters
            for j in states
        }
        links |= dict.fromkeys(self._moves(), LOG_ODDS) | self._length_links()
        self.parameters = links | dict.fromkeys(self._openings(), LOG_ODDS)
        self.constants = {f"{k}[{j}]": n for k, n in emission.constants.items() for j in states}
        self.columns = (*emission.columns, *([] if self.series is None else [self.series]))
        for name in ("categorical", "discrete", "support"):
            setattr(self, name, getattr(emission, name))
        if not has_moments(emission):
            vars(self)["mean"] = None

    def _settings(self) -> str:
        initial = self.initial if isinstance(self.initial, str) else list(self.initial)
        return f"series={self.series!r}, " * (self.series is not None) + f"initial={initial!r}"

    # The two models differ in these.

    def _reference(self, state: int) -> int:
        raise NotImplementedError

    def _followers(self, state: int) -> list[int]:
        """Return the states that can follow a stay."""
        raise NotImplementedError

    def _durations(self) -> list[Family]:
        """Return the family of the lengths of stay, if there is one."""
        return []

    def _length_links(self) -> dict[str, str | Link]:
        """Return the parameters of the lengths of stay, with the state varying fastest."""
        return {}

    def _lengths(self, values: Values, rows: Rows, with_slopes: bool = False) -> Lengths:
        raise NotImplementedError

    # The parameters of the chain.

    def _moves(self) -> dict[str, tuple[int, int]]:
        return {
            f"transition[{i},{j}]": (i, j)
            for i in range(self.n_states)
            for j in self._followers(i)
            if j != self._reference(i)
        }

    def _openings(self) -> list[str]:
        """Return the log odds that a series opens in each later state, against state 0."""
        return [f"initial[{j}]" for j in range(1, self.n_states) if self.initial == "estimated"]

    # The response.

    def in_support(self, y: Floats, /, *, weights: Floats, **columns: Floats) -> Bools:
        return call(self.emission, "in_support", Observations(y, weights, columns), {})

    def _rows(
        self, y: Floats, weights: Floats | None, values: Values, cache: dict[str, Rows] | None
    ) -> Rows:
        cache = {} if cache is None else cache
        if "rows" not in cache or cache["rows"].whole.y is not y:
            if weights is not None and is_constant(weights) and weights[0] == 1:
                weights = None
            columns = {name: values[name] for name in self.emission.columns}
            whole = Observations(y, weights, columns)
            cache["rows"] = Rows(
                whole, self.series, values.get(self.series or ""), hooks(self).partial_response
            )
        return cache["rows"]

    def _rows_of(self, data: Observations) -> Rows:
        return self._rows(data.y, data.weights, data.columns, data.cache)

    # From the parameters to the chain.

    def _members(self, values: Values, data: Observations, rows: Which) -> list[Member]:
        names = [*hooks(self.emission).free_parameters, *self.emission.constants]
        return [
            Member.on(self.emission, data, {name: values[f"{name}[{j}]"] for name in names}, rows)
            for j in range(self.n_states)
        ]

    def _densities(self, values: Values, rows: Rows) -> Floats:
        members = self._members(values, rows.seen, rows.present)
        return rows.spread([member.logpdf() for member in members])

    def _steps(self, values: Values) -> Floats:
        """Return the transition probabilities as (from, to, row), with one row if constant."""
        moves = self._moves()
        size = max(
            [len(values[name]) for name in moves if not is_constant(values[name])], default=1
        )
        odds = np.full((self.n_states, self.n_states, size), -np.inf)
        for i in range(self.n_states):
            odds[i, self._reference(i)] = 0.0
        for name, (i, j) in moves.items():
            odds[i, j] = values[name][:size]
        odds = np.exp(odds - odds.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def _first_steps(self, steps: Floats, rows: Rows) -> Floats:
        return steps[:, :, rows.bounds[:-1]] if steps.shape[2] > 1 else steps

    def _chain(self, values: Values, rows: Rows, with_slopes: bool = False) -> Chain:
        steps = self._steps(values)
        initial = np.empty((self.n_states, len(rows.bounds) - 1))
        if self.initial == "stationary":
            initial[:] = stationary(self._first_steps(steps, rows))[0]
        elif self.initial == "estimated":
            odds = [values[name][rows.bounds[:-1]] for name in self._openings()]
            initial[:] = special.softmax([np.zeros(initial.shape[1]), *odds], axis=0)
        else:
            initial.T[:] = self.initial
        lengths = self._lengths(values, rows, with_slopes)
        return Chain(rows.bounds, initial, steps, lengths, self.censored)

    # The likelihood.

    def loglik(
        self,
        y: Floats,
        /,
        *,
        weights: Floats | None = None,
        _cache: dict[str, Rows] | None = None,
        **values: Floats,
    ) -> float:
        rows = self._rows(y, weights, values, _cache)
        return self._chain(values, rows).filter(self._densities(values, rows)).loglik

    def value_and_gradient(
        self,
        y: Floats,
        /,
        *,
        weights: Floats | None = None,
        _cache: dict[str, Rows] | None = None,
        **values: Floats,
    ) -> tuple[float, dict[str, Floats]]:
        """Return the log-likelihood and its gradient, from one pass forward and one back."""
        rows = self._rows(y, weights, values, _cache)
        chain = self._chain(values, rows, with_slopes=True)
        scores = [member.score() for member in self._members(values, rows.seen, rows.present)]
        filtered = chain.filter(rows.spread([density for density, _ in scores]))
        occupied, worth, by_length = chain.smooth(filtered)
        gradient = dict(zip(self._length_links(), by_length.reshape(-1, len(y)), strict=True))
        for j, (_, slopes) in enumerate(scores):
            share = occupied[j, rows.present]
            for name, slope in slopes.items():
                own = np.where(share == 0, 0.0, share * slope.T)  # even if the slope is infinite
                gradient[f"{name}[{j}]"] = (
                    own.sum(axis=1) if own.ndim > 1 else rows.spread([own])[0]
                )
        for j, name in enumerate(self._openings(), 1):
            gradient[name], firsts = np.zeros(len(y)), rows.bounds[:-1]
            gradient[name][firsts] = occupied[j, firsts] - chain.initial[j]
        return filtered.loglik, gradient | self._by_moves(chain, rows, filtered.leaving, worth)

    def _by_moves(
        self, chain: Chain, rows: Rows, leaving: Floats, worth: Floats
    ) -> dict[str, Floats]:
        """Return the gradient in the log odds of the transitions."""
        moves, firsts = self._moves(), rows.bounds[:-1]
        if not moves:
            return {}
        before = np.roll(leaving, 1, axis=1)
        before[:, firsts] = 0.0
        if self.initial == "stationary":  # a first row's transitions act through δ
            inverse = stationary(self._first_steps(chain.steps, rows))[1]
            before[:, firsts], worth = chain.initial, worth.copy()
            worth[:, firsts] = (inverse @ worth[:, firsts].T[:, :, None])[:, :, 0].T
        average = [(own * worth).sum(axis=0) for own in chain.steps]
        return {
            name: before[i] * chain.steps[i, j] * (worth[j] - average[i])
            for name, (i, j) in moves.items()
        }

    # Predictions.

    def _long_run(self, values: Values, rows: Rows) -> Floats:
        """Return the share of time in each state, if each row's covariates held for ever."""
        probabilities, _, table = self._lengths(values, rows)
        stays = probabilities @ np.arange(1.0, probabilities.shape[2] + 1)
        shares = stationary(self._steps(values))[0] * stays[table].T
        return shares / shares.sum(axis=0)

    def _mixture(self, y: Floats, weights: Floats | None, values: Values) -> Mixture:
        rows = self._rows(y, weights, values, None)
        members = self._members(values, rows.whole, slice(None))
        return Mixture(self._long_run(values, rows), members)

    def mean(self, y: Floats, /, *, weights: Floats | None = None, **values: Floats) -> Floats:
        """Return E[y] in the long run, if each row's covariates held for ever."""
        return self._mixture(y, weights, values).mean()

    def variance(self, y: Floats, /, *, weights: Floats | None = None, **values: Floats) -> Floats:
        """Return the variance about `mean`."""
        require(self.emission, "variance", "Pearson residuals")
        return self._mixture(y, weights, values).variance()

    def _forecast_tail(self, at: Floats, rows: Rows, values: Values, sign: int) -> Floats:
        """Return the log of a tail's probability, given the earlier responses."""
        require(self.emission, "cdf", "Pseudo-residuals")
        forecast = self._chain(values, rows).filter(self._densities(values, rows)).forecast
        data = Observations(at[rows.present], rows.seen.weights, rows.seen.columns)
        found = [log_tail(member, sign) for member in self._members(values, data, rows.present)]
        tails = rows.spread(found, np.nan)
        shares = np.log(forecast).reshape(forecast.shape + (1,) * (tails.ndim - 2))
        return np.logaddexp.reduce(shares + tails, axis=0)

    def cdf(self, y: Floats, /, *, weights: Floats | None = None, **values: Floats) -> Floats:
        """Return the distribution function of each response, given the earlier ones."""
        return np.exp(self._forecast_tail(y, self._rows(y, weights, values, None), values, -1))

    def sample(
        self, y: Floats, /, *, rng: np.random.Generator, weights: Floats, **values: Floats
    ) -> Floats:
        """Draw a path for each series, and then the responses."""
        require(self.emission, "sample", "Simulations")
        rows = self._rows(y, weights, values, None)
        path: Ints = self._chain(values, rows).draw(rng)
        known = np.flatnonzero(np.isfinite(weights))  # a missing count has no number of trials
        members = self._members(values, rows.whole.take(known), known)
        draws = np.array([member.call("sample", rng) for member in members])
        out = np.full((len(y), *draws.shape[2:]), np.nan)
        out[known] = draws[path[known], np.arange(len(known))]
        return out

    # Starting values.

    def start(
        self, y: Floats, /, *, weights: Floats | None = None, **columns: Floats
    ) -> dict[str, float]:
        """Return values at which all states are alike. A fit then moves them apart."""
        found: dict[str, float] = dict.fromkeys(self._openings(), 0.0) | self._chain_start()
        if has(self.emission, "start"):
            own = call(self.emission, "start", self._rows(y, weights, columns, None).seen, {})
            for name, value in own.items() if isinstance(own, Mapping) else ():
                found |= {f"{name}[{j}]": value for j in range(self.n_states)}
        return found

    def _chain_start(self) -> dict[str, float]:
        raise NotImplementedError
