"""The settings of a run. Each is declared once, for Python, the command line and config files."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from wsn_mpi.base import values
from wsn_mpi.base.limits import MOST_AGE, MOST_COEFFICIENTS, MOST_EPOCHS, MOST_NODES
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.plugins import PluginChoice
from wsn_mpi.base.values import DATE_ORDERS
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.gains.design import OPTIMIZERS
from wsn_mpi.gains.spec import CONSTRAINTS, DEFAULT_LEVELS
from wsn_mpi.model.channels import CHANNEL_MODELS
from wsn_mpi.model.draws import SEED_LIMIT
from wsn_mpi.model.fields import FIELDS
from wsn_mpi.model.topologies import TOPOLOGIES
from wsn_mpi.readers import InlineTable, LinkTable
from wsn_mpi.settings.compatibility import check_scenario
from wsn_mpi.settings.keywords import KEYWORDS, naming_keywords
from wsn_mpi.settings.option import READINGS, Option, Table, flag
from wsn_mpi.settings.parameters import parameters
from wsn_mpi.settings.sections import DEFAULT_STD_TOL, Data, Method

if TYPE_CHECKING:
    import networkx as nx


class _Default(float):
    """A default that can be told apart from the same number given by the user."""


class _FromSnr(float):
    """A link noise that follows from `snr_db`, and so gives way in a copy with another."""


DEFAULT_TOL = _Default(1e-9)
_FIELDS = "fields and time"
_RADIO = "when the paper's assumptions fail"
_TABLES = "tables (write KIND=VALUE, as in --delimiter links=tab, for one kind of table alone)"


def _link_noise(value: Any) -> float:
    return value if isinstance(value, _Default) else values.variance(value)


def _setting(
    default: object, group: str, metavar: str | None, parse: values.Parser[Any], text: str
) -> Any:
    """Declare a field of `Scenario`, with its parser and its group and text in `--help`."""
    if default is not None and metavar:
        text += f" (default: {default:{'g' * isinstance(default, _Default)}})"
    return dataclasses.field(
        default=default, metadata={"option": Option(group, metavar, parse, text)}
    )


def _choice(default: str | None, group: str, table: Collection[str], text: str) -> Any:
    return _setting(default, group, "NAME", values.one_of(table), text.format(", ".join(table)))


def _method(default: str, group: str, option: str, table: Collection[str], text: str) -> Any:
    text = f"{', '.join(table)}, or your own as FILE.py:NAME or MODULE:NAME{text}"
    return _setting(default, group, "NAME", PluginChoice(option, table), text)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The settings of a run, which cannot be changed once made.

    Each keyword is an option of the command with underscores for hyphens, and has that option's
    meaning and default: `link_noise=0.1` is `--link-noise 0.1`. `wsn-mpi run --help-all` lists
    them. A value may also be given as the text that the flag takes. For a copy with some settings
    changed, use `dataclasses.replace`.

    `readings`, `links`, `positions` and `sensors` take a file, or a pandas or Polars data frame
    with the columns of such a file, or an array: (epochs, nodes) for readings, (nodes, nodes) or
    (links, 2) for links, (nodes, 2) for positions and (nodes,) for variances. So do
    `regressors`, as (nodes, coefficients), and `predict`, as (places, 2). The data are copied.

    `consensus` also takes a subclass of `Algorithm`, and `optimizer` a function; see `GainSpec`.
    `param` is a dict of their further keywords.

    Raises:
        InputError: A value is out of range, or two settings contradict each other. Files are not
            opened until the scenario is run.

    Examples:
        >>> Scenario(topology="ring", nodes=8, theta="3-4j").theta
        (3-4j)
    """

    # fmt: off
    nodes: int | None = _setting(
        None, "network", "N", values.integer(2, MOST_NODES),
        "number of sensors (default: one for each rank, or 16 in a single process)")
    topology: str | None = _choice(
        None, "network", TOPOLOGIES, "{} (default: geometric)")
    radius: float | None = _setting(
        None, "network", "R", values.positive,
        "radio range, in the unit square (default: 0.45 for 16 sensors, less for more), or in the "
        "unit of --positions, or metres on Earth (default: the least that connects)")
    links: Data | None = _setting(
        None, "network", "FILE", Table("links"),
        "table of links (src,dst with re,im, gain_db, rssi or pdr), k7 trace, GraphML, GML, "
        "node-link JSON, TOSSIM gain list, or square matrix (table, MatrixMarket, .npy, .mat)")
    positions: Data | None = _setting(
        None, "network", "FILE", Table("positions"),
        "table of node,x,y or node,latitude,longitude, or GeoJSON; alone, it links the nodes "
        "within --radius")
    coordinates: str | None = _choice(
        None, "network", ("xy", "latlon", "lonlat"),
        "what the two coordinates of --positions are: {} (default: as their titles say)")
    position_columns: Sequence[str] | None = _setting(
        None, "network", "NODE,X,Y", values.position_columns,
        "the columns of --positions, by title or by number, where the titles do not say")
    src_column: str | None = _setting(
        None, "network", "COLUMN", values.column,
        "the column of --links with each link's sender, by title or by number")
    dst_column: str | None = _setting(
        None, "network", "COLUMN", values.column,
        "the column with its receiver")
    matrix_entries: str | None = _choice(
        None, "network", ("none", "h", "pdr", "gain_db", "loss_db", "snr", "rssi"),
        "what an adjacency matrix holds: {} (default: none for 0 and 1, h if complex)")
    variable: str | None = _setting(
        None, "network", "NAME", values.word,
        "which matrix of a .mat file")
    largest_component: bool = _setting(
        False, "network", None, values.boolean,
        "of a disconnected network, keep the largest part")
    min_pdr: float = _setting(
        0.1, "network", "P", values.probability,
        "drop links whose delivery probability is below this")

    theta: complex = _setting(
        10, "model", "VALUE", values.complex_number,
        "the true value, real or complex like 3-4j")
    sensor_noise: float | None = _setting(
        None, "model", "VAR", values.variance,
        "noise variance of the sensors not in --sensors (default: estimated from --readings, or "
        "uniform in 0.5..1.5)")
    sensors: Data | None = _setting(
        None, "model", "FILE", Table("sensors"),
        "table of sensors: node,variance, and perhaps peak")
    link_noise: float = _setting(
        _Default(1), "model", "VAR", _link_noise,
        "noise variance of every link")
    snr_db: float | None = _setting(
        None, "model", "DB", values.between(-300, 300),
        "in place of --link-noise, set that to 10^(-DB/10)")
    channel_model: str = _choice(
        "rayleigh", "model", CHANNEL_MODELS, "fading of links with no given channel: {}")
    rician_k: float | None = _setting(
        None, "model", "K", values.between(0, 1e30),
        "line-of-sight over scattered power, as a ratio (default: 4 for rician, 0 for path-loss)")
    path_loss_exponent: float | None = _setting(
        None, "model", "A", values.between(0, 10),
        "under path-loss, power falls as distance to this power (default: 3)")
    shadowing: float | None = _setting(
        None, "model", "DB", values.between(0, 30),
        "under path-loss, standard deviation of the shadowing (default: 4)")
    noise_floor_dbm: float = _setting(
        -100, "model", "DBM", values.between(-200, 0),
        "a link's signal-to-noise ratio at unit gain is its RSSI less this")
    self_gain: float = _setting(
        0, "model", "G",
        values.real(lambda x: x == 0 or values.SMALLEST <= x <= values.LARGEST,
                    "0, or a positive number from 1e-30 to 1e30"),
        "unless 0, each sensor also hears itself, over a channel of G")
    seed: int = _setting(
        0, "model", "S", values.integer(0, SEED_LIMIT - 1),
        "fixes every random draw")

    readings: Data | None = _setting(
        None, "readings", "FILE", READINGS,
        "tables of time,node,value, or of a time and a column for each node, or folders of them "
        "(default: simulated)")
    node_column: str | None = _setting(
        None, "readings", "COLUMN", values.column,
        "the column of node names, by title or by number; or none, file, folder or sheet "
        "(default: found by the titles and the rows)")
    time_column: str | None = _setting(
        None, "readings", "COLUMN", values.column,
        "as for --node-column; DATE,CLOCK joins two columns, and YEAR,MONTH,DAY,... more")
    value_column: str | None = _setting(
        None, "readings", "COLUMN", values.column,
        "as for --node-column; RE,IM joins two columns")
    columns: Sequence[str] | None = _setting(
        None, "readings", "A,B,T_*", values.names,
        "the only sensors to read, by name, pattern or column number (default: all that measure)")
    interval: str | float | None = _setting(
        None, "readings", "LENGTH", values.interval,
        "make each such stretch of time an epoch: 30s, 5min, 1h, or a number in the times' unit")
    date_order: str | None = _choice(
        None, "readings", DATE_ORDERS, "for dates like 01/02/2024: {}")
    timezone: str | None = _setting(
        None, "readings", "NAME", values.word,
        "the zone of times that name none, such as Europe/Berlin or UTC+1")
    valid_range: Sequence[float] | str | None = _setting(
        None, "readings", "LO,HI", values.value_range,
        "readings outside this range are missing, and none inside it is doubted")
    missing: str | None = _setting(
        None, "readings", "MARKS", values.marks,
        "further marks of a missing value, separated by commas")
    encoding: str | None = _setting(
        None, "readings", "NAME", values.encoding,
        "code page of any input that is not Unicode (default: guessed, with a note)")
    epochs: int = _setting(
        1, "readings", "T", values.integer(1, MOST_EPOCHS),
        "number of simulated readings of each sensor; many epochs share their messages")
    fading: float | None = _setting(
        None, "readings", "CORRELATION", values.between(0, 1),
        "channels drift, with this correlation between epochs, and each epoch gets new gains")

    channel_error: float | None = _setting(
        None, _RADIO, "SHARE", values.real(lambda x: 0 <= x < 1, "a share from 0 to below 1"),
        "nodes only estimate their channels, with an error of this share of the scattered power")
    pilot_share: float | None = _setting(
        None, _RADIO, "SHARE", values.real(lambda x: 0 < x < 1, "a share above 0 and below 1"),
        "in its place, under --budget radiated, spend this share of the energy on pilots")
    channel_age: int | None = _setting(
        None, _RADIO, "EPOCHS", values.integer(0, MOST_AGE),
        "under --fading, what nodes know of their channels is this old")
    noise_correlation: float | None = _setting(
        None, _RADIO, "RANGE", values.positive,
        "sensors d apart have noise with the correlation exp(-d/RANGE), in the unit of --radius")
    assume: str = _choice(
        "actual", _RADIO, ("actual", "ideal"),
        "whether gains and weights allow for these four, or are the paper's: {}")
    budget: str = _choice(
        "gains", _RADIO, ("gains", "radiated"),
        "what --energy limits, the sum of |gain|^2 or of the power sent: {}")
    signal_power: float | None = _setting(
        None, _RADIO, "S", values.between(0, values.LARGEST**2),
        "the |theta|^2 that the design expects (default: that of --theta, or the readings' mean "
        "square)")

    field: str = _choice(
        "constant", _FIELDS, FIELDS,
        "how the quantity varies with position: {}, a Gaussian process")
    basis: int | None = _setting(
        None, _FIELDS, "P", values.integer(1, MOST_COEFFICIENTS),
        "number of eigenfunctions under gp (default: as many as matter beside the noise, up to 32)")
    covariates: Sequence[str] | None = _setting(
        None, _FIELDS, "COLUMN,...", values.names,
        "further regressors, such as altitude, from these columns of --positions")
    regressors: Data | None = _setting(
        None, _FIELDS, "FILE", Table("regressors"),
        "in place of --field, any linear model: a table of node and a column for each coefficient")
    predict: Data | None = _setting(
        None, _FIELDS, "FILE", Table("positions"),
        "places at which to predict, in the form of --positions or of --regressors")
    track: float | Literal["auto"] | None = _setting(
        None, _FIELDS, "Q", values.word_or("auto", values.between(0, values.LARGEST)),
        "also filter and smooth the series, whose variance grows by Q in an epoch; auto fits Q")
    offsets: bool = _setting(
        False, _FIELDS, None, values.boolean,
        "estimate and remove a constant offset for each sensor, and count it in std")
    robust: bool = _setting(
        False, _FIELDS, None, values.boolean,
        "take the weight from wild readings, each in its own epoch, and list them")

    delimiter: Sequence[str] | None = _setting(
        None, _TABLES, "MARK", values.ByKind(values.delimiter),
        "between cells: one character, tab or space (default: found from the rows)")
    decimal: Sequence[str] | None = _setting(
        None, _TABLES, "MARK", values.ByKind(values.decimal_mark),
        "the decimal mark, . or , (default: found from the numbers)")
    header_row: Sequence[str] | int | None = _setting(
        None, _TABLES, "N", values.ByKind(values.word_or("none", values.integer(1, 10**6))),
        "the line of the titles, or none (default: the row of words above the data)")
    sheet: Sequence[str] | int | None = _setting(
        None, _TABLES, "NAME", values.ByKind(values.word),
        "of a workbook, by name or number; for readings also A,B or * (default: the only one)")
    where: Sequence[str] | Mapping[str, object] | None = _setting(
        None, _TABLES, "COLUMN=VALUE", values.conditions,
        "keep only these rows of the readings, or without them of the links; repeatable")

    fusion: str = _choice(
        "select", "design", SCHEMES, "which receptions are used: {}")
    constraint: str = _choice(
        "energy", "design", CONSTRAINTS, "what the gains may be: {}")
    energy: float | None = _setting(
        None, "design", "E", values.positive,
        "sum of the gains' squared moduli, or see --budget (default: the number of sensors)")
    peak: float | None = _setting(
        None, "design", "AMPLITUDE", values.positive,
        "greatest modulus of any one gain, under energy or selection")
    phase_levels: int | None = _setting(
        None, "design", "Q", values.integer(2, 2**32),
        f"number of phases under quantized (default: {DEFAULT_LEVELS})")
    active: int | None = _setting(
        None, "design", "K", values.integer(1, 10**12),
        "number of sensors that may send under selection")
    target_variance: float | None = _setting(
        None, "design", "V", values.variance,
        "in place of --energy, spend the least that reaches this variance")
    optimizer: Method = _method(
        "cyclic", "design", "optimizer", OPTIMIZERS, "; power is the paper's Table 1")

    consensus: Method = _method(
        "admm", "consensus", "consensus", CONSENSUS_METHODS, "")
    param: Sequence[str] | Mapping[str, Any] | None = _setting(
        None, "general", "NAME=VALUE", parameters,
        "set a keyword of your own --consensus or --optimizer; repeatable")
    rho: float | Literal["auto"] = _setting(
        "auto", "consensus", "R", values.word_or("auto", values.positive),
        "ADMM penalty; --rho R --relax 1 is the paper's update")
    relax: float | Literal["auto"] = _setting(
        "auto", "consensus", "G",
        values.word_or("auto", values.real(lambda x: 0 < x < 2, "a number above 0 and below 2")),
        "ADMM relaxation, between 0 and 2")
    tol: float = _setting(
        DEFAULT_TOL, "consensus", "TOL",
        values.real(lambda x: 0 <= x <= values.LARGEST, "a tolerance of 0 or more"),
        "error to prove, relative to the larger of the estimate and its standard deviation; "
        "0 runs all the rounds")
    std_tol: float | Literal["auto"] | None = _setting(
        None, "consensus", "SHARE", values.word_or("auto", values.between(0, values.LARGEST)),
        "also prove this share of the standard deviation, as far as rounding allows; 0 for none "
        f"(default: {DEFAULT_STD_TOL}, or none if --tol is given)")
    max_rounds: int | None = _setting(
        None, "consensus", "K", values.integer(1, 10**12),
        "give up after this many rounds (default: far more than the network should need)")

    loss: float | Literal["measured"] | None = _setting(
        None, "faults", "CHANCE",
        values.word_or("measured", values.real(lambda x: 0 <= x < 1, "a probability below 1")),
        "chance that a consensus message is lost, or `measured` for each link's own")
    burst: float | None = _setting(
        None, "faults", "MEAN_LENGTH", values.between(1, 1e4),
        "losses on a link come in runs of so many rounds")
    wake: float | None = _setting(
        None, "faults", "CHANCE", values.between(1e-3, 1),
        "chance that a node is awake in a round")
    delay: int | None = _setting(
        None, "faults", "ROUNDS", values.integer(0, 100),
        "each message is late by up to so many rounds")
    crash: Sequence[str] | None = _setting(
        None, "faults", "NODE@ROUND", values.events("NODE@ROUND", "3@20"),
        "the node dies in that round; repeatable")
    cut: Sequence[str] | None = _setting(
        None, "faults", "NODE,NODE@ROUND", values.events("NODE,NODE@ROUND", "3,5@20"),
        "the link fails in that round; repeatable")
    patience: int | None = _setting(
        None, "faults", "ROUNDS", values.integer(1, 10**9),
        "go on without a neighbour after this much silence (default: when it is surely dead)")
    bits: int | None = _setting(
        None, "faults", "B", values.integer(2, 32),
        "quantise each number of a message to so many bits")
    message_noise: float | None = _setting(
        None, "faults", "VAR", values.between(0, values.LARGEST),
        "variance of the noise on each number of a message")

    survive: bool = _setting(
        False, "faults", None, values.boolean,
        "go on without any rank that dies; start the job with launch/survive.sh")
    asynchronous: bool = _setting(
        False, "faults", None, values.boolean,
        "let no rank wait for a slow one; rounds and last digits then vary from run to run")

    outage: float | None = _setting(
        None, "sweep", "V", values.variance,
        "count the trials whose variance exceeds this; a finished sweep may be given another")
    # fmt: on

    graph: LinkTable | None = dataclasses.field(default=None, repr=False)
    """The network that `from_graph` was given, or None."""

    @naming_keywords()
    def __post_init__(self) -> None:
        if self.std_tol is None and isinstance(self.tol, _Default):
            # Stored settings always hold a tol, so "auto" here records that the user gave none.
            object.__setattr__(self, "std_tol", "auto")
        if isinstance(self.link_noise, _FromSnr):
            object.__setattr__(self, "link_noise", Scenario.link_noise)
        for name, option in OPTIONS.items():
            value = getattr(self, name)
            if value is not None or getattr(Scenario, name) is not None:
                object.__setattr__(self, name, values.checked(option.parse, value, flag(name)))
        if self.std_tol == "auto" and self.tol != DEFAULT_TOL:
            object.__setattr__(self, "std_tol", None)
        if self.graph is not None:
            object.__setattr__(self, "graph", _link_table(self.graph))
        check_scenario(self, given_in(self))
        if self.snr_db is not None:
            object.__setattr__(self, "link_noise", _FromSnr(10 ** (-self.snr_db / 10)))

    @property
    def link_variance(self) -> float:
        """The noise variance of every link, whether `link_noise` or `snr_db` gave it."""
        return float(self.link_noise)

    @property
    def has_default_link_noise(self) -> bool:
        """Whether neither `link_noise` nor `snr_db` was given."""
        return isinstance(self.link_noise, _Default)

    @classmethod
    @naming_keywords()
    def from_graph(cls, graph: nx.Graph[Any], **settings: Any) -> Scenario:
        """Make a scenario on a copy of a networkx graph.

        Args:
            graph: The network. Nodes keep the graph's order, and may have a `variance`. Edges may
                have a complex `channel` and a delivery probability `pdr`. A directed graph follows
                the rules of a link table.
            **settings: Any other keywords of `Scenario`.

        Returns:
            The scenario.

        Examples:
            >>> import networkx as nx
            >>> import wsn_mpi
            >>> wsn_mpi.run(Scenario.from_graph(nx.petersen_graph(), sensor_noise=1)).edges
            15
        """
        return cls(graph=_link_table(graph), **settings)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as keywords that make the same scenario, with absolute paths.

        Examples:
            >>> scenario = Scenario(nodes=8)
            >>> Scenario(**scenario.to_dict()) == scenario
            True
        """
        settings = {name: getattr(self, name) for name in OPTIONS}
        for name, option in OPTIONS.items():
            value = option.resolve_paths(settings[name], Path.cwd())
            settings[name] = value.to_dict() if isinstance(value, InlineTable) else value
        if self.snr_db is not None:
            del settings["link_noise"]
        return settings | ({"graph": self.graph.to_dict()} if self.graph else {})


OPTIONS: dict[str, Option] = {
    each.name: each.metadata["option"] for each in fields(Scenario) if each.metadata
}
KEYWORDS.update(OPTIONS)


def note_outage(scenario: Scenario, notes: Notes) -> None:
    """Say that `outage` is idle in a run or a design. The trials of a sweep are not given it."""
    if scenario.outage is not None:
        notes.add(
            NoteKind.IDLE_OPTION,
            "--outage counts the trials of a sweep, so it does nothing here; use `wsn-mpi sweep`",
        )


def given_in(scenario: Scenario) -> set[str]:
    """Return the names of the settings that differ from their defaults."""
    names = (*OPTIONS, "graph")
    return {name for name in names if getattr(scenario, name) != getattr(Scenario, name)}


def _link_table(graph: Any) -> LinkTable:
    if isinstance(graph, LinkTable):
        return graph
    try:
        if isinstance(graph, Mapping):
            return LinkTable.from_dict(graph)
        return LinkTable.from_graph(graph)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(
            f"the graph cannot be read ({error!r}); give a networkx graph, "
            "or nodes and edges as result.json has them"
        ) from error
