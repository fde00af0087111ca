"""The released answers that were wrong, and which the pins therefore leave out.

`docs/upgrading.md` gives the reason for each, in the row that begins with its `title`. The right
values have tests of their own.
"""

from dataclasses import dataclass

FIT = "the fit itself"  # in place of a question, where a refit no longer gives the released model


@dataclass(frozen=True)
class Correction:
    """`cases` are named as `release/case`. With `columns`, the rest of each answer stays pinned."""

    title: str
    cases: tuple[str, ...]
    questions: tuple[str, ...]
    columns: tuple[str, ...] | None = None


CORRECTIONS = []


def corrections_of(case, question):
    return [own for own in CORRECTIONS if case in own.cases and question in own.questions]
