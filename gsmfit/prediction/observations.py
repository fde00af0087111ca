"""New observations: their intervals, and draws of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Which
from gsmfit.base.bands import critical_value
from gsmfit.base.inversion import invert_cdf
from gsmfit.base.partitions import LocalPartitions
from gsmfit.base.threads import split
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.families.convention import has, require
from gsmfit.families.links import wrapped
from gsmfit.families.observations import Observations
from gsmfit.families.tails import spacing
from gsmfit.fitting.record import Fit
from gsmfit.inference.intervals import normal_nodes
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.rows import all_columns, target
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.structure import Component
from gsmfit.terms.tagged import tag_of

_FEW_NODES, _MANY_NODES = 16, 400
_DRAWS = 4_000
_VAGUE = 10.0  # a standard error on a log or logit scale


def predictive_interval(
    rows: Predictors, data: Observations, centre: Floats, se: Floats, level: float
) -> list[Floats]:
    """Return the mean, the standard deviation and the quantiles of a new observation."""
    linked, posterior = rows.fit.linked, rows.fit.posterior
    family = linked.family
    is_normal = linked.plain.has_normal_errors
    if (
        family.categorical
        or not linked.independent
        or (linked.hooks.several_responses and not is_normal)
    ):
        raise ValueError(
            f"{linked.hooks.name} has no interval for one new observation. "
            'Use interval="confidence".'
        )
    sd = np.full(se.shape, np.nan)
    if has(family, "variance"):
        sd = np.sqrt(se**2 + linked.call("variance", data, rows.values))
    if is_normal and (linked.hooks.several_responses or not rows.bends_new_levels.any()):
        multiplier = posterior.multiplier(level)
        return [centre, sd, centre - multiplier * sd, centre + multiplier * sd]
    tails = (1 - level) / 2, (1 + level) / 2
    if has(family, "cdf"):
        unit = np.where(np.isfinite(sd) & (sd > 0), sd, rows.fit.scales[0])
        ends = _by_cdf(rows, data, tails, _FEW_NODES, centre, unit)
        vague = np.flatnonzero(~(12 * se <= ends[1] - ends[0]))  # the estimate's own error matters
        for own in np.array_split(vague, 1 + len(vague) // 2_000) if len(vague) else ():
            some = _some(rows, data, own)
            ends[:, own] = _by_cdf(*some, tails, _MANY_NODES, centre[own], unit[own])
    else:
        require(family, "sample", "Prediction intervals")
        parts = split(len(data), 1 + len(data) // 500)
        ends = np.hstack([_by_draws(*_some(rows, data, own), tails) for own in parts])
    # Where the data bound an estimate on one side only, its normal posterior means nothing.
    spread = np.einsum("kki->ki", rows.covariance)[linked.unitless[: len(rows.eta)]]
    if (unbounded := (spread > _VAGUE**2).any(axis=0)).any():
        ends[:, unbounded], sd[unbounded] = np.array(linked.hooks.ends)[:, None], np.inf
    implied = (ends[1] - ends[0]) / (2 * critical_value(level))
    return [centre, np.where(np.isfinite(sd), sd, implied), *ends]


def _some(rows: Predictors, data: Observations, own: Which) -> tuple[Predictors, Observations]:
    return replace(rows, frame=rows.frame.take(own)), data.take(own)


def _by_cdf(
    rows: Predictors,
    data: Observations,
    tails: tuple[float, float],
    count: int,
    centre: Floats,
    unit: Floats,
) -> Floats:
    """Invert the distribution function, averaged over nodes that stand for the posterior."""
    linked = rows.fit.linked
    nodes = normal_nodes(count, len(rows.eta) + rows.fit.posterior.spread.shape[1])
    values = [linked.values(*rows.displaced(node)) for node in nodes]
    groups = [(data, own) for own in values]
    if not linked.vectors:  # one call can serve all the nodes
        stacked = {name: np.concatenate([own[name] for own in values]) for name in values[0]}
        groups = [(data.take(np.tile(np.arange(len(data)), len(nodes))), stacked)]

    def cdf(y: Floats) -> Floats:
        found = [
            linked.call("cdf", replace(own, y=np.resize(y, len(own))), at) for own, at in groups
        ]
        # A node at which the family breaks down must not count as mass beyond every value.
        is_known = ~np.isnan(by_node := np.reshape(found, (len(nodes), len(y))))
        return by_node.sum(axis=0, where=is_known) / np.maximum(is_known.sum(axis=0), 1)

    grid, centre = spacing(linked.family, data), np.nan_to_num(centre, posinf=0.0, neginf=0.0)
    counted = _from_opposite(cdf, centre) if linked.hooks.is_angle.all() else cdf
    return np.array([invert_cdf(counted, tail, centre, unit, grid) for tail in tails])


def _from_opposite(cdf: Callable[[Floats], Floats], centre: Floats) -> Callable[[Floats], Floats]:
    """Count the probability of angles from the far side of the circle, so that ends give an arc."""

    def unrolled(y: Floats) -> Floats:
        return cdf(wrapped(y)) + np.rint(y / (2 * np.pi))

    opposite = unrolled(centre - np.pi)
    return lambda y: unrolled(y) - opposite


def _by_draws(rows: Predictors, data: Observations, tails: tuple[float, float]) -> Floats:
    linked, rng = rows.fit.linked, np.random.default_rng(rows.fit.seed)
    nodes = normal_nodes(_DRAWS, len(rows.eta) + rows.fit.posterior.spread.shape[1])
    draws = [
        linked.call("sample", data, linked.values(*rows.displaced(node)), rng) for node in nodes
    ]
    return np.quantile(draws, tails, axis=0, method="inverted_cdf")


class NewLevels:
    """Draws one effect for each level that training did not see, shared by all its rows."""

    def __init__(self, fit: Fit, frames: Sequence[Frame], components: Iterable[Component]) -> None:
        self._fit, self._frames, self._terms = fit, frames, []
        for c in components:
            if isinstance(c.term, RandomTerm):
                masks = [c.term.grouping.is_new(frame) for frame in frames]
                pairs = zip(frames, masks, strict=True)
                if new := [replace(frame.take(own), known={}) for frame, own in pairs if own.any()]:
                    sample = Sample(LocalPartitions(new), list(new[0].columns), sum(map(len, new)))
                    self._terms.append((c, c.term, masks, sample))

    def draw(self, rng: np.random.Generator) -> list[Floats]:
        """Return the effects in each frame, as (predictor, row)."""
        out = [np.zeros((len(self._fit.structure.predictors), len(own))) for own in self._frames]
        seeds: dict[str, int] = {}  # so that the terms under one tag get the same deviates
        for component, term, masks, sample in self._terms:
            source = rng
            if tag := tag_of(term):
                source = np.random.default_rng(seeds.setdefault(tag, int(rng.integers(2**63))))
            drawn = iter(term.draw_unseen(sample, self._fit.sp_of(component), source))
            for own, mask in zip(out, masks, strict=True):
                if mask.any():
                    own[np.ix_(np.array(component.predictors), mask)] += next(drawn)
        return out


def simulate(fit: Fit, new: object, seed: int) -> pd.Series | pd.DataFrame:
    """Draw one new response for each row, at the estimates."""
    require(fit.family, "sample", "Simulations")
    linked, observer, rng = fit.linked, fit.composition.observer, np.random.default_rng(seed)
    rows = target(fit, new, all_columns(fit), "simulate()", weights=True)
    choice, response = Choice.of(fit, range(len(linked.predicted))), observer.response

    def draw(frame: Frame, effects: Floats) -> Floats:
        data = (observer.observe if new is None else observer.context)(frame, fit.family)
        values = linked.values(Predictors(fit, frame, choice).eta + effects, fit.posterior.theta)
        y = np.asarray(linked.call("sample", data, values, rng), float)
        if fit.hooks.has_trials and response.form == "cbind":  # back to successes and failures
            trials = 1.0 if data.weights is None else data.weights[:, None]
            y = np.rint(np.column_stack([y, 1 - y]) * trials)
        return y.reshape(len(frame), -1)

    names = response.names[:1] if fit.hooks.is_censored else response.names  # draws are complete
    out = np.full((len(rows.index), len(names)), np.nan)
    if len(rows.positions):
        effects = NewLevels(fit, rows.frames, fit.structure.components).draw(rng)
        out[rows.positions] = np.vstack(list(map(draw, rows.frames, effects)))
    if len(names) > 1:
        return pd.DataFrame(out, rows.index, list(response.names))
    variable, values = observer.variables[0], out[:, 0]
    if variable.is_factor:
        values = variable.shown(np.nan_to_num(values, nan=-1).astype(int))
    return pd.Series(values, rows.index, name=response.names[0])
