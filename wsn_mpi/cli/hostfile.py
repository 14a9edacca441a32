"""Reads a hostfile for launch/hosts.sh: `python -m wsn_mpi.cli.hostfile FILE`.

It prints the total number of slots, and then the hosts as HOST:SLOTS,HOST:SLOTS.
"""

import sys
from pathlib import Path

from wsn_mpi.cli import report_error
from wsn_mpi.cli.hosts import read_hosts
from wsn_mpi.errors import InputError

if __name__ == "__main__":
    try:
        slots = read_hosts(Path(sys.argv[1]))
    except InputError as error:
        sys.exit(report_error(error))
    print(slots.total(), ",".join(f"{host}:{count}" for host, count in slots.items()))
