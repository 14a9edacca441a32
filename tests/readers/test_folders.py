"""A folder as `--readings`: which files count, what names their sensors, and its limit on size."""

import gzip

import pandas as pd
import pytest
from tables import NAMES, clean_table, long_form, read

from wsn_mpi import InputError
from wsn_mpi.readers import text

WIDE = clean_table()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "logs").mkdir()
    for name in NAMES:
        WIDE[name].rename("value").to_csv(tmp_path / "logs" / f"{name}.csv")
    return tmp_path / "logs"


def test_what_is_no_table_of_readings_is_passed_over_with_a_note(cli, folder):
    for name in ("README", ".DS_Store", "_SUCCESS", "plot.png", "~$log.xlsx"):
        (folder / name).write_bytes(b"\x89\0")
    (folder / "new.csv").write_text("time,value\n")
    (folder / "again").symlink_to(folder)
    pd.DataFrame({"node": NAMES, "x": range(4), "y": 0}).to_csv(folder / "map.csv", index=False)
    given = ("--readings", folder, "--positions", folder / "map.csv", "--json")
    for out in ("first", "second"):  # the second run finds the results of the first
        found = cli(*given, "--out", folder / out).json()
        assert (found["nodes"], found["epochs"]) == (4, 12)
    assert "read 5 files, and passed over .DS_Store, README" in found["notes"][0]
    assert any("new.csv has no rows" in note for note in found["notes"])


def test_a_table_that_also_gives_the_positions_is_read(tmp_path):
    long = long_form(WIDE).assign(x=lambda frame: frame.index % 4, y=0)
    long[:24].to_csv(tmp_path / "a.csv", index=False)
    long[24:].to_csv(tmp_path / "b.csv", index=False)
    assert read(tmp_path, positions=tmp_path / "a.csv").equals(WIDE)
    (tmp_path / "result.json").touch()
    with pytest.raises(InputError, match="holds the results of a run"):
        read(tmp_path)


def test_any_other_file_is_read_or_refused(folder):
    (folder / "more.zip").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=r"more\.zip"):
        read(folder)
    (folder / "empty").mkdir()
    with pytest.raises(InputError, match="holds no table"):
        read(folder / "empty")


@pytest.mark.parametrize("is_packed", [False, True])
def test_the_limit_on_size_holds_for_the_whole_folder(folder, monkeypatch, is_packed):
    for path in list(folder.iterdir()):
        content = path.read_bytes() + b"\n" * 3000
        path.write_bytes(gzip.compress(content) if is_packed else content)
    monkeypatch.setattr(text, "MOST_BYTES", 8000)
    with pytest.raises(InputError, match="over the limit of 0 MiB together"):
        read(folder)
    assert read(folder / "*.csv").equals(WIDE)


def test_downloads_that_overlap_are_one_sensor(folder):
    (folder / "later").mkdir()
    for name in NAMES:
        WIDE[name][4:].rename("value").to_csv(folder / "later" / f"{name}.csv")
    assert read(folder).equals(WIDE)


def test_files_that_share_a_name_and_a_model_are_named_by_their_paths(tmp_path):
    for at, name in enumerate(NAMES):
        (own := tmp_path / "ab"[at // 2]).mkdir(exist_ok=True)
        WIDE[name].to_frame("value").assign(device="SHT31").to_csv(own / f"{at % 2}.csv")
    assert read(tmp_path).equals(WIDE.set_axis(["a/0", "a/1", "b/0", "b/1"], axis=1))


def test_another_input_settles_what_names_the_sensors(tmp_path):
    for at, name in enumerate(NAMES):
        (tmp_path / name).mkdir()
        WIDE[name].rename("value").to_csv(tmp_path / name / f"export {at}.csv")
    assert list(read(tmp_path).frame) == [f"export {at}" for at in range(4)]
    assert read(tmp_path, links=pd.DataFrame({"src": NAMES[1:], "dst": "attic"})).equals(WIDE)
    assert read(tmp_path, node_column="folder").equals(WIDE)


def test_files_of_different_quantities_get_a_warning(cli, tmp_path):
    for at, name in enumerate(NAMES):
        (own := tmp_path / f"parameter={['no2', 'o3'][at // 2]}").mkdir(exist_ok=True)
        WIDE[name].rename("value").to_csv(own / f"{name}.csv")
    assert "--where 'parameter=no2'" in read(tmp_path).warnings[0]
    (table, *_) = cli("inspect", tmp_path, "--json").json()["tables"]
    assert [column["title"] for column in table["columns"]] == ["time", "value", "parameter"]
    assert read(tmp_path, where="parameter=no2").equals(WIDE[NAMES[:2]])


def test_a_sweep_notices_a_change_below_its_folder(cli, folder):
    sweep = ("sweep", "--readings", folder, "--trials", 2, "--vary", "energy=1,2")
    assert cli(*sweep, "--task", "1/2", "--out", folder / "out").code == 0
    (folder / "deep").mkdir()
    (folder / "barn.csv").rename(folder / "deep" / "barn.csv")
    assert "logs" in cli(*sweep, "--task", "2/2", "--out", folder / "out").refusal()
    (folder / "deep" / "barn.csv").rename(folder / "barn.csv")
    assert cli(*sweep, "--task", "2/2", "--out", folder / "out").code == 0
