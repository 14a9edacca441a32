"""Reads link tables: `src,dst`, with an optional channel, power or delivery probability."""

import re
from dataclasses import replace

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.names import natural_order, note_odd_names
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.readers.columns import MISSING, Columns
from wsn_mpi.readers.flags import LinkFlags
from wsn_mpi.readers.link_table import LinkTable
from wsn_mpi.readers.sheet import Sheet
from wsn_mpi.readers.table import Schema, read_table

# The columns that describe a link, each with the normalised titles that mean it.
MEASURES = {
    "re": "re real hre",
    "im": "im imag imaginary him",
    "h": "h channel",
    "gain_db": "gaindb channelgaindb pathgaindb powerdb db",
    "loss_db": "lossdb pathlossdb pathloss attenuationdb",
    "snr": "snr snrdb meansnr",
    "rssi": "rssi rssidbm meanrssi avgrssi rssimean rss dbm",
    "pdr": "pdr prr p prob probability delivery deliveryratio deliveryprobability",
}
SCHEMA = Schema(
    {
        "src": "src source from sender tx transmitter node1 srcid sourceid fromnode fromid txid",
        "dst": "dst dest destination target to receiver rx node2 dstid targetid tonode toid rxid",
        **MEASURES,
    },
    layouts=[("src", "dst"), ("src", "dst", "pdr"), ("src", "dst", "re", "im")],
    may_repeat=("h", "gain_db", "loss_db", "snr", "rssi"),
)
_DECIBELS = values.real(lambda x: abs(x) <= 250, "decibels, from -250 to 250")
_POWERS = {
    "gain_db": _DECIBELS,
    "loss_db": values.real(lambda x: 0 <= x <= 250, "a loss in decibels, from 0 to 250"),
    "snr": _DECIBELS,
    "rssi": values.real(lambda x: -200 <= x <= 30, "dBm, from -200 to 30"),
}


def link_schema(flags: LinkFlags) -> Schema:
    return replace(SCHEMA, flags={"src": flags.src, "dst": flags.dst})


def read_link_table(sheet: Sheet, flags: LinkFlags) -> LinkTable:
    """The links in a table, with the nodes in natural order."""
    table = read_table(sheet, link_schema(flags))
    names = natural_order(table.node_names("src", "dst"))
    try:
        return links_in(table, names)
    except InputError as error:
        if table.titles:
            raise
        raise InputError(
            f"{error}; with no header the columns were taken for {','.join(table.cells)}, so add "
            "one, or give --src-column 1 --dst-column 2 to use only those",
            kind=error.kind,
        ) from None


def links_in(table: Columns, names: tuple[str, ...], *, is_chosen: bool = False) -> LinkTable:
    """The links in a table's columns, or in a graph's edge attributes, between the nodes `names`.

    The channel or the power comes from the first usable measure of: re and im, h, gain_db, loss_db,
    snr, rssi. With `is_chosen`, the user has named the measure, so it is used whatever it holds.
    """
    note_odd_names(str(table.source), names, table.source.notes)
    table = table if is_chosen else _without_unused_measures(table)
    kind = next((kind for kind in ("re", "h", *_POWERS) if kind in table.cells), None)
    delivery = _delivery(table) if "pdr" in table.cells else None
    channel = _channel(table) if kind in ("re", "h") else None
    power = None
    if kind in _POWERS:
        if delivery is not None:  # if no packet arrived, the power is only a placeholder
            table.cells[kind] = [
                c if p > 0 else "" for c, p in zip(table.cells[kind], delivery, strict=True)
            ]
        decibels = table.numbers(kind, _POWERS[kind])
        power = 10 ** ((-decibels if kind == "loss_db" else decibels) / 10)

    # With a delivery probability of 0, there was no packet whose power could be measured.
    needed, what = (power, kind) if delivery is None else (delivery, "delivery probability")
    rows = np.arange(len(table.lines)) if needed is None else np.flatnonzero(~np.isnan(needed))
    blank = np.delete(table.lines, rows).tolist()
    skipped = f"{counted(len(blank), 'row')} with no {what} ({table.unit} {listed(blank)})"
    if not len(rows):
        raise InputError(f"{table.source}: no row has a {what}; fill in or remove that column")
    index = {name: position for position, name in enumerate(names)}
    src, dst = (np.array([index[n] for n in table.cells[end]], np.int64) for end in ("src", "dst"))
    return LinkTable(
        *(str(table.source), names, src[rows], dst[rows]),
        channel=None if channel is None else channel[rows],
        delivery=None if delivery is None else delivery[rows],
        skipped=skipped if blank else "",
        power=None if power is None else power[rows],
        power_over={"snr": "noise", "rssi": "milliwatt"}.get(kind or "", "sent"),
    )


def _without_unused_measures(table: Columns) -> Columns:
    """Keep only the first usable measure of the channel, with a note on the others."""
    cells = table.cells
    if ("re" in cells) != ("im" in cells):
        absent = "im" if "re" in cells else "re"
        raise InputError(f"{table.source}: a channel needs both re and im; add the column {absent}")
    kinds = [kind for kind in ("re", "h", *_POWERS) if kind in cells]
    usable = [k for k in kinds if k == "re" or any(c.lower() not in MISSING for c in cells[k])]
    # A "channel" of whole numbers or names is the radio's frequency channel, and an RSSI of
    # unsigned whole numbers is a raw register value, not dBm.
    if "h" in usable and not any(
        re.fullmatch(r"[-+(\d., eE]*(\d[ijIJ]\)?|[.,][-+\deE]+)", c) for c in cells["h"]
    ):
        usable.remove("h")
    if "rssi" in usable and all(c.isdecimal() or c.lower() in MISSING for c in cells["rssi"]):
        usable.remove("rssi")
    unused = [kind for kind in kinds if kind not in usable[:1]]
    if unused:
        titles = [table.titles.get(kind, kind) for kind in unused]
        table.source.note(
            NoteKind.COLUMN_ROLES,
            f"did not use {counted(len(unused), 'column')} ({listed(titles)})",
        )
    return replace(table, cells={name: c for name, c in cells.items() if name not in unused})


def _delivery(table: Columns) -> Reals:
    """The delivery probabilities. A % in the title makes plain numbers percentages."""
    if "%" in table.titles.get("pdr", "") and not any("%" in cell for cell in table.cells["pdr"]):
        percent: Reals = table.numbers("pdr", values.between(0, 100))
        return percent / 100
    return table.numbers("pdr", values.probability)


def _channel(table: Columns) -> Complexes:
    """Each row's complex channel; 0 in a row that will be dropped for a missing `pdr`."""
    channel = np.zeros(len(table.lines), dtype=np.complex128)
    for row in range(len(channel)):
        if "pdr" in table.cells and table.cells["pdr"][row].lower() in MISSING:
            continue
        if "h" in table.cells:
            channel[row] = table.number("h", row, values.channel)
        else:
            parts = [table.number(part, row, values.finite) for part in ("re", "im")]
            channel[row] = values.checked(values.channel, parts, f"{table.where(row)}: the channel")
    return channel
