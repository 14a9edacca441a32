"""Batch jobs on a real Slurm, which by default offers no process management interface (PMI)."""

import re
import shlex
import sys

import daemons
import pytest
from launching import ROOT, assert_as_in_one_process, eventually, timeless_trials

pytestmark = pytest.mark.slow

SCRIPT, ARRAY = ROOT / "launch" / "slurm.sh", ROOT / "launch" / "array.sh"
SUBMIT = ("sbatch", "--parsable", "--output=log", "--open-mode=append")
TWO_PARTS = ("-n2", ":", "--partition=other", "-n3", SCRIPT)


@pytest.fixture(scope="module")
def cluster():
    with daemons.slurm() as host:
        yield host


@pytest.fixture
def slurm(cluster):
    yield cluster
    # So that a stuck job fails only its own test. A hung srun ignores the default signal.
    cluster.launch("scancel", "--user=root", "--full", "--signal=KILL")
    cluster.succeed("scancel", "--user=root")


@pytest.fixture
def sbatch(slurm, tmp_path):
    def submit(mpi, *words, **env):
        """Submits a job, and returns its exit code and log. `sbatch --wait` polls too slowly."""
        command = (*SUBMIT, *words)
        job = slurm.succeed(*command, env={"PYTHON": mpi.python} | env, cwd=tmp_path).strip()
        return ended(slurm, job, tmp_path)

    return submit


def ended(slurm, job, folder):
    """Waits for the queue to empty; returns the job's highest exit code or signal, and its log."""
    eventually(lambda: not slurm.succeed("squeue", "--noheader"), limit=180)
    codes = re.findall(r" ExitCode=(\d+):(\d+)", slurm.succeed("scontrol", "show", "job", job))
    return max(int(code) or int(signal) for code, signal in codes), (folder / "log").read_text()


def in_a_terminal(slurm, *command, **options):
    """Runs a command on a pseudo-terminal, as if a user had typed it."""
    spawn = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))"
    return slurm.launch(sys.executable, "-c", spawn, *command, **options)


@pytest.fixture
def typed(slurm, tmp_path):
    def type_in(srun_options, *words, **env):
        """Runs a command in the interactive shell of `srun --pty`, and returns what it printed."""
        line = f"{shlex.join(map(str, words))} >printed 2>&1; exit"
        shell = ("bash", "--norc", "-ic", f"[[ $SLURM_PROCID != 0 ]] || {line}")
        in_a_terminal(slurm, "srun", *srun_options.split(), "--pty", *shell, env=env, cwd=tmp_path)
        return (tmp_path / "printed").read_text()

    return type_in


def test_a_job_submitted_from_an_interactive_step_has_ranks_of_its_own(
    slurm, typed, any_mpi, tmp_path
):
    job = typed("-n1", *SUBMIT, "-n3", SCRIPT, PYTHON=any_mpi.python, SLURM_MPI_TYPE="pmi2")
    code, log = ended(slurm, job.strip(), tmp_path)
    assert (code, log.count("network "), log.count("on 3 ranks")) == (0, 1, 1), log


@pytest.mark.parametrize("pmi", ["none", "pmi2", "pmix"])
def test_a_users_script_submitted_from_an_interactive_step_has_its_own_ranks(
    slurm, typed, mpich, openmpi, tmp_path, pmi
):
    own = (
        f"{mpich.python} -m wsn_mpi && srun --mpi=pmi2 {mpich.python} -m wsn_mpi && "
        f"srun --mpi=pmix {openmpi.python} -m wsn_mpi && "
        f"! srun --mpi=none {mpich.python} -m wsn_mpi"
    )
    job = typed(f"-n2 --mpi={pmi}", *SUBMIT, "-n3", "--wrap", own)
    code, log = ended(slurm, job.strip(), tmp_path)
    counts = [log.count(words) for words in ("in one process", "on 3 ranks", "each is alone")]
    assert (code, counts) == (0, [1, 2, 1]), log


def test_an_array_submitted_from_an_interactive_step_runs(slurm, typed, mpich, tmp_path):
    array = ("--array=1-2", ARRAY, "--trials", 4, "--out", "out")
    code, log = ended(slurm, typed("-n2", *SUBMIT, *array, PYTHON=mpich.python).strip(), tmp_path)
    assert (code, "4 converged" in log) == (0, True), log


def test_a_command_typed_in_an_interactive_step_runs_alone(typed, mpich):
    assert "in one process" in typed("-n2 --mpi=pmi2", mpich.python, "-m", "wsn_mpi")


def test_a_command_with_captured_output_in_a_two_node_step_runs_alone(slurm, mpich, tmp_path):
    line = f'[[ $SLURM_PROCID != 0 ]] || echo "$({mpich.python} -m wsn_mpi 2>&1)" >printed; exit'
    step = ("srun", "--partition=both", "-N2", "-n2", "--pty", "bash", "--norc", "-ic", line)
    in_a_terminal(slurm, *step, cwd=tmp_path)
    assert "in one process" in (tmp_path / "printed").read_text()


