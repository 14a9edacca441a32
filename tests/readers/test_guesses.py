"""What the readers infer from titles and values, and the flags that overrule them."""

import numpy as np
import pytest
from tables import read

from wsn_mpi import InputError, Scenario, run
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.deployment.deploy import deploy
from wsn_mpi.readers import bulk, sheet

NAN = np.nan


@pytest.fixture
def load(write):
    """Returns the names, the times, the (N, T) readings and the warnings of some files."""

    def read(*contents, **options):
        files, notes = [write(text, f"{n}.csv") for n, text in enumerate(contents)], Notes()
        _, network, series, *_ = deploy(
            Scenario(readings=files, sensor_noise=1, **options), 16, notes
        )
        warnings = [note for note in notes if note.is_warning]
        return network.layout.names, series.times.tolist(), series.readings, warnings

    return read


def first_warning(loaded, kind):
    """The text of the first warning, which must be of this kind."""
    assert loaded[3][0].kind is kind
    return loaded[3][0].text


def table(titles, *columns):
    lines = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([titles, *lines, ""])


HOURS = [f"2024-05-20 {hour:02}:00" for hour in range(12)]
A, B, C = (np.round(20 + np.sin(np.arange(12) + n) / 2, 2) for n in range(3))


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("Firmware", [1.4] * 12),
        ("lat", [48.1] * 12),
        ("a_flag", [0] * 12),
        ("Battery", np.linspace(3.3, 3.2, 12)),
        ("k", range(5, 17)),
        ("sent", range(1_716_000_000, 1_716_000_840, 70)),
        ("door", [0, 1] * 6),
        ("fCnt", [10, 11, *range(13, 23)]),
        ("battery_pct", [30] * 11 + [29]),
    ],
)
def test_bookkeeping_is_no_sensor_unless_it_is_chosen(load, title, cells):
    text = table(f"time,a,b,{title}", HOURS, A, B, cells)
    assert load(text)[::3] == (("a", "b"), [])
    assert set(load(text, columns=f"a,{title}")[0]) == {"a", title}


@pytest.mark.parametrize("cells", [[11] * 12, [10, 11, *range(13, 33, 2)], [9, 12, 8] * 4])
def test_whole_numbers_unlike_the_sensors_get_a_warning(load, cells):
    text = table("time,a,b,k", HOURS, A, B, cells)
    assert "took k for" in first_warning(load(text), NoteKind.DOUBTFUL_SENSORS)
    assert load(text, columns="a,b")[::3] == (("a", "b"), [])
    assert load(table("time,a,b,k", HOURS, A, B, C.round().astype(int)))[3] == []


def test_one_cell_with_a_unit_among_bare_numbers_gets_a_warning(load):
    text = table("time,a,b", HOURS, A, [*B[:11], "20.0 °F"])
    assert "line 13 has 20.0 °F" in first_warning(load(text), NoteKind.STRAY_UNIT)
    *_, readings, warnings = load(text, missing=["20.0 °F"])
    assert (np.isnan(readings[1, 11]), warnings) == (True, [])


def test_unlike_quantities_are_refused_in_a_long_table_too(load):
    names = ["x_temperature"] * 12 + ["y_temperature"] * 12 + ["x_humidity"] * 12
    text = table("time,entity_id,state", HOURS * 3, names, [*A, *B, *C])
    with pytest.raises(InputError, match=r"humidity: x_humidity.*--columns"):
        load(text)
    for cure in ({"columns": "*_temperature"}, {"where": "entity_id=*_temperature"}):
        np.testing.assert_array_equal(load(text, **cure)[2], [A, B])


def test_units_are_compared_wherever_they_stand(load):
    for text in (
        table("time,a (degC),b [°F]", HOURS, A, B),
        table("time,a,b\nTS,Deg C,Deg F", HOURS, A, B),
        table("time,a,b", HOURS, [f"{x} °C" for x in A], [f"{x}°F" for x in B]),
    ):
        with pytest.raises(InputError, match=r"differ in unit \(°C: a.*; °F: b"):
            load(text)
        assert load(text, columns="*")[3][0].kind is NoteKind.MIXED_UNITS
    assert load(table("time,Sensor (C),Sensor (F)", HOURS, A, B))[3] == []


