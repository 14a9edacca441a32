"""Tests the reading of link and sensor tables, in the many forms in which people save them."""

import gzip
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsn_mpi import InputError, Scenario
from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.deploy import deploy
from wsn_mpi.readers import text
from wsn_mpi.readers.networks import read_links
from wsn_mpi.readers.sensors import read_sensors
from wsn_mpi.readers.text import Source

CLEAN = "src,dst,re,im\nA,Bé,0.5,-1.25\nBé,A,2,0\nBé,C,0.75,1e-1\nC,Bé,-3,4\n"
CHANNELS = {
    ("A", "Bé"): 0.5 - 1.25j,
    ("Bé", "A"): 2,
    ("Bé", "C"): 0.75 + 0.1j,
    ("C", "Bé"): -3 + 4j,
}
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS)


def load(path, **settings):
    """The network that a file of links gives, and the notes on it."""
    notes = Notes()
    return deploy(Scenario(links=path, **settings), 16, notes)[1], list(notes)


def by_link(network, column):
    """A value for each directed link, keyed by the names of its sender and receiver."""
    names, graph = network.layout.names, network.graph
    return {(names[s], names[d]): x for s, d, x in zip(graph.src, graph.dst, column, strict=True)}


SAVED_FORMS = {
    "clean": CLEAN,
    "no header": BODY,
    "an accent stored as two characters": CLEAN.replace("é", "e\u0301", 1),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": " " + CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, no header": BODY.replace(",", ";").replace(".", ","),
    "quoted": "\n".join('"' + row.replace(",", '","') + '"' for row in CLEAN.splitlines()),
    "trailing delimiters": CLEAN.replace("\n", ",,\n") + ",,,,,\n",
    "other words": "From,To,Real,Imag\n" + BODY,
    "other order": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.splitlines()),
    "rows reversed": "\n".join([HEADER, *ROWS[::-1]]),
    "comments": "# links from lab to roof\n\n" + CLEAN.replace("0\n", "0  # weak\n#A,C,1,1\n"),
    "numpy header": "# dst src re im\n"
    + "\n".join(f"{d},{s},{h.real},{h.imag}" for (s, d), h in CHANNELS.items()),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "header repeated": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "one complex column": "src,dst,channel\nA,Bé,0.5-1.25i\nBé,A,2\n"
    "Bé,C,(0.75+0.1j)\nC,Bé,-3 + 4I\n",
    "a last line of EOF": CLEAN + "EOF\n",
    "typeset minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_same_channels(write, form):
    network, notes = load(write(SAVED_FORMS[form]))
    assert network.layout.names == ("A", "Bé", "C")
    assert by_link(network, network.channel) == CHANNELS
    assert notes == []


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Links from lab to roof\n" + CLEAN, "skipped 1 line above the header"),
        ("\n".join([HEADER + ",rssi", *(row + ",-70" for row in ROWS)]), "1 column (rssi)"),
        ("\n".join(["," + HEADER, *("9," + row for row in ROWS)]), "1 column (no name)"),
        (CLEAN + "A,A,1,1\n" + ROWS[0], "dropped 1 self link, 1 repeated row"),
        (CLEAN.encode("cp1252"), "read as cp1252, which makes line 2 'A,Bé,0.5,-1.25'"),
        (CLEAN + "A,C,1,1\n", "dropped 1 one-way link"),
    ],
)
def test_what_is_left_out_gets_a_note(write, content, note):
    network, notes = load(write(content))
    assert by_link(network, network.channel) == CHANNELS
    assert len(notes) == 1
    assert note in notes[0].text


def test_a_file_with_no_pair_both_ways_is_undirected(write):
    network, notes = load(write("src,dst,re,im\nb,a,1,2\nb,c,3,4\n"))
    expected = {("a", "b"): 1 + 2j, ("b", "a"): 1 + 2j, ("b", "c"): 3 + 4j, ("c", "b"): 3 + 4j}
    assert (by_link(network, network.channel), notes) == (expected, [])


