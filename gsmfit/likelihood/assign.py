"""Which formula names the response, and which parameters each one serves."""

from collections.abc import Sequence

from gsmfit.base.errors import FormulaError, suggestion
from gsmfit.base.labels import as_level, level_text
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.surv import INTERVAL, LEFT
from gsmfit.formula.algebra import read_formula
from gsmfit.formula.curves import Curve
from gsmfit.formula.specs import PredictorSpec
from gsmfit.formula.syntax import Node, display

_SURV_ARGUMENTS = ("time", "time2", "event")
_SURV_TYPES: dict[tuple[object, int], str] = {
    **dict.fromkeys([("right", 2), ("counting", 3), ("mstate", 2), ("mstate", 3)], "Surv"),
    ("left", 2): LEFT,
    ("interval2", 2): INTERVAL,
}


def _curve_names(specs: Sequence[PredictorSpec]) -> tuple[str, ...]:
    return specs[0].curve.names if specs[0].curve else ()


def _is_shared(spec: PredictorSpec, specs: Sequence[PredictorSpec], family: BaseFamily) -> bool:
    """Where each formula names a response, a sum on the left may also be one."""
    if (
        spec is specs[0]
        or spec.left is None
        or not spec.left.is_chain("+")
        or "-" in spec.left.value
    ):
        return False
    known = {*(other.left.source for other in specs if other.left), *_curve_names(specs)}
    parts = (part.kind == "constant" or part.source in known for part in spec.left.children)
    return all(parts) or not hooks(family).response_per_formula


def responding(specs: Sequence[PredictorSpec], family: BaseFamily) -> list[PredictorSpec]:
    """Return the formulas that name a response."""
    later = specs[1:] if hooks(family).response_per_formula else ()
    return [specs[0]] + [
        spec
        for spec in later
        if not _is_shared(spec, specs, family)
        if spec.left is None or named_parameter(spec.left) not in _curve_names(specs)
    ]


def response_nodes(specs: Sequence[PredictorSpec], family: BaseFamily) -> tuple[str, list[Node]]:
    """Return the form of the response, and the expression of each of its columns."""
    specs = responding(specs, family)
    lefts = [spec.left for spec in specs]
    for spec, left in zip(specs, lefts, strict=True):
        if left is None or left.kind == "constant":
            raise FormulaError(
                f"The formula {spec.text!r} must name the response, as in 'y ~ s(x)'."
            )
    nodes = [left for left in lefts if left is not None]
    if len(nodes) > 1 or not nodes[0].is_call("cbind", "Surv"):
        return "plain", nodes
    call, keywords = nodes[0], dict(nodes[0].keywords)
    if call.value == "Surv":
        return _surv(call, keywords)
    if len(call.children) + len(keywords) < 2:
        raise call.place.error("cbind() takes two or more columns.")
    return "cbind", sorted([*call.children, *keywords.values()], key=lambda own: own.place.start)


def _surv(call: Node, keywords: dict[str, Node]) -> tuple[str, list[Node]]:
    kind = keywords.pop("type").value if "type" in keywords else None
    if not set(keywords) <= set(_SURV_ARGUMENTS):
        raise call.place.error("Write Surv(time, status) or Surv(start, stop, status).")
    columns = [*call.children, *(keywords[name] for name in _SURV_ARGUMENTS if name in keywords)]
    if len(columns) < 2:
        raise call.place.error("Surv() takes two or more columns.")
    if kind is not None and (kind, len(columns)) not in _SURV_TYPES:
        raise call.place.error(
            'Write Surv(time, status, type="left"), Surv(lower, upper, type="interval2") with an '
            "open end as missing, or for right censoring and late entry no type."
        )
    return _SURV_TYPES.get((kind, len(columns)), "Surv"), columns


def named_parameter(left: Node) -> str:
    return level_text(as_level(left.value)) if left.kind == "constant" else display(left.source)


def shared_formulas(
    specs: Sequence[PredictorSpec], family: BaseFamily
) -> list[tuple[tuple[str, ...], PredictorSpec]]:
    """Return those such as `mu + sigma ~ s(x)`, each with the parameters that it serves."""
    found: dict[frozenset[str], tuple[tuple[str, ...], PredictorSpec]] = {}
    for spec in (spec for spec in specs if _is_shared(spec, specs, family)):
        assert spec.left is not None
        served = [name for part in spec.left.children for name in _sharing(part, specs, family)]
        if len(set(served)) < len(served):
            raise spec.left.place.error("This names a parameter twice. Name each once.")
        if found.setdefault(frozenset(served), (tuple(served), spec))[1] is not spec:
            raise spec.left.place.error("These parameters share two formulas. Join them in one.")
    return list(found.values())


