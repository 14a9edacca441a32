"""Parses single values, whether they come as text, from TOML or from Python.

A parser returns the value or raises `Expected`; `checked` turns that into an `InputError`.
Functions such as `integer` and `one_of` take limits or choices, and return a parser.
"""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

from wsn_mpi.errors import InputError

T = TypeVar("T")
Parser: TypeAlias = Callable[[Any], T]

# Products and squares of a few numbers in this range stay clear of overflow and underflow.
SMALLEST, LARGEST = 1e-30, 1e30
DATE_ORDERS = ("dmy", "mdy", "ymd")


class Expected(Exception):
    """A parser rejected a value. The message says what to give instead, such as "a path"."""


def checked(parse: Parser[T], value: object, subject: str) -> T:
    """Parse a value, or raise an `InputError` that calls the value `subject`.

    >>> checked(probability, "2", "--loss")
    Traceback (most recent call last):
    wsn_mpi.errors.InputError: --loss is '2'; give a probability, from 0 to 1
    """
    try:
        return parse(value)
    except Expected as expected:
        shown = repr(value) if isinstance(value, str) else " ".join(str(value).split())
        raise InputError(f"{subject} is {shown:.60}; give {expected}") from None


def _float(value: Any) -> float:
    """Convert to a float. Anything but a real number gives NaN, which fails every range check."""
    if isinstance(value, bool | complex) or (isinstance(value, str) and "_" in value):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def real(accepts: Callable[[float], bool], wanted: str) -> Parser[float]:
    """Make a parser of the real numbers that pass `accepts`, which `wanted` describes in words."""

    def parse(value: Any) -> float:
        number = _float(value)
        if not accepts(number):
            raise Expected(wanted)
        return number

    return parse


def between(least: float, most: float) -> Parser[float]:
    return real(lambda x: least <= x <= most, f"a number from {least:g} to {most:g}")


positive = real(lambda x: SMALLEST <= x <= LARGEST, "a positive number, from 1e-30 to 1e30")
variance = real(lambda x: SMALLEST <= x <= LARGEST, "a positive variance, from 1e-30 to 1e30")
probability = real(lambda x: 0 <= x <= 1, "a probability, from 0 to 1")
finite = real(lambda x: abs(x) <= LARGEST, "a finite number, of size 1e30 at most")


def timeout(value: Any) -> float:
    """Parse a timeout in seconds. 0 means no limit, and is returned as infinity."""
    wanted = "a number of seconds from 1 to 1e9, or 0 for no limit"
    return real(lambda x: x in (0, math.inf) or 1 <= x <= 1e9, wanted)(value) or math.inf


def integer(least: int, most: int) -> Parser[int]:
    """Make a parser of whole numbers from `least` to `most`, both included."""

    def parse(value: Any) -> int:
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        if is_whole or (isinstance(value, str) and re.fullmatch(r"[0-9]{1,30}", value)):
            number = int(value)
        else:  # accept a count written as a float, such as 1e5
            rounded = _float(value)
            number = int(rounded) if rounded.is_integer() and rounded < 2**53 else least - 1
        if not least <= number <= most:
            raise Expected(f"a whole number from {least} to {most:,}")
        return number

    return parse


def complex_number(value: Any) -> complex:
    """Parse a number, text with i or j as the imaginary unit, or a pair [real, imaginary].

    >>> complex_number("3 - 4i"), complex_number([3, -4]), complex_number(3)
    ((3-4j), (3-4j), (3+0j))
    """
    try:
        if isinstance(value, list | tuple):
            re_part, im_part = value
            number = complex(_float(re_part), _float(im_part))
        elif isinstance(value, str) and re.fullmatch(r"\s*\([^ijIJ]*\)\s*", value):
            raise Expected("it without brackets, which may stand for a minus sign")
        elif isinstance(value, str):
            number = complex(
                re.sub(r"\s*([+-])\s*", r"\1", re.sub(r"\*?[iI](?=\)?\s*$)", "j", value))
            )
        else:
            number = complex(math.nan if isinstance(value, bool) else value)
        if abs(number) <= LARGEST:
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise Expected("a real or complex number such as 10 or 3-4j, of size 1e30 at most")


