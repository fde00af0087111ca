"""Text that was meant as something else: numbers, dates, or one level spelt in two ways."""

import math
import re
import unicodedata
from collections.abc import Sequence

from gsmfit.base.errors import DataError, warn
from gsmfit.base.labels import Level

FEW_LABELS = 20  # up to this many codes, doses or dates may well be meant as labels

_NUMBER = re.compile(r"[<>]? ?[$€£]? ?[-+−(]?[$€£]?[\d.,'’\s]*\d[.,]?([eE][-+]?\d+)?\s?[%$€£)-]?")
_WITH_UNIT = re.compile(r"[-+]?(\d+[.,]\d+\s?|\d+\s)[^\d\s]{1,6}")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/. ](\d\d?|[^\W\d]{3,9})[-/. ]\d{2,4})"
    r"([T ]\d\d?:\d\d.*)?|\d\d?:\d\d(:\d\d)?"
)


def is_number(level: Level) -> bool:
    try:
        return math.isfinite(float(level))
    except ValueError:
        return False


def is_date(level: Level) -> bool:
    return not is_number(level) and bool(_DATE.fullmatch(str(level).strip()))


def looks_numeric(labels: Sequence[str]) -> bool:
    """Say whether most labels are numbers or dates in some spelling."""
    patterns = [_NUMBER, _DATE] + [_WITH_UNIT] * (len(labels) > FEW_LABELS)
    some = labels[:: len(labels) // 500 + 1]
    found = sum(any(own.fullmatch(label.strip()) for own in patterns) for label in some)
    return 2 * found > len(some)


def not_numeric(name: str, levels: Sequence[Level], use: str) -> DataError:
    """Return the error for text where numbers are needed, showing a value that is no number."""
    bad = [level for level in levels if not is_number(level)]
    others = [level for level in bad if not is_date(level)]
    if 2 * len(others) < len(bad):
        cause = f"it holds times as text, such as {next(filter(is_date, bad))!r}"
        cause += f", and also {others[0]!r}" if others else ""
        fix = "Convert it with pd.to_datetime()"
    elif bad:
        cause = f"{bad[0]!r} is not a number"
        fix = "Check the decimal mark, the thousands separator and the codes for missing values"
    else:
        cause = f"it holds labels such as {levels[0]!r}" if levels else "it holds labels"
        fix = "Convert it with pd.to_numeric()"
    return DataError(f"{use} needs numbers in {name!r}, but {cause}. {fix}.")


def _plain(level: str) -> str:
    """Return a label without what a reader would overlook."""
    shown = (
        level if level.isprintable() else "".join(filter(str.isprintable, " ".join(level.split())))
    )
    words = " ".join(unicodedata.normalize("NFKC", shown).casefold().split())
    return words.rstrip(".") or words


def warn_of_odd_levels(name: str, levels: Sequence[Level]) -> None:
    """Warn of a blank level, or of two that look like one."""
    seen: dict[str, str] = {}
    for level in (level for level in levels if isinstance(level, str)):
        plain = _plain(level)
        if not plain:
            warn(f"{name!r} has the blank level {level!r}. If it means missing, set it to None.")
            return
        if seen.setdefault(plain, level) != level:
            warn(
                f"{name!r} has levels that differ only in case, spaces or stray characters, such "
                f"as {seen[plain]!r} and {level!r}. They are kept apart; merge them with "
                ".str.strip().str.lower() or .replace()."
            )
            return
