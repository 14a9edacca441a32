"""`wsn-mpi inspect`: prints how files would be read, and a command line that runs them."""

import shlex
from typing import Any

from wsn_mpi.base.version import SCHEMA
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.cli.options import Request
from wsn_mpi.cli.output import print_result
from wsn_mpi.deployment.inspection import Inspection, inspect_files, kind_of
from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.readers import TableView
from wsn_mpi.results.formats import plain
from wsn_mpi.results.summary import in_sections
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.scenario import OPTIONS, Scenario
from wsn_mpi.settings.sections import FileSettings, section

_MOST_COLUMNS, _MOST_FILES, _WIDTH = 40, 3, 88


def inspect(request: Request) -> ExitCode:
    """Print what is found, even of a file that is refused; the refusal then follows as an error."""
    settings = dict(request.settings)
    blank = FileSettings._make(settings.get(name) for name in FileSettings._fields)
    for file in request.files:
        if (kind := kind_of(file, blank)) == "readings":
            settings[kind] = (*settings.get(kind, ()), file)
        elif settings.setdefault(kind, file) != file:
            raise InputError(f"{settings[kind]} and {file} both hold {kind}; inspect one at a time")
    if not settings.keys() & {"readings", "links", "positions", "sensors"}:
        raise InputError("name the files, as in: wsn-mpi inspect readings.csv")
    scenario = Scenario(**settings)
    found, error_kind = inspect_files(section(FileSettings, scenario), scenario.interval)
    command = None if found["error"] else _command(settings | found["advised"])
    record = {"schema": SCHEMA, **plain(dict(found)), "command": command}
    print_result(request, lambda: record, lambda: _describe(found, command))
    if found["error"]:
        is_guess = request.files and all(
            not c["title"] for t in found["tables"] for c in t["columns"]
        )
        other = "; if it holds no readings, put --links, --positions or --sensors before it"
        raise InputError(
            found["error"] + (other if is_guess and "readings" in settings else ""), kind=error_kind
        )
    return ExitCode.DONE


def _command(settings: dict[str, Any]) -> str:
    words = ["wsn-mpi"]
    for name in sorted(settings, key=lambda name: not OPTIONS[name].is_path):
        value = settings[name]
        if name == "readings":
            words += [flag(name), *value]
        elif value is True:
            words.append(flag(name))
        else:
            if name in ("columns", "position_columns"):
                value = ",".join(f'"{each}"' if "," in each else each for each in value)
            elif name == "valid_range":
                value = f"{value[0]:.15g},{value[1]:.15g}"
            for each in map(str, value if isinstance(value, tuple) else [value]):
                words += [f"{flag(name)}={each}"] if each[0] == "-" else [flag(name), each]
    return shlex.join(words)


def _describe(found: Inspection, command: str | None) -> str:
    tables, readings, links = found["tables"], found["readings"], found["links"]
    hidden = [table for table in tables if table["kind"] == "readings"][_MOST_FILES:]
    blocks = [_describe_table(table) for table in tables if table not in hidden]
    sections = {"files": [f"and {len(hidden):,} more, which --json lists"] if hidden else []}
    if readings:
        units = f", in {' and '.join(readings['units'])}" if readings["units"] else ""
        cells = readings["epochs"] * len(readings["sensors"])
        sections |= {
            "sensors": [f"{len(readings['sensors']):,}{units}: {listed(readings['sensors'], 12)}"],
            "time": [
                f"{readings['first']} to {readings['last']}, {counted(readings['epochs'], 'epoch')}"
            ],
            "values": [f"{readings['lowest']:g} to {readings['highest']:g}"],
            "gaps": [f"{readings['gaps']:,} of {cells:,} readings are missing"],
        }
    if links:
        sections["network"] = [
            f"{counted(links['nodes'], 'node')}, {counted(links['links'], 'link')}"
        ]
    sections |= {
        "positions": [f"of {counted(found['positions'], 'node')}"] if found["positions"] else [],
        "variances": [f"of {counted(found['variances'], 'node')}"] if found["variances"] else [],
        "notes": found["notes"],
        "suspect": found["warnings"],
        "run with": [command] if command else [],
    }
    return "\n".join(filter(None, [*blocks, in_sections(sections)]))


def _describe_table(table: TableView) -> str:
    columns = table["columns"][:_MOST_COLUMNS]
    width = min(max((len(column["title"]) for column in columns), default=0), 45)
    lines = [
        f"{number:<3}{column['title']:<{width}.{width}}  {column['role']}"
        + (f" ({column['unit']})" if column["unit"] else "")
        for number, column in enumerate(columns, 1)
    ]
    if more := len(table["columns"]) - len(columns):
        lines.append(f"and {more:,} more, which --json lists")
    rows = ["  ".join(cell or "-" for cell in row) for row in table["rows"]]
    return in_sections(
        {
            "file": [f"{table['file']}, as {table['kind']}"],
            "format": [table["format"]],
            "columns": lines,
            "first rows": [
                row if len(row) <= _WIDTH else row[: _WIDTH - 3] + "..." for row in rows
            ],
        }
    )
