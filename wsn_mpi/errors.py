"""This module defines the command's exit codes, and the exception for bad input."""

from enum import IntEnum


class ExitCode(IntEnum):
    """The exit codes of `wsn-mpi`."""

    DONE = 0
    FAILURE = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


class InputError(ValueError):
    """A setting, file or launch that cannot work.

    The message names the cause and the cure. The command prints it as one line, and exits with
    code 2. When `run` or `sweep` is given a communicator, bad input that rank 0 finds is raised on
    every rank.

    Examples:
        >>> import wsn_mpi
        >>> try:
        ...     wsn_mpi.Scenario(nodes=1)
        ... except wsn_mpi.InputError as error:
        ...     print(error)
        nodes is 1; give a whole number from 2 to 5,000,000
    """

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        self.with_flags = str(self)
        """The message as the command prints it. In Python, the message names keywords instead."""
