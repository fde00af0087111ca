"""Which formula names the response, and which parameters each one serves."""

from collections.abc import Sequence

from gsmfit.base.errors import FormulaError, suggestion
from gsmfit.base.labels import as_level, level_text
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.formula.specs import PredictorSpec
from gsmfit.formula.syntax import Node, display

_SURV_ARGUMENTS = ("time", "time2", "event")


def response_nodes(specs: Sequence[PredictorSpec], family: BaseFamily) -> tuple[str, list[Node]]:
    """Return the form of the response, and the expression of each of its columns."""
    lefts = [spec.left for spec in (specs if hooks(family).response_per_formula else specs[:1])]
    for spec, left in zip(specs, lefts, strict=False):
        if left is None or left.kind == "constant":
            raise FormulaError(
                f"The formula {spec.text!r} must name the response, as in 'y ~ s(x)'."
            )
    nodes = [left for left in lefts if left is not None]
    if len(nodes) > 1 or not nodes[0].is_call("cbind", "Surv"):
        return "plain", nodes
    call, keywords = nodes[0], dict(nodes[0].keywords)
    if call.value == "Surv":
        if not set(keywords) <= set(_SURV_ARGUMENTS):
            raise call.place.error("Write Surv(time, status) or Surv(start, stop, status).")
        keywords = {name: keywords[name] for name in _SURV_ARGUMENTS if name in keywords}
    if len(call.children) + len(keywords) < 2:
        raise call.place.error(f"{call.value}() takes two or more columns.")
    columns = [*call.children, *keywords.values()]
    return call.value, columns if call.value == "Surv" else sorted(
        columns, key=lambda own: own.place.start
    )


def named_parameter(left: Node) -> str:
    return level_text(as_level(left.value)) if left.kind == "constant" else display(left.source)


def assign(specs: Sequence[PredictorSpec], family: BaseFamily) -> dict[str, PredictorSpec]:
    """Return the formula of each parameter that has one, in the family's order."""
    order, name = hooks(family).formula_order(), None
    if not order:
        raise FormulaError(f"{family!r} has no free parameter for the formula. Leave one unfixed.")
    found: dict[str, tuple[int, PredictorSpec]] = {}
    for i, spec in enumerate(specs):
        if i and spec.left is not None and not hooks(family).response_per_formula:
            name = named_parameter(spec.left)
        elif i:
            name = _next_in_order(spec, order, family, found)
        served = hooks(family).served_by(name, len(specs) == 1)
        if not served or set(served) & set(family.fixed):
            raise _no_parameter(spec, str(name), family)
        for parameter in served:
            # A formula for one state overrides that for all of them, wherever it stands.
            if parameter in found and found[parameter][0] == len(served):
                raise FormulaError(f"The parameter {parameter!r} has two formulas. Keep one.")
            if parameter not in found or len(served) < found[parameter][0]:
                found[parameter] = len(served), spec
    return {parameter: found[parameter][1] for parameter in family.parameters if parameter in found}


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


def _no_parameter(spec: PredictorSpec, name: str, family: BaseFamily) -> FormulaError:
    assert spec.left is not None
    if name in family.fixed:
        return spec.left.place.error(f"{family!r} fixes {name!r}, so it can have no formula.")
    choices = dict.fromkeys([*hooks(family).formula_order(), *family.parameters])
    return spec.left.place.error(
        f"{family!r} has no parameter {name!r}. {suggestion(name, choices)}"
    )
