"""Work on readings after the run: functions of the estimates that the nodes agreed on.

To add one, write a module here with a function `analyse(run: Run) -> Findings`, and give it a row
in `ANALYSES`. What it returns becomes attributes of the result, and is saved and loaded with it:

| A finding that is | Goes to |
|---|---|
| An array of numbers or texts | `run.npz` |
| An array `epoch_X`, with one entry for each epoch | Also the column X of `estimates.csv` |
| An array `node_X`, with one entry for each node | Also the column X of `nodes.csv` |
| A real number, a text, or a list or dict of these | The summary, and the JSON (NaN, ∞ as null) |

To fill or replace attributes that `Result` declares, the module must set `SETS_DECLARED = True`. It
may warn by `run.notes.warn`, with `NoteKind.ANALYSIS` or a kind of its own. A function
`check(deployed)` may refuse the run before it starts.
"""

from collections.abc import Callable, Set
from importlib import import_module
from types import ModuleType

import numpy as np

from wsn_mpi.analysis.estimates import Estimates, Findings, Run
from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.results.result import DECLARED, RESERVED

ANALYSES: dict[str, Callable[[Deployment], object]] = {
    "outliers": lambda deployed: deployed.scenario.robust,
    "offsets": lambda deployed: deployed.field.offsets,
    "coefficients": lambda deployed: True,
    "predictions": lambda deployed: deployed.field.places or deployed.field.map,
    "tracking.track": lambda deployed: deployed.scenario.track is not None,
    "doubts": lambda deployed: True,
    "model_check.analysis": lambda deployed: deployed.series,  # a simulation obeys its model
    "link_noise": lambda deployed: deployed.series,
}
"""The modules in the order in which they run, each with when it applies. Others are not loaded."""
_UNSAVED = (
    "cannot be saved as it is; use an array of numbers or texts with no mask, or real numbers and "
    "texts in lists, and in dicts whose keys are texts"
)


def check_analyses(deployed: Deployment) -> None:
    """Before the run, call the `check(deployed)` of each module that has one, which may refuse."""
    for module in _modules(deployed):
        if hasattr(module, "check"):
            module.check(deployed)


def analyse(deployed: Deployment, found: Estimates, values: Findings, notes: Notes) -> Findings:
    """Return the result's attributes, with the findings of every analysis that applies."""
    for module in _modules(deployed):
        findings = module.analyse(Run(deployed, found, values, notes))
        if findings is None:
            continue
        if not isinstance(findings, dict):
            raise TypeError(f"{module.__name__} must return a dict of findings by name, or None")
        is_free = getattr(module, "SETS_DECLARED", False)
        taken = values.keys() - DECLARED if is_free else values.keys() | DECLARED
        for name, value in findings.items():
            if fault := _fault(name, value, taken, deployed):
                raise ValueError(f"{module.__name__} returns {name}, which {fault}")
        values = values | findings
    return values


def _fault(name: str, value: object, taken: Set[str], deployed: Deployment) -> str | None:
    # A CSV table names the imaginary part of a complex column X as X_imag.
    if not (isinstance(name, str) and name.isidentifier()) or name.endswith("_imag"):
        return "must be a Python identifier that does not end in _imag"
    if name in taken or name in RESERVED:
        return "the result already has; choose another name"
    for prefix, rows in (("epoch_", deployed.epochs), ("node_", deployed.network.graph.size)):
        has_rows = value is None or getattr(value, "shape", ())[:1] == (rows,)
        if name.startswith(prefix) and not has_rows:
            return f"must be an array with {rows:,} rows, one for each {prefix[:-1]}"
    return None if name in DECLARED or _can_be_saved(value) else _UNSAVED


def _can_be_saved(value: object) -> bool:
    if type(value) is np.ndarray:  # a subclass would lose its mask or its unit
        return value.dtype.kind in "biufcU"
    return _is_json(value)


def _is_json(value: object) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_json(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_json, value))
    if isinstance(value, np.generic) or type(value) is np.ndarray:
        return value.dtype.kind in "biufU"
    return value is None or isinstance(value, int | float | str)


def _modules(deployed: Deployment) -> list[ModuleType]:
    names = (name for name, applies in ANALYSES.items() if applies(deployed))
    return [import_module(f"{__name__}.{name}") for name in names]
