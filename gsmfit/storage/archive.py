"""The file itself: a zip of `model.json` and numbered `.npy` arrays, with their checksums."""

import io
import json
import os
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError
from gsmfit.data.arrays import in_native_order

NAME, VERSION = "gsmfit model", 3

Tree: TypeAlias = Any  # what JSON holds, and also arrays and numbers that are not finite
Target: TypeAlias = str | os.PathLike[str] | IO[bytes]


def _to_json(tree: Tree, arrays: list[Floats]) -> Tree:
    if isinstance(tree, np.ndarray):
        if not any(own is tree for own in arrays):
            arrays.append(tree)
        return {"array": [own is tree for own in arrays].index(True)}
    if isinstance(tree, dict):
        return {key: _to_json(own, arrays) for key, own in tree.items()}
    if isinstance(tree, tuple | list):
        return [_to_json(own, arrays) for own in tree]
    tree = tree.item() if isinstance(tree, np.generic) else tree
    return {"float": repr(tree)} if isinstance(tree, float) and not np.isfinite(tree) else tree


def as_text(tree: Tree) -> str:
    """Return the JSON of a tree, which is the same before it is written and after it is read."""
    return json.dumps(tree, default=lambda value: value.tolist())


def _from_json(tree: Tree, arrays: list[Floats], cited: set[int]) -> Tree:
    if isinstance(tree, list) and set(map(type, tree)).isdisjoint((list, dict)):
        return tuple(tree)  # which is much faster for a million labels
    if isinstance(tree, list):
        return tuple(_from_json(entry, arrays, cited) for entry in tree)
    if not isinstance(tree, dict):
        return tree
    if list(tree) == ["float"]:
        return {"nan": np.nan, "inf": np.inf, "-inf": -np.inf}[tree["float"]]
    if list(tree) == ["array"]:
        if type(tree["array"]) is not int or tree["array"] < 0:
            raise ValueError("an array is cited by no number")
        cited.add(tree["array"])
        return arrays[tree["array"]]
    return {key: _from_json(entry, arrays, cited) for key, entry in tree.items()}


def _is_open_file(target: object, method: str) -> bool:
    if isinstance(target, str | bytes | os.PathLike):
        return False
    if isinstance(target, io.TextIOBase) or not hasattr(target, method):
        mode = f"{method[0]}b"
        raise TypeError(
            f"path must be a file's name, or a file opened with {mode!r}, not "
            f"{type(target).__name__}."
        )
    return True


def _write_zip(file: IO[bytes], tree: Tree) -> None:
    arrays: list[Floats] = []
    document = _to_json(tree, arrays)
    header = {"format": NAME, "version": VERSION, "arrays": len(arrays)}
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("model.json", json.dumps(header | document, allow_nan=False))
        for i, array in enumerate(arrays):
            with archive.open(f"{i}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def write(target: Any, tree: Tree) -> None:
    """Write to a path, or to an open file, which stays open."""
    if not _is_open_file(target, "write"):
        _replace_file(target, tree)
        return
    # A zip is written by seeking back, which a pipe, a gzip file or one opened to append cannot.
    _write_zip(buffer := io.BytesIO(), tree)
    target.write(buffer.getvalue())


def _replace_file(path: str | os.PathLike[str], tree: Tree) -> None:
    """Write beside the target and then rename, so that a failure leaves any old file whole."""
    target = Path(os.path.realpath(path))  # so that a link stays one
    old = target.stat() if target.is_file() else None
    if old and not os.access(target, os.W_OK):
        raise PermissionError(f"{os.fspath(path)!r} is read-only. Save the model elsewhere.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r} to save the model in.")
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        with open(draft, "xb") as file:
            if old:
                shutil.copymode(target, draft)
            _write_zip(file, tree)
            file.flush()
            os.fsync(file.fileno())
        if old and old.st_nlink > 1:  # a rename would part it from its hard links
            shutil.copyfile(draft, target)
        else:
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _name(source: Any) -> str:
    name = source if isinstance(source, str | bytes | os.PathLike) else getattr(source, "name", 0)
    return repr(os.fspath(name)) if isinstance(name, str | bytes | os.PathLike) else "The file"


def damaged(source: Target, cause: object) -> DataError:
    return DataError(
        f"{_name(source)} is damaged, or is no gsmfit model ({cause}). "
        "Restore it from a copy, or fit and save the model again."
    )


def read(source: Any) -> Tree:
    """Read from a path, or the rest of an open file, which stays open."""
    with _opened(source) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                document = json.loads(archive.read("model.json"))
                _check_version(source, document)
                return _with_arrays(document, archive)
        except DataError:
            raise
        except Exception as error:  # zipfile and zlib answer damage with many kinds
            raise damaged(source, error) from error


def _opened(source: Any) -> IO[bytes]:
    if not _is_open_file(source, "read"):
        return open(source, "rb")
    if not (content := source.read()):
        raise DataError(f"{_name(source)} has nothing left to read. After saving, call seek(0).")
    return io.BytesIO(content)


def _with_arrays(document: Tree, archive: zipfile.ZipFile) -> Tree:
    # Each member is read whole, since only that verifies its checksum.
    members = (archive.read(f"{i}.npy") for i in range(document["arrays"]))
    arrays = [in_native_order(np.load(io.BytesIO(data), allow_pickle=False)) for data in members]
    cited: set[int] = set()
    tree = _from_json(document, arrays, cited)
    if len(cited) < len(arrays):
        raise ValueError("it has lost the key that cites one of its arrays")
    return tree


def _check_version(source: Target, document: Tree) -> None:
    if (
        document["format"] != NAME
        or type(document["version"]) is not int
        or document["version"] < 1
    ):
        raise ValueError("it has another format")
    if document["version"] > VERSION:
        raise DataError(
            f"{_name(source)} has format version {document['version']}, and this release "
            f"reads up to version {VERSION}. Upgrade gsmfit."
        )
