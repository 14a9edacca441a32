"""No result misleads in silence: gains that are off, bounds beside the noise, and faults."""

import json
import re
import sys

import networkx as nx
import numpy as np
import oracle
import pytest
from launching import launch, rows
from matplotlib.figure import Figure

import wsn_mpi
from wsn_mpi import InputError, Scenario, design_gains, run
from wsn_mpi.base import stages

OFFSET = {"fusion": "superposed", "theta": 1.7e9, "sensor_noise": 1e-4, "link_noise": 1e-4}


def flags(settings):
    return [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]


def warned(done):
    return re.findall(r"^wsn-mpi: warning: (.*)", done.stderr, re.M)


@pytest.mark.parametrize("optimizer", ["cyclic", "power", "waterfill"])
def test_survivors_that_hold_only_sensors_which_are_off_are_refused(optimizer):
    with pytest.raises(InputError, match="switched off"):
        run(Scenario(nodes=4, seed=3, crash="3@20", optimizer=optimizer))
    assert run(Scenario(nodes=4, seed=3, crash="3@20", optimizer="none")).variance < 100


@pytest.mark.parametrize(
    "goal", [{}, {"peak": 1.6}, {"target_variance": 3}, {"constraint": "selection", "active": 9}]
)
def test_a_gain_is_exactly_0_where_water_filling_says_so(goal):
    random, off = np.random.default_rng(0), 0
    for _ in range(4 if "target_variance" in goal else 25):
        problem = np.diag(random.rayleigh(size=12)), random.uniform(0.5, 1.5, 12), 30
        found, best = (
            design_gains(*problem, **{"constraint": "energy", "optimizer": name} | goal)
            for name in ("cyclic", "waterfill")
        )
        assert (found.gains == 0).tolist() == (best.gains == 0).tolist()
        assert found.history[-1] == found.variance == pytest.approx(best.variance, rel=1e-9)
        off += np.sum(best.gains == 0)
    assert off > 10


@pytest.mark.parametrize("optimizer", ["cyclic", "waterfill"])
def test_a_tiny_gain_on_a_strong_channel_is_not_off(optimizer):
    design = design_gains(np.diag([1e18, 1]), 1, 1, "energy", optimizer)
    assert 0 < abs(design.gains[0]) < 1e-3
    assert design.variance == pytest.approx(1 / (1 + 2 / 3))


def test_a_group_of_coupled_sensors_can_be_off_too():
    channel = np.array([[1, 1, 0, 0], [0, 0, 0.1, 0.1j]])
    assert (design_gains(channel, 1, 10, "energy").gains != 0).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("optimizer", ["cyclic", "power"])
def test_a_sensor_that_is_off_comes_back_when_its_channel_does(optimizer):
    design = design_gains(np.diag([1, 2]), 1, 1, "energy", optimizer, start=[1, 0])
    best = design_gains(np.diag([1, 2]), 1, 1, "energy", "waterfill")
    assert design.variance == pytest.approx(best.variance, rel=1e-8)


def test_the_optimisers_agree_in_a_sweep_with_a_crash(cli):
    options = "--nodes 6 --crash 0@20 --link-noise 10 --max-rounds 500 --trials 12 --out out"
    done = cli("sweep", "--vary", "optimizer=cyclic,waterfill", *options.split(), "--json")
    cyclic, waterfill = done.json()["summary"]
    assert cyclic["failed"] == waterfill["failed"] > 0
    assert cyclic["variance"] == pytest.approx(waterfill["variance"], rel=1e-4)
    assert "leave out trials that failed" in warned(done)[-1]


def test_survivors_with_next_to_no_information_are_warned_of(write):
    sensors = write("node,variance\n0,1e-6\n1,1\n2,1\n")
    result = run(Scenario(fusion="direct", topology="ring", sensors=sensors, crash="0@5"))
    assert result.warning_kinds == ("lost_information",)
    assert ["5e+05 times the whole network's" in text for text in result.warnings] == [True]


@pytest.mark.parametrize(
    "more", [{}, {"loss": 0.3}, {"consensus": "metropolis"}, {"bits": 12}, {"fusion": "select"}]
)
def test_with_no_tol_a_hundredth_of_the_deviation_is_proved(more):
    result = run(Scenario(**OFFSET | {"theta": 1.7e8 if more else 1.7e9} | more))
    assert (result.status, result.warnings) == ("converged", [])
    assert abs(result.estimate - result.central_estimate) <= result.error_bound <= result.std / 100


