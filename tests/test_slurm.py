"""Batch jobs on a real Slurm, whose default PMI is none."""

import re

import daemons
import pytest
from launching import ROOT, assert_as_in_one_process, eventually, timeless_trials

SCRIPT, ARRAY = ROOT / "launch" / "slurm.sh", ROOT / "launch" / "array.sh"


@pytest.fixture(scope="module")
def slurm():
    with daemons.slurm() as host:
        yield host


@pytest.fixture
def sbatch(slurm, tmp_path):
    def submit(mpi, *words, **env):
        """The job's exit code, and its log. `--wait` would ask too seldom."""
        command = ("sbatch", "--parsable", "--output=log", "--open-mode=append", *words)
        job = slurm.succeed(*command, env={"PYTHON": mpi.python} | env, cwd=tmp_path).strip()
        eventually(lambda: not slurm.succeed("squeue", "--noheader"), limit=180)
        codes = re.findall(r" ExitCode=(\d+):(\d+)", slurm.succeed("scontrol", "show", "job", job))
        return max(int(code) or int(signal) for code, signal in codes), (
            tmp_path / "log"
        ).read_text()

    return submit


def test_the_script_finds_a_pmi_and_gets_the_result_of_one_process(sbatch, mpi, tmp_path):
    code, log = sbatch(mpi, SCRIPT, "--seed", 5, "--out", "my results")
    assert (code, log.count("on 16 ranks"), "error" in log) == (0, 1, False), log
    assert ("--mpi=pmi2" if mpi.kind == "mpich" else "--mpi=pmix") in log
    assert assert_as_in_one_process(tmp_path / "my results", seed=5)["ranks"] == 16


def test_the_script_can_use_mpirun_and_passes_on_the_exit_code(sbatch, mpi):
    code, log = sbatch(mpi, "--ntasks=3", SCRIPT, "--tol", 0, WSN_PMI="mpirun")
    assert (code, "on 3 ranks" in log) == (3, True), log


def test_the_script_says_what_to_install(sbatch, mpich):
    code, log = sbatch(mpich, "--ntasks=3", SCRIPT, MPI4PY_LIBMPI="/dev/null")
    assert (code, log.count("pip install mpich"), len(log.splitlines())) == (2, 1, 1), log


def test_srun_with_no_pmi_is_refused(slurm, mpi, tmp_path):
    command = ("srun", "--mpi=none", "-n", 4, mpi.python, "-m", "wsn_mpi", "--out", "out")
    done = slurm.launch(*command, cwd=tmp_path)
    assert (done.code, done.stdout, list(tmp_path.iterdir())) == (2, "", []), done
    assert done.stderr.count("srun started 4 processes, but each is alone") == 1
    assert ("--mpi=pmi2" if mpi.kind == "mpich" else "--mpi=pmix") in done.stderr


def test_srun_with_the_other_pmi_is_refused(slurm, mpi):
    wrong = "--mpi=pmix" if mpi.kind == "mpich" else "--mpi=pmi2"
    done = slurm.launch("srun", wrong, "-n", 2, mpi.python, "-m", "wsn_mpi")
    assert (done.code, done.stderr.count("srun started 2 processes")) == (2, 1), done


def test_one_process_in_a_larger_allocation_is_legitimate(sbatch, mpich):
    alone = f"{mpich.python} -m wsn_mpi"
    code, log = sbatch(mpich, "--ntasks=4", "--wrap", f"{alone} && srun -n 1 {alone}")
    assert (code, log.count("in one process")) == (0, 2), log


@pytest.mark.parametrize("pmi", ["none", "pmi2", "pmix"])
def test_so_is_one_in_an_interactive_step(slurm, mpich, pmi):
    shell = f"srun --mpi={pmi} -n 2 --pty bash -c"
    step = f"{shell} '[[ $SLURM_PROCID != 0 ]] || {mpich.python} -m wsn_mpi'"
    terminal = f"import pty, sys; sys.exit(pty.spawn(['bash', '-c', {step!r}]))"
    assert "in one process" in slurm.succeed(mpich.python, "-c", terminal)


def test_so_are_the_tasks_of_a_job_array(sbatch, mpich):
    code, log = sbatch(mpich, "--array=1-2", "--ntasks=1", SCRIPT)
    assert (code, log.count("in one process")) == (0, 2), log


def test_an_array_shares_a_sweep(sbatch, mpich, cli, tmp_path):
    options = ("--vary", "nodes=4,6", "--trials", 7, "--out")
    code, log = sbatch(mpich, "--array=0-2", ARRAY, *options, "my study")
    assert (code, "14 converged" in log) == (0, True), log
    journals = (tmp_path / "my study" / "journal").iterdir()
    assert sorted(len(path.read_text().splitlines()) for path in journals) == [4, 5, 5]
    assert cli("sweep", *options, "alone").code == 0
    assert timeless_trials(tmp_path / "my study") == timeless_trials(tmp_path / "alone")


def test_a_cancelled_job_leaves_nothing(slurm, mpich, tmp_path):
    endless = ("--tol", 0, "--max-rounds", 10**9, "--out", "out")
    command = ("sbatch", "--parsable", "--ntasks=3", "--output=log", SCRIPT, *endless)
    job = slurm.succeed(*command, env={"PYTHON": mpich.python, "WSN_PMI": "pmi2"}, cwd=tmp_path)
    eventually(lambda: (tmp_path / "log").exists() and "round" in (tmp_path / "log").read_text())
    slurm.succeed("scancel", job.strip())
    eventually(lambda: not slurm.succeed("squeue", "--noheader"), limit=20)
    assert [path.name for path in tmp_path.iterdir()] == ["log"]
