"""Fresh installs away from the checkout: from a wheel, from git, and by the launch scripts."""

import os
import re
import shutil
import sys

import oracle
import pytest
from launching import ROOT, Mpi, copy_checkout, launch, stored, succeed

pytestmark = pytest.mark.slow


@pytest.fixture
def checkout(request, tmp_path):
    """A copy of the checkout, in a folder with a space in its name."""
    if not any(map(request.config.getoption, ("--installs", "--all"))):
        pytest.skip("installs packages from PyPI; ask for it with --all or --installs")
    return copy_checkout(tmp_path / "a checkout")


def assert_main_job_runs(requirement, checkout, folder):
    """Installs `requirement` afresh, deletes the checkout, and checks a run on 16 ranks."""
    mpi = Mpi(folder / "env")
    succeed(sys.executable, "-m", "venv", mpi.prefix)
    succeed(mpi.python, "-m", "pip", "install", requirement)
    shutil.rmtree(checkout)
    done = mpi.mpirun(16, mpi.prefix / "bin" / "wsn-mpi", "--out", "out", cwd=folder)
    assert (done.code, "on 16 ranks" in done.stdout) == (0, True), done
    oracle.assert_proved(*stored(folder / "out"))
    for command in (["report", "out"], ["reproduce"]):
        done = launch(mpi.python, "-m", "wsn_mpi", *command, cwd=folder)
        assert "pip install matplotlib" in done.refusal()
    assert list(mpi.prefix.glob("lib/*/site-packages/wsn_mpi/reporting/report.css"))


def test_from_a_wheel(checkout, tmp_path):
    succeed(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, checkout)
    (wheel,) = tmp_path.glob("wsn_mpi-*.whl")
    assert_main_job_runs(f"{wheel}[mpich]", checkout, tmp_path)


def test_from_a_git_url(checkout, tmp_path):
    checkout = checkout.rename(tmp_path / "repository")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "All"]):
        succeed("git", *command, cwd=checkout)
    url = checkout.as_uri().replace("file://", "git+file://localhost")  # older pips need a host
    assert_main_job_runs(f"wsn-mpi[openmpi] @ {url}", checkout, tmp_path)


def test_local_script_sets_itself_up_once(checkout, tmp_path):
    script = checkout / "launch" / "local.sh"
    first = succeed(script, "--json", cwd=tmp_path)
    assert ("setting up" in first.stderr, first.json()["ranks"]) == (True, 16)
    second = succeed(script, "--out", "my results", "-n", "3", cwd=tmp_path)
    assert (second.stderr, stored(tmp_path / "my results")[1]["ranks"]) == ("", 3)
    assert (
        succeed(script, "report", "my results", cwd=tmp_path).stdout == "my results/report.html\n"
    )
    assert "unknown option --bogus" in launch(script, "-n", "2", "--bogus").refusal()


def test_local_script_prefers_wheels_and_goes_on_without_an_extra(checkout, write, tmp_path):
    for name in ("mpi4py", "matplotlib", "numba", "netCDF4"):
        write("raise SystemExit('no compiler')", f"{name}-99/setup.py")
        shutil.make_archive(tmp_path / "source" / f"{name}-99", "gztar", tmp_path, f"{name}-99")
    no_wheels = write("numba==99\nnetCDF4==99", "constraints.txt")
    env = {"PIP_FIND_LINKS": tmp_path / "source", "PIP_CONSTRAINT": no_wheels}
    script = checkout / "launch" / "local.sh"
    first = succeed(script, "-n", 2, "--json", "--out", "out", cwd=tmp_path, env=env)
    assert first.json()["ranks"] == 2
    assert re.findall(r"without the extra (\w+)", first.stderr) == ["fast", "data"]
    assert first.stderr.count("no compiler") == 2
    second = succeed(script, "report", "out", cwd=tmp_path, env=env)
    assert (second.stdout, second.stderr) == ("out/report.html\n", "")


def test_local_script_refuses_a_bad_count():
    assert "needs the number of ranks" in launch(ROOT / "launch" / "local.sh", "-n", "x").refusal()


def test_cluster_scripts_make_an_environment_with_no_mpi_of_its_own(checkout, mpich, tmp_path):
    succeed(sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare")
    command = (checkout / "launch" / "hosts.sh", "hostfiles/local.mpich", "-n", 3, "--out", "out")
    site = {
        "PYTHON": tmp_path / "bare" / "bin" / "python",
        "PATH": f"{mpich.prefix / 'bin'}:{os.environ['PATH']}",
        "LD_LIBRARY_PATH": mpich.prefix / "lib",
    }
    assert ".venv-site" in succeed(*command, env=site, cwd=checkout).stderr
    report = stored(checkout / "out")[1]
    assert (report["ranks"], "mpich" in report["versions"]) == (3, False)