def test_a_job_submitted_from_a_heterogeneous_one_has_one_part(sbatch, mpich):
    inner = shlex.join(map(str, (*SUBMIT, "-n3", SCRIPT)))
    code, log = sbatch(mpich, "-n1", ":", "--partition=other", "-n1", "--wrap", inner)
    assert (code, log.count("on 3 ranks")) == (0, 1), log


@pytest.mark.parametrize("wrapper", [(), ("sh", "-c", 'timeout 100 "$@"; exit', "-")])
def test_the_first_task_of_srun_with_a_terminal_meets_the_others(slurm, mpich, wrapper):
    def srun(pmi):
        program = (*wrapper, mpich.python, "-m", "wsn_mpi", "--timeout", 30)
        return in_a_terminal(slurm, "srun", f"--mpi={pmi}", "-n4", "--pty", *program)

    assert "on 4 ranks" in srun("pmi2").stdout
    refused = srun("none")
    assert (refused.code, "each is alone" in refused.stdout) == (2, True), refused


def test_a_heterogeneous_job_uses_all_its_parts(sbatch, mpich):
    code, log = sbatch(mpich, *TWO_PARTS)
    assert (code, log.count("on 5 ranks of 2 hosts")) == (0, 1), log
    code, log = sbatch(mpich, *TWO_PARTS, WSN_PMI="mpirun")
    assert (code, "submit the job as one part" in log) == (2, True), log


def test_so_it_does_under_pmix(slurm, openmpi, tmp_path):
    """This awaits the result and not the job's end, which srun 22.05 now and then never reaches.

    srun has a thread for each part, and these deadlock in `pmixp_abort_agent_stop`.
    """
    env, log = {"PYTHON": openmpi.python, "WSN_PMI": "pmix"}, tmp_path / "log"
    slurm.succeed(*SUBMIT, *TWO_PARTS, "--out", "out", env=env, cwd=tmp_path)
    eventually(lambda: log.exists() and "on 5 ranks of 2 hosts" in log.read_text(), limit=180)
    eventually((tmp_path / "out" / "result.json").exists)
    assert assert_as_in_one_process(tmp_path / "out", nodes=5)["ranks"] == 5


def test_the_script_does_not_trust_a_probe_whose_tasks_ran_alone(sbatch, mpich, write):
    """Under this Python, tasks with no PMI cannot tell that srun started them."""
    names_itself = 'case "$*" in *sys.executable*) echo "$0"; exit ;; esac'
    blind = write(
        f'#!/bin/sh\n{names_itself}\nunset SLURM_PROCID\nexec {mpich.python} "$@"', "blind"
    )
    blind.chmod(0o755)
    code, log = sbatch(mpich, "-n3", SCRIPT, PYTHON=blind)
    assert (code, log.count("network "), "on 3 ranks" in log) == (0, 1, True), log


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


def test_srun_with_no_pmi_is_refused(slurm, any_mpi, tmp_path):
    mpi = any_mpi
    command = ("srun", "--mpi=none", "-n", 4, mpi.python, "-m", "wsn_mpi", "--out", "out")
    done = slurm.launch(*command, cwd=tmp_path)
    assert (done.code, done.stdout, list(tmp_path.iterdir())) == (2, "", []), done
    assert done.stderr.count("srun started 4 processes, but each is alone") == 1
    assert ("--mpi=pmi2" if mpi.kind == "mpich" else "--mpi=pmix") in done.stderr


def test_srun_with_the_other_pmi_is_refused(slurm, any_mpi):
    mpi = any_mpi
    wrong = "--mpi=pmix" if mpi.kind == "mpich" else "--mpi=pmi2"
    done = slurm.launch("srun", wrong, "-n", 2, mpi.python, "-m", "wsn_mpi")
    assert (done.code, done.stderr.count("srun started 2 processes")) == (2, 1), done


def test_one_process_in_a_larger_allocation_is_legitimate(sbatch, mpich):
    alone = f"{mpich.python} -m wsn_mpi"
    code, log = sbatch(mpich, "--ntasks=4", "--wrap", f"{alone} && srun -n 1 {alone}")
    assert (code, log.count("in one process")) == (0, 2), log


@pytest.mark.parametrize("pmi", ["none", "pmi2", "pmix"])
def test_one_process_in_an_interactive_step_is_legitimate(slurm, mpich, pmi):
    shell = f"srun --mpi={pmi} -n 2 --pty bash -c"
    step = f"{shell} '[[ $SLURM_PROCID != 0 ]] || {mpich.python} -m wsn_mpi'"
    terminal = f"import pty, sys; sys.exit(pty.spawn(['bash', '-c', {step!r}]))"
    assert "in one process" in slurm.succeed(mpich.python, "-c", terminal)


def test_the_tasks_of_a_job_array_each_run_as_one_process(sbatch, mpich):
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
