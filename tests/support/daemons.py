"""Starts two hosts, a Docker engine or a Slurm cluster for the tests, in network namespaces."""

import os
import secrets
import shutil
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from launching import eventually, lacking, launch, started, succeed

SYSTEM_PATH = f"/usr/sbin:/usr/bin:/sbin:/bin:{os.environ['PATH']}"  # clients that suit the daemons

SLURM_CONF = """
ClusterName=test
SlurmctldHost=localhost(192.0.2.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
TmpFS={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1,bf_interval=1
SlurmdParameters=config_overrides
MpiDefault=none
FirstJobId={first_job}
# In this order, since Slurm takes a first node named localhost to be the only one.
NodeName=second NodeAddr=192.0.2.2 CPUs=16
NodeName=localhost NodeAddr=192.0.2.1 CPUs=16
PartitionName=main Nodes=localhost Default=YES
PartitionName=other Nodes=second
PartitionName=both Nodes=ALL
"""


@dataclass
class Host:
    """A simulated machine: a set of Linux namespaces in which commands and daemons run.

    `folder` holds its files and logs, `stack` ends its daemons, and `inside` is the command prefix
    that enters its namespaces.
    """

    folder: Path
    stack: ExitStack
    inside: list = field(default_factory=list)
    env: dict = field(default_factory=lambda: {"PATH": SYSTEM_PATH})

    def launch(self, *command, env=None, **options):
        return launch(*self.inside, *command, env=self.env | (env or {}), **options)

    def succeed(self, *command, **options):
        """Runs a command on this host, checks that it succeeds, and returns its standard output."""
        done = self.launch(*command, **options)
        assert done.code == 0, done
        return done.stdout

    def enter_new(self, *namespaces):
        """Gives this host new namespaces; returns the id of the process that keeps them alive."""
        holder = self.serve("unshare", *namespaces, "sleep", "infinity").pid
        eventually(lambda: Path(f"/proc/{holder}/comm").read_text() == "sleep\n")
        self.inside = ["nsenter", f"--target={holder}", *namespaces]
        self.succeed("ip", "link", "set", "lo", "up")
        return holder

    def serve(self, *command):
        """Starts a daemon on this host, which logs to `folder` and runs until `stack` closes."""
        log = self.stack.enter_context((self.folder / f"{command[0]}.log").open("a"))
        return self.stack.enter_context(started(*self.inside, *command, env=self.env, output=log))


@contextmanager
def _host(what, tools, namespaces):
    """Yields a `Host` in new namespaces. Calls `lacking` without the tools or root's rights."""
    tools = (*tools, "unshare", "nsenter", "ip")
    if missing := [tool for tool in tools if not shutil.which(tool, path=SYSTEM_PATH)]:
        lacking(f"no {what}: found no {', '.join(missing)}; .ci/run installs them on Debian")
    if os.geteuid() or launch("unshare", *namespaces, "true", env={"PATH": SYSTEM_PATH}).code:
        lacking(f"no {what}: only root can start one, in namespaces of its own")
    # Not under pytest's folder, since the path of a socket must be short.
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        host = Host(Path(folder), stack)
        host.enter_new(*namespaces)
        yield host


def _join_second(host, name):
    """Names `host`, and returns a new `Host` named `second` with a link to it, as `eth0`."""
    second = Host(host.folder, host.stack, env=host.env)
    peer = ("peer", "name", "eth0", "netns", second.enter_new("--net", "--uts"))
    host.succeed("ip", "link", "add", "eth0", "type", "veth", *peer)
    for number, (node, its_name) in enumerate([(host, name), (second, "second")], 1):
        node.succeed("hostname", its_name)
        node.succeed("ip", "address", "add", f"192.0.2.{number}/24", "dev", "eth0")
        node.succeed("ip", "link", "set", "eth0", "up")
    # The kernel may take a second to mark a link as running, and until then UCX ignores it.
    show = ("ip", "link", "show", "eth0")
    eventually(lambda: all("state UP" in node.succeed(*show) for node in (host, second)))
    return second


