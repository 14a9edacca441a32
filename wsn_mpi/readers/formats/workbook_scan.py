"""Measures a workbook's sheets in little memory, before calamine loads them.

Calamine allocates the whole rectangle that holds a sheet's cells, and a copy of a shared text for
each cell that uses it. If that fails it ends the process, so the sizes must be known beforehand.
"""

import io
import re
import struct
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from xml.parsers import expat

from wsn_mpi.base import limits
from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats import guards

# A range of more cells than this must have a value in at least one cell in a hundred.
_MOST_SPARSE_CELLS = 2_000_000
_XLS_FORMULA, _XLS_BOOL_OR_ERROR, _XLS_SHARED_TEXT, _XLS_NUMBERS = 0x06, 0x205, 0xFD, 0xBD
_XLS_CELLS = {_XLS_FORMULA, _XLS_BOOL_OR_ERROR, _XLS_SHARED_TEXT, 0x203, 0x204, 0x27E, 0xD6}
_XLS_END, _XLS_SHEET, _XLS_DIMENSIONS = 0x0A, 0x85, 0x200
_XLS_TEXTS, _XLS_CONTINUE, _XLS_MERGED = 0xFC, 0x3C, 0xE5


@dataclass
class Scan:
    """What one sheet holds. `rows` and `columns` count from A1."""

    rows: int = 0
    columns: int = 0
    filled: int = 0
    characters: int = 0
    formulas: int = 0
    zero_formulas: int = 0
    errors: int = 0
    first_error: str = ""
    first_unstored: str = ""
    """The address of the first formula that has no stored value."""
    is_shuffled: bool = False
    """Whether a cell is stored after one of a later row."""
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The first row, last row and first column of merged cells. Calamine lacks those of ods."""

    def add(self, row: int, column: int, count: int = 1, is_error: bool = False) -> None:
        """Count a rectangle of `count` filled cells, given its last cell."""
        self.is_shuffled |= row < self.rows
        self.rows, self.columns = max(self.rows, row), max(self.columns, column)
        self.filled += count
        if is_error:
            self.errors += count
            self.first_error = self.first_error or _address(row, column)


def scan(subject: object, data: bytes, flavour: str) -> list[Scan]:
    """Measure each sheet, in the workbook's order."""
    if flavour == "xls":
        return _scan_xls(subject, data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        guards.check_bytes(sum(member.file_size for member in archive.infolist()), subject)
        return _scan_xlsx(archive) if flavour == "xlsx" else _scan_ods(archive)


def check_size(scans: Sequence[Scan], subject: object) -> None:
    """Refuse sheets that are too large to load together."""
    area = sum(sheet.rows * sheet.columns for sheet in scans)
    filled = sum(sheet.filled for sheet in scans)
    if area > min(limits.MOST_READINGS, max(_MOST_SPARSE_CELLS, 100 * filled)):
        largest = max(scans, key=lambda sheet: sheet.rows * sheet.columns)
        raise InputError(
            f"{subject} has cells as far as {_address(largest.rows, largest.columns)}, a range "
            f"over the limit ({area:,} cells, {filled:,} filled); delete stray cells, or split it"
        )
    guards.check_bytes(area + sum(sheet.characters for sheet in scans), subject)


def _address(row: int, column: int) -> str:
    letters = ""
    while column > 0:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{row}"


def _row_and_column(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :]), _column_number(letters)


@cache
def _column_number(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"no column is called {letters[:20]!r}")
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(letters.upper()[::-1]))


