"""Fusion schemes: from what a node heard to its share (I, P) of the ML estimate."""

from wsn_mpi.fusion.scheme import Scheme
from wsn_mpi.fusion.select import Select

SCHEMES: dict[str, type[Scheme]] = {"select": Select}
