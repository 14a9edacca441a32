"""Parses the command line and any config file into a `Request`."""

import argparse
import json
import re
from collections.abc import Collection, Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, NoReturn

from wsn_mpi.base import values
from wsn_mpi.base.version import __version__
from wsn_mpi.base.wording import suggestion
from wsn_mpi.cli.commands import ALL, COMMANDS, COMMON, CONFIGURABLE, DESCRIPTION, EPILOG
from wsn_mpi.errors import InputError
from wsn_mpi.settings.centre import CENTRE_OPTIONS
from wsn_mpi.settings.compatibility import (
    DESIGN_CURES,
    RUN_ONLY,
    check_centre_flags,
    check_link_noise,
    displaced_by,
    run_only,
)
from wsn_mpi.settings.config import ConfigFile, is_record, read_config
from wsn_mpi.settings.option import READINGS, flag
from wsn_mpi.settings.parameters import has_plugin, keywords_in, parameters
from wsn_mpi.settings.records import is_run
from wsn_mpi.study.axes import SETTINGS, Axes, decided, methods_in

_HELP = {"help", "help_all"}


@dataclass(frozen=True)
class Request:
    """A parsed command line. The fields with defaults are the options of the same names."""

    command: str
    settings: dict[str, Any]
    """The settings of the scenario, and of a fusion centre, that the user gave."""
    notes: list[str]
    json: bool = False
    out: str | Path | None = None
    force: bool = False
    quiet: bool = False
    timeout: float | None = None
    vary: Axes = field(default_factory=dict)
    trials: int | None = None
    task: tuple[int, int] = (1, 1)
    retry: bool = False
    quick: bool = False
    figure: str | None = None
    log_rounds: bool | None = None
    config: Path | None = None
    folder: str | None = None
    """The folder named after `report`."""
    files: list[str] = field(default_factory=list)
    """The files named after `inspect`."""
    pilots: bool = False
    """Whether that word follows `reproduce`."""

    def configs_to_spare(self, record: str) -> list[Path]:
        """Return the config file, unless it is the `record` that `--out` is about to renew."""
        with suppress(OSError):
            if self.config and self.out and self.config.samefile(Path(self.out, record)):
                text = ConfigFile(self.config).read_text()
                # A design would not renew a run's record, but drop its estimates.
                if is_record(text) and not (self.command == "design" and is_run(json.loads(text))):
                    return []
        return [self.config] if self.config else []


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")


def parse(argv: Sequence[str]) -> Request | str:
    """Return the request, or the text to print for `--help`, `--help-all` or `--version`."""
    # Every command is parsed with all options, so that another command's is refused by its name.
    parser = _parser(ALL)
    namespace, unknown = parser.parse_known_args(_with_negatives_attached(argv))
    given = vars(namespace)
    if given.keys() & _HELP:
        return _help(argv[0] if argv[0] in COMMANDS else None, is_whole="help_all" in given)
    if given.pop("version", False):
        return f"wsn-mpi {__version__}\n"
    command = argv[0] if argv and argv[0] in COMMANDS else "run"
    if unknown[:1] == [command]:
        del unknown[0]
    takes_folder = command == "report" and unknown and not unknown[0].startswith("-")
    folder = values.checked(values.path, unknown.pop(0), "the folder") if takes_folder else None
    if is_pilots := command == "reproduce" and unknown[:1] == ["pilots"]:
        del unknown[0]
    files = []
    while command == "inspect" and unknown and not unknown[0].startswith("-"):
        files.append(values.checked(values.path, unknown.pop(0), "the file"))
    if unknown:
        raise _unknown(unknown[0], argv)

    flags = {name: values.checked(ALL[name].parse, raw, flag(name)) for name, raw in given.items()}
    _check_command_takes(command, flags)
    if flags.pop("no_log_rounds", False) and flags.setdefault("log_rounds", False):
        raise InputError("--log-rounds and --no-log-rounds contradict each other; leave one out")
    check_link_noise([*flags, *flags.get("vary", ())])  # even if one has its default
    notes: list[str] = []
    if "config" in flags:
        chosen = _over_config(flags, command, notes)
    else:
        _decide_axes(chosen := flags, {})
    for name in flags.keys() & flags.get("vary", ()) & SETTINGS.keys():
        raise InputError(f"{flag(name)} is both given and varied; leave one out")
    settings = {name: chosen.pop(name) for name in [*SETTINGS, "graph"] if name in chosen}
    varied = chosen.get("vary", ())
    if centre := [name for name in CENTRE_OPTIONS if settings.get(name) or name in varied]:
        check_centre_flags(command, centre, [*given, *varied], settings)
    return Request(command, settings, notes, folder=folder, files=files, pilots=is_pilots, **chosen)


def _check_command_takes(command: str, flags: Collection[str]) -> None:
    """Only flags are checked, and not a config's keys, since one config may serve many commands."""
    sweep_only = COMMANDS["sweep"].options - COMMANDS["run"].options
    taken = COMMANDS[command].options
    if command == "design":
        taken = taken | RUN_ONLY - run_only(flags)
    for name in flags:
        if name not in taken:
            meant_sweep = name in sweep_only and command in ("run", "design")
            cure = "use `wsn-mpi sweep`" if meant_sweep else "leave it out"
            cure = DESIGN_CURES.get(name, cure) if command == "design" else cure
            raise InputError(f"{flag(name)} does not apply to {command}; {cure}")


