"""As `select`, but a sensor's keeper is the neighbour that hears it best.

Each receiver tells each sender that link's |h|² over its noise. With exact channels that choice is
the best whatever the gains. Errors in the channels add to the noise as they do at equal shares of
the budget.
"""

from wsn_mpi.fusion.select import Select
from wsn_mpi.model.arrays import Reals, squared_modulus


class Strongest(Select):
    def _offers(self, src_variance: Reals) -> tuple[Reals, None]:
        local = self._local
        quality = squared_modulus(local.channel)
        if errors := local.errors:
            quality /= local.link_variance + errors.spread * errors.equal_power
        return self._radio.send_back(quality), None
