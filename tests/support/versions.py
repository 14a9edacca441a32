"""The versions of the libraries, for tests that also run on the oldest."""

from importlib.metadata import version

from packaging.version import Version


def is_older(package, than):
    return Version(version(package)) < Version(than)
