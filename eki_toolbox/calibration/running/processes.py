"""End a worker and every process that descends from it, also those that have lost their parent.

A worker leads a process group, and has a mark in its environment that its children inherit. A
process that left the group still has the mark, and one that dropped the mark is still in the group.

This file imports nothing of `eki`, so that it starts fast as the script of `guard`.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil

_VARIABLE = "EKI_WORKER"
_SLACK = 2.0  # seconds by which the start time of a process may be off


def marked(mark: str) -> dict[str, str]:
    """What gives a new process this mark. It keeps ours, for a model may itself calibrate."""
    return {_VARIABLE: f"{os.environ.get(_VARIABLE, '')} {mark}"}


def family(*marks: str) -> set[psutil.Process]:
    """The processes that carry one of these marks, and their descendants."""
    since = psutil.Process().create_time() - _SLACK
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            carried = process.environ().get(_VARIABLE, "") if process.create_time() >= since else ""
            if any(mark in carried for mark in marks):
                found |= {process, *process.children(recursive=True)}
    return found


def end_group(leader: int) -> None:
    """Kill the process group that this process leads or led, if there is one."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def end(processes: set[psutil.Process]) -> None:
    """Kill these processes, with the groups that they lead."""
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running():  # and so its number has not been given to another
                end_group(process.pid)
                process.kill()


def end_family(*marks: str) -> None:
    """Kill until none is left, since a process can start another while it is being found."""
    for _ in range(100):
        if not (left := family(*marks)):
            return
        end(left)


def guard(mark: str) -> subprocess.Popen[bytes]:
    """A process that ends this family if we are killed, which closes its standard input."""
    command = [sys.executable, "-P", __file__, mark]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)


if __name__ == "__main__":
    sys.stdin.read()
    end_family(sys.argv[1])
