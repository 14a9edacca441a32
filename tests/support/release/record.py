"""Records the behaviour of whichever wsn_mpi is on the Python path.

    record.py FILE

FILE is a JSON list of command lines. The script prints, as JSON, each command's exit code and
output, and the Python interface. It uses only public names, so that it runs on earlier releases.
Under mpirun, only a rank on which some line gave output prints.
"""

import contextlib
import enum
import inspect
import io
import json
import runpy
import shlex
import sys
from pathlib import Path

import programs

import wsn_mpi


def plain(value):
    return [value.real, value.imag] if isinstance(value, complex) else value.tolist()


def command(line):
    """Runs one line in this process; returns its exit code and standard output."""
    if line.startswith("python "):
        found = getattr(programs, line.removeprefix("python "))()
        return {"code": 0, "stdout": json.dumps({"found": found}, default=plain) if found else ""}
    sys.argv, out = ["wsn-mpi", *shlex.split(line)], io.TextIOWrapper(io.BytesIO(), "utf-8")
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
            runpy.run_module("wsn_mpi", run_name="__main__")
    except SystemExit as ended:
        out.seek(0)
        done = {"code": int(ended.code), "stdout": out.read()}
    # Where --help shows only the common options, the flags to compare are those of --help-all.
    is_abridged = line.endswith("--help") and "--help-all" in done["stdout"]
    return command(f"{line}-all") if is_abridged else done


def shown(default):
    """To a caller, a default of 1.0 is one of 1."""
    return repr(int(default) if isinstance(default, float) and default.is_integer() else default)


def parameters(function):
    """Each parameter's kind, position and default. Callers may rely on positional order."""
    return {
        each.name: [each.kind.name, each.kind != each.KEYWORD_ONLY and place, shown(each.default)]
        for place, each in enumerate(inspect.signature(function).parameters.values())
    }


def interface(thing):
    """Describes a public name: an enum's values, a function's parameters, or a class's members."""
    if isinstance(thing, enum.EnumType):
        return {member.name: member.value for member in thing}
    if inspect.isfunction(thing):
        return parameters(thing)
    members = {name: getattr(thing, name) for name in dir(thing) if name[0] != "_"}
    found = {
        name: parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else {}
        for name, member in members.items()
    }
    found |= {name: {} for name in getattr(thing, "__dataclass_fields__", ())}
    is_made_by_users = thing.__name__ in ("Scenario", "Node")
    return found | ({"()": parameters(thing)} if is_made_by_users else {})


record = {
    "file": wsn_mpi.__file__,
    "interface": {name: interface(getattr(wsn_mpi, name)) for name in wsn_mpi.__all__},
    "commands": {line: command(line) for line in json.loads(Path(sys.argv[1]).read_text())},
}
if any(done["stdout"] for done in record["commands"].values()):
    print(json.dumps(record))
