"""The manual's tables of the arrays in run.npz agree with the folders that the command saves."""

import json
import re
import shutil
from typing import NamedTuple

import numpy as np
from launching import ROOT
from scipy.io import savemat
from scipy.sparse import csc_array

RUNS = [
    "--nodes 7",
    "--nodes 7 --fusion lossless --self-gain 1 --epochs 3",
    "--nodes 7 --fusion superposed --epochs 3",
    "--nodes 7 --fading 0.9",
    "--nodes 7 --topology ring --crash 3@2",
    "--config examples/logged.toml",  # readings with an empty epoch, under direct
    "--config examples/radio.toml",  # readings, fading and measured links
    "--config one-way.toml",
    "--nodes 7 --field gp --epochs 2 --track 1 --robust --predict examples/positions.csv",
    "--config examples/logged.toml --field plane --offsets --track auto",
    "--nodes 7 --fading 0.9 --channel-age 1 --noise-correlation 0.2 --sensors peaks.csv",
]
DESIGNS = [
    "--nodes 7 --field plane",
    "--nodes 7",
    "--links examples/links.csv --fusion superposed",
    "--config one-way.toml",
    "--antennas 3 --nodes 5",
    "--channel sparse.mat",
    "--channel sparse.mat --channel-error 0.1",
    "--antennas 3 --channel-error 0.1 --noise-correlation 0.2 --sensors peaks.csv",
]
DTYPE_KINDS = {"text": "U", "boolean": "b", "integer": "i", "real": "f", "complex": "c"}


class Row(NamedTuple):
    shape: str
    type: str
    section: str


def sections():
    """The text under each heading of the part on arrays."""
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    part = page.partition("\n## The arrays\n")[2].partition("\n## ")[0]
    return dict(section.split("\n", 1) for section in part.split("\n### ")[1:])


def names_in(text):
    return re.findall(r"`(\w+)`", text)


def documented_arrays():
    rows = {}
    for title, text in sections().items():
        for line in re.findall(r"^\| (`.*) \|$", text, re.M):
            names, shape, type_, _meaning = line.split(" | ")
            for name in names_in(names):
                assert name not in rows
                rows[name] = Row(shape, type_, title)
    return rows


def documented_presence(command, rows):
    """The arrays that the command always saves, and those that it ever does."""
    if command == "run":
        always = {name for name, row in rows.items() if row.section == "In every run"}
        return always, {name for name, row in rows.items() if row.section != "In a design"}
    text = sections()["In a design"].strip()
    return set(names_in(text.partition("\n\n")[0])), set(names_in(text))


def known_sizes(record, arrays):
    """The sizes in the manual's shapes that follow from result.json and the links."""
    sizes = {"N": record["nodes"], "T": record.get("epochs"), "M": record.get("antennas"), "2": 2}
    if record["edges"] is not None:
        sizes["L"] = 2 * record["edges"] + int(np.sum(arrays["link_src"] == arrays["link_dst"]))
        receptions = {"superposed": sizes["N"], "direct": 0}
        sizes["R"] = receptions.get(record["settings"]["fusion"], sizes["L"])
    return sizes


def check_folder(folder, rows):
    """Check the shape and type of each saved array, and return the arrays' names."""
    with np.load(folder / "run.npz") as file:
        arrays = dict(file)
    sizes = known_sizes(json.loads((folder / "result.json").read_text(encoding="utf-8")), arrays)
    for name, array in arrays.items():
        assert name in rows, f"{name} has no row"
        symbols = re.findall(r"\w+", rows[name].shape)
        assert len(symbols) == array.ndim, name
        for symbol, length in zip(symbols, array.shape, strict=True):
            # Any other size is set by the first array that has it, and the rest must agree.
            assert sizes.setdefault(symbol, length) == length, f"{symbol} of {name}"
        kinds = DTYPE_KINDS | {"values": "f" if arrays.get("is_real") else "c"}
        assert array.dtype.kind == kinds[rows[name].type], name
    return set(arrays)


def test_the_manual_gives_each_arrays_name_shape_type_and_presence(cli, write, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    write("src,dst\na,b\nb,a\nb,c\nc,b\nc,d\nd,c\nd,a\nd,e\ne,a\n", "one-way.csv")
    write('links = "one-way.csv"\nconsensus = "push-sum"\n', "one-way.toml")
    write("node,peak\n" + "".join(f"{node},2\n" for node in range(7)), "peaks.csv")
    savemat(tmp_path / "sparse.mat", {"H": csc_array([[1, 0, 2j, 0], [0, 1, 1, 1]])})
    rows = documented_arrays()

    for command, cases in (("run", RUNS), ("design", DESIGNS)):
        saved = []
        for options in cases:
            assert cli(command, *options.split(), "--out", "out", "--force").code == 0, options
            saved.append(check_folder(tmp_path / "out", rows))
        # So an array with a condition must be present in some cases and absent in others.
        found = set.intersection(*saved), set.union(*saved)
        assert found == documented_presence(command, rows), command
