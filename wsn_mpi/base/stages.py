"""Named points of a run, at which a test or a benchmark may kill a rank or hold it up."""

from collections.abc import Callable
from enum import StrEnum, auto


class Stage(StrEnum):
    """A rank reaches each just before the work that it names."""

    SET_UP = auto()
    DESIGN = auto()
    HOP = auto()
    ROUND = auto()
    """Only under faults, real or simulated: any other round is too short to spare a call."""
    GATHER = auto()
    RESULT = auto()
    WRITING = auto()
    """Of `result.json`, the last file."""
    TRIAL = auto()
    CALL = auto()
    """Of a `Node`, among ranks that may die."""


observers: list[Callable[[Stage], object]] = []


def reach(stage: Stage) -> None:
    for observer in observers:
        observer(stage)
