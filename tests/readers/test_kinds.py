"""Kinds of file that are easy to misread. Each has a stored example, and one that is made here."""

import json
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from launching import rows
from tables import NAMES, clean_table, long_form, read, rows_of, to_netcdf, to_workbook

from wsn_mpi import InputError

KINDS = Path(__file__).with_name("kinds")
CASES = {case["name"]: case for case in json.loads((KINDS / "cases.json").read_text("utf-8"))}
# The stored cases that are refused, and the flags that the refusal names and that then read them.
CURES = {
    "dotted-dates-month-first": ("--date-order", "mdy"),
}
WIDE = clean_table()
LONG, TIMES = long_form(WIDE), WIDE.index
PLACES = pd.DataFrame({"node": NAMES, "x": [0, 10, 20, 30], "y": [0, 5, 0, 5]})


@pytest.mark.parametrize("name", CASES)
def test_the_stored_example(cli, tmp_path, name):
    case, expected = CASES[name], dict(CASES[name]["expect"])
    given = [KINDS / word if (KINDS / word).is_file() else word for word in case["args"]]
    done = cli(*given, "--json", "--out", "out")
    if name in CURES:
        assert all(word in done.refusal() for word in CURES[name])
        done = cli(*given, *CURES[name], "--json", "--out", "out")
    if words := expected.get("refusal") or expected.get("message") or name == "line-protocol":
        told = done.refusal() if done.code else " ".join(done.json()["warnings"])
        assert case.get("or_message", words) in told.replace(str(given[1]), "")
        assert done.code == 2 or "message" in expected
        return
    if wanted := expected.pop("estimates", None):
        found = [float(row["estimate"]) for row in rows(tmp_path / "out" / "estimates.csv")]
        assert found == pytest.approx(wanted, abs=1e-3)
    assert {key: done.json()[key] for key in expected} == expected
    assert set(done.json()["warning_kinds"]) <= {"model_misfit"}


SECOND = {}


def kind(name):
    """Registers a second example, which writes files in the working folder and asserts on them."""
    return lambda example: SECOND.setdefault(name, example)


@pytest.mark.parametrize("name", CASES)
def test_a_second_example(monkeypatch, tmp_path, name):
    monkeypatch.chdir(tmp_path)
    SECOND[name]()


def saved(content, name="log.csv", **options):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content.to_csv(name, index=False, **options)
    else:
        Path(name).write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return name


def assert_read(readings, expected=WIDE, first="2024-11-05T18:00:00", **options):
    found = read(readings, **options)
    assert (found.equals(expected), found.frame.index[0], found.warnings) == (True, first, []), (
        found
    )
    return found


def assert_warned(readings, *words, **options):
    (warning,) = read(readings, **options).warnings
    assert all(word in warning for word in words), warning


def assert_refused(readings, pattern, **options):
    with pytest.raises(InputError, match=pattern):
        read(readings, **options)


def records(name):
    return [{"t": time.isoformat(), "v": value} for time, value in WIDE[name].items()]


def stations(**more):
    names = ("station", NAMES, {"cf_role": "timeseries_id"})
    return xr.Dataset({"ta": (("time", "station"), WIDE), "sid": names, **more}, {"time": TIMES})


# The choice of sensors.


@kind("row-id-taken-for-node")
def _():
    ids = [str(uuid.UUID(int=7**30 * n % 2**128)) for n in range(1, len(LONG) + 1)]
    assert_read(saved(long_form(WIDE, "cabin").assign(id=ids)))
    assert_read(saved(WIDE.reset_index().assign(id=ids[:12])))
    late = long_form(WIDE, "cabin").assign(
        id=ids, time=LONG.time + pd.to_timedelta(LONG.index, "s")
    )
    assert_refused(saved(late), "--node-column cabin", interval="1h")
    assert_read(saved(late), interval="1h", positions=PLACES)
    assert read(saved(late[:4]), interval="1h").frame.shape == (1, 4)  # one round of sensors


