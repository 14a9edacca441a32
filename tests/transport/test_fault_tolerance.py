"""Which launches of Open MPI can outlive a rank."""

import pytest

from wsn_mpi.transport.fault_tolerance import why_no_survival


@pytest.mark.parametrize(
    ("layers", "can_survive"),
    [
        *((layers, True) for layers in ("", "ob1", "ob1,monitoring", "^ucx", "^cm,ucx")),
        *((layers, False) for layers in ("ucx", "cm", "cm,ucx", "^ob1")),
    ],
)
def test_a_launch_that_leaves_out_ob1_cannot(monkeypatch, layers, can_survive):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    for name, value in {"mpi_ft_enable": "1", "async_mpi_finalize": "1", "pml": layers}.items():
        monkeypatch.setenv(f"OMPI_MCA_{name}", value)
    why_not = why_no_survival(4)
    assert why_not is None if can_survive else "--mca pml ob1" in why_not
