"""Change one field of a saved model in type or shape, and see whether `load` notices.

    python -m benchmarks.damaged_files --files 400 --seed 0

A file passes if `load` refuses it with a DataError, or if it gives all the original's answers.
By default each model of the tests is saved anew, with and without its rows. With `--released` the
files are damaged as earlier releases wrote them, in formats 1 and 2.
"""

import argparse
import copy
import io
import json
import sys
import warnings
import zipfile
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import gsmfit
from tests.promises import models as promised
from tests.storage import saved_models

TESTS = Path(saved_models.__file__).parents[1]
FILES = sorted([*TESTS.glob("storage/saved/*/*.gsm"), *TESTS.glob("promises/*/*.gsm")])

REPLACEMENTS = {
    "null": None,
    "float": 1.5,
    "integer": 1,
    "text": "x",
    "true": True,
    "false": False,
    "empty list": [],
    "empty dict": {},
    "dict": {"a": 1},
}
LIST_CHANGES = {
    "without its last": lambda entries: entries[:-1],
    "without its first": lambda entries: entries[1:],
    "with its last twice": lambda entries: [*entries, *entries[-1:]],
    "with a zero more": lambda entries: [*entries, 0],
}
ARRAY_CHANGES = {
    "emptied": lambda array: np.empty(0, array.dtype),
    "without rows": lambda array: array[:0],
    "truncated": lambda array: array[:-1],
    "cut to one row": lambda array: array[:1],
    "narrowed": lambda array: array[..., :-1],
    "lengthened": lambda array: np.concatenate([array, array[-1:]]),
    "widened": lambda array: np.concatenate([array, array[..., -1:]], axis=-1),
    "transposed": lambda array: array.T,
    "flattened": lambda array: array.ravel(),
    "given a last axis": lambda array: array[..., None],
    "given a first axis": lambda array: array[None],
    "made a scalar": lambda array: np.array(array.flat[0]),
    **{
        f"as {dtype}": lambda array, dtype=dtype: array.astype(dtype)
        for dtype in ("float64", "float32", "int64", "int8", "bool", "complex128", "str")
    },
}


def _load(file, content):
    """Load the bytes of a model, with any code of its own."""
    if file.parent.name in promised.RELEASES:
        return promised.RELEASES[file.parent.name][file.stem].load(io.BytesIO(content))
    return gsmfit.load(io.BytesIO(content), **saved_models.OWN.get(file.stem.replace("_", " "), {}))


@cache
def _new_rows(is_promised):
    return (promised.rows() if is_promised else saved_models.training_rows()).iloc[:20]


def _lines(figure):
    points = [line.get_xydata() for axes in figure.axes for line in axes.lines]
    pyplot.close(figure)
    return np.vstack([np.empty((0, 2)), *points])


QUESTIONS = {
    "summary": lambda res, new: str(res.summary()),
    "coef": lambda res, new: res.coef,
    "vcov": lambda res, new: res.vcov(),
    "caic": lambda res, new: res.caic(),
    "predict": lambda res, new: res.predict(new, interval="confidence"),
    "predict training": lambda res, new: res.predict(interval="confidence"),
    "residuals": lambda res, new: res.residuals(),
    "effect": lambda res, new: res.effect(res.summary().smooth.index[0]),
    "plot": lambda res, new: _lines(res.plot()),
    "grid": lambda res, new: res.grid("x", n=4),
    "survival": lambda res, new: res.survival(new[:3], [0.5, 1.0]),
    "states": lambda res, new: res.state_probabilities(new),
}


def _answers(file, result):
    new = _new_rows(file.parent.name in promised.RELEASES)
    for question, ask in QUESTIONS.items():
        try:
            yield question, ask(result, new)
        except Exception as error:
            yield question, type(error).__name__


def _are_same(found, wanted):
    try:
        if isinstance(wanted, pd.Series | pd.DataFrame):
            tables = pd.DataFrame(found), pd.DataFrame(wanted)
            pd.testing.assert_frame_equal(*tables, check_dtype=False, check_index_type=False)
        elif isinstance(wanted, str) or isinstance(found, str):
            return isinstance(found, str) and found == wanted
        else:
            np.testing.assert_allclose(found, wanted, 1e-7, 1e-12)
    except (AssertionError, ValueError):
        return False
    return True


