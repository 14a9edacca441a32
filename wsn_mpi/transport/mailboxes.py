"""Mailboxes are a halo exchange from which each rank may leave in a round of its own."""

from wsn_mpi.transport.halo import HaloExchange


class Mailboxes(HaloExchange):
    """Exchanges the first table alone. Its first column is the sender's round, or 0 for no message.

    After `update`, that column is also 0 in the halo rows for which nothing new has come. In
    lockstep, `update` waits for a message from every neighbouring rank. Asynchronously, it waits
    for one from any, and takes the latest from each.

    To leave, a rank calls `close` and then `update`, which sends its last message and waits for the
    last of each neighbour. So no message stays in flight. Neighbours that go on get that last
    message anew in every round.

    `MpiMailboxes` does all this. This base class serves a subdomain without routes.
    """

    is_interrupted = False
    """Whether a neighbouring rank has died, or has left because it was interrupted itself."""
    _is_closing = False

    def close(self) -> None:
        """Make the next `update` the last."""
        self._is_closing = True
