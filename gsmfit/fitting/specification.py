"""A model before it has seen data, and the rows that it reads."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

from gsmfit.base.errors import DataError
from gsmfit.data.evaluate import columns_in
from gsmfit.data.foreign import is_dask
from gsmfit.data.functions import BUILT_IN
from gsmfit.data.partitioned import check_series, partitioned_sample
from gsmfit.data.sample import Sample
from gsmfit.data.selection import Omitted, Selection, local_sample
from gsmfit.data.table import column_names
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.formula.algebra import read_formulas
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.curves import Curve, covariate_source
from gsmfit.formula.expressions import check_allowed
from gsmfit.formula.gaps import IS_NA, needed_by
from gsmfit.formula.objects import substituted
from gsmfit.formula.specs import PredictorSpec, SmoothSpec
from gsmfit.formula.syntax import Place, parse, quote
from gsmfit.likelihood.assign import responding, response_nodes
from gsmfit.likelihood.follow_up.rule import TimeRule
from gsmfit.likelihood.spread import Spread
from gsmfit.terms.term import Knots

Missing: TypeAlias = Literal["drop", "raise", "model"]
Extrapolate: TypeAlias = Literal["linear", "constant"]


def _tagged(specs: Iterable[PredictorSpec]) -> dict[str, dict[Place, list[SmoothSpec]]]:
    """Return the terms of each tag, by the brackets that they were written in."""
    found: dict[str, dict[Place, list[SmoothSpec]]] = {}
    for term in (term for spec in specs for term in spec.smooths):
        if term.tag is not None:
            found.setdefault(term.tag, {}).setdefault(term.place, []).append(term)
    return found


def _check_tags(specs: Iterable[PredictorSpec]) -> None:
    for tag, written in _tagged(specs).items():
        groups = {
            p: " and ".join(":".join(t.groups) for t in terms) for p, terms in written.items()
        }
        first = next(iter(groups.values()))
        for place in (place for place in groups if groups[place] != first):
            raise place.error(
                f"The tag {tag!r} is on both {first} and {groups[place]}, and only effects of the "
                "same levels can be correlated. Give this term another tag."
            )


def _check_lone_tags(specs: Iterable[PredictorSpec], available: list[str]) -> None:
    for tag, (place, *others) in _tagged(specs).items():
        if tag in available and not others:
            raise place.error(
                f"Between two bars, {tag!r} is a tag and no column. For two groupings write "
                "(1 | a) + (1 | b), or else choose another tag."
            )


@dataclass(frozen=True)
class Specification:
    specs: tuple[PredictorSpec, ...]
    family: BaseFamily
    weights: str | ArrayLike | None
    knots: Knots
    select: bool
    missing: Missing
    functions: Functions
    objects: Mapping[str, object]
    as_mgcv: bool
    grow: bool
    frequencies: str | None = None
    nonlinear: Mapping[str, float | None] = field(default_factory=dict)  # the starting values
    extrapolate: Extrapolate = "linear"
    spread: Spread | None = None
    time_rule: TimeRule | None = None  # a hazard's, where its first was not fine enough

    @property
    def curve(self) -> Curve | None:
        return self.specs[0].curve

    def __post_init__(self) -> None:
        form, nodes = response_nodes(self.specs, self.family)
        for node in (*(node for spec in self.specs for node in spec.expressions), *nodes):
            check_allowed(node, BUILT_IN, self.functions)
        if self.curve:
            self.curve.check_functions(self.functions)
        _check_tags(self.specs)
        specs = responding(self.specs, self.family) if nodes[1:] else self.specs
        responses = [*nodes] * (len(specs) if len(nodes) == 1 else 1)
        for spec, response in zip(specs, responses if form == "plain" else (), strict=False):
            for node in spec.expressions:
                if node == response:
                    raise node.place.error(
                        "The response cannot be its own covariate. Remove it here."
                    )

    def with_dots_expanded(self, available: list[str]) -> Specification:
        """Let `.` stand for every column that is not in the response."""
        if "." in available or not any(
            node.source == "." for spec in self.specs for node in spec.expressions
        ):
            return self
        nodes = response_nodes(self.specs, self.family)[1]
        taken = {
            *self.family.columns,
            *filter(None, [self.frequencies]),
            *(name for node in nodes for name in columns_in(node, available)),
        }
        rest = " + ".join(quote(name) for name in available if name not in taken)
        texts = (substituted(spec.text, {".": f"({rest})" if rest else "1"}) for spec in self.specs)
        return self.with_formulas(texts)

    def with_formulas(self, texts: Iterable[str]) -> Specification:
        return replace(self, specs=read_formulas(texts, self.as_mgcv, self.nonlinear))

    def _required(self, by_terms: bool) -> list[str]:
        """Return the expressions that a row must have: what is no term, and perhaps the terms."""
        nodes, sources = list(response_nodes(self.specs, self.family)[1]), list[str]()
        for spec in self.specs:
            nodes += spec.expressions if by_terms or spec.curve else ()
            sources += [*spec.offsets, *spec.strata]
            sources += [x for own in spec.smooths if own.function == "ar1" for x in own.variables]
        return list(dict.fromkeys([*(node.source for node in nodes), *sources]))

    def indispensable(self, by_terms: bool) -> set[str]:
        """Return the columns without which a row lacks one of those."""
        weights = self.weights if isinstance(self.weights, str) else None
        given = *self.family.columns, *filter(None, [weights, self.frequencies])
        return set(given).union(*map(needed_by, self._required(by_terms)))

    def selection(self, available: list[str]) -> Selection:
        """Return the columns to read, and the rule for their gaps."""
        if self.curve:
            self.curve.check_columns(available)
        _check_lone_tags(self.specs, available)
        family = hooks(self.family).for_form(response_nodes(self.specs, self.family)[0])
        parts = [columns_in(node, available) for node in response_nodes(self.specs, family)[1]]
        responses = [name for part in parts for name in part]
        others = [
            name
            for spec in self.specs
            for node in spec.expressions
            for name in columns_in(parse(covariate_source(node)) if spec.curve else node, available)
        ]
        others += family.columns
        policy = hooks(family).missing
        refusal = (
            'Impute those NaN, or pass missing="drop". For a covariate there is missing="model".'
            if self.missing == "raise"
            else None
        )
        if policy != "drop":
            refusal = (
                f"The rows of {hooks(family).name} depend on each other, so none can be dropped. "
                'Fill it in, or end the series there. For a covariate there is missing="model".'
            )
        optional = [
            name
            for name in responses
            if name not in others and policy == "response" and self.missing != "raise"
        ]
        weights = self.weights if isinstance(self.weights, str) else None
        by_terms = self.missing != "model"
        indispensable = {*responses, *self.indispensable(by_terms)}
        return Selection(
            tuple(dict.fromkeys(responses + others)),
            weights,
            self.functions,
            refusal,
            tuple(optional),
            policy != "drop",
            hooks(family).steps_within,
            tuple(map(tuple, parts)),
            tuple(
                name
                for name in dict.fromkeys(responses)
                if hooks(family).partial_response
                if name not in others or hooks(family).runs_in_time
            ),
            hooks(family).group,
            self.frequencies,
            tuple(name for name in dict.fromkeys(others) if name not in indispensable),
            tuple(source for source in self._required(by_terms) if IS_NA in source),
        )


def read_rows(model: Specification, data: object) -> tuple[Sample, Omitted]:
    """Read the rows that a model uses, from a table in memory or from a Dask frame."""
    selection, family = model.selection(column_names(data)), hooks(model.family)
    weights = None if isinstance(model.weights, str) else model.weights
    if not is_dask(data):
        return local_sample(selection, data, weights, whole=not family.rows_stand_alone)
    if weights is not None:
        raise DataError(
            "An array of weights cannot be matched to the partitions of a Dask frame. Make it a "
            'column, and pass its name, as in weights="w".'
        )
    if family.partition_obstacle:
        raise DataError(
            f"{family.name} cannot be fitted to a Dask frame, since {family.partition_obstacle}"
        )
    sample, omitted = partitioned_sample(selection, data, whole=not family.independent)
    if not (family.independent or family.group):
        check_series(sample.frames, family.series, family.name)
    return sample, omitted