def test_a_sensor_far_from_the_rest_is_named_and_offsets_near_zero_are_not(load):
    text = table("time,a,b,c", HOURS, A, B, [60.0] * 12)
    assert "near 60: c" in first_warning(load(text), NoteKind.MIXED_QUANTITIES)
    assert load(table("time,a,b", HOURS, A / 100 - 0.9, B / 100 + 0.3))[3] == []


def test_a_spike_is_named_and_a_valid_range_settles_it(load):
    text = table("time,a,b,c", HOURS, A, B, [*C[:5], 47.5, *C[6:]])
    (warning,) = load(text)[3]
    assert "0.csv, line 7: the reading 47.5 of c" in warning.text
    assert warning.kind is NoteKind.FAR_READINGS
    *_, readings, warnings = load(text, valid_range="0,40")
    assert (np.isnan(readings).nonzero(), warnings) == (([2], [5]), [])
    assert load(text.replace("47.5", "85"), valid_range=(0, 90))[2][2, 5] == 85
    assert load(table("time,a,b", HOURS, A + 64, [85, *B[1:] + 64]))[2][1, 0] == 85


def test_gaussian_noise_of_unequal_sizes_gets_no_warning(load):
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(size=(6, 300)) / 10
        noise[0] *= 100
        assert load(table("t,a,b,c,d,e,f", range(300), *(20 + noise)))[3] == []


@pytest.mark.parametrize("step", [1, -1])
def test_the_repeated_hour_is_settled_by_the_order_of_the_rows(load, step):
    local = [
        f"2024-10-27 {time}" for time in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    ]
    text = table("time,a,b", local[::step], A[:6][::step], B[:6][::step])
    _, times, readings, _ = load(text, timezone="Europe/Berlin")
    assert (times[0], times[-1]) == ("2024-10-26T23:30:00Z", "2024-10-27T02:00:00Z")
    np.testing.assert_array_equal(readings, [A[:6], B[:6]])
    assert load(text, interval="1h")[3][0].kind is NoteKind.REPEATED_HOUR


def test_a_time_that_the_zone_skips_is_refused_with_a_cure(load):
    text = "time,a,b\n2024-03-31 02:30,1,2\n"
    with pytest.raises(InputError, match=r"does not exist in Europe/Berlin.* --timezone UTC\+1"):
        load(text, timezone="Europe/Berlin")
    assert load(text, timezone="UTC+1")[1] == ["2024-03-31T01:30:00Z"]


def test_dates_that_lost_their_format_get_a_note():
    assert (
        "a spreadsheet's days" in read({"time": [45611.5, 45612], "a": A[:2], "b": B[:2]}).notes[1]
    )


def test_one_zone_in_all_headers_leaves_the_times_as_written(load):
    assert load("Time (UTC),a,b\n2024-05-20 10:00,1,2\n")[1] == ["2024-05-20T10:00:00"]


def test_a_short_row_between_spaces_is_named(load):
    text = "0 a 20.1 38.5\n0 b 20.3 38.5\n1 a 20.2 38.5\n1 b 20.4\n"
    columns = {"time_column": 1, "node_column": 2, "value_column": 3}
    warning = first_warning(load(text, **columns), NoteKind.SHORT_ROWS)
    assert "line 4: this row is short, so its value 20.4" in warning


def test_the_layout_flags_may_differ_by_kind(write):
    result = run(
        Scenario(
            readings=write("t:a:b\n0:1.234,5:1.235,5\n", "readings"),
            links=write("u v\na b\n", "links"),
            sensor_noise=1,
            fusion="direct",
            delimiter=["readings=:", "space"],
            decimal="readings=,",
            header_row={"links": 1},
            src_column="u",
            dst_column="v",
        )
    )
    assert result.estimate == pytest.approx(1235)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,0,.9,0\nb,.8,0,.7\nc,0,.6,0\n",
        '"a" "b" "c"\n"a" 0 .9 0\n"b" .8 0 .7\n"c" 0 .6 0\n',
    ],
)
def test_a_weighted_matrix_needs_its_meaning(write, text):
    with pytest.raises(InputError, match="matrix_entries='h'"):
        run(Scenario(links=write(text)))
    result = run(Scenario(links=write(text), matrix_entries="pdr"))
    ends = zip(result.node_ids[result.link_src], result.node_ids[result.link_dst], strict=True)
    found = dict(zip(map("".join, ends), result.link_delivery, strict=True))
    assert found == {"ba": 0.9, "ab": 0.8, "cb": 0.7, "bc": 0.6}


