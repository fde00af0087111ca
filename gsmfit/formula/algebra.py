"""From a formula's tree to its terms.

formulaic does the algebra of `+ - * / : ^`. It sees only safe aliases of the expressions,
since it would read `^` and dotted names as Python does.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from gsmfit.base.errors import FormulaError
from gsmfit.formula.curves import Curve
from gsmfit.formula.expressions import TERM_FUNCTIONS
from gsmfit.formula.smooths import penalized_spec, smooth_spec
from gsmfit.formula.specs import PredictorSpec, SmoothSpec
from gsmfit.formula.syntax import Node, display, parse

MOST_TERMS = 2_000
_ALGEBRA = ("+", "-", "*", "/", ":", "%in%")


def summands(node: Node, positive: bool = True) -> list[tuple[bool, Node]]:
    """Flatten a sum to its signed parts."""
    if node.is_chain("+", "-"):
        signs = [positive] + [positive == (symbol == "+") for symbol in node.value]
        return [
            part
            for sign, child in zip(signs, node.children, strict=True)
            for part in summands(child, sign)
        ]
    if node.kind == "prefix" and node.value in "+-":
        return summands(node.children[0], positive == (node.value == "+"))
    inner = node.unbracketed()
    if inner is not node and not (inner.is_chain("+", "-") and "-" in inner.value):
        return summands(inner, positive)
    return [(positive, node)]


def is_special(node: Node) -> bool:
    return node.is_call(*TERM_FUNCTIONS) or node.is_chain("|", "||")


@dataclass
class _Algebra:
    """Collects the ordinary terms of a sum, and expands them."""

    atoms: dict[str, Node] = field(default_factory=dict)
    pieces: list[str] = field(default_factory=list)
    intercept: bool = True
    count: int = 0

    def add(self, positive: bool, node: Node) -> None:
        if node.kind == "constant" and isinstance(node.value, float) and node.value in (0, 1):
            self.intercept = positive == (node.value == 1)
            return
        text, count = self._render(node)
        self.count += count
        if self.count > MOST_TERMS:
            raise node.place.error(f"The formula expands to more than {MOST_TERMS:,} terms.")
        if positive or self.pieces:
            self.pieces.append(("+" if positive else "-") * bool(self.pieces) + text)

    def _render(self, node: Node) -> tuple[str, int]:
        """Return the text for formulaic, and a bound on the number of terms in it."""
        node = node.unbracketed()
        if is_special(node):
            raise node.place.error(
                "This term cannot be part of an interaction. For a smooth per level or a varying "
                "coefficient write s(x, by=g), and for a smooth interaction te(x, z)."
            )
        if node.kind in ("name", "call"):
            self.atoms.setdefault(node.source, node)
            return f"v{list(self.atoms).index(node.source)}", 1
        if node.is_chain("^"):
            return self._render_power(node)
        if node.kind == "constant" and node.value in (0, 1):
            raise node.place.error("Add or remove the intercept outside any brackets or product.")
        if node.kind == "constant" and isinstance(node.value, str):
            raise node.place.error("Name a column without quotes, or in `backticks`.")
        if node.kind != "chain" or not set(node.value) <= set(_ALGEBRA):
            raise node.place.error(f"This is no term. For arithmetic write I({node.source}).")
        text, count = self._render(node.children[0])
        for symbol, child in zip(node.value, node.children[1:], strict=True):
            right, other = self._render(child)
            if symbol == "%in%":  # formulaic would add the outer terms, and R does not
                symbol, right, other = ":", ":".join(re.findall(r"v\d+", right)), 1
            text += f" {symbol} {right}"
            count = (
                count + other + count * other * (symbol == "*") if symbol != ":" else count * other
            )
        return f"({text})", count

    def _render_power(self, node: Node) -> tuple[str, int]:
        text, count = self._render(node.children[0])
        power = node.children[1].value
        if node.children[0].source == ".":  # which is read again once the columns are known
            return text, count
        if count == 1 or node.children[1].kind != "constant" or power not in range(1, 21):
            raise node.place.error(
                f"Between terms, '^' crosses a sum with itself. For a power write I({node.source})."
            )
        order = min(int(power), count)
        terms = sum(math.comb(count, size) for size in range(1, order + 1))
        # formulaic forms every ordered product before it removes the repeats.
        return f"({text}**{order})", terms if count**order <= 50 * MOST_TERMS else MOST_TERMS + 1

    def terms(self) -> list[tuple[str, ...]]:
        """Return the terms by degree, each with its variables in order of first appearance."""
        if not self.pieces:
            return []
        sources = list(self.atoms)
        if "".join(self.pieces) == "+".join(f"v{i}" for i in range(len(sources))):
            return [(source,) for source in sources]  # a plain sum, which needs no algebra
        from formulaic.parser import DefaultFormulaParser

        try:
            found = DefaultFormulaParser(include_intercept=False).get_terms("".join(self.pieces))
        except Exception as error:  # such as nesting within a sum that cancels to nothing
            raise FormulaError(f"The terms in {', '.join(sources)} cannot be expanded.") from error
        places = [sorted(int(factor.expr[1:]) for factor in term.factors) for term in found.root]
        return [tuple(sources[i] for i in term) for term in sorted(places, key=len)]


def _expand(node: Node) -> _Algebra:
    algebra = _Algebra()
    for positive, part in summands(node):
        algebra.add(positive, part)
    return algebra


def _bar_sides(node: Node) -> tuple[_Algebra, _Algebra]:
    if len(node.children) != 2:
        raise node.place.error("Put each random term in its own brackets: (1 | a) + (1 | b).")
    return _expand(node.children[0]), _expand(node.children[1])


def _untagged(node: Node) -> tuple[Node, str | None]:
    """Take the tag out of `(effects | tag | groups)`."""
    if len(node.children) != 3 or node.children[1].kind not in ("name", "constant"):
        return node, None
    if "||" in node.value:
        raise node.place.error("A tag correlates effects, so write single bars: (x | p | g).")
    return replace(node, children=node.children[::2]), display(node.children[1].source)


def _bar_specs(node: Node) -> tuple[list[SmoothSpec], list[Node]]:
    """Read lme4's `(effects | groups)`, or with `||` a term for each effect."""
    node, tag = _untagged(node)
    effects, groups = _bar_sides(node)
    slopes = [()] * effects.intercept + effects.terms()
    single = node.value[0] == "|"
    if not slopes or not groups.terms():
        raise node.place.error("A random term needs an effect and a group, as in (1 | g).")
    specs = [
        SmoothSpec(
            "|" if own[1:] else "s",
            (*dict.fromkeys(source for slope in own for source in slope), *group),
            node.place,
            n_groups=len(group),
            single_bar=single,
            effects=tuple(own) * (len(own) > 1),
            tag=tag,
            siblings=() if single else tuple(slopes),
        )
        for group in groups.terms()
        for own in ([slopes] if single else [[slope] for slope in slopes])
    ]
    return specs, [*effects.atoms.values(), *groups.atoms.values()]