def reading(value: Any) -> float | complex:
    """Parse a sensor's reading. The result is complex only if it is written with an i or a j."""
    number = complex_number(value)
    return number if re.search("[ijIJ]", str(value)) else number.real


def channel(value: Any) -> complex:
    """Parse a complex channel coefficient, which is 0 or at least `SMALLEST` in modulus."""
    number = complex_number(value)
    if 0 < abs(number) < SMALLEST:
        raise Expected("0, or a channel of size 1e-30 at least")
    return number


def boolean(value: Any) -> bool:
    if not isinstance(value, bool):
        raise Expected("true or false")
    return value


def word(value: Any) -> str:
    """Parse any string that is not empty."""
    if not isinstance(value, str) or not value:
        raise Expected("a name")
    return value


def path(value: Any) -> str:
    """Parse a path, and expand a leading `~`."""
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise Expected("a path")
    return os.path.expanduser(text)  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def paths(value: Any) -> tuple[str, ...]:
    """Parse one path or a list of paths."""
    several = value if isinstance(value, list | tuple) and value else [value]
    return tuple(map(path, several))


def column(value: Any) -> str:
    """Parse a column's title or its number from 1, and return either as text."""
    if isinstance(value, bool) or not isinstance(value, str | Integral) or value == "":
        raise Expected("a column's title, or its number from 1")
    return str(value)


def marks(value: Any) -> str:
    """Parse the marks that stand for a missing reading, and return them separated by commas."""
    several = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(mark, str | int | float) for mark in several):
        raise Expected("marks apart by commas, such as ERR,-1")
    if re.search(r"\d,\d", text := ", ".join(map(str, several))):
        raise Expected("decimals with a point, and a space after a comma between numbers")
    return text


def encoding(value: Any) -> str:
    try:
        "a".encode(value)
    except (LookupError, TypeError, ValueError):
        raise Expected("an encoding such as cp1252, cp1251 or shift_jis") from None
    return str(value)


def seconds_in(interval: str) -> tuple[float, bool]:
    """Parse a length of time into seconds, and tell whether it was written with a unit.

    >>> seconds_in("5 min"), seconds_in("0.5")
    ((300.0, True), (0.5, False))
    """
    found = re.fullmatch(r"(.*?) *(ms|s|sec|m|min|h|hour|d|day|)s?", interval.strip().lower())
    unit = {"ms": 1e-3, "m": 60, "min": 60, "h": 3600, "hour": 3600, "d": 86_400, "day": 86_400}
    length = _float(found[1]) * unit.get(found[2], 1) if found else math.nan
    if not (found and SMALLEST <= length <= LARGEST):
        raise Expected("a positive length of time, such as 30, 30s, 5min, 1h or 1d")
    return length, bool(found[2])


def interval(value: Any) -> str:
    """Check a length of time as `seconds_in` does, but return it as it was written."""
    seconds_in(str(value))
    return str(value)


def one_of(choices: Collection[str]) -> Parser[str]:
    """Make a parser that accepts one of the lower-case `choices`, written in any case."""

    def parse(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise Expected(f"one of: {', '.join(choices)}")
        return value.lower()

    return parse


def events(form: str, example: str) -> Parser[tuple[str, ...]]:
    """Make a parser of one event or a list of events, each written in a `form` like NODE@ROUND."""
    pattern = re.compile(re.escape(form).replace("NODE", ".+").replace("ROUND", " *[0-9]{1,12}"))

    def parse(value: Any) -> tuple[str, ...]:
        several = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(each, str) and pattern.fullmatch(each) for each in several):
            raise Expected(f"{form}, as in {example}")
        return tuple(several)

    return parse


