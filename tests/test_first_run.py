"""The first fit after installing compiles its code. Later ones read that from the cache."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesfgp as bf

FIT = """
import warnings
from tests.simulators import design, quick, scalar

warnings.simplefilter("ignore")
x = design(47, 5)
emulator = quick(x, scalar(x), kernel="matern52+warp+additive", method="nuts", draws=10, tune=20, chains=1)
print(emulator.trace["posterior"]["length_scale"].values.tolist())
print(emulator.predict(design(9, 5, seed=1)).to_frame().values.tolist())
"""


@pytest.mark.compiles
def test_one_seed_gives_one_result_with_and_without_a_cache(tmp_path):
    caches = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"cxx=,base_compiledir={tmp_path}"}
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", FIT], cwd=Path(__file__).parents[1], env=os.environ | caches
        )
        for _ in range(2)
    )
    assert any(tmp_path.rglob("*dense_routine*"))
    assert first == second


def without_caches(folder, script):
    """Run a copy of the package, where each place for a cache is blocked by a file, which stops even root."""
    root = Path(__file__).parents[1]
    shutil.copytree(root / "bayesfgp", folder / "bayesfgp", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in [folder / "home", *(one.parent / "__pycache__" for one in folder.rglob("__init__.py"))]:
        blocked.touch()
    settings = {"HOME": str(folder / "home"), "PYTENSOR_FLAGS": "cxx=", "PYTHONPATH": str(root)}
    others = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    return subprocess.check_output(
        [sys.executable, "-c", script], cwd=folder, env=others | settings, text=True
    )


@pytest.mark.compiles
def test_a_fit_runs_with_no_home_to_write_in(tmp_path):
    assert str(tmp_path) in without_caches(tmp_path, FIT + "import bayesfgp; print(bayesfgp.__file__)")


@pytest.mark.compiles
def test_a_prediction_runs_with_no_temporary_folder_either(tmp_path):
    model = Path(__file__).parent / "fixtures" / "scalar_v1.nc"
    script = f"""
import tempfile
tempfile.tempdir = {str(tmp_path / "home")!r}
import bayesfgp as bf
emulator = bf.load({str(model)!r})
print(emulator.predict(emulator.inputs).interval()[0].values.tolist())
"""
    emulator = bf.load(model)
    expected = emulator.predict(emulator.inputs).interval()[0].values.tolist()
    assert json.loads(without_caches(tmp_path, script)) == pytest.approx(expected, rel=1e-9)