@cache
def _original(file, data):
    """Return a file as it is, or saved anew with or without `data`."""
    if data is None:
        return file.read_bytes()
    result = _load(file, file.read_bytes())
    result.save(buffer := io.BytesIO(), data=data and result._fit.frames is not None)
    return buffer.getvalue()


@cache
def _original_answers(file, data):
    return dict(_answers(file, _load(file, _original(file, data))))


def _places(tree, place=()):
    """Yield the keys that lead to each node. Of a long list, a few entries stand for all."""
    if isinstance(tree, dict | list):
        keys = list(tree) if isinstance(tree, dict) else range(0, len(tree), 1 + len(tree) // 30)
        for key in keys:
            yield (*place, key)
            yield from _places(tree[key], (*place, key))


def _pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def _node(tree, place):
    return _node(tree[place[0]], place[1:]) if place else tree


def _change_node(tree, rng):
    *path, key = _pick(rng, list(_places(tree)))
    holder = _node(tree, path)
    old = holder[key]
    changes = {
        name: new
        for name, new in REPLACEMENTS.items()
        if type(new) is not type(old) or (new != old and isinstance(new, list | dict))
    }
    changes["in a list"] = [old]
    if isinstance(old, list):
        changes |= {name: new for name, edit in LIST_CHANGES.items() if (new := edit(old)) != old}
    name = _pick(rng, [*changes, "missing"])
    if name == "missing":
        del holder[key]
    else:
        holder[key] = copy.deepcopy(changes[name])
    return f"{'/'.join(map(str, (*path, key)))} {name}"


def _change_array(tree, members, rng):
    *path, _ = place = _pick(rng, [place for place in _places(tree) if place[-1] == "array"])
    member = f"{_node(tree, place)}.npy"
    old = np.load(io.BytesIO(members[member]))
    while True:
        name = _pick(rng, ARRAY_CHANGES)
        try:
            new = ARRAY_CHANGES[name](old)
        except (IndexError, ValueError, TypeError):
            continue
        if (new.shape, new.dtype) != (old.shape, old.dtype):
            np.save(buffer := io.BytesIO(), new)
            members[member] = buffer.getvalue()
            return f"{'/'.join(map(str, path))} {name}"


def damage(content, rng):
    """Return a file with one field changed, and a description of the change."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    tree = json.loads(members["model.json"])
    change = _change_array(tree, members, rng) if rng.random() < 0.4 else _change_node(tree, rng)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, member in (members | {"model.json": json.dumps(tree)}).items():
            archive.writestr(name, member)
    return buffer.getvalue(), change


def _verdict(file, data, content):
    try:
        result = _load(file, content)
    except gsmfit.DataError:
        return "refused"
    except Exception as error:
        return f"load raised {error!r}"
    wanted = _original_answers(file, data)
    for question, answer in _answers(file, result):
        if not _are_same(answer, wanted[question]):
            return f"{question} differs"
    return "harmless"


def trials(count, seed, released=False, files=FILES):
    """Yield the description of each damaged file, and the verdict on it."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        file, data = _pick(rng, files), None if released else bool(rng.integers(2))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content, change = damage(_original(file, data), rng)
            verdict = _verdict(file, data, content)
        yield f"{file.parent.name}/{file.stem} (data={data}): {change}", verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--files", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--released", action="store_true")
    arguments, counts = parser.parse_args(), Counter()
    for description, verdict in trials(arguments.files, arguments.seed, arguments.released):
        has_passed = verdict in ("refused", "harmless")
        counts[verdict if has_passed else "failed"] += 1
        if not has_passed:
            print(f"{description}: {verdict}", flush=True)
    print(", ".join(f"{counts[key]} {key}" for key in ("refused", "harmless", "failed")))
    sys.exit(bool(counts["failed"]))


if __name__ == "__main__":
    main()
