"""Native Windows, simulated: a launch either works or names WSL."""

import os
import sys

import pytest
from launching import ROOT, SCRIPTS, assert_as_in_one_process, launch, succeed

COMMAND = "import wsn_mpi.__main__ as command; sys.exit(command.main())"
CALLER = "from mpi4py.MPI import COMM_WORLD as comm; import wsn_mpi\n"


def test_the_command_on_ranks_names_wsl(mpich):
    assert "only inside WSL" in mpich.script(2, "windows.py", COMMAND).refusal()


def test_the_scripts_name_wsl(write, tmp_path):
    write("#!/bin/sh\necho MINGW64_NT-10.0-26100", "uname").chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    assert "inside WSL" in launch(ROOT / "launch" / "local.sh", env=env).refusal()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "line", ["--nodes 2000", "design", "sweep --trials 2", "inspect {examples}/links.csv", "doctor"]
)
def test_a_single_process_works(line, tmp_path):
    words = [word.format(examples=ROOT / "examples") for word in line.split()]
    out = [] if words[0] in ("inspect", "doctor") else ["--out", tmp_path / "out"]
    assert succeed(sys.executable, SCRIPTS / "windows.py", COMMAND, *words, *out, "--json").json()


@pytest.mark.slow
def test_ranks_with_no_time_limit_work(mpich, tmp_path):
    done = mpich.script(2, "windows.py", COMMAND, "--timeout", 0, "--nodes", 6, "--out", tmp_path)
    assert done.code == 0, done
    assert assert_as_in_one_process(tmp_path, nodes=6)["ranks"] == 2


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("asynchronous", [True, False])
def test_a_program_that_starts_mpi_itself_works(mpich, asynchronous):
    code = f"""
result = wsn_mpi.run(wsn_mpi.Scenario(nodes=6, asynchronous={asynchronous}), comm)
if result: print(result.status, result.ranks)"""
    done = mpich.script(2, "windows.py", CALLER + code)
    assert (done.code, done.stdout) == (0, "converged 2\n"), done


@pytest.mark.slow
@pytest.mark.parametrize("level", ["multiple", "funneled"])
def test_a_silent_rank_ends_such_a_program(mpich, level):
    code = """
node = wsn_mpi.Node(comm, [1 - comm.rank], timeout=3)
time.sleep(600) if comm.rank else node.average(1.0)"""
    env = {"MPI4PY_RC_THREAD_LEVEL": level}
    done = mpich.script(2, "windows.py", CALLER + code, env=env, limit=60)
    assert (bool(done.code), "went silent for 3 s" in done.stderr) == (True, True), done
    assert "AttributeError" not in done.stderr
