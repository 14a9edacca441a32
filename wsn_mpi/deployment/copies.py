"""Keeps a sensor that was logged twice from counting twice."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import replace

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import listed
from wsn_mpi.deployment.series import Series
from wsn_mpi.errors import InputError
from wsn_mpi.model.copies import copies, repeats


def without_copies(
    series: Series, names: tuple[str, ...], estimated: Container[str], notes: Notes
) -> tuple[Series, str]:
    """Leave out the readings that repeat another sensor's, and warn of them.

    `estimated` has the sensors whose variances are to be estimated. If there is none, the user has
    given the whole model, so the readings stay and the model check fails. Also return the warning
    without its cure, for `naming_copies`; it is empty if there are no copies.
    """
    if not (groups := copies(series.readings)):
        return series, ""
    groups = [sorted(group, key=lambda row: names[row] in estimated) for group in groups]
    which = listed([f"{names[row]} of {names[group[0]]}" for group in groups for row in group[1:]])
    cause = f"some sensors are exact copies of others ({which})"
    cure = "keep one of each in the readings"
    if not any(name in estimated for name in names):
        found = f"std is too small, as {cause} and so count twice"
        notes.warn(NoteKind.COUNTED_TWICE, f"{found}; {cure}")
        return series, found
    readings = series.readings.copy()
    for group in groups:
        own = readings[group]
        own[repeats(own)] = float("nan")
        readings[group] = own
    found = f"{cause}, so their readings are left out"
    notes.warn(NoteKind.COPIES, f"{found}; {cure}")
    return replace(series, readings=readings), found


@contextmanager
def naming_copies(found: str) -> Iterator[None]:
    """Add what `without_copies` warned of to a refusal, as too few sensors may now be left."""
    try:
        yield
    except InputError as error:
        if not found:
            raise
        raise InputError(f"{error} ({found})", kind=error.kind) from None
