"""Tests the reading of logs and config files, in the many forms in which people save them."""

import csv
import gzip
import io
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wsn_mpi import InputError, Scenario
from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.deploy import deploy
from wsn_mpi.readers import entries, sheet

NAN = np.nan
LONG = """time,node,value
2024-03-13 09:00,A,1.5
2024-03-13 09:00,Bé,-2
2024-03-13 13:30,A,
2024-03-13 13:30,Bé,4e-1
"""
HEADER, *ROWS = LONG.splitlines()
WIDE = "Date,A,Bé\n2024-03-13 09:00,1.5,-2\n2024-03-13 13:30,NaN,0.4\n"
TIMES, TABLE = ["2024-03-13T09:00:00", "2024-03-13T13:30:00"], [[1.5, NAN], [-2, 0.4]]


def load(*paths, **options):
    """The nodes' names, the T times, the (N, T) readings and the notes that the files give."""
    notes = Notes()
    _, network, series, *_ = deploy(Scenario(readings=paths, sensor_noise=1, **options), 16, notes)
    return network.layout.names, series.times.tolist(), series.readings, list(notes)


def dated(first, second):
    """The table `LONG`, with its two times replaced by these."""
    return LONG.replace("2024-03-13 09:00", first).replace("2024-03-13 13:30", second)


SAVED_FORMS = {
    "long": LONG,
    "wide": WIDE,
    "no header": "\n".join(ROWS),
    "rows reversed": "\n".join([HEADER, *ROWS[::-1]]),
    "other order": "\n".join(",".join(row.split(",")[::-1]) for row in LONG.splitlines()),
    "utf-16 with tabs": LONG.replace(",", "\t").encode("utf-16"),
    "code page, packed": gzip.compress(WIDE.replace("\n", "\r\n").encode("cp1252")),
    "German": dated("13.03.2024 09:00", "13.03.2024 13:30")
    .replace(HEADER, "ZEIT,Sensor,Messwert")
    .replace(",", ";")
    .replace("1.5", "1,5"),
    "American": dated("3/13/2024 9:00 AM", "3/13/2024 1:30:00 PM"),
    "British": dated("13/03/2024 09:00", "13/03/2024 13:30"),
    "compact": dated("20240313090000", "20240313133000"),
    "named months": dated("13-Mar-2024 09:00", '"Wed, March 13, 2024 13:30"'),
    "date and clock apart": dated("2024/03/13,09:00", "2024/03/13,13:30").replace(
        "time", "date,time"
    ),
    "spaces": LONG.replace("A,\n", "A,NA\n").replace(",", "  "),
    "spaces and decimal commas": WIDE.replace(",", " ").replace(".", ","),
    "a title and comments": "Sensor log, March\n\n# by the roof\n" + LONG + "# end\n,,\nEOF\n",
    "a title over a wide table": "Time series of sensors\nExported,2024-04-01\n" + WIDE,
    "numpy header": "# time node value\n" + "\n".join(ROWS),
    "pandas index": WIDE.replace("Date", ""),
    "unknown word for the time": WIDE.replace("Date", "Quando"),
    "extra columns": "\n".join(
        ["id,battery," + HEADER, *(f"{n},3.1,{r}" for n, r in enumerate(ROWS))]
    ),
    "a column of remarks": WIDE.replace("Bé", "Bé,Remark").replace(",-2", ",-2,door open"),
    "a sentinel": LONG.replace("A,\n", "A,-9999\n"),
    "a counter": WIDE.replace("Date", "entry_id,Date").replace("\n2", "\n7,2"),
    "from R": '"time" "A" "Bé"\n"1" "2024-03-13 09:00" 1.5 -2\n"2" "2024-03-13 13:30" NA 0.4',
    "joined": LONG + LONG,
    "a broken row": LONG + "2024-03-13 14:00\n",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_same_readings(write, form):
    names, times, table, _ = load(write(SAVED_FORMS[form]))
    assert (names, times) == (("A", "Bé"), TIMES)
    np.testing.assert_array_equal(table, TABLE)


def test_a_file_for_each_node(write, tmp_path):
    write("timestamp,temperature\n2024-03-13T09:00,1.5\n", "logs/A.csv")
    write(gzip.compress(b"2024-03-13 09:00;-2\n2024-03-13 13:30;0,4\n"), "logs/Bé.csv.gz")
    names, times, table, _ = load(tmp_path / "logs" / "*")
    assert (names, times) == (("A", "Bé"), TIMES)
    np.testing.assert_array_equal(table, TABLE)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("t,node,re,im\n0,1,1,2\n0,2,3,-4\n", {}),
        ("t;node;value\n0;1;1,0+2i\n0;2;3 - 4j\n", {}),
        ("t,1_re,1_im,2,2_imag\n0,1,2,3,-4\n", {}),
        ("x 0 1 1 2\nx 0 2 3 -4\n", {"time_column": 2, "node_column": 3, "value_column": "4,5"}),
        ("t,1,2\n0,1+2j,3-4j\n", {}),
    ],
)
def test_complex_readings(write, content, options):
    names, times, table, _ = load(write(content), **options)
    assert (names, times, table.tolist()) == (("1", "2"), ["0"], [[1 + 2j], [3 - 4j]])