def _decide_axes(flags: dict[str, Any], config: dict[str, Any]) -> None:
    """Settle, in both, whether each axis is an option or a keyword of the plug-ins that win."""
    kept = {name: axis for name, axis in config.get("vary", {}).items() if name not in flags}
    methods = methods_in(config | flags, kept | flags.get("vary", {}))
    for given in (each for each in (flags, config) if "vary" in each):
        given["vary"] = decided(given["vary"], methods)


def _over_config(flags: dict[str, Any], command: str, notes: list[str]) -> dict[str, Any]:
    """Merge the flags into the config. A flag also displaces the keys that conflict with it."""
    source = ConfigFile(Path(flags.pop("config")), notes, flags.get("encoding"))
    config = read_config(source, CONFIGURABLE)
    if command == "sweep":
        _decide_axes(flags, config)
    displaced = displaced_by(flags)
    for name, axis in flags.get("vary", {}).items():
        each = (set() if value is None else displaced_by({name: value}) for value in axis)
        displaced |= set.intersection(*each)
    vary = {n: a for n, a in config.pop("vary", {}).items() if n not in displaced | flags.keys()}
    if vary and command != "sweep":
        source.note(f"only sweep varies settings, so {command} leaves out {', '.join(vary)}")
    kept = {name: value for name, value in config.items() if name not in displaced}
    axes = vary | flags.get("vary", {}) if command == "sweep" else {}
    merged = kept | flags | {"vary": axes, "config": source.path}
    if not has_plugin([*merged.values(), *chain(*axes.values())]) and has_plugin(config.values()):
        merged["param"] = flags.get("param")  # the config's were for a plug-in that gave way
    elif "param" in kept.keys() & flags.keys():
        merged["param"] = parameters(keywords_in(kept["param"]) | keywords_in(flags["param"]))
    return merged


def _help(command: str | None, *, is_whole: bool) -> str:
    """Return the help of one command or of the program, with all its options or the common ones."""
    taken = COMMANDS[command].options | _HELP if command else set(ALL)
    common = COMMON.get(command or "run", taken) | _HELP | {"version"}
    shown = taken if is_whole else taken & common
    parser = _parser(shown)
    parser.usage = f"[mpirun -n RANKS] %(prog)s {command or '[COMMAND]'} [options]"
    parser.description = f"{command}: {COMMANDS[command].help}" if command else DESCRIPTION
    parser.epilog = EPILOG if command in (None, "run") else "For examples, see wsn-mpi --help."
    if hidden := len(taken - shown):
        whole = " ".join(filter(None, (parser.prog, command, "--help-all")))
        parser.epilog += f"\n\nFor {hidden} more options, see {whole}."
    return parser.format_help()


def _parser(names: Container[str]) -> _Parser:
    """Return a parser of the named options."""
    options = {name: option for name, option in ALL.items() if name in names}
    parser = _Parser(
        prog="wsn-mpi",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # a new option would break the scripts that abbreviate an old one
        add_help=False,
    )
    titles = dict.fromkeys(option.group for option in options.values())
    groups = {title: parser.add_argument_group(title) for title in titles}
    for name, option in options.items():
        spellings = ["-h", "--help"] if name == "help" else [flag(name)]
        kind: dict[str, Any] = (
            {"metavar": option.metavar} if option.metavar else {"action": "store_true"}
        )
        if option.parse is READINGS:
            kind |= {"nargs": "+", "action": "extend"}
        elif option.is_repeatable or name in ("crash", "cut", "vary"):
            kind["action"] = "append"
        groups[option.group].add_argument(*spellings, help=option.help, **kind)
    return parser


def _with_negatives_attached(argv: Sequence[str]) -> list[str]:
    """argparse takes -3+4j and -1e3 for options unless they follow an equals sign."""
    valued = {flag(name) for name, option in ALL.items() if option.metavar}
    words: list[str] = []
    for word in argv:
        if words and words[-1] in valued and re.match(r"-([\d.]|inf|nan|[ij]$)", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _unknown(word: str, argv: Sequence[str]) -> InputError:
    """Return the error for a word that is no option, with the most likely cure."""
    if word in COMMANDS and argv[0] in COMMANDS:
        return InputError(f"{argv[0]} and {word} are both commands; give one")
    if word in COMMANDS:
        return InputError(f"{word} is a command; put it before the options")
    if not word.startswith("-"):
        follows_vary = any(
            a == "--vary" and c == word for a, c in zip(argv, argv[2:], strict=False)
        )
        cure = (
            "write an axis with no spaces, as in --vary nodes=8,16"
            if follows_vary
            else "see --help"
        )
        return InputError(f"unknown command or stray word {word!r}; {cure}")
    name = word.partition("=")[0]
    if name in ("-n", "-np"):
        return InputError(f"{name} is an option of mpirun; set the number of sensors with --nodes")
    cure = suggestion(name, map(flag, ALL), "see --help-all")
    return InputError(f"unknown option {name}; {cure}")
