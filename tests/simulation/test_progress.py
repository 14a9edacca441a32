"""The progress bar: where it appears, what it claims, and that it leaves other output whole."""

import os
import pty
import re
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from launching import launch

import wsn_mpi
from wsn_mpi import InputError, Scenario
from wsn_mpi.base.console import print_message
from wsn_mpi.consensus.driver import Consensus
from wsn_mpi.consensus.kernels import choice
from wsn_mpi.simulation import progress
from wsn_mpi.simulation.coordinator import Coordinator
from wsn_mpi.simulation.progress import Progress
from wsn_mpi.simulation.progress_bar import Frame, available_bar
from wsn_mpi.transport.halo import HaloExchange

HIDE_CURSOR, SHOW_CURSOR, ERASE_LINE = "\x1b[?25l", "\x1b[?25h", "\x1b[2K"


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("TTY_INTERACTIVE", raising=False)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def followed(epochs=1, expected=100, tol=1e-9):
    """Return a `Progress`, and the stand-in for a worker that it follows."""
    loop = SimpleNamespace(recorder=SimpleNamespace(), expected_rounds=expected, precision=1.0)
    config = SimpleNamespace(rule=SimpleNamespace(tol=tol, max_rounds=1000))
    given = SimpleNamespace(consensus=config)
    peers, loop.has_stalled = SimpleNamespace(consensus=SimpleNamespace(loop=loop)), False
    worker = SimpleNamespace(epochs_done=0, peers=peers, given=given)
    tracker = Progress()
    tracker.follow_consensus(worker, epochs, 10)
    return tracker, worker


@pytest.mark.parametrize(
    ("settings", "share", "left"),
    [
        ({}, 0.3, 7),
        ({"epochs": 40}, 0.075, 37),  # three more batches follow
        ({"tol": 0}, 0.03, 97),  # all the rounds will run
        ({"expected": 0}, None, None),  # as under faults
        ({"expected": 25}, None, None),  # the prediction was wrong
    ],
)
def test_the_time_left_follows_from_ten_rounds_a_second(clock, settings, share, left):
    tracker, worker = followed(**settings)
    found = []
    for clock.now in (1, 2, 3):
        worker.peers.consensus.loop.recorder.rounds = 10 * clock.now
        found.append(tracker._locate())
    assert [each.seconds_left for each in found[:2]] == [None, None]
    assert found[2][1:] == pytest.approx((share, left))


@pytest.mark.parametrize(("tol", "stalls"), [(1e-15, True), (1e-9, False), (0, False)])
def test_a_bound_that_has_stopped_falling_is_reported_with_no_end(tol, stalls, monkeypatch):
    (tracker, worker), found, next_enclosure = followed(tol=tol), [], Consensus._next_enclosure

    def watched(loop):
        worker.peers.consensus.loop = loop
        found.append(tracker._locate())
        return next_enclosure(loop)

    monkeypatch.setattr(Consensus, "_next_enclosure", watched)
    wsn_mpi.run(Scenario(topology="path", nodes=20, fusion="direct", tol=tol, max_rounds=1000))
    text, share, _ = found[-1]
    stalled = r"round \d+, the error bound has stopped falling at \S+; a higher --tol would end.*"
    assert (bool(re.fullmatch(stalled, text)), share is None) == (stalls, stalls)
    assert not any("stopped" in each.text for each in found[:3])


@pytest.mark.parametrize("choose", [choice.array_kernel, choice.link_kernel])
def test_compiling_is_reported_while_it_lasts(choose, monkeypatch):
    (tracker, worker), found = followed(), set()
    worker.peers.consensus.loop = None

    class Module:
        def __getattr__(self, name):
            found.add(tracker.describe())

    monkeypatch.setattr(choice, "_compiles", lambda *_: True)
    for name in ("plain", "links"):
        monkeypatch.setitem(sys.modules, f"wsn_mpi.consensus.kernels.compiled.{name}", Module())
    choose(None, 1)
    assert (found, tracker.describe()) == ({"compiling the rounds"}, "sending the readings")


