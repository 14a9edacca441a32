"""The checks for a faulty launch, the `doctor` command, and the scripts for hostfiles and PBS."""

import os
import platform
import shutil
import sys
from dataclasses import replace

import pytest
from launching import ROOT, assert_as_in_one_process, lacking, launch

from wsn_mpi import InputError
from wsn_mpi.base.version import __version__
from wsn_mpi.cli.doctor import describe, diagnose
from wsn_mpi.cli.hosts import read_hosts
from wsn_mpi.transport.checkup import RankFindings
from wsn_mpi.transport.launcher import Launch
from wsn_mpi.transport.library import Library

HOSTS, PBS = ROOT / "launch" / "hosts.sh", ROOT / "launch" / "pbs.sh"
NO_LIBRARY = {"MPI4PY_LIBMPI": os.devnull}


@pytest.mark.slow
def test_one_process_needs_no_mpi_library_and_several_say_what_to_install(mpi):
    assert launch(mpi.python, "-m", "wsn_mpi", "--json", env=NO_LIBRARY).json()["nodes"] == 16
    assert "pip install mpich" in mpi.run(3, env=NO_LIBRARY).refusal()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("command", ["run", "doctor"])
@pytest.mark.slow
def test_the_other_mpirun_is_refused(mpi, mpich, openmpi, tmp_path, command):
    other, own = (openmpi, "MPICH") if mpi == mpich else (mpich, "Open MPI")
    options = ["--out", "out"] if command == "run" else []
    done = other.mpirun(3, mpi.python, "-m", "wsn_mpi", command, *options, cwd=tmp_path)
    assert (done.code, list(tmp_path.iterdir())) == (2, [])
    assert done.stderr.count("started 3 processes, but each is alone") == 1
    assert f"use the mpirun that belongs to {own}" in done.stderr
    assert ("world      1 rank" in done.stdout) if command == "doctor" else done.stdout == ""


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("old", "new"), [(__version__, "0.0.9"), ("SCHEMA = 1\n", "SCHEMA = 1\n\n")]
)
@pytest.mark.slow
def test_ranks_with_different_code_refuse_to_go_on(mpi, tmp_path, old, new):
    package = shutil.copytree(ROOT / "wsn_mpi", tmp_path / "other" / "wsn_mpi")
    changed = package / "base" / "version.py"
    changed.write_text(changed.read_text().replace(old, new))
    program = (mpi.python, "-m", "wsn_mpi", "--out", "out")
    odd = (":", "-n", 1, "env", f"PYTHONPATH={tmp_path / 'other'}", *program)
    refusal = mpi.mpirun(2, *program, *odd, cwd=tmp_path).refusal()
    assert f"has wsn_mpi {__version__} (" in refusal
    assert (
        f"but rank 2 on {platform.node()} has {new if old == __version__ else __version__}"
        in refusal
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_ranks_may_run_equal_copies_of_the_code(mpi, tmp_path):
    shutil.copytree(ROOT / "wsn_mpi", tmp_path / "other" / "wsn_mpi")
    program = (mpi.python, "-m", "wsn_mpi", "--json")
    copy = (":", "-n", 1, "env", f"PYTHONPATH={tmp_path / 'other'}", *program)
    assert mpi.mpirun(2, *program, *copy, cwd=tmp_path).json()["status"] == "converged"


@pytest.mark.slow
def test_doctor_under_a_launcher(mpi):
    done = mpi.run(3, "doctor", "--json", env={"OMP_NUM_THREADS": 999})
    report, name = done.json(), {"mpich": "MPICH", "openmpi": "Open MPI"}[mpi.kind]
    assert (done.code, report["ranks"], report["launched"], report["fault"]) == (0, 3, 3, None)
    assert (report["library"].startswith(name), report["launcher"]) == (True, f"{name}'s mpirun")
    assert [(h["name"], h["ranks"], h["threads"]) for h in report["hosts"]] == [
        (platform.node(), 3, 999)
    ]
    assert report["round_trip"] > 0
    assert any("set OMP_NUM_THREADS=1" in line for line in report["advice"])


def test_doctor_alone_checks_the_mpirun_on_the_path(mpich, openmpi):
    def advice(on_path, **env):
        env["PATH"] = f"{on_path.prefix / 'bin'}:{os.defpath}"
        done = launch(mpich.python, "-m", "wsn_mpi", "doctor", env=env)
        assert (done.code, "launcher   none" in done.stdout) == (0, True), done
        return done.stdout

    assert "to check the ranks too" in advice(mpich)
    assert f"does not belong to MPICH; use {mpich.prefix}/bin/mpirun" in advice(openmpi)
    assert "pip install mpich" in advice(mpich, **NO_LIBRARY)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, "all is well"),
        ({"numpy": "1.26"}, "differ in their numpy (1.26, 2.4)"),
        ({"shared_memory": 2**20}, "/dev/shm on b has"),
        ({"round_trip": 0.1}, "the round trip is slow"),
        ({"host": "a"}, "more ranks than cores on a"),
    ],
)
def test_advice(change, words):
    well = RankFindings(
        "a", Library("MPICH", "5", ""), None, "3.11", "2.4", frozenset([0]), 1, 2**30, 1e-5, True
    )
    findings = [well, replace(well, **{"host": "b"} | change)]
    assert words in describe(diagnose(findings, Launch(0, 2, "srun"), None))
    findings.append(replace(well, is_intact=False))
    assert "damaged to rank 2" in diagnose(findings, Launch(0, 3, "srun"), None)["fault"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("doctor --nodes 4", "--nodes does not apply to doctor"),
        ("--json doctor", "put it before the options"),
        ("--timeout -1", "or 0 for no limit"),
        ("--timeout=soon", "a number of seconds"),
    ],
)
def test_bad_options(cli, options, cause):
    assert cause in cli(*options.split()).refusal()


