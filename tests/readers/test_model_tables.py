"""Tests the tables of a field: positions with covariates, regressors, and places to predict at."""

import re

import pytest

from wsn_mpi import InputError, Scenario, run

READINGS = "time,a,b,c,d,e\n0,14,15,16,17,19\n"  # 10 + altitude / 100
POSITIONS = "node,x,y,altitude\na,0,0,400\nb,10,0,500\nc,0,10,600\nd,10,10,700\ne,5,4,900\n"
REGRESSORS = "node,one,altitude\na,1,400\nb,1,500\nc,1,600\nd,1,700\ne,1,900\n"
PLACE, ROW = "node,x,y,altitude\nu,5,5,550\n", "node,one,altitude\nu,1,550\n"


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """Run on tables given as text. Return the prediction, and all notes and warnings."""
    monkeypatch.chdir(tmp_path)

    def fit(**given):
        if "regressors" not in given:
            given = {"positions": POSITIONS, "field": "plane", "covariates": "altitude"} | given
        given = {"readings": READINGS, "predict": ROW if "regressors" in given else PLACE} | given
        for kind in given.keys() & {"readings", "positions", "regressors", "predict"}:
            (tmp_path / f"{kind}.csv").write_text(given[kind], "utf-8")
            given[kind] = f"{kind}.csv"
        result = run(Scenario(fusion="direct", sensor_noise=0.01, **given))
        result.save(tmp_path / "out", force=True)
        titles, cells = (tmp_path / "out" / "predictions.csv").read_text().splitlines()
        estimate = float(cells.split(",")[titles.split(",").index("estimate")])
        return round(estimate, 5), "\n".join([*result.notes, *result.warnings])

    return fit


@pytest.mark.parametrize(
    ("column", "own", "other"),
    [
        ("altitude", "altitude (m)", "altitude (ft)"),
        ("altitude", "Altitude [m a.s.l.]", "altitude (kilometres)"),
        ("altitude", "altitude (mW)", "altitude (MW)"),
        ("x", "x (m)", "x (km)"),
        ("y", "y_m", "northing (miles)"),
    ],
)
def test_places_in_another_unit_are_refused(fit, column, own, other):
    with pytest.raises(InputError, match=re.escape(f"{other}, but positions.csv has {own}; units")):
        fit(positions=POSITIONS.replace(column, own), predict=PLACE.replace(column, other))


def test_regressors_in_another_unit_are_refused(fit):
    own = REGRESSORS.replace("altitude", "altitude (m)")
    for other in ("altitude (ft)", "altitude\n,,ft"):
        with pytest.raises(InputError, match=r"altitude \(ft\), but .* of predict to m"):
            fit(regressors=own, predict=ROW.replace("altitude", other))


@pytest.mark.parametrize("title", ["ALTITUDE (M)", "altitude [metres]", "Altitude"])
def test_spellings_of_a_title_are_one_column(fit, title):
    for kind, own, other in (("positions", POSITIONS, PLACE), ("regressors", REGRESSORS, ROW)):
        tables = {kind: own.replace("altitude", "altitude (m)")}
        estimate, said = fit(**tables, predict=other.replace("altitude", title))
        assert (estimate, "units" in said) == (15.5, False)


def test_titles_that_only_case_tells_apart_keep_their_columns(fit):
    own = REGRESSORS.replace("one,altitude", "h,H")
    assert fit(regressors=own, predict="node,H,h\nu,550,1\n")[0] == 15.5


def test_an_unknown_unit_gets_a_warning(fit):
    own, other = POSITIONS.replace("tude", "tude (m)"), PLACE.replace("tude", "tude (fathoms)")
    assert "check that they agree" in fit(positions=own, predict=other)[1]


def test_the_unit_of_an_unused_coordinate_does_not_matter(fit):
    own, other = POSITIONS.replace("x", "x (m)"), PLACE.replace("x", "x (km)")
    assert fit(positions=own, predict=other, field="constant")[0] == 15.5


@pytest.mark.parametrize(
    ("title", "labels"), [("", "01234"), ("", "73915"), ("Unnamed: 0", "01234"), ("index", "01234")]
)
def test_an_index_is_no_regressor(fit, title, labels):
    def indexed(text):
        return "".join(map("{},{}\n".format, [title, *labels], text.splitlines()))

    for tables in ((indexed(REGRESSORS), ROW), (REGRESSORS, indexed(ROW))):
        estimate, said = fit(regressors=tables[0], predict=tables[1])
        assert (estimate, "only labels the rows" in said) == (15.5, True)


def test_a_quantity_may_be_called_index(fit):
    own, other = (text.replace("altitude", "index") for text in (REGRESSORS, ROW))
    assert fit(regressors=own, predict=other)[0] == 15.5


@pytest.mark.parametrize(
    ("cell", "missing"), [("-9999.0", "-9999"), ("-9999", None), ("-77", "-77"), ("ERR", "err")]
)
def test_a_mark_is_refused_by_node_and_column(fit, cell, missing):
    for subject, tables in (
        ("altitude of c", {"positions": POSITIONS.replace("600", cell)}),
        ("y of e", {"positions": POSITIONS.replace("5,4", f"5,{cell}")}),
        ("altitude of c", {"regressors": REGRESSORS.replace("600", cell)}),
        ("altitude of u", {"predict": PLACE.replace("550", cell)}),
        ("x of u", {"predict": PLACE.replace("u,5", f"u,{cell}")}),
        ("altitude of u", {"regressors": REGRESSORS, "predict": ROW.replace("550", cell)}),
    ):
        if missing is None and subject[0] in "xy":  # a coordinate may be real
            assert f"{subject[0]} is {cell} for {subject[-1]}, far" in fit(**tables)[1]
            continue
        with pytest.raises(InputError, match=f"{subject} is {cell}, which marks a missing value"):
            fit(**tables, missing=missing)


def test_a_mark_that_may_be_real_or_is_not_used_passes(fit):
    estimate, said = fit(missing="0")
    assert (estimate, "x is 0 for a, c; kept it" in said) == (15.5, True)
    assert fit(regressors=REGRESSORS + "spare,1,-9999\n")[0] == 15.5
    assert fit(positions=POSITIONS.replace("10,", "-999,", 1).replace("d,10", "d,-900"))[0] == 15.5


def test_a_far_fault_code_gets_a_warning(fit):
    assert "altitude is 65535 for c, far" in fit(positions=POSITIONS.replace("600", "65535"))[1]


def test_a_column_of_text_is_to_be_removed(fit):
    with pytest.raises(InputError, match=r"column Remarks holds text, such as 'roof'; remove it"):
        fit(regressors=REGRESSORS, predict="node,one,altitude,Remarks\nu,1,550,roof\n")


def test_a_markdown_fence_is_skipped(fit):
    tables = {"regressors": REGRESSORS, "predict": ROW, "readings": READINGS}
    assert fit(**{kind: f"```csv\n{text}```\n" for kind, text in tables.items()})[0] == 15.5


def test_a_coordinate_is_not_suggested_as_a_covariate(fit):
    with pytest.raises(InputError, match="'altitude', for covariates; add that column"):
        fit(positions="node,latitude,longitude\na,48,2\nb,48.1,2\n")
