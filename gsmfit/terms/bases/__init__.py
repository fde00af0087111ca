"""The bases, by the name that `bs=` gives them."""

from collections.abc import Callable

from gsmfit.terms.bases.base import Basis, BasisRequest
from gsmfit.terms.bases.cubic import CubicSpline
from gsmfit.terms.bases.pspline import PSpline
from gsmfit.terms.bases.thinplate import ThinPlateSpline

BASES: dict[str, Callable[[BasisRequest], Basis]] = {
    "ps": PSpline.open,
    "cp": PSpline.cyclic,
    "cr": CubicSpline.natural,
    "cc": CubicSpline.cyclic,
    "tp": ThinPlateSpline.build,
}
