"""Which settings go together, and which give way when another is chosen over them.

All such rules are here. Each topology, channel model, constraint and consensus method lists its own
options in its row of its table, and this module reads those rows. Only what depends on the network
is refused later: an optimiser that does not suit the model, or a crash under some schemes.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Protocol, TypeAlias

from wsn_mpi.base.values import TABLE_KINDS
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS, method_spec
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import SeparateScheme
from wsn_mpi.gains.spec import CONSTRAINTS, DesignSpec, Spell
from wsn_mpi.model.channels import CHANNEL_MODELS
from wsn_mpi.model.fields import FIELDS
from wsn_mpi.model.topologies import DEFAULT_TOPOLOGY, TOPOLOGIES
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.parameters import has_plugin
from wsn_mpi.settings.sections import (
    ConsensusSettings,
    DesignSettings,
    FaultSettings,
    FieldSettings,
    section,
)

Settings: TypeAlias = Mapping[str, Any]
"""Values by the names of their settings, as flags, config files and sweeps give them."""


class _Choice(Protocol):
    @property
    def options(self) -> tuple[str, ...]: ...


_CHOICES: dict[str, Mapping[str, _Choice]] = {
    "topology": TOPOLOGIES,
    "channel_model": CHANNEL_MODELS,
    "constraint": CONSTRAINTS,
    "consensus": CONSENSUS_METHODS,
}
"""The settings that pick a row of a table, where rows have options of their own."""

NETWORK_SOURCES = ("topology", "links", "graph")
CENTRE_SOURCES = ("channel", "antennas", "orthogonal")
_LINK_NOISE = ("link_noise", "snr_db")
SIMULATED_ONLY = ("theta", "epochs")
READINGS_ONLY = (
    *("node_column", "time_column", "value_column", "interval", "date_order", "missing"),
    *("columns", "timezone", "valid_range", "offsets"),
)
_NEEDS = {
    **dict.fromkeys(("src_column", "dst_column", "matrix_entries"), ("links",)),
    **dict.fromkeys(("delimiter", "decimal", "header_row", "sheet"), TABLE_KINDS),
    "coordinates": ("positions", "predict"),
    **dict.fromkeys(("covariates", "position_columns"), ("positions",)),
    "where": ("readings", "links"),
}
"""The settings that say how to read a file, each with the files that it can apply to."""
NETWORK_ONLY = (
    *("topology", "radius", "links", "positions", "readings"),
    *("largest_component", "min_pdr", "self_gain", "fusion"),
    *FieldSettings._fields,
)
RUN_ONLY = {
    "theta",
    "epochs",
    "fading",
    "track",
    *ConsensusSettings._fields,
    *FaultSettings._fields,
}
"""The settings that mean nothing to a design alone, but see `run_only`."""
DESIGN_CURES = {"theta": "leave it out, as a design takes only the power of θ, from --signal-power"}
_ESTIMATED = ("channel_error", "pilot_share", "channel_age")
_BY_READING = ("field", "regressors", "covariates", "robust")  # these sum a term per reading

_WHY_UNFIT = {
    **dict.fromkeys(("loss", "burst", "wake", "delay"), "it needs every message in its own round"),
    **dict.fromkeys(
        ("crash", "cut", "patience", "survive"), "it cannot take back what a lost neighbour got"
    ),
    **dict.fromkeys(("bits", "message_noise"), "errors in its messages would stay in its sums"),
    "asynchronous": "its nodes must keep in step",
}
_WHY_NO_PLUGIN = {
    **dict.fromkeys(
        ("survive", "asynchronous"), "the simulator judges all its nodes in each round"
    ),
    "patience": "a plug-in decides for itself when to give up a neighbour",
}


def options_of(choice: str) -> list[str]:
    """Return the options that only some rows of a choice's table take.

    >>> options_of("constraint")
    ['peak', 'phase_levels', 'active']
    """
    return list(dict.fromkeys(name for row in _CHOICES[choice].values() for name in row.options))


def run_only(given: Collection[str]) -> set[str]:
    """Return the settings that mean nothing to a design that has these."""
    # A design has no readings, so θ can only stand for their power.
    uses_theta = "signal_power" not in given and any(n in given for n in (*_ESTIMATED, "budget"))
    return RUN_ONLY - {"fading" * ("channel_age" in given), "theta" * uses_theta}


# Refusals. `given` names the settings that differ from their defaults.


def check_scenario(scenario: Any, given: Collection[str]) -> None:
    """Refuse a `Scenario` whose settings contradict each other."""
    _check_network_source(scenario.topology, given)
    for name in SIMULATED_ONLY if "readings" in given else READINGS_ONLY:
        if name in given:
            cure = (
                "with --readings; leave one out"
                if "readings" in given
                else "without --readings; give them, or leave it out"
            )
            raise _contradiction(f"{flag(name)} does not apply {cure}")
    for name, files in _NEEDS.items():
        if name in given and not any(file in given for file in files):
            raise _contradiction(
                f"{flag(name)} does not apply without {' or '.join(map(flag, files))}; leave it out"
            )
    check_link_noise(given)
    _check_options("channel_model", scenario.channel_model, given)
    # Stored results may be those of a method that their program added to the table.
    if getattr(scenario.consensus, "origin", None) != "results":
        _check_options("consensus", scenario.consensus, given)
        _check_faults(scenario.consensus, section(FaultSettings, scenario))
    if "param" in given and not has_plugin([scenario.consensus, scenario.optimizer]):
        raise _contradiction(
            "--param sets a keyword of your own --consensus or --optimizer, and these are built "
            "in; leave it out"
        )
    check_design(section(DesignSettings, scenario).spec())
    _check_field(scenario, section(FieldSettings, scenario), given)
    _check_real_faults(scenario, given)
    _check_radio(scenario, given)


def check_link_noise(given: Collection[str]) -> None:
    """Refuse two settings of the link noise."""
    if all(name in given for name in _LINK_NOISE):
        raise _contradiction("--link-noise and --snr-db each set the link noise; leave one out")


def check_design(spec: DesignSpec) -> None:
    """Refuse a design whose settings contradict each other."""
    given, spell = [name for name, value in vars(spec).items() if value is not None], spec.spell
    _check_options("constraint", spec.constraint, given, spell)
    for name, meaning in CONSTRAINTS[spec.constraint].required:
        if name not in given:
            raise _contradiction(
                f"{spell('constraint')} {spec.constraint} needs {meaning}; give {spell(name)}"
            )
    if "energy" in given and "target_variance" in given:
        raise _contradiction(
            f"{spell('energy')} and {spell('target_variance')} each set the energy; leave one out"
        )
    spec.check_optimizer(None, warm=False)


def check_network(given: Collection[str]) -> None:
    """Refuse what a scenario may hold for a fusion centre, but not for a network."""
    if "variable" in given and "links" not in given:
        raise _contradiction(
            "--variable names a matrix in a file; give the file with --channel or --links"
        )


def check_centre(given: Collection[str], sources: list[str]) -> None:
    """Refuse what a scenario may hold for a network, but not for a centre from these sources."""
    has_file = "channel" in sources
    _check_centre_sources(sources)
    for name in NETWORK_ONLY + (("channel_model",) if has_file else ()):
        if name in given:
            raise _contradiction(
                f"{flag(name)} does not apply with {flag(sources[0])}; leave one out"
            )
    if "theta" in given and "signal_power" in given:
        raise _contradiction(
            "--theta and --signal-power each set the power of a centre's readings; leave one out"
        )
    if "variable" in given and not has_file:
        raise _contradiction("--variable names a matrix in a file; give the file with --channel")


def check_centre_flags(
    command: str, sources: list[str], flags: Collection[str], configured: Collection[str]
) -> None:
    """Refuse a command, or a flag, that a fusion centre from these sources has no use for."""
    if command == "run":
        network = "give a network's square matrix to --links"
        raise _contradiction(
            f"{flag(sources[0])} is for a fusion centre, which has no consensus to run; "
            f"use `wsn-mpi design`, or {'`wsn-mpi sweep`' if 'orthogonal' in sources else network}"
        )
    drawn_only = {"channel_model", *options_of("channel_model")} if "channel" in sources else set()
    # A flag is refused even at its default, where a `Scenario` cannot tell that it was given.
    idle = run_only([*flags, *configured]) - {"survive"}  # a sweep takes --survive
    _refuse_with_centre(sources, flags, {*idle, *NETWORK_ONLY, *drawn_only})


def check_centre_axes(
    sources: list[str], axes: Mapping[str, Iterable[Any]], given: Collection[str]
) -> None:
    """Refuse to vary a setting that a fusion centre has no use for."""
    _refuse_with_centre(sources, axes, run_only([*axes, *given]))
    _check_centre_sources(sources)
    if sources == ["orthogonal"] and not all(axes.get("orthogonal", ())):
        raise _contradiction(
            "where --orthogonal is off there would be no fusion centre; give --antennas, which "
            "may be 1, to compare with sensors that share one channel"
        )


def _check_centre_sources(sources: list[str]) -> None:
    if "orthogonal" in sources and "channel" in sources:
        raise _contradiction(
            "--orthogonal draws the channels, and --channel gives them; leave one out. In a file, "
            "a diagonal matrix gives each sensor a channel of its own"
        )


def _refuse_with_centre(sources: list[str], names: Iterable[str], unfit: set[str]) -> None:
    for name in names:
        if name in unfit:
            cure = DESIGN_CURES.get(name, "leave it out")
            raise _contradiction(f"{flag(name)} does not apply with {flag(sources[0])}; {cure}")


def _contradiction(text: str) -> InputError:
    return InputError(text, kind=ErrorKind.CONTRADICTION)


def _check_network_source(topology: str | None, given: Collection[str]) -> None:
    sources = [name for name in NETWORK_SOURCES if name in given]
    if len(sources) > 1:
        one, other = ("a graph" if name == "graph" else flag(name) for name in sources[:2])
        raise _contradiction(f"{one} and {other} each give the network; leave one out")
    for name in options_of("topology"):
        takers = _takers("topology", name)
        if name in given and (topology if sources else DEFAULT_TOPOLOGY) not in takers:
            raise _contradiction(
                f"{flag(name)} applies to --topology {' or '.join(takers)} only; leave it out"
            )


def _check_options(choice: str, chosen: str, given: Collection[str], spell: Spell = flag) -> None:
    for name in options_of(choice):
        if name in given and chosen not in (takers := _takers(choice, name)):
            raise _contradiction(
                f"{spell(name)} does not apply to {spell(choice)} {chosen}; "
                f"leave it out, or use {spell(choice)} {' or '.join(takers)}"
            )


def _takers(choice: str, option: str) -> list[str]:
    return [name for name, row in _CHOICES[choice].items() if option in row.options]


def _check_faults(method: str, faults: FaultSettings) -> None:
    taken = method_spec(method, faults.active).faults
    if unfit := [name for name in faults.active if name not in taken]:
        able = (n for n, row in CONSENSUS_METHODS.items() if set(faults.active) <= set(row.faults))
        why = _WHY_UNFIT[unfit[0]] if method_spec(method).proves else _WHY_NO_PLUGIN[unfit[0]]
        raise InputError(
            f"--consensus {method} cannot tolerate {flag(unfit[0])}, as {why}; "
            f"use {' or '.join(able)}",
            kind=ErrorKind.METHOD_AGAINST_FAULT,
        )
    if faults.burst and faults.loss is None:
        raise _contradiction("--burst shapes losses, but there are none; give --loss too")
    if faults.bits and faults.message_noise:
        raise _contradiction(
            "--bits makes messages digital, and --message-noise analog; leave one out"
        )


def _check_real_faults(scenario: Any, given: Collection[str]) -> None:
    for real in (name for name in ("survive", "asynchronous") if name in given):
        for name in ("crash", "cut", "patience", "bits"):
            if name in given:
                raise InputError(
                    f"{flag(name)} needs all ranks to count the same rounds, which they do not "
                    f"under {flag(real)}; leave one out",
                    kind=ErrorKind.NEEDS_COMMON_ROUNDS,
                )
    if "survive" in given and SCHEMES[scenario.fusion].needs_every_node:
        raise every_node_error(scenario.fusion, "--survive")
    if "survive" in given and "fading" in given:
        raise InputError(
            "--fading needs every rank for each epoch's design, so it cannot tolerate --survive; "
            "leave one out",
            kind=ErrorKind.NEEDS_EVERY_RANK,
        )


def _check_radio(scenario: Any, given: Collection[str]) -> None:
    if "pilot_share" in given:
        for rival, cause in (
            ("channel_error", "each set the channels' error"),
            ("target_variance", "do not combine, as the error would move with the energy sought"),
        ):
            if rival in given:
                raise _contradiction(f"--pilot-share and {flag(rival)} {cause}; leave one out")
        if scenario.budget != "radiated":
            raise _contradiction(
                "--pilot-share needs a budget that pilots can be paid from; add --budget radiated"
            )
    if "channel_age" in given and "fading" not in given:
        raise _contradiction(
            "--channel-age needs channels that change, and these do not; give --fading too"
        )
    if "noise_correlation" not in given:
        return
    is_fitted = "readings" in given and FIELDS[scenario.field].has_process
    if "offsets" in given or is_fitted:
        raise InputError(
            f"{'--field gp' if is_fitted else '--offsets'} is fitted as if the noise were "
            "independent, so it does not combine with --noise-correlation; leave one out",
            kind=ErrorKind.NEEDS_INDEPENDENT_NOISE,
        )
    if scenario.assume == "actual":
        for name in _BY_READING:
            if name in given:
                raise InputError(
                    f"{flag(name)} sums a term for each reading, which correlated noise does not "
                    "allow; leave it out, or add --assume ideal to see what ignoring "
                    "--noise-correlation costs",
                    kind=ErrorKind.NEEDS_INDEPENDENT_NOISE,
                )
        if "survive" in given:
            raise correlated_weights_error("--survive")


def may_assume_actual(given: Collection[str]) -> bool:
    """Whether `--assume actual` can be advised: correlated weights refuse none of the options."""
    rivals = (*_BY_READING, "survive", "crash", "cut")
    return "noise_correlation" not in given or not any(name in given for name in rivals)


def correlated_weights_error(cause: str) -> InputError:
    return InputError(
        f"the weights for --noise-correlation assume every node, so they cannot tolerate {cause}; "
        "add --assume ideal, whose weights are each node's own",
        kind=ErrorKind.NEEDS_EVERY_NODE,
    )


def every_node_error(fusion: str, cause: str) -> InputError:
    """Return the refusal of a fault that takes nodes from a scheme that needs them all."""
    *others, last = (name for name, scheme in SCHEMES.items() if not scheme.needs_every_node)
    return InputError(
        f"the weights of --fusion {fusion} assume every node, so it cannot tolerate {cause}; "
        f"use --fusion {', '.join(others)} or {last}",
        kind=ErrorKind.NEEDS_EVERY_NODE,
    )


def _check_field(scenario: Any, field: FieldSettings, given: Collection[str]) -> None:
    if field.basis and not field.spec.has_process:
        raise _contradiction("--basis applies to --field gp only; leave it out")
    if field.regressors and (rivals := [name for name in ("field", "covariates") if name in given]):
        raise _contradiction(
            f"--regressors is the whole model, so {flag(rivals[0])} does not apply; leave one out"
        )
    if field.offsets and field.spec.has_process:
        raise InputError(
            "--field gp cannot tell an offset from the field at that place, and counts it in the "
            "nugget; leave --offsets out, or use --field plane or quadratic",
            kind=ErrorKind.OFFSETS_LIKE_FIELD,
        )
    apart = [name for name, scheme in SCHEMES.items() if issubclass(scheme, SeparateScheme)]
    other_scheme = f"use --fusion {', '.join(apart[:-1])} or {apart[-1]}"
    if field.robust and scenario.fusion not in apart:
        raise InputError(
            f"--robust needs each reading apart, which --fusion {scenario.fusion} does not give; "
            + other_scheme,
            kind=ErrorKind.NEEDS_READINGS_APART,
        )
    if field.is_constant:
        return
    named = next(name for name in ("field", "regressors", "covariates") if name in given)
    subject = f"--field {field.field}" if named == "field" else flag(named)
    lacking = {
        f"--fusion {scenario.fusion}; {other_scheme}": scenario.fusion not in apart,
        "--target-variance; give --energy": "target_variance" in given,
        f"--constraint {scenario.constraint}; use --constraint energy, with or without --peak": (
            scenario.constraint != "energy"
        ),
        f"--optimizer {scenario.optimizer}, which is for a single value; leave it out, or use "
        "--optimizer none": scenario.optimizer not in ("cyclic", "waterfill", "none"),
    }
    for words, lacks in lacking.items():
        if lacks:
            raise InputError(f"{subject} has no design for {words}", kind=ErrorKind.NO_DESIGN)


# Precedence, for a flag over a config file and for a varied setting over a fixed one.


def displaced_by(chosen: Settings) -> set[str]:
    """Return the settings to drop when these are chosen: their rivals, and the rivals' options.

    >>> sorted(displaced_by({"target_variance": 0.1, "consensus": "chebyshev"}))
    ['energy', 'relax', 'rho']
    """
    displaced: set[str] = set()
    if chosen.keys() & NETWORK_SOURCES:
        displaced.update(NETWORK_SOURCES, CENTRE_SOURCES, ["variable"])
        if chosen.get("topology") is None:
            displaced.update(options_of("topology"))
    if is_centre := any(map(chosen.get, CENTRE_SOURCES)):
        displaced.update(NETWORK_SOURCES, NETWORK_ONLY, READINGS_ONLY, ["channel", "variable"])
    if "channel" in chosen:
        displaced.update(CENTRE_SOURCES, options_of("channel_model"), ["channel_model"])
    if chosen.keys() & {"links", "sensors", "channel", "positions", "readings"}:
        displaced.add("nodes")
    if "readings" in chosen:
        displaced.update(SIMULATED_ONLY)
    if chosen.keys() & {"energy", "target_variance"}:
        displaced.update(["energy", "target_variance"])
    if chosen.keys() & {"channel_error", "pilot_share"}:
        displaced.update(["channel_error", "pilot_share"])
    if "regressors" in chosen:
        displaced.update(["field", "basis", "covariates"])
    if chosen.keys() & {"field", "covariates"}:
        displaced.add("regressors")
    if chosen.keys() & _LINK_NOISE:
        displaced.update(_LINK_NOISE)
    if is_centre or chosen.keys() & NETWORK_SOURCES:
        displaced.update(name for name, files in _NEEDS.items() if files == ("links",))
    return (displaced | unsuited_to(chosen)) - chosen.keys()


def unsuited_to(chosen: Settings) -> set[str]:
    """Return the options that the chosen topology, channels, constraint, method and field lack."""
    with_basis = [name for name, row in FIELDS.items() if row.has_process]
    return ({"basis"} if "field" in chosen and chosen["field"] not in with_basis else set()) | {
        name
        for choice in _CHOICES.keys() & chosen.keys()
        for name in options_of(choice)
        if chosen[choice] not in _takers(choice, name)
    }
