"""The command lines of the release check, under the first release that had them.

`{examples}` is that folder of the release, and `{inputs}` the one beside this file. A line
`python NAME` calls that function of `programs.py`.
"""

from dataclasses import dataclass, field
from importlib.metadata import version

from numpy.lib import NumpyVersion


@dataclass(frozen=True)
class Lines:
    """The options of runs, designs and sweeps, by the folder that each saves, and other lines."""

    runs: dict = field(default_factory=dict)
    designs: dict = field(default_factory=dict)
    sweeps: dict = field(default_factory=dict)
    others: tuple = ()
    failing: int = 0
    """How many of the lines have an exit code other than 0."""

    def all(self):
        saved = {"run": self.runs, "design": self.designs, "sweep": self.sweeps}
        lines = [
            f"{command} {options} --out {name} --json"
            for command, named in saved.items()
            for name, options in named.items()
        ]
        for name, options in self.sweeps.items():
            lines.append(f"sweep {options} --task 1/2 --out half-{name} --json")
        return [*lines, *self.others, "--help", "sweep --help", "doctor --json"]


# Under an older SciPy, the releases up to 0.7.0 crash as they choose a radius for --positions.
_RADIUS = " --radius 200" if NumpyVersion(version("scipy")) < "1.17.1" else ""
# Matplotlib 3.8.0 takes their two colours of the figure `variance` for a colour and its opacity.
_REPORTS = (
    ("report plain --figure convergence",)
    if version("matplotlib") == "3.8.0"
    else ("report plain", "report direct --figure variance")
)

VINEYARD = "--config {examples}/vineyard/run.toml" + _RADIUS
PLACES = "--predict {examples}/vineyard/places.csv"
SITES = "--positions {inputs}/sites.csv --radius 6 --readings {inputs}/wild.csv"
CONSENSUS, OPTIMIZER = (
    "--consensus {inputs}/own.py:Jittered",
    "--optimizer {inputs}/own.py:by_noise",
)

ADDED = {
    "0.3.0": Lines(
        runs={
            "plain": "",
            "logged": "--config {examples}/logged.toml" + _RADIUS,
            "radio": "--config {examples}/radio.toml",
            "paper": "--nodes 6 --optimizer power --rho 1 --relax 1 --theta 3-4j",
            "lossless": "--fusion lossless --channel-model path-loss --peak 1.2 "
            "--consensus chebyshev",
            "superposed": "--nodes 6 --fusion superposed --constraint phase --epochs 3",
            "direct": "--fusion direct --topology ring --nodes 5 --consensus push-sum --loss 0.2",
            "fading": "--nodes 6 --fading 0.9 --epochs 4 --target-variance 0.4 --bits 8",
            "crash": "--loss 0.2 --crash 5@20 --constraint selection --active 9",
            "split": "--topology path --nodes 6 --cut 2,3@5 --fusion direct",
            "short": "--nodes 8 --tol 0 --max-rounds 12",
        },
        designs={
            "centre": "--antennas 3 --nodes 8 --constraint quantized",
            "matrix": "--channel {examples}/channel.csv --target-variance 0.3",
            "network": "--topology star --nodes 7 --optimizer waterfill",
        },
        sweeps={
            "study": "--vary nodes=4,6 --vary fusion=select,direct --trials 12",
            "tolerance": "--nodes 5 --tol 1e-9 --vary link-noise=0.5,2 --trials 3",
            "centres": "--antennas 2 --vary constraint=energy,phase --nodes 5 --trials 2",
        },
        others=(
            *("run", "design", "sweep --trials 2 --out text", "--nodes 1", "sweep --trials 2"),
            *(*_REPORTS, "python graph"),
        ),
        failing=4,
    ),
    "0.4.0": Lines(sweeps={"shares": "--nodes 5 --theta 1e6 --vary std-tol=0,1e-6 --trials 2"}),
    "0.5.0": Lines(
        runs={"chosen": SITES + " --columns a,b,c,d,e,f,g --valid-range 0,50 --sensor-noise 0.1"},
        sweeps={"ranges": SITES + " --valid-range 0,50 --vary link-noise=0.1,1 --trials 2"},
        others=("python arrays", "python frames", "python sweep_of_arrays"),
    ),
    "0.6.0": Lines(
        runs={
            "own": f"--nodes 6 {CONSENSUS} {OPTIMIZER} --param step=1.2 --param power=0.5",
            "wrong": f"--nodes 6 {CONSENSUS} --loss 0.2",
            "tree": "--nodes 6 --consensus tree --snr-db 6",
        },
        designs={"own-gains": f"--antennas 2 --nodes 5 {OPTIMIZER}"},
        sweeps={
            "steps": f"--nodes 5 {CONSENSUS} --vary step=1,1.2 --trials 2",
            "methods": "--nodes 5 --vary consensus=gossip,metropolis --trials 2",
        },
        others=("python plugins", "python average"),
        failing=1,
    ),
    "0.7.0": Lines(
        runs={
            "gp": f"{VINEYARD} --field gp {PLACES} --track auto",
            "basis": "--nodes 9 --field gp --basis 4",
            "plane": "--nodes 8 --field plane --epochs 3 --track 0.01",
            "quadratic": f"{VINEYARD} --field quadratic --offsets {PLACES}",
            "covariates": f"{SITES} --valid-range 0,50 --covariates shade --sensor-noise 0.1",
            "regressors": f"{VINEYARD} --regressors {{examples}}/vineyard/positions.csv {PLACES}",
            "offsets": f"{VINEYARD} --offsets --track 0.1",
            "robust": f"{SITES} --fusion direct --robust --sensor-noise 0.1",
        },
        designs={"for-plane": "--nodes 8 --field plane"},
        sweeps={"fields": "--nodes 8 --vary field=constant,plane --trials 2"},
        others=("--field plane --epochs 2 --track 0", "python field"),
    ),
}
