import warnings

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from bayesfgp.data import load_runs
from bayesfgp.output.report.evidence import Evidence
from bayesfgp.output.report.observations import cheap_runs
from tests.simulators import quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
SPACE = {"a": (0, 1), "b": (0, 1)}


def fine(x):
    return np.sin(7 * x["a"]) * (1 + x["b"]) + x["b"]


def simulate(x, rho=1.25):
    return np.where(x["mesh"] == 1, fine(x), (fine(x) - 0.3 * x["a"] * x["b"]) / rho + 2)


@pytest.fixture(scope="module")
def emulator():
    x = bf.design.nested(SPACE, [30, 9], fidelity="mesh", seed=1)
    return quick(x, simulate(x), fidelity="mesh", space=SPACE)


def test_forresters_pair():
    def forrester(x):
        return (6 * x - 2) ** 2 * np.sin(12 * x - 4)

    cheap, dear, new = np.linspace(0, 1, 11), np.array([0, 0.4, 0.6, 1]), np.linspace(0, 1, 101)
    table = {"x": np.r_[cheap, dear], "level": [0] * 11 + [1] * 4}
    y = np.r_[0.5 * forrester(cheap) + 10 * (cheap - 0.5) - 5, forrester(dear)]
    with warnings.catch_warnings():
        warnings.simplefilter("error", bf.EmulatorWarning)
        emulator = bf.fit(table, y, fidelity="level", method="laplace", draws=60, seed=1)
        scores = emulator.validate(new, forrester(new))
    assert scores.rmse < 0.3 and scores.coverage > 0.9
    assert emulator.trace["posterior"]["rho"].median() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("rho", [1.0, -1.5, 20.0])
def test_the_scale_factor_is_found_without_nesting(rho):
    tables = [bf.design.create(SPACE, n, seed=n).assign(mesh=level) for level, n in enumerate([40, 12])]
    x = pd.concat(tables, ignore_index=True)
    found = quick(x, simulate(x, rho), fidelity="mesh").trace["posterior"]["rho"].item()
    assert found == pytest.approx(rho, rel=0.1)


def test_points_are_of_the_finest_level_unless_they_name_another(emulator):
    point = {"a": [0.3], "b": [0.6]}
    finest = emulator.predict(point | {"mesh": [1]}).mean.item()
    assert emulator.predict(point).mean.item() == emulator.predict([0.3, 0.6]).mean.item() == finest
    coarse = pd.DataFrame(point | {"mesh": [0]})
    assert emulator.predict(coarse).mean.item() == pytest.approx(simulate(coarse)[0], abs=0.05)
    with pytest.raises(bf.InputError, match="not a level of 'mesh'"):
        emulator.predict(point | {"mesh": [0.5]})


def test_questions_are_of_the_finest_level(emulator):
    assert emulator.optimize().inputs["mesh"].item() == 1
    assert emulator.optimize().value == pytest.approx(-1, abs=0.05)
    assert emulator.suggest(2)["mesh"].tolist() == [1, 1]
    finest, coarse = (emulator.sobol(own, estimate="plugin").variance.item() for own in (None, {"mesh": 0}))
    assert finest / coarse == pytest.approx(1.25**2, rel=0.15)
    assert "mesh" in emulator.sobol({"mesh": [0, 1]}, estimate="plugin").summary().index
    assert emulator.loo().values["run"].values.tolist() == list(range(30, 39))


@pytest.mark.parametrize(
    "options", [{"criterion": "variance"}, {}, {"criterion": "contour", "threshold": 0.5}]
)
def test_suggestions_go_to_the_level_that_gains_most_for_its_cost(emulator, options):
    assert emulator.suggest(1, costs=[1, 100], **options)["mesh"].item() == 0
    assert emulator.suggest(1, costs={1: 1, 0: 2}, **options)["mesh"].item() == 1


def test_the_verdict_tells_useful_cheap_runs_from_useless_ones(emulator, rng):
    assert cheap_runs(Evidence(emulator)).grade == "good"
    x = bf.design.nested(SPACE, [30, 20], fidelity="mesh", seed=1)
    y = np.where(x["mesh"] == 1, fine(x), rng.normal(size=50))
    for link, label in ((True, "little"), ("auto", "nothing")):
        assert cheap_runs(Evidence(quick(x, y, fidelity="mesh", link=link))).label == label


def test_an_update_says_when_it_assumes_the_level(emulator):
    with pytest.warns(bf.EmulatorWarning, match="taken to be of the finest"):
        assert emulator.update({"a": [0.5], "b": [0.5]}, [-0.03]).inputs["mesh"].iloc[-1] == 1


def test_levels_are_ranked_by_size_or_as_declared():
    table = pd.DataFrame({"a": np.arange(6.0), "m": [100, 100, 9, 9, 20.5, 20.5], "y": np.arange(6.0) ** 2})
    assert load_runs(table, "y", fidelity="m").space.fidelity.levels == (9, 20.5, 100)
    assert load_runs(table, space={"a": (0, 5)}, fidelity="m").layout.output_names == ["y"]
    assert load_runs(table.assign(z=1), "y", input_names=["a"], fidelity="m").space.names == ("a", "m")
    text = table.assign(m=["les", "les", "rans", "rans", "rans", "rans"])
    assert load_runs(text, "y", space={"m": ["rans", "les"]}, fidelity="m").finest.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["low"] * 5 + ["high"] * 5, "has no order"),
        ([1] * 10, "two or more levels"),
        ([0] * 9 + [1], "at least 2 runs"),
        (range(10), "the limit is 8"),
        ([0] * 5 + [1] * 4 + [np.nan], "blank|missing|empty"),
    ],
)
def test_levels_that_are_refused(levels, message):
    with pytest.raises(bf.InputError, match=message):
        load_runs({"a": np.linspace(0, 1, 10), "m": list(levels)}, np.arange(10.0), fidelity="m")


def test_questions_that_are_refused(emulator):
    field = {"a": [0.5], "y": [0.0]}
    refusals = {
        "one number for each": lambda: emulator.suggest(costs=[1]),
        "`costs`": lambda: emulator.suggest(costs=[0, 1]),
        "chosen for you": lambda: emulator.suggest(costs=[1, 2], bounds={"mesh": 0}),
        "several fidelities": lambda: quick([0, 0.5, 1], [1, 3, 2]).suggest(costs=[1, 2]),
        "against the finest": lambda: emulator.calibrate(field, controls={"mesh": 0}),
        "of the finest fidelity": lambda: emulator.expression({"a": 0.5, "b": 0.5, "mesh": 0}),
    }
    for message, question in refusals.items():
        with pytest.raises(bf.InputError, match=message):
            question()


def test_nested_designs():
    table = bf.design.nested(SPACE | {"c": ["p", "q"]}, {"coarse": 20, "medium": 8, "fine": 3}, seed=1)
    points = {
        level: set(map(tuple, own[["a", "b", "c"]].to_numpy())) for level, own in table.groupby("fidelity")
    }
    assert points["fine"] < points["medium"] < points["coarse"]
    assert [len(points[level]) for level in ("coarse", "medium", "fine")] == [20, 8, 3] and len(table) == 31
    for runs, message in (([4, 10], "from the cheapest"), (5, "a count for each"), ([5], "two or more")):
        with pytest.raises(bf.InputError, match=message):
            bf.design.nested(SPACE, runs)
