"""Random terms that stand for several, with a variance for each level of a factor."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

from gsmfit.data.sample import Sample
from gsmfit.formula.objects import as_source
from gsmfit.formula.specs import SmoothSpec
from gsmfit.formula.syntax import parse


def _indicators(source: str, skips_first: bool, sample: Sample) -> list[tuple[str, str]]:
    """Return an expression that picks out each level of a factor, and its label."""
    factor = sample.variable(source)
    source = source if parse(source).kind in ("name", "call") else f"({source})"
    tests = [f"{source} == {as_source(level)}" for level in factor.levels or ()]
    if factor.has_missing_level:
        tests = [*(f"!is.na({source}) & {test}" for test in tests[:-1]), f"is.na({source})"]
    pairs = zip(tests, factor.labels, strict=True)
    return [(f"as.numeric({test})", factor.name + label) for test, label in pairs][skips_first:]


def _has_margin(spec: SmoothSpec, effect: tuple[str, ...], factor: str, sample: Sample) -> bool:
    """Say whether other effects span this one without the factor, which then skips a level."""
    rest = set(effect) - {factor}
    if any(set(other) == rest for other in spec.siblings):
        return True
    # As in R, the first factor takes the place of a missing intercept.
    earlier = spec.siblings[: spec.siblings.index(effect)]
    return not rest and any(
        len(other) == 1 and sample.variable(other[0]).is_factor for other in earlier
    )


def _of_double_bar(spec: SmoothSpec, sample: Sample) -> list[SmoothSpec]:
    """Give each column that a factor makes in `(f || g)` a term of its own."""
    effect = spec.variables[: len(spec.variables) - spec.n_groups]
    factors = [source for source in effect if sample.covariate(source, spec.label).is_factor]
    if not factors:
        return [spec]
    columns = [_indicators(f, _has_margin(spec, effect, f, sample), sample) for f in factors]
    rest = (*(source for source in effect if source not in factors), *spec.groups)
    return [
        replace(spec, variables=rest, by=" * ".join(sources), by_label=":".join(labels))
        for sources, labels in (zip(*cell, strict=True) for cell in product(*columns))
    ]


def by_levels(spec: SmoothSpec, sample: Sample) -> list[SmoothSpec]:
    """Return a term for each level of a factor that is a random term's `by`, or left of `||`."""
    if spec.siblings:
        return _of_double_bar(spec, sample)
    if not (spec.is_random and spec.by and (by := sample.variable(spec.by)).is_factor):
        return [spec]
    return [
        replace(spec, by=source, by_label=label)
        for source, label in _indicators(spec.by, by.ordered, sample)
    ]
