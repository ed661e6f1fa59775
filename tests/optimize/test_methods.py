import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import bayesfgp as bf
from bayesfgp.questions.optimize.improvement import expected_improvement

QUICK = {"method": "map", "kernel": "gaussian", "transform": "none", "seed": 1}
SQUARE = {"a": (0, 1), "b": (0, 1)}


def square(count):
    return pd.DataFrame(stats.qmc.Halton(2, rng=0).random(count), columns=["a", "b"])


@pytest.fixture(scope="module")
def bowl():
    """Polynomials, which 30 runs pin down, so that every answer is known."""
    a, b = (x := square(30)).to_numpy().T
    y = {
        "y": (a - 0.3) ** 2 + (b - 0.6) ** 2,
        "<b>": a + b,
        "tilt": (a - 0.7) * b,
        "cap": a * a - (b - a / 2 - 0.2) ** 2 - 0.54 * a,
    }
    return bf.fit(x, pd.DataFrame(y), space=SQUARE, structure="shared", **QUICK)


@pytest.fixture(scope="module")
def rough():
    x = square(10)
    y = np.exp(np.sin(6 * x["a"]) + np.cos(5 * x["b"]))
    options = {"method": "laplace", "draws": 8, "kernel": "matern52", "transform": "log"}
    return bf.fit(x, y.rename("y"), space=SQUARE, **QUICK | options)


@pytest.fixture(scope="module")
def turning():
    """A stress profile whose peak is (speed − ½)² plus a penalty, which is least for a 15° chamfer."""
    space = bf.Space(
        [
            bf.Categorical("edge", ["chamfer", "hone"]),
            bf.Continuous("angle", 10, 20, when=("edge", "chamfer")),
            bf.Continuous("speed", 0.1, 1, log=True),
            bf.Continuous("ribs", 2, 6, values=(2, 4, 6)),
            bf.Categorical("site", [1, 2, 3]),
        ]
    )
    x, t = space.decode(space.from_uniform(stats.qmc.Halton(5, rng=0).random(90))), np.linspace(0, 1, 5)
    peak = (x["speed"] - 0.5) ** 2 + ((x["angle"] - 15) ** 2 / 100).fillna(0.2) + (x["ribs"] - 4.5) ** 2 / 20
    y = (peak + 0.3 * (x["site"] == 2)).to_numpy()[:, None] + 1 - (t - 0.25) ** 2
    return bf.fit(x, y, index=t, space=space, structure="kronecker", **QUICK)


GRID = pd.DataFrame(np.mgrid[0:1:61j, 0:1:61j].reshape(2, -1).T, columns=["a", "b"])


@pytest.mark.parametrize(
    ("objective", "options", "setting", "value"),
    [
        ("y", {}, [0.3, 0.6], 0),
        ("y", {"maximize": True}, [1, 0], 0.85),
        ("y", {"bounds": {"a": (0.5, 1), "b": 0.1}}, [0.5, 0.1], 0.29),
        ("y", {"bounds": {"a": 0.5, "b": 0.1}}, [0.5, 0.1], 0.29),
        ("y", {"constraints": "<b> <= 0.5"}, [0.1, 0.4], 0.08),
        ("y", {"constraints": "a + b == 1.3"}, [0.5, 0.8], 0.08),
        (lambda y: y[0] + y[1] / 5, {}, [0.2, 0.5], 0.16),
        # The mean, then Santner's M-robust and V-robust settings. The sd of "tilt" is |a − 0.7|/√12.
        ("y", {"environment": "b"}, [0.3], 1 / 12 + 0.01),
        ("y", {"environment": {"b": stats.norm(0.5, 0.1)}}, [0.3], 0.02),
        ("y", {"environment": pd.DataFrame({"b": [0.1, 0.6]})}, [0.3], 0.125),
        ("tilt", {"environment": "b", "constraints": f"sd(tilt) <= {0.2 / 12**0.5}"}, [0.5], -0.1),
        ("var(tilt)", {"environment": "b", "constraints": "tilt == -0.2"}, [0.3], 0.16 / 12),
        # The worst case: at a corner; inside, where it moves with a; of a maximum; in a constraint.
        ("worst(y)", {"environment": "b"}, [0.3], 0.36),
        ("worst(cap)", {"environment": "b"}, [0.27], -(0.27**2)),
        ("worst(y)", {"environment": "b", "maximize": True}, [1], 0.49),
        ("y", {"environment": "b", "constraints": "worst(<b>) >= 0.5"}, [0.5], 1 / 12 + 0.05),
    ],
)
def test_known_optima(bowl, objective, options, setting, value):
    best = bowl.optimize(objective, draws=20, **options)
    assert best.feasible
    np.testing.assert_allclose(best.inputs.iloc[0], setting, atol=0.015)
    assert best.value == pytest.approx(value, abs=3e-4)