def _process_spec(call: Node) -> tuple[list[SmoothSpec], list[Node]]:
    """Read `ar1(t)`, `ar1(t | g)`, or glmmTMB's `ar1(0 + t | g)`."""
    usage = call.place.error("Write ar1(t) or ar1(t | g), with one time and one grouping.")
    if len(call.children) != 1 or call.keywords:
        raise usage
    inner = call.children[0].unbracketed()
    time, groups = _bar_sides(inner) if inner.is_chain("|") else (_expand(inner), _Algebra())
    if list(map(len, time.terms())) != [1] or len(groups.terms()) > 1:
        raise usage
    variables = (*time.terms()[0], *(groups.terms() or [()])[0])
    spec = SmoothSpec("ar1", variables, call.place, n_groups=len(variables) - 1)
    return [spec], [*time.atoms.values(), *groups.atoms.values()]


_READERS = {"ar1": _process_spec, "penalized": penalized_spec}


def sides(text: str) -> tuple[Node | None, Node]:
    tree = parse(text)
    if tree.kind == "prefix" and tree.value == "~":
        return None, tree.children[0]
    if not tree.is_chain("~") or len(tree.children) != 2:
        raise tree.place.error("A formula has one '~', as in 'y ~ s(x)'.")
    return tree.children[0].unbracketed(), tree.children[1]


def read_formula(text: str, as_mgcv: bool = False) -> PredictorSpec:
    """Turn one formula into the specification of a predictor."""
    left, right = sides(text)
    if right.is_chain("|", "||"):
        raise right.place.error("Put a random term in brackets, as in y ~ x + (1 | g).")
    algebra = _Algebra()
    smooths: list[SmoothSpec] = []
    expressions: list[Node] = []
    plain: dict[str, list[str]] = {"offset": [], "strata": []}
    for positive, node in summands(right):
        if not is_special(node):
            algebra.add(positive, node)
        elif not positive:
            raise node.place.error("This term cannot be subtracted. Leave it out instead.")
        elif node.kind == "chain" or node.value in _READERS:
            specs, used = (_bar_specs if node.kind == "chain" else _READERS[node.value])(node)
            smooths += specs
            expressions += used
        elif node.value in plain:
            if node.keywords or not node.children or (node.value == "offset" and node.children[1:]):
                raise node.place.error(f"Write {node.value}(expression).")
            plain[node.value] += [child.source for child in node.children]
            expressions += node.children
        else:
            smooths.append(smooth_spec(node, as_mgcv))
            expressions += [*node.children, *(n for key, n in node.keywords if key == "by")]
    linear = algebra.terms()
    expressions += [algebra.atoms[source] for source in dict.fromkeys(s for t in linear for s in t)]
    return PredictorSpec(
        text,
        left,
        algebra.intercept,
        tuple(linear),
        tuple(dict.fromkeys(smooths)),
        tuple(dict.fromkeys(plain["offset"])),
        tuple(plain["strata"]),
        tuple(expressions),
    )


def read_formulas(
    texts: Iterable[str], as_mgcv: bool = False, nonlinear: Iterable[str] = ()
) -> tuple[PredictorSpec, ...]:
    """Read all of a model's. The first is arithmetic if any parameters are named as `nonlinear`."""
    (first, *rest), names = texts, tuple(nonlinear)
    if not names:
        return tuple(read_formula(text, as_mgcv) for text in (first, *rest))
    left, right = sides(first)
    (curve := Curve(right, names)).check_form()
    spec = PredictorSpec(first, left, False, (), (), (), (), curve.covariates, curve)
    return spec, *(read_formula(text, as_mgcv) for text in rest)
