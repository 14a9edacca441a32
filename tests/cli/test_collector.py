"""The command pauses the garbage collector only while it loads, and only in its own process."""

import sys

import pytest
from launching import succeed


@pytest.mark.parametrize(("call", "freezes"), [("main()", True), ("main(sys.argv[1:])", False)])
def test_the_collector_runs_during_the_work(call, freezes):
    code = f"""
import gc, sys
from wsn_mpi.cli import command, main
command.execute = lambda *_: print(gc.isenabled(), gc.get_freeze_count() > 1000) or 0
{call}
"""
    assert succeed(sys.executable, "-c", code).stdout == f"True {freezes}\n"
