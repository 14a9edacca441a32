"""These tests check `wsn-mpi design`, and the channel files that it reads."""

import io
import pickle

import numpy as np
import oracle
import pytest
from launching import stored
from scipy import sparse
from scipy.io import loadmat, savemat

from wsn_mpi import Scenario, design_gains, load, run
from wsn_mpi.readers.matrix import read_matrix
from wsn_mpi.readers.text import Source

H = np.array([[1.5 - 0.25j, -2, 3j], [0.5, 1e-3 + 4j, -1 - 1j]])
TEXT = "1.5-0.25j,-2,3j\n0.5,1e-3+4j,-1-1j\n"


def saved(save, *arguments, **options):
    """Return the bytes that a function such as `np.save` writes."""
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def gains(report):
    """Return the complex gains, which a JSON report holds as pairs [real, imaginary]."""
    return np.array(report["gains"]) @ [1, 1j]


FORMS = {
    "npy": saved(np.save, H),
    "npy, by columns and big-endian": saved(np.save, np.asfortranarray(H).astype(">c16")),
    "mat": saved(savemat, {"csi": H, "snr": 3, "site": "roof"}),
    "mat, packed, among others": saved(savemat, {"G": H.T, "H": H}, do_compression=True),
    "mat, sparse": saved(savemat, {"A": sparse.csc_array(H)}),
    "mat, version 4": saved(savemat, {"A": H}, format="4"),
    "mat, version 4 and sparse": saved(savemat, {"A": sparse.csc_array(H)}, format="4"),
    "csv": TEXT,
    "pandas, named index": "rx,a,b,c\n" + "".join(f"{n},{r}\n" for n, r in enumerate(TEXT.split())),
    "pandas, from 1": ",1,2,3\n" + "".join(f"{n},{r}\n" for n, r in enumerate(TEXT.split(), 1)),
    "savetxt": saved(np.savetxt, H, header="measured"),
    "savetxt with commas": saved(np.savetxt, H, delimiter=","),
    "i for j": TEXT.replace("j", "i"),
    "MATLAB's display": "  1.5 - 0.25i  -2.0 + 0.0i   0 + 3i\n  0.5 + 0i  1e-3 + 4i  -1 - 1i\n",
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "UTF-16 with tabs": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a header": "roof,hall,cellar\n" + TEXT,
    "row labels": "".join(f"rx{n},{row}\n" for n, row in enumerate(TEXT.split())),
    "pandas": ",0,1,2\n" + "".join(f"{n},{row}\n" for n, row in enumerate(TEXT.split())),
    "header and labels": "antenna,a,b,c\n" + "".join(f"x,{row}\n" for row in TEXT.split()),
}


