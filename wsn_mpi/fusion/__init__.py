"""Fusion schemes: how a node turns its receptions into its information pair (I, P).

Every scheme makes pairs whose sums give the ML estimate, θ̂ = Σ P_k / Σ I_k, with variance
1 / Σ I_k. Throughout, sensor i has the reading z_i, the noise variance σ_i² and the gain a_i;
h_ki is the channel from i to node k, and σ_n² the variance of the noise on a reception.
"""

from wsn_mpi.fusion.direct import Direct
from wsn_mpi.fusion.lossless import Lossless
from wsn_mpi.fusion.scheme import Scheme
from wsn_mpi.fusion.select import Select
from wsn_mpi.fusion.strongest import Strongest
from wsn_mpi.fusion.superposed import Superposed

SCHEMES: dict[str, type[Scheme]] = {
    "select": Select,
    "strongest": Strongest,
    "lossless": Lossless,
    "superposed": Superposed,
    "direct": Direct,
}
