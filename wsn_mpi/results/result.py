"""The result of a run, and the result of a design alone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.base.notes import Notes
from wsn_mpi.results.record import DesignRecord, RunRecord, note_fields
from wsn_mpi.results.tables import Contents
from wsn_mpi.results.writing import (
    check_results_folder,
    long_tables,
    write_long_table,
    write_results,
)
from wsn_mpi.settings.events import Event, events_of
from wsn_mpi.settings.files import input_files
from wsn_mpi.settings.keywords import naming_keywords
from wsn_mpi.settings.sections import FaultSettings, section

if TYPE_CHECKING:
    import pandas as pd


_DESIGN_KEYS = (
    *("variance", "variance_unit_gains", "variance_bound", "variance_floor", "variance_lossless"),
    *("energy", "seconds", "notes", "warnings", "field", "note_kinds", "warning_kinds"),
    *("variance_assumed", "energy_radiated"),
)
_RUN_KEYS = (
    *("nodes", "edges", "ranks", "hosts", "epochs", "diameter_bound", "status", "rounds"),
    *("messages", "tuning", "estimate", "std", "error_bound", "central_estimate", "max_deviation"),
    *("is_real", "time", "fading", "bytes", "messages_lost", "survivors", "parts"),
    *("model_check", "track", "variance_offsets", "outliers", "lost_ranks", "lost_nodes"),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DesignResult(DesignRecord):
    """The gains that `wsn-mpi design` found, for a network or for a fusion centre of N sensors.

    `load` returns one for that command's folder.

    Attributes:
        scenario: The settings.
        gains: Shape (N,), complex.
        variance: The variance of the ML estimate with these gains.
        variance_bound: Proved: no feasible gains give a lower variance.
        variance_unit_gains: The variance with every gain 1.
        variance_floor: The variance with noiseless links.
        variance_assumed: The variance in the model that the design assumed.
        energy: What the budget counts: by default, the sum of the gains' squared moduli.
        status: How the optimiser ended.
        edges: The network's number of links, or None for a fusion centre.
        antennas: The fusion centre's number of antennas, or None for a network.
        notes: What was done, in sentences.

    Examples:
        >>> import wsn_mpi
        >>> from wsn_mpi.cli import main
        >>> code = main("design --antennas 2 --nodes 5 --quiet --out centre".split())
        >>> design = wsn_mpi.load("centre")
        >>> design.gains.shape, design.arrays()["channel"].shape
        ((5,), (2, 5))
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        own = self._as_json("nodes", "edges", "antennas", "status", "std", *_DESIGN_KEYS)
        gains = np.column_stack([self.gains.real, self.gains.imag])
        return own | {"node_ids": self.given["node_ids"].tolist(), "gains": gains.tolist()}

    def to_pandas(self, table: str = "nodes") -> pd.DataFrame:
        """Return the table of `nodes.csv` as a DataFrame of N rows, indexed by `node`.

        Args:
            table: `"nodes"`, the only table that a design has.

        Raises:
            InputError: The table is unknown, or pandas (the extra `data`) is not installed.

        Examples:
            >>> import wsn_mpi
            >>> from wsn_mpi.cli import main
            >>> code = main("design --antennas 2 --nodes 5 --quiet --out gains".split())
            >>> list(wsn_mpi.load("gains").to_pandas().columns)
            ['sensor_variance', 'gain', 'gain_imag', 'radiated']
        """
        from wsn_mpi.results.frames import result_frame

        return result_frame(contents_of(self), table)

    def _repr_html_(self) -> str:
        return _as_html(self)

    def __repr__(self) -> str:
        return f"<DesignResult: {self.status}, variance={self.variance:.4g}, nodes={self.nodes}>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(RunRecord):
    """The outcome of a run on N sensors over T epochs.

    Every key of `--json` and every array of `run.npz` is an attribute of the same name; the
    manual's reference lists them all. With several epochs, all but the `epoch_` arrays
    describe the last one that holds a reading. These are the main attributes.

    Attributes:
        estimate: The estimate that the nodes agreed on, or None if no node has one.
        variance: The ML estimate's variance, E|θ̂ − θ|², which the noise causes.
        variance_assumed: What the nodes believe it to be, by the model that they assume.
        error_bound: Proved: every node is within this distance of the ML estimate. None if no bound
            was proved.
        central_estimate: The ML estimate as rank 0 computes it from all receptions, as a check.
        status: How consensus ended.
        warnings: The ways in which this result may mislead. Nothing prints them, so look here.
        notes: What was done, in sentences.
        warning_kinds: A word for each warning, which stays when that is reworded. `note_kinds` is
            the same for the notes.
        rounds: The number of consensus rounds.
        lost_ranks: Under `survive`, the ranks that died. `lost_nodes` has the names of their nodes.
        scenario: The settings. If the network was drawn, `nodes` and `topology` are filled in.
        node_ids: Shape (N,): the nodes' names, in the order of all arrays by node.
        gains: Shape (N,), complex.
        readings: Shape (N,), complex; NaN for a sensor with no reading.
        estimates: Shape (N,), complex: each node's estimate.
        epoch_estimates: Shape (T,), complex; NaN for an epoch with no reading.
        epoch_variance: Shape (T,).
        model_check: For logged readings, whether their residuals fit the model, and by how much.
        regressors: Shape (N, p): a column of ones, or those of the field.
        coefficients: Shape (p,). Under a field, `estimate` is its mean over the sensors' places.
        covariance: Shape (p, p): that of the coefficients.

    Examples:
        >>> import wsn_mpi
        >>> result = wsn_mpi.run(wsn_mpi.Scenario(nodes=8, epochs=3))
        >>> result.estimates.shape, result.epoch_estimates.shape, result.warnings
        ((8,), (3,), [])
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints. A complex number is a list of its two parts."""
        return self._as_json(*_RUN_KEYS, *_DESIGN_KEYS) | self._added_keys()

    @naming_keywords()
    def save(self, folder: str | PathLike[str], *, force: bool = False) -> None:
        """Write the files that `--out` would, for `load` and `report` to read.

        Args:
            folder: Where to write. It is created if need be.
            force: Whether to overwrite earlier results there.

        Raises:
            InputError: The folder already holds results or cannot be written to, or one of the
                run's input files would be replaced.

        Examples:
            >>> import wsn_mpi
            >>> wsn_mpi.run(wsn_mpi.Scenario(nodes=4)).save("saved")
            >>> wsn_mpi.load("saved").nodes
            4
        """
        contents, folder = contents_of(self), Path(folder)
        inputs = *self._inputs, *input_files(contents.settings.items())
        check_results_folder(folder, inputs, force=force)
        write_results(contents, folder, force=force)
        for name in long_tables(contents):
            write_long_table(contents, name, folder, force=force)

    def to_pandas(self, table: str = "estimates") -> pd.DataFrame:
        """Return the table of one of the result's CSV files as a DataFrame.

        Args:
            table: `"estimates"` for a row per epoch, or `"nodes"` for a row per node. With
                `predict` there is also `"predictions"`, and with `robust` `"outliers"`.

        Returns:
            The file's columns and values, with NaN for an empty cell. The index is `node`, the
            names as text, or `time`: dates (in UTC if they had a time zone), timedeltas for times
            of day, or else numbers.

        Raises:
            InputError: The table is unknown, or pandas (the extra `data`) is not installed.

        Examples:
            >>> import wsn_mpi
            >>> result = wsn_mpi.run(wsn_mpi.Scenario(nodes=4, epochs=3))
            >>> list(result.to_pandas().columns)
            ['estimate', 'estimate_imag', 'std', 'sensors']
            >>> result.to_pandas("nodes").index.tolist()
            ['0', '1', '2', '3']
        """
        from wsn_mpi.results.frames import result_frame

        return result_frame(contents_of(self), table)

    def _repr_html_(self) -> str:
        return _as_html(self)

    def __repr__(self) -> str:
        warned = f", warnings={len(self.warnings)}" if self.warnings else ""
        return (
            f"<Result: {self.status}, estimate={self.estimate}, std={self.std:.4g}, "
            f"nodes={self.nodes}, rounds={self.rounds}{warned}>"
        )


