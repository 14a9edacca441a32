"""Which messaging layers of Open MPI can outlive a rank."""

from types import SimpleNamespace

import pytest

from wsn_mpi.errors import InputError
from wsn_mpi.transport.communicator import open_communicator
from wsn_mpi.transport.fault_tolerance import why_no_survival, why_unfit_layer
from wsn_mpi.transport.launcher import Launch, LaunchError


@pytest.fixture(autouse=True)
def fault_tolerant(monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    monkeypatch.setenv("OMPI_MCA_mpi_ft_enable", "1")
    monkeypatch.setenv("OMPI_MCA_async_mpi_finalize", "1")


@pytest.mark.parametrize("layers", ["", "ob1", "ob1,monitoring", "^ucx", "^cm,ucx"])
def test_a_launch_that_allows_ob1_passes(monkeypatch, layers):
    monkeypatch.setenv("OMPI_MCA_pml", layers)
    assert why_unfit_layer() is None
    assert why_no_survival(4) is None


def test_any_layer_passes_without_fault_tolerance(monkeypatch):
    monkeypatch.delenv("OMPI_MCA_mpi_ft_enable")
    monkeypatch.setenv("OMPI_MCA_pml", "ucx")
    assert why_unfit_layer() is None


@pytest.mark.parametrize("layers", ["ucx", "cm", "cm,ucx", "^ob1"])
def test_a_launch_that_leaves_out_ob1_is_refused_before_any_message(monkeypatch, layers):
    monkeypatch.setenv("OMPI_MCA_pml", layers)
    with pytest.raises(LaunchError, match="--mca pml ob1"):
        Launch(0, 4).connect(1)
    cannot_send = SimpleNamespace(size=4)
    with pytest.raises(InputError, match="--mca pml ob1"), open_communicator(cannot_send, 1):
        pass
