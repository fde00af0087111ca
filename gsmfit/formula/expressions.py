"""The check that an expression calls only what is allowed, and the value of a constant one."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gsmfit.base.errors import DataError, FormulaError, suggestion
from gsmfit.formula.arithmetic import ARITHMETIC, NAMED_VALUES, OPERATORS, PREFIXES, Functions
from gsmfit.formula.syntax import Node, display

TERM_FUNCTIONS = ("s", "te", "ti", "t2", "ar1", "penalized", "offset", "strata")

# What people type from memory of other packages.
_INSTEAD = {
    **dict.fromkeys(["cr", "rcs", "lo", "pspline", "pb", "cs", "ps"], "Write s(x) for a spline."),
    **dict.fromkeys(["length", "unique", "nlevels", "nrow"], "Pass the number in objects=."),
    "Q": "Put the column's name in `backticks`.",
    "Treatment": 'Write relevel(g, "level") to choose the reference level.',
    "frailty": "Write (1 | g) for a random effect.",
    "cluster": 'Write (1 | g) for a random effect, or ask for summary(cluster="g") after the fit.',
    "tt": "For an effect that changes with time, write x:log(time) and fit Hazard().",
}


def variable_advice(name: str) -> str:
    return (
        f"For a variable of your program, pass objects={{{name!r}: ...}} or use an f-string. A "
        "parameter of a curve goes in nonlinear=."
    )


def builtin_name(node: Node) -> str:
    return re.sub(r"^(np|numpy|math)\.", "", node.value)


def check_allowed(tree: Node, built_in: Collection[str], own_functions: Collection[str]) -> None:
    """Refuse an expression that calls any function but the built-in ones and the user's."""
    for node in tree.walk():
        if node.kind in ("chain", "prefix") and "~" in node.value:
            raise node.place.error("A formula has one '~', between the response and the terms.")
        if node.kind != "call" or node.value in own_functions:
            continue
        if node.value in TERM_FUNCTIONS:
            raise node.place.error(f"{node.value}() is a term of its own. Add it with '+'.")
        if builtin_name(node) not in built_in:
            known = [*TERM_FUNCTIONS, "Surv", "cbind", *built_in, *own_functions]
            advice = _INSTEAD.get(node.value) or suggestion(node.value, known)
            raise node.place._replace(stop=node.place.start + len(node.value)).error(
                f"There is no function {node.value!r}. {advice} "
                "A function of your own goes in functions={name: function}."
            )


@contextmanager
def computing(node: Node) -> Iterator[None]:
    """Point at a node if its function cannot take its arguments."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (DataError, FormulaError):
        raise
    except (TypeError, ValueError, OverflowError, IndexError) as error:
        cause = re.sub(r"^\S+\(\) ", "it ", str(error))
        raise node.place.error(f"{display(node.source)} cannot be computed: {cause}.") from error


def operate(node: Node, operands: Sequence[object], operators: Functions) -> object:
    """Return the value of brackets, a prefix or a chain."""
    result = PREFIXES[node.value](operands[0]) if node.kind == "prefix" else operands[0]
    for symbol, right in zip(node.value or (), operands[1:], strict=False):
        result = operators[symbol](result, right)
    return result


def constant(node: Node) -> Any:
    """Evaluate an argument that may not read the data."""
    if node.kind == "constant":
        return node.value
    if node.kind == "name":
        if node.value not in NAMED_VALUES:
            raise node.place.error(
                f"Write the value itself here, in quotes if it is text: {node.source!r} is not "
                "one. " + variable_advice(node.value)
            )
        return NAMED_VALUES[node.value]
    arguments = [constant(child) for child in node.children]
    keywords = {key: constant(child) for key, child in node.keywords}
    check_allowed(node, ARITHMETIC, ())
    with computing(node):
        if node.kind == "call":
            return ARITHMETIC[builtin_name(node)](*arguments, **keywords)
        return operate(node, arguments, OPERATORS)


def recodings(tree: Node) -> list[Node]:
    """Return the nested calls that keep a factor's levels, the outermost first."""
    keeps = tree.is_call("C", "relevel") or (
        tree.is_call("factor", "as.factor") and len(tree.children) == 1 and not tree.keywords
    )
    return [tree, *recodings(tree.children[0])] if keeps and tree.children else []
