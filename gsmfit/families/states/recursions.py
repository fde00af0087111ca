"""The compiled recursions of a semi-Markov chain. A Markov chain is one whose stays last one row.

A sweep keeps, for each state, a number for every row on which the current stay might end (Yu
and Kobayashi 2006). So a row costs S·(S + D) operations for S states and stays of up to D rows.

Arrays have the row last. Series `s` has the rows from `bounds[s]` up to `bounds[s + 1]`.
`steps[i, j, t]` is the probability that a stay in i is followed by one in j from row t; it has a
single column if it is constant. A stay in j that begins on row t lasts d + 1 rows with
probability `lengths[table[t], j, d]`.
"""

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled

_HUGE = 1e300  # caps the odds of a stay that cannot happen, so that zero times them is zero
_ROUNDING = 1e-14  # of a difference of probabilities


@compiled
def forward(
    bounds: Ints,
    initial: Floats,
    steps: Floats,
    lengths: Floats,
    table: Ints,
    censored: bool,
    densities: Floats,
    out: Floats,
    ends: Floats,
) -> float:
    """Return the log-likelihood, from the log `densities` of each state.

    `out` receives, for each state and row, the probabilities that a stay begins there and that
    the chain is there, given the earlier rows; the density over that of the row's forecast; and
    the probability that a stay ends there, given that row too. `ends` is room to work in.
    """
    count, longest = lengths.shape[1:]
    entering, forecast, ratios, leaving = out[0], out[1], out[2], out[3]
    total = 0.0
    for s in range(len(bounds) - 1):
        first, size = bounds[s], bounds[s + 1] - bounds[s]
        for j in range(count):
            for u in range(size + longest):
                ends[j, u] = 0.0
        for u in range(size):
            t = first + u
            at, own, peak = min(t, steps.shape[2] - 1), table[t], -np.inf
            for j in range(count):
                entry, ratio, mass = initial[j, s], 0.0, 0.0
                if u:
                    entry, ratio = 0.0, ratios[j, t - 1]
                    for i in range(count):
                        entry += leaving[i, t - 1] * steps[i, j, at]
                for d in range(longest):
                    value = ends[j, np.uintp(u + d)] * ratio + entry * lengths[own, j, d]
                    ends[j, np.uintp(u + d)] = value
                    mass += value
                entering[j, t], forecast[j, t] = entry, mass
                if mass > 0 and densities[j, t] > peak:
                    peak = densities[j, t]
            scale = 0.0
            for j in range(count):
                ratios[j, t] = np.exp(densities[j, t] - peak) if forecast[j, t] != 0 else 0.0
                scale += forecast[j, t] * ratios[j, t]
            for j in range(count):
                ratios[j, t] /= scale
                leaving[j, t] = ends[j, u] * ratios[j, t]
            total += peak + np.log(scale)
        if not censored:
            scale = 0.0
            for j in range(count):
                scale += leaving[j, first + size - 1]
            total += np.log(scale)
    return total


@compiled
def backward(
    bounds: Ints,
    steps: Floats,
    lengths: Floats,
    slopes: Floats,
    table: Ints,
    censored: bool,
    filtered: Floats,
    out: Floats,
    ends: Floats,
) -> None:
    """Finish what `forward` left in `filtered`.

    `out` receives the probability of each state given its whole series; the derivative of the
    log-likelihood in the probability that a stay begins; and its derivative in each parameter k
    of that stay's length, given those of `lengths` as `slopes[k]`.
    """
    count, longest = lengths.shape[1:]
    entering, ratios, leaving = filtered[0], filtered[2], filtered[3]
    occupied, worth = out[0], out[1]
    for s in range(len(bounds) - 1):
        first, size = bounds[s], bounds[s + 1] - bounds[s]
        closing = 0.0
        for j in range(count):
            closing += leaving[j, first + size - 1]
            for d in range(longest):
                ends[j, size + d] = 1.0 if censored else 0.0
        for back in range(size):
            u = size - 1 - back
            t = first + u
            at, own = min(t + 1, steps.shape[2] - 1), table[t]
            for j in range(count):
                if back:
                    after = 0.0
                    for i in range(count):
                        after += steps[j, i, at] * worth[i, t + 1]
                    staying = occupied[j, t + 1] - entering[j, t + 1] * worth[j, t + 1]
                    mass = leaving[j, t] * after + (staying if staying > _ROUNDING else 0.0)
                elif censored:
                    after, mass = 1.0, filtered[1, j, t] * ratios[j, t]
                else:
                    after, mass = 1 / closing, leaving[j, t] / closing
                ends[j, u], ratio, total = after, ratios[j, t], 0.0
                occupied[j, t] = mass if ratio != 0 else 0.0
                for d in range(longest):
                    value = ends[j, np.uintp(u + d)] * ratio
                    value = _HUGE if value > _HUGE else value
                    ends[j, np.uintp(u + d)] = value
                    total += value * lengths[own, j, d]
                worth[j, t] = total
                for k in range(len(slopes)):
                    total = 0.0
                    for d in range(longest):
                        total += ends[j, np.uintp(u + d)] * slopes[k, own, j, d]
                    out[2 + k, j, t] = entering[j, t] * total


@compiled
def viterbi(
    first: int,
    initial: Floats,
    steps: Floats,
    lengths: Floats,
    last_lengths: Floats,
    table: Ints,
    densities: Floats,
    ends: Floats,
    links: Ints,
    path: Ints,
) -> None:
    """Fill in the most likely `path` of the series that starts on row `first`. All is in logs.

    The final stay takes `last_lengths`. `ends` starts at −∞. `links` is room for the row on which
    each best stay began, and for the state before it.
    """
    count, longest = lengths.shape[1:]
    began, before, size = links[0], links[1], len(path)
    for u in range(size):
        t = first + u
        at, own = min(t, steps.shape[2] - 1), table[t]
        for j in range(count):
            entry = -np.inf if u else initial[j]
            for i in range(count if u else 0):
                if ends[i, u - 1] + steps[i, j, at] > entry:
                    entry, before[j, u] = ends[i, u - 1] + steps[i, j, at], i
            for d in range(min(longest, size - u)):
                value = entry + (
                    lengths[own, j, d] if u + d < size - 1 else last_lengths[own, j, d]
                )
                if value > ends[j, u + d]:
                    ends[j, u + d], began[j, u + d] = value, u
                ends[j, u + d] += densities[j, t]
    state, u = 0, size - 1
    for j in range(count):
        if ends[j, u] > ends[state, u]:
            state = j
    while u >= 0:
        start = began[state, u]
        for v in range(start, u + 1):
            path[v] = state
        state, u = before[state, start], start - 1


@compiled
def _pick(probabilities: Floats, uniform: float) -> int:
    for i in range(len(probabilities) - 1):
        uniform -= probabilities[i]
        if uniform < 0:
            return i
    return len(probabilities) - 1


@compiled
def walk(
    bounds: Ints,
    initial: Floats,
    steps: Floats,
    lengths: Floats,
    table: Ints,
    uniforms: Floats,
    path: Ints,
) -> None:
    """Fill in a random `path`, from two uniform deviates for each row."""
    for s in range(len(bounds) - 1):
        state, left = 0, 0
        for t in range(bounds[s], bounds[s + 1]):
            if not left:
                at = min(t, steps.shape[2] - 1)
                chances = initial[:, s] if t == bounds[s] else steps[state, :, at]
                state = _pick(chances, uniforms[0, t])
                left = 1 + _pick(lengths[table[t], state], uniforms[1, t])
            path[t], left = state, left - 1
