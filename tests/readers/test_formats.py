"""Tests the converters from workbooks, Parquet, NetCDF, JSON, pairs and objects in memory."""

import io
import json
import struct
import subprocess
import sys
import warnings
import zipfile
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
from scipy import sparse
from versions import is_older

from wsn_mpi.base.notes import Notes
from wsn_mpi.errors import InputError
from wsn_mpi.readers import text as files
from wsn_mpi.readers.formats.detect import binary_grid, text_grid
from wsn_mpi.readers.formats.memory import table_text

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # of NumPy's binary interface
    import netCDF4

TIMES = pd.to_datetime(["2024-03-01 00:00", "2024-03-01 01:00"])
T0, T1 = "2024-03-01T00:00:00", "2024-03-01T01:00:00"


def shown(text):
    """A grid's text on one line, with commas between cells and bars between rows."""
    return text.removesuffix("\n").replace("\t", ",").replace("\n", "|")


def read(data, kind="readings", sheet=None, wanted=(), notes=None):
    source = files.Source(Path("f"), notes or Notes())
    if isinstance(data, str):
        grid = text_grid(source, data, kind)
    else:
        grid = binary_grid(source, data, kind, sheet, wanted)
    return grid and shown(grid.text)


def xlsx(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        if isinstance(rows, dict):
            for address, value in rows.items():
                sheet[address] = value
        else:
            for row in rows:
                sheet.append(row)
    book.save(file)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def ods(rows=1, columns=1, cell='office:value-type="float" office:value="7"'):
    content = (
        '<office:document-content><table:table table:name="S">'
        f'<table:table-row table:number-rows-repeated="{rows}">'
        f'<table:table-cell table:number-columns-repeated="{columns}" {cell}/></table:table-row>'
        '<table:table-row table:number-rows-repeated="1048000">'
        '<table:table-cell table:number-columns-repeated="1024"/></table:table-row>'
        "</table:table></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


def xls(*numbers, merged=()):
    """A minimal Excel 97 file, from (row, column, value) triples, with a text in C3."""

    def record(code, layout="", *values):
        return struct.pack(f"<HH{layout}", code, struct.calcsize(f"<{layout}"), *values)

    stream = record(0x809, "HH12x", 0x600, 5) + record(0x85, "IHBB1s", 61, 0, 1, 0, b"S")
    stream += record(0xFC, "IIHB2s", 1, 1, 3, 0, b"ab") + record(0x3C, "B2s", 1, b"c\0")
    stream += record(0x0A) + record(0x809, "HH12x", 0x600, 16) + record(0xFD, "HHHI", 2, 2, 0, 0)
    stream += b"".join(record(0x203, "HHHd", r, c, 0, v) for r, c, v in numbers)
    stream += (record(0xE5, "5H", 1, *merged) if merged else b"") + record(0x0A)
    end, free = 0xFFFFFFFE, 0xFFFFFFFF
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x118I", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, end, 0, end, 0, 0, *[free] * 108
    )
    table = struct.pack("<128I", end - 1, end, *range(3, 10), end, *[free] * 118)
    entries = [("Root Entry", 5, 1, end, 0), ("Workbook", 2, free, 2, 4096)]
    folder = b"".join(
        struct.pack("<64sHBx3I36xIQ", n.encode("utf-16-le"), 2 * len(n) + 2, k, free, free, *rest)
        for n, k, *rest in entries
    )
    return header + table + folder.ljust(512, b"\0") + stream.ljust(4096, b"\0")


def parquet(table, **options):
    file = io.BytesIO()
    pq.write_table(pa.table(table), file, **options)
    return file.getvalue()


def stations():
    return xr.Dataset(
        {
            "temp": (("station", "time"), [[1.5, np.nan], [2.5, 3.0]], {"units": "K"}),
            "name": ("station", ["a", "b"], {"cf_role": "timeseries_id"}),
            "lat": ("station", [48.0, 49.0], {"units": "degrees_north"}),
        },
        {"time": TIMES},
    )


def netcdf(dataset, folder, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dataset.to_netcdf(folder / "f.nc", **options)
    return (folder / "f.nc").read_bytes()


def points(geometry="Point", **more):
    shape = {"type": geometry, "coordinates": [-4.5, 48]}
    feature = {"type": "Feature", "geometry": shape, "properties": {"Name": "a", "variance": 2}}
    return json.dumps({"type": "FeatureCollection", "features": [feature], **more})


def test_a_sheet_keeps_its_row_numbers_and_has_uniform_times():
    rows = [[], [None, date(2024, 3, 1), time(1, 2), 7.0], [None, datetime(2024, 3, 1, 1), "a\tb"]]
    assert read(xlsx(S=rows)) == f"|,{T0},01:02:00,7|,{T1},a b,"


def test_ods_and_xls_are_read():
    assert read(ods(2, 2)) == "7,7|7,7"
    assert read(xls((2, 3, 3), (3, 1, 2.5))) == "||,,abc,3|,2.5,,"


def test_cells_of_ods_and_xls_that_are_merged_downwards_fill_their_rows():
    assert read(xls((2, 3, 3), (3, 3, 4), merged=(2, 3, 2, 2))) == "||,,abc,3|,,abc,4"
    number = 'office:value-type="float" office:value='
    cells = (
        f'{number}"7" table:number-rows-spanned="2"/><table:table-cell {number}"1"/>'
        "</table:table-row><table:table-row><table:covered-table-cell/>"
        f'<table:table-cell {number}"2"'
    )
    assert read(ods(cell=cells)) == "7,1|7,2"


def test_rows_stored_out_of_order_are_never_lost():
    data = xls((1, 0, 3), (1, 1, 2.5))
    if is_older("python-calamine", "0.5"):
        with pytest.raises(InputError, match=r"out of order.*install 0\.5 or later"):
            read(data)
    else:
        assert read(data) == "|3,2.5,|,,abc"


def test_a_sheet_is_chosen_by_name_or_number():
    data = xlsx(A=[[1]], B=[[2]])
    assert (read(data, sheet="B"), read(data, sheet="2")) == ("2", "1")  # sheet 1 is empty
    for sheet in (None, "C", "1"):
        with pytest.raises(InputError, match=r"'A', 'B'") as caught:
            read(data, sheet=sheet)
        assert "--sheet" in str(caught.value)


def test_lost_values_are_never_silent():
    for data in (xlsx(S=[["=1+1"]]), ods(cell='table:formula="of:=1+1"')):
        with pytest.raises(InputError, match="formula in A1 has no stored value"):
            read(data)
    notes = Notes()
    assert read(xlsx(S=[[1, "#N/A", 2]]), notes=notes) == "1,,2"
    assert "first in B1" in notes.remarks[0]


def test_other_zips():
    assert read(zipped({"a.csv": "1"})) is None
    with pytest.raises(InputError, match="xlsb"):
        read(zipped({"xl/workbook.bin": ""}))


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"python-calamine.*\.\[data\]"):
        read(ods())


def test_parquet():
    index = TIMES.tz_localize("UTC").tz_convert("Europe/Paris")
    frame = pd.DataFrame({"v": np.float32([0.1, np.nan]), "s": [{"n": "a"}, None]}, index)
    assert read(parquet(frame)) == f",v,s.n|{T0}Z,0.1,a|{T1}Z,,"
    assert read(parquet(pd.DataFrame({"v": [5, 6]}, range(1, 3)))) == ",v|1,5|2,6"
    assert read(parquet({"n": [2**60 + 1, None], "l": [[1], [2]]})) == f"n|{2**60 + 1}|"
    delta = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
    assert read(parquet({"n": ["a", "ab"]}, **delta)) == "n|a|ab"


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf(tmp_path, version):
    packing = {"temp": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}}
    data = netcdf(stations(), tmp_path, format=version, encoding=packing)
    assert read(data) == f"time,node,temp (K)|{T0},a,1.5|{T0},b,2.5|{T1},a,|{T1},b,3.0"
    assert read(data, "positions") == "node,latitude|a,48.0|b,49.0"
    with pytest.raises(InputError, match="damaged"):
        read(data[:-40])