def test_a_small_symmetric_matrix_is_no_list_of_links(write):
    assert run(Scenario(links=write("0,1,0\n1,0,1\n0,1,0\n"))).edges == 2


def test_unlabelled_degrees_are_settled_by_a_flag(write):
    path = write("a,47.100012,8.500345\nb,47.101012,8.500345\n")
    for order, metres in (("latlon", 111.2), ("lonlat", 110.0)):
        result = run(Scenario(positions=path, coordinates=order))
        apart = np.linalg.norm(np.diff(result.positions, axis=0))
        assert (apart, result.warnings) == (pytest.approx(metres, rel=0.01), [])


ODDITIES = ["NA", "", "1e3", " 7", "# remark", "short", "new node", "blank", "quoted", "-9999"]


@pytest.mark.parametrize("seed", range(12))
def test_the_fast_path_reads_what_the_careful_one_does(load, monkeypatch, seed):
    random = np.random.default_rng(seed)
    mark, is_wide = " ,;\t"[seed % 4], seed % 3 == 0
    form = ["2024-05-20T10:{:02}:00Z", "{}.5", "2024-05-20 10:{:02}:01.25"][seed // 4]
    lines = [mark.join(["time", *(["a", "bb"] if is_wide else ["node", "value"])])]
    for step in range(120):
        time, value = form.format(step // 2 if not is_wide else step % 60), f"{random.normal():.3g}"
        cells = [
            time,
            f"{random.normal():.2f}" if is_wide else "ab"[step % 2] * (1 + step % 2),
            value,
        ]
        odd = random.choice(ODDITIES) if random.random() < 0.08 and step > 9 else None
        if odd in ("NA", "1e3", "-9999") or (odd in ("", " 7") and mark != " "):
            cells[-1] = odd
        cells[-1] = f'"{cells[-1]}"' if odd == "quoted" else cells[-1]
        cells[1] = f"n{step}" if odd == "new node" and not is_wide else cells[1]
        lines += [mark.join(cells[:-1] if odd == "short" and mark != " " else cells)]
        lines += [odd] * (odd == "# remark") + [""] * (odd == "blank")
    text = "\n".join(lines[: 61 if is_wide else None]) + "\n"
    careful, taken, split = load(text), [], bulk.split
    monkeypatch.setattr(sheet, "BATCH", 100)
    monkeypatch.setattr(bulk, "split", lambda *given: taken.append(split(*given)) or taken[-1])
    np.testing.assert_equal(load(text), careful)
    assert any(taken)


@pytest.mark.parametrize(
    "late", ["2024-05-20 24:00:00", "2024-02-30 10:00:00", "0000-00-00 00:00:00"]
)
def test_an_odd_date_late_in_a_long_log_is_read_or_refused_as_in_a_short_one(
    load, monkeypatch, late
):
    monkeypatch.setattr(sheet, "BATCH", 250_000)  # NumPy's cast crashed only on long arrays
    text = "time,a,b\n" + "2024-05-20 10:00:00,1,2\n" * 20_000 + f"{late},3,4\n"
    if "24:" in late:
        assert load(text)[1] == ["2024-05-20T10:00:00", "2024-05-21T00:00:00"]
    else:
        with pytest.raises(InputError, match="line 20002: the time is"):
            load(text)


def test_times_in_bulk_are_those_of_the_calendar():
    moments = (
        np.random.default_rng(0).integers(-(10**15), 4 * 10**15, 2000).astype("datetime64[us]")
    )
    for unit, end in (("us", ""), ("s", "Z"), ("m", ""), ("ms", "Z")):
        texts = np.datetime_as_string(moments, unit)
        found = bulk.iso_seconds([bulk.split("\n".join(t + end for t in texts), ",", 1, [0])[0]])
        np.testing.assert_equal(
            found, (texts.astype("datetime64[us]").astype(int) / 1e6, bool(end))
        )
    for bad in ("1e", "--", "1.2.3", "1e99"):
        assert bulk.numbers(bulk.split("1\n" * 20_000 + bad, ",", 1, [0])[0]) is None


def test_numbers_in_bulk_are_those_of_python_to_the_last_bit():
    random = np.random.default_rng(0)
    drawn = random.normal(size=20_000) * 10.0 ** random.integers(-3, 7, 20_000)
    texts = [f"{x:.{random.integers(8)}f}"[:15] for x in drawn] + ["-0", ".5", "7.", "9" * 15, ""]
    found = bulk.numbers(bulk.split("\n".join(texts), ",", 1, [0])[0])
    assert found.tobytes() == np.array([float(text or "nan") for text in texts]).tobytes()
    for bad in ("-", ".", "1-", "1..2"):
        assert bulk.numbers(bulk.split(f"1\n{bad}", ",", 1, [0])[0]) is None


@pytest.mark.parametrize(("gap", "options"), [("", {}), ("OFF", {"missing": "OFF"})])
def test_a_sensor_that_starts_late_is_kept(load, monkeypatch, gap, options):
    monkeypatch.setattr(sheet, "BATCH", 100)
    text = table("time,a_temp,b_temp,attic,Event", HOURS, A, B, [gap] * 9 + [*C[9:]], [""] * 12)
    assert load(text, **options)[0] == ("a_temp", "attic", "b_temp")


@pytest.mark.parametrize("title", ["NO", "soil_cd", "battery", "QC"])
def test_a_column_that_reads_as_the_sensors_do_is_one_whatever_its_title(load, title):
    assert title in load(table(f"time,a,b,{title}", HOURS, A, B, C))[0]


def test_a_first_row_with_a_gap_is_no_part_of_the_header(load):
    found = load("node,value\nhall,NA\nroof,20.1\nhall,20.2\nroof,20.3\n")[2]
    np.testing.assert_array_equal(found, [[NAN, 20.2], [20.1, 20.3]])


@pytest.mark.parametrize(
    ("titles", "first", "second", "expected"),
    [
        ("date,hour", "2026-03-02,0", "2026-03-02,13", "13:00:00"),
        ("date,time,half", "3/22/2026,1:00,AM", "3/22/2026,1:00,PM", "13:00:00"),
        ("time,tz", "2026-03-02 01:00,UTC", "2026-03-02 14:00,CET", "13:00:00Z"),
    ],
)
def test_a_time_of_day_may_lie_in_further_columns(load, titles, first, second, expected):
    text = f"{titles},a,b\n{first},1.5,2\n{second},3.5,4\n"
    for flags in ({}, {"time_column": titles}):
        assert load(text, **flags)[1][1].endswith(expected)


@pytest.mark.parametrize(
    ("title", "one", "other"),
    [("type", "temperature", "humidity"), ("parameter", 44201, 42602), ("unit", "mW", "MW")],
)
def test_rows_of_two_quantities_are_refused_with_a_filter_that_works(load, title, one, other):
    text = table(f"t,node,{title},value", [0] * 4, "abab", [one, one, other, other], [1, 2, 40, 50])
    with pytest.raises(InputError, match=f"--where '{title}={one}'"):
        load(text, interval=1)
    assert load(text, where=f"{title}={one}")[2].tolist() == [[1], [2]]


def test_columns_wins_over_a_title_that_suggests_another_role(load):
    assert load("T,U,V\n1.5,2,3\n1.2,2,3\n1.7,3,3\n", columns="T,U,V")[0] == ("T", "U", "V")


def test_an_hour_that_repeats_exactly_is_named(load):
    hours = [f"2025-10-26 0{hour}:00" for hour in (3, 2, 2, 1)]
    text = table("time,a,b", hours, A[:4], B[:4])
    assert load(text, interval="1h")[3][0].kind is NoteKind.REPEATED_HOUR


def test_a_small_matrix_with_self_links_and_a_commented_gain_list(write):
    assert run(Scenario(links=write("1,1,0\n1,1,1\n0,1,1\n"))).edges == 2
    assert run(Scenario(links=write("# gains\ngain 0 1 -61.5\ngain 1 0 -62.2\n"))).edges == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            '// exported\n{"t": 1, "a": 2, "b": 3}\n{"t": 2, "a": 2, "b": 3}\n',
            "JSON with a comment",
        ),
        ('```json\n[\n  {"t": 1, "a": 2, "b": 3}\n]\n```\n', "JSON with a comment or a code fence"),
        ("version https://git-lfs.github.com/spec/v1\nsize 5\n", "Git LFS pointer"),
        ("<!DOCTYPE html>\n<html></html>\n", "web page"),
        ("<?xml version='1.0'?>\n<log></log>\n", "is XML"),
    ],
)
def test_a_file_that_is_no_table_is_refused_for_what_it_is(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)