def test_a_tol_that_is_given_is_obeyed_and_its_cure_works(cli, tmp_path):
    done = cli(*flags(OFFSET), "--tol", 1e-9, "--quiet", "--out", "out")
    (text,) = warned(done)
    assert (done.code, done.stdout, done.stderr) == (0, "", f"wsn-mpi: warning: {text}\n")
    result = wsn_mpi.load(tmp_path / "out")
    assert (
        result.warnings == [text] == cli(*flags(OFFSET), "--tol=1e-9", "--json").json()["warnings"]
    )
    assert f"is {result.error_bound / result.std:.3g} times the standard deviation" in text
    page = wsn_mpi.report(tmp_path / "out").read_text()
    assert page.index(text) < page.index('class="tiles"')
    assert "add --std-tol 0.01" in text
    assert warned(cli(*flags(OFFSET), "--tol", 1e-9, "--std-tol", 0.01)) == []

    record = json.loads((path := tmp_path / "out" / "result.json").read_text())
    del record["warnings"], record["settings"]["std_tol"]
    path.write_text(json.dumps(record))
    assert wsn_mpi.load(tmp_path / "out").warnings == [text]


@pytest.mark.parametrize("given", [{}, {"tol": 1e-9}])
def test_stored_settings_remember_whether_tol_was_given(cli, tmp_path, given):
    settings = OFFSET | {"optimizer": "none"} | given
    first = run(scenario := Scenario(**settings))
    first.save(tmp_path / "out")
    assert (scenario.tol, bool(first.warnings)) == (1e-9, bool(given))
    assert run(Scenario(**scenario.to_dict())).rounds == first.rounds
    assert cli("--config", "out/result.json", "--json").json()["rounds"] == first.rounds
    for name, source in (("a", scenario), ("b", settings)):
        assert wsn_mpi.sweep(source, {}, 1, tmp_path / name).trials[0]["rounds"] == first.rounds


def test_sweeps_with_and_without_tol_do_not_mix(cli):
    sweep = ("sweep", *flags(OFFSET), "--optimizer=none", "--trials=2", "--out=out", "--json")
    assert cli(*sweep).json()["warnings"] == []
    longer = cli(*sweep, "--trials=4", "--tol=1e-9").json()
    assert (longer["trials"], longer["warnings"]) == (4, [])
    assert "begun with the default --std-tol" in longer["notes"][0]
    assert cli(*sweep, "--tol=1e-9", "--out=given").json()["summary"][0]["warned"] == 2
    assert cli(*sweep, "--trials=4", "--out=given").json()["summary"][0]["warned"] == 4


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"tol": 1e-2, "message_noise": 1e-4}, "lower --message-noise"),
        ({"theta": 1e12, "sensor_noise": 1e-6, "tol": 1e-16, "max_rounds": 500}, "lower --theta"),
        (
            {"topology": "path", "consensus": "metropolis", "max_rounds": 40},
            "--consensus chebyshev",
        ),
    ],
)
def test_a_warning_names_the_cure_for_its_own_cause(settings, cure):
    assert cure in run(Scenario(**settings)).warnings[0]


def test_a_gap_in_the_readings_is_not_blamed_on_a_crash(write):
    sensors, log = (
        write("node,variance\na,1e-3\nb,1\nc,1\n"),
        write("t,a,b,c\n1,1,2,3\n2,,2,3\n", "log"),
    )
    given = {"sensors": sensors, "readings": log, "topology": "complete"}
    assert run(Scenario(fusion="direct", crash="a@5", **given)).warnings == []


def test_a_sweep_of_split_networks_shows_no_bound(cli):
    done = cli("sweep", "--topology=path", "--nodes=4", "--cut=1,2@5", "--trials=2", "--out=out")
    assert ("partitioned" in done.stdout, "bound" in done.stdout.splitlines()[0]) == (True, False)


def test_another_tol_turns_the_default_share_off():
    changed = Scenario(**Scenario().to_dict() | {"tol": 0.3})
    assert changed == Scenario(tol=0.3)
    assert run(changed).rounds < run(Scenario(tol=0.3, std_tol=1e-6)).rounds


