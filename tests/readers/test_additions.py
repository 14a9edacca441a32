"""Whatever is added to a clean table, in any source, the result is clean or a message says why."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tables import NAMES, WRITERS, clean_table, long_form, read, to_netcdf

from wsn_mpi import InputError


def record_id(frame, _, random):
    title = random.choice(["id", "ID", "_id", "rowid", "record", "uuid", "key", "ObjectID"])
    ids = random.integers(1, 5000) + random.integers(1, 4, len(frame)).cumsum()
    cells = [f"{n * 7**40 % 16**24:024x}" for n in ids.tolist()] if random.random() < 0.4 else ids
    frame.insert(random.choice([0, frame.shape[1]]), title, cells)
    return frame, [title]


def zone_column(frame, _, random):
    title = random.choice(["tz", "tz_cd", "Time zone", "zone", "Fuseau"])
    choices = [
        {"EST": -5, "EDT": -4},
        {"CST": -6, "PST": -8},
        {"+02:00": 2, "-03:00": -3},
        {"UTC": 0, "Asia/Dubai": 4},
        {"UTC+1": 1, "UTC+3": 3},
    ][random.integers(5)]
    zones = pd.Series(random.permutation(np.resize(list(choices), len(frame))))
    local = frame.time + pd.to_timedelta(zones.map(choices), "h")
    return frame.assign(time=local, **{title: zones}), [title]


def flag_column(frame, values, random):
    title = random.choice(["flag", "QC", "quality", "status", "valid", "Güte", "is_bad"])
    pairs = [
        ("good", "bad"),
        ("A", "E"),
        ("", "X"),
        ("gut", "falsch"),
        (0, 1),
        (1, 4),
        (True, False),
    ]
    good, bad = pairs[random.integers(len(pairs) - 3 * (title == "Güte" and len(values) > 1))]
    column = random.choice(values)
    if len(values) > 1 and random.random() < 0.5:
        title = random.choice([f"{column}_{title}", f"{title} {column}"])
    is_bad = np.isin(np.arange(len(frame)), random.choice(len(frame), 2, replace=False))
    frame[column] = (frame[column] + 0.7 * is_bad).round(2)  # too little to be seen as far
    frame.insert(frame.columns.get_loc(column) + 1, title, [bad if x else good for x in is_bad])
    return frame, [title]


FORMULAS = {"mean": "Average", "min": "Min", "max": "Maximum", "sum": "Total", "median": "Median"}


def summary_titles(random):
    formulas = random.choice(list(FORMULAS), random.integers(1, 4), replace=False)
    is_worded = random.random() < 0.5
    return {
        FORMULAS[name] if is_worded else f"xq{'abc'[n]}": name for n, name in enumerate(formulas)
    }


def summary_columns(frame, values, random):
    wide = frame.set_index("time") if values[1:] else frame.pivot(index="time", columns="node")
    wide, titles = wide.set_axis(NAMES, axis=1), summary_titles(random)
    wide = wide.assign(**{title: wide.agg(name, axis=1).round(2) for title, name in titles.items()})
    return wide.reset_index() if values[1:] else long_form(wide), list(titles)


def summary_rows(frame, values, random):
    titles = summary_titles(random)
    rows = [{"time": title, **frame[values].agg(name).round(2)} for title, name in titles.items()]
    return pd.concat([frame.astype({"time": str}), pd.DataFrame(rows)], ignore_index=True), list(
        titles
    )


def fault_code(frame, values, random):
    code = random.choice([-200, -127, -99, -55.5, 85, 850, 1000, 6553.5, -9999, 1e6])
    is_out = frame.time.isin(random.choice(frame.time.unique(), 2, replace=False))
    frame.loc[is_out, values if random.random() < 0.7 else values[:1]] = code
    return frame, [f"{code:.12g}"]


ADDITIONS = [record_id, zone_column, flag_column, summary_columns, summary_rows, fault_code]


def sources(frame, folder):
    yield "pandas", frame
    for form, write in WRITERS.items():
        write(frame, folder / f"log.{form}")
        yield form, folder / f"log.{form}"
    if frame.time.dtype.kind == "M":
        columns = {title: ("obs", np.array(cells.tolist())) for title, cells in frame.items()}
        dataset = xr.Dataset(columns | {"time": ("obs", frame.time.to_numpy())})
        yield "NetCDF", to_netcdf(dataset, folder / "log.nc")
    for name, part in frame.groupby("node") if "node" in frame else ():
        (folder / "each" / name).mkdir(parents=True)
        part.drop(columns="node").to_csv(folder / "each" / name / "log.csv", index=False)
    if "node" in frame:
        yield "a folder", folder / "each"


@pytest.mark.slow(keep=12)
@pytest.mark.parametrize(
    ("addition", "seed"), [(each, seed) for seed in range(30) for each in ADDITIONS]
)
def test_the_result_is_clean_or_a_message_names_the_addition(tmp_path, addition, seed):
    random = np.random.default_rng([seed, ADDITIONS.index(addition)])
    clean = clean_table(seed, random.integers(8, 40), "2024-11-15")
    frame, values = (long_form(clean), ["value"]) if seed % 2 else (clean.reset_index(), NAMES)
    frame, words = addition(frame, values, random)
    for name, source in sources(frame, tmp_path):
        try:
            found = read(source)
        except InputError as error:
            told = str(error)
        else:
            if found.equals(clean):
                continue
            # A note will do for readings that are left out, but not for any that are wrong.
            is_sound = found.frame.shape == clean.shape and found.equals(
                clean.mask(found.frame.isna().to_numpy())
            )
            told = " ".join(found.warnings + found.notes * is_sound)
        assert any(word in told.replace(str(tmp_path), "") for word in words), (name, told, frame)


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("seed", range(60))
def test_a_clean_table_gets_no_warning(seed):
    random = np.random.default_rng(seed)
    clean = clean_table(seed, random.integers(3, 400)).round(random.integers(0, 3))
    for readings in (clean, long_form(clean), clean.reset_index(drop=True).to_dict("list")):
        found = read(readings)
        assert (found.equals(clean), found.warnings) == (True, [])
