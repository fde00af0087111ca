"""Checking what a family's methods return, and bringing it to one form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import suggestion
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.groups import Groups


def in_double(family: BaseFamily, name: str, value: ArrayLike) -> Floats:
    """Return what a method gave as an array. Single precision would make differences noise."""
    array = np.asarray(value)
    if value is None:
        raise ValueError(f"{hooks(family).name}.{name} gave None. It needs a return statement.")
    if array.dtype == np.float32:
        raise ValueError(
            f"{hooks(family).name}.{name} gave float32, which is too coarse to fit with. Compute "
            "in "
            'float64; if it uses JAX, set autodiff = "jax" on the class.'
        )
    return array.astype(float, copy=False)


def per_row(family: BaseFamily, name: str, value: ArrayLike, size: int) -> Floats:
    array = in_double(family, name, value)
    if array.shape != (size,):
        advice = " A likelihood that is one number belongs in a JointFamily." * (array.size == 1)
        raise ValueError(
            f"{hooks(family).name}.{name} must give one value per row, shape ({size},), but gave "
            f"shape {array.shape}.{advice}"
        )
    return array


def per_group(family: BaseFamily, value: ArrayLike, groups: Groups) -> Floats:
    array = in_double(family, "logpdf", value)
    if array.shape != (len(groups),):
        advice = " Do not sum over the groups." * (array.size == 1)
        if array.shape[:1] == groups.codes.shape:
            advice = " Add up each group's rows with groups.sum."
        raise ValueError(
            f"{hooks(family).name}.logpdf must give one value for each group of "
            f"{hooks(family).group!r}, shape ({len(groups)},), but gave shape "
            f"{array.shape}.{advice}"
        )
    return array


def _pieces(family: BaseFamily, gradient: Any, size: int) -> Sequence[Any]:
    """Split a gradient that came without names into one piece for each parameter."""
    counts = len(family.parameters), len(family.parameters) + len(family.constants)
    if isinstance(gradient, tuple | list) and len(gradient) in counts:
        return gradient
    if not isinstance(gradient, tuple | list) or len(gradient) == size:
        array = in_double(family, "gradient", gradient)
        array = array.reshape(1, -1) if array.ndim < 2 else array
        gradient = array.T if len(array) == size and size not in counts else array
        if len(gradient) in counts:
            return gradient
    raise ValueError(
        f"{hooks(family).name}.gradient must give one array of shape ({size},) for each of "
        f"{', '.join([*family.parameters, *family.constants])}, in that order, but gave "
        f"{len(gradient)}."
    )


def by_name(family: BaseFamily, gradient: Any, size: int) -> dict[str, Floats]:
    """Return a gradient as a dict, from a dict, a sequence in the declared order or an array."""
    names = [*family.parameters, *family.constants]
    if type(gradient) is not tuple and (
        isinstance(gradient, Mapping) or hasattr(gradient, "columns")
    ):
        pairs = gradient.items()
    else:
        pairs = zip(names, _pieces(family, gradient, size), strict=False)  # type: ignore[assignment]
    found = {}
    for name, piece in pairs:
        if name not in names:
            raise ValueError(
                f"{hooks(family).name}.gradient gave {name!r}, which is none of its parameters. "
                + suggestion(name, names)
            )
        if piece is None:
            continue
        value, length = np.asarray(piece, float), family.constants.get(name)
        if length == 1 and value.ndim < 2:
            value = value.reshape(-1, 1) if value.shape == (size,) else value.reshape(-1)
        shapes = [(size,), ()] if length is None else [(length,), (size, length)]
        if value.shape not in shapes:
            raise ValueError(
                f"{hooks(family).name}.gradient gave shape {value.shape} for {name!r}, and must "
                f"give shape {shapes[0]}."
            )
        found[name] = value
    return found


def second_derivatives(family: BaseFamily, hessian: Any, size: int) -> list[list[Floats]]:
    """Return the lower triangle of a row-wise `hessian`. An entry has one value, or one per row."""
    most = len(family.parameters)
    if not isinstance(hessian, tuple | list | Mapping):
        hessian = in_double(family, "hessian", hessian)
        if hessian.ndim < 2:
            hessian = [[hessian]]
        elif hessian.ndim == 3 and hessian.shape[0] != hessian.shape[1]:
            hessian = hessian.transpose(1, 2, 0)
    elif most == 1 and isinstance(hessian, tuple | list) and np.shape(hessian) == (1, size):
        hessian = [hessian]
    try:
        if len(hessian) <= most and all(len(row) <= len(hessian) for row in hessian):
            lower = [
                [np.asarray(hessian[k][j], float) for j in range(k + 1)]
                for k in range(len(hessian))
            ]
            if all(own.shape in ((size,), (1,), ()) for row in lower for own in row):
                return lower
    except (TypeError, LookupError):
        pass
    raise ValueError(
        f"{hooks(family).name}.hessian must give a nested list with a row and a column for each of "
        f"{', '.join(family.parameters)}, or for the first few, whose entries have shape ({size},)."
    )
