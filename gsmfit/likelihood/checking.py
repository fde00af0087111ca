"""Catching the slips in a family of the user's own that would otherwise give a wrong fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.families.base import hooks
from gsmfit.families.convention import arguments_used, has
from gsmfit.families.links import StandardLink
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.linked import Linked

_STEPS = 1e-4, 1e-5, 1e-3, 1e-6, 1e-2  # a right gradient agrees with the differences at one of them
_FIT_TOLERANCE = 2e-3
_HESSIAN_TOLERANCE = 1e-2


def nearby(start: Local, rng: np.random.Generator) -> Local:
    """Return a possible point near the start, where no symmetry can hide a slip."""
    count = len(start.eta)
    for size in (0.2, 0.02, 0.002):
        units = size * start.scales
        here = replace(
            start,
            eta=start.eta + units[:count, None] * rng.uniform(-0.5, 1.5, start.eta.shape),
            theta=start.theta + units[count:] * rng.uniform(0.5, 1, len(start.theta)),
        )
        if np.isfinite(here.value).all():
            return here
    return start


def _compare(here: Local, variable: int, direction: Floats, claimed: Floats) -> tuple[float, ...]:
    """Return the relative error of a slope along a direction, that slope, and the numerical one."""
    trials = []
    for step in _STEPS:
        ahead, behind = (here.moved((variable, sign * step * direction)).value for sign in (1, -1))
        own, slopes = claimed, (ahead - behind) / (2 * step)
        if slopes.shape != own.shape:
            own, slopes = own.sum(), slopes.sum()
        known = np.isfinite(slopes)
        size = np.abs(slopes[known]).sum() + 1e-3 * np.sqrt(len(here.data))
        error = np.abs(own - slopes)[known].sum() / size if known.any() else np.nan
        trials.append((error, own[known].sum(), slopes[known].sum()))
        if error < 1e-7:
            break
    return min(trials, key=lambda trial: np.nan_to_num(trial[0], nan=np.inf))


def gradient_errors(here: Local, rng: np.random.Generator) -> pd.DataFrame:
    """Return the slope along a random direction in each parameter, as given and as differenced."""
    linked, given = here.linked, here.gradient()
    count, table = len(here.eta), {}
    for variable, name in enumerate([*linked.predicted, *linked.constant_names]):
        direction = np.asarray(here.scales[variable])
        if variable < count:
            slopes = given.predictors[variable]
            direction = direction * rng.standard_normal(len(here.data))
            if not linked.independent:  # lean toward the gradient, so that its errors add up
                direction = np.where(slopes < 0, -1, 1) * np.abs(direction) + direction / 2
        else:
            slopes = given.constants[variable - count]
        table[name] = _compare(here, variable, direction, slopes * direction)
    return pd.DataFrame.from_dict(table, "index", columns=["error", "gradient", "numerical"])


def refuse_wrong_gradient(linked: Linked, table: pd.DataFrame, tolerance: float) -> None:
    wrong = table["error"][~(table["error"] <= tolerance)]
    if wrong.empty:
        return
    family, name, error = linked.family, wrong.index[0], wrong.iloc[0]
    if not np.isfinite(error):
        raise ValueError(
            f"{hooks(family).name}'s gradient is not finite for {name!r} where its log-likelihood "
            "is. Correct it, or remove it to have it found numerically."
        )
    link = linked.links.get(name)
    own_link = link is not None and link.derivative is not None
    by_row = " A row has the derivative in its own value, which is zero if `groups.first` skips it."
    raise ValueError(
        f"{hooks(family).name}.gradient is wrong for {name!r}"
        + (", or else the derivative of its link is" if own_link else "")
        + f": it differs from differences of the log-likelihood by {100 * error:.3g}%. It must be "
        "the derivative in the parameter itself, not in its predictor. Correct it, or remove it "
        "to have it found numerically." + by_row * bool(linked.hooks.group)
    )


def _differ(first: Floats, second: Floats, size: float) -> bool:
    return not np.abs(first - second).sum() <= _HESSIAN_TOLERANCE * size


def _curvature_at(here: Local, y: Floats) -> Floats:
    return replace(here, data=replace(here.data, y=y, cache={})).differenced_curvature()


def _wrong_row_hessian(here: Local, rng: np.random.Generator) -> str | None:
    """Return the parameters of an entry of a row-wise `hessian` that cannot be right."""
    linked, data = here.linked, here.data
    given, numerical = here.curvature(), here.differenced_curvature()
    sizes = np.abs(np.einsum("kki->ki", numerical)).sum(axis=1)
    shuffled, simulated = numerical, given
    if linked.hessian_is_expected(data, here.score.values):
        shuffled = _curvature_at(here, np.roll(data.y, 1, axis=0))
        if has(linked.family, "sample") and data.y.ndim == 1:
            drawn = linked.call("sample", data, here.score.values, rng)
            simulated = _curvature_at(here, np.asarray(drawn, float))
    for k, j in zip(*np.tril_indices(len(given)), strict=True):
        size = np.sqrt(sizes[k] * sizes[j])
        # An expectation must match row by row only where the curvature ignores the response.
        if _differ(shuffled[k, j], numerical[k, j], size / 10):
            gaps = given[k, j] - simulated[k, j]
            noise = 6 * np.linalg.norm(gaps) + _HESSIAN_TOLERANCE * size
            wrong = abs(gaps.sum()) > noise or (k == j and not given[k, k].sum() > 0)
        else:
            wrong = _differ(given[k, j], numerical[k, j], size)
        if wrong:
            return " and ".join(repr(linked.predicted[i]) for i in sorted({j, k}))
    return None


def _wrong_joint_hessian(here: Local, rng: np.random.Generator) -> str | None:
    """Return a parameter in whose columns a joint family's `hessian` is wrong."""
    linked, size, score = here.linked, len(here.data), here.score
    given = linked.call("hessian", here.data, score.values)
    shape: tuple[int, ...] = getattr(given, "shape", (0,))
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] % size:
        raise ValueError(
            f"{linked.hooks.name}.hessian must give a square matrix with {size} rows for each "
            f"parameter, as an array, a sparse matrix or a LinearOperator."
        )
    names, expected = list(linked.links), linked.hessian_is_expected(here.data, score.values)
    for k, name in enumerate(linked.predicted):
        if (place := names.index(name)) >= shape[0] // size:
            break
        ahead = here.moved((k, 1e-5 * here.scales[k] * rng.standard_normal(size))).score
        change = np.zeros((shape[0] // size, size))
        change[place] = ahead.values[name] - score.values[name]
        product = np.reshape(given @ change.ravel(), change.shape)[place]
        numerical = ahead.natural[name] - score.natural[name]
        if expected and product @ change[place] > 0:
            return repr(name)
        if not expected and _differ(product, numerical, np.abs(numerical).sum()):
            return repr(name)
    return None


def refuse_wrong_hessian(here: Local, rng: np.random.Generator) -> None:
    linked = here.linked
    if not (linked.has_gradient and linked.can_use_hessian()):
        return
    wrong = (_wrong_row_hessian if linked.independent else _wrong_joint_hessian)(here, rng)
    if wrong:
        raise ValueError(
            f"{linked.hooks.name}.hessian is wrong for {wrong}. It must hold the second "
            "derivatives of the log-likelihood in the parameters themselves, which are negative at "
            "a peak, or their expectations. Correct it, or remove it to have it found numerically."
        )


def refuse_dependent_rows(here: Local) -> None:
    """Refuse a family in which a parameter of one row or group changes the value of another."""
    if here.linked.density != "logpdf":
        return
    moving, groups = np.arange(len(here.value)) % 3 == 0, here.linked.hooks.groups(here.data)
    # A group's value may ignore a move that all its rows share.
    move = moving if groups is None else groups.spread(moving) * np.cos(np.arange(len(here.data)))
    unit, other = (
        ("row", "JointFamily or GroupFamily") if groups is None else ("group", "JointFamily")
    )
    for k, name in enumerate(here.linked.predicted):
        ahead = here.moved((k, 0.01 * here.scales[k] * move))
        change = np.nan_to_num(np.abs(ahead.value - here.value))
        if change[~moving].sum() > 1e-4 * change[moving].sum() + 1e-10 * len(change):
            raise ValueError(
                f"{here.linked.hooks.name}.logpdf lets {name!r} in one {unit} change the value of "
                f"another. If the {unit}s depend on each other, subclass {other}."
            )


def refuse_corners(here: Local) -> None:
    """Refuse a log-density whose curvature lies all in corners, as that of |y − μ| does."""
    if not here.linked.independent:
        return

    def bend(k: int, size: float) -> Floats:
        step = here.step(k, size)
        ends = here.moved((k, step)).value + here.moved((k, -step)).value
        return np.nan_to_num(np.abs(ends - 2 * here.value) / size**2, posinf=0.0)

    for k, name in enumerate(here.linked.predicted):
        wide = bend(k, 0.1)
        cornered = (wide > 1e-3) & (bend(k, 1e-3) < 1e-4 * wide)
        if wide[cornered].sum() > 0.8 * wide.sum():
            raise ValueError(
                f"The log-density of {here.linked.hooks.name} is straight in {name!r} but for a "
                "corner, and a fit needs curvature. Round the corner off, as by writing "
                "sqrt(z**2 + 0.01) for abs(z), or choose a smooth density such as the logistic."
            )


def refuse_unused_parameters(linked: Linked) -> None:
    family = linked.family
    names = [*linked.predicted, *linked.scalars, *family.constants]
    used = arguments_used(family, linked.density, names)
    if unused := [name for name in names if name not in used]:
        raise TypeError(
            f"{hooks(family).name}.{linked.density} does not take {unused[0]!r}, so that cannot be "
            "estimated. Add the argument, or remove it from the class."
        )


def verify_gradient(start: Local) -> None:
    """Check what the user wrote of a family, or of its links, before a fit."""
    linked, family = start.linked, start.linked.family
    standard = all(isinstance(link, StandardLink) for link in linked.links.values())
    if (
        hooks(family).is_built_in
        and linked.has_gradient
        and (standard or linked.hooks.given_previous)
    ):
        return
    rng = np.random.default_rng(0)
    refuse_unused_parameters(linked)
    with np.errstate(all="ignore"):
        here = nearby(start, rng)
        refuse_dependent_rows(here)
        refuse_corners(here)
        if linked.has_gradient and not family.autodiff:
            refuse_wrong_gradient(linked, gradient_errors(here, rng), _FIT_TOLERANCE)
        refuse_wrong_hessian(here, rng)
