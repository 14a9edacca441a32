"""Compares the output of two releases. The later one may add to it, but not change or drop any.

Counts of rounds and times may differ. Since the rounds may, an estimate may also move within its
error bound. Notes and warnings may be added, and warnings may be reworded.
"""

import csv
import json
import re

import numpy as np
from launching import rows

_COSTS = r"seconds|rounds|messages|bytes|error_bound|max_deviation|round_trip|shared_memory"
MAY_DIFFER = re.compile(
    rf"(epoch_)?({_COSTS}|coefficient_bound).*|history_.*|design_history|versions?|measured"
)
# The variance is flat at its optimum, so the optimal gains are determined to only half the digits.
# Values that depend on the gains are compared more loosely.
_FOLLOWS_THE_GAINS = re.compile(
    r"(epoch_|central_|map_|place_)?(gains?|received|estimates?|tracked|smoothed)(_imag)?"
    r"|.*coefficients|residual_.*|value|(epoch_)?weights?"
    r"|distance|(field_)?(squared_error|error_ratio).*"
)
_OF_VARIANCES = re.compile(r"(.*_)?(variance|covariance|std).*")


def differences(old, new, name="", where=""):
    """Yields a message for each value in `old` that `new` has changed or dropped.

    `name` is the key under which the two values are stored, and `where` is the path to that key.
    """
    where = f"{where}/{name}"
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key not in new:
                yield f"{where}/{key} is gone"
            elif not MAY_DIFFER.fullmatch(key) or name in ("settings", "()"):
                yield from differences(old[key], new[key], key, where)
            elif isinstance(old[key], dict) and not old[key].keys() <= new[key].keys():
                yield f"{where}/{key} lost a key"
    elif name == "notes":
        yield from (f"{where} lost {note!r}" for note in old if note not in new)
    elif name in ("warnings", "warned") and type(old) is type(new):
        if np.any(np.less(_count(new), _count(old))):
            yield f"{where} fell from {old!r} to {new!r}"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for pair in zip(old, new, strict=True):
            yield from differences(*pair, name, where.removesuffix(f"/{name}"))
    elif not _is_same(old, new, name):
        yield f"{where} was {old!r:.60}, and is {new!r:.60}"


def _count(warnings):
    """The number of warnings in a list or in a cell of trials.csv. A number stands for itself."""
    if isinstance(warnings, str):
        return len([*filter(None, warnings.split(" | "))])
    if isinstance(warnings, list):
        return sum(map(_count, warnings))
    return warnings


def _is_same(old, new, name):
    old, new = np.asarray(old), np.asarray(new)
    if old.shape != new.shape or old.dtype.kind != new.dtype.kind:
        return False
    if old.dtype.kind not in "fc":
        return bool((old == new).all())
    slack = 0
    if _FOLLOWS_THE_GAINS.fullmatch(name):
        slack = 1e-5 * np.max(abs(old), initial=1, where=np.isfinite(old))
    relative = 1e-7 if _OF_VARIANCES.fullmatch(name) else 1e-10
    return np.allclose(new, old, rtol=relative, atol=slack, equal_nan=True)


def output(command):
    """The comparable content of a recorded command: its exit code and what it printed.

    JSON is kept whole. Text is reduced to the flags that it names and the words that start its
    lines.
    """
    text = command["stdout"]
    if text.startswith("{"):
        return {"code": command["code"], "json": json.loads(text)}
    words = re.findall(r"^[a-z]+\b|(?<![\w-])--[a-z][a-z-]*", text, re.MULTILINE)
    is_help = text.startswith("usage")  # help may be rewrapped, so only its flags count
    return {"code": command["code"]} | {f"'{w}'": True for w in words if not is_help or w[0] == "-"}


def files(folder):
    """The content of each file, by relative path. Figures and HTML pages need only be non-empty."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".jsonl")
    return {str(path.relative_to(folder)): _content(path) for path in paths}


def _content(path):
    if path.suffix == ".json":
        return json.loads(path.read_text())
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return dict(arrays)
    if path.suffix == ".csv":
        table = [{title: _cell(text) for title, text in row.items()} for row in rows(path)]
        titles = next(csv.reader(path.read_text("utf-8").splitlines()))
        return {"rows": table, "titles": {str(at): title for at, title in enumerate(titles)}}
    return path.stat().st_size > 0


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def assert_same(old, new):
    """Fails with the first 40 `differences`, if there are any."""
    found = list(differences(old, new))
    assert not found, "\n".join(found[:40])