@kind("folder-for-each-sensor")
def _():
    for name in NAMES:
        for day, part in WIDE[name].rename("value").groupby(TIMES.day):
            saved(part.reset_index(), f"site/{name}/2024/{name[0]}-{day}.csv")
            saved(part.reset_index(), f"days/{day}/{name}.csv")
    assert_read("site")
    assert_warned("site/*/*/*.csv", "--node-column folder")
    assert_read("site/*/*/*.csv", links=pd.DataFrame({"src": NAMES[1:], "dst": "attic"}))
    assert_read("days")
    assert_read("site", WIDE[["barn", "porch"]], columns="barn,porch", value_column="value")
    assert len(read("site", node_column="file").frame.columns) == 8


@kind("name-preferred-to-station-id")
def _():
    towns = LONG.node.map(dict(zip(NAMES, ["Ely", "Ely", "Ware", "Ware"], strict=True)))
    assert_read(saved(long_form(WIDE, "probe_code").assign(name=towns)), interval="1h")
    assert_warned(saved(LONG.assign(node=towns)), "Ely", "--node-column", interval="1h")


@kind("netcdf-other-dimension-as-nodes")
def _():
    dataset = xr.Dataset({"spectrum": (("time", "bin"), WIDE), "sst": WIDE.barn}, {"time": TIMES})
    for source in (to_netcdf(dataset, "buoy.nc"), dataset):
        assert_warned(source, "dimension bin", "sst")


@kind("geojson-row-id-over-node")
def _():
    points = [{"type": "Point", "coordinates": [8 + n / 1000, 47]} for n in range(4)]
    features = [
        {"type": "Feature", "id": n + 1, "geometry": point, "properties": {"label": name}}
        for n, (name, point) in enumerate(zip(NAMES, points, strict=True))
    ]
    places = saved({"type": "FeatureCollection", "features": features}, "places.geojson")
    assert_read(WIDE, positions=places)
    assert_read(numbered := WIDE.set_axis(list("1234"), axis=1), numbered, positions=places)


@kind("station-named-like-a-role")
def _():
    named = WIDE.set_axis(["ID", "T", "TEMP", "WERT"], axis=1)
    assert_read(named, named, links=pd.DataFrame({"src": ["ID", "T", "TEMP"], "dst": "WERT"}))


@kind("nested-device-name")
def _():
    lines = (
        {"end_device_ids": {"device_id": node}, "at": str(time), "up": {"port": 1, "temp": value}}
        for time, node, value in LONG.to_numpy()
    )
    assert_read(saved("\n".join(map(json.dumps, lines)), "up.jsonl"))


# Columns that are not used.


@kind("zone-in-a-column")
def _():
    zones = LONG.node.map(dict(zip(NAMES, ["CST", "EST", "+01:00", "Asia/Tokyo"], strict=True)))
    hours = zones.map({"CST": -6, "EST": -5, "+01:00": 1, "Asia/Tokyo": 9})
    local = LONG.assign(time=LONG.time + pd.to_timedelta(hours, "h"))
    assert_read(saved(local.assign(utc_offset=hours)), first="2024-11-05T18:00:00Z")
    assert_read(saved(local.assign(z=zones.replace("CST", "UTC-6"))), first="2024-11-05T18:00:00Z")
    assert_warned(saved(LONG.assign(z=zones)), "column z", "CST")  # also China's, beside Tokyo
    american = local.assign(z=zones)[LONG.node < "c"]
    assert_read(saved(american), WIDE[NAMES[:2]], "2024-11-05T18:00:00Z")
    assert_read(saved(LONG.assign(z="CET")))  # one zone leaves the times as written


