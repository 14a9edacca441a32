"""Turns the ranks' findings into the report of `wsn-mpi doctor`, with advice."""

import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypedDict

from wsn_mpi.base.version import SCHEMA
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.results.summary import in_sections
from wsn_mpi.transport.checkup import RankFindings
from wsn_mpi.transport.fault_tolerance import why_no_survival
from wsn_mpi.transport.identity import release
from wsn_mpi.transport.launcher import INSTALL_ADVICE, Launch

_MIB = 2**20
_SHARED_MEMORY_PER_RANK = 16 * _MIB
_SLOW_TRIP = 5e-3  # seconds
_MOST_HOSTS_SHOWN = 16


class HostReport(TypedDict):
    """One host's entry in the report."""

    name: str
    ranks: int
    cores: int
    """How many cores the host's ranks may use between them."""
    threads: int
    """The most BLAS threads that any of the host's ranks may use."""
    shared_memory: int | None
    """Free bytes in /dev/shm; None if the host has no such folder."""


class DoctorReport(TypedDict):
    """The report, as `doctor --json` prints it."""

    schema: int
    version: str
    python: str
    library: str | None
    launcher: str | None
    launched: int | None
    """How many processes the launcher started; None if it does not say."""
    ranks: int
    """How many ranks connected."""
    hosts: list[HostReport]
    round_trip: float | None
    """Seconds on the slowest rank; None in a single process."""
    can_survive: bool
    """Whether --survive works under this launch."""
    fault: str | None
    """Why this set-up cannot work; None if it can."""
    advice: list[str]
    """Empty if there is a fault."""


def diagnose(findings: Sequence[RankFindings], launch: Launch, fault: str | None) -> DoctorReport:
    """Combine every rank's findings. `fault` is why the ranks could not connect, if they failed."""
    by_host = defaultdict(list)
    for each in findings:
        by_host[each.host].append(each)
    hosts: list[HostReport] = [
        {
            "name": name,
            "ranks": len(ranks),
            "cores": len(frozenset().union(*(each.cores for each in ranks))),
            "threads": max(each.threads for each in ranks),
            "shared_memory": ranks[0].shared_memory,
        }
        for name, ranks in by_host.items()
    ]
    first = findings[0]
    damaged = [rank for rank, each in enumerate(findings) if not each.is_intact]
    if damaged:
        fault = f"a message came damaged to rank {listed(damaged)}; try another MPI or network"
    report: DoctorReport = {
        "schema": SCHEMA,
        "version": release(),
        "python": first.python,
        "library": str(first.library) if first.library else None,
        "launcher": launch.launcher,
        "launched": launch.size,
        "ranks": len(findings),
        "hosts": hosts,
        "round_trip": max(each.round_trip or 0 for each in findings) or None,
        "can_survive": not why_no_survival(len(findings)),
        "fault": fault,
        "advice": [],
    }
    if not fault:
        report["advice"] = list(_advice(report, findings))
    return report


def _advice(report: DoctorReport, findings: Sequence[RankFindings]) -> Iterator[str]:
    """Yield a line for each thing that may slow down or break a run, with its cure."""
    first = findings[0]
    if not first.library:
        yield f"one process needs no MPI; for ranks, {INSTALL_ADVICE} (mpi4py: {first.no_library})"
    elif report["ranks"] == 1:
        yield _mpirun_advice(first.library.vendor)
    for name in ("library", "python", "numpy"):
        if len(kinds := sorted({str(getattr(each, name)) for each in findings})) > 1:
            yield f"the ranks differ in their {name} ({listed(kinds)}); use one environment"

    hosts = report["hosts"]
    crowded = [host["name"] for host in hosts if host["ranks"] > host["cores"]]
    if crowded:
        yield (
            f"more ranks than cores on {listed(crowded)}: the result is the same, "
            "but fewer ranks with --nodes are faster"
        )
    elif (report["round_trip"] or 0) > _SLOW_TRIP:
        yield "the round trip is slow; look for other jobs on these cores, or a slow interface"
    if names := [
        h["name"] for h in hosts if h["threads"] > 1 and h["threads"] * h["ranks"] > h["cores"]
    ]:
        yield f"more threads than cores on {listed(names)}; set OMP_NUM_THREADS=1"
    if names := [
        h["name"]
        for h in hosts
        if h["shared_memory"] is not None
        and h["shared_memory"] < _SHARED_MEMORY_PER_RANK * h["ranks"]
    ]:
        yield (
            f"/dev/shm on {listed(names)} has under {_SHARED_MEMORY_PER_RANK // _MIB} MiB free for "
            "each rank, which can end in a crash; give a container a larger --shm-size"
        )


def _mpirun_advice(vendor: str) -> str:
    """Advise a single process on whether the mpirun on the PATH suits the loaded library."""
    on_path = shutil.which("mpirun")
    beside = shutil.which("mpirun", path=Path(sys.executable).parent)
    is_wrong = on_path and _is_open_mpi(on_path) not in (None, vendor == "Open MPI")
    if on_path and not is_wrong:
        return "to check the ranks too, run: mpirun -n 4 wsn-mpi doctor"
    cause = f"{on_path} does not belong to {vendor}" if on_path else "no mpirun is on the PATH"
    return f"{cause}; use {beside or f'the mpirun of {vendor}'}"


def _is_open_mpi(mpirun: str) -> bool | None:
    """Whether this mpirun is Open MPI's, or None if it cannot be run."""
    try:
        banner = subprocess.run([mpirun, "--version"], capture_output=True, timeout=20).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    return b"Open MPI" in banner or b"OpenRTE" in banner


def describe(report: DoctorReport) -> str:
    """Format the report as text."""
    hosts, launcher, trip = report["hosts"], report["launcher"], report["round_trip"]
    lines = [_describe_host(**host) for host in hosts[:_MOST_HOSTS_SHOWN]]
    if len(hosts) > len(lines):
        lines.append(f"and {len(hosts) - len(lines):,} more, which --json lists")
    started = f", which started {report['launched']:,}" if report["launched"] else ""
    return in_sections(
        {
            "wsn_mpi": [f"{report['version']}, Python {report['python']}"],
            "library": [report["library"] or "none"],
            "launcher": [launcher + started if launcher else "none"],
            "world": [f"{counted(report['ranks'], 'rank')} on {counted(len(hosts), 'host')}"],
            "hosts": lines,
            "round trip": [f"{1e3 * trip:.2g} ms to neighbours, on the slowest rank"]
            if trip
            else [],
            "survive": [
                "yes: with --survive, the job outlives a rank that dies"
                if report["can_survive"]
                else "no: --survive needs launch/survive.sh, or Open MPI 5 with fault tolerance on"
            ],
            "advice": report["advice"] or ([] if report["fault"] else ["none: all is well"]),
        }
    )


def _describe_host(
    name: str, ranks: int, cores: int, threads: int, shared_memory: int | None
) -> str:
    use = f"{counted(ranks, 'rank')} of {counted(threads, 'thread')}, {counted(cores, 'core')}"
    free = "" if shared_memory is None else f", {shared_memory // _MIB:,} MiB of shared memory free"
    return f"{name}: {use}{free}"
