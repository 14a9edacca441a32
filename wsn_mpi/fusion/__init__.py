"""Fusion schemes: from what a node heard to its share (I, P) of the ML estimate."""

from wsn_mpi.fusion.direct import Direct
from wsn_mpi.fusion.lossless import Lossless
from wsn_mpi.fusion.scheme import Scheme
from wsn_mpi.fusion.select import Select
from wsn_mpi.fusion.superposed import Superposed

SCHEMES: dict[str, type[Scheme]] = {
    "select": Select,
    "lossless": Lossless,
    "superposed": Superposed,
    "direct": Direct,
}