def test_several_normal_inputs_keep_their_variance(rng):
    x = rng.random((20, 4))
    emulator = bf.fit(x, x.sum(axis=1), **QUICK)
    environment = dict.fromkeys(["x1", "x2", "x3"], stats.norm(0.5, 0.1))
    assert emulator.optimize("var(y)", environment=environment, draws=5).value == pytest.approx(
        0.03, rel=0.005
    )


def test_hungs_minimax_over_the_index_and_a_location(turning):
    best = turning.optimize("worst(max(y))", environment="site", draws=50)
    setting = best.inputs.iloc[0]
    assert list(setting.index) == ["edge", "angle", "speed", "ribs"]
    assert (setting["edge"], setting["ribs"]) == ("chamfer", 4)
    np.testing.assert_allclose([setting["angle"], setting["speed"]], [15, 0.5], rtol=0.05)
    assert best.value == pytest.approx(1.3125, abs=0.01)

    honed = turning.optimize("y(0)", bounds={"edge": "hone", "ribs": (5, 6), "site": [2, 3]}, draws=5)
    assert honed.inputs[["ribs", "site"]].iloc[0].tolist() == [6, 3]
    assert "absent" in repr(honed)


def test_the_optimum_beats_a_grid_and_carries_the_predictive_uncertainty(rough):
    best = rough.optimize(draws=2000)
    assert best.value <= np.exp(rough._posterior.mean(GRID.to_numpy()).mean(axis=0).min())
    bands = rough.predict(best.inputs, noise=False).interval(0.5)
    np.testing.assert_allclose(best.interval(0.5), np.ravel(bands), rtol=0.07)
    assert best.inputs.equals(rough.optimize(draws=1).inputs)


def test_constraints_that_cannot_be_met_are_reported(bowl):
    with pytest.warns(bf.EmulatorWarning, match="comes closest"):
        best = bowl.optimize("<b>", constraints=["<b> >= 3", "y <= 5"], draws=20)
    assert not best.feasible
    assert best.inputs.iloc[0].tolist() == [1, 1]
    assert best.constraints["probability"].tolist() == [0, 1]
    assert "No setting" in repr(best)
    assert "<b>" not in best._repr_html_()
    assert best._repr_html_().count("&lt;b&gt;") == 2


def test_a_curve_can_be_shaped_or_held(rng):
    space = bf.Space([bf.Functional("f", 3, order=2, upper=2), bf.Continuous("a", 0, 1)])
    x = space.decode(rng.random((25, 4)))
    emulator = bf.fit(x, x["f[0]"] - x["f[2]"] + x["f[1]"] * x["a"], space=space, **QUICK)
    best = emulator.optimize(bounds={"f": (0.5, 1.5), "f[1]": 1}, draws=5)
    np.testing.assert_allclose(best.inputs.iloc[0], [0.5, 1, 1.5, 0], atol=1e-6)
    held = emulator.optimize(maximize=True, bounds={"f": lambda t: 2 * t}, draws=5)
    np.testing.assert_allclose(held.inputs.iloc[0], [0, 1, 2, 1], atol=1e-6)
    assert emulator.optimize(environment="f", draws=5).value == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_suggestion_has_the_largest_expected_improvement(rough, sign):
    posterior, table = rough._posterior, rough.suggest(maximize=sign < 0)
    best = sign * (sign * posterior.mean(posterior.x)).min(axis=(1, 2))
    gains = expected_improvement(posterior.mixture(np.vstack([table, GRID]), noise=False), best, sign)
    assert gains[0] >= gains[1:].max() * (1 - 1e-9)
    assert table.attrs["score"] == pytest.approx([gains[0]])


def test_a_batch_spreads_out_and_keeps_clear_of_pending_runs(rough):
    batch = rough.suggest(3)
    assert pdist(batch).min() > 0.02
    np.testing.assert_allclose(rough.suggest(pending=batch[:1]), batch[1:2], atol=0.01)


def test_variance_sends_runs_where_there_are_none():
    x = np.r_[np.linspace(0, 0.3, 6), np.linspace(0.7, 1, 6)]
    emulator = bf.fit(x, np.sin(14 * x), **QUICK | {"kernel": "matern52"})
    assert emulator.suggest(criterion="variance").iloc[0, 0] == pytest.approx(0.5, abs=0.03)


