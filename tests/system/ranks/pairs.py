"""Runs the scenarios that a JSON file lists, and saves each result or the kind of its refusal."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import wsn_mpi

for number, keywords in enumerate(json.loads(Path(sys.argv[1]).read_text())):
    try:
        if result := wsn_mpi.run(wsn_mpi.Scenario(**keywords), comm=MPI.COMM_WORLD):
            result.save(str(number))
    except wsn_mpi.InputError as error:
        Path(f"{number}.{MPI.COMM_WORLD.rank}").write_text(str(error.kind))
