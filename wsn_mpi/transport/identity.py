"""Ranks first exchange a small record, to learn each other's hosts and compare their code."""

import os
import platform
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from struct import Struct

from wsn_mpi.base.version import __version__
from wsn_mpi.errors import InputError

# Host name and release. Never change this layout: two releases need it to detect that they differ.
RECORD = Struct("64s64s")
_PACKAGE = os.path.dirname(os.path.dirname(__file__))  # noqa: PTH120 (pathlib loads slowly)


def host() -> str:
    return platform.node() or "localhost"


@cache
def release() -> str:
    """Return the version with a checksum of the source, since two checkouts may share a version."""
    checksum = 0
    for folder, folders, names in os.walk(_PACKAGE):
        folders[:] = sorted(name for name in folders if name != "__pycache__")
        for name in sorted(name for name in names if name.endswith(".py") and name[0] != "."):
            with open(f"{folder}/{name}", "rb", 0) as file:  # noqa: PTH123 (pathlib loads slowly)
                checksum = zlib.crc32(file.read().replace(b"\r\n", b"\n"), checksum)
    return f"{__version__} (source {checksum:08x})"


def installation() -> str:
    """Return the version with a checksum of where the source is, which is quicker to find."""
    folder = os.stat(_PACKAGE)  # noqa: PTH116 (pathlib loads slowly)
    place = ascii((host(), _PACKAGE, folder.st_dev, folder.st_ino))
    return f"{__version__} (folder {zlib.crc32(place.encode()):08x})"


def meet(all_gather: Callable[[bytes], bytearray]) -> tuple[str, ...]:
    """Return each rank's host. `all_gather` returns all the ranks' records end to end.

    Raises `InputError` unless every rank runs the same code as rank 0.
    """

    def exchange(release: str) -> Iterator[tuple[str, ...]]:
        records = all_gather(RECORD.pack(host().encode(errors="replace"), release.encode()))
        for column in zip(*RECORD.iter_unpack(records), strict=True):
            yield tuple(text.rstrip(b"\0").decode(errors="replace") for text in column)

    hosts, releases = exchange(installation())
    # Only ranks of this version are sure to take part in a second exchange.
    if len(set(releases)) > 1 and all(it.startswith(f"{__version__} (folder") for it in releases):
        hosts, releases = exchange(release())
    for rank, other in enumerate(releases):
        if other != releases[0]:
            raise InputError(
                f"rank 0 on {hosts[0]} has wsn_mpi {releases[0]}, but rank {rank} on "
                f"{hosts[rank]} has {other}; install the same one on every host"
            )
    return hosts
