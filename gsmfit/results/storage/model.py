"""What a saved model holds."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

from gsmfit.base.errors import listing
from gsmfit.base.partitions import LocalPartitions
from gsmfit.families.base import BaseFamily
from gsmfit.families.linked import Linked
from gsmfit.formula.evaluate import check_allowed
from gsmfit.formula.syntax import parse
from gsmfit.formula.variable import Variable
from gsmfit.likelihood.compose import Composition
from gsmfit.results.digest import complete_digest
from gsmfit.results.record import Fit
from gsmfit.results.storage import archive, families, rows
from gsmfit.results.storage.codec import Decoder, Encoder

Functions = Mapping[str, Callable[..., Any]]

_FIELDS = (
    "formulas", "posterior", "scales", "loglik", "reml", "converged", "history", "curvature",
    "omitted", "shown_constants", "modes", "notes", "seed", "digest",
)  # fmt: skip


def save(fit: Fit, path: str | os.PathLike[str], with_rows: bool) -> None:
    complete_digest(fit)
    calls = {
        node.value for text in fit.formulas for node in parse(text).walk() if node.kind == "call"
    }
    content = {name: getattr(fit, name) for name in _FIELDS} | {
        "structure": fit.structure,
        "observer": fit.composition.observer,
        "family": families.describe(fit.family),
        "functions": sorted(calls & set(fit.functions)),
        "rows": list(map(rows.pack, fit.local_rows("save(data=True)"))) if with_rows else None,
    }
    encode = Encoder()
    encoded = {name: encode(value) for name, value in content.items()}
    archive.write(path, {"content": encoded, "objects": encode.objects}, encode.arrays)


def load(path: str | os.PathLike[str], family: BaseFamily | None, functions: Functions) -> Fit:
    document, arrays = archive.read(path)
    try:
        decode = Decoder(document["objects"], arrays)
        content = {name: decode(value) for name, value in document["content"].items()}
        own = _own_functions(content["functions"], functions)
        for variable in decode.objects:
            if isinstance(variable, Variable):
                check_allowed(parse(variable.source), own)
        return _rebuild(content, family, own)
    except families.WrongArgument as error:
        raise ValueError(str(error)) from None
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise archive.damaged(path, repr(error)) from error


def _own_functions(names: tuple[str, ...], given: Functions) -> Functions:
    lacking = [name for name in names if name not in given]
    if lacking:
        raise families.WrongArgument(
            f"The model's formulas call {listing(lacking)}. "
            f"Pass your own functions as load(path, functions={{{lacking[0]!r}: ...}})."
        )
    return {name: given[name] for name in names}


def _rebuild(content: dict[str, Any], given: BaseFamily | None, functions: Functions) -> Fit:
    structure, observer = content["structure"], content["observer"]
    family = families.restore(content["family"], given, observer.response)
    linked = Linked(family, tuple(predictor.name for predictor in structure.predictors))
    posterior = content["posterior"]
    if (structure.size, len(linked.constant_names)) != (posterior.size, len(posterior.theta)):
        raise ValueError("its terms and its coefficients disagree")
    frames = content["rows"] and LocalPartitions(
        [rows.unpack(own, functions) for own in content["rows"]]
    )
    return Fit(
        composition=Composition(structure, linked, observer),
        functions=functions,
        frames=frames,
        **{name: content[name] for name in _FIELDS},
    )
