"""Reads a channel matrix from a NumPy, MATLAB or text file, told apart by content."""

import inspect
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.limits import MOST_ENTRIES
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.readers.columns import MISSING, Columns, has_decimal_commas
from wsn_mpi.readers.sheet import Sheet, delimiter_of
from wsn_mpi.readers.text import Source

_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical|sparse")
# What the top left cell may hold when the first column labels the rows.
_CORNERS = {"", "antenna", "antennas", "receiver", "rx", "row", "index", "id"}
_COMPLEX_PART = re.compile(r"(?<![a-z])(re|im|real|imag)(?![a-z])", re.IGNORECASE)


def read_channel(source: Source, variable: str | None) -> tuple[Any, tuple[str, ...] | None]:
    """A fusion centre's matrix for `checked_channel`, and its columns' names if it has any."""
    return read_matrix(source, source.read_bytes(), variable)


def is_binary_matrix(source: Source, data: bytes) -> bool:
    """Whether the bytes are those of a MATLAB or a NumPy file."""
    return _is_matlab(source, data) or data.startswith(b"\x93NUMPY")


def _is_matlab(source: Source, data: bytes) -> bool:
    """Whether the file is MATLAB's. Its oldest format has no signature, only the suffix."""
    has_suffix = source.path.name.lower().removesuffix(".gz").endswith(".mat")
    return data.startswith(b"MATLAB") or (has_suffix and b"\0" in data[:20])


def read_matrix(
    source: Source, data: bytes, variable: str | None
) -> tuple[Any, tuple[str, ...] | None]:
    """The array or sparse matrix, not yet checked, and its columns' names if the file has any.

    `variable` names the matrix in a MATLAB file.
    """
    path = source.path
    if _is_matlab(source, data):
        return _from_matlab(path, data, variable, source.notes), None
    if variable is not None:
        raise InputError(f"{path} is not a MATLAB file, so it has no variables; drop --variable")
    if data.startswith(b"\x93NUMPY"):
        return _from_numpy(path, data), None
    if data.startswith(b"PK") and path.suffix.lower() == ".npz":
        raise InputError(f"{path} is an archive of arrays; save the matrix alone, with numpy.save")
    return _from_text(source, data)


def _from_numpy(path: Path, data: bytes) -> Any:
    """Load a .npy file, once its header has shown that it holds numbers, and not too many."""
    with _refusing_damage(path, "numpy.save"):
        stream, npy = io.BytesIO(data), np.lib.format
        is_version_1 = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.kind not in "biufc":
            raise InputError(f"{path} holds {dtype} values; save an array of numbers")
        _check_size(path, math.prod(shape))
        return np.load(io.BytesIO(data), allow_pickle=False)


