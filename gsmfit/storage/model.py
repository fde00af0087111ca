"""What a saved model holds."""

import os
from dataclasses import replace

from gsmfit.base.errors import listing
from gsmfit.base.partitions import LocalPartitions
from gsmfit.data.functions import BUILT_IN
from gsmfit.data.variable import Variable
from gsmfit.families.base import BaseFamily
from gsmfit.fitting.record import Fit
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.expressions import check_allowed
from gsmfit.formula.syntax import parse
from gsmfit.likelihood.compose import Composition
from gsmfit.likelihood.linked import Linked
from gsmfit.prediction.digest import complete_digest
from gsmfit.storage import archive, families, options, rows
from gsmfit.storage.archive import Tree
from gsmfit.storage.format_1 import from_format_1
from gsmfit.storage.records import Many
from gsmfit.storage.schema import FIT, VARIABLE
from gsmfit.terms.naming import Naming


def save(fit: Fit, path: str | os.PathLike[str], with_rows: bool) -> None:
    complete_digest(fit)
    calls = {
        node.value for text in fit.formulas for node in parse(text).walk() if node.kind == "call"
    }
    # An argument comes before the variable that cites it.
    variables = list(dict.fromkeys(v.argument for v in fit.structure.variables() if v.argument))
    tree = FIT.write(fit, variables) | {
        "variables": Many(VARIABLE).write(variables, variables),
        "family": families.describe(fit.family),
        "options": fit.options and options.pack(fit.options),
        "functions": sorted(calls & set(fit.functions)),
        "rows": list(map(rows.pack, fit.local_rows("save(data=True)"))) if with_rows else None,
    }
    archive.write(path, tree)


def load(path: str | os.PathLike[str], family: BaseFamily | None, functions: Functions) -> Fit:
    tree = archive.read(path)
    try:
        tree = from_format_1(tree) if tree["version"] == 1 else tree
        return _rebuild(tree, family, _own_functions(tree["functions"], functions))
    except families.WrongArgument as error:
        raise ValueError(str(error)) from None
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise archive.damaged(path, repr(error)) from error


def _own_functions(names: tuple[str, ...], given: Functions) -> Functions:
    lacking = [name for name in names if name not in given]
    if lacking:
        raise families.WrongArgument(
            f"The model's formulas call {listing(lacking)}. "
            f"Pass your own functions as load(path, functions={{{lacking[0]!r}: ...}})."
        )
    return {name: given[name] for name in names}


def _rebuild(tree: Tree, given: BaseFamily | None, functions: Functions) -> Fit:
    variables: list[Variable] = []
    for own in tree["variables"]:  # each cites only those before it
        variables.append(VARIABLE.read(own, variables))
        check_allowed(parse(variables[-1].source), BUILT_IN, functions)
    parts = FIT.read(tree, variables)
    structure, observer = parts.pop("structure"), parts.pop("observer")
    posterior = parts["posterior"]
    family = families.restore(tree["family"], given, observer.response)
    linked = Linked(family, tuple(predictor.name for predictor in structure.predictors))
    if (structure.size, len(linked.constant_names)) != (posterior.size, len(posterior.theta)):
        raise ValueError("its terms and its coefficients disagree")
    settings = tree["options"] and options.unpack(tree["options"])
    gamma = settings.fitting["gamma"] if settings else 1.0
    penalty = replace(posterior.penalty, blocks=Naming(structure).blocks, gamma=gamma)
    parts["posterior"] = replace(posterior, penalty=penalty)
    frames = tree["rows"] and LocalPartitions([rows.unpack(own, functions) for own in tree["rows"]])
    composition = Composition(structure, linked, observer)
    return Fit(
        composition=composition,
        functions=functions,
        frames=frames,
        options=settings,
        **parts,
    )
