"""A refusal keeps its kind when it gets new words, or is sent to other ranks."""

import pickle

import pytest

import wsn_mpi
from wsn_mpi import InputError, Scenario
from wsn_mpi.cli.inspection import inspect
from wsn_mpi.cli.options import parse
from wsn_mpi.deployment.copies import naming_copies
from wsn_mpi.errors import ErrorKind
from wsn_mpi.settings import centre

THOUSANDS = "t;a;b\n0;1,234.5;2\n"
MATRIX = "0,0.5,0.2\n0.5,0,0.7\n0.2,0.7,0\n"
HINT = "`wsn-mpi inspect"


def refusal(call, *arguments):
    with pytest.raises(InputError) as raised:
        call(*arguments)
    return raised.value


def refuse(**settings):
    raise InputError("no; change it", kind=ErrorKind.CONTRADICTION)


@pytest.mark.parametrize(
    ("option", "content", "kind"),
    [
        ("readings", THOUSANDS, ErrorKind.DECIMAL_MARK),
        ("links", "a;b;1,234.5\n", ErrorKind.DECIMAL_MARK),  # with advice on the missing header
        ("links", MATRIX, ErrorKind.MATRIX_ENTRIES),
    ],
    ids=["readings", "links", "matrix"],
)
def test_a_file_is_refused_with_one_kind_by_every_command(write, tmp_path, option, content, kind):
    path = write(content)
    scenario = Scenario(**{option: path})
    errors = [
        refusal(wsn_mpi.run, scenario),
        refusal(wsn_mpi.sweep, scenario, {"link_noise": [1, 2]}, 1, tmp_path / "sweep"),
        refusal(inspect, parse(["inspect", f"--{option}", str(path)])),
    ]
    assert [error.kind for error in errors] == [kind] * 3
    assert [HINT in str(error) for error in errors] == [True, True, False]


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_file_that_cannot_be_opened_gets_no_hint(tmp_path, name):
    error = refusal(wsn_mpi.run, Scenario(links=tmp_path / name))
    assert (error.kind, HINT in str(error)) == (ErrorKind.UNREADABLE_FILE, False)


def test_the_advice_does_not_depend_on_the_words_in_a_file_name(write):
    path = write("t,node,value\n0,a,1\n0,b,off\n", "--decimal.csv")
    assert "or name it with" in str(refusal(wsn_mpi.run, Scenario(readings=path)))


def test_naming_copies_keeps_the_kind():
    error = refusal(naming_copies("b copies a")(refuse))
    assert (error.kind, str(error)) == (ErrorKind.CONTRADICTION, "no; change it (b copies a)")


def test_the_settings_of_a_design_keep_the_kind(monkeypatch):
    monkeypatch.setattr(centre, "Scenario", refuse)
    assert refusal(centre.scenario_and_centre, {}).kind is ErrorKind.CONTRADICTION


def test_the_kind_survives_the_pickling_that_takes_it_to_other_ranks():
    error = pickle.loads(pickle.dumps(refusal(refuse)))
    assert (error.kind, str(error)) == (ErrorKind.CONTRADICTION, "no; change it")