def test_delivery_probabilities(write):
    path = write("1 2 0.9\n2 1 10%\n2 3 0.4\n2 3 0.6\n3 2 1\n1 3 0.8\n3 1 0.05\n3 4\n")
    network, notes = load(path, largest_component=True)
    expected = {("1", "2"): 0.9, ("2", "1"): 0.1, ("2", "3"): 0.5, ("3", "2"): 1}
    assert by_link(network, network.layout.delivery) == expected
    assert "1 row with no delivery probability (line 8)" in notes[0].text
    assert "1 weak link (--min-pdr 0.1), 1 one-way link" in notes[0].text
    assert "3 of 4 nodes; left out 4" in notes[1].text
    assert load(path, largest_component=True, min_pdr=0.05)[0].graph.edges == 3


def test_a_refusal_names_the_unmeasured_rows_that_led_to_it(write):
    with pytest.raises(InputError, match=r"disconnected after dropping 1 row .* \(line 2\)"):
        load(write("a,b,0.9\nb,c,n/a\n"))
    with pytest.raises(InputError, match="no row has a delivery probability"):
        load(write("src,dst,pdr\na,b,\nb,c,\n"))


def test_a_spreadsheet_error_value_is_not_a_comment(write):
    with pytest.raises(InputError, match=r"line 2: .* #N/A"):
        load(write("a,b\n#N/A,b\n"))


def test_names_that_look_alike_stay_apart_with_a_note(write):
    network, notes = load(write("hall,roof\nHALL,roof\n"))
    assert network.graph.size == 3
    assert "HALL and hall" in notes[0].text


def test_a_reverse_link_that_delivers_nothing_still_makes_the_file_directed(write):
    with pytest.raises(InputError, match="no links after dropping 1 weak link"):
        load(write("a,b,0.9\nb,a,0\n"), min_pdr=0)


@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1))
def test_links_need_both_directions_unless_no_pair_has_both(tmp_path_factory, pairs):
    path = tmp_path_factory.mktemp("links") / "links.txt"
    path.write_text("".join(f"{src} {dst}\n" for src, dst in pairs))
    links = {(str(s), str(d)) for s, d in pairs if s != d}
    reverse = {(d, s) for s, d in links}
    layout, _ = read_links(Source(path)).layout(0.1)
    found = {
        (layout.names[s], layout.names[d])
        for s, d in zip(layout.graph.src, layout.graph.dst, strict=True)
    }
    assert found == (links & reverse or links | reverse)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has no rows"),
        ("src,dst\n# nothing\n", "has no rows"),
        ("a,a\n", "has no links after dropping 1 self link"),
        ("a,b\nc,d\nd,e\n", "disconnected: a, b cannot reach the other 3 nodes; .*--largest-comp"),
        ("a,b\nb,a\nb,c\n", "disconnected after dropping 1 one-way link: c cannot"),
        ("a,b,0.5\nb,c,1.5\n", "line 2: pdr is '1.5'; give a probability"),
        ("a,b,-70\n", "line 1: pdr is '-70'"),
        ("a,b,1,nan\n", "line 1: im is 'nan'; give a finite number"),
        ("src,dst,re,im\na,b,1\n", "line 2: im is ''"),
        ("a,b,1_0,0\n", "line 1: re is '1_0'"),
        ("a,b,1e-200,0\n", "line 1: the channel is"),
        ("src,dst,re\na,b,1\n", "add the column im"),
        ("src,from,dst\na,b,c\n", "src, from all mean src"),
        ("a,b\nb,c,0.5\n", "line 2: 3 values in a table of 2 columns"),
        ("a,b\nb\n", "line 2: a node's name is missing"),
        ("a,b,1,2,3\n", "line 1: 5 columns and no known header"),
        ('a,b\n"b,c\n', "line 2: a quote is left open"),
        ("src,dst,rssi\na,b,70.5\n", "line 2: rssi is '70.5'; give dBm"),
        ("1,2.0\n2,3.0\n", "line 2: 2 and 2.0 may be one node"),
        ("a,#b\n#b,c\n", "# starts a comment"),
        ("u,v\n1,2\n", "line 1: u, v are not known column names"),
        ("a,b\nsrc,dst\nb,c\n", "line 1: this may be a row, but it is above the header"),
        ("1 2 0,75\n", "could part columns or decimals"),
        ("a;b;1,234;0\n", "re is 1,234, where the mark may part thousands or decimals"),
        ("a;b;1.234;0,5\n", "re is 1.234, where the mark"),
        (CLEAN.encode() + "é,A,1,1".encode("cp1252"), "line 6: this is not UTF-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        (gzip.compress(bytes(257) + b"ustar\0", mtime=0), "tar archive"),
        (pickle.dumps([1]), "never loaded"),
        (b"PK\x03\x04", "save the table as CSV"),
        (b"ab\0cd", "not a text file"),
    ],
)
def test_bad_link_tables(write, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        load(write(content))


def test_a_file_over_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 200)
    with pytest.raises(InputError, match="over the limit of 0 MiB;"):
        load(write(CLEAN * 9))
    with pytest.raises(InputError, match="when unpacked"):
        load(write(gzip.compress(CLEAN.encode() * 9)))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Küche", "Büro", "Entrée"]),
        ("cp1251", ["Крыша", "Подвал", "Кухня"]),
        ("cp932", ["屋上センサー", "地下室", "台所"]),
    ],
)
def test_code_pages(write, encoding, names):
    path = write("{},{}\n{},{}\n".format(*names[:2], *names[1:]).encode(encoding))
    (guessed, notes), (named, no_notes) = load(path), load(path, encoding=encoding)
    assert set(guessed.layout.names) == set(named.layout.names) == set(names)
    assert (f"read as {encoding}" in notes[0].text, no_notes) == (True, [])