@kind("readings-flagged-bad")
def _():
    bits, expected = np.zeros(WIDE.shape, "i1"), WIDE.copy()
    bits[3, 1], bits[5, 2], expected.iloc[3, 1] = 3, 1, np.nan
    meanings = {"flag_masks": np.int8([1, 2]), "flag_meanings": "gap_filled range_test_failed"}
    dataset = stations(tests=(("time", "station"), bits, meanings))
    dataset.ta.attrs["ancillary_variables"] = "tests"
    for source in (to_netcdf(dataset, "f.nc"), dataset):
        assert read(source).equals(expected)
        assert_warned(source, "tests", "gap_filled")
        assert_read(source, where="tests=*")
    flags = np.where(np.isnan(expected.barn), "BAD", "ok")
    assert_read(saved(WIDE.reset_index().assign(barn_state=flags)), expected)


@kind("time-column-for-each-sensor")
def _():
    own = [WIDE[name].iloc[n:].reset_index() for n, name in enumerate(NAMES)]
    expected = WIDE.where(np.arange(12)[:, None] >= np.arange(4))
    assert_read(saved(pd.concat(own, axis=1)), expected)
    assert_warned(saved(WIDE.reset_index().assign(barn_time=TIMES + TIMES.freq)), "barn_time")


@kind("probes-renumbered")
def _():
    serials = np.where((LONG.node == "barn") & (LONG.index > 20), "28-0a", "28-" + LONG.node)
    assert_warned(saved(LONG.assign(serial=serials)), "barn", "serial", "28-0a in line 23")
    assert_read(saved(LONG.assign(serial="28-" + LONG.node)))


@kind("value-comma-flag")
def _():
    joined = LONG.assign(value=[f"{round(10 * value):05},5" for value in LONG.value])
    assert_refused(saved(joined), f"line 2: column value is {joined.value[0]}")


# What binary formats know.


@kind("netcdf-zone-in-units")
def _():
    units = {"time": {"units": "minutes since 2024-11-05 00:00:00 -05:00"}}
    buoy = to_netcdf(stations().isel(station=[0, 1]), "buoy.nc", encoding=units)
    pier = saved(WIDE[NAMES[2:]].shift(9, freq="h").reset_index())
    assert_read([buoy, pier], first="2024-11-05T18:00:00Z", timezone="Asia/Tokyo")
    assert_warned([buoy, pier], "--timezone")


@kind("netcdf-ragged")
def _():
    time, ids = {"units": "hours since 2024-11-05 18:00"}, stations().sid
    index = ("obs", np.tile(range(4), 12), {"instance_dimension": "station"})
    hours = ("obs", np.arange(12).repeat(4), time)
    indexed = xr.Dataset({"sid": ids, "which": index, "time": hours, "ta": ("obs", LONG.value)})
    assert_read(to_netcdf(indexed, "indexed.nc"))
    hours = np.arange(12.0) + np.arange(4)[:, None]  # each station starts an hour later
    values = np.array([WIDE[name].shift(-n) for n, name in enumerate(NAMES)])
    both, hours = ("station", "obs"), np.where(hours < 12, hours, np.nan)
    lat = ("station", [1, 1.001, 1.002, 1.003], {"units": "degree_N"})
    lon = ("station", [2.0] * 4, {"units": "degreesE"})
    own = xr.Dataset(
        {"sid": ids, "t": (both, hours, time), "ta": (both, values), "a": lat, "b": lon}
    )
    expected = WIDE.where(np.arange(12)[:, None] >= np.arange(4))
    assert_read(to_netcdf(own, "incomplete.nc"), expected, positions="incomplete.nc")


@kind("netcdf-360-day")
def _():
    def days(calendar, units="days since 2001-02-20"):
        time = ("time", np.arange(12), {"units": units, "calendar": calendar})
        return to_netcdf(stations().assign_coords(time=time), "model.nc")

    assert_read(days("noleap"), first="2001-02-20T00:00:00")
    seconds = 86_400 * (31 * 366 + 31 + 19)
    assert_read(days("all_leap"), first=str(seconds), interval="1d")
    assert_read(days("standard", "months since 1960-01-01"), first="0")


