"""Which process a rank's reaper may end. `system/test_hosts.py` has it end a real launcher."""

import shutil
import sys

import pytest
from launching import succeed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the reaper needs /proc")

RANK = (
    "from wsn_mpi.transport.reaper import Process, leave_reaper\n"
    "reaper = leave_reaper()\n"
    "print(reaper and Process.find(int(reaper.args[-3])).name)"
)


@pytest.mark.parametrize(
    ("ancestors", "ranks_here", "watched"),
    [
        (["prterun"], 2, "prterun"),
        (["mpirun", "mpirun.openmpi", "a) (wrapper"], 2, "mpirun.openmpi"),
        (["prterun"], 4, "None"),
        (["prterun", "prted"], 2, "None"),
        (["mpirun", "prte"], 2, "None"),
    ],
)
def test_only_its_own_launcher_of_several_hosts(tmp_path, ancestors, ranks_here, watched):
    command = []
    for name in ancestors:
        (tmp_path / name).symlink_to(shutil.which("bash"))
        command += [tmp_path / name, "-c", '"$@"; exit', "-"]
    env = {"OMPI_COMM_WORLD_SIZE": 4, "OMPI_COMM_WORLD_LOCAL_SIZE": ranks_here}
    assert succeed(*command, sys.executable, "-c", RANK, env=env).stdout == f"{watched}\n"
