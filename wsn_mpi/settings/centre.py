"""The settings of a fusion centre: one receiver that hears every sensor, in place of a network."""

from dataclasses import dataclass
from pathlib import Path

from wsn_mpi.base import values
from wsn_mpi.errors import InputError
from wsn_mpi.settings.compatibility import Settings
from wsn_mpi.settings.keywords import KEYWORDS
from wsn_mpi.settings.option import Option
from wsn_mpi.settings.scenario import Scenario

_GROUP = "fusion centre, in place of a network (design and sweep)"
CENTRE_OPTIONS = {
    "channel": Option(
        _GROUP,
        "FILE",
        values.path,
        "channel matrix as .npy, .mat or CSV: a row for each antenna, a column for each sensor",
    ),
    "antennas": Option(
        _GROUP, "M", values.integer(1, 10**6), "draw the channels to this many antennas"
    ),
    "orthogonal": Option(
        _GROUP,
        None,
        values.boolean,
        "hear each of --nodes sensors on a channel of its own, with one antenna or --antennas",
    ),
}
KEYWORDS.update(CENTRE_OPTIONS)


@dataclass(frozen=True)
class Centre:
    """A fusion centre. Its channel matrix is in the file `channel`, or is drawn for `antennas`.

    An `orthogonal` centre hears each sensor on a channel of its own, so that no signals add up.
    """

    channel: str | Path | None = None
    antennas: int | None = None
    orthogonal: bool = False

    def to_dict(self) -> dict[str, str | int | None]:
        path = str(Path(self.channel).absolute()) if self.channel else None
        return {"channel": path, "antennas": self.antennas, "orthogonal": self.orthogonal or None}


def scenario_and_centre(settings: Settings) -> tuple[Scenario, Centre | None]:
    """Check the settings, and split them into a scenario and a centre if they ask for one."""
    centre = {name: settings[name] for name in CENTRE_OPTIONS if settings.get(name)}
    others = {name: value for name, value in settings.items() if name not in CENTRE_OPTIONS}
    try:
        return Scenario(**others), Centre(**centre) if centre else None
    except InputError as error:  # these settings may be the command's
        raise InputError(error.with_flags, kind=error.kind) from None
