"""Notes and warnings. Each has a kind, so that no code and no test need read its words."""

from collections.abc import Iterable, Iterator
from enum import StrEnum, auto
from typing import NamedTuple


class NoteKind(StrEnum):
    """What a note or a warning is about. The manual's reference explains each."""

    # Files, the network, and calibration. Plain notes share a kind by subject.
    FILE_FORMAT = auto()
    COLUMN_ROLES = auto()
    MISSING_VALUES = auto()
    READING_TIMES = auto()
    NODE_NAMES = auto()
    NETWORK = auto()
    CALIBRATION = auto()
    FIELD_MODEL = auto()

    # Warnings of what was read.
    SHORT_ROWS = auto()
    DOUBTFUL_SENSORS = auto()
    UNUSED_COLUMNS = auto()
    MERGED_FILES = auto()
    STRAY_UNIT = auto()
    MIXED_UNITS = auto()
    MIXED_QUANTITIES = auto()
    CLOCK_RESTART = auto()
    REPEATED_HOUR = auto()
    MIXED_ZONES = auto()
    EARLY_TIMES = auto()
    KEPT_MARK = auto()
    POSSIBLE_MARK = auto()
    FAR_READINGS = auto()
    COPIES = auto()
    POSSIBLE_DEGREES = auto()
    PREDICT_UNITS = auto()
    FAR_PLACES = auto()

    # Warnings of calibration.
    COUNTED_TWICE = auto()
    STUCK_SENSORS = auto()
    GUESSED_VARIANCE = auto()
    UNCERTAIN_KERNEL = auto()
    NOISE_LIKE_FIELD = auto()

    # Sweeps.
    SAVED_TRIALS = auto()
    TRIALS = auto()

    # The design.
    IDLE_OPTION = auto()
    DESIGN_LIMIT = auto()
    UNHEARD_SENSORS = auto()
    WRONG_BELIEF = auto()
    WRONG_POWER = auto()

    # Consensus.
    LATE_FAULT = auto()
    NOT_COMPILED = auto()
    NOT_CONVERGED = auto()
    LOOSE_BOUND = auto()
    PLUGIN = auto()
    CENTRAL_MISMATCH = auto()

    # Losses.
    DEAD_RANKS = auto()
    LOST_INFORMATION = auto()
    EMPTY_EPOCHS = auto()
    NOT_KEPT = auto()

    # The analyses.
    MODEL_MISFIT = auto()
    LASTING_ERRORS = auto()
    LINK_NOISE = auto()
    WILD_READINGS = auto()
    UNTESTED_READINGS = auto()
    DOUBTFUL_WEIGHTS = auto()
    TRACK_MISFIT = auto()
    UNEVEN_TIMES = auto()
    NO_TRACK = auto()
    UNAGREED_TRACK = auto()
    ROUNDED_COVARIANCE = auto()
    ANALYSIS = auto()
    """For one that needs no kind of its own."""

    UNKNOWN = auto()
    """In a folder that was saved without kinds."""


CALIBRATION_MISFITS = (
    NoteKind.COUNTED_TWICE,
    NoteKind.STUCK_SENSORS,
    NoteKind.GUESSED_VARIANCE,
    NoteKind.UNCERTAIN_KERNEL,
    NoteKind.NOISE_LIKE_FIELD,
)
"""The warnings from before a run that also fail the model check."""


class Note(NamedTuple):
    kind: NoteKind
    text: str
    is_warning: bool = False
    """A warning says how the result may mislead. Any other note says what was done."""


class Notes:
    """Collects notes and warnings in order. None is ever taken out again.

    >>> notes = Notes()
    >>> notes.add(NoteKind.EMPTY_EPOCHS, "left 1 epoch empty")
    >>> notes.warn(NoteKind.DEAD_RANKS, "rank 2 died")
    >>> notes.warnings, notes.has(NoteKind.EMPTY_EPOCHS)
    (['rank 2 died'], True)
    """

    def __init__(self, notes: Iterable[Note] = ()) -> None:
        self._notes = list(notes)

    def add(self, kind: NoteKind, text: str) -> None:
        self._notes.append(Note(kind, text))

    def warn(self, kind: NoteKind, text: str) -> None:
        self._notes.append(Note(kind, text, is_warning=True))

    def extend(self, notes: Iterable[Note]) -> None:
        self._notes.extend(notes)

    def has(self, *kinds: NoteKind) -> bool:
        return any(note.kind in kinds for note in self._notes)

    @property
    def remarks(self) -> list[str]:
        """The texts of the notes that are not warnings."""
        return [note.text for note in self._notes if not note.is_warning]

    @property
    def warnings(self) -> list[str]:
        return [note.text for note in self._notes if note.is_warning]

    def __iter__(self) -> Iterator[Note]:
        return iter(self._notes)
