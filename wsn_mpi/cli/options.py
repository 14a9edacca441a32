"""From arguments and a config file to a request."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from wsn_mpi import __version__, values
from wsn_mpi.centre import NETWORK_ONLY, Centre
from wsn_mpi.errors import InputError, suggestion
from wsn_mpi.files.config import read_config
from wsn_mpi.files.text import Source
from wsn_mpi.gains.goal import PARAMETERS
from wsn_mpi.model.channels import CHANNEL_MODELS
from wsn_mpi.scenario import (
    NETWORK_SOURCES,
    OPTIONS,
    PROPAGATION,
    READINGS_ONLY,
    SIMULATED_ONLY,
    Option,
    Scenario,
    flag,
)
from wsn_mpi.transport.world import DOCTOR_TIMEOUT, TIMEOUT

_COMMANDS = ("run", "design", "doctor")
_OUTPUT = {
    "json": Option("output", None, values.boolean, "print one JSON object, not the summary"),
    "out": Option("output", "DIR", values.path, "write the results to this folder"),
    "force": Option("output", None, values.boolean, "let --out overwrite earlier results"),
    "quiet": Option("output", None, values.boolean, "print no summary and no notes"),
    "timeout": Option(
        "ranks",
        "SECONDS",
        values.timeout,
        "end the job when a rank has been silent this long; 0 sets no limit "
        f"(default: {TIMEOUT:g}, or {DOCTOR_TIMEOUT:g} for doctor)",
    ),
}
_CENTRE_GROUP = "fusion centre, in place of a network (design only)"
_CENTRE = {
    "channel": Option(
        _CENTRE_GROUP,
        "FILE",
        values.path,
        "channel matrix as .npy, .mat or CSV: a row an antenna, a column a sensor",
    ),
    "antennas": Option(
        _CENTRE_GROUP, "M", values.integer(1, 10**6), "draw the channels to this many antennas"
    ),
}
_RUN_ONLY = (
    "theta",
    "epochs",
    "fading",
    *(name for name, o in OPTIONS.items() if o.group in ("consensus", "faults")),
)
_CONFIGURABLE = OPTIONS | _CENTRE | _OUTPUT
_ALL = _CONFIGURABLE | {
    "config": Option(
        "general",
        "FILE",
        values.path,
        "read options from a TOML file, or from an earlier result.json; flags win",
    ),
    "version": Option("general", None, values.boolean, "print the version"),
    "help": Option("general", None, values.boolean, "print this help"),
}

_DESCRIPTION = """\
Sensors each read one quantity, send it amplified over fading links, and agree
with their neighbours on its maximum-likelihood estimate. Under mpirun, every
rank plays one sensor, or a block of them.

