"""A model before it has seen data, and the columns that it will read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from gsmfit.families.base import BaseFamily, JointFamily
from gsmfit.formula.evaluate import columns_in
from gsmfit.formula.specs import PredictorSpec
from gsmfit.formula.training import Selection
from gsmfit.likelihood.assign import response_nodes


@dataclass(frozen=True)
class Specification:
    specs: tuple[PredictorSpec, ...]
    family: BaseFamily
    weights: Any
    knots: Mapping[str, Any]
    select: bool
    missing: str
    functions: Mapping[str, Callable[..., Any]]

    def selection(self, available: list[str]) -> Selection:
        """Return the columns to read, and the rule for their gaps."""
        family = self.family
        responses = [
            name
            for node in response_nodes(self.specs, family)[1]
            for name in columns_in(node, available)
        ]
        others = [
            name
            for spec in self.specs
            for node in spec.expressions
            for name in columns_in(node, available)
        ]
        others += family.columns
        policy = family.missing if isinstance(family, JointFamily) else "drop"
        refusal = (
            'Impute it, drop those rows, or give gsm() missing="drop".'
            if self.missing == "raise"
            else None
        )
        if policy != "drop":
            refusal = (
                f"The rows of {family._name} depend on each other, so none can be dropped. Fill it "
                "in, or end the series there."
            )
        optional = [
            name
            for name in responses
            if name not in others and policy == "response" and self.missing == "drop"
        ]
        weights = self.weights if isinstance(self.weights, str) else None
        return Selection(
            tuple(dict.fromkeys(responses + others)),
            weights,
            self.functions,
            refusal,
            tuple(optional),
            policy != "drop",
        )
