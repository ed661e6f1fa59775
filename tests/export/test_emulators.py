"""An exported file against `predict`, which is its oracle. With all the draws kept, the two must agree closely."""

import ast
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.output import export as exporting
from bayesfgp.output.export import standalone
from bayesfgp.output.export.inputs import as_numbers
from tests.report import cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = [
    *(f"{name}_v1" for name in ("scalar", "separable", "kronecker", "basis", "mixed")),
    *(f"{name}_v2" for name in ("scales", "grid", "censored_curves", "hierarchy", "loadings")),
    *(f"{name}_v2" for name in ("varying_fidelity", "known_slopes", "regimes")),
    *("jump_slopes_v3", "choices_v3", "apart_v4", "sloped_v4", "finest_alone_v5", "units_v6"),
    *("corners_v7", "detail_v8"),
]
ALL = 1000


def points_for(emulator, count=30):
    """Anywhere in the ranges, and some beyond them."""
    space, rng = emulator.space, np.random.default_rng(5)
    x = space.from_uniform(rng.random((count, space.width)))
    for item in space:
        if isinstance(item, bf.Continuous):
            x[::5, space.slices[item.name]] *= 1.3
    x = space.mask_absent(space.at_finest(x))
    return space.decode(x), as_numbers(space, list(space.plain), x)


def run(path, rows):
    if path.suffix == ".py":
        return np.array(list(runpy.run_path(str(path))["predict"](rows).values()))
    return np.array(
        onnxruntime.InferenceSession(path).run(["mean", "sd", "lower", "upper"], {"inputs": rows})
    )


def gaps(found, prediction, level=0.95):
    exact = np.array([prediction.mean, prediction.sd, *prediction.interval(level)])
    assert found.shape == exact.shape
    with np.errstate(invalid="ignore"):
        gap = np.where(found == exact, 0, np.abs(found - exact))
    return gap / (exact[3] - exact[2] + np.minimum(exact[1], 1e300) + 1e-9 * np.abs(exact[0]) + 1e-12)


def assert_agrees(emulator, path, level=0.95, noise=True):
    table, rows = points_for(emulator)
    exported = emulator.export(path, level=level, noise=noise, draws=ALL)
    assert gaps(run(path, rows), emulator.predict(table, noise=noise), level).max() < 2e-3
    assert exported.difference < 2e-3 and exported.size == path.stat().st_size


@pytest.mark.long
@pytest.mark.parametrize("name", STORED)
def test_every_kind_of_stored_emulator_agrees_with_predict(name, tmp_path):
    assert_agrees(bf.load(FIXTURES / f"{name}.nc"), tmp_path / "emulator.py")


@pytest.mark.parametrize("name", ["scalar_v1", "sloped_v4", "known_slopes_v2"])
def test_so_does_the_mean_of_repeated_runs_at_another_level(name, tmp_path):
    assert_agrees(bf.load(FIXTURES / f"{name}.nc"), tmp_path / "emulator.py", level=0.999, noise=False)


@pytest.mark.parametrize("name", ["awkward", "curves", "surface", "three_runs", "automatic"])
def test_so_do_branches_curves_as_inputs_and_infinite_variances(name, tmp_path):
    assert_agrees(getattr(cases, name)(), tmp_path / "emulator.py")


def with_every_input(kernel, **options):
    space = [
        bf.Continuous("turn", 0, 360, period=360),
        bf.Continuous("size", 0, 9, log=True, offset=0.1),
        bf.Categorical("bolts", [4, 6, 8], correlation="full"),
        bf.Categorical("alloy", ["a", "b", "c"], correlation="mcmillan"),
    ]
    x = bf.design.create(space, 24, method="latin", seed=1)
    y = np.sin(np.radians(x["turn"])) + np.log1p(x["size"]) + x["bolts"] / 8 + (x["alloy"] == "b")
    return cases.fit(x, y, space=space, kernel=kernel, method="map", draws=None, **options)


@pytest.mark.parametrize("kernel", ["gaussian", "exponential", "matern32", bf.kernels.PowerExponential()])
def test_so_do_the_kernels_on_angles_and_levels(kernel, tmp_path):
    assert_agrees(with_every_input(kernel, trend=["size", "size^2", "alloy"]), tmp_path / "emulator.py")


@pytest.mark.parametrize("kernel", [bf.kernels.Cubic(), bf.kernels.Bohman()])
def test_so_do_kernels_that_reach_zero_with_no_trend(kernel, tmp_path):
    x = cases.table(15, "ab")
    emulator = cases.fit(x, np.sin(4 * x.a) + x.b, kernel=kernel, trend="none", method="map", draws=None)
    assert_agrees(emulator, tmp_path / "emulator.py")


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    ["scales_v2", "mixed_v1"]
    + [
        pytest.param(name, marks=pytest.mark.long)
        for name in ("regimes_v2", "varying_fidelity_v2", "sloped_v4")
    ],
)
def test_onnx_agrees_with_predict(name, tmp_path):
    assert_agrees(bf.load(FIXTURES / f"{name}.nc"), tmp_path / "emulator.onnx")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exporting, "_VALUES_AT_ONCE", 2000)  # so that a few points take several pieces
        return [cases.awkward().export(folder / f"awkward.{suffix}").path for suffix in ("py", "onnx")]


def test_an_onnx_model_has_the_agreed_interface_and_says_what_it_is(files):
    onnx.checker.check_model(model := onnx.load(files[1]))
    session = onnxruntime.InferenceSession(files[1])
    assert [(one.name, one.type, one.shape) for one in session.get_inputs()] == [
        ("inputs", "tensor(double)", ["points", 6])
    ]
    assert [one.name for one in session.get_outputs()] == ["mean", "sd", "lower", "upper"]
    about = {one.key: json.loads(one.value) for one in model.metadata_props}
    own = runpy.run_path(str(files[0]))["ABOUT"]
    assert about | {"difference": 0} == own | {"difference": 0} and bf.__version__ in about["written_by"]
    assert about["inputs"][0] == {"name": cases.MATH, "units": "", "lower": 0.01, "upper": 10}
    assert about["inputs"][1]["levels"] == [cases.BOLD, "_plain"]