def _parse(
    archive: zipfile.ZipFile,
    path: str,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    """Stream the XML member at `path`, if there is one, through the handlers."""

    def refuse_doctype(*_: object) -> None:
        raise ValueError("its XML declares a document type")

    found = [m for m in archive.infolist() if m.filename.lower().replace("\\", "/") == path.lower()]
    if len(found) > 1:
        raise ValueError(f"it holds {path} twice")
    if found:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = text
        with archive.open(found[0]) as member:
            while chunk := member.read(2**20):
                parser.Parse(chunk)
        parser.Parse(b"", True)


def _scan_xlsx(archive: zipfile.ZipFile) -> list[Scan]:
    paths: dict[str, str] = {}
    sheets: list[str] = []
    lengths: list[int] = []  # of the shared texts

    def start(tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "si":
            lengths.append(0)
        elif tag == "Relationship":
            target = attributes["Target"]
            is_whole = target.startswith(("/", "xl/"))
            paths[attributes["Id"]] = target.lstrip("/") if is_whole else f"xl/{target}"
        elif tag == "sheet":
            sheets.extend(paths.get(v, "") for key, v in attributes.items() if key.endswith(":id"))
        elif tag == "sst" and int(attributes.get("uniqueCount", 0)) > limits.MOST_READINGS:
            raise ValueError("it declares too many texts")

    def text(characters: str) -> None:
        if lengths:
            lengths[-1] += len(characters)

    for path in ("xl/_rels/workbook.xml.rels", "xl/workbook.xml", "xl/sharedStrings.xml"):
        _parse(archive, path, start, text=text)
    scans = {path: _scan_xlsx_sheet(archive, path, lengths) for path in set(sheets)}
    return [scans[path] for path in sheets]


def _scan_xlsx_sheet(archive: zipfile.ZipFile, path: str, lengths: list[int]) -> Scan:
    sheet = Scan()
    row = column = 0
    kind = value = ""
    has_formula = has_value = in_value = False

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, kind, value, has_formula, has_value, in_value
        tag = tag.rpartition(":")[2]
        if tag == "c":
            column += 1
            if address := attributes.get("r"):
                row, column = _row_and_column(address)
            kind, value, has_formula, has_value = attributes.get("t", ""), "", False, False
        elif tag in ("v", "is"):
            has_value, in_value = True, tag == "v"
        elif tag == "f":
            has_formula = True
        elif tag == "row":
            row, column = int(attributes.get("r", row + 1)), 0
        elif tag == "mergeCell":
            first, *_, last = map(_row_and_column, attributes["ref"].split(":") * 2)
            sheet.merged.append((first[0], last[0], first[1]))

    def text(characters: str) -> None:
        nonlocal value
        if in_value and len(value) < 100:
            value += characters

    def end(tag: str) -> None:
        nonlocal in_value
        in_value = False
        if tag.rpartition(":")[2] != "c":
            return
        is_stored = bool(value) or (has_value and kind in ("str", "inlineStr", "s"))
        if is_stored or has_formula:
            sheet.add(row, column, is_error=kind == "e")
        if kind == "s" and value:
            sheet.characters += lengths[int(value)]
        if has_formula:
            sheet.formulas += 1
            sheet.zero_formulas += value == "0"
            if not is_stored:
                sheet.first_unstored = sheet.first_unstored or _address(row, column)

    _parse(archive, path, start, end, text)
    return sheet


def _scan_ods(archive: zipfile.ZipFile) -> list[Scan]:
    scans: list[Scan] = []
    row = column = 0
    height = copies = 1  # how often the row, and the cell, are repeated

    def count(attributes: dict[str, str], name: str) -> int:
        return max(int(attributes.get(name, 1)), 1)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, height, copies
        if tag == "table:table":
            scans.append(Scan())
            row = 0
        elif tag == "table:table-row":
            height = count(attributes, "table:number-rows-repeated")
            row, column = row + height, 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            sheet, width = scans[-1], count(attributes, "table:number-columns-repeated")
            column, copies = column + width, width * height
            if (span := count(attributes, "table:number-rows-spanned")) > 1:
                sheet.merged.append((row, row + span - 1, column))
            is_stored = any(re.match("office:.*value", name) for name in attributes)
            if is_stored or "table:formula" in attributes:
                sheet.add(row, column, copies, attributes.get("calcext:value-type") == "error")
                sheet.characters += copies * len(attributes.get("office:string-value", ""))
                if not is_stored and "table:formula" in attributes:
                    unstored[:] = [_address(row, column)]
        elif tag == "text:p":  # a formula whose result is the empty text has only a paragraph
            unstored.clear()
        elif tag == "text:s" and scans:
            scans[-1].characters += copies * count(attributes, "text:c")

    def text(characters: str) -> None:
        if scans:
            scans[-1].characters += copies * len(characters)

    def end(tag: str) -> None:
        nonlocal copies
        if tag.endswith("table-cell"):
            copies = 1
            if unstored:
                scans[-1].first_unstored = scans[-1].first_unstored or unstored[0]
                unstored.clear()

    unstored: list[str] = []
    _parse(archive, "content.xml", start, end, text)
    return scans


def _scan_xls(subject: object, data: bytes) -> list[Scan]:
    stream = _xls_stream(subject, data)
    starts = [body[:4] for code, body in _xls_records(stream, 0) if code == _XLS_SHEET]
    lengths = _xls_text_lengths(stream)
    scans = []
    for start in starts:
        sheet = Scan()
        for code, body in _xls_records(stream, int.from_bytes(start, "little")):
            if code in _XLS_CELLS:
                row, column = struct.unpack_from("<HH", body)
                is_error = (code == _XLS_BOOL_OR_ERROR and body[7] == 1) or (
                    code == _XLS_FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff"
                )
                sheet.add(row + 1, column + 1, is_error=is_error)
                if code == _XLS_SHARED_TEXT:
                    sheet.characters += lengths[int.from_bytes(body[6:10], "little")]
            elif code == _XLS_NUMBERS:
                row, column = struct.unpack_from("<HH", body)
                width = (len(body) - 6) // 6
                sheet.add(row + 1, column + width, width)
            elif code == _XLS_MERGED:
                ranges = struct.iter_unpack("<4H", body[2:])
                sheet.merged += [(top + 1, bottom + 1, at + 1) for top, bottom, at, _ in ranges]
            elif code == _XLS_DIMENSIONS and len(body) == 14:
                top, bottom, left, right = struct.unpack_from("<IIHH", body)
                if top > bottom or bottom > 2**16 or max(left, right) > 257:
                    raise ValueError("a sheet declares an impossible range")
        scans.append(sheet)
    return scans


def _xls_text_lengths(stream: bytes) -> list[int]:
    """The length of each shared text. A text may run on from one record into the next."""
    bodies: list[bytes] = []
    for code, body in _xls_records(stream, 0):
        if code == _XLS_TEXTS or (bodies and code == _XLS_CONTINUE):
            bodies.append(body)
        elif bodies:
            break
    lengths = []
    characters, extra, width = 0, 8, 1  # what is left to skip; two counts come first
    for body in bodies:
        at = 0
        if characters:  # a text that runs on states its bytes per character again
            at, width = 1, 1 + (body[0] & 1)
        while True:
            taken = min(characters, (len(body) - at) // width)
            characters, at = characters - taken, at + taken * width
            taken = 0 if characters else min(extra, len(body) - at)
            extra, at = extra - taken, at + taken
            if characters or at >= len(body):
                break
            characters, flags = struct.unpack_from("<HB", body, at)
            lengths.append(characters)
            at, width = at + 3, 1 + (flags & 1)
            if flags & 8:  # formatting runs
                extra, at = 4 * struct.unpack_from("<H", body, at)[0], at + 2
            if flags & 4:  # phonetic data
                extra, at = extra + struct.unpack_from("<I", body, at)[0], at + 4
    return lengths


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The code and body of each record, from `at` to the end of that sheet."""
    while at + 4 <= len(stream):
        code, size = struct.unpack_from("<HH", stream, at)
        if code == _XLS_END:
            return
        yield code, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _xls_stream(subject: object, data: bytes) -> bytes:
    """The workbook's records, from the compound file (MS-CFB) that holds them."""
    size = {9: 512, 12: 4096}[data[30]]
    last = 0xFFFFFFFA  # higher sector numbers mark the end of a chain

    def numbers(block: bytes) -> list[int]:
        return list(struct.unpack_from(f"<{len(block) // 4}I", block))

    def chain(store: bytes, step: int, table: list[int], sector: int) -> bytes:
        parts: list[bytes] = []
        while sector < last:
            if len(parts) * step > len(store):
                raise ValueError("its sectors form a loop")
            parts.append(store[sector * step : (sector + 1) * step])
            sector = table[sector]
        return b"".join(parts)

    header, body = numbers(data[:512]), data[size:]
    table_sectors, more = header[19:], header[17]
    while more < last:
        *listed, more = numbers(body[more * size : (more + 1) * size])
        table_sectors += listed
        if len(table_sectors) > len(data) // size + 2000:
            raise ValueError("its sectors form a loop")
    table = numbers(b"".join(body[s * size : (s + 1) * size] for s in table_sectors if s < last))
    folder = chain(body, size, table, header[12])
    if len(folder) < size:
        raise ValueError("it is cut short")
    entries = {
        folder[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0]: at
        for at in reversed(range(0, len(folder), 128))
    }
    at = entries.get("Workbook", entries.get("Book"))
    if at is None:
        raise InputError(
            f"{subject} is an Office file with a password, or with no workbook in it; "
            "save the table as xlsx without a password, or as CSV"
        )
    first, length = struct.unpack_from("<II", folder, at + 116)
    if length >= 4096:
        return chain(body, size, table, first)[:length]
    small_store = chain(body, size, table, numbers(folder[116:120])[0])
    return chain(small_store, 64, numbers(chain(body, size, table, header[15])), first)[:length]