def test_flags_settle_what_is_ambiguous(write):
    path = write("Wann,Wer,T (°C),rH\n01/02/2024,a,1,ERR\n01/02/2024,b,2,-1\n02/02/2024,b,3,40\n")
    flags = {"node_column": "wer", "value_column": "rH", "missing": "err,-1.0"}
    _, times, table, _ = load(path, date_order="mdy", time_column="Wann", **flags)
    assert times == ["2024-01-02T00:00:00", "2024-02-02T00:00:00"]
    np.testing.assert_array_equal(table, [[NAN, NAN], [NAN, 40]])


def test_time_zones_are_converted_to_utc(write):
    path = write("time,node,value\n2024-10-27T02:30+02:00,a,1\n27.10.2024 00:30 UTC,b,2\n")
    assert load(path)[1] == ["2024-10-27T00:30:00Z"]


def test_intervals_average_and_leave_gaps_empty(write):
    path = write("t,node,value\n0.1,a,1\n0.19,a,2\n0.12,b,5\n0.3,b,7\n")
    _, times, table, notes = load(path, interval=0.1)
    assert (times, "averaged 1 reading" in notes[0].text) == (["0.1", "0.2", "0.3"], True)
    np.testing.assert_array_equal(table, [[1.5, NAN, NAN], [5, NAN, 7]])
    assert "--interval" in load(path)[3][0].text
    assert load(write(LONG), interval="6h")[1] == ["2024-03-13T06:00:00", "2024-03-13T12:00:00"]


