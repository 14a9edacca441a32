"""The command's exit codes, and the exception for bad input."""

from enum import IntEnum, StrEnum, auto


class ExitCode(IntEnum):
    """The exit codes of `wsn-mpi`."""

    DONE = 0
    FAILURE = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


class ErrorKind(StrEnum):
    """The cause of a refusal, where code or a user's script may need to tell it from others."""

    # Options that do not combine. The manual's reference has the reason for each.
    NEEDS_EVERY_NODE = auto()
    NEEDS_READINGS_APART = auto()
    NEEDS_INDEPENDENT_NOISE = auto()
    OFFSETS_LIKE_FIELD = auto()
    METHOD_AGAINST_FAULT = auto()
    NEEDS_COMMON_ROUNDS = auto()
    NEEDS_EVERY_RANK = auto()
    NO_DESIGN = auto()
    CONTRADICTION = auto()

    # What is left cannot give an estimate.
    TOO_FEW_READINGS = auto()

    # Files.
    UNREADABLE_FILE = auto()
    DECIMAL_MARK = auto()
    MATRIX_ENTRIES = auto()


class InputError(ValueError):
    """A setting, file or launch that cannot work.

    The message names the cause and the cure. The command prints it as one line, and exits with
    code 2. When `run` or `sweep` is given a communicator, bad input that rank 0 finds is raised on
    every rank.

    Attributes:
        kind: A word for the cause that stays the same when the message is reworded, or None.

    Examples:
        >>> import wsn_mpi
        >>> try:
        ...     wsn_mpi.Scenario(nodes=1)
        ... except wsn_mpi.InputError as error:
        ...     print(error)
        nodes is 1; give a whole number from 2 to 5,000,000
    """

    def __init__(self, *arguments: object, kind: ErrorKind | None = None) -> None:
        super().__init__(*arguments)
        self.kind = kind
        self.with_flags = str(self)
        """The message as the command prints it. In Python, the message names keywords instead."""
