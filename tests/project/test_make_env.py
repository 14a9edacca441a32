"""`make_env` of launch/env.sh, with a pip that only logs. test_installs.py uses the real one."""

import re

import pytest
from launching import ROOT, launch

PYTHON = """#!/usr/bin/env bash
[[ $3 == install ]] || exit 0
echo "$*" >>"$LOG"
[[ ${!#} =~ \\[.*($BROKEN) ]] || exit 0
[[ -z $INTERRUPT || $* == *only-binary* ]] || kill -INT $PPID
exit 1
"""


@pytest.fixture
def make_env(write, tmp_path):
    """A function that returns the `Finished` call, and the lists of extras that pip was given."""
    write(PYTHON, "bin/python").chmod(0o755)

    def call(extras, broken="none", interrupt=""):
        log = write("", "log")
        line = f'set -euo pipefail; source launch/env.sh; make_env "$0" {extras}'
        env = {"LOG": log, "BROKEN": broken, "INTERRUPT": interrupt}
        done = launch("bash", "-c", line, tmp_path, cwd=ROOT, env=env)
        return done, re.findall(r"-binary.*\[(.*)\]$", log.read_text(), re.M)

    return call


def test_wheels_are_installed_in_one_go_and_once(make_env):
    assert make_env("mpich fast plot")[1] == ["mpich,fast,plot"]
    assert make_env("mpich fast plot")[1] == []


@pytest.mark.parametrize(
    ("broken", "lost"), [("fast", "slower"), ("plot", "no reports"), ("data", "Parquet")]
)
def test_an_optional_extra_that_fails_is_named_and_left_out(make_env, broken, lost):
    done, _ = make_env("openmpi fast plot data", broken)
    (note,) = re.findall("note: .*", done.stderr)
    assert (done.code, f"the extra {broken}" in note, lost in note) == (0, True, True)
    done, asked = make_env("openmpi fast plot data", broken)
    assert (done.code, done.stderr, asked) == (0, "", [])
    (asked,) = make_env("openmpi fast plot data sdp", broken)[1]
    assert set(asked.split(",")) == {"openmpi", "fast", "plot", "data", "sdp"} - {broken}


@pytest.mark.parametrize(("broken", "interrupt", "code"), [("mpich", "", 2), ("fast", "yes", 130)])
def test_a_lacking_mpi_or_an_interrupt_stops_it_and_is_forgotten(make_env, broken, interrupt, code):
    assert make_env("mpich fast", broken, interrupt)[0].code == code
    assert make_env("mpich fast")[1] == ["mpich,fast"]