commands:
  run      the whole system (the default)
  design   the gains alone, for a network or a fusion centre; starts no MPI
  doctor   check the MPI set-up, alone or under a launcher"""

_EPILOG = """\
examples:
  mpirun -n 16 wsn-mpi                      the paper's experiment
  wsn-mpi --topology ring --theta 3-4j      16 sensors in one process, no MPI
  mpirun -n 4 wsn-mpi --nodes 1000 --json   250 sensors a rank
  wsn-mpi --optimizer power --rho 1 --relax 1
                                            the paper's algorithms to the letter
  wsn-mpi --links links.csv --sensors sensors.csv --out results
                                            your own network, saved
  wsn-mpi --positions stations.csv --readings logs/*.csv --interval 5min
                                            a fused series from your readings
  mpirun -n 16 wsn-mpi --loss 0.3 --crash 5@20
                                            lost messages, and a node that dies
  wsn-mpi --config results/result.json      the same run again
  wsn-mpi --fusion superposed --constraint phase
                                            a scheme in which phases matter
  wsn-mpi design --antennas 4 --nodes 50 --constraint selection --active 10
                                            the best 10 sensors for a centre

exit codes:
  0 done, 1 internal failure, 2 bad input or launch, 3 not converged,
  130 interrupted"""


@dataclass(frozen=True)
class Request:
    command: str
    scenario: Scenario
    centre: Centre | None
    notes: list[str]
    json: bool = False
    out: str | Path | None = None
    force: bool = False
    quiet: bool = False
    timeout: float | None = None


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")


def parse(argv: Sequence[str]) -> Request | str:
    """What to run, or else the text that was asked for."""
    parser = _parser()
    namespace, unknown = parser.parse_known_args(_with_negatives_attached(argv))
    given = vars(namespace)
    if given.pop("help", False):
        return parser.format_help()
    if given.pop("version", False):
        return f"wsn-mpi {__version__}\n"
    command = argv[0] if argv and argv[0] in _COMMANDS else "run"
    if unknown[:1] == [command]:
        del unknown[0]
    if unknown:
        raise _unknown(unknown[0])

    flags = {name: values.checked(_ALL[name].parse, raw, flag(name)) for name, raw in given.items()}
    if command == "doctor":
        _refuse(flags, [n for n in flags if n not in ("json", "quiet", "timeout")], "to doctor")
    notes: list[str] = []
    config = {}
    if "config" in flags:
        source = Source(Path(flags.pop("config")), notes, flags.get("encoding"))
        config = read_config(source, _CONFIGURABLE)
    settings = _without_displaced(config, flags) | flags
    output = {name: settings.pop(name) for name in _OUTPUT if name in settings}
    centre = {name: settings.pop(name) for name in _CENTRE if name in settings}
    if centre and command != "design":
        raise InputError(
            f"{flag(next(iter(centre)))} is for a fusion centre, which has no consensus to run; "
            "use `wsn-mpi design`, or give a network's square matrix to --links"
        )
    if command == "design":
        _refuse(flags, _RUN_ONLY, "to design")
    if "channel" in centre:
        _refuse(flags, ("channel_model", *PROPAGATION), "with --channel")
    return Request(
        command, Scenario(**settings), Centre(**centre) if centre else None, notes, **output
    )


def _refuse(flags: dict[str, Any], names: Sequence[str], where: str) -> None:
    """Flags only: a config may serve several commands."""
    for name in filter(flags.__contains__, names):
        raise InputError(f"{flag(name)} does not apply {where}; leave it out")


def _parser() -> _Parser:
    parser = _Parser(
        prog="wsn-mpi",
        usage="[mpirun -n RANKS] %(prog)s [run | design | doctor] [options]",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # a new option would break the scripts that abbreviate an old one
        add_help=False,
    )
    titles = dict.fromkeys(option.group for option in _ALL.values())
    groups = {title: parser.add_argument_group(title) for title in titles}
    for name, option in _ALL.items():
        spellings = ["-h", "--help"] if name == "help" else [flag(name)]
        kind: dict[str, Any] = (
            {"metavar": option.metavar} if option.metavar else {"action": "store_true"}
        )
        if option.parse is values.paths:
            kind |= {"nargs": "+", "action": "extend"}
        elif "@" in (option.metavar or ""):
            kind["action"] = "append"
        groups[option.group].add_argument(*spellings, help=option.help, **kind)
    return parser


def _with_negatives_attached(argv: Sequence[str]) -> list[str]:
    """argparse takes -3+4j and -1e3 for options unless they follow an equals sign."""
    valued = {flag(name) for name, option in _ALL.items() if option.metavar}
    words: list[str] = []
    for word in argv:
        if words and words[-1] in valued and re.match(r"-([\d.]|inf|nan|[ij]$)", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _unknown(word: str) -> InputError:
    if word in _COMMANDS:
        return InputError(f"{word} is a command; put it before the options")
    if not word.startswith("-"):
        return InputError(f"unknown command or stray word {word!r}; see --help")
    name = word.partition("=")[0]
    if name in ("-n", "-np"):
        return InputError(f"{name} is an option of mpirun; set the number of sensors with --nodes")
    return InputError(f"unknown option {name}; {suggestion(name, map(flag, _ALL), 'see --help')}")


def _without_displaced(config: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """A flag replaces the config's choice, along with what only suited that choice."""
    displaced: set[str] = set()
    if flags.keys() & NETWORK_SOURCES:
        displaced.update(NETWORK_SOURCES, _CENTRE, ["variable"])
        if flags.get("topology") != "geometric":
            displaced.add("radius")
    if flags.keys() & {"channel", "antennas"}:
        displaced.update(NETWORK_SOURCES, NETWORK_ONLY, READINGS_ONLY, _CENTRE, ["variable"])
    if "channel" in flags:
        displaced.update(PROPAGATION, ["channel_model"])
    if flags.keys() & {"links", "sensors", "channel", "positions", "readings"}:
        displaced.add("nodes")
    if "readings" in flags:
        displaced.update(SIMULATED_ONLY)
    if flags.keys() & {"energy", "target_variance"}:
        displaced.update(["energy", "target_variance"])
    if "constraint" in flags:
        displaced.update(n for n, suits in PARAMETERS.items() if flags["constraint"] not in suits)
    if flags.get("consensus", "admm") != "admm":
        displaced.update(["rho", "relax"])
    if "channel_model" in flags:
        displaced.update(PROPAGATION - CHANNEL_MODELS[flags["channel_model"]].defaults.keys())
    return {name: value for name, value in config.items() if name not in displaced}
