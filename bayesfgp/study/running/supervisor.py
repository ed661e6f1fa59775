"""Run one program in the working folder, hold it to its time limit, and write down how it ended.

This is a process of its own, so that all three still happen after whoever started it has been killed. It is started
for every run, and so imports nothing of the package.
"""

import json
import os
import runpy
import signal
import subprocess
import sys
import time
from contextlib import suppress

JOB = ".job.json"
"""What to run. Removing it stops the program, which works from any machine and on a full disk."""
ENDED, LOCK = ".ended.json", ".lock"
STDOUT, STDERR = "stdout.log", "stderr.log"
_PAUSE = 0.2  # seconds between looks at the clock and the job: quick enough for Ctrl-C
_GRACE = 2.0  # seconds in which a program that is told to end can give back its licence
_SET_CHILD_SUBREAPER = 36  # from linux/prctl.h


def supervise() -> None:
    """Leave no `ENDED` if the program was stopped from outside, since that says nothing about the run."""
    with open(JOB, encoding="ascii") as file:
        job = json.load(file)
    # This fails if the caller is already dead. Its successor may have found the lock free, and have the run in hand.
    os.write(1, b".")
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    _adopt_orphans()
    with open(STDOUT, "wb") as out, open(STDERR, "wb") as err:
        try:
            program = subprocess.Popen(
                job["arguments"], stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
        except (OSError, ValueError) as error:
            _write({"unstarted": str(error)})
            return
    deadline = time.monotonic() + (job["timeout"] or float("inf"))
    while program.poll() is None and not signals and os.path.exists(JOB) and time.monotonic() < deadline:
        with suppress(subprocess.TimeoutExpired):
            program.wait(min(_PAUSE, deadline - time.monotonic()))
    is_late = time.monotonic() >= deadline
    code = _end(program) if program.returncode is None else program.returncode
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(program.pid, signal.SIGKILL)  # whatever it left behind
    if not signals and (code is not None or is_late):
        _write({"recipe": job["recipe"], "code": code})


def _adopt_orphans() -> None:
    """On Linux, keep as descendants even those processes whose parents have gone."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _end(program: subprocess.Popen[bytes]) -> int | None:
    """End it and all its descendants. Return its exit code only if it got there first."""
    import psutil

    family = psutil.Process().children(recursive=True)
    if program.poll() is not None:
        return program.returncode
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for process in family:
            with suppress(psutil.Error):
                end(process)
        family = [*psutil.wait_procs(family, _GRACE)[1], *psutil.Process().children(recursive=True)]
    return None


def _write(ending: dict[str, object]) -> None:
    with open(ENDED, "w", encoding="ascii") as file:
        json.dump(ending, file)


if __name__ == "__main__":
    lock = runpy.run_path(os.path.join(os.path.dirname(__file__), "locks.py"))["lock"]
    try:
        with lock(LOCK):
            supervise()
    except OSError as error:
        sys.exit(error.strerror)