def test_under_fading_the_designs_set_the_pace(clock):
    tracker, worker = followed(epochs=9)
    for clock.now in (2, 4, 6):
        tracker.follow_consensus(worker, 9, 9)
        tracker.enter("designing the gains")
        position = tracker._locate()
    assert position[1:] == pytest.approx((4 / 9, 10))


@pytest.mark.parametrize(("wanted", "has_lines"), [(None, False), (False, False), (True, True)])
def test_python_writes_to_a_log_only_if_asked(monkeypatch, capsys, wanted, has_lines):
    monkeypatch.setattr(HaloExchange, "update", lambda *_: time.sleep(0.01))
    monkeypatch.setattr(progress, "FIRST_WAIT", 0.005)
    monkeypatch.setattr(progress, "BAR_WAIT", 0)
    wsn_mpi.run(Scenario(nodes=4, max_rounds=8), progress=wanted)
    assert re.fullmatch(r"(wsn-mpi: \d+ s: [\w ,.+-]+\n)+" * has_lines, capsys.readouterr().err)


def test_progress_must_be_true_false_or_none():
    with pytest.raises(InputError, match="progress"):
        wsn_mpi.run(Scenario(nodes=4), progress="bar")


def test_a_note_under_a_bar_is_left_as_it_is(monkeypatch, capsys):
    monkeypatch.setenv("TTY_INTERACTIVE", "1")
    note = "note: [bold]a[/] :smile: 12 " + "long " * 40 + "end"
    with available_bar()() as draw:
        draw(Frame(0.5, "3 s", "half"))
        print_message(note)
        print("a result")
    out, err = capsys.readouterr()
    assert (out, f"half\r{ERASE_LINE}wsn-mpi: {note}\n" in err) == ("a result\n", True)


def test_a_notebook_gets_one_output_that_is_updated_and_emptied(monkeypatch):
    shown = []

    def show(data, raw):
        shown.append(data["text/html"])

    shell, handle = SimpleNamespace(kernel=None), SimpleNamespace(display=show, update=show)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(DisplayHandle=lambda: handle)
    )
    with available_bar()() as draw:
        draw(Frame(0.25, "3 s", "<b>"))
    assert re.fullmatch(r'\|<progress value="0.250".*3 s  &lt;b&gt;</span>\|', "|".join(shown))


@pytest.mark.slow
def test_a_short_run_does_not_import_rich():
    program = (
        "import sys, wsn_mpi; from wsn_mpi.simulation import progress; progress.BAR_WAIT = 600; "
        "wsn_mpi.run(wsn_mpi.Scenario()); print('rich' in sys.modules)"
    )
    assert launch(sys.executable, "-c", program, env={"TTY_INTERACTIVE": "1"}).stdout == "False\n"


@pytest.mark.slow
def test_on_a_terminal_an_interrupt_removes_the_bar_and_leaves_the_cursor(tmp_path):
    command = [sys.executable, "-m", "wsn_mpi", "sweep", "--trials", "500000", "--out", tmp_path]
    ours, theirs = pty.openpty()
    with subprocess.Popen(command, stderr=theirs) as process, os.fdopen(ours, "rb", 0) as terminal:
        os.close(theirs)
        seen = b""
        try:
            while not re.search(rb"about .* left  [\d,]+ of 500,000 trials done", seen):
                seen += terminal.read(4096)
        finally:
            process.send_signal(signal.SIGINT)
        while not seen.endswith(b"resumes\r\n"):
            seen += terminal.read(4096)
    text = seen.decode()
    assert (process.returncode, text.rfind(HIDE_CURSOR) < text.rfind(SHOW_CURSOR)) == (130, True)
    assert text.rpartition(ERASE_LINE)[2].startswith("wsn-mpi: note: the trials that have ended")


def test_set_up_reports_its_stages():
    stages = []
    Coordinator(Scenario(topology="ring", nodes=1200), 1, (), stages.append)
    assert stages == ["tuning consensus for 1,200 nodes and 1,200 links", "sharing out the network"]