def test_netcdf_cells_that_are_unwritten_or_invalid_are_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "f.nc", "w") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file.createDimension("time", 3)
        file.createVariable("v", "f4", ("time",))[:2] = [0.1, -999]
        file["v"].valid_min = np.float32(-50)
    assert read((tmp_path / "f.nc").read_bytes()) == "time,v|0,0.1|1,|2,"


def test_gridded_data_is_refused(tmp_path):
    dataset = xr.Dataset({"v": (("time", "lat", "lon"), np.ones((2, 2, 2)))}, {"time": TIMES})
    with pytest.raises(InputError, match="gridded"):
        read(netcdf(dataset, tmp_path))


def test_files_cut_short_are_refused():
    for data in (xlsx(S=[[1]]), ods(), xls((0, 0, 1)), parquet({"a": [1]})):
        with pytest.raises(InputError, match=r"^f .*damaged"):
            read(data[: len(data) // 6])


def test_the_limit_is_read_at_call_time(monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 100)
    for data in (ods(), parquet({"a": range(99)}), json.dumps([[1] * 99])):
        with pytest.raises(InputError, match="over the limit"):
            read(data)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('[{"t":1,"a":{"b":1.10}},{"t":2,"c":true,"d":NaN}]', "t,a.b,c,d|1,1.10,,|2,,true,"),
        ('[["t","a"],[1,null]]', "t,a|1,"),
        ('{"t":1}\n\n{"t":2}\n{"t', "t|1||2"),
        ('{"channel":{"id":9},"feeds":[{"t":1}]}', "t|1"),
        ('{"h_units":{"time":"iso8601","v":"K"},"h":{"time":[1],"v":[2]}}', "time,v (K)|1,2"),
        ('{"a":{"5":1,"6":2},"b":{"5":3,"6":4}}', ",a,b|5,1,3|6,2,4"),
        ('{"columns":["a"],"index":[0,1],"data":[[1],[2]]}', "a|1|2"),
        (points(), "node,latitude,longitude,variance|a,48,-4.5,2"),
        ("Time(ms)=500, probe1=20.1\n\nTime(ms)=600, p=2\n", "Time(ms),probe1,p|500,20.1,||600,,2"),
        ("t: 12:00:01 a: 2\nt: 12:00:02 a: 3\n", "t,a|12:00:01,2|12:00:02,3"),
        ("Probe 1=2,5;b=1\nProbe 1=3\tb=2\nProbe 1=4", "Probe 1,b|2.5,1|3,2"),
        ("a= b=1\na=2 b=3\n", "a,b|,1|2,3"),
        ('{"location":"x"}\ndatetime,src,dst\n1,2,3\n', None),
        ("time,a\n12:00,1\n", None),
        ("[time],[a]\n1,2\n", None),
        ("".join(f"key{n}: 1\n" for n in range(60)) + "t,a\n1,2\n", None),
        ("mac,v\n" + "aa:01,5\n" * 20, None),
        ("t,v\n" + "Mon 12:00,5\n" * 20, None),
    ],
)
def test_text(text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"a":[{"t":1}],"b":[{"t":1}]}', r"several tables \(a, b\)"),
        ('{"a":[1,2],"b":[1]}', "differ in length"),
        ('[{"t":1,"t":2}]', "twice"),
        ('[{"t":1},', "damaged"),
        pytest.param("[" * 100_000, "damaged", id="deep"),
        ('{"t":1}\n{"t\n{"t":2}', "line 2"),
        (points("Polygon"), "Polygon"),
        (points(crs={"properties": {"name": "EPSG:3857"}}), "EPSG:3857"),
        ("a=1 a=2\na=1 a=2\n", "twice"),
        ("a=1\nb=2\na=1\nb=2\n", "one pair on each line"),
    ],
)
def test_bad_text(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("data", "kind", "expected"),
    [
        (pd.DataFrame({"a": pd.array([1, None])}, TIMES), "readings", f"time,a|{T0},1|{T1},"),
        (pd.DataFrame({"t": TIMES.tz_localize("UTC")}), "readings", f"t|{T0}Z|{T1}Z"),
        (pd.Series([1.0, np.inf], ["a", "b"]), "sensors", "node,variance|a,1.0|b,inf"),
        (pl.DataFrame({"t": TIMES.to_numpy(), "n": [1, None]}), "readings", f"t,n|{T0},1|{T1},"),
        (pl.DataFrame({"s": [{"a": True}]}), "readings", "s.a|true"),
        (pa.table({"d": np.array([1500], "m8[ms]")}), "readings", "d|1.5"),
        (stations().temp[0], "readings", f"time,temp (K)|{T0},1.5|{T1},"),
        ({"t": [1, 2], "v": [1.5 - 2j, pd.NA]}, "readings", "t,v|1,1.5-2j|2,"),
        (np.ma.array([0.1, 2], "f4", mask=[0, 1]), "readings", "time,0,1|0,0.1,"),
        ([np.ma.array([0.1, 2], "f4", mask=[0, 1])], "readings", "time,0,1|0,0.1,"),
        ([[1, 2.5]], "positions", "node,x,y|0,1,2.5"),
        ({"a": (1, 2), "b": (3, 4)}, "positions", "node,x,y|a,1,2|b,3,4"),
        ({"x": (1, 2), "y": (3, 4)}, "positions", "x,y|1,3|2,4"),
        ({"a": 0.5}, "sensors", "node,variance|a,0.5"),
        (sparse.csr_array([[0, 1], [1, 0]]), "links", ",0,1|0,0,1|1,1,0"),
        (np.array([[0.0, 1], [1, 2], [2, 0]]), "links", "src,dst|0,1|1,2|2,0"),
    ],
)
def test_memory(data, kind, expected):
    assert shown(table_text(data, kind)) == expected


