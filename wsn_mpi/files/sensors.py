"""Sensor tables: `node,variance`."""

from pathlib import Path

from wsn_mpi import values
from wsn_mpi.errors import InputError
from wsn_mpi.files.table import Form, read_table

_FORM = Form(
    {
        "node": "node nodeid sensor sensorid mote moteid id name",
        "variance": "variance var sensorvariance noisevariance sensornoise",
    },
    layouts=[("node", "variance")],
)


def read_sensors(path: Path, notes: list[str]) -> dict[str, float]:
    table = read_table(path, _FORM, notes)
    table.node_names("node")
    variances: dict[str, float] = {}
    for row, name in enumerate(table.cells["node"]):
        variance = table.number("variance", row, values.variance)
        if variances.setdefault(name, variance) != variance:
            raise InputError(f"{table.where(row)}: a second variance for {name}; keep one")
    return variances
