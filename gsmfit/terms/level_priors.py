"""What the prior of the random terms adds to the covariance of each row's predictors."""

from collections.abc import Callable, Collection
from itertools import permutations, product

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.structure import Component, correlated_sets


def prior_covariance(
    count: int,
    frame: Frame,
    components: Collection[Component],
    sp_of: Callable[[Component], Floats],
    of_unseen: bool = False,
) -> Floats:
    """Return it for `count` predictors, as (predictor, predictor, row).

    That is for a level drawn anew in every row, or only in those `of_unseen` levels.
    """
    out = np.zeros((count, count, len(frame)))
    loadings: dict[Component, Floats] = {}
    tagged = [members for members in correlated_sets(components) if members[1:]]
    for c in components:
        if not isinstance(term := c.term, RandomTerm):
            continue
        rows = np.flatnonzero(term.grouping.is_new(frame) if of_unseen else np.ones(len(frame)))
        if not len(rows):
            continue
        some, sp = frame.take(rows) if of_unseen else frame, sp_of(c)
        variance = (term.unseen_variance if of_unseen else term.prior_variance)(some, sp)
        for j, k in product(c.predictors, repeat=2):
            out[j, k, rows] += variance
        if any(c in members for members in tagged):
            loadings[c] = np.zeros((len(frame), term.level_root(sp).shape[1]))
            loadings[c][rows] = term.rows(some, ()).to_array() @ term.level_root(sp)
    for a, b in (pair for members in tagged for pair in permutations(members, 2)):
        for j, k in product(a.predictors, b.predictors) if a in loadings else ():
            out[j, k] += np.sum(loadings[a] * loadings[b], axis=1)
    return out
