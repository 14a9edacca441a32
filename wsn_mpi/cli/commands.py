"""The commands, the options that each takes, and the words of `--help`."""

from dataclasses import dataclass

from wsn_mpi.base import values
from wsn_mpi.settings.centre import CENTRE_OPTIONS
from wsn_mpi.settings.compatibility import RUN_ONLY
from wsn_mpi.settings.option import Option
from wsn_mpi.settings.scenario import OPTIONS
from wsn_mpi.settings.sections import FieldSettings, FileSettings
from wsn_mpi.study.axes import TRIALS, VARY
from wsn_mpi.transport.communicator import DOCTOR_TIMEOUT, TIMEOUT

OUTPUT = {
    "json": Option("output", None, values.boolean, "print one JSON object, not the summary"),
    "out": Option(
        "output", "DIR", values.path, "write the results to this folder; for report, a file"
    ),
    "force": Option("output", None, values.boolean, "let --out overwrite earlier results"),
    "quiet": Option("output", None, values.boolean, "print no summary and no notes, only warnings"),
    "timeout": Option(
        "ranks",
        "SECONDS",
        values.timeout,
        "end the job when a rank has been silent this long; 0 sets no limit "
        f"(default: {TIMEOUT:g}, or {DOCTOR_TIMEOUT:g} for doctor)",
    ),
}
SWEEP = {"vary": VARY, "trials": TRIALS}
CONFIGURABLE = OPTIONS | CENTRE_OPTIONS | SWEEP | OUTPUT
"""The options that a config file may set."""
ALL = CONFIGURABLE | {
    "task": Option(
        "sweep", "I/N", values.share, "do only the I-th of N shares, as a task of a job array"
    ),
    "retry": Option("sweep", None, values.boolean, "run the trials that failed again"),
    "quick": Option("reproduce", None, values.boolean, "take a few draws, which takes seconds"),
    "figure": Option(
        "report",
        "NAME",
        values.word,
        "save only this figure, such as network, convergence or variance; "
        "--out ends in .png, .pdf or .svg",
    ),
    "log_rounds": Option("report", None, values.boolean, "draw rounds on a logarithmic axis"),
    "no_log_rounds": Option(
        "report", None, values.boolean, "on a linear axis (default: each figure chooses)"
    ),
    "config": Option(
        "general",
        "FILE",
        values.path,
        "read options from a TOML file, or an earlier result.json or sweep.json; flags win",
    ),
    "version": Option("general", None, values.boolean, "print the version"),
    "help": Option("general", None, values.boolean, "print the common options"),
    "help_all": Option("general", None, values.boolean, "print every option"),
}
_RUN = {*OPTIONS, *CENTRE_OPTIONS, *OUTPUT, "config"}


@dataclass(frozen=True)
class Command:
    """A command's line in `--help`, and the names of the options that it takes."""

    help: str
    options: set[str]


COMMANDS = {
    "run": Command("the whole system (the default)", _RUN),
    "design": Command("the gains alone, for a network or a fusion centre", _RUN - RUN_ONLY),
    "sweep": Command(
        "many draws over a grid of settings; the same command resumes it",
        _RUN | {*SWEEP, "task", "retry"},
    ),
    "reproduce": Command(
        "the paper's figures and claims; `reproduce pilots` for another's",
        {*OUTPUT, "trials", "quick"},
    ),
    "report": Command(
        "one HTML page about the results in the folder named after it",
        {"out", "force", "quiet", "figure", "log_rounds", "no_log_rounds"},
    ),
    "inspect": Command(
        "how the files named after it would be read, and a command that runs them",
        {*FileSettings._fields, "interval", "json"} - {*FieldSettings._fields},
    ),
    "doctor": Command(
        "check the MPI set-up, alone or under a launcher", {"json", "quiet", "timeout"}
    ),
}

_COMMON_MODEL = {"nodes", "topology", "links", "positions", "sensor_noise", "link_noise", "seed"}
_COMMON_OUTPUT = {"config", "json", "out", "force"}
_COMMON_RUN = {*_COMMON_MODEL, *_COMMON_OUTPUT, "field", "fusion", "consensus", "tol", "loss"}
COMMON = {
    "run": {*_COMMON_RUN, "theta", "sensors", "readings", "interval", "crash"},
    "design": {
        *(*_COMMON_MODEL, *_COMMON_OUTPUT, *CENTRE_OPTIONS),
        *("fusion", "constraint", "energy", "peak", "target_variance", "optimizer"),
    },
    "sweep": {*_COMMON_RUN, *SWEEP, "retry", "epochs", "outage"},
    "inspect": {
        *("links", "positions", "sensors", "readings", "interval", "json"),
        *("node_column", "time_column", "value_column", "columns", "where", "valid_range"),
    },
}
"""The options that a command's `--help` shows. One that is not listed has few, and shows all."""

DESCRIPTION = """\
Sensors each read one quantity, send it amplified over fading links, and agree
with their neighbours on its maximum-likelihood estimate. Under mpirun, every
rank simulates one sensor, or several.

commands:
""" + "\n".join(f"  {name:<11}{command.help}" for name, command in COMMANDS.items())

EPILOG = """\
examples:
  mpirun -n 16 wsn-mpi                      the paper's experiment
  wsn-mpi --topology ring --theta 3-4j      16 sensors in one process, no MPI
  mpirun -n 4 wsn-mpi --nodes 1000 --json   250 sensors a rank
  wsn-mpi --optimizer power --rho 1 --relax 1
                                            the paper's algorithms to the letter
  wsn-mpi --links links.csv --sensors sensors.csv --out results
                                            your own network, saved
  wsn-mpi inspect logs/*.csv                how your files would be read
  wsn-mpi --positions stations.csv --readings logs/*.csv --interval 5min
                                            a fused series from your readings
  wsn-mpi --positions stations.csv --readings logs/*.csv --field gp --out map
                                            a field that varies from place to place
  mpirun -n 16 wsn-mpi --loss 0.3 --crash 5@20
                                            lost messages, and a node that dies
  launch/survive.sh --epochs 100000         goes on if you kill a rank
  wsn-mpi --config results/result.json      the same run again
  wsn-mpi --fusion superposed --constraint phase
                                            a scheme in which phases matter
  wsn-mpi design --antennas 4 --nodes 50 --constraint selection --active 10
                                            the best 10 sensors for a centre
  mpirun -n 2 wsn-mpi sweep --vary nodes=8,16 --trials 50 --out study
                                            a Monte Carlo study on 2 cores
  wsn-mpi report study                      its figures, in study/report.html

exit codes:
  0 done, 1 internal failure, 2 bad input or launch, 3 not converged
  (in a sweep: some trial, or it failed), 130 interrupted"""
