"""Groups the trials' warnings and errors that differ only in their numbers, to show each once."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice

# It starts with a set of characters, for which the search is much faster. A sign follows a space.
_NUMBER = re.compile(r"([-0-9](?:(?<=\d)|(?<= -)\d)\d*(?:[.,]\d+)*(?:e[+-]?\d+|))")
_TEXTS_AT_ONCE = 10_000

Numbers = tuple[str, ...]


def count_alike(texts: Iterable[str]) -> Counter[str]:
    """Count texts, taking those that differ only in their numbers as one.

    >>> count_alike(["a node is 0.09 off", "it diverged", "a node is 1.1e-07 off"])
    Counter({'a node is 1.1e-07 to 0.09 off': 2, 'it diverged': 1})
    >>> list(count_alike(["2 is a copy of 1", "6 is a copy of 5"]))
    ['for example, 2 is a copy of 1']
    """
    counts: Counter[tuple[str, ...]] = Counter()
    groups: defaultdict[tuple[str, ...], list[Numbers]] = defaultdict(list)
    remaining = iter(texts)
    while some := Counter(islice(remaining, _TEXTS_AT_ONCE)):
        for text, count in some.items():
            pieces = _NUMBER.split(text)
            words = tuple(pieces[::2])
            counts[words] += count
            (rows := groups[words]).append(tuple(pieces[1::2]))
            if len(rows) > _TEXTS_AT_ONCE:
                groups[words] = _telling(rows)
    return Counter({_joined(words, rows): counts[words] for words, rows in groups.items()})


def _telling(rows: Sequence[Numbers]) -> list[Numbers]:
    """Return the few rows from which `_joined` makes the same text as from all."""
    kept = {0}
    for numbers in zip(*rows, strict=True):
        ordered = sorted(dict.fromkeys(numbers), key=_value)
        telling = ordered[0], ordered[-1], next(filter(_is_figure, ordered), ordered[0])
        kept.update(map(numbers.index, telling))
    return [rows[place] for place in sorted(kept)]


def _joined(words: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Put each figure's range between the words. A whole number may be a name, so it has none."""
    text, is_example = words[0], False
    for numbers, after in zip(zip(*rows, strict=True), words[1:], strict=True):
        shown = numbers[0]
        if len(set(numbers)) > 1:
            is_alone = text[-1:] in " (" and not re.match(r"[\w/-]|[:.]$", after)
            if is_alone and any(map(_is_figure, numbers)):
                ordered = sorted(dict.fromkeys(numbers), key=_value)
                shown = f"{ordered[0]} to {ordered[-1]}"
            else:
                is_example = True
        text += shown + after
    return "for example, " * is_example + text


def _is_figure(number: str) -> bool:
    return "." in number or "e" in number


def _value(number: str) -> float:
    try:
        return float(number.replace(",", ""))
    except ValueError:  # such as a version
        return 0