def word_or(word: str, parser: Parser[T]) -> Parser[T | str]:
    """Make a parser that accepts a keyword, such as "auto", or else whatever `parser` accepts."""

    def parse(value: Any) -> T | str:
        if isinstance(value, str) and value.lower() == word:
            return word
        try:
            return parser(value)
        except Expected as expected:
            raise Expected(f"{word} or {expected}") from None

    return parse


def share(value: Any) -> tuple[int, int]:
    """Parse I/N, which selects the I-th of the N tasks in a job array.

    >>> share("3/8")
    (3, 8)
    """
    found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", str(value))
    if not (found and 1 <= int(found[1]) <= int(found[2])):
        raise Expected("this task's number from 1, and how many there are, as in 3/8")
    return int(found[1]), int(found[2])


TABLE_KINDS = ("readings", "links", "positions", "sensors", "regressors", "predict")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def delimiter(value: Any) -> str:
    text = _DELIMITERS.get(str(value).lower(), str(value))
    if len(text) != 1 or text.isalnum() or text in '"#.-+\n\r\0':
        raise Expected("one character such as ; or |, or tab, space, comma or semicolon")
    return text


def decimal_mark(value: Any) -> str:
    mark = {"comma": ",", "point": ".", "dot": "."}.get(str(value).lower(), str(value))
    if mark not in (",", "."):
        raise Expected("the decimal mark: . or ,")
    return mark


def for_kind(entries: Sequence[str] | None, kind: str) -> str | None:
    """Return what an option for tables says of one kind. An entry KIND=VALUE beats a plain one.

    >>> for_kind([";", "links=,"], "links"), for_kind([";", "links=,"], "readings")
    (',', ';')
    """
    by_kind = dict(map(_kind_and_value, entries or ()))
    return by_kind.get(kind, by_kind.get(""))


def _kind_and_value(entry: str) -> tuple[str, str]:
    kind, _, rest = entry.partition("=")
    return (kind, rest) if kind in TABLE_KINDS else ("", entry)


class ByKind:
    """Parses a value for every table, or KIND=VALUE for one kind, or a list of these."""

    def __init__(self, parse: Parser[Any]) -> None:
        self._parse = parse

    def __call__(self, value: Any) -> tuple[str, ...]:
        if isinstance(value, Mapping):
            value = [f"{kind}={each}" for kind, each in value.items()]
        entries = tuple(map(str, value if isinstance(value, list | tuple) else [value]))
        pairs = list(map(_kind_and_value, entries))
        if len(dict(pairs)) < len(pairs) or not pairs:
            raise Expected("one value for all tables, and at most one for each kind")
        for _, text in pairs:
            self._parse(text)
        return entries


def names(value: Any) -> tuple[str, ...]:
    """Parse a list of names, or one text with commas between them. Quote a name that has one."""
    if isinstance(value, str):
        import csv

        value = next(csv.reader([" ".join(value.splitlines())], skipinitialspace=True), [])
    several = value if isinstance(value, list | tuple) else [value]
    if not several or not all(isinstance(n, str | Integral) and str(n).strip() for n in several):
        raise Expected("names separated by commas, such as hall,T_*")
    return tuple(str(name).strip() for name in several)


def position_columns(value: Any) -> tuple[str, ...]:
    if len(found := names(value)) not in (3, 4):
        raise Expected(
            "the columns of the node and of two or three coordinates, as in id,east,north"
        )
    return found


def conditions(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [f"{column}={wanted}" for column, wanted in value.items()]
    several = value if isinstance(value, list | tuple) else [value]
    if not several or not all(isinstance(each, str) and "=" in each[1:] for each in several):
        raise Expected("COLUMN=VALUE, as in parameter=no2")
    return tuple(several)


def value_range(value: Any) -> tuple[float, float]:
    ends = value.split(",") if isinstance(value, str) else value
    low, high = map(_float, ends) if isinstance(ends, list | tuple) and len(ends) == 2 else (1, 0)
    if not -LARGEST <= low < high <= LARGEST:
        raise Expected("the lowest and the highest valid reading, as in -40,60")
    return low, high
