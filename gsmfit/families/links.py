"""Link functions."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.bands import band
from gsmfit.base.errors import suggestion

Map = Callable[[Floats], Floats]

LOG_ODDS = "log odds"  # the identity, for built-in parameters that are log odds themselves
# Of the error that, added to the predictor and cut at zero, gives a chance by each link.
LATENT_VARIANCES = {"logit": np.pi**2 / 3, "probit": 1.0, "cloglog": np.pi**2 / 6}
_EDGE = np.finfo(float).eps


@dataclass(frozen=True)
class Link:
    """A monotone map from a parameter to its linear predictor.

    Parameters
    ----------
    link, inverse : callable
        The map and its inverse, each from an array to an array.
    derivative : callable, optional
        The derivative of `inverse`. By default it is found by differences.
    name : str
        What the summary calls the link.

    Examples
    --------
    >>> softplus = Link(lambda mu: np.log(np.expm1(mu)), lambda eta: np.logaddexp(0, eta))
    """

    link: Map
    inverse: Map
    derivative: Map | None = None
    _: KW_ONLY
    name: str = "custom"


@dataclass(frozen=True, kw_only=True)
class StandardLink(Link):
    """A link whose derivatives can reuse the parameter, as functions of (η, parameter).

    A `unitless` predictor varies on a scale of about one, whatever the units of the data.
    """

    slope: Callable[[Floats, Floats], Floats]
    bend: Callable[[Floats, Floats], Floats]
    unitless: bool = True
    # Each end that was chosen for the range, with the range's width in the direction out of it.
    outward_ends: tuple[tuple[float, float], ...] = ()

    def __reduce__(self) -> tuple[Callable[[str], Link], tuple[str]]:
        return get_link, (self.name,)


def slope_of(link: Link, eta: Floats, value: Floats) -> Floats:
    """Return the derivative of the parameter, whose `value` is known, with respect to η."""
    if isinstance(link, StandardLink):
        return link.slope(eta, value)
    if link.derivative is not None:
        return link.derivative(eta)
    step = 1e-3 * np.maximum(np.abs(eta), 0.1)
    for _ in range(12):
        near, far = (link.inverse(eta + k * step) - link.inverse(eta - k * step) for k in (1, 2))
        # Where the link bends within the step, as 1/η does at small η, take a shorter one.
        straight = np.abs(far - 2 * near) <= 1e-4 * np.abs(far) + 1e-14 * np.abs(value)
        slope = (8 * near - far) / (12 * step)
        if (straight | ~np.isfinite(value)).all():
            break
        step = np.where(straight, step, step / 30)
    return slope


def is_unitless(link: Link) -> bool:
    return isinstance(link, StandardLink) and link.unitless


def _probability(inverse: Map, eta: Floats) -> Floats:
    return np.clip(inverse(eta), _EDGE, 1 - _EDGE)


def _interval(low: float, high: float) -> StandardLink:
    width = high - low
    return StandardLink(
        lambda x: special.logit((x - low) / width),
        lambda eta: low + width * special.expit(eta),
        name=f"logit({low:.15g}, {high:.15g})",
        slope=lambda eta, x: width * special.expit(eta) * special.expit(-eta),
        bend=lambda eta, x: (x - low) * (high - x) * (high + low - 2 * x) / width**2,
        outward_ends=((low, -width), (high, width)),
    )


def _above(low: float) -> StandardLink:
    return StandardLink(
        lambda x: np.log(x - low),
        lambda eta: low + np.exp(eta),
        name=f"log({low:.15g})",
        slope=lambda eta, x: np.exp(eta),
        bend=lambda eta, x: np.exp(eta),
        outward_ends=((low, -abs(low)),) if low else (),
    )


def _straight(name: str, unitless: bool) -> StandardLink:
    return StandardLink(
        np.asarray,
        np.asarray,
        name=name,
        unitless=unitless,
        slope=lambda eta, x: np.ones(()),
        bend=lambda eta, x: np.zeros(()),
    )


def wrapped(angle: Floats) -> Floats:
    """Return the same direction between −π and π."""
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


def unwrapped(values: Floats, centre: Floats, is_angle: Bools | bool) -> Floats:
    """Move each value that is an angle by whole turns, to within π of its `centre`."""
    if not np.any(is_angle):
        return values
    return np.where(is_angle, centre + wrapped(values - centre), values)


def _normal_density(eta: Floats) -> Floats:
    # Held constant where the probability is clipped, so that the two stay in proportion.
    return np.exp(-0.5 * np.minimum(eta**2, 66.0)) / np.sqrt(2 * np.pi)


def _cloglog_slope(eta: Floats, p: Floats) -> Floats:
    return -(1 - p) * np.log1p(-p)


_ALL = [
    _straight("identity", unitless=False),
    _straight(LOG_ODDS, unitless=True),
    replace(_straight("circular", unitless=True), inverse=wrapped),
    StandardLink(np.log, np.exp, name="log", slope=lambda eta, x: x, bend=lambda eta, x: x),
    StandardLink(
        special.logit,
        partial(_probability, special.expit),
        name="logit",
        slope=lambda eta, p: p * (1 - p),
        bend=lambda eta, p: p * (1 - p) * (1 - 2 * p),
    ),
    StandardLink(
        special.ndtri,
        partial(_probability, special.ndtr),
        name="probit",
        slope=lambda eta, p: _normal_density(eta),
        bend=lambda eta, p: -np.clip(eta, -8.12, 8.12) * _normal_density(eta),
    ),
    StandardLink(
        lambda p: np.log(-np.log1p(-p)),
        partial(_probability, lambda eta: -np.expm1(-np.exp(eta))),
        name="cloglog",
        slope=_cloglog_slope,
        bend=lambda eta, p: _cloglog_slope(eta, p) * (1 + np.log1p(-p)),
    ),
    StandardLink(
        lambda x: 1 / x,
        lambda eta: 1 / eta,
        name="inverse",
        unitless=False,
        slope=lambda eta, x: -(x**2),
        bend=lambda eta, x: 2 * x**3,
    ),
    StandardLink(
        np.sqrt,
        np.square,
        name="sqrt",
        unitless=False,
        slope=lambda eta, x: 2 * eta,
        bend=lambda eta, x: np.full((), 2.0),
    ),
]
LINKS = {link.name: link for link in _ALL}


def get_link(link: str | Link) -> Link:
    """Return a link by name: a usual one, `"log(low)"` or `"logit(low, high)"`."""
    if isinstance(link, Link):
        return link
    if not isinstance(link, str):
        raise TypeError(f"A link is a name or a gsmfit.Link, not {type(link).__name__}.")
    if link in LINKS:
        return LINKS[link]
    kind, _, inside = link.removesuffix(")").partition("(")
    try:
        limits = [float(limit) for limit in inside.split(",")]
    except ValueError:
        limits = []
    if kind == "log" and len(limits) == 1:
        return _above(*limits)
    if kind == "logit" and len(limits) == 2 and limits[0] < limits[1]:
        return _interval(*limits)
    offered = [name for name in LINKS if name != LOG_ODDS]
    raise ValueError(f"There is no link {link!r}. {suggestion(link, offered)}")


def through_link(link: Link, eta: Floats, se: Floats, multiplier: float) -> list[Floats]:
    """Carry an interval from the link scale, so that it respects the parameter's range."""
    centre = link.inverse(eta)
    if link.name == "circular":  # an arc, which may pass ±π
        return band(centre, se, multiplier)
    ends = [link.inverse(eta + sign * multiplier * se) for sign in (-1, 1)]
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    if link.name in ("inverse", "sqrt"):  # not monotone across zero
        across = np.abs(eta) < multiplier * se
        limits = (np.minimum(*np.abs(ends)), np.inf) if link.name == "inverse" else (0.0, upper)
        lower, upper = np.where(across, limits[0], lower), np.where(across, limits[1], upper)
    return [centre, np.abs(slope_of(link, eta, centre)) * se, lower, upper]


def band_through(link: Link, statistics: list[Floats]) -> list[Floats]:
    """Do the same for an interval that need not be symmetric."""
    eta, se, *ends = statistics
    around = through_link(link, (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2, 1.0)
    return through_link(link, eta, se, 1.0)[:2] + around[2:]
