"""Giving the states other numbers."""

from collections.abc import Sequence

from gsmfit.families.states.likelihood import StateModel
from gsmfit.families.views import Sum


def renumbered(family: StateModel, order: Sequence[int]) -> dict[str, Sum]:
    """Express each predictor and constant in the old ones, if state j is the old `order[j]`."""
    moves = {pair: name for name, pair in family._moves().items()}
    found: dict[str, Sum] = {}
    for name in [*family.parameters, *family.constants]:
        stem, _, state = name.removesuffix("]").rpartition("[")
        if stem == "initial" or name in moves.values():
            continue
        old = f"{stem}[{order[int(state)]}]"
        size = family.constants.get(name)
        for entry in [""] if size is None else [f"[{i}]" for i in range(size)]:
            found[name + entry] = [(old + entry, 1.0)]
    # Log odds are against a reference state, which need not stay the same one.
    for (i, j), name in moves.items():
        pairs = (order[i], order[j]), (order[i], order[family._reference(i)])
        found[name] = [
            (moves[p], sign) for p, sign in zip(pairs, (1, -1), strict=True) if p in moves
        ]
    for j, name in enumerate(family._openings(), 1):
        ends = (order[j], 1.0), (order[0], -1.0)
        found[name] = [(f"initial[{old}]", sign) for old, sign in ends if old]
    return found