@pytest.mark.slow
def test_each_mpirun_takes_the_hostfile_of_its_dialect(mpi):
    done = mpi.mpirun(
        3, "-machinefile", ROOT / "hostfiles" / f"local.{mpi.kind}", mpi.python, "-m", "wsn_mpi"
    )
    assert (done.code, "on 3 ranks" in done.stdout) == (0, True), done


@pytest.mark.slow
def test_the_script_takes_the_other_dialect_too(mpi, tmp_path):
    hostfile = ROOT / "hostfiles" / ("local.openmpi" if mpi.kind == "mpich" else "local.mpich")
    done = launch(HOSTS, hostfile, "--seed", 2, "--out", tmp_path, env={"PYTHON": mpi.python})
    assert (done.code, done.stderr) == (0, "")
    assert assert_as_in_one_process(tmp_path, seed=2)["ranks"] == 16


@pytest.mark.slow
def test_the_script_oversubscribes(any_mpi, write):
    done = launch(HOSTS, write("localhost:2"), "--json", "-n", 5, env={"PYTHON": any_mpi.python})
    assert (done.code, done.json()["ranks"]) == (0, 5)


@pytest.fixture(params=["openmpi", pytest.param("openmpi4", marks=pytest.mark.slow)])
def any_open_mpi(request):
    return request.getfixturevalue(request.param)


@pytest.mark.slow
def test_crowded_ranks_yield_their_cores_whatever_the_slots(any_open_mpi, write):
    """Open MPI counts slots, not cores, to decide whether waiting ranks yield or busy-wait."""
    spy = (
        "import atexit, os\nif 'PMIX_RANK' in os.environ:\n"
        "    atexit.register(lambda: os.write(1, os.environb[b'OMPI_MCA_mpi_yield_when_idle']))"
    )
    one_core = ("taskset", "-c", min(os.sched_getaffinity(0)))
    env = {"PYTHON": any_open_mpi.python, "PYTHONPATH": write(spy, "spy/sitecustomize.py").parent}
    done = launch(*one_core, HOSTS, write("localhost:2"), "--quiet", env=env)
    assert (done.code, done.stdout) == (0, "11"), done


def test_open_mpi_takes_what_the_modules_set_to_other_hosts(any_open_mpi, write):
    """A stand-in for ssh runs the command locally, with the bare environment of a fresh login."""
    ssh = write(
        '#!/bin/sh\nshift\nexec env -i PATH=/usr/bin:/bin HOME="$HOME" sh -c "$*"\n', "login"
    )
    ssh.chmod(0o755)
    spy = "import os\nif 'PMIX_RANK' in os.environ:\n    os.write(1, os.environb[b'SITE_ROOT'])"
    folder = write(spy, "spy/sitecustomize.py").parent
    env = {
        "PYTHON": any_open_mpi.python,
        "WSN_MODULES": "site",
        "BASH_FUNC_module%%": f"() {{ export PYTHONPATH={folder}; }}",
        "SITE_ROOT": "/a b",  # from a module that was loaded before
        "OMPI_MCA_plm_rsh_agent": ssh,
        "PRTE_MCA_plm_ssh_agent": ssh,
    }
    done = launch(HOSTS, write("far.invalid:2"), "--quiet", env=env)
    assert (done.code, done.stdout) == (0, "/a b" * 2), done


