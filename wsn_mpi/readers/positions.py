"""Reads the table of `--positions`: `node,x,y`, `node,x,y,z` or `node,latitude,longitude`."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.geometry import Positions
from wsn_mpi.readers.columns import MISSING, Columns
from wsn_mpi.readers.flags import PlaceFlags
from wsn_mpi.readers.guessing.sentinels import mark_refusal, without_marks
from wsn_mpi.readers.opening import open_sheet
from wsn_mpi.readers.place_columns import (
    COORDINATES,
    SCHEMA,
    find_place_columns,
    name_columns,
)
from wsn_mpi.readers.regressors import NodeTable, read_columns
from wsn_mpi.readers.sheet import Shape, Sheet
from wsn_mpi.readers.table import note_unused, read_found
from wsn_mpi.readers.text import Source

_WRITTEN_ANGLE = r"[°º:NSEW](?![+-]?\d+$)"
_NUMBER = r"(\d+(?:[.,]\d+)?)"
# Degrees, then optional minutes and seconds, with a sign or hemisphere before or after them.
_ANGLE = re.compile(
    rf"([NSEW+-]?) *{_NUMBER}"
    rf"(?: *[°º:d ] *(?:{_NUMBER}(?: *['′’: ] *(?:{_NUMBER} *(?:[\"″”]|'')?)?)?)?)?"
    r" *([NSEW]?)",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class TitledPositions(Positions):
    """Positions, with what their file calls each coordinate, since a title may name a unit."""

    source: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)


def open_positions(source: Source, flags: PlaceFlags) -> PlaceTable:
    """Open a table of positions. It is read once the other inputs have given their names."""
    return PlaceTable(open_sheet(source, "positions"), flags)


class PlaceTable:
    """A table of positions, whose column of names may depend on what other inputs call nodes."""

    def __init__(self, sheet: Sheet, flags: PlaceFlags) -> None:
        self._sheet, self._flags = sheet, flags
        self._shape, self._roles = find_place_columns(sheet, flags)
        self._choices, self._is_in_doubt = name_columns(
            sheet, self._shape, self._roles, is_flagged=bool(flags.columns)
        )

    @property
    def names(self) -> frozenset[str]:
        """Every name that a node could turn out to have."""
        return frozenset().union(*self._choices.values())

    def columns(self, known: Collection[str] = ()) -> tuple[Shape, list[str | None]]:
        """The shape, and what each column holds. The `known` names may choose the nodes'."""
        found = {at: sum(map(known.__contains__, names)) for at, names in self._choices.items()}
        usual, best = next(iter(found), -1), max(found, key=found.__getitem__, default=-1)
        # A column such as "next_hop" has the same names, and may fit a little better by chance.
        if best != usual and not self._is_in_doubt and found[best] <= 2 * found[usual]:
            self._sheet.source.warn(
                NoteKind.DOUBTFUL_SENSORS,
                f"took the nodes' names from {self._shape.label(usual)}, though "
                f"{self._shape.label(best)} has more of those in use; choose with "
                "--position-columns",
            )
            best = usual
        roles = [None if role == "node" else role for role in self._roles]
        return self._shape, ["node" if at == best else role for at, role in enumerate(roles)]

    def read(self, known: Collection[str]) -> tuple[Positions, NodeTable | None]:
        """With no header and no flag, a cell such as 48°30'N implies latitude, longitude."""
        sheet, (shape, roles) = self._sheet, self.columns(known)
        taken = [at for at, role in enumerate(roles) if role]
        columns = {t: sheet.column(shape, t, "--covariates", taken) for t in self._flags.covariates}
        if "node" in roles and roles != self._roles:
            label = shape.label(roles.index("node"))
            sheet.source.note(NoteKind.NODE_NAMES, f"took the nodes' names from {label}")
        used = {*taken, *columns.values()}
        note_unused(
            sheet.source, [t for at, t in enumerate(shape.titles) if at not in used], SCHEMA
        )
        table = read_found(sheet, SCHEMA, shape, roles)
        places = _places(table, self._flags.coordinates)
        return places, read_columns(sheet, shape, columns, table.cells["node"]) if columns else None


def _places(table: Columns, coordinates: str | None) -> Positions:
    source = table.source
    table.node_names("node")
    if not (table.titles or coordinates) and re.search(_WRITTEN_ANGLE, table.cells["x"][0]):
        coordinates = "latlon"
    if coordinates:
        table = _as_flagged(table, coordinates)
    places = places_in(table, refuses_marks=True)
    if not places or not places.points:
        raise InputError(f"{source} has no positions; fill them in")
    if not (coordinates or places.is_on_earth) and _look_like_degrees(table, places):
        source.warn(
            NoteKind.POSSIBLE_DEGREES,
            "took the coordinates for x and y, but they look like latitude and "
            "longitude, so distances and --radius may be wrong; give --coordinates latlon, "
            "lonlat or xy",
        )
    return places


