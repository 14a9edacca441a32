"""Reads `--readings`: long or wide tables, in one source or many, as one `Log`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from wsn_mpi.base.notes import Note, NoteKind, Notes
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers import clocks
from wsn_mpi.readers.entries import Entries
from wsn_mpi.readers.flags import ColumnFlags, ValueFlags
from wsn_mpi.readers.folders import check_folder_size
from wsn_mpi.readers.guessing import file_names, layout, summaries
from wsn_mpi.readers.guessing.header import find_shape
from wsn_mpi.readers.guessing.quantities import check_one_quantity
from wsn_mpi.readers.guessing.reading_columns import header_rule
from wsn_mpi.readers.guessing.sentinels import clear_missing, split_marks
from wsn_mpi.readers.log import Log
from wsn_mpi.readers.opening import open_sheets
from wsn_mpi.readers.round_times import on_round_times
from wsn_mpi.readers.sheet import NoRowsError, Shape, Sheet, cells_or_empty, matches
from wsn_mpi.readers.text import Source

_NUMBER_IN_CELL = re.compile(r"(?m)(^|\t)[-+(]?[\d.,]+[^\t\n]{0,12}($|\t)")
_SPACE_IN_TIMESTAMP = re.compile(r"([-/.]\d{1,4}) (?=\d\d?:\d\d)")


def open_readings(source: Source, chosen: ColumnFlags) -> Iterator[tuple[Sheet, Shape]]:
    """Open each table of readings in a source, and find its header."""
    for whole in open_sheets(source, chosen.value.split(",") if chosen.value else ()):
        if "sheet" in whole.source.labels and not _NUMBER_IN_CELL.search(whole.text):
            source.note(
                NoteKind.FILE_FORMAT,
                f"passed over the sheet {whole.source.labels['sheet']}, which has no numbers",
            )
            continue
        shape = find_shape(whole, header_rule(chosen))
        parts = list(layout.blocks(whole, shape))
        for sheet in parts:
            yield _completed(sheet, find_shape(sheet, header_rule(chosen)), chosen)
        if not parts:
            yield _completed(whole, shape, chosen)


def _completed(sheet: Sheet, shape: Shape, chosen: ColumnFlags) -> tuple[Sheet, Shape]:
    """Add what stands above the header, and the columns that the path gives."""
    if shape.delimiter == " " and len(cells_or_empty(sheet.head[-1][1], " ")) > shape.width:
        # One title covers a date and a time of day, so join the two into one cell.
        sheet = sheet.with_text(_SPACE_IN_TIMESTAMP.sub(r"\1T", sheet.text))
    constants = {
        key.removesuffix("="): name
        for key, name in sheet.source.labels.items()
        if key.endswith("=") or key == chosen.node
    }
    return sheet, layout.with_groups(sheet, shape).with_constants(constants)


def read_readings(
    sources: Sequence[Source], chosen: ColumnFlags, flags: ValueFlags, notes: Notes
) -> Log:
    """The readings of all the sources. Their notes are added to `notes`, a shared one only once."""
    entries = Entries(chosen, flags)
    _read_all(sources, entries, chosen, notes)
    log, zones = entries.log(notes)
    known = sources[0].known
    patterns = [pattern for pattern in chosen.sensors if pattern != "*"]

    def is_known(name: str) -> bool:
        return name in known or matches(name, patterns)

    singles = entries.singles if chosen.node is None or chosen.node.lower() == "none" else []
    names, in_folder = log.names, all(source.folder for source in sources)
    if singles:
        names = file_names.names_of(log, singles, is_known, notes, in_folder=in_folder)
    unchosen = _unchosen(entries, names, chosen)
    log = log.renamed(names)
    if log.time_kind == "number" and entries.is_uptime:
        clocks.check_uptime(log, notes, is_flagged=chosen.time is not None)
    log = clocks.on_one_axis(on_round_times(log, notes), zones, flags.timezone, notes)
    log = log.without([node for node, name in enumerate(log.names) if name in unchosen])
    clear_missing(log, split_marks(flags.missing)[1], flags.valid_range, notes)
    if not chosen.sensors and not known.issuperset(log.names):
        log = log.without(summaries.summary_sensors(log, notes, may_be_exact=flags.is_field))
    is_guessed = all(file.is_wide for file in log.files) and chosen.node is None
    check_one_quantity(
        log, notes, is_chosen=bool(chosen.sensors), is_guessed=is_guessed, is_field=flags.is_field
    )
    return log


def _read_all(
    sources: Sequence[Source], entries: Entries, chosen: ColumnFlags, notes: Notes
) -> None:
    """Add every table to `entries`. One with no rows is refused, unless it is a part of many."""
    read: list[Source] = []
    sizes: Counter[Path] = Counter()
    empty: list[InputError] = []
    for source in sources:
        read.append(source)
        numbering: defaultdict[str, Counter[str]] = defaultdict(Counter)
        try:
            for sheet, shape in open_readings(source, chosen):
                read += [sheet.source] * (sheet.source is not source)
                if source.folder:
                    sizes[source.folder] += len(sheet.text)
                    check_folder_size(source.folder, sizes[source.folder])
                try:
                    entries.add_table(sheet, shape, numbering[str(sheet.source)])
                except NoRowsError as error:
                    if sheet.source is source:
                        raise
                    empty.append(error)
        except NoRowsError as error:
            if not (source.folder or (sources[1:] and source.flags.where)):
                raise
            empty.append(error)
    if not entries.files:
        raise empty[0] if empty else InputError(f"{sources[0]} has no numbers; check --sheet")
    notes.extend(_merged_notes(read))
    if empty:
        causes = listed([str(error).partition(";")[0] for error in empty], 3)
        notes.add(NoteKind.FILE_FORMAT, f"passed over tables with nothing to read: {causes}")


def _merged_notes(sources: Sequence[Source]) -> Iterator[Note]:
    """The sources' notes. One that several share is given once, with the name of the first."""
    files_by_note: defaultdict[Note, list[str]] = defaultdict(list)
    for source in sources:
        for note in source.notes:
            if shared := source.without_path.get(note):
                files_by_note[shared].append(str(source))
            else:
                files_by_note[note] = []
    for note, names in files_by_note.items():
        files = list(dict.fromkeys(names))
        more = f" and {len(files) - 1:,} more" if files[1:] else ""
        yield note._replace(text=f"{files[0]}{more}: {note.text}") if files else note


def _unchosen(entries: Entries, names: list[str], chosen: ColumnFlags) -> set[str]:
    """The sensors that `--columns` leaves out, now that they have names. It must fit some."""
    offered = [*entries.offered, *(names[node] for node in entries.undecided)]
    entries.check_chosen(offered)
    unchosen = {names[n] for n in entries.undecided if not matches(names[n], chosen.sensors)}
    if unchosen.issuperset(names):
        entries.check_chosen(names)
    return unchosen
