"""The `wsn-mpi` command.

Every rank enters `main`. Only the root (rank 0) parses the options and prints results. The workers
wait for it to broadcast what to run, and finally the exit code. Imports are deferred, so that
NumPy loads after its threads are limited, and a worker loads only what it needs.
"""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING

from wsn_mpi.base import values
from wsn_mpi.base.console import print_message
from wsn_mpi.base.signals import listening, signals_deferred
from wsn_mpi.cli import collector
from wsn_mpi.cli.exit_file import record_exit_code, record_start
from wsn_mpi.errors import ExitCode, InputError

if TYPE_CHECKING:
    from wsn_mpi.transport.communicator import Communicator

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_WITHOUT_MPI = ("design", "inspect", "report")
# Seconds from SIGTERM to a rank's death, at which the launcher kills the root and drops its output.
_TIME_TO_REPORT = 0.3


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    # Limit each rank to one BLAS thread before NumPy loads, unless the user has set any limit.
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if argv is None:  # the process is the command's own, and not a caller's
        collector.pause()
    try:
        return _launch(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        return ExitCode.INTERRUPTED
    except MemoryError:  # under MPI, the communicator has already ended the job
        print_message("error: out of memory; take fewer nodes, links or epochs, or allow more")
        return ExitCode.FAILURE
    finally:
        collector.resume()


def _launch(argv: Sequence[str]) -> int:
    """Connect the ranks if the command uses MPI, and continue as the root or as a worker."""
    from wsn_mpi.transport.communicator import SingleProcess, open_communicator
    from wsn_mpi.transport.launcher import Launch, LaunchError

    launch, timeout = Launch.detect(), _initial_timeout(argv)
    if argv and argv[0] in _WITHOUT_MPI:
        with listening(0):
            return ExitCode.DONE if launch.rank > 0 else _as_root(argv, SingleProcess())
    try:
        with (
            open_communicator(launch.connect(timeout), timeout, timeout) as communicator,
            listening(_TIME_TO_REPORT if communicator.size > 1 else 0),
        ):
            return (
                _as_worker(communicator) if communicator.rank > 0 else _as_root(argv, communicator)
            )
    except LaunchError as error:
        if not error.should_report:
            time.sleep(2)  # the first exit may make the launcher kill the rank that reports
            return ExitCode.BAD_INPUT
        return (
            _as_root(argv, SingleProcess(), error) if "doctor" in argv[:1] else report_error(error)
        )
    except InputError as error:  # raised on every rank, as when their code differs
        return ExitCode.BAD_INPUT if launch.rank > 0 else report_error(error)


def _initial_timeout(argv: Sequence[str]) -> float:
    """The timeout that applies until the root has parsed the options and broadcast the real one."""
    from wsn_mpi.transport.communicator import DOCTOR_TIMEOUT, TIMEOUT

    words = [part for word in argv for part in word.split("=", 1)]
    for name, value in reversed(list(pairwise(words))):
        if name == "--timeout":
            with suppress(values.Expected):
                return values.timeout(value)
    return DOCTOR_TIMEOUT if "doctor" in argv[:1] else TIMEOUT


def _as_root(
    argv: Sequence[str], communicator: Communicator, launch_error: InputError | None = None
) -> int:
    """Carry out the command, then send the workers the exit code or the input error."""
    record_start()
    with communicator.working_alone():
        from wsn_mpi.cli.command import execute

    collector.resume()
    try:
        code = execute(argv, communicator, launch_error)
    except InputError as error:
        return _refuse(error, communicator)
    return communicator.broadcast(record_exit_code(int(code)))


def _refuse(error: InputError, communicator: Communicator) -> int:
    code = report_error(error)
    communicator.broadcast_error(error)
    return code


def _as_worker(communicator: Communicator) -> int:
    """Run what the root asks for, then wait for its exit code, since it may still be writing.

    The root broadcasts a string to start the workers' side of a command: "run" (sent in
    `command._run`), "sweep" (in `studies._start_workers`) or "doctor" (in `command._doctor`). Its
    last broadcast is an integer, the exit code. Under --survive, a worker may have to send that.
    """
    from wsn_mpi.node.program import run_worker
    from wsn_mpi.transport.fault_tolerance import RankDied

    collector.resume()
    try:
        message = communicator.receive()
        while isinstance(message, str):
            if message == "run":
                code = run_worker(communicator)
            elif message == "sweep":
                from wsn_mpi.study.runner import run_sweep_worker

                code = run_sweep_worker(communicator)
            else:  # "doctor"
                from wsn_mpi.transport.checkup import check_ranks

                check_ranks(communicator)
            if communicator.rank == communicator.root:
                return communicator.broadcast(int(code))
            # If this rank ended now, the launcher would kill the root as it saves the result.
            with signals_deferred():
                message = communicator.receive()
    except InputError as error:  # the root prints the error
        is_root = communicator.rank == communicator.root
        return _refuse(error, communicator) if is_root else ExitCode.BAD_INPUT
    except RankDied:  # after it had delivered the result
        return ExitCode.DONE
    return int(message)


def report_error(error: InputError) -> ExitCode:
    """Print the error as one line on standard error, and return the exit code for bad input."""
    print_message(" ".join(["error:", *error.with_flags.splitlines()]))
    record_exit_code(ExitCode.BAD_INPUT)
    return ExitCode.BAD_INPUT
