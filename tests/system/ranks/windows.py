"""Runs the Python code in its first argument, without the parts of Python that Windows lacks."""

import os
import shutil
import signal
import sys
import time
from types import SimpleNamespace

ON_WINDOWS = {"SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM", "SIG_DFL", "SIG_IGN"}
LACKING = {
    signal: ("SIG", "ITIMER", "alarm", "pause", "pthread_", "setitimer", "getitimer", "sigwait"),
    os: ("sched_", "statvfs", "fork", "killpg", "getuid", "geteuid", "getpgid", "sysconf"),
    time: ("pthread_", "clock_", "tzset"),
}
usage = shutil.disk_usage("/")
shutil.disk_usage = lambda _: usage  # Windows has this, by other means than statvfs
for module, starts in LACKING.items():
    for name in {name for name in dir(module) if name.startswith(starts)} - ON_WINDOWS:
        delattr(module, name)
sys.modules.update(dict.fromkeys(("fcntl", "grp", "pwd", "resource", "termios")))

from wsn_mpi.base import limits  # noqa: E402

limits.sys = SimpleNamespace(platform="win32")  # other libraries need the true one
exec(sys.argv.pop(1))
