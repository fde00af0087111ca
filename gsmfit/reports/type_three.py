"""Type III tests: each ordinary term, averaged evenly over the factors that it interacts with."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import listing, warn
from gsmfit.fitting.record import Fit
from gsmfit.prediction.degrees import Degrees
from gsmfit.prediction.estimable import TOLERANCE, kept_columns, ordinary_terms, unseen_parts
from gsmfit.reports.tables import wald_test
from gsmfit.terms.parametric import Coded, Parametric, Product
from gsmfit.terms.structure import Block


def _of_part(part: Coded, tested: Coded | None) -> Floats:
    """Return the mean over a variable's levels, or what the tested term asks of them.

    Levels are compared with the first, whatever their coding.
    """
    coding = sparse.csr_array(part.matrix()).toarray()
    if tested is None:
        return coding.mean(axis=0, keepdims=True)
    return coding if tested.coding in ("numbers", "full") else coding[1:] - coding[0]


def _within(tested: Product, other: Product) -> Floats:
    """Return the hypothesis of one term in the columns of another.

    That is zero unless the other adds only factors to it, so any further number counts as zero.
    """
    wanted = {part.variable.source: part for part in tested.parts}
    sources = [part.variable.source for part in other.parts]
    has_numbers = any(
        not p.variable.is_factor for p in other.parts if p.variable.source not in wanted
    )
    if has_numbers or not wanted.keys() <= set(sources):
        count = math.prod(len(_of_part(part, part)) for part in tested.parts)
        return np.zeros((count, len(other.names)))
    # As in the columns, the first variable varies fastest.
    blocks = [_of_part(part, wanted.get(part.variable.source)) for part in reversed(other.parts)]
    rows = reduce(np.kron, blocks).reshape(*map(len, blocks), -1)
    order = [sources[::-1].index(source) for source in reversed(wanted)]
    return np.moveaxis(rows, order, range(len(order))).reshape(-1, len(other.names))


def _estimable(fit: Fit, block: Block, term: Parametric, hypothesis: Floats) -> Floats:
    """Return the combinations of a hypothesis's rows that the data determine."""
    unseen = unseen_parts(fit, block, term, hypothesis)
    if not np.abs(unseen).max(initial=0) > TOLERANCE:
        return hypothesis
    return linalg.null_space(unseen.T, TOLERANCE).T @ hypothesis


def _test(degrees: Degrees, block: Block, hypothesis: Floats) -> tuple[float, ...]:
    fit, kept = degrees.fit, kept_columns(degrees.fit, block)
    hypothesis = hypothesis[:, list(kept)]
    hypothesis = hypothesis[np.abs(hypothesis).max(axis=1, initial=0) > TOLERANCE]
    if not (count := len(hypothesis)):
        return 0, np.nan, np.nan, np.nan
    maps = fit.naming.mixing[list(kept.values())].T @ hypothesis.T
    statistic, p_value, den_df = wald_test(degrees, maps)
    return count, den_df, statistic / count, p_value


def type_three(degrees: Degrees) -> pd.DataFrame:
    fit, rows, reduced = degrees.fit, {}, []
    for block, term in ordinary_terms(fit):
        for tested in (product for product in term.products if product.parts):
            label = block.prefix + tested.label
            whole = np.hstack([_within(tested, other) for other in term.products])
            rows[label] = _test(degrees, block, _estimable(fit, block, term, whole))
            reduced += [label] * (rows[label][0] < len(whole))
    if not rows:
        warn("The model has no ordinary term to test. For smooths and random terms use summary().")
    if reduced:
        warn(
            f"Only a part of {listing(reduced)} can be tested, since a cell has no rows or the "
            "design does not tell some columns apart. num_df counts what is left."
        )
    return pd.DataFrame.from_dict(
        rows, "index", columns=["num_df", "den_df", "statistic", "p_value"]
    )
