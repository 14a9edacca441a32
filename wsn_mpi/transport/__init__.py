"""Which rank plays which nodes, and how messages travel. Only `mpi.py` imports mpi4py."""