def _sharing(part: Node, specs: Sequence[PredictorSpec], family: BaseFamily) -> list[str]:
    """As in mgcv, a number counts the predictors from one."""
    names = _curve_names(specs)
    order = [*names, *hooks(family).formula_order()[bool(names) :]]
    if part.kind != "constant" or isinstance(part.value, str):
        return _served(named_parameter(part), part, specs, family)
    if part.value not in range(1, len(order) + 1):
        raise part.place.error(
            f"There is no predictor {part.source}. They count from 1, in the order "
            f"{', '.join(order)}."
        )
    return _served(order[int(part.value) - 1], part, specs, family)


def _served(
    name: str, left: Node | None, specs: Sequence[PredictorSpec], family: BaseFamily
) -> list[str]:
    if name in (names := _curve_names(specs)):
        return [name]
    served = hooks(family).served_by(name, False)
    if left and (not served or set(served) & set(family.fixed)):
        raise _no_parameter(left, name, family, names)
    if left and names and set(served) & set(hooks(family).served_by(None, False)):
        raise left.place.error(
            f"The curve gives {name!r}, so it can have no other formula. Add a name to the "
            "curve, and give the terms to that."
        )
    return served


def _check_curve(curve: Curve, family: BaseFamily) -> None:
    if hooks(family).runs_in_time:
        raise FormulaError(
            f"nonlinear= does not suit {hooks(family).name}, which takes any function of time as a "
            "term. For a curve in a distribution's parameter, use Censored()."
        )
    if not hooks(family).independent:
        raise FormulaError(
            f"nonlinear= needs independent rows, and those of {hooks(family).name} are not. "
            "Write the curve into a family of your own."
        )
    for name in set(curve.names) & {*family.parameters, *family.constants}:
        raise FormulaError(
            f"{name!r} is already a parameter of {family!r}. Give it another name in the curve "
            "and in nonlinear."
        )


def assign(specs: Sequence[PredictorSpec], family: BaseFamily) -> dict[str, PredictorSpec]:
    """Return the formula of each predictor: any curve's first, and then in the family's order.

    A curve's parameter with no formula, or one with only a shared one, has an intercept.
    """
    found, names = _own_formulas(specs, family), _curve_names(specs)
    shared = {name for served, _ in shared_formulas(specs, family) for name in served}
    return {
        name: found.get(name) or read_formula("~ 1")
        for name in (*names, *family.parameters)
        if name in (*found, *names, *shared) and not (name in found and found[name].curve)
    }


def _own_formulas(specs: Sequence[PredictorSpec], family: BaseFamily) -> dict[str, PredictorSpec]:
    order, with_response = hooks(family).formula_order(), responding(specs, family)
    if not order:
        raise FormulaError(f"{family!r} has no free parameter for the formula. Leave one unfixed.")
    if specs[0].curve:
        _check_curve(specs[0].curve, family)
    single = [spec for spec in specs if not _is_shared(spec, specs, family)]
    found: dict[str, tuple[int, PredictorSpec]] = {}
    for spec in single:
        if spec is specs[0]:
            served = hooks(family).served_by(None, len(single) == 1 and not spec.curve)
        elif spec.left is None or any(spec is other for other in with_response):
            served = _served(_next_in_order(spec, order, family, found), None, specs, family)
        else:
            served = _served(named_parameter(spec.left), spec.left, specs, family)
        for parameter in served:
            # A formula for one state overrides that for all of them, wherever it stands.
            if parameter in found and found[parameter][0] == len(served):
                raise FormulaError(f"The parameter {parameter!r} has two formulas. Keep one.")
            if parameter not in found or len(served) < found[parameter][0]:
                found[parameter] = len(served), spec
    return {parameter: spec for parameter, (_, spec) in found.items()}


def _next_in_order(
    spec: PredictorSpec,
    order: list[str],
    family: BaseFamily,
    found: dict[str, tuple[int, PredictorSpec]],
) -> str:
    for name in order:
        if not set(hooks(family).served_by(name, False)) <= set(found):
            return name
    raise FormulaError(
        f"The formula {spec.text!r} has no parameter left to take: {family!r} has only "
        f"{', '.join(order)}. Remove it, or choose another family."
    )


def _no_parameter(left: Node, name: str, family: BaseFamily, more: Sequence[str]) -> FormulaError:
    if name in family.fixed:
        return left.place.error(f"{family!r} fixes {name!r}, so it can have no formula.")
    choices = dict.fromkeys([*more, *hooks(family).formula_order(), *family.parameters])
    return left.place.error(f"{family!r} has no parameter {name!r}. {suggestion(name, choices)}")
