"""The small records of settings, and the tables' declarations of their options."""

import pytest

from wsn_mpi import InputError, Scenario
from wsn_mpi.consensus import tuning
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS
from wsn_mpi.settings import sections
from wsn_mpi.settings.compatibility import displaced_by, options_of
from wsn_mpi.settings.scenario import OPTIONS

SECTIONS = [kind for name, kind in vars(sections).items() if name.endswith("Settings")]


@pytest.mark.parametrize("kind", SECTIONS)
def test_a_section_has_the_types_of_the_scenario(kind):
    for name, annotation in kind.__annotations__.items():
        if (kind, name) != (sections.ChannelSettings, "seed"):  # it may be an ensemble's seeds
            assert annotation == eval(Scenario.__annotations__[name], vars(sections)), name


@pytest.mark.parametrize(
    ("group", "kind"),
    [("faults", sections.FaultSettings), ("consensus", sections.ConsensusSettings)],
)
def test_no_option_of_consensus_or_faults_is_missing_from_its_section(group, kind):
    assert [name for name, option in OPTIONS.items() if option.group == group] == [*kind._fields]


@pytest.mark.parametrize("choice", ["topology", "channel_model", "constraint", "consensus"])
def test_the_tables_declare_only_real_options(choice):
    assert set() < set(options_of(choice)) <= OPTIONS.keys()


def test_a_new_method_gets_the_options_that_its_row_declares(monkeypatch):
    row = CONSENSUS_METHODS["admm"]._replace(options=("rho",), faults=("loss",))
    monkeypatch.setitem(CONSENSUS_METHODS, "mine", row)
    assert Scenario(consensus="mine", rho=2, loss=0.1).rho == 2
    assert displaced_by({"consensus": "mine"}) == {"relax"}
    with pytest.raises(InputError, match="relax does not apply to consensus='mine'"):
        Scenario(consensus="mine", relax=1)
    with pytest.raises(InputError, match=r"use consensus='admm' or 'mine'$"):
        Scenario(consensus="chebyshev", rho=1)
    with pytest.raises(InputError, match=r"tolerate wake, as .*; use admm or push-sum$"):
        Scenario(consensus="mine", wake=0.5)


def test_the_released_tables_read_and_write_the_one_table(monkeypatch):
    monkeypatch.setattr(tuning, "CONSENSUS_METHODS", table := dict(CONSENSUS_METHODS))
    assert list(tuning.METHODS) == ["admm", "chebyshev", "metropolis", "gossip", "tree"]
    assert (len(tuning.STANDS), tuning.STANDS["chebyshev"]) == (6, ("bits",))
    tuning.METHODS["mine"], tuning.STANDS["mine"] = tuning.tune_metropolis, ("bits",)
    assert table["mine"] == table["metropolis"]._replace(is_slow=False, is_baseline=False)
    del tuning.METHODS["mine"], tuning.STANDS["mine"]
    assert table == CONSENSUS_METHODS