@pytest.mark.slow
@pytest.mark.parametrize("hosts", ["localhost\n" * 3, "localhost:2\n127.0.0.1:1\n"])
def test_the_script_under_intel_mpi(intel, write, hosts):
    done = launch(HOSTS, write(hosts), "doctor", "--json", env={"PYTHON": intel.python})
    assert done.code == 0, done
    report = done.json()
    assert (report["ranks"], report["launcher"]) == (3, "Intel MPI's mpirun")
    assert report["library"].startswith("Intel MPI")


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("script", ["hosts.sh hostfiles/local.mpich", "local.sh"])
def test_the_scripts_read_standard_input_only_if_it_is_named(mpich, script):
    def after(text, options):
        line = f"printf '{text}' | {{ launch/{script} -n 2 {options}; cat; }}"
        return launch("bash", "-c", line, cwd=ROOT, env={"PYTHON": mpich.python}).stdout

    assert after("the rest", "--quiet") == "the rest"
    assert "3 sensors" in after("a,b\\nb,c\\n", "--links /dev/stdin")


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "is_short"), [(16, True), (8, False)])
def test_too_little_shared_memory_is_named(mpich, ranks, is_short):
    if launch("unshare", "--mount", "true").code:
        lacking("only root can mount a small /dev/shm, in a namespace of its own")
    small = (
        "unshare",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs -o size=64m none /dev/shm && "$@"',
        "-",
    )
    done = launch(*small, *mpich.launcher(ranks), mpich.python, "-m", "wsn_mpi")
    assert done.stderr.count("has 64 MiB free, and MPICH needs about 83 MiB") == is_short, done
    assert is_short or (done.code, done.stderr) == (0, "")


def test_the_script_refuses_what_it_cannot_launch(write):
    def refusal(*words, **env):
        return launch(HOSTS, *words, env={"PYTHON": sys.executable} | env).refusal()

    assert "name a hostfile first" in refusal("--seed", 1)
    assert "cannot read the hostfile" in refusal("absent")
    assert "line 2: cannot read 'b cores=2'" in refusal(write("a\nb cores=2\n"))
    assert "found no absent" in refusal(write("a"), MPIRUN="absent")


def test_both_dialects_name_the_same_cluster():
    one, other = (read_hosts(ROOT / "hostfiles" / f"cluster.{k}") for k in ("mpich", "openmpi"))
    assert (
        list(one.items())
        == list(other.items())
        == [(host, 4) for host in ("head", "worker1", "worker2", "worker3")]
    )


def test_hostfiles_as_people_write_them(write):
    text = "\ufeffb.example\r\n# none\r\n\r\na : 2 # two\r\nb.example slots = 3 max_slots=8\r\n"
    assert list(read_hosts(write(text)).items()) == [("b.example", 4), ("a", 2)]
    for bad in ("# nothing", "a:0", "a b", "-oProxyCommand=x", "a,b"):
        with pytest.raises(InputError, match="write"):
            read_hosts(write(bad))


@pytest.mark.slow
def test_the_pbs_script_in_the_environment_that_pbs_would_give(mpi, write, tmp_path):
    """PBS runs a copy of the script, from another folder. The site's `module` is a stub here."""
    env = {
        "PBS_NODEFILE": write("localhost\n" * 3, "nodes"),
        "PBS_O_WORKDIR": tmp_path,
        "WSN_HOME": ROOT,
        "WSN_OPTIONS": "--nodes 7 --out 'my $results'",
        "WSN_MODULES": "gcc mpi/5",
        "BASH_FUNC_module%%": f'() {{ echo "$*"; export PYTHON={mpi.python}; }}',
    }
    done = launch("bash", write(PBS.read_text(), "spool/1.SC"), env=env, cwd="/")
    assert (done.code, done.stderr) == (0, "load gcc mpi/5\n")
    assert assert_as_in_one_process(tmp_path / "my $results", nodes=7)["ranks"] == 3


def test_the_array_script_in_the_environment_that_pbs_would_give(mpich, write, tmp_path):
    script = write((ROOT / "launch" / "array.sh").read_text(), "spool/1.SC")
    options = "--trials 5 --out 'my study' --json"
    env = {
        "PBS_O_WORKDIR": tmp_path,
        "WSN_HOME": ROOT,
        "WSN_OPTIONS": options,
        "PYTHON": mpich.python,
    }
    lost = launch("bash", script, env=env | {"PBS_ARRAY_INDEX": 1}, cwd="/")
    assert "set WSN_TASKS" in lost.refusal()
    for index, missing in (({"PBS_ARRAY_INDEX": 2}, 3), ({"PBS_ARRAYID": 1}, 0)):
        done = launch("bash", script, env=env | index | {"WSN_TASKS": 2}, cwd="/")
        assert (done.code, done.json()["missing"]) == (0, missing)
        assert (tmp_path / "my study" / "trials.csv").exists() == (not missing)


@pytest.mark.parametrize(
    ("script", "cure"), [("slurm.sh", "sbatch"), ("pbs.sh", "qsub"), ("array.sh", "sbatch --array")]
)
def test_job_scripts_say_how_to_submit_them(script, cure):
    env = {"SLURM_JOB_ID": "", "PBS_NODEFILE": ""}
    assert f"submit it with: {cure}" in launch(ROOT / "launch" / script, env=env).refusal()
