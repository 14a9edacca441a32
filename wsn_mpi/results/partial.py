"""What the survivors know of a run whose rank 0 has died."""

from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

from wsn_mpi.base.version import SCHEMA
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.results.formats import plain, with_uncertainty
from wsn_mpi.results.model_summary import coefficient_lines
from wsn_mpi.results.record import Part
from wsn_mpi.results.summary import ENDINGS, in_sections, part_lines, proof_line
from wsn_mpi.results.writing import check_results_folder, write_partial_result

_MOST_LISTED = 32


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PartialResult:
    """What `run` returns on the lowest surviving rank, if rank 0 has died under `survive`.

    Rank 0 alone knew the network and the design, so this has only what the nodes agreed on. The
    attributes mean what those of `Result` do, but those by epoch are lists.

    Attributes:
        estimate: That of the last epoch, or None if the nodes left hold no reading of it.
        error_bound: Proved: they are within this distance of the ML estimate from their readings.
        std: None if there is no estimate, and under `offsets`, whose share only rank 0 knew.
        lost_ranks: The ranks that died.
        lost_nodes: The names of their nodes.
        surviving_nodes: The names of all other nodes.
        field: Under a field, its `names`, and the last `coefficients`, `std` and `error_bound`.

    Examples:
        >>> import wsn_mpi
        >>> isinstance(wsn_mpi.run(wsn_mpi.Scenario(nodes=4)), wsn_mpi.PartialResult)
        False
    """

    status: Status
    estimate: complex | None
    std: float | None
    error_bound: float | None
    is_real: bool
    time: str | None
    nodes: int
    ranks: int
    epochs: int
    rounds: int
    survivors: int
    surviving_nodes: tuple[str, ...]
    lost_ranks: tuple[int, ...]
    lost_nodes: tuple[str, ...]
    parts: tuple[Part, ...] | None
    notes: tuple[str, ...]
    warnings: list[str]
    note_kinds: tuple[str, ...] = ()
    warning_kinds: tuple[str, ...] = ()
    epoch_times: list[str] | None
    epoch_estimates: list[complex]
    epoch_error_bound: list[float]
    epoch_variance: list[float] | None
    field: dict[str, Any] | None = None
    epoch_coefficients: list[list[Any]] | None = None
    _inputs: tuple[Path, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        names = (each.name for each in fields(self) if not each.name.startswith("_"))
        named = {name: plain(getattr(self, name)) for name in names}
        return {"schema": SCHEMA, "partial": True} | named

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> None:
        """Write `to_dict()` as `survivors.json` in the folder.

        Args:
            folder: Where to write. It is created if need be.
            force: Whether to overwrite earlier results there.
        """
        check_results_folder(Path(folder), self._inputs, force=force)
        write_partial_result(self.to_dict(), Path(folder), force=force)

    def summary(self) -> str:
        """Return the text that the command prints."""
        estimate = "none"
        if self.estimate is not None:
            value = self.estimate.real if self.is_real else self.estimate
            estimate = with_uncertainty(value, self.std) if self.std else f"{value:.10g}"
        which = f"at {self.time}" if self.time else f"last of {counted(self.epochs, 'epoch')}"
        left = listed(self.surviving_nodes, _MOST_LISTED)
        return in_sections(
            {
                "estimate": [estimate + f"  ({which})" * (self.epochs > 1)],
                "field": coefficient_lines(self.field) if self.field else [],
                "survivors": [
                    f"{self.survivors:,} of {self.nodes:,} nodes: {left}",
                    *part_lines(self.parts or (), self.is_real),
                ],
                "consensus": [
                    f"{ENDINGS[self.status]} {counted(self.rounds, 'round')}",
                    proof_line(self.error_bound),
                ],
            }
        )

    def __repr__(self) -> str:
        return f"<PartialResult: {self.status}, estimate={self.estimate}, lost={self.lost_ranks}>"
