"""launch/docker.sh and docker/compose.yaml, on a real Docker engine."""

import json
import shutil
import signal

import daemons
import pandas as pd
import pytest
from launching import assert_as_in_one_process, copy_checkout, eventually, finish, started

from wsn_mpi import Scenario, run

pytestmark = pytest.mark.slow

HOSTS = ["head", "worker1", "worker2", "worker3"]
IMAGE = "wsn-mpi:user-1000"
ENDLESS = ("-n", 6, "--tol", 0, "--max-rounds", 10**9, "--out", "out")


def assert_as_on_the_host(folder, **settings):
    """A container may pick other BLAS kernels than this process, as under OPENBLAS_CORETYPE.

    The variance is flat at its optimum, so a last digit there moves the gains by about its root.
    """
    return assert_as_in_one_process(folder, rtol=1e-7, **settings)


@pytest.fixture(scope="module")
def docker():
    with daemons.docker() as host:
        daemons.download_wheels(copy_checkout(host.folder / "a checkout"))
        yield host


@pytest.fixture
def script(docker):
    """The path of launch/docker.sh. Checks after the test that no container or volume is left."""
    yield docker.folder / "a checkout" / "launch" / "docker.sh"
    assert docker.succeed("docker", "ps", "--all", "--quiet") == ""
    assert docker.succeed("docker", "volume", "ls", "--quiet") == ""


def test_one_command_runs_16_ranks_in_4_containers(docker, script, tmp_path):
    done = docker.launch(script, "--seed", 5, cwd=tmp_path, limit=900)
    assert (done.code, done.stdout.count("on 16 ranks of 4 hosts")) == (0, 1), done
    (results,) = (tmp_path / "results").iterdir()
    report = assert_as_on_the_host(results, seed=5)
    assert (report["ranks"], report["hosts"]) == (16, HOSTS)
    assert f"the results are in results/{results.name}" in done.stderr


def test_files_go_in_and_the_exit_code_comes_out(docker, script, tmp_path, write):
    write("a,b\nb,c\nc,d\nd,e\n", "my links.csv")
    tmp_path.chmod(0o755)
    options = ("-n", 5, "--links", "my links.csv", "--max-rounds", 2, "--json", "--out=my results")
    done = docker.launch(script, *options, cwd=tmp_path, limit=900)
    assert (done.code, done.json()["edges"], done.json()["hosts"]) == (3, 4, HOSTS[:2]), done
    assert (tmp_path / "my results" / "result.json").stat().st_uid == 1000


def test_inspect_reads_a_format_of_the_extra_data(docker, script, cli, tmp_path):
    tmp_path.chmod(0o755)
    log = pd.DataFrame({"time": [0, 1, 2], "a": [1.5, 2.5, 3.5], "b": [2.0, 3.5, 4.0]})
    log.to_parquet(tmp_path / "log.parquet")
    done = docker.launch(script, "inspect", "log.parquet", "--json", cwd=tmp_path, limit=900)
    assert done.code == 0, done
    assert done.json() == cli("inspect", "log.parquet", "--json").json()
    assert not any(tmp_path.glob("results/*"))


def test_doctor_sees_the_containers(docker, script, tmp_path):
    done = docker.launch(script, "-n", 5, "doctor", "--json", cwd=tmp_path, limit=900)
    assert [(host["name"], host["ranks"]) for host in done.json()["hosts"]] == [
        ("head", 4),
        ("worker1", 1),
    ]


def test_the_workers_of_a_sweep_can_read_its_input(docker, script, tmp_path):
    tmp_path.chmod(0o755)
    (tmp_path / "links.csv").write_text("a,b\nb,c\n")
    sweep = ("sweep", "--links", "links.csv", "--trials", 40, "--out", "study", "--json")
    done = docker.launch(script, "-n", 6, *sweep, cwd=tmp_path, limit=900)
    assert (done.code, done.json()["converged"]) == (0, 40), done
    assert "the results are in study" in done.stderr


@pytest.mark.parametrize("owner", [1000, 0])
def test_compose_alone_does_it_too(docker, script, owner):
    folder = script.parent.parent / "docker"
    shutil.rmtree(results := folder / "results")
    docker.succeed("install", "--directory", "--owner", owner, results)

    def up(options):
        env = {"WSN_OPTIONS": options} | ({} if owner else {"WSN_USER_ID": 0})
        command = ("docker-compose", "up", "--build", "--exit-code-from", "head")
        return docker.launch(*command, env=env, cwd=folder, limit=900)

    try:
        first, again, advised = up("--seed 6"), up("-n 2"), up("-n 5 --seed 7 --out second")
    finally:
        docker.succeed("docker-compose", "down", "--volumes", cwd=folder)
    assert (first.code, again.code, advised.code) == (0, 2, 0), (first, again, advised)
    assert assert_as_on_the_host(results, seed=6)["hosts"] == HOSTS
    assert "give --out another folder" in again.stdout
    assert assert_as_on_the_host(results / "second", seed=7, nodes=5)["ranks"] == 5
    assert (results / "result.json").stat().st_uid == owner


def test_a_report_goes_where_it_would_without_docker(docker, script, tmp_path):
    tmp_path.chmod(0o755)
    run(Scenario(nodes=4)).save(tmp_path / "my run")
    for options, path in (
        ((), "my run/report.html"),
        (("--figure", "network", "--out", "pictures/it.png"), "pictures/it.png"),
    ):
        done = docker.launch(script, "report", "my run", *options, cwd=tmp_path, limit=900)
        assert (done.code, done.stdout) == (0, f"{path}\n"), done
        assert (tmp_path / path).stat().st_size > 10_000


def running(docker, job):
    """Waits until the job reports a round; returns `docker inspect` of each container, by host."""
    eventually(lambda: job.poll() is not None or "round" in job.stderr.readline(), limit=900)
    names = docker.succeed("docker", "ps", "--quiet").split()
    found = json.loads(docker.succeed("docker", "inspect", *names))
    return {each["Config"]["Hostname"]: each for each in found}


def test_containers_are_closed_and_an_interrupt_removes_them(docker, script, tmp_path):
    with started("timeout", 900, script, *ENDLESS, env=docker.env, cwd=tmp_path) as job:
        containers = running(docker, job)
        assert sorted(containers) == HOSTS
        for each in containers.values():
            user = docker.succeed("docker", "exec", each["Id"], "id", "--user", "--name")
            assert (user, each["NetworkSettings"]["Ports"]) == ("wsn\n", {})
            assert each["HostConfig"]["ShmSize"] == 512 * 2**20
        shared = docker.succeed(
            "docker", "exec", containers["head"]["Id"], "grep", "-r", "", "/keys"
        )
        assert (shared.count("ssh-ed25519"), len(shared.splitlines())) == (4, 4)
        job.send_signal(signal.SIGINT)
        assert finish(job).code == 130
    assert list(tmp_path.iterdir()) == []

    find = ("/etc/ssh", "/home", "/root", "/keys", "-name", "*key*", "-type", "f")
    search = ("docker", "run", "--rm", "--user=0", "--entrypoint=find", IMAGE)
    assert docker.succeed(*search, *find) == ""


def test_a_frozen_host_is_named(docker, script, tmp_path):
    command = ("timeout", 900, script, *ENDLESS, "--timeout", 3)
    with started(*command, env=docker.env, cwd=tmp_path) as job:
        docker.succeed("docker", "pause", running(docker, job)["worker1"]["Id"])
        done = finish(job, 90)
    assert done.code == 1, done
    assert "rank 4 on worker1, rank 5 on worker1 went silent for 3 s" in done.stderr
