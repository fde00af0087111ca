import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "agg")
_SKIPPED, _SKIPPED_FILES = "gsmfit/skipped", "gsmfit/skipped_files"
_skipped_files = []


def pytest_addoption(parser):
    parser.addoption(
        "--skipped", action="store_true", help="run only what the last whole run skipped"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left to --skipped, unless its file is named")


def _is_whole_run(config):
    return hasattr(config, "cache") and not (
        config.getoption("--skipped") or config.option.file_or_dir
    )


def pytest_collectreport(report):
    if report.skipped:
        _skipped_files.append(report.nodeid)


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and _is_whole_run(item.config):
        pytest.skip("slow, so left to --skipped")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--skipped"):
        wanted = {*config.cache.get(_SKIPPED, []), *config.cache.get(_SKIPPED_FILES, [])}
        items[:] = [own for own in items if {own.nodeid, own.nodeid.partition("::")[0]} & wanted]
    elif _is_whole_run(config) and os.environ.get("PYTEST_XDIST_WORKER", "gw0") == "gw0":
        # Of the files that one line skips, xdist passes on only the first.
        config.cache.set(_SKIPPED_FILES, _skipped_files)


def pytest_terminal_summary(terminalreporter, config):
    if _is_whole_run(config):
        config.cache.set(
            _SKIPPED, [own.nodeid for own in terminalreporter.stats.get("skipped", [])]
        )


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