@pytest.mark.parametrize("data", [3, {1}, [], {}, [[1], [1, 2]], {"a": [1], "b": []}, [[[1]]]])
def test_memory_that_is_no_table(data):
    with pytest.raises(InputError, match="the table of readings"):
        table_text(data, "readings")


def _huge_netcdf(folder):
    with netCDF4.Dataset(folder / "f.nc", "w") as file:
        file.createDimension("time", 100_000)
        file.createDimension("station", 100_000)
        file.createVariable("v", "f8", ("time", "station"), zlib=True)
    return (folder / "f.nc").read_bytes()


def _long_texts(_):
    texts = pa.DictionaryArray.from_arrays(np.zeros(100_000, "i4"), ["x" * 10**6])
    return parquet({"a": texts}, store_schema=False, dictionary_pagesize_limit=2**24)


CAPPED = """
import resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_DATA, (2**30 * 3 // 2,) * 2)
from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats.detect import binary_grid
from wsn_mpi.readers.text import Source
source = Source(Path(sys.argv[1]))
try:
    binary_grid(source, source.read_bytes(), "readings", None, ())
except InputError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda _: xlsx(S={"A1": 1, "XFD1048576": 1}),
        lambda _: ods(10**6, 16_000),
        lambda _: ods(1000, 1000, f'office:value-type="string" office:string-value="{"x" * 9999}"'),
        lambda _: xls((0, 0, 1), (65_535, 65_535, 1)),
        lambda _: parquet({"a": pa.nulls(30_000_000)}),
        _long_texts,
        _huge_netcdf,
    ],
)
def test_small_files_that_unpack_to_too_much(tmp_path, make):
    (tmp_path / "f").write_bytes(make(tmp_path))
    command = [sys.executable, "-c", CAPPED, tmp_path / "f"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert "over the limit" in done.stdout, done.stderr
