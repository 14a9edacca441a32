"""Error messages are written for the command. In Python they name keywords in place of flags."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from wsn_mpi.base import values
from wsn_mpi.errors import InputError
from wsn_mpi.settings.option import Option

KEYWORDS: dict[str, Option | None] = dict.fromkeys(("out", "vary", "trials", "timeout", "figure"))
"""The flags that are also keywords, with their options. A module that declares more adds them."""
_SWITCHES = ("force", "retry")
# A command in backquotes stays as it is. It is told by its first word, as a cell that the message
# quotes may hold a backquote too. A value ends where the sentence's punctuation begins.
_FLAG = re.compile(
    r"""`(?:wsn-mpi|mpirun|srun|pip)[ ][^`]*` | (?<![^\s(]) --([a-z][a-z-]*) (?![\w=/-]|\.\w)
    (?: [ ](?!\(?`)(\S+?) ((?:[ ]or[ ][a-z][a-z-]*)*) (?=[,;:).]*(?:\s|$)) )?""",
    re.VERBOSE,
)


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Make an `InputError` name keywords, in a block or in a function that this decorates."""
    try:
        yield
    except InputError as error:
        error.args = (with_keywords(error.with_flags, KEYWORDS),)
        raise


def with_keywords(text: str, options: Mapping[str, Option | None]) -> str:
    """Rewrite the flags of these options, and the values that follow them.

    >>> from wsn_mpi.settings.scenario import OPTIONS
    >>> with_keywords("--link-noise is 0; use --fusion direct or select, or --tol 0.1", OPTIONS)
    "link_noise is 0; use fusion='direct' or 'select', or tol=0.1"
    """

    def rewritten(found: re.Match[str]) -> str:
        name, word = (found[1] or "").replace("-", "_"), found[2]
        if name not in options and name not in _SWITCHES:
            return found[0]
        option, rest = options.get(name), f" {word}{found[3]}" if word else ""
        if name in _SWITCHES or (option and option.metavar is None):
            return f"{name}=True{with_keywords(rest, options)}"
        if word and _is_value(word, option):
            is_literal = re.fullmatch(r"-?[\d.]+(e[+-]?\d+)?|'.*'|\".*\"", word)
            others = (
                repr(it) if _is_value(it, option) else it for it in found[3].split(" or ")[1:]
            )
            return " or ".join([f"{name}={word if is_literal else repr(word)}", *others])
        # "give out another folder" would read as a verb.
        return "the keyword " * (name == "out") + name + with_keywords(rest, options)

    return _FLAG.sub(rewritten, text)


def _is_value(word: str, option: Option | None) -> bool:
    """Whether a word after a flag is its value, and not the sentence's next word."""
    if word[0] in "(-" and not word[1:2].isdigit():
        return False
    if not word.isalpha() or not word.islower() or word == "none":
        return True
    return option is not None and _accepts(option, word) and not _accepts(option, "and")


def _accepts(option: Option, word: Any) -> bool:
    with suppress(values.Expected, InputError):
        option.parse(word)
        return True
    return False
