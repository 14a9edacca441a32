"""A communicator that records every MPI call in `calls`, with the peer of a message."""

from mpi4py import MPI

calls, peers = [], {}


class SpyComm(MPI.Intracomm):
    """A communicator whose methods `spy_on` wraps. Its duplicates are of this class too."""


def spy_on(name):
    def method(self, *arguments, **keywords):
        calls.append([name, arguments[1] if name in ("Isend", "Irecv") else None])
        returned = getattr(MPI.Intracomm, name)(self, *arguments, **keywords)
        if name in ("Send_init", "Recv_init"):
            peers[returned.handle] = [name.removesuffix("_init"), arguments[1]]
        return returned

    setattr(SpyComm, name, method)


class SpyRequest(MPI.Prequest):
    """A persistent request that records the direction and peer of each message that it starts."""

    @classmethod
    def Startall(cls, requests):
        calls.extend(peers[request.handle] for request in requests)
        super().Startall(requests)


for name in dir(MPI.Intracomm):
    # Iprobe and Get_rank send nothing, and the watchdog calls them on a timer, so their counts
    # vary.
    if not name.startswith(("_", "Iprobe", "Get_rank")) and callable(getattr(MPI.Intracomm, name)):
        spy_on(name)
MPI.Prequest = SpyRequest