@pytest.mark.parametrize("faults", [{}, {"loss": 0.3}])
def test_where_rounding_allows_no_better_the_run_ends_soon_and_warns(faults):
    result = run(Scenario(theta=1e12, sensor_noise=1e-8, link_noise=1e-8, **faults))
    assert result.status == "converged"
    assert result.rounds < 4 * run(Scenario(**faults)).rounds
    assert ["rounding allows no better" in text for text in result.warnings] == [True]


@pytest.mark.parametrize("faults", [{}, {"loss": 0.3}])
def test_a_run_that_proved_its_tol_has_converged_when_the_rounds_run_out(faults):
    settings = OFFSET | {"optimizer": "none"} | faults
    enough_for_tol = run(Scenario(tol=1e-9, **settings)).rounds + 2
    result = run(Scenario(max_rounds=enough_for_tol, **settings))
    assert (result.status, result.error_bound < 1.7) == ("converged", True)
    assert ["raise --max-rounds" in text for text in result.warnings] == [True]


def test_a_run_with_no_bound_is_warned_of():
    assert run(Scenario(max_rounds=2)).warning_kinds == ("loose_bound",)


def test_an_earlier_epoch_with_a_loose_bound_is_named(write):
    readings = write("time,a,b,c\n1,1e15,1e15,1e15\n2,1,2,3\n")
    result = run(Scenario(readings=readings, sensor_noise=1, fusion="direct", valid_range="0,1e16"))
    assert result.error_bound < result.std / 100
    assert "in epoch 1," in result.warnings[0]


def test_a_sweep_counts_its_warnings(cli, tmp_path):
    done = cli("sweep", "--vary", "tol=1e-9,10", "--nodes=30", "--trials=3", "--out=out", "--json")
    assert [row["warned"] for row in done.json()["summary"]] == [0, 3]
    assert done.json()["warnings"] == warned(done)
    assert warned(done)[0].startswith("3 of 6 trials: the proved error bound is")
    assert [bool(row["warnings"]) for row in rows(tmp_path / "out/trials.csv")] == [
        0,
        0,
        0,
        1,
        1,
        1,
    ]
    assert warned(done)[0] in wsn_mpi.report(tmp_path / "out").read_text()
    for path in tmp_path.glob("out/journal/*"):  # as trials were saved before they had warnings
        path.write_text(re.sub(r', "warnings": "[^"]*"', "", path.read_text()))
    assert wsn_mpi.load(tmp_path / "out").warnings[0].startswith("3 of 6 trials")