DECLARED = {each.name for each in fields(Result)}
RESERVED = {
    *("notes", "warnings", "note_kinds", "warning_kinds", "seconds", "schema", "versions"),
    *("file", "allow_pickle"),  # `numpy.savez` takes these for its own arguments
    *(set(dir(Result)) - DECLARED),
}
"""The names that no analysis may give to a finding."""


def assemble(values: Mapping[str, Any], notes: Notes) -> Result:
    """Make the result of a run from its attributes, which may be more than a `Result` declares."""
    added = {name: value for name, value in values.items() if name not in DECLARED}
    own = {name: value for name, value in values.items() if name in DECLARED}
    return Result(**own | note_fields(notes), _added=added)


def contents_of(result: Result | DesignResult) -> Contents:
    """Return a result as the plain data from which its folder is written."""
    added = tuple(result._added) if isinstance(result, Result) else ()
    return Contents(result.arrays(), result.to_dict(), result.settings(), added)


def _as_html(result: Result | DesignResult) -> str:
    from wsn_mpi.results.notebook import display, epochs_table, sections_table
    from wsn_mpi.results.summary import sections_of

    epochs = epochs_table(contents_of(result)) if isinstance(result, Result) else ""
    return display(result.warnings, sections_table(sections_of(result)), epochs)


def crashes_and_cuts(result: Result) -> Iterator[Event]:
    """Yield the events that a run was asked for, with their nodes looked up."""
    faults = section(FaultSettings, result.scenario)
    return events_of(faults, result.scenario.max_rounds, result.node_ids.tolist())
