import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "agg")
_SKIPPED = "gsmfit/skipped"


def pytest_addoption(parser):
    parser.addoption(
        "--skipped", action="store_true", help="run only what the last whole run skipped"
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--skipped"):
        wanted = set(config.cache.get(_SKIPPED, []))
        items[:] = [own for own in items if {own.nodeid, own.nodeid.partition("::")[0]} & wanted]


def pytest_terminal_summary(terminalreporter, config):
    if hasattr(config, "cache") and not (
        config.getoption("--skipped") or config.option.file_or_dir
    ):
        config.cache.set(
            _SKIPPED, [own.nodeid for own in terminalreporter.stats.get("skipped", [])]
        )


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
