"""From the tree of format 1 to that of format 2.

Format 1 lists objects, each with a "class" and "fields", which cite earlier ones as {"object": i}.
Its mappings are {"pairs": [...]}.
"""

from gsmfit.storage.archive import Tree
from gsmfit.storage.records import Cited, Table, expect

_KINDS = {"parametric": "ordinary", "random term": "random"}
_MERGED = "learnt", "layout"  # into the object that holds them
_RENAMED = {
    "variable": {"source": "expression"},
    "smooth": {"smoothing": "penalties"},
    "random term": {"smoothing": "penalties", "transform": "to_raw"},
    "posterior": {
        "coef": "coefficients",
        "theta": "constants",
        "response": "coefficients_by_constants",
        "theta_covariance": "constants_covariance",
        "nobs": "rows",
    },
}


def _resolved(value: Tree, objects: Table) -> Tree:
    if isinstance(value, tuple):
        return tuple(_resolved(entry, objects) for entry in value)
    if isinstance(value, dict) and "object" in value:
        return Cited().read(value["object"], objects)
    return _resolved(value["pairs"], objects) if isinstance(value, dict) else value


def _record(kind: str, fields: Tree) -> Tree:
    record = {_RENAMED.get(kind, {}).get(key, key): own for key, own in fields.items()}
    for key in set(_MERGED) & set(record):
        record |= record.pop(key)
    if kind == "smooth":
        record |= {"lags": 1, "shape": ()}
    if kind == "smoothing":
        record["coupling"] = None
    if kind == "posterior":
        record |= {"penalties": record["penalty"]["diagonals"], "fixed": record["penalty"]["fixed"]}
        record |= {"averaging": None, "shapes": None}
    return (
        record
        if kind in (*_MERGED, "block matrix", "grouping")
        else record | {"kind": _KINDS.get(kind, kind)}
    )


def _recipe(pairs: Tree) -> Tree:
    old = dict(pairs)
    if "scipy" in old:
        name = "from_scipy"
        given = {
            "distribution": {"scipy": old["scipy"]},
            "links": {"named": old["links"]},
            "settings": {"named": old["arguments"]},
        }
    else:
        name, given = old["class"], dict(old["arguments"])
        given |= {key: _recipe(given[key]) for key in ("emission", "duration") if key in given}
    return {"family": name, "arguments": {"named": tuple(given.items())}}


def from_format_1(old: Tree) -> Tree:
    objects = Table()
    variables: list[Tree] = []
    for entry in old["objects"]:
        fields = {key: _resolved(own, objects) for key, own in entry["fields"].items()}
        record = _record(entry["class"], fields)
        objects.values.append(len(variables) if entry["class"] == "variable" else record)
        variables += [record] * (entry["class"] == "variable")
    tree = {key: _resolved(own, objects) for key, own in old["content"].items()}
    expect(len(objects.cited) == len(objects.values), "a tree that cites each of its objects")
    family, digest = dict(tree["family"]), dict(tree["digest"])
    digest |= {f"hazard:{key}": own for key, own in digest.pop("hazard", ())}
    return tree | {
        "variables": variables,
        "options": None,
        "profile": (),
        "response": tree["observer"],
        "natural_units": tree["scales"],
        "family": family | {"recipe": family["recipe"] and _recipe(family["recipe"])},
        "digest": tuple(digest.items()),
        "rows": tree["rows"] and tuple(map(dict, tree["rows"])),
    }
