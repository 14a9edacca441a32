"""These are the versions of the package and of the files that it saves."""

__version__ = "0.9.0"

SCHEMA = 1
"""The version of the format of `result.json`, `run.npz` and `sweep.json`."""
