"""The progress bar, which is all that the library prints."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 1.0  # seconds


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", lambda: False)())


@contextmanager
def progress_bar(setting: bool | str) -> Iterator[Callable[[dict[str, float]], None]]:
    """Yield a function to call after each outer step."""
    if setting not in (True, False, "auto"):
        raise ValueError(f'progress must be True, False or "auto", not {setting!r}.')
    wanted = setting is True or (setting == "auto" and _someone_is_watching())
    began, steps = time.monotonic(), 0
    bar: Any = None

    def report(record: dict[str, float]) -> None:
        nonlocal bar, steps
        steps += 1
        if bar is None and wanted and (setting is True or time.monotonic() - began > _DELAY):
            from tqdm import tqdm

            bar = tqdm(desc="Fitting", unit=" steps", initial=steps - 1, leave=False)
        if bar is not None:
            bar.set_postfix_str(
                f"REML {record['reml']:.2f}, error {record['error']:.1e}", refresh=False
            )
            bar.update()

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()
