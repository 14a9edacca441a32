"""Draws the manual's picture of a field: the vineyard at dawn, and its uncertainty."""

from pathlib import Path

from matplotlib import pyplot

import wsn_mpi

here = Path(__file__).parent
files = {name: here / f"{name}.csv" for name in ("positions", "readings")}
scenario = wsn_mpi.Scenario(**files, fusion="direct", field="gp", predict=here / "places.csv")
result = wsn_mpi.run(scenario)
figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 3.7), layout="constrained")
figure.get_layout_engine().set(wspace=0.06)
wsn_mpi.plot(result, "field", left)
wsn_mpi.plot(result, "uncertainty", right)
figure.savefig("field.png", dpi=130)