def test_unknown_nodes_are_left_out_and_nodes_without_readings_relay(write):
    names, _, table, notes = load(write(LONG), links=write("A,C\n", "links"))
    assert names == ("A", "C")
    np.testing.assert_array_equal(table, [TABLE[0], [NAN, NAN]])
    assert "left out 2 readings of 1 node that the network does not have (Bé)" in notes[0].text
    assert "1 node, left to relay (C)" in notes[1].text


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (dated("01/02/2024", "03/02/2024"), {}, "line 2: 01/02/2024 is .* --date-order dmy or mdy"),
        (
            dated("13/02/2024", "02/13/2024"),
            {},
            "line 4: the time '02/13/2024' is not written like",
        ),
        (
            dated("2024-03-13T09:00Z", "2024-03-13T10:00"),
            {},
            "line 4: .* all with a time zone or none",
        ),
        (dated("2024-02-30", "2024-03-01"), {}, "line 2: the time is '2024-02-30'"),
        (dated("1", ""), {}, "line 5: the time is ''"),
        (LONG.replace(",-2", ",warm"), {}, "line 3: column value is 'warm'"),
        (LONG.replace(",-2", ",inf"), {}, "line 3: column value is 'inf'"),
        (LONG.replace(",-2", ",1e99"), {}, "line 3: column value is '1e99'"),
        (LONG.replace(",-2", ',"1,234"'), {}, "line 3: .* thousands or decimals"),
        (LONG.replace("Bé,-2", ",-2"), {}, "line 3: a node's name is missing"),
        (
            LONG + ROWS[0] + "1",
            {},
            "line 6: a second, different reading of A at the time of .*line 2",
        ),
        (
            "t,node,a,b\n0,x,1,2\n",
            {},
            "line 1: any of a, b could be the value; choose with --value-column",
        ),
        (LONG, {"value_column": "valve"}, "no one column is 'valve', .* did you mean value"),
        (
            "t,wer,was\n0,1,5\n0,2,6\n1,1,7\n1,2,8\n",
            {"interval": 1},
            "times repeat, .* --node-column",
        ),
        ("k,a,b\n0,5,6\n1,7,5\n2,6,6\n", {}, "the column k could be the time or a sensor"),
        (
            "0,1.5,2.5\n1,1.6,2.4\n",
            {},
            "line 1: there is no header, and column 2 does not look like nodes",
        ),
        ("0,1,2,3\n", {}, "line 1: 4 columns and no header"),
        ("t a b c\n0 1 2 3\n1 2 3\n2 1 2 3\n", {}, "line 3: a value is left out"),
        ("t,a,a\n0,1,2\n", {}, "two columns are named a"),
        ("t,node,re,im\n0,a,1,\n", {}, "line 2: half of a complex value"),
        ("t,node,value\n0,7,1\n0,07,1\n", {}, "line 3: 07 and 7 may be one node"),
        ("t,a,b\n0,,\n", {}, "is missing; check --value-column"),
        ("t,a,b\n0,1,2\n1e9,1,2\n", {"interval": 1}, "raise --interval, .*line 3"),
        ("t,a,b\n1700000000000,1,2\n", {"interval": "1s"}, "may be milliseconds"),
        ("t,a,b\n45822.5,1,2\n", {"interval": "1h"}, "may be a spreadsheet's days"),
        ("t,node,metric,value\n0,a,C,1\n0,a,rH,9\n", {"interval": 1}, "metric mixes C, rH"),
        ("time,address,value\n0,101,20\n1,102,20\n", {}, "address, value do not look like nodes"),
        ("when,a,b\n1700000002,1,2\n1700000001,1,2\n", {}, "when could be the time"),
        ("t,a,b\n23:59,1,2\n00:00,1,2\n", {}, "line 3: the clock passes midnight"),
        (dated("24/03/01", "24/03/02"), {}, "--date-order dmy or ymd"),
        ("Time [h],a,b\n0,1,2\n", {"interval": "1h"}, "the times may be h, and not seconds"),
        (HEADER, {}, "has no rows"),
    ],
)
def test_bad_readings(write, content, options, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load(write(content), **options)
    assert "table.csv" in str(caught.value)


def test_names_keep_their_dots_and_brackets(write):
    files = (write("time,value\n0,1\n", f"mote.{n}.csv") for n in (1, 2))
    assert load(*files)[0] == ("mote.1", "mote.2")
    assert load(write("time,Sensor (A),B\n0,1,2\n1,3,4\n"))[0] == ("B", "Sensor (A)")


def test_sentinels_and_commented_rows_get_a_note(write):
    _, _, table, notes = load(write("t,node,value\n0,a,-999\n0,b,-32767\n0,No # 1,5\n#3,c,1\n"))
    np.testing.assert_array_equal(table, [[5], [NAN], [NAN]])
    assert "skipped 1 row" in notes[0].text
    assert "1 reading of -999 for" in notes[1].text
    assert "kept 1 reading of -999" in load(write("t,node,value\n0,a,-999\n0,b,-990\n"))[3][0].text
    with pytest.raises(InputError, match="decimals with a point"):
        load(write(LONG), missing="-99,9")
    assert load(write(dated("13/03/24", "14/03/24")))[1][0] == "2024-03-13T00:00:00"


def test_odd_names_get_a_note(write):
    _, alike, summed = load(write("t,hall,HALL,Mean\n0,1,2,1.5\n"), columns="*")[3]
    assert "HALL and hall" in alike.text
    assert "took Mean for a node" in summed.text


def test_readings_past_the_limit_are_refused(write, monkeypatch):
    monkeypatch.setattr(entries, "MOST_READINGS", 3)
    with pytest.raises(InputError, match="pass the limit of 3"):
        load(write(LONG))


def test_the_whole_file_decides_however_it_is_cut_into_batches(write, monkeypatch):
    monkeypatch.setattr(sheet, "BATCH", 1)
    _, times, table, _ = load(write("date;a;b\n01/02/2024;1,234;1\n13/02/2024;0,5;2\n"))
    assert (times[0], table[0].tolist()) == ("2024-02-01T00:00:00", [1.234, 0.5])


@pytest.mark.slow
@settings(max_examples=300)
@given(
    names=st.lists(
        st.from_regex(r"[A-Dé][0-9é]{1,2}( [a-c,;])?", fullmatch=True),
        min_size=2,
        max_size=4,
        unique=True,
    ),
    delimiter=st.sampled_from(",;\t "),
    spelling=st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M"]
    ),
    gap=st.sampled_from(["NA", "nan", "mq", "NULL", "#N/A", ""]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    top=st.sampled_from(["", "\n\n", "# a remark\n", "Measurements\n"]),
    switches=st.tuples(*[st.booleans()] * 4),
    seed=st.integers(0, 1000),
)
def test_any_way_of_saving_gives_the_same_readings(
    tmp_path_factory, names, delimiter, spelling, gap, encoding, end, top, switches, seed
):
    (is_wide, has_commas, is_upper, quotes_all), random = switches, np.random.default_rng(seed)
    times = [datetime(2023, 12, 31, 22) + timedelta(minutes=45 * n) for n in range(4)]
    table = np.where(random.random((len(names), 4)) < 0.3, NAN, random.normal(size=(len(names), 4)))
    table[0, 0] = 0.5

    def cell(value):
        text = repr(float(value)).replace(".", "," if has_commas else ".")
        return (gap or "?" * (delimiter == " ")) if np.isnan(value) else text

    titles = ["Time", *names] if is_wide else (HEADER.upper() if is_upper else HEADER).split(",")
    rows = []
    for time, column in zip(times, table.T, strict=True):
        stamp, cells = time.strftime(spelling), list(map(cell, column))
        rows += (
            [[stamp, *cells]] if is_wide else [[stamp, *p] for p in zip(names, cells, strict=True)]
        )
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=int(quotes_all))
    writer.writerows([titles, *(rows[n] for n in random.permutation(len(rows)))])
    path = tmp_path_factory.mktemp("readings") / "log"
    path.write_bytes((top + text.getvalue()).replace("\n", end).encode(encoding))

    found, stamps, values, _ = load(path, encoding="cp1252")
    assert (set(found), stamps) == (set(names), [time.isoformat() for time in times])
    np.testing.assert_array_equal(values[[found.index(name) for name in names]], table)