def test_any_number_of_points_gives_what_each_does_alone(files):
    rows = points_for(cases.awkward(), 23)[1]
    session, alone = onnxruntime.InferenceSession(files[1]), run(files[0], rows)

    @given(st.lists(st.integers(0, 22), max_size=23))
    def check(chosen):
        np.testing.assert_allclose(session.run(None, {"inputs": rows[chosen]}), alone[:, chosen], rtol=1e-5)

    check()


def test_a_point_that_cannot_be_read_is_nan_in_onnx_and_an_error_in_python(files):
    rows, predict = points_for(cases.awkward(), 4)[1], runpy.run_path(str(files[0]))["predict"]
    rows[0, 0], rows[1, 1], rows[2, 3] = -1, 0.5, np.nan
    assert np.isnan(run(files[1], rows)).all(axis=0).tolist() == [True, True, True, False]
    for row in rows[:3]:
        with pytest.raises(ValueError, match="missing value, an unknown level"):
            predict(row)
    with pytest.raises(ValueError, match="one row a point"):
        predict(rows[:, 1:])
    with pytest.raises(ValueError, match="no values of"):
        predict({"angle": 12})


def test_the_python_file_takes_names_and_levels_and_warns_beyond_the_ranges(files):
    (table, rows), predict = points_for(cases.awkward()), runpy.run_path(str(files[0]))["predict"]
    with pytest.warns(UserWarning, match="goes beyond its range"):
        np.testing.assert_array_equal(predict(table[table.columns[::-1]])["upper"], predict(rows)["upper"])
    with pytest.raises(ValueError, match="must be one of"):
        predict(table.assign(**{cases.SCRIPT: "other"}))


def test_the_python_file_needs_numpy_alone(files):
    nodes = [
        one
        for one in ast.walk(ast.parse(files[0].read_text("utf-8")))
        if isinstance(one, ast.Import | ast.ImportFrom)
    ]
    modules = {(getattr(one, "module", None) or one.names[0].name).split(".")[0] for one in nodes}
    assert modules - sys.stdlib_module_names == {"numpy"}


def test_names_cannot_become_code(tmp_path):
    names = ['"""; raise SystemExit(3) #', "'); raise SystemExit(4) #\\"]
    x = cases.table(8, names)
    options = {"method": "map", "draws": None, "units": {names[0]: names[1]}}
    cases.fit(x, {'y"""\\': x.sum(axis=1) ** 2}, **options).export(tmp_path / "odd.py")
    check = f"import odd; assert [one['name'] for one in odd.ABOUT['inputs']] == {names!r}; odd.predict([0.5, 0.5])"
    subprocess.run([sys.executable, "-c", check], cwd=tmp_path, check=True)


def test_a_large_emulator_keeps_few_draws_and_states_their_true_difference(tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "_SMALL", 0)
    emulator, path = bf.load(FIXTURES / "basis_v1.nc"), tmp_path / "emulator.py"
    table, rows = points_for(emulator, 200)
    exported = emulator.export(path)
    assert exported.draws < exported.all_draws / 2 and exported.difference < 0.05
    assert np.quantile(gaps(run(path, rows), emulator.predict(table)), 0.95) < 0.05
    with pytest.warns(bf.EmulatorWarning, match="more than a twentieth. Give more `draws`"):
        rough = emulator.export(path, draws=1)
    assert (
        0.3
        < np.quantile(gaps(run(path, rows), emulator.predict(table)).max(axis=0), 0.95) / rough.difference
        < 3
    )


def test_the_stated_difference_is_that_of_the_file(tmp_path, monkeypatch):
    honest = standalone.evaluate
    monkeypatch.setattr(standalone, "evaluate", lambda *given: honest(*given) + 1)
    with pytest.warns(bf.EmulatorWarning, match="more than a twentieth"):
        cases.scalar().export(tmp_path / "emulator.py")


def refusals():
    x = cases.table(10, "a")
    quick = {"method": "map", "draws": None}
    yield bf.load(FIXTURES / "neighbours_v2.nc"), "nearest runs"
    yield cases.constant(), "never vary"
    yield cases.fit(x, x.a**3, trend={"root": lambda t: t["a"] ** 0.5}, **quick), "your function 'root'"
    yield cases.fit(x, x.a**3, kernel=bf.kernels.Matern(1.2), **quick), "Matérn"


def test_what_cannot_be_exported_is_refused_by_name_and_the_old_file_stays(tmp_path, monkeypatch):
    (path := tmp_path / "emulator.py").write_text("old")
    for emulator, cause in refusals():
        with pytest.raises(bf.InputError, match=cause):
            emulator.export(path)
    with pytest.raises(bf.InputError, match=r"\.onnx, or in \.py"):
        cases.scalar().export(tmp_path / "emulator.pt")
    monkeypatch.setattr(exporting, "_LARGEST", 1000)
    with pytest.raises(bf.InputError, match="would hold over"):
        cases.scalar().export(path)
    monkeypatch.setitem(sys.modules, "ndonnx", None)
    monkeypatch.delitem(sys.modules, "bayesfgp.output.export.onnx_file", raising=False)
    with pytest.raises(bf.InputError, match=r"bayesfgp\[onnx\]"):
        cases.scalar().export(tmp_path / "emulator.onnx")
    assert [one.read_text() for one in tmp_path.iterdir()] == ["old"]
