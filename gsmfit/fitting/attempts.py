"""The log of every run that a fit makes, which users see as `attempts`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from gsmfit.fitting.record import Attempts
from gsmfit.solver.multistart.selection import Attempt, Search, SearchSpace
from gsmfit.solver.problem import Problem


@dataclass
class Log:
    """The searches for one model, each with a name for what sets it apart."""

    problem: Problem
    searches: list[tuple[str, Search]] = field(default_factory=list)

    def search(self, problem: Problem, space: SearchSpace, name: str = "") -> Search:
        self.searches.append((name, Search(problem, space)))
        return self.searches[-1][1]

    def table(self, kept: Attempt | None, log_volume: float) -> Attempts:
        """Shift each search's criterion, so that its best run shows its marginal likelihood."""
        rows = []
        for name, search in self.searches:
            judged = [run for run in search.log if np.isfinite(run.criterion)]
            best = search.best.attempt if search.best else judged[-1] if judged else None
            shift = log_volume + (best.marginal - best.criterion if best else 0.0)
            rows += [
                (
                    _named(name, run.start),
                    run.steps,
                    run.criterion + shift,
                    run.ending.value,
                    run is kept,
                )
                for run in search.log
            ]
        return Attempts(*zip(*rows, strict=True)) if rows else Attempts((), (), (), (), ())


def _named(name: str, start: str) -> str:
    return f"{name}: {start}" if name else start


def joined(tables: Iterable[tuple[str, Attempts]], kept: Attempts) -> Attempts:
    """Return the logs of several fits as one, in which only the run of the final fit is kept."""
    rows = [
        (_named(name, start), steps, criterion, ending, is_kept and table is kept)
        for name, table in tables
        for start, steps, criterion, ending, is_kept in zip(*table, strict=True)
    ]
    return Attempts(*zip(*rows, strict=True))