@kind("workbook-filled-down-times")
def _():
    wide = clean_table(epochs=700)
    drifted = wide.set_axis(wide.index - pd.to_timedelta(np.arange(700) * 5, "ms").rename("time"))
    assert_read(to_workbook("w.xlsx", rows_of(drifted.reset_index())), wide, interval="1h")
    assert_warned(saved(long_form(drifted)), "just before the end", interval="1h")
    slow = wide.set_axis(TIMES[0] + pd.to_timedelta(np.arange(700) * 60_020, "ms").rename("time"))
    found = read(to_workbook("w.xlsx", rows_of(slow.reset_index())))  # a clock that truly drifts
    assert found.frame.index[-1] == slow.index[-1].isoformat()


@kind("merged-titles-name-the-quantity")
def _():
    both = pd.concat([WIDE, WIDE + 1], axis=1).reset_index()
    head = [["time", "Air temperature", *[None] * 3, "Wind"], [None, *NAMES, *NAMES]]
    book = to_workbook("w.xlsx", head + rows_of(both)[1:], ["A1:A2", "B1:E1", "F1:I1"])
    assert_refused(book, "wind: Wind attic")
    assert_read(book, WIDE.add_prefix("Air temperature "), columns="Air*")


@kind("merged-cells-down")
def _():
    by_node = LONG.sort_values("node", kind="stable")[["node", "time", "value"]]
    merged = [f"A{top}:A{top + 11}" for top in range(3, 51, 12)]
    assert_read(to_workbook("w.xlsx", [["Farm log"], *rows_of(by_node)], ["A1:C1", *merged]))


@kind("parquet-period-index")
def _():
    WIDE.set_axis(pd.period_range("2021-01", periods=12, freq="M")).to_parquet("months")
    assert_read("months", first="2021-01-01T00:00:00")
    LONG.assign(time=LONG.time.dt.to_period("h")).to_parquet("hours")
    assert_read("hours")


@kind("parquet-partitions")
def _():
    long = long_form(WIDE, "cabin").assign(day=LONG.time.dt.day)
    long.to_parquet("set", partition_cols=["day", "cabin"], index=False)
    assert_read("set")
    assert_read("set", WIDE[6:], "2024-11-06T00:00:00", where="day=6")
    for (date, node), part in LONG.groupby([LONG.time.dt.date, "node"]):
        saved(
            part.assign(time=part.time.dt.time)[["time", "value"]], f"c/date={date}/id={node}/p.csv"
        )
    assert_read("c")


# What the values show.


@kind("unit-spellings")
def _():
    mixed = WIDE.assign(porch=(1.8 * WIDE.porch + 32).round(2))
    for unit in ("({})", "[deg {}]", "(Â°{})"):
        titles = [f"{name} {unit.format('F' if name == 'porch' else 'C')}" for name in NAMES]
        assert_refused(mixed.set_axis(titles, axis=1), "differ in unit.*°F: porch")


@kind("fault-code-in-all-sensors")
def _():
    broad = (50 * clean_table(epochs=200) - 380).round()  # 70 to 370, so the gap is under the range
    broad.iloc[[20, 21, 90]] = -111
    assert_warned(broad, "12 readings are exactly -111", "--missing=-111")
    assert_read(broad, broad.replace(-111, np.nan), missing=-111)
    assert_read(broad.replace(-111, -99), broad.replace(-111, np.nan))  # a known code
    assert_read(night := (clean_table(epochs=200) - 12).clip(0).round(2), night)


@kind("unlike-quantities-by-short-titles")
def _():
    assert_warned(WIDE.assign(porch=(5 * WIDE.porch - 25).round(1)), "porch", "--columns")


@kind("summary-columns")
def _():
    summaries = {"Summe": WIDE.sum(axis=1), "T_avg": WIDE.mean(axis=1), "SD": WIDE.std(axis=1)}
    assert_read(WIDE.assign(**summaries).round(2))
    assert_read(long_form(WIDE.assign(MAX=WIDE.max(axis=1))))
    unnamed = WIDE.assign(p=WIDE.min(axis=1), q=WIDE.mean(axis=1).round(2), r=WIDE.max(axis=1))
    assert_warned(unnamed, "p is the minimum", "q is the mean", "r is the maximum", "--columns")


