"""Groups the trials' warnings and errors that differ only in their numbers, to show each once."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

_NUMBER = re.compile(r"((?:(?<= )-)?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?)")


def count_alike(texts: Iterable[str]) -> Counter[str]:
    """Count texts, taking those that differ only in their numbers as one.

    >>> count_alike(["a node is 0.09 off", "it diverged", "a node is 1.1e-07 off"])
    Counter({'a node is 1.1e-07 to 0.09 off': 2, 'it diverged': 1})
    >>> list(count_alike(["2 is a copy of 1", "6 is a copy of 5"]))
    ['for example, 2 is a copy of 1']
    """
    groups: defaultdict[tuple[str, ...], Counter[tuple[str, ...]]] = defaultdict(Counter)
    for text, count in Counter(texts).items():
        pieces = _NUMBER.split(text)
        groups[tuple(pieces[::2])][tuple(pieces[1::2])] += count
    return Counter({_joined(words, list(rows)): rows.total() for words, rows in groups.items()})


def _joined(words: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Put each figure's range between the words. A whole number may be a name, so it has none."""
    text, is_example = words[0], False
    for numbers, after in zip(zip(*rows, strict=True), words[1:], strict=True):
        shown = numbers[0]
        if len(set(numbers)) > 1:
            is_alone = text[-1:] in " (" and not re.match(r"[\w/-]|[:.]$", after)
            if is_alone and any(re.search("[.e]", number) for number in numbers):
                ordered = sorted(numbers, key=_value)
                shown = f"{ordered[0]} to {ordered[-1]}"
            else:
                is_example = True
        text += shown + after
    return "for example, " * is_example + text


def _value(number: str) -> float:
    try:
        return float(number.replace(",", ""))
    except ValueError:  # such as a version
        return 0
