"""The shrunken effect of lacking a covariate, which `missing="model"` adds to a predictor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gsmfit.data.sample import Sample
from gsmfit.formula.gaps import IS_NA
from gsmfit.formula.syntax import display, quote
from gsmfit.terms.penalized import Penalized
from gsmfit.terms.structure import Term
from gsmfit.terms.term import Smoothing


@dataclass(frozen=True, eq=False)
class GapEffect(Penalized):
    """One coefficient under a ridge, for the rows in which `is.na(x)` is true."""

    is_gap_effect = True


def gap_effects(terms: Sequence[Term], formula: int, sample: Sample) -> list[GapEffect]:
    """Return one for each column with gaps that the terms of one formula have no level for.

    They share a λ. Columns are often missing together, and the data then tell only of the sum of
    their variances.
    """
    variables = [v for term in terms for v in term.variables([p.label for p in term.pieces])]
    names = (name for v in variables if not v.has_missing_level for name in v.needed)
    sources = [f"{IS_NA}({quote(x)})" for x in dict.fromkeys(names) if sample.gap_counts.get(x)]
    written = {piece.label for term in terms for piece in term.pieces}
    smoothing = Smoothing(np.ones((1, 1)), np.full(1, np.nan), f"(gaps {formula})")
    return [
        GapEffect(display(source), sample.variable(source), np.array([[0.0], [1.0]]), smoothing)
        for source in sources
        if display(source) not in written
    ]