def test_contours_and_constraints(bowl):
    a, b = bowl.suggest(2, criterion="contour", objective="y", threshold=0.2).to_numpy().T
    np.testing.assert_allclose((a - 0.3) ** 2 + (b - 0.6) ** 2, 0.2, atol=0.01)
    limited = bowl.suggest(objective="y", constraints=["<b> <= 0.5", "a >= 0.2"])
    np.testing.assert_allclose(limited.iloc[0], [0.2, 0.3], atol=0.01)
    assert bowl.suggest(objective="y", constraints="<b> >= 1.95").sum(axis=1).item() >= 1.95


def test_suggestions_for_a_functional_are_valid_runs(turning):
    run = turning.suggest(objective="max", bounds={"edge": "hone"}).iloc[0]
    assert (run["edge"], run["ribs"], np.isnan(run["angle"])) == ("hone", 4, True)
    assert run["site"] != 2
    assert run["speed"] == pytest.approx(0.5, abs=0.1)


def test_suggest_and_update_find_a_minimum():
    def forrester(x):
        return np.ravel((6 * x - 2) ** 2 * np.sin(12 * x - 4))

    x = np.linspace(0, 1, 4)
    emulator = bf.fit(x, forrester(x), **QUICK | {"kernel": "matern52"})
    for _ in range(9):
        table = emulator.suggest()
        emulator = emulator.update(table, forrester(table.to_numpy()))
    assert emulator.outputs.min() == pytest.approx(-6.0207, rel=0.01)


def test_a_discrete_space_is_never_run_twice():
    space = [bf.Continuous("n", 1, 6, values=range(1, 7))]
    emulator = bf.fit({"n": [1, 2, 4, 6]}, [3.0, 1, 2, 5], space=space, **QUICK)
    assert sorted(emulator.suggest(2)["n"]) == [3, 5]
    with pytest.raises(bf.InputError, match="Only 2 settings"):
        emulator.suggest(3)


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
def test_constant_outputs_and_two_runs():
    constant = bf.fit([0, 0.2, 1], [2.0, 2, 2], **QUICK)
    assert constant.optimize(draws=5).interval() == (2, 2)
    for criterion in ("improvement", "variance"):
        with pytest.warns(bf.EmulatorWarning, match="fill gaps"):
            assert constant.suggest(criterion=criterion).iloc[0, 0] == pytest.approx(0.6, abs=0.01)
    assert 0 < bf.fit([0, 1], [1.0, 2], **QUICK).suggest().attrs["score"][0] < np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"sped": 1}}, "no input named 'sped'"),
        ({"bounds": {"speed": (0, 1)}}, "above 0"),
        ({"bounds": {"speed": (1, 0.5)}}, r"\(lower, upper\)"),
        ({"bounds": {"ribs": (2.5, 3)}}, "None of the values"),
        ({"bounds": {"edge": "sharp"}}, "known levels"),
        ({"bounds": [(0, 1)]}, "is a dict"),
        ({"constraints": "angle <= 12"}, "Use `bounds`"),
        ({"constraints": "sd(max(y)) <= 1"}, "Give `environment`"),
        ({"environment": "edge"}, "'angle' branches"),
        ({"environment": {"site": stats.norm()}}, "table of scenarios"),
        ({"environment": {"speed": stats.norm()}}, "reaches"),
        ({"environment": pd.DataFrame({"site": [1], "weight": [2]})}, "only columns for inputs"),
        ({"environment": "speed", "constraints": "speed <= ribs"}, "environmental input"),
    ],
)
def test_bad_searches(turning, options, message):
    with pytest.raises(bf.InputError, match=message):
        turning.optimize("max", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "at least 1"),
        ({"criterion": "ei"}, "Choose from"),
        ({"threshold": 1}, "go together"),
        ({"criterion": "contour", "threshold": np.nan}, "finite"),
        ({"criterion": "contour", "threshold": -1}, "log scale"),
        ({"criterion": "variance", "maximize": True}, "means nothing"),
        ({"objective": "sd(y)"}, "Give `environment`"),
        ({"constraints": "y == 1"}, "Give it a range"),
        ({"constraints": "a + b >= 3"}, "No point within the bounds"),
    ],
)
def test_bad_suggestions(rough, options, message):
    with pytest.raises(bf.InputError, match=message):
        rough.suggest(**options)