def _as_flagged(table: Columns, coordinates: str) -> Columns:
    """Keep the coordinates that `--coordinates` names, or relabel the two that there are."""
    cells = table.cells
    has_xy, has_angles = {"x", "y"} <= cells.keys(), {"latitude", "longitude"} <= cells.keys()
    if coordinates == "xy":
        given = ["x", "y", "z"] if has_xy else ["longitude", "latitude"]
        wanted = ["x", "y", "z"]
    else:
        wanted = ["latitude", "longitude"]
        given = wanted if has_angles else ["x", "y"] if coordinates == "latlon" else ["y", "x"]
    kept = {new: cells[old] for new, old in zip(wanted, given, strict=False) if old in cells}
    titles = {new: table.titles.get(old, "") for new, old in zip(wanted, given, strict=False)}
    return replace(table, cells={"node": cells["node"], **kept}, titles=titles)


def _look_like_degrees(table: Columns, places: Positions) -> bool:
    """Whether points given to four decimals lie close together, far from 0 and within ±180."""
    points = np.array(list(places.points.values()))[:, :2]
    is_fine = all(any(re.search(r"[.,]\d{4}", cell) for cell in table.cells[a]) for a in "xy")
    sizes = np.sort(abs(points).max(axis=0))
    return bool(is_fine and sizes[0] <= 90 and 10 * np.ptp(points, axis=0).max() < sizes[1] <= 180)


def places_in(table: Columns, *, refuses_marks: bool = False) -> Positions | None:
    """The positions of the nodes that have every coordinate; None if the columns are absent.

    A mark such as -9999 counts as an empty cell, unless it is refused.
    """
    is_on_earth = {"latitude", "longitude"} <= table.cells.keys()
    axes = ["latitude", "longitude"] if is_on_earth else [a for a in "xyz" if a in table.cells]
    if not (is_on_earth or {"x", "y"} <= set(axes)):
        return None
    if others := [axis for axis in COORDINATES if axis in table.cells and axis not in axes]:
        table.source.note(
            NoteKind.COLUMN_ROLES, f"took {' and '.join(axes)}, and did not use {listed(others)}"
        )
    read = _angles if is_on_earth else lambda table, axis: table.numbers(axis, values.finite)
    names, columns = table.cells["node"], []
    for axis in axes:
        numbers, is_marked = without_marks(table, axis, names, read, is_coordinate=True)
        if refuses_marks and is_marked.any() and not (axis == "z" and np.isnan(numbers).all()):
            row = int(is_marked.argmax())
            raise InputError(mark_refusal(table, axis, row, names[row]))
        columns.append(numbers)
    coordinates = np.column_stack(columns[:2] + [c for c in columns[2:] if not np.isnan(c).all()])
    is_known = ~np.isnan(coordinates).any(axis=1)
    points: dict[str, tuple[float, ...]] = {}
    for row in np.flatnonzero(is_known).tolist():
        point = tuple(coordinates[row].tolist())
        if points.setdefault(names[row], point) != point:
            raise InputError(f"{table.where(row)}: a second position for {names[row]}; keep one")
    if unplaced := [name for name in dict.fromkeys(names) if name not in points]:
        table.source.note(
            NoteKind.MISSING_VALUES,
            f"no whole position for {counted(len(unplaced), 'node')} ({listed(unplaced)})",
        )
    headings = {axis: table.titles.get(axis, "") for axis in axes[: coordinates.shape[1]]}
    return TitledPositions(points, is_on_earth, str(table.source), headings)


def _angles(table: Columns, axis: str) -> Reals:
    """A column of latitudes or longitudes in degrees, with NaN where one is missing."""
    angles = np.full(len(table.lines), np.nan)
    for row, cell in enumerate(table.cells[axis]):
        if cell.lower() not in MISSING:
            angles[row] = values.checked(_ANGLE_PARSERS[axis], cell, f"{table.where(row)}: {axis}")
    return angles


@dataclass(frozen=True)
class _AngleParser:
    """Parses a latitude or a longitude, in decimal degrees or in degrees, minutes and seconds."""

    hemispheres: str
    """The letter of the positive hemisphere, then that of the negative one."""
    limit: float
    """The largest magnitude, in degrees."""

    def __call__(self, text: str) -> float:
        """The angle in degrees.

        >>> latitude, longitude = _ANGLE_PARSERS["latitude"], _ANGLE_PARSERS["longitude"]
        >>> longitude("3°30'W"), longitude("-0° 30'"), latitude("48,5")
        (-3.5, -0.5, 48.5)
        """
        text = text.replace("−", "-")
        if re.fullmatch(r"[+-]?[\d.]+[eE][+-]?\d+|[+-]?\.\d+", text):
            return values.between(-self.limit, self.limit)(text)
        if found := _ANGLE.fullmatch(text):
            before, *texts, after = found.groups()
            parts = [float(part.replace(",", ".")) for part in texts if part]
            angle, sign = (
                sum(part / 60**n for n, part in enumerate(parts)),
                (before + after).upper(),
            )
            is_valid = all(p < 60 for p in parts[1:]) and all(p.is_integer() for p in parts[:-1])
            if is_valid and angle <= self.limit and sign in ("", "+", "-", *self.hemispheres):
                return -angle if sign in ("-", self.hemispheres[1]) else angle
        raise values.Expected(
            f"up to {self.limit:g} degrees, as -3.51 or 3°30'36{self.hemispheres[1]}"
        )


_ANGLE_PARSERS = {"latitude": _AngleParser("NS", 90), "longitude": _AngleParser("EW", 360)}
