"""From the specifications of all predictors to their structure."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain

import numpy as np

from gsmfit.base.arrays import Ints, distinct_sorted
from gsmfit.base.errors import FormulaError
from gsmfit.base.memory import check_memory
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.design.matrix import pair_codes
from gsmfit.formula.specs import PredictorSpec, SmoothSpec
from gsmfit.linalg.blocks import Key
from gsmfit.terms.by_level import by_levels
from gsmfit.terms.correlated import CorrelatedTerm, as_correlated, build_correlated
from gsmfit.terms.gap_effects import gap_effects
from gsmfit.terms.knots import check_knot_names
from gsmfit.terms.parametric import build_parametric
from gsmfit.terms.penalized import Penalized, build_penalized
from gsmfit.terms.process import build_process
from gsmfit.terms.random import Grouping, RandomTerm, build_random
from gsmfit.terms.regions import build_field
from gsmfit.terms.smooth import Smooth, build_smooth
from gsmfit.terms.structure import Block, Predictor, Structure, Term
from gsmfit.terms.tagged import joined, shared_tags
from gsmfit.terms.term import Setting, Ties

MOST_CORNER = 10_000
_SMALL_GROUP = 100  # coefficients, which the dense corner absorbs for less than a part would cost
# Multiplications to eliminate the largest group from a dense rest. Between these two, the order
# of `usual_order` stands for the layout's.
_TRIFLE, CHEAP_ELIMINATION = 5e6, 1e8
_LARGE_GROUP = 1_500  # coefficients, beside which a dense strip for another group is the main cost
_BYTES_PER_ENTRY = 80.0  # of the Hessian, since a fit holds about ten arrays of its size
# By function, or else by basis. All other terms are plain smooths.
_BUILDERS: dict[str, Callable[[SmoothSpec, str, Setting], Term]] = {
    "|": build_correlated,
    "ar1": build_process,
    "penalized": build_penalized,
    "re": build_random,
    "fs": build_random,
    "mrf": build_field,
}


def _sharing(spec: SmoothSpec, everything: Sequence[SmoothSpec]) -> list[SmoothSpec]:
    if spec.id is None:
        return [spec]
    sharing = [other for other in everything if other.id == spec.id]
    forms = {
        (o.function, o.bs) if o.is_random else (o.function, o.dimensions, o.fx) for o in sharing
    }
    if len(forms) > 1:
        raise spec.place.error(
            f"The terms with id={spec.id} must all be of the same kind and dimension."
        )
    if spec.shape and (sharing[0].bs[0] not in ("ps", "qp")):
        raise spec.place.error(
            f"A smooth with a shape is a P-spline, and id={spec.id} would give it the basis of "
            f'{sharing[0].label}. Give that term bs="ps", or this one another id.'
        )
    return sharing


def _build_terms(
    spec: PredictorSpec,
    everything: Sequence[SmoothSpec],
    tags: Mapping[SmoothSpec, str],
    setting: Setting,
    absorbed: bool,
) -> list[tuple[Term, str | None]]:
    """Return each term with the key of any tag that it shares."""
    parametric = build_parametric(spec.linear, spec.intercept, absorbed, setting.sample)
    terms: list[tuple[Term, str | None]] = [(parametric, None)] if parametric else []
    seen: Counter[tuple[str, str | None]] = Counter()
    for smooth, tag in (
        (as_correlated(own, setting.sample), tags.get(whole))
        for whole in spec.smooths
        for own in by_levels(whole, setting.sample)
    ):
        seen[smooth.label, smooth.by] += 1
        repeat = seen[smooth.label, smooth.by]
        label = smooth.label if repeat == 1 else f"{smooth.label}#{repeat}"
        sharing = _sharing(smooth, everything)
        kind = "|" if tag else smooth.bs[0] if smooth.function == "s" else smooth.function
        if build := _BUILDERS.get(kind):
            terms.append((build(smooth, label, setting), tag))
        else:
            terms.append((build_smooth(smooth, label, sharing, setting), tag))
    return terms


def _terms_of_blocks(
    specs: Sequence[PredictorSpec], absorbed: bool, setting: Setting
) -> list[tuple[Term, ...]]:
    # One formula may serve many states.
    distinct = list({id(spec): spec for spec in specs}.values())
    everything = [smooth for spec in distinct for smooth in spec.smooths]
    check_knot_names(
        setting.knots, (source for smooth in everything for source in smooth.variables)
    )
    _check_room(sum(_least_width(smooth, setting.sample) for smooth in everything))
    tags = shared_tags(smooth for spec in specs for smooth in spec.smooths)
    built = {
        id(spec): _build_terms(spec, everything, tags, setting, absorbed and spec is distinct[0])
        for spec in distinct
    }
    for i, own in enumerate(built.values()):
        own += [(gap, None) for gap in gap_effects([term for term, _ in own], i, setting.sample)]
    members: dict[str, list[CorrelatedTerm]] = {}
    for term, tag in (entry for spec in specs for entry in built[id(spec)]):
        if tag and isinstance(term, CorrelatedTerm):
            members.setdefault(tag, []).append(term)
    tagged = {tag: iter(joined(terms, tag)) for tag, terms in members.items()}
    return [
        tuple(next(tagged[tag]) if tag else term for term, tag in built[id(spec)]) for spec in specs
    ]


def _width(term: Term) -> int:
    if isinstance(term, Smooth):
        return len(term.pieces) * term.to_raw.shape[1]
    if isinstance(term, RandomTerm):
        return len(term.grouping) * term.transform.shape[1]
    return term.transform.shape[1] if isinstance(term, Penalized) else len(term.names)


def keeps_ties(grouping: Grouping, ties: Ties | None, frames: Partitions[Frame]) -> bool:
    """Say whether rows that are tied to each other share their level, as a part requires."""
    if ties is None:
        return True

    def broken(frame: Frame) -> int:
        levels = grouping.levels(frame)
        return int(np.count_nonzero(levels != levels[ties(frame)]))

    return not frames.total(broken)


def _is_dear(eliminated: int, corner: int, rest: int) -> bool:
    """Say whether a group is too large for the `corner`, which with every other is the `rest`."""
    if eliminated > _LARGE_GROUP or _TRIFLE < eliminated * rest**2 <= CHEAP_ELIMINATION:
        return True
    return eliminated * corner**2 > CHEAP_ELIMINATION


def _choose_groups(terms: Iterable[Term], setting: Setting) -> list[Grouping]:
    """Return the groupings that deserve a part of their own, the largest first."""
    sizes: Counter[tuple[str, ...]] = Counter()
    groupings, corner = {}, 0
    for term in terms:
        if isinstance(term, RandomTerm):
            sizes[term.grouping.key] += _width(term)
            groupings[term.grouping.key] = term.grouping
        else:
            corner += _width(term)
    chosen: list[tuple[str, ...]] = []
    total = corner + sizes.total()
    for key, size in sizes.most_common():
        if (
            size > _SMALL_GROUP / (2 if chosen[1:] else 1)  # two have paid for the sparse back end
            and keeps_ties(groupings[key], setting.ties, setting.sample.frames)
            and (not chosen or _is_dear(sizes[chosen[0]], corner + size, total - sizes[chosen[0]]))
        ):
            chosen.append(key)
        else:
            corner += size
    per_level = max((sizes[key] // len(groupings[key]) for key in chosen), default=0)
    _check_room(corner, sum(sizes[key] for key in chosen), per_level)
    return [groupings[key] for key in chosen]


def _check_room(corner: int, grouped: int = 0, per_level: int = 0) -> None:
    advice = 'Lower k, or make a factor with many levels a random term (bs="re" or bs="fs").'
    if corner > MOST_CORNER:
        raise FormulaError(
            f"The model has at least {corner:,} fixed coefficients, over the limit of "
            f"{MOST_CORNER:,}. {advice}"
        )
    size = corner + grouped
    check_memory(_BYTES_PER_ENTRY * size * (corner + per_level), f"{size:,} coefficients", advice)


def _least_width(spec: SmoothSpec, sample: Sample) -> int:
    """Return a bound on a smooth's fixed coefficients, without the cost of building its basis."""
    if spec.is_random or spec.objects or spec.id is not None or "re" in spec.bs:
        return 0
    by = sample.variable(spec.by) if spec.by else None
    copies = len(by.labels) - by.ordered if by and by.is_factor else 1
    sizes = [k or 3 for k in spec.k]
    return copies * (
        math.prod(k - 1 for k in sizes) if spec.function == "ti" else math.prod(sizes) - 1
    )


