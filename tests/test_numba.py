"""The package under a Numba whose private parts have changed, and under one whose compiler is switched off."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bayesfgp.support.native import linking
from tests.other_numba import CHANGES

ROOT = Path(__file__).parents[1]

# A function of each kind. The last is compiled as the designs' sweeps are.
TINY = """
import json, sys
from tests.other_numba import change_numba

change_numba(sys.argv[1])
import numba, numpy as np
from bayesfgp.support.native import jit, linking, simd

@jit.hot
def doubled(lanes):
    return 2 * lanes

@jit.bare
def total(values):
    return simd.total(doubled(simd.load(values, 0)))

@jit.entry
def from_python(values):
    return total(values)

def from_c(x):
    return simd.total(doubled(simd.filled(x)))

def square(x):
    return x * x

from_c = jit.c_function("float64(float64)", from_c)
square = jit.cached(numba.njit, square, pipeline_class=linking.SelfContained)
results = [from_python(np.arange(16.0)), from_c.ctypes(0.5), square(3.0)]
read = [len(from_python.stats.cache_hits), from_c.cache_hits, len(square.stats.cache_hits)]
print(json.dumps({"results": results, "read": read, "is_ours": linking.ForLinking is not None}))
"""
RESULTS = [240, 16, 9]

SWITCHED_OFF = """
import contextlib, io, json, sys, warnings
import numpy as np
import bayesfgp as bf
from bayesfgp.cli import main

warnings.simplefilter("ignore")
ball, em, space = bf.load_example("ball_drop"), bf.load(sys.argv[1]), {"a": (0, 1), "b": (0, 1)}
x = np.random.default_rng(0).random((25, 2))
y = np.sin(3 * x[:, 0]) + x[:, 1]
np.savetxt("runs.csv", np.column_stack([x, y]), delimiter=",", header="a,b,y", comments="")

def outcome(call):
    try:
        eval(call)
    except bf.InputError as error:
        return str(error)
    return "works"

def command(*arguments):
    with contextlib.redirect_stderr(io.StringIO()) as errors, contextlib.redirect_stdout(io.StringIO()):
        try:
            main(arguments)
        except SystemExit as end:
            if end.code:
                raise bf.InputError(errors.getvalue())

print(json.dumps({call: outcome(call) for call in sys.argv[2:]}))
"""
NEED_THE_COMPILER = [
    "bf.fit(x, y)",
    "bf.fit(ball.inputs, ball.outputs)",
    "bf.fit(x, y, method='reml')",
    "bf.fit(x, y, method='cv')",
    "bf.fit(x, y, neighbours=5)",
    "em.predict(em.inputs).interval()",
    "em.loo()",
    "em.sobol()",
    "em.function()(em.inputs.values[0])",
    "em.calibrate({'y': [0.5]}, noise=0.1)",
    "bf.design.create(space, 8)",
    "command('fit', 'runs.csv', '--outputs', 'y', '-o', 'model.nc')",
]
NEED_NONE = [
    "str(em), em.notes, em.choices",
    "em.save('copy.nc')",
    "bf.read_table('runs.csv')",
    "bf.design.create(space, 8, method='sobol')",
    "command('--help')",
    "command('inspect', 'runs.csv', '--outputs', 'y')",
]


def run(script, folder, *arguments, **variables):
    """What a script prints. It is written to the folder, where Numba then caches its functions."""
    file = folder / "script.py"
    if not file.exists():
        file.write_text(script)
    others = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    env = others | variables | {"PYTHONPATH": str(ROOT)}
    return json.loads(subprocess.check_output([sys.executable, file, *arguments], cwd=folder, env=env))


def test_this_numba_has_all_that_the_quick_pipelines_need():
    assert linking.CHANGED == []


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A folder whose cache our own pipelines have filled."""
    folder = tmp_path_factory.mktemp("tiny")
    assert run(TINY, folder, "nothing") == {"results": RESULTS, "read": [0, 0, 0], "is_ours": True}
    return folder


@pytest.mark.long
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_numba_compiles_in_its_own_way_and_leaves_our_cache_alone(change, compiled, tmp_path):
    found = run(TINY, shutil.copytree(compiled, tmp_path / "copy"), change)
    is_ours = change == "nothing"
    assert found == {"results": RESULTS, "read": [int(is_ours)] * 3, "is_ours": is_ours}


def outcomes(folder, calls, **variables):
    return run(SWITCHED_OFF, folder, ROOT / "tests" / "fixtures" / "scalar_v1.nc", *calls, **variables)


@pytest.fixture(scope="module")
def switched_off(tmp_path_factory):
    return outcomes(tmp_path_factory.mktemp("off"), NEED_THE_COMPILER + NEED_NONE, NUMBA_DISABLE_JIT="1")


@pytest.mark.parametrize("call", NEED_THE_COMPILER)
def test_with_the_compiler_off_what_needs_it_names_the_cause_and_the_cure(call, switched_off):
    assert "NUMBA_DISABLE_JIT" in switched_off[call] and "Unset that variable" in switched_off[call]


@pytest.mark.parametrize("call", NEED_NONE)
def test_with_the_compiler_off_the_rest_works(call, switched_off):
    assert switched_off[call] == "works"


def test_numbas_own_file_may_switch_the_compiler_off_too(tmp_path):
    (tmp_path / ".numba_config.yaml").write_text("disable_jit: 1\n")
    (message,) = outcomes(tmp_path, ["bf.fit(x, y, method='map')"]).values()
    assert "take `disable_jit` out of the file .numba_config.yaml" in message
