"""Whether a hazard's nodes were fine enough for the estimates that they led to."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.families.surv import EXPOSURE
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.compose import Composition
from gsmfit.likelihood.follow_up.rule import TimeRule
from gsmfit.likelihood.follow_up.running import NODES
from gsmfit.likelihood.subsample import scattered_share

# What twice the nodes may change: the log-likelihood in all or for each subject, and the estimates
# in standard errors.
_MOST_CHANGE, _MOST_CHANGE_BY_ROW, _MOST_MOVE = 0.005, 1e-6, 0.05
_MOST_PANELS, _MOST_ROUNDS = 128, 6
_ROWS = 20_000  # subjects, from which the errors of more are judged


class Accuracy(NamedTuple):
    """What a rule with twice the nodes would change: in each panel, and in standard errors."""

    changes: Floats
    move: float
    allowed: float

    @property
    def will_do(self) -> bool:
        return bool(self.changes.sum() < self.allowed and self.move < _MOST_MOVE)


def _expected(
    composition: Composition, raw: Floats, breaks: Floats, share: float, frame: Frame
) -> Floats:
    """Return the expected number of events between some breaks, and its gradient."""
    by_panel, gradient = np.zeros(len(breaks) - 1), np.zeros(len(raw))
    for nodes in composition.expanded(frame.take(scattered_share(frame.positions, share))):
        design, data = composition.batch(nodes)
        counts = np.exp(design.multiply(raw) + design.offset) * data.y[:, EXPOSURE]
        counts *= data.weights_or_ones / share
        panels = breaks[1:-1].searchsorted(np.asarray(nodes.columns[NODES])[:, -1])
        by_panel += np.bincount(panels, counts.sum(axis=0), len(by_panel))
        design.project(counts, gradient)
    return np.append(by_panel, gradient)


def _accuracy(fit: Fit, rule: TimeRule) -> Accuracy:
    transform, posterior, count = fit.structure.transform, fit.posterior, len(rule.breaks) - 1
    given = transform.expand(posterior.coef), rule.breaks, min(_ROWS / posterior.nobs, 1.0)
    coarse, fine = (
        fit.rows("").total(partial(_expected, fit.composition.with_follow_up(rule=own), *given))
        for own in (rule, rule.halved(np.ones(count, bool)))
    )
    fit.structure.forget_rows()
    changes, gap = np.split(np.nan_to_num(fine - coarse), [count])
    gap = transform.reduce(gap)
    allowed = max(_MOST_CHANGE, _MOST_CHANGE_BY_ROW * posterior.nobs)
    return Accuracy(np.abs(changes), float(np.sqrt(gap @ posterior.factor.solve(gap))), allowed)


def accuracy_of(fit: Fit) -> Accuracy | None:
    """Return None unless the fit has a quadrature in time."""
    follow_up = fit.composition.observer.follow_up
    return _accuracy(fit, follow_up.rule) if follow_up and follow_up.rule.count > 1 else None


def finer_rule(fit: Fit, accuracy: Accuracy) -> TimeRule | None:
    """Halve the worst panels until a rule suits these estimates, or has all that it may have."""
    assert fit.composition.observer.follow_up is not None
    rule = first = fit.composition.observer.follow_up.rule
    for _ in range(_MOST_ROUNDS):
        worst = accuracy.changes > accuracy.allowed / (2 * len(accuracy.changes))
        finer = rule.halved(worst | (accuracy.move >= _MOST_MOVE))
        if accuracy.will_do or len(finer.breaks) > _MOST_PANELS:
            break
        rule, accuracy = finer, _accuracy(fit, finer)
    return None if rule is first else rule


def doubt(accuracy: Accuracy) -> str | None:
    """Say how a rule falls short, if that is by enough to matter."""
    change = accuracy.changes.sum()
    if change < 10 * accuracy.allowed and accuracy.move < 2 * _MOST_MOVE:
        return None
    return (
        "The hazard is too rough in time for its quadrature: twice the nodes would change the "
        f"log-likelihood by up to {change:.2g}, and the estimates by {accuracy.move:.2g} standard "
        "errors. Where a covariate jumps at a time of each subject's own, split the rows there "
        "with Surv(start, stop, status)."
    )
