"""The first fit after installing compiles its code. Later ones read that from the cache.

Compiling from nothing is slow, so it is done just twice, each time under several hardships at once.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayesfgp as bf
from tests.simulators import design, quick, scalar

pytestmark = pytest.mark.compiles

ROOT = Path(__file__).parents[1]
MODEL = ROOT / "tests" / "fixtures" / "scalar_v1.nc"

# The first process starts a second before it ends, since its temporary caches go with it.
TWO_FITS = """
import importlib, json, subprocess, sys, warnings
import bayesfgp
from bayesfgp.auto.compiling import AHEAD, signature
from bayesfgp.gp.solvers.likelihood import DENSE_ROUTINE
from bayesfgp.support.native.export import compiled
from tests.simulators import design, quick, scalar

warnings.simplefilter("ignore")
x = design(47, 5)
emulator = quick(x, scalar(x), kernel="matern52+warp+additive", method="nuts", draws=10, tune=20, chains=1)
found = {
    "package": bayesfgp.__file__,
    "was_cached": bool(compiled(DENSE_ROUTINE).cache_hits),
    "draws": emulator.trace["posterior"]["length_scale"].values.tolist(),
    "predicted": emulator.predict(design(9, 5, seed=1)).to_frame().values.tolist(),
}
for module, name, letters in [] if sys.argv[1:] else AHEAD:  # or else compiling it ahead would be in vain
    assert signature(letters) in getattr(importlib.import_module("bayesfgp." + module), name).signatures, name
later = [] if sys.argv[1:] else json.loads(subprocess.check_output([sys.executable, __file__, "again"]))
print(json.dumps([found, *later]))
"""

CHANGED_NUMBA = f"""
import json, os, tempfile
from tests.other_numba import change_numba

tempfile.tempdir = os.environ["HOME"]
change_numba("a class is gone")
import bayesfgp as bf
from bayesfgp.support.native import linking
from tests.simulators import design, quick, scalar

stored, x = bf.load({str(MODEL)!r}), design(12, 2)
found = {{
    "is_ours": linking.ForLinking is not None,
    "stored": stored.predict(stored.inputs).interval()[0].values.tolist(),
    "fitted": quick(x, scalar(x)).predict(design(9, 2, seed=1)).interval()[0].values.tolist(),
}}
print(json.dumps(found))
"""


def without_caches(folder, script):
    """Run a copy of the package, where each place for a cache is blocked by a file, which stops even root."""
    shutil.copytree(ROOT / "bayesfgp", folder / "bayesfgp", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in [folder / "home", *(one.parent / "__pycache__" for one in folder.rglob("__init__.py"))]:
        blocked.touch()
    (folder / "script.py").write_text(script)
    settings = {"HOME": str(folder / "home"), "PYTENSOR_FLAGS": "cxx=", "PYTHONPATH": str(ROOT)}
    others = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    return json.loads(subprocess.check_output([sys.executable, folder / "script.py"], env=others | settings))


def test_a_fit_runs_with_no_home_and_one_seed_gives_one_result_with_and_without_a_cache(tmp_path):
    first, second = without_caches(tmp_path, TWO_FITS)
    assert str(tmp_path) in first["package"]
    assert not first.pop("was_cached") and second.pop("was_cached")
    assert first == second


def test_with_a_changed_numba_and_no_temporary_folder_the_results_are_the_same(tmp_path):
    found = without_caches(tmp_path, CHANGED_NUMBA)
    stored, x = bf.load(MODEL), design(12, 2)
    assert not found["is_ours"]
    np.testing.assert_allclose(found["stored"], stored.predict(stored.inputs).interval()[0], rtol=1e-9)
    # The search for the mode magnifies any difference in rounding.
    fitted = quick(x, scalar(x)).predict(design(9, 2, seed=1)).interval()[0]
    np.testing.assert_allclose(found["fitted"], fitted, rtol=1e-6)
