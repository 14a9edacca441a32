import sys
import uuid
from pathlib import Path

import pytest
from hypothesis import settings
from launching import ROOT, Finished, Mpi, lacking

from wsn_mpi.cli import main

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--installs", action="store_true", help="also install the package afresh; needs PyPI"
    )


@pytest.fixture(autouse=True)
def _own_folder_for_open_mpi(monkeypatch, tmp_path_factory):
    """A killed mpirun leaves files that stop the next one to get its process id."""
    folder = tmp_path_factory.getbasetemp() / "open-mpi" / uuid.uuid4().hex
    monkeypatch.setenv("PRTE_MCA_prte_tmpdir_base", str(folder))


def _find_mpi(kind):
    for prefix in (Path(sys.prefix), ROOT / ".venv", ROOT / ".venv-openmpi"):
        if Mpi(prefix).kind == kind:
            return Mpi(prefix)
    return lacking(f"no environment with {kind}; launch/test.sh makes one")


@pytest.fixture(scope="session")
def mpich():
    return _find_mpi("mpich")


@pytest.fixture(scope="session")
def openmpi():
    return _find_mpi("openmpi")


@pytest.fixture(scope="session", params=["mpich", "openmpi"])
def mpi(request):
    return _find_mpi(request.param)


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """The command, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # so that main leaves the environment alone

    def call(*arguments):
        code = main([str(word) for word in arguments])
        return Finished(code, *capsys.readouterr())

    return call


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file
