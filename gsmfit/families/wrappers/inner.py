"""Which families another can hold."""

from typing import Any

from gsmfit.families.base import BaseFamily, Family, hooks
from gsmfit.families.convention import has


def check_inner(outer: str, family: Any, needs: str = "") -> Family:
    """Return a family of one number in each independent row, with any method that it `needs`."""
    family = family() if isinstance(family, type) and issubclass(family, BaseFamily) else family
    if not isinstance(family, Family):
        is_joint = isinstance(family, BaseFamily)
        cause = "its rows depend on each other" if is_joint else "it is no family"
        cause = (
            "its response is not one number" if is_joint and hooks(family).independent else cause
        )
    elif family.categorical or hooks(family).several_responses or hooks(family).is_censored:
        cause = "its response is not one number. Censored and Independent go outermost"
    elif hooks(family).pearson_dispersion or hooks(family).pilot():
        cause = "it has no density"
    elif needs and not has(family, needs):
        cause = f"it has no `{needs}` method. Define one"
    else:
        return family
    raise TypeError(f"{outer} cannot take {family!r}: {cause}.")
