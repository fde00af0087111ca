"""One family and term under some changes."""

import re
import traceback
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import gsmfit as g
from benchmarks.catalogue import TIMES, Term, model_of
from benchmarks.invariance.answers import QUESTIONS, answers, differences
from benchmarks.invariance.changes import CHANGES, Pair
from benchmarks.invariance.limits import BASIS, OPTIMUM, UNCONVERGED, limit_of
from benchmarks.invariance.routes import disagreements

_OTHER_OPTIMUM = 0.1  # in the marginal likelihood
ROUTES = "two routes"
NAMES = [*CHANGES, ROUTES]


class Outcome(NamedTuple):
    """`state` is "holds", "fails", or the known limit that the case has met."""

    change: str
    state: str
    details: tuple[str, ...] = ()


def _basis_of(res: g.Results) -> list[str]:
    grown = [note for note in res.summary().notes if "grew" in note]
    return sorted(own for note in grown for own in note.split("k=")[1:] for own in [own[:10]])


class _Case:
    def __init__(self, family: str, term: Term, seed: int) -> None:
        self.model, self.family, self.term = model_of(family, term.text, seed), family, term
        self.res = self.model.fit()
        self.answers = answers(self.res, self.model.data[:TIMES])

    def _compared(self, pair: Pair) -> tuple[str, list[str]]:
        model = pair.first or self.model
        first, other = model.fit() if pair.first else self.res, pair.fit(pair.other)
        if not (first.converged and other.converged):
            return UNCONVERGED, []
        if _basis_of(first) != _basis_of(other):
            return BASIS, []
        if pair.starts_warm and abs(first.reml - other.reml) > _OTHER_OPTIMUM:
            return OPTIMUM, []
        skipped = {
            *pair.skipped,
            *(name for name in QUESTIONS if pair.only and name not in pair.only),
        }
        new = model.data[:TIMES]
        wanted = answers(first, new, skipped) if pair.first else self.answers
        found = answers(other, pair.rows(new), skipped)
        found = {name: table for name, table in found.items() if name in (pair.only or found)}
        wanted = {k: v if v is None else pair.kept(k, v) for k, v in wanted.items()}
        found = {k: v if v is None else pair.kept(k, pair.undo(k, v)) for k, v in found.items()}
        unit = first.predict(new, type="link", interval="confidence")["se"].mean()
        return "", sorted(differences(wanted, found, unit))

    def _judged(self, change: str, details: Sequence[str]) -> Outcome:
        limits = [
            limit_of(detail, change, self.family, self.term.text, self.res.posterior)
            for detail in details
        ]
        unknown = tuple(detail for detail, limit in zip(details, limits, strict=True) if not limit)
        return Outcome(
            change, "fails" if unknown else min(filter(None, limits), default="holds"), unknown
        )

    def under(self, change: str) -> Outcome | None:
        if change == ROUTES:
            is_additive = not re.search(r"\bf\b", self.term.text)
            return self._judged(change, list(disagreements(self.res, self.model.data, is_additive)))
        if (pair := CHANGES[change](self.model, self.term)) is None:
            return None
        state, details = self._compared(pair)
        return Outcome(change, state) if state else self._judged(change, details)


def outcomes(family: str, term: Term, changes: Sequence[str], seed: int = 0) -> Iterator[Outcome]:
    """Yield the outcome of each change that means something for this model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g.GsmWarning)
        case = _Case(family, term, seed)
        for change in changes:
            try:
                outcome = case.under(change)
            except Exception:
                outcome = Outcome(change, "fails", (traceback.format_exc(-2),))
            if outcome:
                yield outcome
