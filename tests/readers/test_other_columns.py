"""The columns that hold no readings: their roles, and that they are followed through all rows."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tables import NAMES, clean_table, long_form, read

from wsn_mpi import Scenario
from wsn_mpi.readers import bulk, sheet

WIDE = clean_table(epochs=60)
LONG = long_form(WIDE)
IS_LATE = LONG.index == 201


@pytest.fixture(params=["in bulk", "cell by cell"])
def in_batches(request, monkeypatch, write):
    """Reads a frame from a file of many batches, of which all but the first may go in bulk."""
    taken, distinct = [], bulk.distinct
    monkeypatch.setattr(sheet, "BATCH", 1000)
    monkeypatch.setattr(bulk, "distinct", lambda cells: taken.append(1) or distinct(cells))
    quoting = int(request.param == "cell by cell")
    yield lambda frame: read(write(frame.to_csv(index=False, quoting=quoting)))
    assert bool(taken) == (request.param == "in bulk")


def test_a_late_bad_flag_is_used(in_batches):
    found = in_batches(LONG.assign(qc=np.where(IS_LATE, "fail", "pass")))
    assert (found.equals(WIDE.mask(IS_LATE.reshape(-1, 4))), found.warnings) == (True, [])


@pytest.mark.parametrize(("title", "usual", "odd"), [("qc", 1, 4), ("k", "A", "E"), ("sn", 7, 8)])
def test_a_late_code_or_id_is_warned_of(in_batches, title, usual, odd):
    found = in_batches(LONG.assign(**{title: np.where(IS_LATE, odd, usual)}))
    assert found.equals(WIDE)
    assert all(words in found.warnings[0] for words in (f"column {title}", "line 203"))


def test_a_late_change_of_zone_is_used(in_batches):
    hours = np.where(LONG.index < 200, -4, -5)
    local = LONG.assign(time=LONG.time + pd.to_timedelta(hours, "h"))
    found = in_batches(local.assign(tz=np.where(hours == -4, "EDT", "EST")))
    assert (found.equals(WIDE), found.frame.index[-1]) == (True, "2024-11-08T05:00:00Z")


def test_the_advice_on_a_flag_works():
    flagged = LONG.assign(qc=np.where(IS_LATE, 4, 1))
    assert all(f"--where 'qc={cell}'" in read(flagged).warnings[0] for cell in "1*")
    for cell, expected in (("1", WIDE.mask(IS_LATE.reshape(-1, 4))), ("*", WIDE)):
        found = read(flagged, where=f"qc={cell}")
        assert (found.equals(expected), found.warnings) == (True, [])


def test_columns_that_cannot_change_the_answer_get_no_warning():
    others = {
        "humidity": 40.5 + LONG.index % 7,
        "humidity_qc": np.where(IS_LATE, "bad", "good"),
        "town": LONG.node.str.upper(),
        "received": LONG.time + pd.Timedelta("3s"),
        "weekday": LONG.time.dt.day_name(),
        "event": np.where(IS_LATE, "Logged", ""),
        "message_id": 5000 + LONG.index,
    }
    found = read(LONG.assign(**others))
    assert (found.equals(WIDE), found.warnings) == (True, [])


def test_a_clock_that_is_not_the_time_is_named():
    yearly = LONG.assign(year=1950 + LONG.index // 4).drop(columns="time", index=1)
    assert "column year" in read(yearly).warnings[0]
    assert read(yearly, time_column="year").equals(WIDE.mask((LONG.index == 1).reshape(-1, 4)))


def test_inspect_gives_every_column_a_role(cli, write):
    others = {"id": LONG.index, "tz": "CET", "flag": "ok", "rh": 50.5, "note": "x", "unit": "degC"}
    found = cli("inspect", write(LONG.assign(**others).to_csv(index=False)), "--json").json()
    assert [column["role"] for column in found["tables"][0]["columns"]] == [
        *("time", "node", "value", "not used: an id", "the time zone", "a flag"),
        *("not used: another quantity", "not used: text", "not used: a unit"),
    ]


def test_a_doubt_about_a_table_in_memory_is_saved_with_it():
    scenario = Scenario(readings=xr.DataArray(WIDE.to_numpy(), dims=("time", "depth")))
    again = Scenario(**scenario.to_dict())
    assert again == scenario
    assert "dimension depth" in read(again.readings).warnings[0]


def test_position_columns_serve_the_places_to_predict_only_if_they_need_them(cli, write):
    places = pd.DataFrame({"n": [0, 0, 9, 9], "e": [0, 9, 0, 9], "what": NAMES})
    given = ("--readings", write(WIDE.to_csv()), "--field", "plane", "--sensor-noise", 1)
    given += ("--positions", write(places.to_csv(index=False), "p"), "--position-columns", "3,e,n")
    found = []
    for name, text in (("a", "n,e,what\n2,5,well\n"), ("b", "node,x,y\nwell,5,2\n")):
        assert cli(*given, "--predict", write(text, name), "--out", f"{name}.out").code == 0
        found.append(pd.read_csv(f"{name}.out/predictions.csv"))
    pd.testing.assert_frame_equal(*found)
