"""What a formula asks for, before any data are seen. Expressions are held as their source."""

from dataclasses import dataclass, field

from gsmfit.formula.curves import Curve
from gsmfit.formula.syntax import Node, Place, display

TENSORS = ("te", "ti", "t2")


@dataclass(frozen=True)
class SmoothSpec:
    """A call of `s`, `te`, `ti` or `t2`, or a random term in lme4's spelling.

    `k`, `bs` and `m` have one entry per margin, with None for a default. An `s` has one margin.
    `n_groups` counts the last variables that lme4's spelling has marked as groups. `function` is
    "|" for correlated effects, and may also be "ar1" or "penalized".
    """

    function: str
    variables: tuple[str, ...]
    place: Place = field(compare=False)
    k: tuple[int | None, ...] = (None,)
    bs: tuple[str, ...] = ("re",)
    m: tuple[tuple[float, ...] | None, ...] = (None,)
    dimensions: tuple[int, ...] = ()
    by: str | None = None
    id: str | None = None
    fx: tuple[bool, ...] = (False,)
    sp: tuple[float, ...] | None = None
    curve_basis: str = "ps"  # of bs="fs" or "sz"
    n_groups: int = 0
    single_bar: bool = field(default=False, compare=False)
    effects: tuple[tuple[str, ...], ...] = ()  # of a single bar, with () for the intercept
    tag: str | None = None  # the p of (x | p | g)
    siblings: tuple[tuple[str, ...], ...] = field(default=(), compare=False)  # a double bar's
    objects: tuple[tuple[str, str], ...] = ()  # the role and the name of each that the term uses
    most_knots: int | None = None
    point: tuple[float, ...] | None = None  # at which the smooth is zero, in place of its mean
    by_values: bool = False  # mgcv's np: a margin's coefficients are its values on an even grid
    centred_margins: tuple[bool, ...] = ()  # of `ti`
    full: bool = False  # of `t2`: whether each unpenalized column of a margin counts apart
    shape: tuple[str, ...] = ()
    by_label: str = ""  # where `by` picks out one level of a factor
    as_mgcv: bool = False
    may_grow: bool = field(default=False, compare=False)

    @property
    def label(self) -> str:
        if self.function == "ar1" and self.n_groups:
            return display(f"ar1({self.variables[0]} | {':'.join(self.variables[1:])})")
        if self.function == "|":
            effects = [":".join(own) for own in self.effects if own]
            effects = effects if () in self.effects else ["0", *effects]
            return display(f"({' + '.join(effects)} | {':'.join(self.groups)})")
        return f"{self.function}({','.join(map(display, self.variables))})"

    @property
    def groups(self) -> tuple[str, ...]:
        return self.variables[len(self.variables) - self.n_groups :]

    @property
    def is_random(self) -> bool:
        return self.bs[0] in ("re", "fs") and self.function not in TENSORS


@dataclass(frozen=True)
class PredictorSpec:
    """One formula. `expressions` holds everything on its right that reads the data."""

    text: str
    left: Node | None
    intercept: bool
    linear: tuple[tuple[str, ...], ...]
    smooths: tuple[SmoothSpec, ...]
    offsets: tuple[str, ...]
    strata: tuple[str, ...]
    expressions: tuple[Node, ...]
    curve: Curve | None = None  # in place of any terms, on the right of a nonlinear formula

    @property
    def is_constant(self) -> bool:
        return self.intercept and not (self.linear or self.smooths or self.offsets)