def drawn_scenario(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    fusion = ("select", "lossless", "superposed", "direct")[seed % 4]
    faults = [{}, {}, {"consensus": "chebyshev"}, {"loss": 0.3}, {"delay": 2, "wake": 0.9}]
    faults += [{"bits": 10}, {"consensus": "push-sum"}, {"message_noise": 1e-12, "max_rounds": 300}]
    faults += [{"crash": "1@9"}, {"crash": "0@30", "loss": 0.1}] * (fusion in ("select", "direct"))
    return {
        "seed": seed,
        "fusion": fusion,
        "nodes": int(random.integers(3, 8)),
        "theta": pick(1, -1, 1j)
        * pick(1e12, 10 ** random.uniform(0, 12), 10 ** random.uniform(6, 12)),
        "sensor_noise": pick(1e-12, 10 ** random.uniform(-12, 0), 10 ** random.uniform(-6, 0)),
        "link_noise": pick(1e-12, 10 ** random.uniform(-12, 0), 10 ** random.uniform(-6, 1)),
        "epochs": pick(1, 1, 3),
        **pick(*faults),
        **pick({}, {}, {}, {"tol": 1e-9}, {"tol": 1e-4}),
    }


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("first", range(0, 400, 20))
def test_no_run_exits_0_in_silence_with_a_bound_above_a_tenth_of_its_deviation(
    cli, tmp_path, first
):
    seen = set()
    for seed in range(first, first + 20):
        settings = drawn_scenario(seed)
        done = cli(*flags(settings), "--quiet", "--json", "--out", seed)
        if done.code:
            assert done.code == 3 or "hold no reading" in done.stderr, settings
            continue
        report, result = done.json(), wsn_mpi.load(tmp_path / str(seed))
        is_loose = (result.epoch_error_bound > np.sqrt(result.epoch_variance) / 10).any()
        is_told = any("times the standard deviation" in text for text in warned(done))
        assert (is_told, report["warnings"]) == (is_loose, warned(done)), settings
        distance = oracle.exact_distance(result.arrays(), settings["fusion"], result.estimate)
        assert distance <= report["error_bound"], settings
        seen.add(bool(is_loose))
    assert seen == {False, True}


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("link_noise", [1e-6, 1e-12, 1e-24])
@pytest.mark.parametrize(("shape", "seed"), [(nx.path_graph, 0), (nx.complete_graph, 1)])
def test_the_bound_counts_the_rounding_of_the_weights(write, shape, seed, link_noise, is_real):
    """Variances that differ widely make the solve ill-conditioned."""
    graph = shape(5)
    nx.set_node_attributes(graph, {node: 1e-6**node for node in graph}, "variance")
    log = write("time,0,1,2,3,4\n1,1,2,3,4,5\n2,0.7,-1e-3,,1e-9,2e-12\n")
    settings = {"readings": log} if is_real else {"theta": 0}
    settings |= {"fusion": "superposed", "optimizer": "none", "tol": 1e-12, "max_rounds": 300}
    result = run(Scenario.from_graph(graph, seed=seed, link_noise=link_noise, **settings))
    distance = oracle.exact_distance(result.arrays(), "superposed", result.estimate)
    assert distance <= result.error_bound < (result.std / 100 if link_noise > 1e-24 else np.inf)


def test_after_a_crash_no_design_is_set_against_the_whole_networks_bound(cli, tmp_path):
    done = cli("--nodes", 6, "--crash", "0@20", "--seed", 1, "--out", "out")
    assert (done.code, "for the nodes left" in done.stdout) == (0, True)
    assert not re.search("optim|bound:", done.stdout)
    ax = wsn_mpi.plot(tmp_path / "out", "variance", Figure().add_subplot())
    assert "proved bound" not in [label.get_text() for label in ax.get_yticklabels()]
    assert "below the bound" not in wsn_mpi.report(tmp_path / "out").read_text()


def test_nor_in_an_epoch_that_lacks_a_reading(cli, write):
    write("time,a,b,c\n1,1,2,\n2,,2,3\n", "log.csv")
    done = cli("--readings", "log.csv", "--sensor-noise", 1, "--link-noise", 0.01)
    assert ("that epoch's 2 readings" in done.stdout, "optim" in done.stdout) == (True, False)


def test_a_late_crash_is_warned_of_once_and_before_the_rounds(cli, monkeypatch):
    done = cli("--nodes", 3, "--fusion", "direct", "--crash", "0@1200", "--json")
    assert (done.code, done.json()["warnings"]) == (0, warned(done))
    assert ["--crash 0@1200 comes long after" in text for text in warned(done)] == [True]
    assert warned(cli("--crash", "0@100")) == []

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(stages, "observers", [lambda stage: stage == "hop" and interrupt()])
    assert "0@5000000" in warned(cli("--crash", "0@5000000", "--quiet"))[0]


@pytest.mark.parametrize("fusion", ["direct", "lossless"])
def test_a_report_speaks_only_of_its_own_scheme(tmp_path, fusion):
    result = run(Scenario(fusion=fusion, nodes=4))
    page = wsn_mpi.report(result, tmp_path).read_text()
    assert not re.search("select|arrow", "".join(re.findall("<figcaption>.*?<", page)))
    assert ('alt="Variance"' in page) == (fusion != "direct")
    ax = wsn_mpi.plot(result, "variance", Figure().add_subplot())
    assert len(ax.patches) == (1 if fusion == "direct" else 4)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("options", ["--out out", "--help", "design --json"])
def test_output_to_a_full_device_has_a_cause(tmp_path, options):
    done = launch("bash", "-c", f"'{sys.executable}' -m wsn_mpi {options} >/dev/full", cwd=tmp_path)
    assert "standard output (No space left on device)" in done.refusal()
    assert (tmp_path / "out" / "result.json").exists() == ("--out" in options)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_standard_error_does_not_cost_the_answer():
    done = launch("bash", "-c", f"'{sys.executable}' -m wsn_mpi --tol 10 --json 2>/dev/full")
    assert (done.code, len(done.json()["warnings"])) == (0, 1)