def meeting_levels(groups: Sequence[Grouping], frames: Partitions[Frame]) -> dict[Key, Ints]:
    keys = [(a, b) for a in range(len(groups)) for b in range(a)]
    if not keys:
        return {}

    def found(frame: Frame) -> list[Ints]:
        levels = [np.maximum(grouping.levels(frame), 0) for grouping in groups]
        return [distinct_sorted(pair_codes(levels[a], levels[b])) for a, b in keys]

    def union(pieces: Sequence[list[Ints]]) -> list[Ints]:
        return [distinct_sorted(np.concatenate(own)) for own in zip(*pieces, strict=True)]

    merged = frames.reduce(found, union)
    return {
        (a + 1, b + 1): np.column_stack(np.divmod(c, 1 << 32))
        for (a, b), c in zip(keys, merged, strict=True)
    }


def assemble(
    specs: Mapping[str, PredictorSpec],
    shared: Sequence[tuple[tuple[str, ...], PredictorSpec]],
    first: str,
    absorbed: bool,
    setting: Setting,
) -> Structure:
    """Build the predictor of each named parameter. All but `first` prefix their labels.

    `shared` holds the formulas that serve several of them at once. With `absorbed`, the family
    makes the first predictor's intercept redundant.
    """
    sample, names = setting.sample, list(specs)
    terms = _terms_of_blocks([*specs.values(), *(spec for _, spec in shared)], absorbed, setting)

    def offsets(name: str) -> tuple[Variable, ...]:
        entering = [specs[name], *(spec for served, spec in shared if name in served)]
        return tuple(sample.numeric(x, "An offset") for spec in entering for x in spec.offsets)

    predictors = tuple(
        Predictor(name, "" if name == first else f"{name}:", terms[k], offsets(name))
        for k, name in enumerate(names)
    )
    blocks = tuple(
        Block("+".join(served), f"{'+'.join(served)}:", built, tuple(map(names.index, served)))
        for (served, _), built in zip(shared, terms[len(names) :], strict=True)
    )
    groups = _choose_groups(chain(*terms), setting)
    return Structure(predictors, tuple(groups), meeting_levels(groups, sample.frames), (), blocks)
