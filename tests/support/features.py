"""Every feature of a run as a few flags, on one small network, and all pairs of them.

Nothing is imported from wsn_mpi, so that an earlier release can be given the same lines.
"""

from itertools import combinations
from pathlib import Path

import numpy as np

_EXAMPLES = Path(__file__).parents[2] / "examples"

NETWORK = "--positions positions.csv --radius 1.3 --seed 3"
"""Three rows of four nodes, each linked to those beside, above and below it."""
SIMULATED, LOGGED = "--epochs 3", "--readings log.csv"

FEATURES = {
    "plane": "--field plane",
    "gp": "--field gp --basis 4",
    "regressors": "--regressors regressors.csv",
    "robust": "--robust",
    "track": "--track 0.5",
    "offsets": "--offsets",
    "predict": "--predict places.csv",
    "fading": "--fading 0.8",
    "self links": "--self-gain 1",
    "lossless": "--fusion lossless",
    "superposed": "--fusion superposed",
    "direct": "--fusion direct",
    "phase": "--constraint phase",
    "selection": "--constraint selection --active 9",
    "peak": "--peak 1.1",
    "target": "--target-variance 0.6",
    "equal gains": "--optimizer none",
    "power": "--optimizer power",
    "chebyshev": "--consensus chebyshev",
    "push-sum": "--consensus push-sum",
    "gossip": "--consensus gossip",
    "tree": "--consensus tree",
    "plug-in": f"--consensus {_EXAMPLES / 'heavy_ball.py'}:HeavyBall --param momentum=0.4",
    "loss": "--loss 0.2",
    "wake": "--wake 0.8",
    "delay": "--delay 1",
    "bits": "--bits 12",
    "noise": "--message-noise 1e-24",
    "crash": "--crash 5@6",
    "cut": "--cut 1,2@6",
    "split": "--cut 0,1@4 --cut 4,5@6 --cut 8,9@6",
    "survive": "--survive",
    "asynchronous": "--asynchronous",
}


def flags_in(text):
    return {word for word in text.split() if word.startswith("--")}


def pairs():
    """Each feature alone, and each two that are not values of one flag."""
    both = combinations(FEATURES, 2)
    apart = (pair for pair in both if not set.intersection(*(flags_in(FEATURES[n]) for n in pair)))
    return [(), *zip(FEATURES), *apart]


def line(names, readings):
    return " ".join([NETWORK, readings, *(FEATURES[name] for name in names)])


def write_files(folder):
    """Writes the files that the lines name. The log has gaps, offsets and one wild reading."""
    random = np.random.default_rng(26)
    places = np.array([(x, y) for y in range(3) for x in range(4)]) + random.uniform(
        0, 0.1, (12, 2)
    )
    walk = np.cumsum(random.normal(0, 0.5, (10, 1)), axis=0)
    log = (
        20 + walk + places @ [0.3, -0.2] + random.normal(0, 0.3, 12) + random.normal(size=(10, 12))
    )
    log[random.random(log.shape) < 0.15] = np.nan
    log[3], log[6, 2:], log[-1, 7] = np.nan, np.nan, 31
    tables = {
        "positions": ("node,x,y", places),
        "regressors": ("node,x,y", places + 1),
        "log": ("time," + ",".join(map(str, range(12))), log),
        "places": ("node,x,y", np.array([[0.5, 0.5], [2.5, 1.2]])),
    }
    for name, (titles, table) in tables.items():
        rows = (",".join([str(at), *(f"{x:.4f}" for x in row)]) for at, row in enumerate(table))
        (folder / f"{name}.csv").write_text("\n".join([titles, *rows]).replace("nan", ""))
