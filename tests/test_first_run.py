"""The first fit after installing compiles its code. Later ones read that from the cache."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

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
    assert any(tmp_path.rglob("*dense_core*"))
    assert first == second
