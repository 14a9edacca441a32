"""Opens, unpacks and decodes users' files. The other readers get their bytes or text from here."""

import codecs
import gzip
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from wsn_mpi.base.notes import Note, NoteKind, Notes
from wsn_mpi.base.wording import counted
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers.flags import TableFlags

MOST_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian byte-order mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# The first bytes of binary formats, and the message that refuses each.
_NOT_TEXT = (
    (rb"PK\x03\x04", "is a zip archive; unpack it, and give the files in it"),
    (rb"\xd0\xcf\x11\xe0", "is an Office document; save the table as CSV"),
    (rb"(?s).{257}ustar[\0 ]", "is a tar archive; unpack it, and give the files in it"),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "is packed, but not with gzip; unpack it first"),
    (rb"\x80[\x02-\x05]", "is a pickle, which is never loaded; save the table as CSV"),
    (rb"SQLite format 3\0", "is an SQLite database; export the table as CSV"),
    (rb"ARROW1\0|FEA1\0", "is an Arrow or Feather file; save the table as Parquet"),
    (rb"(?s)GRIB...[\1\2]|BUFR...[\2-\4]", "is GRIB or BUFR; convert it to NetCDF or CSV"),
    (rb"\x0e\x03\x13\x01", "is HDF4; convert it to NetCDF"),
    (rb"MATLAB \d\.\d MAT|\x93NUMPY", "is a MATLAB or NumPy file; save the table as CSV"),
    (rb'TDSm.\0|"TOB[123]"', "is a logger's binary file (TDMS or TOB); export it as text"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950)]
_MOST_PADDINGS = 1000  # a file with more runs of NUL is binary
_ASCII = bytes(range(128))