@kind("summary-rows")
def _():
    lines = rows_of(WIDE.reset_index())
    lines[7:7] = [["Daily mean", *WIDE[:6].mean()]]
    lines += [["Promedio", *WIDE.mean()], [None, *WIDE.sum()], ["Source: our own logger"]]
    assert_read(to_workbook("w.xlsx", lines[:7] + lines[8:]))
    assert_read(to_workbook("w.xlsx", lines))


@kind("summary-row-without-a-time")
def _():
    lines = rows_of(WIDE.reset_index(drop=True).rename_axis("No").reset_index())
    found = read(to_workbook("w.xlsx", [*lines, ["slope", 0.1, 0.2, 0.1, 0.3]]))
    assert (found.equals(WIDE), "slope in row 14" in found.warnings[0]) == (True, True)
    bare = saved(pd.concat([WIDE, WIDE.mean().round(3).to_frame().T]))
    assert "line 14 is the mean" in read(bare).warnings[0]


@kind("gp-all-readings-equal")
def _():
    assert_refused(WIDE * 0 + 7, "differ", positions=PLACES, field="gp")


# Ordinary layouts.


@kind("row-for-each-sensor")
def _():
    assert_read(saved(WIDE.T.rename_axis("").reset_index()))
    years = WIDE.set_axis(range(2001, 2013)).T
    assert_read(saved(years.rename_axis("Station").reset_index()), first="2001")
    by_day = LONG.assign(day=LONG.time.dt.date, at=LONG.time.dt.strftime("%H:%M"))
    hours = by_day.pivot(index=["node", "day"], columns="at", values="value").reset_index()
    assert read(saved(hours)).frame.dropna().to_numpy().tolist() == WIDE.to_numpy().tolist()


@kind("sheet-for-each-sensor")
def _():
    with pd.ExcelWriter("w.xlsx") as book:
        for name in NAMES:
            WIDE[name].rename("°C").to_excel(book, sheet_name=name)
        pd.Series(["made by hand"]).to_excel(book, sheet_name="About", header=False, index=False)
    assert_read("w.xlsx", sheet=",".join(NAMES))
    assert_read("w.xlsx", WIDE[["barn", "dairy"]], sheet="?a*")
    assert_refused("w.xlsx", r"--sheet '\*'")
    for name in NAMES:  # a workbook for each sensor, with a sheet for each day
        with pd.ExcelWriter(f"{name}.xlsx") as book:
            for day, part in WIDE[name].rename("value").groupby(TIMES.day):
                part.to_excel(book, sheet_name=f"Nov {day}")
    assert_read([f"{name}.xlsx" for name in NAMES], sheet="*")


@kind("json-series-nested-in-series")
def _():
    pairs = {name: [[r["t"], r["v"]] for r in records(name)] for name in NAMES}
    columns = {name: pd.DataFrame(records(name)).to_dict("list") for name in NAMES}
    named = [{"sensor": name, "elevation": 3.5, "data": records(name)} for name in NAMES]
    metrics = [{"metric": {"room": name}, "values": pairs[name]} for name in NAMES]
    minimal = [[{"entity_id": n} | records(n)[0], *records(n)[1:]] for n in NAMES]
    for document in (
        *(pairs, columns, named, minimal, {name: records(name) for name in NAMES}),
        *({"status": "ok", "data": {"result": metrics}}, {"made": "2025-01-01", "series": pairs}),
    ):
        assert_read(saved(document, "log.json"))


@kind("json-keyed-by-time")
def _():
    gappy = WIDE.mask(np.eye(12, 4, dtype=bool))
    by_time = {int(time.timestamp()): row.dropna().to_dict() for time, row in gappy.iterrows()}
    assert_read(saved(by_time, "log.json"), gappy, first="1730829600")


