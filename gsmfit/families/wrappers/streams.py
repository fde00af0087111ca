"""How a response of several columns, and the parameters, are dealt out to their streams."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import FormulaError
from gsmfit.families.base import Family
from gsmfit.families.member import Member
from gsmfit.families.observations import Observations, Response, Values

Streams = Mapping[str, Family]


def check_columns(names: list[str], response: Response) -> None:
    wanted = f"cbind({', '.join(names)})"
    if response.form != "cbind" or len(response.names) != len(names):
        raise FormulaError(f"This Independent takes a column for each stream: {wanted}.")
    if sorted(response.names) == sorted(names) and list(response.names) != names:
        raise FormulaError(f"The columns must be in the order of the streams: {wanted}.")


def observed(
    streams: Streams, y: Floats, columns: Values
) -> Iterator[tuple[str, Family, Bools, Observations]]:
    """Yield each stream with the rows in which it is not missing, and its data there."""
    for (name, family), x in zip(streams.items(), y.T, strict=True):
        rows = ~np.isnan(x)
        own = {k: columns[k][rows] for k in family.columns}
        yield name, family, rows, Observations(x[rows], None, own)


def members(streams: Streams, y: Floats, values: Values) -> Iterator[tuple[str, Bools, Member]]:
    for name, family, rows, data in observed(streams, y, values):
        own = {k: values[f"{name}_{k}"] for k in (*family.parameters, *family.constants)}
        yield name, rows, Member.on(family, data, own, rows)
