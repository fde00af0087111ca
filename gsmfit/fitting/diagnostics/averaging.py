"""What the user is told of an averaged fit: how it was made, and where it may still be off."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gsmfit.base.errors import listing, warn
from gsmfit.fitting.averages import Average
from gsmfit.fitting.levels.refinement import Integral
from gsmfit.solver.approximation.averaged import Averaging
from gsmfit.solver.problem import Problem
from gsmfit.terms.naming import Naming

_ROUGH_RULE = 0.1  # standard errors, by which the finest rule moves the estimates of the one before


def _on_integral(integral: Integral) -> Iterator[str]:
    name = integral.reduction.finest.name
    yield f"The levels of {name} were integrated out by quadrature, on {integral.rule}."
    if integral.move > _ROUGH_RULE:
        message = (
            f"The levels of {name} need more nodes than can be afforded: a finer rule would move "
            f"the estimates by {integral.move:.2g} standard errors. Give a level fewer effects, or "
            "check the fit with mcmc(smoothing=True)."
        )
        warn(message)
        yield message


def _on_sites(method: Averaging, naming: Naming) -> Iterator[str]:
    if method.prior and (vague := method.prior.vague).any():
        labels = listing([c.label for c in naming.structure.components if vague[c.indices].any()])
        yield (
            f"The data bound {labels} poorly, so a weak prior holds the estimates there near the "
            "mode. Their errors are lower limits."
        )


def notes_on(average: Average, asked: Problem, naming: Naming, reason: str | None) -> Iterator[str]:
    why = f', since {reason}. Use posterior="mode" for the mode' if reason else ""
    yield (
        f"The likelihood was averaged over the posterior{why}. Errors include the uncertainty of "
        "the smoothing parameters."
    )
    if (removed := asked.penalty.free & ~average.problem.penalty.free).any():
        names = listing(np.array(list(naming.smoothing))[removed].tolist())
        yield (
            f"With about one row to a level, the data cannot tell {names} from "
            f"{listing(asked.likelihood.linked.constant_names)}, so its variance is set to zero."
        )
    if average.integral:
        yield from _on_integral(average.integral)
    else:
        method = average.result.run.method
        assert isinstance(method, Averaging)
        yield from _on_sites(method, naming)
