"""Pytest options, and the selection of the quick suite.

This file is at the top level because the doctests of the package and the manual need it too.
"""

import os
import signal
from collections import defaultdict
from itertools import count

import pytest

_LONGEST_FIRST = ("tests/system/test_docker", "tests/project", "tests/system")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also the slow tests, daemons and installs")
    parser.addoption(
        "--installs", action="store_true", help="also install the package afresh; needs PyPI"
    )


def _limit_blas():
    """Gives this process one BLAS thread, as each core has a worker. Its children choose alone."""
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        import scipy.linalg  # noqa: F401

        del os.environ["OPENBLAS_NUM_THREADS"]


def pytest_configure():
    _limit_blas()
    # A shell starts background jobs with SIGINT ignored, and every child would inherit that.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _slow(items):
    """Yields the tests that the quick suite leaves out.

    A test marked `slow(keep=n)` keeps its first n cases under each MPI in the quick suite.
    """
    cases = defaultdict(count)
    for item in items:
        mpi = item.callspec.params.get("mpi") if hasattr(item, "callspec") else None
        case = next(cases[item.nodeid.partition("[")[0], mpi])
        if any(case >= mark.kwargs.get("keep", 0) for mark in item.iter_markers("slow")):
            yield item


def pytest_itemcollected(item):
    if item.nodeid.startswith("tests/system/"):
        item.add_marker("system")


def pytest_collection_modifyitems(config, items):
    """Deselects the slow tests, unless --all was given or the command line names files."""
    if hasattr(config, "workerinput"):  # so that no worker is left with a long file at the end
        items.sort(key=lambda item: [not item.nodeid.startswith(it) for it in _LONGEST_FIRST])
    if config.getoption("--all") or config.args_source is pytest.Config.ArgsSource.ARGS:
        return
    installs = config.getoption("--installs")
    slow = {i for i in _slow(items) if not (installs and "checkout" in i.fixturenames)}
    config.hook.pytest_deselected(items=list(slow))
    items[:] = [item for item in items if item not in slow]


@pytest.fixture(autouse=True)
def _doctests_write_elsewhere(request):
    """Runs each doctest in a temporary folder, so that it writes no files into the checkout."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
