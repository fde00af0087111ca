"""The user's `knots=`, checked and brought to the scale of the covariates."""

from collections.abc import Iterable

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError, suggestion
from gsmfit.data.variable import Variable
from gsmfit.formula.syntax import display
from gsmfit.terms.term import Knots


def squeeze(label: object) -> str:
    """Return the form in which labels are compared: spaces and backticks do not matter."""
    return "".join(display(str(label)).split())


def check_knot_names(knots: Knots, sources: Iterable[str]) -> None:
    """Refuse knots that no smooth would use."""
    names = [display(source) for source in sources]
    for name in knots:
        if squeeze(name) not in map(squeeze, names):
            raise FormulaError(
                f"knots names {name!r}, which no smooth uses. {suggestion(name, names)}"
            )


def read_knots(knots: Knots, variable: Variable, sort: bool) -> Floats | None:
    given = {squeeze(name): values for name, values in knots.items()}.get(squeeze(variable.name))
    if given is None:
        return None
    try:
        values = np.array(variable.numbers_from(given))
    except (TypeError, ValueError):
        values = np.empty(0)
    valid = values.ndim == 1 and len(values) >= 2 and np.isfinite(values).all()
    if not valid or (sort and len(np.unique(values)) < len(values)):
        raise FormulaError(
            f"The knots of {variable.name!r} must be two or more distinct values of its kind."
        )
    return np.sort(values) if sort else values
