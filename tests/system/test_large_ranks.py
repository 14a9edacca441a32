"""Large networks on several ranks, each of which is sent only the gains that it uses."""

import pytest
from launching import as_flags, assert_as_in_one_process, stored

TREE = {"nodes": 10_000, "consensus": "tree"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"nodes": 30_000, "optimizer": "waterfill"},
        TREE | {"fusion": "lossless", "epochs": 3},
        TREE | {"fusion": "direct"},
        TREE | {"fusion": "superposed", "optimizer": "none", "topology": "ring"},
        TREE | {"fading": 0.9, "epochs": 3},
        TREE | {"field": "plane"},
    ],
    ids=str,
)
def test_three_ranks_give_the_result_of_one(mpich, settings, tmp_path):
    done = mpich.run(3, *as_flags(settings), "--out", tmp_path / "out")
    assert done.code == 0, done
    assert_as_in_one_process(tmp_path / "out", **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", [{}, {"fusion": "lossless"}, {"fading": 0.9, "epochs": 2}], ids=str
)
@pytest.mark.parametrize("nodes", [9000, 17_000])
def test_the_bits_do_not_depend_on_the_size_of_a_subdomain(mpich, nodes, more, tmp_path):
    """NumPy treats temporaries differently from 16,384 complex numbers: here links, or nodes."""
    settings = TREE | {"nodes": nodes, "topology": "ring"} | more
    for ranks in (1, 2):  # not in this process, whose BLAS has several threads
        assert mpich.run(ranks, *as_flags(settings), "--out", tmp_path / str(ranks)).code == 0
    one, two = (stored(tmp_path / ranks)[0] for ranks in "12")
    for name in ("estimates", "coefficients"):
        assert one[name].tobytes() == two[name].tobytes()
