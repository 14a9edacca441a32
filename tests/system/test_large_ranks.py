"""In a large network, each rank is sent only the gains that it uses."""

import pytest
from launching import as_flags, assert_as_in_one_process

TREE = {"nodes": 10_000, "consensus": "tree"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"nodes": 30_000},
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
