"""Categorical, branching and functional inputs, from a table to a stored emulator."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.gp.kernels.sums import weight_points
from bayesfgp.output.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")

INDEX = np.linspace(0, 1, 3)
QUICK = {"method": "map", "kernel": "matern52", "transform": "none", "starts": 1, "seed": 1}
SPACE = bf.Space(
    [
        bf.Continuous("speed", 1, 3),
        bf.Categorical("edge", ["chamfer", "hone"]),
        bf.Continuous("angle", 10, 20, when=("edge", "chamfer")),
        bf.Categorical("coat", ["none at all", "=1+1"], when=("edge", "hone"), correlation="mcmillan"),
        bf.Categorical("site", [1, 2, 3], correlation="full"),
        bf.Functional("force", 4, order=2, upper=5, domain=(0, 60), weighted=True),
        bf.Continuous("idle", 0, 1),
    ]
)
TOML = """
speed = [1, 3]
edge = ["chamfer", "hone"]
angle = { lower = 10, upper = 20, when = ["edge", "chamfer"] }
coat = { levels = ["none at all", "=1+1"], when = ["edge", "hone"], correlation = "mcmillan" }
site = { levels = [1, 2, 3], correlation = "full" }
force = { size = 4, order = 2, upper = 5, domain = [0, 60], weighted = true }
idle = [0, 1]
"""


def runs(count, seed, **changes):
    """Every input but the last has an effect of about the same size; the force acts at its end."""
    table = SPACE.decode(SPACE.from_uniform(np.random.default_rng(seed).random((count, SPACE.width))))
    table = table.assign(**changes)
    effects = [
        np.sin(table["speed"]) * 2,
        (table["angle"].fillna(12) - 12) / 8,
        0.7 * (table["coat"] == "=1+1"),
        table["site"].map({1: 0, 2: 0.8, 3: 0.3}),
        (0.3 * table["force[2]"] + 0.7 * table["force[3]"]) / 4,
    ]
    shapes = np.array([1 + 0.5 * np.cos(k + 2 * INDEX) for k in range(5)])
    return table, np.column_stack(effects) @ shapes


TRAIN, TEST = runs(60, 0), runs(100, 1)


def error(emulator, truth=TEST[1]):
    return float(
        np.sqrt(np.mean((emulator.predict(TEST[0]).mean.values - truth) ** 2) / truth.var(axis=0).mean())
    )


@pytest.fixture(scope="module", params=["shared", "separable", "kronecker", "basis", "independent"])
def emulator(request):
    return bf.fit(*TRAIN, index=INDEX, space=SPACE, structure=request.param, **QUICK)


@pytest.fixture(scope="module")
def scalar():
    return bf.fit(TRAIN[0], TRAIN[1][:, 0], space=SPACE, **QUICK | {"method": "laplace", "draws": 30})


def test_every_structure_predicts(emulator):
    assert error(emulator) < 0.15  # leaving out any one input would cost 0.3 or more


def test_every_structure_finds_what_matters(emulator):
    assert emulator.importance()["mean"].idxmin().item() == "idle"
    weight = emulator.curve_weights()["mean"]
    assert weight.sel(t=60) > 2 > 0.3 > weight.sel(t=0)


@pytest.mark.long
def test_every_structure_is_stored_and_updated(emulator, tmp_path):
    emulator.save(tmp_path / "model.nc")
    loaded = bf.load(tmp_path / "model.nc")
    assert loaded.space == SPACE
    np.testing.assert_array_equal(loaded.predict(TEST[0]).sd, emulator.predict(TEST[0]).sd)
    assert loaded.importance().equals(emulator.importance())

    new, y = runs(5, 2, speed=np.linspace(4, 6, 5))  # where the old runs say little
    updated = loaded.update(new, y)
    assert (len(updated.inputs), len(loaded.inputs)) == (65, 60)
    assert updated.models.equals(loaded.models)
    before, after = (np.abs(one.predict(new).mean.values - y).max() for one in (loaded, updated))
    assert after < before / 3


def test_nuts():
    options = QUICK | {"method": "nuts", "draws": 40, "tune": 80, "chains": 1}
    emulator = bf.fit(TRAIN[0][:45], TRAIN[1][:45, 0], space=SPACE, **options)
    assert emulator.method == "nuts"
    for name in ("weight_shape", "level_angle", "level_offset"):
        assert (emulator.trace["posterior"][name].std("draw") > 0).all()
    assert error(emulator, TEST[1][:, 0]) < 0.2


@pytest.mark.parametrize("correlation", ["exchangeable", "mcmillan", "full"])
def test_levels_learn_from_each_other(correlation):
    x = np.r_[np.linspace(0, 1, 10), np.linspace(0.03, 0.97, 10), 0.1, 0.5, 0.9]
    table = pd.DataFrame({"x": x, "kind": ["a"] * 10 + ["b"] * 10 + ["c"] * 3})
    space = [bf.Categorical("kind", ["a", "b", "c"], correlation=correlation)]
    emulator = bf.fit(
        table, np.sin(8 * x) + table["kind"].map({"a": 0, "b": 0.1, "c": 0.2}), space=space, **QUICK
    )
    new = np.linspace(0, 1, 20)
    mean = emulator.predict(pd.DataFrame({"x": new, "kind": "c"})).mean
    np.testing.assert_allclose(mean, np.sin(8 * new) + 0.2, atol=0.15)


def test_an_absent_input_has_no_effect_and_an_unseen_level_is_refused(scalar):
    honed = TEST[0][TEST[0]["edge"] == "hone"]
    np.testing.assert_array_equal(scalar.predict(honed).mean, scalar.predict(honed.assign(angle=19)).mean)
    with pytest.raises(bf.InputError, match="'chamfer', 'hone'"):
        scalar.predict(honed.assign(edge="sharp"))


def test_a_curve_may_come_as_coefficients_samples_or_a_function(scalar):
    rest = {"speed": 2, "edge": "chamfer", "angle": 15, "site": 2, "idle": 0.5}
    forms = [
        {f"force[{k}]": 1 + k for k in range(4)},
        {f"force({t})": 1 + t / 20 for t in range(0, 61, 5)},
        {"force": lambda t: 1 + t / 20},
    ]
    means = [scalar.predict(rest | form).mean.item() for form in forms]
    np.testing.assert_allclose(means, means[0], rtol=1e-7)


def test_importance_and_weights_are_the_papers_formulas(scalar):
    draws = scalar._posterior
    named = [draws.draw(s)[0].kriging.correlation for s in range(draws.n_draws)]
    named = [one.parameters.natural(one.theta) for one in named]
    lengths = np.array([one["length_scale"] for one in named])
    a = np.sqrt(5) / lengths
    lost = 1 - (1 + a + a**2 / 3) * np.exp(-a)
    lost[:, 1] = 1 - np.exp(-1 / lengths[:, 1] ** 2)
    found = scalar.importance(0.8).isel(input=[0, 1, 2, 5, 6])
    np.testing.assert_allclose(found["mean"], lost.mean(axis=0)[[0, 1, 2, 5, 6]], atol=1e-12)
    np.testing.assert_allclose(found["upper"], np.quantile(lost, 0.9, axis=0)[[0, 1, 2, 5, 6]], atol=1e-12)

    points = weight_points(SPACE["force"])
    density = np.array([stats.beta(*one["weight_shape"]).pdf(points) for one in named])
    bands = scalar.curve_weights("force", 0.8)
    curves = [np.interp(bands["t"], [0, 20, 40, 60], row / row.mean()) for row in density]
    np.testing.assert_allclose(bands["mean"], np.mean(curves, axis=0), atol=1e-9)
    np.testing.assert_allclose(bands["lower"], np.quantile(curves, 0.1, axis=0), atol=1e-9)


def test_outputs_count_equally_whatever_their_units(rng):
    x = np.column_stack([rng.random((20, 2)), np.ones(20)])
    y = np.sin(5 * x[:, :2]) * [1, 1e6]
    found = bf.fit(x, y, structure="independent", **QUICK).importance()["mean"].values
    assert 0.3 < found[0] / found[1] < 3
    assert found[2] == 0


def test_questions_with_no_answer(scalar, rng):
    with pytest.raises(bf.InputError, match="'speed' is not a weighted curve"):
        scalar.curve_weights("speed")
    constant = bf.fit(rng.random((5, 2)), np.ones(5), **QUICK)
    with pytest.raises(bf.InputError, match="No input is a weighted curve"):
        constant.curve_weights()
    with pytest.raises(bf.InputError, match="never vary"):
        constant.importance()


def test_muehlenstaedts_first_example():
    from benchmarks.functional_inputs import first_example, make_space

    space = make_space()
    table = bf.design.create(space, 20, seed=1)
    emulator = bf.fit(table, first_example(space, table), space=space, **QUICK)
    assert set(emulator.importance()["mean"].to_series().nsmallest(2).index) == {"x3", "f3"}
    weight = emulator.curve_weights("f1")["mean"].values
    assert weight[10] < weight[40] < weight[70]
    with pytest.raises(bf.InputError, match="Say which curve"):
        emulator.curve_weights()


def test_the_command_line(tmp_path, monkeypatch):
    from bayesfgp.data import write_csv

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        assert not stop.value.code

    monkeypatch.chdir(tmp_path)
    (tmp_path / "space.toml").write_text(TOML)
    write_csv(TRAIN[0].assign(y=TRAIN[1][:, 0]), "runs.csv")
    write_csv(TEST[0], "new.csv")
    run("fit runs.csv --outputs y --space space.toml --method map --kernel matern52 --seed 1 -o model.nc")
    assert bf.load("model.nc").space == SPACE
    run("predict model.nc new.csv -o predicted.csv")
    assert np.std(pd.read_csv("predicted.csv")["mean"] - TEST[1][:, 0]) < 0.15 * TEST[1][:, 0].std()

    run("optimize model.nc --maximize --bound force=0,4 -o best.csv")
    best = bf.read_table("best.csv").iloc[0]
    assert (best["edge"], best["angle"], best["site"], best["force[3]"]) == ("chamfer", 20, 2, 4)
    assert pd.isna(best["coat"])
    run("suggest model.nc --maximize --bound edge=hone -o next.csv")
    assert bf.load("model.nc").predict("next.csv").inputs["coat"].item() == "=1+1"
