"""Names a sweep's options and curves in its figures, and gives each curve its look."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from wsn_mpi.reporting.figures.canvas import safe_label
from wsn_mpi.reporting.figures.overlay import Look
from wsn_mpi.study.axes import SETTINGS, UNSET, labels, text_of
from wsn_mpi.study.tables import Sweep

DECIBELS = "snr_db"
_METHODS = ("consensus", "optimizer")
_SHORT, _WHOLE = 24, 200  # characters of a value


def labelled_axes(sweep: Sweep) -> dict[str, list[Any]]:
    """Return each varied option's values as the tables show them."""
    return {name: labels(name, axis) for name, axis in sweep.grid.axes.items()}


def axis_title(option: str) -> str:
    return "SNR (dB)" if option == DECIBELS else safe_label(option.replace("_", "-"))


def value_names(values: Sequence[Any]) -> list[str]:
    """Return a short text for each of an option's values, and never the same one for two."""
    short = [safe_label(_without_file(text_of(value)), _SHORT) for value in values]
    counts = Counter(short)
    return [
        text if counts[text] == 1 else safe_label(text_of(value), _WHOLE)
        for value, text in zip(values, short, strict=True)
    ]


def _without_file(text: str) -> str:
    """Name a plug-in by its class or function alone."""
    return re.sub(r"^.+\.py:|^[A-Za-z_][\w.]*:(?=[A-Za-z_])", "", text)


class CurveNames:
    """Names curves by their options' values, given all the values of each option."""

    def __init__(self, axes: Mapping[str, Sequence[Any]]) -> None:
        self._texts = {
            option: dict(zip(values, value_names(values), strict=True))
            for option, values in axes.items()
            if len(values) > 1
        }

    def of(self, *rows: Mapping[str, Any]) -> str:
        """Name the one curve of these settings. An option that takes all its values is left out.

        >>> names = CurveNames({"consensus": ["admm", "tree"], "rho": [1, 2]})
        >>> names.of({"consensus": "admm", "rho": 1})
        'admm, rho 1'
        >>> names.of({"consensus": "tree", "rho": 1}, {"consensus": "tree", "rho": 2})
        'tree'
        """
        words = []
        for option, texts in self._texts.items():
            found = list(dict.fromkeys(texts[row[option]] for row in rows))
            if len(found) < len(texts):
                words.append(_phrase(option, " or ".join(found[:3] + ["…"] * (len(found) > 3))))
        return ", ".join(words)

    def looks(self, rows: Sequence[Mapping[str, Any]]) -> list[Look]:
        """Give the colours to the first option that differs here, and the dashes to the next.

        >>> names = CurveNames({"bits": [4, 8], "rho": [1, 2]})
        >>> looks = names.looks([{"bits": bits, "rho": rho} for bits in (4, 8) for rho in (1, 2)])
        >>> [(look.colour, look.dashes) for look in looks]
        [(0, 0), (0, 1), (1, 0), (1, 1)]
        """
        options = [name for name in self._texts if len({row[name] for row in rows}) > 1]

        def numbered(names: list[str]) -> list[int]:
            seen: dict[tuple[Any, ...], int] = {}
            return [seen.setdefault(tuple(row[n] for n in names), len(seen)) for row in rows]

        colours, dashes, others = map(numbered, (options[:1], options[1:2], options[1:]))
        return [
            Look(colour, dash if options[1:] else None, other * (max(colours) + 1))
            for colour, dash, other in zip(colours, dashes, others, strict=True)
        ]


def _phrase(option: str, text: str) -> str:
    """Put an option's name before its value, unless that speaks for itself, as `admm` does."""
    if option == DECIBELS and text != UNSET:
        return f"SNR {text} dB"
    # A plug-in's parameter is not among the settings.
    is_named = option in _METHODS or (option in SETTINGS and SETTINGS[option].metavar == "NAME")
    phrase = text if is_named and text not in ("none", UNSET) else f"{axis_title(option)} {text}"
    return f" {phrase}" if phrase.startswith("_") else phrase  # or the legend would skip it
