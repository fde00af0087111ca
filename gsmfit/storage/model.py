"""What a saved model holds."""

from dataclasses import replace

import numpy as np

from gsmfit.base.errors import DataError, listing
from gsmfit.base.partitions import LocalPartitions
from gsmfit.data.functions import BUILT_IN
from gsmfit.families.base import BaseFamily
from gsmfit.fitting.record import Fit
from gsmfit.formula.algebra import read_formulas
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.expressions import check_allowed
from gsmfit.formula.objects import names_in
from gsmfit.formula.syntax import parse
from gsmfit.likelihood.compose import Composition
from gsmfit.likelihood.nonlinear.linked import linked_for
from gsmfit.prediction.digest import complete_digest
from gsmfit.prediction.rows import all_columns
from gsmfit.storage import archive, checksum, families, options, rows
from gsmfit.storage.archive import Target, Tree
from gsmfit.storage.format_1 import from_format_1
from gsmfit.storage.records import ANYTHING, Damage, Many, Maybe, Record, Rules, Table, enforce
from gsmfit.storage.rules.model import whole_fit
from gsmfit.storage.rules.posterior import against_terms
from gsmfit.storage.rules.rows import against_model
from gsmfit.storage.schema import FIT, NAMES, VARIABLE
from gsmfit.terms.naming import Naming

# The keys that `FIT` leaves out, since they are read before it or with what the user passes.
_BESIDE_FIT = Record(
    dict,
    functions=NAMES,
    variables=Many(ANYTHING),
    family=families.DESCRIPTION,
    options=ANYTHING,
    rows=Maybe(Many(ANYTHING, 1)),
)


def save(fit: Fit, path: Target, with_rows: bool) -> None:
    complete_digest(fit)
    calls = {
        node.value for text in fit.formulas for node in parse(text).walk() if node.kind == "call"
    }
    # An argument comes before the variable that cites it.
    table = Table(list(dict.fromkeys(v.argument for v in fit.structure.variables() if v.argument)))
    tree = FIT.write(fit, table) | {
        "variables": Many(VARIABLE).write(table.values, table),
        "family": families.describe(fit.family),
        "options": fit.options and options.pack(fit.options, _objects_in_use(fit)),
        "functions": sorted(calls & set(fit.functions)),
        "rows": list(map(rows.pack, fit.local_rows("save(data=True)"))) if with_rows else None,
    }
    tree["digest"].append((checksum.KEY, checksum.checksum(tree)))
    archive.write(path, tree)


def _objects_in_use(fit: Fit) -> set[str]:
    return names_in(fit.formulas) - {*all_columns(fit), *fit.composition.observer.response_columns}


def load(path: Target, family: BaseFamily | None, functions: Functions) -> Fit:
    tree = archive.read(path)
    try:
        # Version 3 only adds keys and kinds, so a file of version 2 is read as it stands.
        tree = from_format_1(tree) if tree["version"] == 1 else tree
        _BESIDE_FIT.read(tree, Table())
        return _rebuild(tree, family, _own_functions(tree["functions"], functions))
    except families.WrongArgument as error:  # of which the file may as well be the cause
        raise DataError(str(error)) from None
    except Damage as damage:
        raise archive.damaged(path, damage) from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise archive.damaged(path, repr(error)) from error


def _own_functions(names: tuple[str, ...], given: Functions) -> Functions:
    lacking = [name for name in names if name not in given]
    if lacking:
        raise families.WrongArgument(
            f"The model's formulas call {listing(lacking)}. "
            f"Pass your own functions as load(path, functions={{{lacking[0]!r}: ...}})."
        )
    return {name: given[name] for name in names}


def _read_variables(trees: Tree, functions: Functions) -> Table:
    table = Table()
    for i, tree in enumerate(trees):  # each cites only those before it
        table.values.append(VARIABLE.read_at(f"variables/{i}", tree, table))
        check_allowed(parse(table.values[-1].source), BUILT_IN, functions)
    return table


def _nothing_lost(tree: Tree, table: Table, saved_sum: Tree) -> Rules:
    yield "the variables that it cites", len(table.cited) == len(table.values)
    is_summed = saved_sum is not None
    yield "its checksum", not is_summed or np.array_equal(saved_sum, checksum.checksum(tree))


def _rebuild(tree: Tree, given: BaseFamily | None, functions: Functions) -> Fit:
    table = _read_variables(tree["variables"], functions)
    parts = FIT.read(tree, table)
    enforce(_nothing_lost(tree, table, parts["digest"].pop(checksum.KEY, None)))
    structure, observer, posterior = map(parts.pop, ("structure", "observer", "posterior"))
    naming = Naming(structure)
    enforce(against_terms(posterior, naming))
    family = families.restore(tree["family"], given, observer.response)
    settings = None if tree["options"] is None else options.unpack(tree["options"])
    names = settings.model.get("nonlinear") if settings else None
    curve = read_formulas(parts["formulas"][:1], nonlinear=names)[0].curve if names else None
    if curve:
        check_allowed(curve.tree, BUILT_IN, functions)
        curve.check_functions(functions)
    linked = linked_for(family, tuple(p.name for p in structure.predictors), curve, functions)
    gamma = settings.fitting["gamma"] if settings else 1.0
    penalty = replace(posterior.penalty, blocks=naming.blocks, gamma=gamma)
    frames = [rows.unpack(piece, functions) for piece in tree["rows"] or ()]
    fit = Fit(
        composition=Composition(structure, linked, observer),
        posterior=replace(posterior, penalty=penalty),
        functions=functions,
        frames=LocalPartitions(frames) if frames else None,
        options=settings,
        **parts,
    )
    enforce(whole_fit(fit))
    if frames:
        enforce(against_model(fit, frames))
    return fit
