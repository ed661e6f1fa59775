"""Small programs, and ways to wait for other processes."""

import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import bayesfgp as bf
from bayesfgp.study.running import Logbook

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs sh, fork and signals")


def script(folder, text, **options):
    """A Command that runs this shell script, after adding its input x to the file `started`."""
    (folder / "solver.sh").write_text(f'echo {{{{ x }}}} >> "{folder}/started"\n{text}\n')
    return bf.Command(["sh", "solver.sh"], templates=folder / "solver.sh", **{"outputs": "out.txt"} | options)


def lines(path):
    return path.read_text().split() if path.exists() else []


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def python(code, folder):
    """Start a user's script in a session of its own."""
    package = str(Path(bf.__file__).parents[1])
    start = (
        f"import signal, sys; sys.path.insert(0, {package!r}); signal.signal(2, signal.default_int_handler)\n"
    )
    return subprocess.Popen([sys.executable, "-c", start + code], cwd=folder, start_new_session=True)


def made(folder, simulator, xs=(), executor=None):
    """The logbook of a folder, after planning the runs `xs` and making all that are unmade."""
    logbook = Logbook(folder, {"inputs": ["x"]})
    with logbook.held():
        logbook.plan(pd.DataFrame({"x": list(xs)}))
        logbook.make(simulator, executor)
    return logbook
