"""Reads `--predict`, matches its columns to the sensors' own, and refuses those in another unit."""

import re
from contextlib import suppress

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.geometry import Positions
from wsn_mpi.readers.flags import PlaceFlags
from wsn_mpi.readers.guessing.units import split_title
from wsn_mpi.readers.opening import open_sheet
from wsn_mpi.readers.place_columns import find_place_columns
from wsn_mpi.readers.positions import PlaceTable, TitledPositions
from wsn_mpi.readers.regressors import NodeTable, read_regressors
from wsn_mpi.readers.text import Source


def read_targets(
    source: Source,
    flags: PlaceFlags | None,
    own_places: Positions | None,
    own: NodeTable | None,
    axes: str,
) -> tuple[Positions | None, NodeTable | None]:
    """The places to predict at, in the form and the units of the sensors' own.

    With no `flags` the table holds regressors. `axes` are the coordinates that the model uses.
    """
    places, table = _read_places(source, flags) if flags else (None, read_regressors(source))
    if table and own:
        table = _titled_like(table, own)
        for title in own.titles:
            _check_units(table, own, title, source.notes)
    if isinstance(places, TitledPositions) and isinstance(own_places, TitledPositions):
        for axis in axes:
            _check_units(places, own_places, axis, source.notes)
    return places, table


def _read_places(source: Source, flags: PlaceFlags) -> tuple[Positions, NodeTable | None]:
    """`--position-columns` applies only if the places' own titles do not say which they are."""
    sheet = open_sheet(source, "positions")
    if flags.columns:
        with suppress(InputError):
            shape, _ = find_place_columns(sheet, flags._replace(columns=()))
            flags = flags._replace(columns=()) if shape.titles else flags
    return PlaceTable(sheet, flags).read(())


def _titled_like(table: NodeTable, own: NodeTable) -> NodeTable:
    """Give a table the titles of the sensors' regressors, whatever their case and their units."""
    renamed: dict[str, str] = {}
    for key in (str, str.casefold, _name):
        for title in (title for title in table.titles if title not in renamed):
            alike = [t for t in own.titles if key(t) == key(title) and t not in renamed.values()]
            if len(alike) == 1:
                renamed[title] = alike[0]
    if not len(renamed) == len(table.titles) == len(own.titles):
        raise InputError(
            f"{table.source} has the columns {listed(table.titles, 8)}, and the regressors are "
            f"{listed(own.titles, 8)}; give --predict the columns of --regressors"
        )
    headings = {renamed[title]: heading for title, heading in table.headings.items()}
    return table._replace(titles=tuple(headings), headings=headings)


def _name(title: str) -> str:
    """A title without a unit in brackets. An ending, as in load_c, may be part of the name."""
    return (split_title(title)[0] if title.endswith((")", "]")) else title).casefold()


def _check_units(
    given: NodeTable | TitledPositions, own: NodeTable | TitledPositions, column: str, notes: Notes
) -> None:
    """Refuse a column of `--predict` whose title names another unit than the sensors' does."""
    titles = [table.headings.get(column, "") for table in (given, own)]
    unit, own_unit = units = [split_title(title)[1] for title in titles]
    found = f"{given.source} has {titles[0]}, but {own.source} has {titles[1]}"
    if unit and own_unit:
        if unit != own_unit:
            raise InputError(
                f"{found}; units are never converted, so convert the column of --predict to "
                f"{own_unit}, and change its title"
            )
        return
    # Brackets may hold a unit that is not known here, or only a remark.
    brackets = [re.findall(r"[(\[] *(.+?) *[)\]]", title.casefold()) for title in titles]
    if all(a or b for a, b in zip(units, brackets, strict=True)) and brackets[0] != brackets[1]:
        notes.warn(
            NoteKind.PREDICT_UNITS, f"{found}; units are never converted, so check that they agree"
        )
