"""The kinds of the warnings from before a run, and which of them fail the model check."""

import numpy as np
import pytest

from wsn_mpi import Scenario
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.deployment.deploy import deploy

READINGS = np.random.default_rng(0).normal(20, 1, (4, 40))
COPIED = READINGS[[0, 1, 2, 3, 3]]
STUCK = np.vstack([READINGS[:3], np.full((3, 40), [[19.5], [20.1], [20.5]])])


@pytest.mark.parametrize(
    ("readings", "noise", "kinds", "is_calibrated"),
    [
        (READINGS, None, [], True),
        (COPIED, None, [NoteKind.COPIES], True),
        (COPIED, 1, [NoteKind.COUNTED_TWICE], False),
        (STUCK, None, [NoteKind.STUCK_SENSORS], False),
    ],
    ids=["sound", "copies left out", "copies kept", "stuck"],
)
def test_the_kinds_decide_whether_the_calibration_holds(
    saved, readings, noise, kinds, is_calibrated
):
    notes = Notes()
    deployed = deploy(Scenario(readings=saved(readings), sensor_noise=noise), 16, notes)
    assert [note.kind for note in notes if note.is_warning] == kinds
    assert deployed.is_calibrated is is_calibrated


def test_a_note_that_files_share_is_given_once_with_its_kind(write):
    files = [write(f"Log\ntime,value\n0,{n}\n1,{n}.5\n", f"{n}.csv") for n in (1, 2, 3)]
    deploy(Scenario(readings=files, sensor_noise=1), 16, notes := Notes())
    text = f"{files[0]} and 2 more: skipped 1 line above the header"
    assert list(notes) == [(NoteKind.FILE_FORMAT, text, False)]
