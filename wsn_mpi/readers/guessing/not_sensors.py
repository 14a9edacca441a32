"""Finds a wide table's columns that are no sensors: counters, ids, clocks, flags and places."""

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.readers.grid import FLAG_OF
from wsn_mpi.readers.guessing.units import words_in
from wsn_mpi.readers.guessing.vocabulary import NOT_SENSOR_ENDINGS, NOT_SENSOR_TITLES
from wsn_mpi.readers.sheet import normalise_title

_LEAST_ROWS = 4
ROWS_LOOKED_AT = 500


@lru_cache(2**14)
def by_title(title: str) -> str | None:
    """Return what a column is if its title shows that it is no sensor.

    >>> by_title("entry_id"), by_title("Firmware Version"), by_title("T1_flag"), by_title("hall")
    ('a counter', 'an id', 'a flag', None)
    """
    plain, words = normalise_title(title), words_in(title)
    known = (what for what, pattern in NOT_SENSOR_TITLES.items() if re.fullmatch(pattern, plain))
    by_last_word = NOT_SENSOR_ENDINGS.get(words[-1]) if words[1:] and title[-1].isalpha() else None
    if FLAG_OF in title or (words[1:] and words[0] in ("qc", "qa", "flag")):
        return "a flag"
    return "a counter" if title == "#" else next(known, by_last_word)


def among(columns: Mapping[str, list[str]], *, by_values: bool) -> dict[str, str]:
    """Return what each column is that is no sensor, given some cells of all columns by title."""
    found = {title: what for title in columns if (what := by_title(title))}
    numbers = {title: _numbers(cells) for title, cells in columns.items()}
    others = [each for title, each in numbers.items() if title not in found and len(each)]
    if not others:
        return found
    # A counter or a clock stands out only if the sensors do not give whole numbers too.
    if by_values and any((each % 1).any() for each in others):
        found |= {
            title: what
            for title, each in numbers.items()
            if title not in found and len(each) == len(columns[title]) and (what := _pattern(each))
        }
    sensors = np.concatenate([each for title, each in numbers.items() if title not in found])
    return {
        title: what
        for title, what in found.items()
        if what == "a clock"
        or FLAG_OF in title
        or not _resembles(numbers[title], sensors, by_title(title) is None)
    }


def doubtful(columns: Mapping[str, list[str]]) -> list[str]:
    """Return the columns of whole numbers that mostly lie outside the range of those with decimals.

    Such a column may be a coarse sensor, or a counter or setting with an unknown title.
    """
    numbers = {title: each for title, cells in columns.items() if len(each := _numbers(cells)) > 2}
    fine = [each for each in numbers.values() if (each % 1).any()]
    if len(fine) < 2:
        return []
    low, high = min(map(np.min, fine)), max(map(np.max, fine))
    return [
        title
        for title, each in numbers.items()
        if not re.search("[.,]", "".join(columns[title]))
        and np.mean((each < np.floor(low)) | (each > np.ceil(high))) > 0.5
    ]


def _pattern(numbers: Reals) -> str | None:
    if len(numbers) < _LEAST_ROWS or (numbers % 1).any():
        return None
    steps, is_long = np.diff(numbers), len(numbers) > 9
    if numbers.min() > 1e9 and (steps > 0).all():
        return "a clock"
    if steps[0] > 0 and (steps == steps[0]).all() and (is_long or numbers[-1] <= len(numbers)):
        return "a counter"
    return "a flag" if is_long and set(numbers.tolist()) == {0, 1} else None


def _resembles(numbers: Reals, sensors: Reals, may_be_whole: bool) -> bool:
    """Whether a column reads as the sensors do. It is then one of them, whatever its title."""
    if len(numbers) < 2 or not np.ptp(numbers):
        return False
    is_whole, steps = not (numbers % 1).any(), np.diff(numbers)
    if is_whole and ((steps >= 0).all() or ((sensors % 1).any() and not may_be_whole)):
        return False
    low, high = np.quantile(sensors, [0.05, 0.95])
    return bool(2 * low - high <= np.median(numbers) <= 2 * high - low)


def _numbers(cells: list[str]) -> Reals:
    """The plain numbers among a column's first cells."""
    texts = (cell.replace(",", ".") for cell in cells)
    return np.array(
        [text for text in texts if re.fullmatch(r"-?[0-9]{1,20}(\.[0-9]+)?", text)], float
    )
