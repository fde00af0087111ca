"""A sum over those labels, settings and sizes of a file that no other field could contradict.

It is an entry of the digest, so that files which lack it need no other reading.
"""

import zlib
from collections.abc import Iterator

import numpy as np

from gsmfit.base.arrays import Ints
from gsmfit.storage.archive import Tree, as_text

KEY = "checksum"


def _shapes(tree: Tree) -> Iterator[tuple[int, ...]]:
    if isinstance(tree, np.ndarray):
        yield tree.shape
    elif isinstance(tree, dict | list | tuple):
        for part in tree.values() if isinstance(tree, dict) else tree:
            yield from _shapes(part)


def checksum(tree: Tree) -> Ints:
    grids = [nodes for key, nodes in tree["digest"] if key.startswith("occupancy:")]
    parts = [
        # Variables are numbered as they are met, which may differ.
        sorted(as_text(variable | {"argument": None}) for variable in tree["variables"]),
        sorted(_shapes([tree["structure"], grids])),
        [tree[key] for key in ("formulas", "notes", "modes", "omitted")],
        [tree["response"]["weights"], tree["family"]["recipe"], not tree["options"]],
    ]
    if spread := tree["response"].get("spread"):
        parts.append([sorted(_shapes(spread)), spread["settings"]])
    return np.array([zlib.crc32(as_text(parts).encode())], np.int64)
