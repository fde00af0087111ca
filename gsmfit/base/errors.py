"""The exceptions and warnings that users see, and help with wording them."""

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class FormulaError(ValueError):
    """A formula cannot be read, or asks for something that does not exist.

    Examples
    --------
    >>> from gsmfit import gsm
    >>> gsm("y ~ s(x, k=)")
    Traceback (most recent call last):
    gsmfit.FormulaError: ...
    """

    __module__ = "gsmfit"


class DataError(ValueError):
    """The data cannot serve the model as they are.

    Examples
    --------
    >>> from gsmfit import gsm
    >>> gsm("y ~ x", {"x": [1, 2, 3], "y": [5, 5, 5]}).fit()
    Traceback (most recent call last):
    gsmfit.DataError: The response 'y' is 5 in every row, so there is nothing to fit.
    """

    __module__ = "gsmfit"


class GsmWarning(UserWarning):
    """The base of every warning that gsmfit gives.

    Examples
    --------
    >>> from gsmfit import gsm
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", GsmWarning)
    ...     res = gsm("y ~ x + I(2 * x)", {"x": [1, 2, 3], "y": [2, 1, 4]}).fit()
    """

    __module__ = "gsmfit"


class ConvergenceWarning(GsmWarning):
    """A fit stopped before it met its tolerance.

    Examples
    --------
    >>> from gsmfit import Tweedie, datasets, gsm
    >>> model = gsm("precipitation ~ s(wind)", datasets.load_weather(), Tweedie())
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ConvergenceWarning)
    ...     model.fit(max_iter=1).converged
    False
    """

    __module__ = "gsmfit"


Held = list[tuple[str, type[GsmWarning]]]
_HELD: ContextVar[Held | None] = ContextVar("held warnings", default=None)


@contextmanager
def warnings_held() -> Iterator[Held]:
    """Collect this thread's warnings, about a fit that may be thrown away."""
    held: Held = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str, category: type[GsmWarning] = GsmWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_count(name: str, value: object, least: int) -> int:
    """Return an argument that must be a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number from {least}, not {value!r}.")
    return int(value)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Return a sentence naming the nearest right spelling, or else the choices."""
    names = [str(choice) for choice in choices]
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(word).casefold(), folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    return f"The choices are {listing(names, 12)}." if names else "There are none."


def listing(items: Sequence[object], most: int = 5) -> str:
    """Return the first few items as text."""
    shown = ", ".join(repr(item) if isinstance(item, str) else str(item) for item in items[:most])
    return shown + (", ..." if len(items) > most else "")


def describe_rows(labels: Collection[object]) -> str:
    """Return the number of rows and the index labels of the first few."""
    noun = "row" if len(labels) == 1 else "rows"
    return f"{len(labels):,} {noun} (index {listing(list(islice(labels, 6)))})"


def check_flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    choices = list(choices)
    if value not in choices:
        named = [choice for choice in choices if choice is not None]
        raise ValueError(f"{name}={value!r} is not known. {suggestion(value, named)}")