@dataclass(frozen=True, eq=False)
class Source:
    """A user's file, and the notes on how it was read."""

    path: Path
    notes: Notes = field(default_factory=Notes)
    encoding: str | None = None
    """The code page to use if the file is not Unicode; None means that it is guessed."""
    flags: TableFlags = field(default_factory=TableFlags)
    inline: str | None = None
    """The text of a table from memory. `path` is then only its name in messages."""
    known: frozenset[str] = frozenset()
    """The nodes' names that other inputs give, which settle doubts about this one."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """What could name the table's sensor, if it has one: see `folders.path_labels`."""
    folder: Path | None = None
    """The folder that the user gave, if the file was found in one."""
    is_alone: bool = True
    """Whether no other table gives readings."""
    without_path: dict[Note, Note] = field(default_factory=dict, init=False)
    """Each note on the whole file, as it would read for any file."""

    def __str__(self) -> str:
        sheet = self.labels.get("sheet")
        return str(self.path) if sheet is None else f"{self.path}, sheet {sheet}"

    def part(self, kind: str, name: str) -> "Source":
        """The source of one of several tables in this file: a "sheet", or a "block" of lines."""
        return replace(self, notes=Notes(), labels={**self.labels, kind: name}, is_alone=False)

    def note(self, kind: NoteKind, text: str, *, is_warning: bool = False) -> None:
        note = Note(kind, f"{self}: {text}", is_warning)
        self.notes.extend([note])
        self.without_path[note] = Note(kind, text, is_warning)

    def warn(self, kind: NoteKind, text: str) -> None:
        self.note(kind, text, is_warning=True)

    def read_bytes(self) -> bytes:
        """The file's content, unpacked if it is gzip. More than `MOST_BYTES` is refused."""
        try:
            with self.path.open("rb") as file:
                is_packed = file.peek(2).startswith(b"\x1f\x8b")
                stream = gzip.GzipFile(fileobj=file) if is_packed else file
                is_over = self.path.stat().st_size > MOST_BYTES
                data = b"" if is_over else stream.read(MOST_BYTES)
                if is_over or stream.read(1):
                    raise InputError(
                        f"{self} is over the limit of {MOST_BYTES >> 20} MiB"
                        f"{' when unpacked' if is_packed else ''}; shorten or split it"
                    )
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{self} is a damaged gzip file ({error}); copy it again") from None
        except OSError as error:
            is_absent = isinstance(error, FileNotFoundError)
            problem = "does not exist" if is_absent else f"cannot be read ({error.strerror})"
            raise InputError(
                f"{self} {problem}; check the path", kind=ErrorKind.UNREADABLE_FILE
            ) from None
        return data

    def read_text(self) -> str:
        return self.decoded(self.read_bytes())

    def decoded(self, data: bytes) -> str:
        """The bytes as text, with every kind of line end made a newline. Binary data is refused."""
        for signature, complaint in _NOT_TEXT:
            if re.match(signature, data):
                raise InputError(f"{self} {complaint}")
        unicode_encoding = _unicode_encoding(data)
        if not unicode_encoding and b"\0" in data:
            data = self._without_padding(data)
        try:
            text = data.decode(unicode_encoding or "utf-8")
        except UnicodeDecodeError as error:
            line = len(data[: error.start + 1].splitlines())
            if unicode_encoding:
                raise InputError(
                    f"{self}, line {line}: bad {unicode_encoding}; save it again"
                ) from None
            text = self._from_code_page(data, line)
        del data
        if "\0" in text:
            raise InputError(f"{self} is not a text file; save it as UTF-8 text")
        # Concatenated files have byte-order marks in the middle; DOS ends each with Ctrl-Z.
        text = text.replace("\ufeff", "").replace("\x1a", "")
        for end in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():
            text = text.replace(end, "\n")
        return text

    def _without_padding(self, data: bytes) -> bytes:
        """Remove the runs of NUL that a memory card holds after a loss of power.

        A line that such a run interrupts is incomplete, and goes too. Line numbers do not change.
        """
        first, *others = pieces = re.split(rb"\0+", data, maxsplit=_MOST_PADDINGS)
        if re.search(rb"[\0-\x08\x0e-\x19]", others[-1] + first[:4096]) or not (
            b"\n" in first or b"\r" in first or (not first and b"\n" in others[0])
        ):
            raise InputError(f"{self} is not a text file; save it as UTF-8 text")
        whole = [piece[: max(piece.rfind(b"\n"), piece.rfind(b"\r")) + 1] for piece in pieces[:-1]]
        cut = sum(len(kept) < len(piece) for kept, piece in zip(whole, pieces, strict=False))
        self.note(
            NoteKind.FILE_FORMAT,
            f"skipped {counted(len(others), 'run')} of NUL bytes"
            + (f", and {counted(cut, 'line')} that they cut short" if cut else ""),
        )
        return b"".join([*whole, others[-1]])

    def _from_code_page(self, data: bytes, line: int) -> str:
        """Decode bytes that are not UTF-8. `line` is the first line that failed as UTF-8."""
        encoding = self.encoding or _likely_code_page(data)
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError:
            raise InputError(
                f"{self}, line {line}: this is not {encoding or 'UTF-8'}; "
                "save it as UTF-8, or name its code page with --encoding"
            ) from None
        if not self.encoding:
            shown = data.splitlines()[line - 1].decode(encoding or "utf-8").strip()
            self.note(
                NoteKind.FILE_FORMAT,
                f"not UTF-8, so read as {encoding}, which makes line {line} {shown[:60]!r}; "
                "if that is wrong, give --encoding",
            )
        return text


def _unicode_encoding(data: bytes) -> str | None:
    """The Unicode encoding that the first bytes reveal, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:  # UTF-16 with no mark: an ASCII character has one zero byte
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


def _likely_code_page(data: bytes) -> str | None:
    """Guess the code page, or return None if there is no safe guess.

    A few accents are too little for a detector, so the commonest page, cp1252, wins unless it gives
    implausible text.
    """
    from charset_normalizer import from_bytes

    words = dict.fromkeys(w for w in re.split(rb"[\s,;0-9]+", data[: 2**22]) if not w.isascii())
    sample = b" ".join(words)
    if any(_is_utf8(word) and len(word.translate(None, _ASCII)) < len(word) for word in words):
        return None  # files of two encodings were joined, and either reading would garble names
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and not re.search(r"[^\0-\x7f]{3}|[a-z][³¹¿£¥¾][a-z]", western):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else None


def _is_utf8(data: bytes) -> bool:
    return "\ufffd" not in data.decode("utf-8", "replace")
