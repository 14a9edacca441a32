"""Recognises units, and the quantities that titles name, so that unlike columns are not fused."""

import re
import unicodedata

from wsn_mpi.readers.guessing.vocabulary import LENGTHS, QUANTITIES, UNITS

_UNIT = re.compile("|".join(f"(?P<u{n}>{spelt})" for n, spelt in enumerate(UNITS.values())))
_DATUM = re.compile(r"(?i)[ ,.]*(a\.?[sg]\.?l\.?|amsl| msl| above .*)$")  # as in "m a.s.l."
_QUANTITY_OF = {word: name for name, words in QUANTITIES.items() for word in words.split()}
_WITH_UNIT = re.compile(r"([+−-]?[\d.,]*\d(?:[eE][+-]?\d+)?)\s*([^\d\s.,+-].{0,11})")


def unit_named(text: str) -> str | None:
    """Return the standard spelling of a unit, or None if the text is no known unit.

    >>> unit_named("Deg C"), unit_named("[mbar]"), unit_named("hall")
    ('°C', 'hPa', None)
    """
    plain = re.sub(r"[\s()\[\]]", "", unicodedata.normalize("NFKC", text.replace("º", "°")).lower())
    found = _UNIT.fullmatch(plain)
    return list(UNITS)[int(found.lastgroup[1:])] if found and found.lastgroup else None


def words_in(title: str) -> list[str]:
    """Split a title at punctuation, digits and changes of case.

    >>> words_in("AirTemp_2 (CO2)")
    ['air', 'temp', 'co2']
    """
    plain = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode()
    return [word.lower() for word in re.findall(r"(?i:co2)|[A-Z]?[a-z]+|[A-Z]+(?![a-z])", plain)]


def quantities_in(title: str) -> frozenset[str]:
    """Return the quantities that a title names. A dew point is not also a temperature."""
    found = {_QUANTITY_OF[word] for word in words_in(title) if word in _QUANTITY_OF}
    for special, general in (("dew point", "temperature"), ("direction", "wind")):
        found -= {general} if special in found else set()
    return frozenset(found)


def unit_in_title(title: str) -> str | None:
    """Return the unit in a title's brackets, after its comma, or at its end.

    A single letter may as well be a sensor's label, so it counts only beside a quantity's name.

    >>> unit_in_title("Temp, °F (S/N: 7)"), unit_in_title("temp_C"), unit_in_title("Sensor (C)")
    ('°F', '°C', None)
    """
    places = re.findall(r"[(\[]([^()\[\]]*)[)\]]", title)
    places += re.findall(r"[°º][CF]\b|%", title) + re.findall(r", *([^,(]+)", title)
    for text in places + re.findall(r"[_ ]([^_ ]+)$", title):
        unit, is_letter = unit_named(text), re.fullmatch(r"[^\w°º*]*[A-Za-z]\W*", text)
        if unit and (not is_letter or _is_unit_of(unit, quantities_in(title))):
            return unit
    return None


def split_title(title: str) -> tuple[str, str | None]:
    """Split the title of a coordinate or a regressor into its name and its unit, if it has one.

    Unlike in `unit_in_title`, a single letter counts, since such a title names no sensor.

    >>> split_title("Altitude [m a.s.l.]"), split_title("x_km"), split_title("load (left)")
    (('Altitude', 'm'), ('x', 'km'), ('load (left)', None))
    """
    for place in (r"[(\[](?:in )?([^()\[\]]+)[)\]]", r"(?: in |[_ ,/])([^_ ,]+)$"):
        for found in re.finditer(place, title):
            if unit := _any_unit(_DATUM.sub("", found[1]).strip()):
                return (title[: found.start()] + title[found.end() :]).strip(" _,/"), unit
    return title, None


def _any_unit(text: str) -> str | None:
    if re.fullmatch(r"[mM](W|Wh|Pa|Hz|J)", text):  # only the case tells milli from mega
        return text
    lengths = (unit for unit, spelt in LENGTHS.items() if re.fullmatch(spelt, text.lower()))
    return unit_named(text) or next(lengths, None)


def _is_unit_of(unit: str, quantities: frozenset[str]) -> bool:
    return ("temperature" if unit in ("°C", "°F", "K") else "voltage") in quantities


def split_unit(cell: str) -> tuple[str, str | None]:
    """Split a cell such as "20.1 °C" into its number and its unit. Others come back whole."""
    found = _WITH_UNIT.fullmatch(cell)
    # After a number, K may mean thousands, and m may mean millions or minutes.
    unit = unit_named(found[2]) if found and not re.fullmatch(r"[\d.,]+[kKmM]", cell) else None
    return (found[1], unit) if found and unit else (cell, None)