def as_sparse_array(reader: Callable[..., object]) -> dict[str, Any]:
    """The keyword without which a reader of SciPy 1.18 warns, if this SciPy's reader takes it."""
    return {"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}


def _from_matlab(path: Path, data: bytes, variable: str | None, notes: Notes) -> Any:
    """Load the variable that is named, or else H, or else the file's only matrix."""
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is in MATLAB's format 7.3; save it again with the option -v7")
    stream: Any = io.BytesIO(data)  # SciPy's stubs leave out that it reads streams
    with _refusing_damage(path, "the option -v7"):
        listing = whosmat(stream)
        found = {n: (shape, kind) for n, shape, kind in listing if _MATLAB_NUMBERS.fullmatch(kind)}
        name = variable or ("H" if any(n == "H" for n, _, _ in listing) else None)
        name = name or _only_matrix(path, [n for n in found if math.prod(found[n][0]) > 1])
        if name not in found:
            raise InputError(
                f"{path} has no numbers named {name}; "
                f"give --variable one of: {listed(list(found)) or 'none'}"
            )
        shape, kind = found[name]
        _check_size(path, max(shape) if kind == "sparse" else math.prod(shape))
        matrix = loadmat(stream, variable_names=[name], **as_sparse_array(loadmat))[name]
        if kind == "sparse":
            matrix = matrix.tocsc()
            matrix.check_format()  # bad indices would crash SciPy's compiled code
        if not variable and len(listing) > 1:
            notes.add(NoteKind.FILE_FORMAT, f"{path}: took the variable {name}")
        return matrix


def _only_matrix(path: Path, names: list[str]) -> str:
    if not names:
        raise InputError(f"{path} holds no matrix of numbers; save one, outside any struct or cell")
    if len(names) > 1:
        raise InputError(f"{path} holds the matrices {listed(names)}; choose one with --variable")
    return names[0]


def _grid(source: Source, data: bytes) -> tuple[list[int], list[list[str]]]:
    """The line numbers and the cells of a table whose rows are all as long as the first."""
    # MATLAB and people put spaces inside complex numbers.
    text = re.sub(r"(?<=[\d.]) *([+-]) +(?=[\d.,eE+-]+[ij]\b)", r"\1", source.decoded(data))
    sheet = Sheet(source, text)
    lines = [line for batch in sheet.body() for line in batch]
    delimiter = delimiter_of(lines[-1][1])
    for number, text in lines if delimiter == " " else ():
        if split := re.search(r"(?<!\S)[^\sij]+ \+\S+[ij](?!\S)", text):
            raise InputError(
                f"{source}, line {number}: {split[0]} could be one number or two; "
                "take out the space or the plus sign"
            )
    rows = [sheet.row(line, delimiter) for line in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{source}, line {number}: {counted(len(row), 'value')}, but line {lines[0][0]} "
                f"has {len(rows[0])}; make the rows equally long, and start any title with #"
            )
    return [number for number, _ in lines], rows


def _from_text(source: Source, data: bytes) -> tuple[Complexes, tuple[str, ...] | None]:
    """The matrix in a text table, without any header or row labels, and its columns' names."""
    path, (lines, rows) = source.path, _grid(source, data)
    first, names = rows[0], None
    # As pandas writes it: an empty corner or the index's name, then the columns' names or numbers.
    has_corner = first[0].lower() in _CORNERS
    has_header = all(map(_is_label, first[has_corner:])) or (
        has_corner and _are_integers(first[1:])
    )
    has_labels = has_header and has_corner
    has_labels |= all(_is_label(row[0]) for row in rows[has_header:] or [[""]])
    if has_header:
        names, lines, rows = tuple(first[has_labels:]), lines[1:], rows[1:]
        _check_names(path, names)
    _refuse_numbering(path, lines, [row[has_labels:] for row in rows], has_header, has_labels)
    if not rows or len(first) == has_labels:
        raise InputError(f"{path} has no numbers; check that it is the right file")

    # All the cells as one column, so that the whole file decides what a comma means.
    width = len(first) - has_labels
    cells = [cell for row in rows for cell in row[has_labels:]]
    commas = has_decimal_commas([cells])
    table = Columns(source, np.repeat(lines, width).tolist(), {"a channel": cells}, lambda: commas)
    numbers = [table.number("a channel", at, values.complex_number) for at in range(len(cells))]
    return np.reshape(numbers, (len(rows), width)), names


def _refuse_numbering(
    path: Path, lines: list[int], rows: list[list[str]], has_header: bool, has_labels: bool
) -> None:
    """Refuse a first row or column that could be either channels or a numbering of the others."""
    if len(rows) < 2 or len(rows[0]) < 2:
        return
    first_row, first_column = rows[0], [row[0] for row in rows]
    first_row_stands_out = not all(map(_are_integers, rows[1:])) and (
        _is_numbering(first_row) or (has_labels and _are_integers(first_row))
    )
    if not has_header and (
        first_row_stands_out or (_is_numbering(first_row) and first_row[0] == "0")
    ):
        raise InputError(
            f"{path}, line {lines[0]}: this could be a header or a row; remove it if it is a "
            f"header, or else write its {rows[0][0]} as {rows[0][0]}.0"
        )
    if not has_labels and _is_numbering(first_column) and not all(map(_are_integers, rows)):
        raise InputError(
            f"{path}: the first column could be the rows' numbers or channels; remove it if it "
            f"numbers them, or else write its {rows[0][0]} as {rows[0][0]}.0"
        )


def _are_integers(cells: list[str]) -> bool:
    return all(cell.removeprefix("-").isdecimal() for cell in cells)


def _is_numbering(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or from 1."""
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _is_label(cell: str) -> bool:
    """Whether a cell is a word. "inf", "i" and missing values are not: they count as numbers."""
    return bool(re.match(r"[^\W\d]", cell)) and cell.lower() not in {"inf", "i", "j", *MISSING}


def _check_names(path: Path, names: tuple[str, ...]) -> None:
    """Refuse a header that does not give each sensor a name of its own."""
    if parts := [name for name in names if _COMPLEX_PART.search(name)]:
        raise InputError(
            f"{path}: the columns {listed(parts)} look like parts of numbers; "
            "write each channel in one cell, as in 0.5-1.2j"
        )
    if {"src", "dst"} <= {name.lower() for name in names}:
        raise InputError(f"{path} looks like a table of links; give it to --links")
    if len(set(names)) < len(names) or "" in names:
        raise InputError(
            f"{path}: the header leaves out or repeats a name; give each sensor its own"
        )


def _check_size(path: Path, entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise InputError(f"{path} has more than {MOST_ENTRIES:,} entries, the limit; give fewer")


@contextmanager
def _refusing_damage(path: Path, save_with: str) -> Iterator[None]:
    """Turn any exception or `UserWarning` from reading a damaged file into an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged ({error}); save it again with {save_with}") from error
