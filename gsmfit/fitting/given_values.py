"""Starting values by parameter, as `init={"rate": 2}` gives them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import suggestion
from gsmfit.likelihood.linked import Linked


def _numbers(name: object, value: object, size: int) -> Floats:
    try:
        numbers = np.asarray(value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape not in ((), (size,)) or not np.isfinite(numbers).all():
        wanted = "a finite number" if size == 1 else f"{size} finite numbers"
        raise ValueError(f"init[{name!r}] must be {wanted}, not {value!r}.")
    return np.broadcast_to(numbers, size)


def _on_link_scale(linked: Linked, name: str, value: float) -> float:
    if name in linked.family.fixed:
        raise ValueError(f"{linked.family!r} fixes {name!r}, so it needs no init. Leave it out.")
    link = linked.links[name]
    with np.errstate(all="ignore"):
        level = float(link.link(np.asarray(value)))
    if not np.isfinite(level):
        raise ValueError(
            f"init gives {name}={value:g}, which is outside the range of its link, {link.name}. "
            "Give the parameter on its natural scale."
        )
    return level


def given_levels(linked: Linked, values: Mapping[str, object]) -> dict[str, float]:
    """Return the predictors and constants that some values name, on their link scales."""
    levels: dict[str, float] = {}
    for name, value in values.items():
        if name in linked.vectors:
            numbers = _numbers(name, value, linked.family.constants[name])
            levels |= {f"{name}[{i}]": float(number) for i, number in enumerate(numbers)}
            continue
        # As in a formula, one name can stand for the same parameter of every state.
        known = [*linked.links, *linked.hooks.formula_order(), *linked.vectors]
        known = [key for key in known if key in linked.links or key not in linked.all_links]
        if name not in known:
            raise ValueError(
                f"init names {name!r}, which is no parameter of {linked.hooks.name}. "
                + suggestion(str(name), dict.fromkeys(known))
            )
        served = [name] if name in linked.links else linked.hooks.served_by(name, False)
        for parameter, number in zip(served, _numbers(name, value, len(served)), strict=True):
            levels[parameter] = _on_link_scale(linked, parameter, number)
    return levels
