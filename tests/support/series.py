"""Time series of readings for the tests: a synthetic one with gaps, and the Molène data set."""

import csv
import tarfile
from collections import defaultdict

import numpy as np
from field_oracle import polynomials

import wsn_mpi


def gappy(is_real, nodes=9, epochs=12):
    """Noisy readings of a ramp, shape (nodes, epochs), with NaN for the missing ones.

    About 30% are missing at random. Besides, node 2 never reads, epoch 3 and the last epoch are
    empty, and only node 0 reads in epoch 5.
    """
    random = np.random.default_rng(0)
    table = np.arange(epochs) + random.normal(size=(nodes, epochs, 2)) @ [1, 0 if is_real else 1j]
    table[random.random(table.shape) < 0.3] = np.nan
    table[2] = table[:, 3] = table[:, -1] = table[1:, 5] = np.nan
    table[0, 5] = 5
    return table


def unpack_molene(shared_data, folder):
    """Unpacks the Molène weather data into `folder`.

    Returns the wsn-mpi options that read the data, and each hour's unweighted mean temperature over
    the stations that have a position.
    """
    stations = shared_data / "molene" / "weather_stations.csv"
    placed = {line.split(",")[0] for line in stations.read_text(encoding="utf-8").splitlines()}
    hours = defaultdict(list)
    with tarfile.open(shared_data / "molene" / "RADOMEH.tar.gz") as archive:
        for member in (each for each in archive if "HACKATON_" in each.name):
            content = archive.extractfile(member).read()
            (folder / member.name.rpartition("/")[2]).write_bytes(content)
            for row in csv.DictReader(content.decode().splitlines()):
                if row["numer_sta"] in placed and row["t"] != "mq":
                    hours[row["date"]].append(float(row["t"]))
    options = ["--positions", stations, "--readings", *folder.iterdir(), "--sensor-noise", 1]
    return options, np.array([np.mean(hours[hour]) for hour in sorted(hours)])


class Synthetic:
    """Readings, (epochs, sensors), of a polynomial field whose patterns each walk at random."""

    def __init__(self, sensors, epochs, field="constant", *, seed=0, step=1.0, gaps=0.0):
        self.random = random = np.random.default_rng(seed)
        self.positions, self.variance = (
            random.random((sensors, 2)),
            random.uniform(0.5, 1.5, sensors),
        )
        self.field, count = field, {"constant": 1, "plane": 3, "quadratic": 6}[field]
        self.regressors = polynomials(self.positions, count)
        patterns = np.linalg.qr(self.regressors)[0] * sensors**0.5
        self.truth = np.cumsum(random.normal(0, step**0.5, (epochs, count)), axis=0) @ patterns.T
        self.readings = self.truth + random.normal(0, self.variance**0.5, self.truth.shape)
        self.readings[random.random(self.truth.shape) < gaps] = np.nan

    def run(self, *, knows_variances=True, **settings):
        """Runs the quickest way, unless the settings say otherwise."""
        own = {"readings": self.readings, "positions": self.positions, "field": self.field}
        own |= {"fusion": "direct", "consensus": "tree"}
        own["sensors"] = self.variance if knows_variances else None
        return wsn_mpi.run(wsn_mpi.Scenario(**own | settings))

    def error(self, result, kind="estimates"):
        """The RMS error at the sensors, of the `estimates`, the `tracked` or the `smoothed`."""
        name = f"{kind.replace('estimates', 'epoch')}_coefficients"
        found = getattr(result, name) if result.field else getattr(result, f"epoch_{kind}")[:, None]
        return np.nanmean((found.real @ self.regressors.T - self.truth) ** 2) ** 0.5

    def coverage(self, estimates, std):
        """The share of the epochs in which ± 1.96 std holds the field's mean."""
        misses = abs(estimates.real - self.truth.mean(axis=1)) / std
        return np.mean(misses[np.isfinite(misses)] < 1.96)
