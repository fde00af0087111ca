"""What the user should know of the rows that gaps have cost a fit."""

from gsmfit.base.errors import DataError, warn
from gsmfit.data.sample import Sample
from gsmfit.data.selection import Omitted
from gsmfit.fitting.specification import Specification

_MOST_NAMED = 8


def check_gaps(model: Specification, sample: Sample, omitted: Omitted) -> None:
    """Refuse a covariate that has no value, and warn if most of the rows were dropped."""
    for name in (name for name, count in omitted.kept if count == sample.size):
        if name in model.indispensable(by_terms=True):
            raise DataError(f"{name!r} is missing in every row of the fit. Leave out its terms.")
    if omitted.missing <= sample.size:
        return
    worst = sorted(omitted.by_column, key=lambda pair: -pair[1])
    causes = ", ".join(f"{name!r} in {count:,}" for name, count in worst[:_MOST_NAMED])
    can_stay = set(dict(worst)) - model.indispensable(by_terms=False)
    warn(
        f"{omitted.missing:,} of {omitted.missing + sample.size:,} rows were dropped for missing "
        f"values: {causes}{', ...' * (len(worst) > _MOST_NAMED)}."
        + ' With missing="model", a row that lacks a covariate stays.'
        * bool(can_stay)
    )
