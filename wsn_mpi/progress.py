"""What a long run is doing, from what rank 0 knows anyway. It costs no message and no round."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from wsn_mpi.sensor import Sensors

FIRST_WAIT = 5.0  # seconds
_LONGEST_WAIT = 300.0


class Progress:
    def __init__(self) -> None:
        self._describe: Callable[[], str] = lambda: "setting up the network"

    def enter(self, stage: str) -> None:
        self._describe = lambda: stage

    def watch(self, sensors: Sensors, epochs: int) -> None:
        self._describe = lambda: _consensus(sensors, epochs)

    @contextmanager
    def shown(self, show: Callable[[str], object]) -> Iterator[None]:
        """Whole lines at growing intervals, which suit a batch log as well as a terminal."""
        started, ended = time.monotonic(), threading.Event()

        def report() -> None:
            wait = FIRST_WAIT
            while not ended.wait(wait):
                elapsed = time.monotonic() - started
                show(f"{elapsed:.0f} s: {self._describe()}")
                wait = min(max(FIRST_WAIT, elapsed / 5), _LONGEST_WAIT)

        thread = threading.Thread(target=report, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()


def _consensus(sensors: Sensors, epochs: int) -> str:
    done, consensus = sensors.epochs_done, sensors.consensus
    if consensus is None:
        return "sending the readings"
    words = [f"{done:,} of {epochs:,} epochs done"] if epochs > 1 else []
    rounds, expected = consensus.recorder.rounds, consensus.expected
    words.append(f"round {rounds:,}" + (f" of about {expected:,}" if rounds <= expected else ""))
    if consensus.precision < math.inf:
        words.append(f"relative error proved so far {consensus.precision:.1e}")
    return ", ".join(words)
