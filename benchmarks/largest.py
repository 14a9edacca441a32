"""Runs networks at the limits on nodes and on links, by `tree` on 2 ranks. It needs 8 GB."""

from large_run import geometric, measure
from million import show

if __name__ == "__main__":
    for what, settings in (
        ("grid", {"nodes": 5_000_000, "topology": "grid"}),
        ("geometric, just under 20,000,000 links", geometric(2_640_000)),
    ):
        show(what, settings["nodes"], measure(2, settings | {"consensus": "tree"}))
