"""Files that only resemble a kind which is easy to misread, and less usual files of such kinds."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tables import NAMES, clean_table, long_form, read, rows_of, to_netcdf, to_workbook

from wsn_mpi import InputError, Scenario, run

WIDE = clean_table(epochs=24)
LONG, TIMES = long_form(WIDE), WIDE.index
IS_ODD = LONG.index == 9
WITHOUT_ODD = WIDE.mask(IS_ODD.reshape(-1, 4))
BY_NODE = dict(zip(NAMES, ["Europe/Rome", "Asia/Baku"] * 2, strict=True))


def is_clean(found, expected=WIDE):
    return (found.equals(expected), found.warnings) == (True, [])


def in_files(folder, frames):
    for name, frame in frames.items():
        (folder / name).parent.mkdir(exist_ok=True)
        frame.to_csv(folder / name)
    return [folder / name for name in frames]


@pytest.mark.parametrize(
    ("flag", "expected"),
    [
        *(
            (flag, WIDE)
            for flag in ("Error: none", "error=0", "error-free", "bad: false", "no sensor error")
        ),
        *((flag, WITHOUT_ODD) for flag in ("bad - do not use", "failed: no response")),
    ],
)
def test_a_denial_counts_only_beside_the_fault(flag, expected):
    assert is_clean(read(LONG.assign(status=np.where(IS_ODD, flag, "ok"))), expected)


@pytest.mark.parametrize(
    "flag",
    [
        "upload failed",
        "bad weather",
        "bad-weather",
        "failed-over to backup",
        "good sensor, bad value",
    ],
)
def test_free_text_that_mentions_a_fault_drops_no_reading(flag):
    found = read(LONG.assign(status=np.where(IS_ODD, flag, "ok")))
    assert (found.equals(WIDE), flag in found.warnings[0]) == (True, True)


def test_a_code_that_may_end_the_scale_is_kept():
    rssi = (4 * WIDE - 108).round()  # about -72 to -48
    rssi.iloc[[3, 9]] = -99
    found = read(rssi)
    assert (found.equals(rssi), "exactly -99" in found.warnings[0]) == (True, True)


def test_rooms_and_serial_numbers_are_no_times(tmp_path):
    rooms = WIDE.set_axis(["2h14", "2h15", "3h01", "10h01"], axis=1)
    assert is_clean(read(rooms), rooms)
    halves = {"1901": WIDE[:12], "1902": WIDE[12:]}
    frames = {f"{n}_{at}.csv": half[n].rename("v") for n in NAMES for at, half in halves.items()}
    assert len(read(in_files(tmp_path, frames)).frame.columns) == 8


def test_positions_keep_their_names_unless_another_column_fits_far_better():
    places = pd.DataFrame({"node": [*NAMES[:3], "Porch"], "x": range(4), "y": 0})
    assert list(read(WIDE, positions=places.assign(next=NAMES[::-1])).frame) == [
        "Porch",
        *NAMES[:3],
    ]
    assert "column next has more" in read(WIDE, positions=places.assign(next=NAMES)).warnings[0]
    shifted = pd.DataFrame({"id": [1, 2, 3, 4], "station": [2, 3, 4, 5], "x": range(4), "y": 0})
    assert is_clean(read(named := WIDE.set_axis(list("2345"), axis=1), positions=shifted), named)
    counted = {"OBJECTID": [1, 2, 3], "station_no": [3, 1, 2], "x": [0, 1, 5], "y": [0] * 3}
    assert run(Scenario(positions=counted)).positions[:, 0].tolist() == [1, 5, 0]
    counted["plot"] = counted.pop("station_no")
    assert "column plot has them in another order" in run(Scenario(positions=counted)).warnings[0]


def test_netcdf_may_have_room_for_more_stations_and_readings(tmp_path):
    hours = np.array([np.arange(25)] * 5)
    hours[:, -1] = hours[-1] = -9223372036854775806  # the default fill of 64-bit integers
    values = np.pad(WIDE.T, (0, 1), constant_values=np.nan)
    both, units = ("station", "obs"), {"units": "hours since 2024-11-05 18:00"}
    variables = {"name": ("station", [*NAMES, ""]), "t": (both, hours, units), "v": (both, values)}
    found = read(to_netcdf(xr.Dataset(variables), tmp_path / "f.nc"))
    assert (is_clean(found), found.frame.index[0]) == (True, STAMPS[0])


def test_a_dataset_that_is_still_packed_is_unpacked():
    packed = (("time", "station"), (100 * WIDE).round().astype("i2"), {"scale_factor": 0.01})
    assert is_clean(read(xr.Dataset({"v": packed}, {"time": TIMES, "station": NAMES})))


def test_a_quality_may_be_that_of_the_air_and_a_flag_may_have_many_values():
    for column in ({"quality": np.where(IS_ODD, "bad", "good")}, {"qc": LONG.index % 40}):
        found = read(LONG.assign(**column))
        assert (found.equals(WIDE), f"column {next(iter(column))}" in found.warnings[0]) == (1, 1)
    with pytest.raises(InputError, match="flag flags every reading"):
        read(LONG.assign(flag="bad"))


@pytest.mark.parametrize("is_first", [False, True])
def test_a_flag_before_or_after_each_sensor_is_its_own(write, is_first):
    flags = WITHOUT_ODD.isna().map({True: "bad", False: "ok"}.get)
    pairs = ([WIDE[name], flags[name].rename("flag")][:: -1 if is_first else 1] for name in NAMES)
    text = pd.concat([column for pair in pairs for column in pair], axis=1).to_csv()
    assert is_clean(read(write(text)), WITHOUT_ODD)


@pytest.mark.parametrize(
    "column",
    [
        {"unit_id": LONG.node.str.upper()},
        {"state": LONG.node.map(dict(zip(NAMES, ["CA", "NV"] * 2, strict=True)))},
        {"town": "Bad Ems"},
        {"error": 0.1 + LONG.index % 3 / 10},
        {"session_id": 7 + LONG.index // 30},
        {"battery_status": np.where(IS_ODD, "bad", "good")},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_title_or_a_word_alone_makes_no_flag_or_unit(column):
    assert is_clean(read(LONG.assign(**column)))


def test_a_stations_zone_does_not_move_times_that_are_in_utc():
    zones = LONG.node.map(BY_NODE)
    assert is_clean(read(LONG.assign(timezone=zones).rename(columns={"time": "dateutc"})))
    assert is_clean(read(LONG.assign(timezone=zones), where="timezone=*"))
    found = read(LONG.assign(area=zones))
    assert (found.equals(WIDE), "column area" in found.warnings[0]) == (True, True)


@pytest.mark.parametrize(("zone", "hour"), [("EST", "23"), ("1:00", "17"), ("-3:30", "21")])
def test_a_zone_in_netcdfs_units_may_have_a_name_or_no_sign(tmp_path, zone, hour):
    time = ("time", np.arange(24), {"units": f"hours since 2024-11-05 18:00:00 {zone}"})
    dataset = xr.Dataset({"v": (("time", "station"), WIDE)}, {"time": time})
    first = read(to_netcdf(dataset, tmp_path / "f.nc"), timezone="UTC").frame.index[0]
    assert first.startswith(f"2024-11-05T{hour}")


def test_rain_gauges_are_no_copies_for_being_dry_together(tmp_path):
    rain = (WIDE - 14.8).clip(0).round(2)
    gauges = {name: rain[name].rename("value") for name in NAMES}
    in_files(tmp_path, {f"{name}/data.csv": gauge for name, gauge in gauges.items()})
    assert is_clean(read(tmp_path), rain)
    (other := tmp_path / "other").mkdir()
    in_files(other, {f"{n < 'c'}/{n}.csv": gauge for n, gauge in gauges.items()})
    assert is_clean(read(other), rain)


def test_files_named_by_month_are_one_sensor_and_a_label_names_none(tmp_path):
    frames = {
        f"2024_{month}_{name}.csv": part.to_frame("value").assign(label="normal")
        for name in NAMES
        for month, part in ((10, WIDE[name][:12]), (11, WIDE[name][12:]))
    }
    for frame in frames.values():
        frame.iloc[::2, 1] = "high"
    assert read(in_files(tmp_path, frames)).equals(WIDE)


@pytest.mark.parametrize("form", ["{n}_2026-01-{d}", "202411{d}-0{at}00", "{n} {d}.11.2024 0930"])
def test_a_whole_date_in_a_files_name_names_no_sensor(tmp_path, form):
    unix = WIDE.set_axis(pd.Index(1_730_829_600 + 3600 * np.arange(24), name="time"))
    frames = {
        form.format(n=name, d=day, at=at) + ".csv": part[name].rename("v")
        for at, name in enumerate(NAMES)
        for day, part in ((10, unix[:12]), (11, unix[12:]))
    }
    found = read(in_files(tmp_path, frames))
    assert is_clean(found, WIDE.set_axis(found.frame.columns, axis=1))


def test_a_preamble_has_no_group_titles_and_a_merged_reading_is_one(write, tmp_path):
    assert is_clean(read(write("Title,Temperature log,Humidity left out\n" + WIDE.to_csv())))
    book = to_workbook(tmp_path / "w.xlsx", rows_of(WIDE.reset_index()), ["C3:C20"])
    assert is_clean(read(book), WIDE.assign(barn=WIDE.barn.mask(TIMES.isin(TIMES[2:19]))))


def test_sites_below_comments_are_apart_but_a_restarted_logger_is_one(write):
    sites = (f"# site {n}\n" + WIDE[n][at:].rename("v").to_csv() for at, n in enumerate(NAMES))
    assert is_clean(read(write("".join(sites))), WIDE.where(np.arange(24)[:, None] >= np.arange(4)))
    runs = (f"# run {run}\nmillis,a,b\n5,1.5,2.5\n9,1.6,2.4\n" for run in (1, 2))
    with pytest.raises(InputError, match="uptime starts again"):
        read(write("".join(runs)))


STAMPS = [time.isoformat() for time in TIMES]
ROWS = dict(zip(STAMPS, WIDE.to_dict("records"), strict=True))
SERIES = {name: WIDE[name].tolist() for name in NAMES}
POINT = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}
DOCUMENTS = {
    "wrapped": {"meta": {"made": "by hand"}, "data": ROWS},
    "records by time": {t: [{"id": n, "v": v} for n, v in row.items()] for t, row in ROWS.items()},
    "shared times": {"t": STAMPS, "series": [{"name": n, "data": v} for n, v in SERIES.items()]},
    "beside dates": {
        "daily": {"2024-11-05": {"a": 1, "b": 2}},
        "log": [{"t": t, **row} for t, row in ROWS.items()],
    },
    "days and clocks": {
        day: [{"time": t[11:], **row} for t, row in ROWS.items() if t.startswith(day)]
        for day in ("2024-11-05", "2024-11-06")
    },
    "value first": [
        {"target": n, "datapoints": list(zip(v, STAMPS, strict=True))} for n, v in SERIES.items()
    ],
    "features": {
        "type": "FeatureCollection",
        "features": [
            POINT | {"id": f"f{at}", "properties": {"station": n, "time": str(t), "value": v}}
            for at, (t, n, v) in enumerate(LONG.to_numpy())
        ],
    },
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_further_shapes_of_json(write, name):
    assert is_clean(read(write(json.dumps(DOCUMENTS[name]))))


def test_times_in_less_usual_parts(write, tmp_path):
    day, clock = TIMES.day_of_year, 100 * TIMES.hour
    for parts in (
        {"Year": 2024, "Day": day, "Hour": TIMES.hour},
        {"Year": 2024, "Julian Day": day, "Time": clock},
        {"Year": 2024, "DOY": day, "MST": clock},
    ):
        found = read(write(WIDE.assign(**parts).to_csv(index=False)))
        assert (is_clean(found), found.frame.index[0]) == (True, STAMPS[0])
    WIDE.assign(year=2020 + np.arange(24) // 12, month=1 + np.arange(24) % 12).to_parquet(
        tmp_path / "set", partition_cols=["year"], index=False
    )
    assert is_clean(read(tmp_path / "set"))
    years = read(write("yr,mo,dy,a,b\n68,12,31,1.5,2\n69,1,1,1.5,2.5\n")).frame.index
    assert list(years) == ["1968-12-31T00:00:00", "1969-01-01T00:00:00"]


def test_hours_down_and_dates_across_beside_a_sheet_of_words(tmp_path):
    by_day = WIDE.set_axis(TIMES - pd.Timedelta("18h"))
    with pd.ExcelWriter(path := tmp_path / "w.xlsx") as book:
        pd.Series(["Read me first"]).to_excel(book, sheet_name="About", header=False, index=False)
        for name in NAMES:
            halves = by_day[name].to_numpy().reshape(2, 12).T
            hours = [f"{hour:02}h00" for hour in range(12)]
            pd.DataFrame(halves, hours, ["2024-11-05", "2024-11-06"]).to_excel(
                book, sheet_name=name
            )
    assert is_clean(read(path, sheet="*"))
