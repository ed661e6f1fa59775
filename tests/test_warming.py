"""Compiling beforehand, and beside the first fit."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import bayesfgp as bf
from bayesfgp.auto import compiling
from bayesfgp.output import warming

PACKAGE = Path(bf.__file__).parent
# Each function that Python calls must have been compiled for some arguments.
UNUSED = """
import importlib, sys
from bayesfgp.output import warming

for job in (*warming.ROUTINES, *warming.USES):
    warming.run_quietly(job)
for module, name in (one.split(":") for one in sys.argv[1:]):
    if not getattr(importlib.import_module(module), name).signatures:
        print(module, name)
"""


@pytest.mark.long
def test_warming_uses_all_the_compiled_code():
    sources = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path.read_text("utf-8")
        for path in PACKAGE.rglob("*.py")
    }
    entries = [
        f"{key}:{name}" for key, text in sources.items() for name in re.findall(r"@entry\ndef (\w+)", text)
    ]
    routines = [name for text in sources.values() for name in re.findall(r"(?m)^(\w+_ROUTINE) = ", text)]
    assert len(entries) > 10 and len(routines) == len(warming.ROUTINES)
    assert subprocess.check_output([sys.executable, "-c", UNUSED, *entries], text=True) == ""


def test_with_nowhere_to_keep_the_result_it_is_refused(monkeypatch):
    monkeypatch.setattr(warming, "cache_folder", lambda _: None)
    with pytest.raises(bf.InputError, match="NUMBA_CACHE_DIR"):
        warming.compile_all()


@pytest.mark.parametrize(
    ("is_first", "cores", "helps"), [(True, 2, True), (False, 2, False), (True, 1, False)]
)
def test_only_a_first_fit_with_a_second_core_gets_a_helper_which_ends_with_it(
    is_first, cores, helps, monkeypatch
):
    monkeypatch.setattr(compiling, "_is_first", lambda: is_first)
    monkeypatch.setattr(compiling, "cores", lambda: cores)
    compiling._helper.cache_clear()
    with compiling.help_with_compiling():
        helper = compiling._helper()
        assert (helper is not None and helper.poll() is None) == helps
    assert helper is None or helper.poll() is not None


@pytest.mark.long
def test_the_helper_runs_to_its_end():
    line = [sys.executable, "-I", "-c", compiling._SCRIPT, *sys.path]
    assert subprocess.run(line, check=False).returncode == 0