@pytest.mark.parametrize(
    "content",
    [
        "node,variance\nmote 1,0.5\nB,2\n",
        "mote 1,0.5\nB,2\nB,2\n",
        "Variance (K²);Sensor ID\n0,5;mote 1\n2,000;B\n",
        '"mote 1" 5e-1\nB 2',
        ",variance\nmote 1,0.5\nB,2\n",
        '"node" "variance"\n"1" "mote 1" 0.5\n"2" "B" 2',
    ],
)
def test_sensor_tables(write, content):
    assert read_sensors(Source(write(content))) == ({"mote 1": 0.5, "B": 2}, {})


@pytest.mark.parametrize("variance", ["-1", "0", "nan", "inf", "1e999", "", "high"])
def test_bad_variances(write, variance):
    with pytest.raises(InputError, match=f"line 3: variance is '{variance}'; give a positive"):
        read_sensors(Source(write(f"node,variance\nA,1\nB,{variance}\n")))


def test_sensors_are_matched_by_name(write):
    links, sensors = write(CLEAN), write("C,3\nA,1\nZ,9\n", "sensors.csv")
    with pytest.raises(InputError, match=r"no variance for Bé; .*--sensor-noise"):
        load(links, sensors=sensors)
    network, notes = load(links, sensors=sensors, sensor_noise=2)
    assert network.sensor_variance.tolist() == [1, 2, 3]
    assert "1 sensor that the network does not have (Z)" in notes[0].text
    with pytest.raises(InputError, match="line 2: a second variance for A"):
        read_sensors(Source(write("A,1\nA,2\n")))


def test_a_topology_takes_its_nodes_from_the_sensor_table(write):
    network, _ = load(None, topology="path", sensors=write("n10,3\nn9,2\nn1,1\n"))
    assert network.layout.names == ("n1", "n9", "n10")
    assert network.sensor_variance.tolist() == [1, 2, 3]


def test_intel_lab(shared_data):
    path = shared_data / "intel_lab" / "connectivity.txt"
    layout, _ = read_links(Source(path)).layout(0.1)
    assert (layout.graph.size, layout.graph.edges) == (55, 401)
    with pytest.raises(InputError, match="0, 5 cannot reach the other 53 nodes"):
        load(path)