CONFIG = 'readings = ["é.csv"]\nsensor-noise = 0.5\nfusion = "direct"\nquiet = true\n'
SAVED_CONFIGS = {
    "utf-16": CONFIG.encode("utf-16"),
    "code page": CONFIG.replace("\n", "\r\n").encode("cp1252"),
    "packed": gzip.compress(CONFIG.encode("utf-8-sig")),
    "by hand": 'Readings = "*.csv"\nSENSOR_NOISE = "0,5"\nFusion = "Direct"\nquiet = "True"',
}


@pytest.mark.parametrize("form", SAVED_CONFIGS)
def test_saved_forms_of_a_config(cli, write, form):
    write(LONG, "job/é.csv")
    report = cli("--config", write(SAVED_CONFIGS[form], "job/config"), "--json").json()
    assert (report["estimate"], report["variance"]) == (pytest.approx([0.4, 0]), 0.5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("tol = 0,5", "line 1"),
        ('\nreadings = "data\\new.csv"', "line 2: a backslash starts an escape"),
        ('readings = "a"\ntheta = 3', "--theta does not apply with --readings"),
        ('interval = "5min"', "--interval does not apply without --readings"),
        ('interval = "soon"', "such as 30, 30s, 5min"),
        ('encoding = "rot13"', "an encoding such as"),
    ],
)
def test_bad_configs(cli, write, content, cause):
    assert cause in cli("--config", write(content, "config")).refusal()


def test_a_file_whose_rows_are_all_cut_short_is_refused(cli, write):
    refusal = cli("--readings", write("time,node,value\n0,,\n")).refusal()
    assert "table.csv lacks a value" in refusal