def read(path):
    return read_matrix(Source(path), path.read_bytes(), None)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_matrix(write, form):
    matrix, _ = read(write(FORMS[form], "h.mat" if "mat" in form else "h"))
    assert (matrix.toarray() if sparse.issparse(matrix) else matrix).tolist() == H.tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(np.save, H[0]), "has shape (3,)"),
        (saved(np.save, H * np.nan), "at index [0, 0]"),
        (saved(np.save, 0 * H), "is all zeros"),
        (saved(np.save, H)[:-5], "is damaged"),
        (saved(np.save, np.array([[{}]])), "holds object values"),
        (saved(np.save, H).replace(b"(2, 3), }      ", b"(9999, 9999), }"), "the limit"),
        (pickle.dumps(H), "never loaded"),
        (saved(savemat, {"a": H, "b": H}), "matrices a, b; choose one with --variable"),
        (saved(savemat, {"a": "text"}), "holds no matrix"),
        (saved(savemat, {"a": H})[:-20], "is damaged"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "with the option -v7"),
        ("1,2,3\n4,5\n", "line 2: 2 values, but line 1 has 3"),
        ("5,2\n3,x\n", "line 2: a channel is 'x'"),
        ("nan,nan\n1,2\n", "line 1: a channel is 'nan'"),
        (",2.5\n1,2\n", "line 1: a channel is ''"),
        ("#DIV/0!,2\n1,2\n", "line 1: a channel is '#DIV/0!'"),
        ("1,(2.5)\n1,2\n", "may stand for a minus sign"),
        ("1,2,3\n" + TEXT, "could be a header or a row"),
        ("site,101,102\na,0.5,1\nb,2,0.1\n", "could be a header or a row"),
        ("0,0.5,1\n1,2,3\n", "could be the rows' numbers"),
        ("src,dst,h\n5,7,0.5\n", "give it to --links"),
        ("1 +2i  3 -1i\n", "could be one number or two"),
        (saved(savemat, {"H": {"a": H}, "sigma": [1, 2]}), "has no numbers named H"),
        ("0,1,2\n5,6,7\n", "could be a header or a row"),
        ("1,234;2\n3;4\n", "may part thousands or decimals"),
        ("h_re,h_im\n1,2\n", "look like parts of numbers"),
        ("a,a\n1,2\n", "repeats a name"),
        ("a,b\n", "has no numbers"),
        ("", "has no rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_bad_channel_file_is_refused(cli, write, content, cause):
    assert cause in cli("design", "--channel", write(content, "h")).refusal()


def test_whole_numbers_are_a_matrix(write):
    assert read(write("1,2,3\n2,-5,6\n"))[0].tolist() == [[1, 2, 3], [2, -5, 6]]


def test_a_file_gives_the_design_that_python_does(cli, write):
    sensors = write("node,variance\ncellar,3\nhall,2\nroof,1\n", "sensors.csv")
    done = cli("design", "--channel", write(FORMS["a header"]), "--sensors", sensors, "--json")
    report, expected = done.json(), design_gains(H, [1, 2, 3], 1, "energy")
    assert (done.code, done.stderr, report["nodes"], report["antennas"]) == (0, "", 3, 2)
    assert report["node_ids"] == ["roof", "hall", "cellar"]
    assert gains(report).tolist() == expected.gains.tolist()
    assert report["variance_bound"] == expected.variance_bound


@pytest.mark.parametrize(
    ("rows", "expected"),
    [("z,3\ny,2\nx,1", [3, 2, 1]), ("3,3\n1,1\n2,2", [1, 2, 3]), ("1,7", [9, 7, 9])],
)
def test_columns_with_no_names_are_matched_to_a_sensor_table(cli, write, tmp_path, rows, expected):
    files = ("--channel", write(TEXT), "--sensors", write(rows, "sensors.csv"))
    cli("design", *files, "--sensor-noise", 9, "--out", "out")
    assert stored(tmp_path / "out")[0]["sensor_variance"].tolist() == expected


def test_a_real_matlab_file(cli, shared_data):
    path = shared_data / "csi" / "example_4358.mat"
    report = cli("design", "--channel", path, "--sensor-noise", 2, "--json").json()
    assert (report["antennas"], report["nodes"]) == (4, 256)
    expected = oracle.variances(loadmat(path)["csi_buff"], gains(report), 2, 1)
    assert report["variance"] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("model", ["rayleigh", "rician", "path-loss"])
def test_a_random_centre_is_saved_in_full_and_can_be_run_again(cli, tmp_path, model):
    options = f"--antennas 3 --nodes 20 --constraint quantized --channel-model {model} --seed 4"
    summary = cli("design", *options.split(), "--out", "out").stdout
    arrays, report = stored(tmp_path / "out")
    expected = oracle.variances(arrays["channel"], arrays["gains"], arrays["sensor_variance"], 1)
    assert report["variance"] == pytest.approx(expected, rel=1e-10)
    assert "20 sensors, a centre with 3 antennas" in summary
    assert "% of optimal" in summary
    again = cli("design", "--config", "out/result.json", "--json").json()
    assert again["gains"] == report["gains"]
    other = cli("design", "--config", "out/result.json", "--topology", "ring", "--json")
    assert model == "path-loss" or other.json()["edges"] == 20


@pytest.mark.parametrize("fusion", ["select", "lossless", "superposed", "direct"])
def test_a_network_gets_the_gains_of_its_run(cli, fusion):
    report = cli("design", "--fusion", fusion, "--self-gain", 1, "--seed", 2, "--json").json()
    result = run(Scenario(fusion=fusion, self_gain=1, seed=2))
    assert gains(report).tolist() == result.gains.tolist()
    assert (report["variance"], report["edges"]) == (result.variance, result.edges)


def test_a_design_replaces_all_of_a_saved_run_and_only_with_force(cli, tmp_path):
    cli("--out", "out")
    assert "--force" in cli("design", "--out", "out").refusal()
    assert cli("design", "--out", "out", "--force").code == 0
    assert {p.name for p in (tmp_path / "out").iterdir()} == {"result.json", "nodes.csv", "run.npz"}


def test_an_orthogonal_centre_adds_the_information_of_each_sensor(cli, write, tmp_path):
    config = write("antennas = 2\nnodes = 5\nlink_noise = 3", "c.toml")
    cli("design", "--config", config, "--out", "shared")
    report = cli("design", "--config", config, "--orthogonal", "--out", "own", "--json").json()
    own, shared = load(tmp_path / "own"), load(tmp_path / "shared")
    assert (own.centre.orthogonal, shared.centre.orthogonal, own.antennas) == (True, False, 2)
    assert np.array_equal(own.arrays()["channel"], shared.arrays()["channel"])
    heard = (abs(own.arrays()["channel"] * own.gains) ** 2).sum(axis=0)
    assert 1 / report["variance"] == pytest.approx(
        np.sum(heard / (heard * own.sensor_variance + 3))
    )
    assert report["variance"] == pytest.approx(report["variance_bound"], rel=1e-9)


def test_a_config_may_switch_orthogonal_off(cli, write):
    assert cli("--config", write("orthogonal = false", "c.toml"), "--json").json()["rounds"]


def test_a_flag_drops_the_config_settings_that_conflict_with_it(cli, write):
    config = write('constraint = "selection"\nactive = 3\nenergy = 2', "c.toml")
    flags = "--constraint energy --target-variance 0.2 --json"
    report = cli("design", "--config", config, *flags.split()).json()
    assert report["variance"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--antennas 2", "use `wsn-mpi design`"),
        ("--orthogonal", "no consensus to run"),
        ("design --orthogonal --channel table.csv", "a diagonal matrix"),
        ("design --orthogonal --fusion direct", "--fusion does not apply with --orthogonal"),
        ("sweep --vary orthogonal=true,false --out o", "give --antennas"),
        ("--json design", "put it before the options"),
        ("design --antennas 2 --topology ring", "--topology does not apply with --antennas"),
        ("design --antennas 2 --fusion lossless", "--fusion does not apply"),
        ("design --antennas 2 --fusion select", "--fusion does not apply"),
        ("design --antennas 2 --field constant", "--field does not apply"),
        ("design --antennas 1000 --nodes 1000000", "the limit"),
        ("design --antennas 2 --optimizer waterfill", "use cyclic or power or none"),
        ("design --constraint selection --active 17", "--active is 17"),
        ("design --channel table.csv --nodes 2", "has 3 columns"),
        ("design --channel table.csv --variable H", "not a MATLAB file"),
        ("design --channel table.csv --channel-model rician", "does not apply with --channel"),
        ("design --rho 1", "--rho does not apply to design"),
        ("design --channel table.csv --rician-k 1", "does not apply with --channel"),
        ("design --variable H", "give the file with --channel"),
        ("design --channel absent.npy", "does not exist"),
    ],
)
def test_bad_requests(cli, write, options, cause):
    write(TEXT)
    assert cause in cli(*options.split()).refusal()
