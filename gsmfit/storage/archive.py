"""The file itself: a zip of `model.json` and numbered `.npy` arrays, with their checksums."""

import io
import json
import os
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError

NAME, VERSION = "gsmfit model", 2

Tree: TypeAlias = Any  # what JSON holds, and also arrays and numbers that are not finite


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


def _from_json(tree: Tree, arrays: list[Floats]) -> Tree:
    if isinstance(tree, list):
        return tuple(_from_json(own, arrays) for own in tree)
    if not isinstance(tree, dict):
        return tree
    if list(tree) in (["array"], ["float"]):
        return arrays[tree["array"]] if "array" in tree else float(tree["float"])
    return {key: _from_json(own, arrays) for key, own in tree.items()}


def write(path: str | os.PathLike[str], tree: Tree) -> None:
    """Write beside the target and then rename, so that a failure leaves any old file whole."""
    target = Path(os.path.realpath(path))  # so that a link stays one
    old = target.stat() if target.is_file() else None
    if old and not os.access(target, os.W_OK):
        raise PermissionError(f"{os.fspath(path)!r} is read-only. Save the model elsewhere.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r} to save the model in.")
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    arrays: list[Floats] = []
    document = _to_json(tree, arrays)
    header = {"format": NAME, "version": VERSION, "arrays": len(arrays)}
    try:
        with open(draft, "xb") as file:
            if old:
                shutil.copymode(target, draft)
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr("model.json", json.dumps(header | document, allow_nan=False))
                for i, array in enumerate(arrays):
                    with archive.open(f"{i}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if old and old.st_nlink > 1:  # a rename would part it from its hard links
            shutil.copyfile(draft, target)
        else:
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def damaged(path: str | os.PathLike[str], cause: object) -> DataError:
    return DataError(
        f"{os.fspath(path)!r} is damaged, or is no gsmfit model ({cause}). "
        "Restore it from a copy, or fit and save the model again."
    )


def read(path: str | os.PathLike[str]) -> Tree:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                document = json.loads(archive.read("model.json"))
                _check_version(path, document)
                # Each member is read whole, since only that verifies its checksum.
                members = (archive.read(f"{i}.npy") for i in range(document["arrays"]))
                arrays = [np.load(io.BytesIO(own), allow_pickle=False) for own in members]
                return _from_json(document, arrays)
        except DataError:
            raise
        except Exception as error:  # zipfile and zlib answer damage with many kinds
            raise damaged(path, error) from error


def _check_version(path: str | os.PathLike[str], document: Tree) -> None:
    if document["format"] != NAME or document["version"] < 1:
        raise ValueError("it has another format")
    if document["version"] > VERSION:
        raise DataError(
            f"{os.fspath(path)!r} has format version {document['version']}, and this release "
            f"reads up to version {VERSION}. Upgrade gsmfit."
        )
