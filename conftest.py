import pytest


@pytest.fixture(autouse=True)
def _doctests_write_elsewhere(request):
    """Here, since the manual's pages are not under tests/."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
