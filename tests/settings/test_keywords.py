"""Errors name keywords in Python and flags in the command; and `snr_db`."""

import dataclasses

import pytest

import wsn_mpi
from wsn_mpi import InputError, Scenario
from wsn_mpi.settings.keywords import KEYWORDS, with_keywords


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("give --sheet or --header-row none", "give sheet or header_row='none'"),
        ("add --largest-component, or --force", "add largest_component=True, or force=True"),
        ("use --date-order dmy or mdy.", "use date_order='dmy' or 'mdy'."),
        ("(--loss 0.3 is too much)", "(loss=0.3 is too much)"),
        ("--valid-range -40,60; raise --tol", "valid_range='-40,60'; raise tol"),
        ("try `wsn-mpi --nodes 4`, srun --mpi=pmix", "try `wsn-mpi --nodes 4`, srun --mpi=pmix"),
        ("'`x' is bad (`wsn-mpi inspect --links F`)", "'`x' is bad (`wsn-mpi inspect --links F`)"),
        ("give --sheet (`wsn-mpi inspect --links F`)", "give sheet (`wsn-mpi inspect --links F`)"),
        ("a/--seed, run--seed, --seed.csv, '--seed'", "a/--seed, run--seed, --seed.csv, '--seed'"),
    ],
)
def test_only_flags_are_rewritten(flags, keywords):
    assert with_keywords(flags, KEYWORDS) == keywords


def test_every_public_function_names_keywords(tmp_path):
    result = wsn_mpi.run(Scenario(nodes=4))
    result.save(tmp_path / "saved")
    (tmp_path / "taken.html").touch()
    calls = {
        "link_noise is -1": lambda: Scenario(link_noise=-1),
        "raise radius": lambda: wsn_mpi.run(Scenario(radius=0.01)),
        "trials is 0": lambda: wsn_mpi.sweep({}, {"nodes": [4]}, 0, tmp_path),
        "force=True": lambda: result.save(tmp_path / "saved"),
        "give the keyword out another name": lambda: wsn_mpi.report(
            result, tmp_path / "taken.html"
        ),
    }
    for words, call in calls.items():
        with pytest.raises(InputError, match=words) as caught:
            call()
        assert " --" not in f" {caught.value}"
        assert "--" in caught.value.with_flags


def test_the_command_and_a_sweeps_table_name_flags(cli):
    assert (
        "--rho does not apply to --consensus tree" in cli("--consensus=tree", "--rho=1").refusal()
    )
    line = "sweep --vary consensus=admm,tree --loss 0.1 --nodes 3 --trials 1 --out s"
    done = cli(*line.split())
    assert "--consensus tree cannot tolerate --loss" in done.stdout


def test_snr_db_sets_the_link_noise(cli, tmp_path):
    scenario = Scenario(snr_db=20, nodes=4)
    result = wsn_mpi.run(scenario)
    assert scenario.link_noise == result.link_variance == 0.01
    assert result.estimate == wsn_mpi.run(Scenario(link_noise=0.01, nodes=4)).estimate
    assert dataclasses.replace(scenario, snr_db=-10).link_noise == 10
    assert Scenario(**scenario.to_dict()) == scenario
    study = wsn_mpi.sweep(scenario, {"snr_db": [0, 20]}, 1, "study")
    assert study.trials[1]["variance"] == result.variance < study.trials[0]["variance"]
    result.save("saved")
    assert cli("--config=saved/result.json", "--link-noise=2", "--out=again").code == 0
    assert wsn_mpi.load("again").link_variance == 2
    for line in ("--snr-db 3 --link-noise 1", "sweep --snr-db -3 --vary link-noise=1,2 --out s"):
        assert "each set the link noise" in cli(*line.split()).refusal()