@contextmanager
def two_hosts():
    """Yields the `Host`s `first` and `second`. A launcher on the first can start ranks on both."""
    with _host("second host", (), ("--net", "--uts")) as first:
        second = _join_second(first, "first")
        # A stand-in for ssh, which drops its options and the host's name.
        login = first.folder / "login"
        login.write_text(
            '#!/bin/sh\nwhile [ "${1#-}" != "$1" ]; do shift; done\nshift\n'
            f'exec {" ".join(second.inside)} sh -c "$*"\n'
        )
        login.chmod(0o755)
        agents = ("PRTE_MCA_plm_ssh_agent", "OMPI_MCA_plm_rsh_agent", "HYDRA_LAUNCHER_EXEC")
        first.env = first.env | dict.fromkeys(agents, login) | {"HYDRA_IFACE": "eth0"}
        # The hosts share a kernel, so UCX and libfabric would bypass the link by shared memory.
        first.env |= {"UCX_TLS": "tcp,self", "FI_PROVIDER": "tcp", "OMPI_MCA_btl": "tcp,self"}
        yield first, second


@contextmanager
def slurm():
    """Yields the controlling `Host` of a running Slurm cluster with two nodes of 16 CPUs."""
    tools = ("sbatch", "slurmctld", "slurmd", "munged")
    with _host("Slurm", tools, ("--net", "--uts")) as host:
        folder = host.folder
        folder.chmod(0o755)
        # A heterogeneous job needs a node for each of its parts.
        nodes = {"localhost": host, "second": _join_second(host, "localhost")}

        host.succeed("mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        host.serve("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        eventually((folder / "munge.socket").exists)
        # MPICH names its shared memory after the job id, and hangs if a killed job with the same id
        # left some behind. So start the ids at random.
        first_job = 1000 + secrets.randbelow(60_000_000)
        (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder, first_job=first_job))
        host.env["SLURM_CONF"] = folder / "slurm.conf"
        host.serve("slurmctld", "-D")
        for name, node in nodes.items():
            (folder / f"spool-{name}").mkdir()
            node.serve("slurmd", "-D", "-N", name)
        states = ("sinfo", "--noheader", "--Node", "--partition=both", "--format=%t")
        eventually(lambda: host.launch(*states).stdout == "idle\n" * 2)
        try:
            yield host
        finally:
            host.launch("scancel", "--user=root")
            eventually(lambda: not host.launch("squeue", "--noheader").stdout)


@contextmanager
def docker():
    """Yields a `Host` with a running Docker engine, which holds an image named `base`."""
    tools = ("dockerd", "docker", "docker-compose", "debootstrap", "apt-ftparchive")
    with _host("Docker", tools, ("--net", "--mount")) as host:
        folder = host.folder
        host.env |= {"DOCKER_HOST": f"unix://{folder}/socket", "WSN_BASE_IMAGE": "base"}
        (folder / "daemon.json").write_text("{}")
        host.serve(
            *("dockerd", f"--host=unix://{folder}/socket", f"--config-file={folder}/daemon.json"),
            *(f"--data-root={folder}/data", f"--exec-root={folder}/run", f"--pidfile={folder}/pid"),
            # Point DNS at the namespace's own loopback, so containers never use the machine's
            # resolver.
            *("--iptables=false", "--dns=127.0.0.1"),
        )
        host.inside = []  # the socket is a file, which clients reach from anywhere
        eventually(lambda: host.launch("docker", "info").code == 0)
        _import_base(host)
        yield host


def _import_base(host):
    """Builds and imports the image `base`, since the isolated engine cannot pull one.

    The image has Python, and a local package archive from which apt can install SSH.
    """
    base, archive = host.folder / "base", host.folder / "base" / "archive"
    # In a mount namespace, so that a failure leaves nothing mounted in the folder.
    bootstrap = ("debootstrap", "--variant=minbase", "--include=python3-venv", "bookworm", base)
    host.succeed("unshare", "--mount", *bootstrap, limit=900)
    (archive / "partial").mkdir(parents=True)
    host.succeed("chroot", base, "apt-get", "update")
    host.succeed(
        *("chroot", base, "apt-get", "install", "--yes", "--download-only"),
        *("--no-install-recommends", "-o", "Dir::Cache::Archives=/archive", "openssh-server"),
    )
    host.succeed("chroot", base, "apt-get", "clean")
    (archive / "Packages").write_text(host.succeed("apt-ftparchive", "packages", ".", cwd=archive))
    (base / "etc/apt/sources.list").write_text("deb [trusted=yes] file:/archive ./\n")
    host.succeed("tar", "-C", base, "-cf", host.folder / "base.tar", ".")
    host.succeed("docker", "import", host.folder / "base.tar", "base")


def download_wheels(checkout):
    """Fills docker/wheels for an offline build, with wheels for the base image's Python 3.11."""
    succeed(
        *(sys.executable, "-m", "pip", "download", "--only-binary=:all:", "--python-version=3.11"),
        *("--dest", checkout / "docker" / "wheels", f"{checkout}[mpich,fast,plot,data]"),
        "hatchling",
    )
