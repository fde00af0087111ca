"""Random positive definite matrices in each kind of layout."""

import numpy as np

from gsmfit.linalg.blocks import BlockMatrix, Layout

SHAPES = {
    "dense": ((1,), (9,)),
    "one group": ((1, 12), (5, 3)),
    "scalar blocks": ((1, 30), (2, 1)),
    "no corner": ((1, 6), (0, 4)),
    "crossed": ((1, 60, 25), (3, 2, 1)),
    "three groups": ((1, 80, 40, 7), (4, 1, 2, 3)),
    "nested": ((1, 40, 10), (2, 2, 1)),
}


def random_matrix(name, seed=0, rows=150):
    """Return XᵀX + I for a random multi-level X, as a block matrix and as an array."""
    levels, widths = SHAPES[name]
    rng = np.random.default_rng(seed)
    codes = [rng.integers(count, size=rows) for count in levels]
    if name == "nested":
        codes[2] = codes[1] // 4
    parts = [
        (np.eye(count)[code][:, :, None] * rng.normal(size=(rows, 1, width))).reshape(rows, -1)
        for count, width, code in zip(levels, widths, codes, strict=True)
    ]
    x = np.hstack(parts)
    array = x.T @ x + np.eye(x.shape[1])
    pairs = {
        (a, b): np.unique(np.column_stack([codes[a], codes[b]]), axis=0)
        for a in range(len(levels))
        for b in range(1, a)
    }
    return in_layout(array, Layout(levels, widths, pairs)), array


def in_layout(array, layout):
    return BlockMatrix(layout, {key: array[layout.positions(key)] for key in layout.keys})
