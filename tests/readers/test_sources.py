"""One table gives one result, from any source and in any layout."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from tables import WRITERS, to_netcdf

import wsn_mpi
from wsn_mpi import InputError, Scenario, run

PLAIN = {"fusion": "direct", "sensor_noise": 1}


def drawn(seed):
    """A wide frame, indexed by time, with gaps but no empty row or column."""
    random = np.random.default_rng(seed)
    nodes, epochs = random.integers(2, 6), random.integers(3, 9)
    values = np.round(random.normal(20, 1, (epochs, nodes)), random.integers(1, 13))
    values[1:, 1:][random.random((epochs - 1, nodes - 1)) < 0.2] = np.nan
    times = pd.Timestamp("2024-05-20") + pd.to_timedelta(np.arange(epochs) * 90, "min")
    names = random.choice(["hall", "Bé 2", "n10", "n9", "7", 'a "b"', "x,y"], nodes, replace=False)
    return pd.DataFrame(values, pd.Index(times, name="time"), names)


def layouts(wide):
    long = wide.reset_index().melt("time", var_name="node", value_name="value")
    parts = {part: getattr(wide.index, part) for part in ("year", "month", "day", "hour", "minute")}
    return {
        "wide": wide.reset_index(),
        "long": long.sample(frac=1, random_state=0)[["value", "time", "node"]],
        "time in parts": pd.DataFrame(parts).join(wide.reset_index(drop=True)),
    }


def netcdf(frame, path):
    to_netcdf(frame.set_index(["time", "node"]).to_xarray(), path)


def sources(wide, folder):
    for layout, frame in layouts(wide).items():
        yield f"pandas, {layout}", frame.reset_index(drop=True)
        yield f"polars, {layout}", pl.from_pandas(frame)
        for form, write in (WRITERS | ({"nc": netcdf} if layout == "long" else {})).items():
            write(frame, path := folder / f"{layout}.{form}")
            yield path.name, path
    yield "an index of times", wide
    yield "xarray", xr.DataArray(wide, dims=("time", "node"), name="value")
    (folder / "each").mkdir()
    for name in wide:
        wide[name].rename("value").to_csv(folder / "each" / f"{name}.csv")
    yield "a file for each node", folder / "each" / "*.csv"


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("seed", range(25))
def test_every_source_and_layout_gives_one_result(tmp_path, seed):
    wide = drawn(seed)
    first = run(Scenario(readings=wide, **PLAIN))
    assert first.to_pandas().index.tolist() == wide.index.tolist()
    np.testing.assert_allclose(first.epoch_estimates, wide.mean(axis=1), rtol=1e-8)
    for name, source in sources(wide, tmp_path):
        result = run(Scenario(readings=source, **PLAIN))
        assert (name, result.node_ids.tolist()) == (name, first.node_ids.tolist())
        assert (name, result.epoch_times.tolist()) == (name, first.epoch_times.tolist())
        np.testing.assert_allclose(result.epoch_readings, first.epoch_readings, 1e-15, err_msg=name)
    as_array = run(Scenario(readings=wide[first.node_ids].to_numpy(), **PLAIN))
    np.testing.assert_array_equal(as_array.epoch_estimates, first.epoch_estimates)


def test_arrays_give_the_network_and_the_variances():
    readings, variances = np.array([[1, 2, 4.0], [2, np.nan, 5]]), np.array([1, 2, 4.0])
    for links in ([[0, 1], [1, 2], [2, 1], [1, 0]], [[0, 1, 0], [1, 0, 1], [0, 1, 0]]):
        given = {"links": np.array(links), "positions": np.array([[0, 0], [0, 1], [3, 5.5]])}
        result = run(Scenario(readings=readings, sensors=variances, fusion="direct", **given))
        assert (result.edges, result.positions[2].tolist()) == (2, [3, 5.5])
        assert result.epoch_estimates == pytest.approx([3 / 1.75, 3.25 / 1.25])


def test_a_result_from_memory_saves_reloads_and_runs_again(cli, tmp_path):
    frame = drawn(0)
    links = pd.DataFrame({"src": frame.columns[:-1], "dst": frame.columns[1:]})
    scenario = Scenario(readings=frame, links=links, sensor_noise=1)
    result = run(scenario)
    frame.iloc[0, 0] = 99  # the scenario has its own copy
    result.save(tmp_path / "first")
    loaded = wsn_mpi.load(tmp_path / "first")
    assert loaded.scenario == result.scenario == Scenario(**scenario.to_dict())
    assert run(replace(loaded.scenario, seed=0)).estimate == result.estimate
    assert cli("--config", "first/result.json", "--out", "again").code == 0
    for name in ("estimates.csv", "nodes.csv"):
        assert (tmp_path / "again" / name).read_text() == (tmp_path / "first" / name).read_text()
    assert "readings in memory" in wsn_mpi.report(tmp_path / "first").read_text()


def test_a_sweep_takes_frames_and_knows_them_by_their_content(tmp_path):
    def sweep(frame, trials):
        scenario = Scenario(readings=frame, **PLAIN)
        return wsn_mpi.sweep(scenario, {"topology": ["ring", "star"]}, trials, tmp_path / "out")

    wide = drawn(1)
    sweep(wide, 1)
    resumed = sweep(wide.copy(), 2)
    assert "resuming, with 2 of 4" in resumed.notes[0]
    last = wide.iloc[-1].mean()
    assert [row["estimate"] for row in wsn_mpi.load(tmp_path / "out").trials] == pytest.approx(
        [last] * 4
    )
    with pytest.raises(InputError, match="holds a sweep with other settings"):
        sweep(wide + 1, 2)
    varied = wsn_mpi.sweep(PLAIN, {"readings": [wide, wide + 1]}, 1, tmp_path / "varied")
    assert [row["estimate"] for row in varied.trials] == pytest.approx([last, last + 1])
    assert len({row["readings"] for row in varied.summary}) == 2
    assert json.loads((tmp_path / "varied" / "sweep.json").read_text())["inputs"] == {}
    assert "readings in memory" in wsn_mpi.report(tmp_path / "out").read_text()


def test_a_frame_is_checked_as_a_file_is():
    frame = pd.DataFrame({"time": [0, 1], "a": [1.0, np.inf], "b": [1.0, 2]})
    with pytest.raises(InputError, match=r"readings in memory \(\w+\), row 2: column a is 'inf'"):
        run(Scenario(readings=frame, **PLAIN))


@pytest.mark.parametrize("index", [pd.Index([1, 3, 4], name="run"), pd.Index([1, 3, 4]), None])
def test_the_index_of_a_frame_of_numbers_is_its_time(index):
    frame = pd.DataFrame([[20.625, 21], [np.nan, np.nan], [22, 23]], index, ["a", "b"])
    found = run(Scenario(readings=frame, decimal=",", **PLAIN)).to_pandas()["estimate"]
    assert found.index.tolist() == frame.index.tolist()
    np.testing.assert_allclose(found, [20.8125, np.nan, 22.5])


def test_two_pairs_are_links_and_a_filtered_frame_keeps_its_names():
    assert run(Scenario(links=np.array([[0, 1], [1, 2]]))).nodes == 3
    rooms = pd.DataFrame({"room": list("abc"), "x": [0, 1, 2], "y": 0}, [0, 2, 5])
    assert run(Scenario(positions=rooms)).node_ids.tolist() == list("abc")