@kind("header-for-each-site")
def _():
    def block(name, order):
        return f"Site: {name}\n" + WIDE[name].rename("value").reset_index()[order].to_csv(
            index=False
        )

    assert_read(saved("\n".join(block(name, ["time", "value"]) for name in NAMES)))
    halves = WIDE[:6].to_csv() + WIDE[6:][NAMES[::-1]].to_csv()  # the columns change places
    assert_read(saved(halves))


@kind("positions-with-unknown-titles")
def _():
    places = PLACES.set_axis(["Kennung", "Rechts", "Hoch"], axis=1).assign(Jahr=2020, Ort="Au")
    assert_refused(WIDE, "--position-columns", positions=saved(places))
    for columns in ("Kennung,Rechts,Hoch", (1, 2, 3)):
        assert_read(WIDE, positions=saved(places), position_columns=columns, radius=11.2)
    assert_read(WIDE, positions=saved(places, header=False), position_columns="1,2,3", radius=11.2)
    worded = {"net": "EU", "code": NAMES, "gps_lat": 47.0, "gps_lon": 8 + PLACES.x / 1e4}
    assert_read(WIDE, positions=saved(pd.DataFrame(worded)), radius=80)


@kind("hour-24-in-its-own-column")
def _():
    ending = TIMES - pd.Timedelta("1h")
    parts = {"year": ending.year, "month": ending.month, "day": ending.day, "hour": ending.hour + 1}
    assert_read(saved(WIDE.assign(**parts)))
    assert_read(
        saved(WIDE.assign(time=ending.strftime("%Y%m%d").astype(int) * 100 + parts["hour"]))
    )


@kind("day-of-year")
def _():
    parts = WIDE.assign(yr=2024, jday=TIMES.day_of_year, hhmm=100 * TIMES.hour + 15)
    assert_read(saved(parts), first="2024-11-05T18:15:00")
    flags = {"time_column": "5,6,7", "node_column": "none"}
    numbered = WIDE.set_axis(list("0123"), axis=1)
    assert_read(saved(parts, header=False), numbered, "2024-11-05T18:15:00", **flags)
    assert_read(saved(WIDE.assign(Year=2024, DOY=(TIMES.day_of_year + TIMES.hour / 24).round(7))))
    assert_read(saved(WIDE.assign(time=TIMES.strftime("%Y-%j %H:%M"))))


@kind("clock-before-date")
def _():
    for form in ("%I:%M %p, %b %d %Y", "%H:%M:%S %Y-%m-%d", "%H:%M %d.%m.%Y"):
        assert_read(saved(WIDE.assign(stamp=TIMES.strftime(form))))


@kind("dotted-dates-month-first")
def _():
    dotted = saved(WIDE.assign(time=TIMES.strftime("%m.%d.%Y %H:%M")))
    assert_refused(dotted, "--date-order dmy or mdy")
    assert_read(dotted, date_order="mdy")
    monthly = WIDE.assign(time=[f"01.{month:02}.2024" for month in range(1, 13)])
    assert read(saved(monthly)).frame.index[1] == "2024-02-01T00:00:00"


@kind("newline-in-a-quoted-cell")
def _():
    noted = WIDE.reset_index().assign(**{"field\nnotes": [""] * 11 + ['a "b";\n\nc']})
    assert_read(saved(noted, sep=";"))
    assert_refused(
        saved(noted.to_csv(index=False) + "2024-11-07,x,1,1,1\n"), "line 17: column attic"
    )
    assert_refused(saved('t,a,b,c\n1,2,3,"x\n2,2,3,y\n3,2,3,5"\n4,2,3,z\n'), "line 2: a quote")


@kind("line-protocol")
def _():
    lines = "# DML\nfarm,room=the\\ barn t=1.5,rh=40i 1730829600\n"
    assert_refused(saved(lines), "line protocol")
    Path("log.db").write_bytes(b"SQLite format 3\0" + bytes(100))
    assert_refused("log.db", "SQLite")
