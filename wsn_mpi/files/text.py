"""From a path to text: the one place that opens and decodes users' files."""

import codecs
import re
from pathlib import Path

from wsn_mpi.errors import InputError

MOST_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (b"\x1f\x8b", "is packed with gzip; unpack it first"),
    (b"PK\x03\x04", "is a workbook or a zip archive; save the table as CSV"),
    (b"\xd0\xcf\x11\xe0", "is a workbook; save the table as CSV"),
)


def read_text(path: Path) -> str:
    return decoded(path, read_bytes(path))


def decoded(path: Path, data: bytes) -> str:
    """UTF-8 or UTF-16, with every kind of line end made a newline."""
    for start, complaint in _NOT_TEXT:
        if data.startswith(start):
            raise InputError(f"{path} {complaint}")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        raise InputError(f"{path}, line {line}: this is not UTF-8; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as UTF-8 text")
    # Joined files carry marks in the middle, and DOS ends a file with Ctrl-Z.
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            data = b"" if path.stat().st_size > MOST_BYTES else stream.read(MOST_BYTES)
            if stream.read(1):
                raise InputError(f"{path} is over the limit of {MOST_BYTES >> 20} MiB; shorten it")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path") from None
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:  # UTF-16 with no mark, as its first character is plain
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
