"""What is asked of a calibration: its budget, what it identified, where to measure next, and the noise of a place."""

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from tests.calibration.conftest import exact, linear_posterior, plane

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
U = np.linspace(0.4, 0.6, 8)
DESIGN = np.column_stack([2 * U, np.ones(8)])
COVARIANCE = linear_posterior(DESIGN, U, 0.02**2 * np.eye(8))[1]


@pytest.fixture(scope="module")
def narrow():
    return exact(plane).calibrate({"u": U, "y": plane(U, 0.5, 0.5)}, noise=0.02, discrepancy=False)


def test_the_budget_of_a_linear_model(narrow):
    budget, new = narrow.uncertainty_budget({"u": [0.0, 0.5]}), np.array([[0, 1], [1, 1]])
    np.testing.assert_allclose(budget["parameters"], np.diag(new @ COVARIANCE @ new.T), rtol=0.2)
    np.testing.assert_allclose(budget[["emulator", "discrepancy", "noise"]], [[0, 0, 0.02**2]] * 2, atol=5e-6)


@pytest.mark.parametrize("likelihood", ["normal", "lognormal"])
def test_the_budget_adds_up(kit, likelihood):
    emulator = kit.fitted("basis")
    cal, new = (
        emulator.calibrate(kit.measure(emulator), ["a", "b"], likelihood=likelihood, chains=1, draws=40),
        {"load": [0.3, 0.7]},
    )
    budget = cal.uncertainty_budget(new, index=[0.5, 1.0])
    assert budget.index.names == ["run", "index"] and (budget > 0).all(axis=None)
    for target, parts in (("measurement", budget), ("reality", budget.drop(columns="noise"))):
        np.testing.assert_allclose(
            parts.sum(axis=1), cal.predict(new, index=[0.5, 1.0], target=target).sd.values.ravel() ** 2
        )


def test_a_new_measurement_has_the_noise_of_its_place():
    u = np.array([0.0, 0.5, 0.5, 1.0])
    field = {"u": u, "y": plane(u, 0.5, 0.5), "sd": [0.01, 0.1, 0.1, 0.4]}
    cal = exact(plane).calibrate(field, noise="sd", discrepancy=False, draws=20)
    np.testing.assert_allclose(
        cal.uncertainty_budget([0, 0.5, 0.75, 1])["noise"] ** 0.5, [0.01, 0.1, 0.2, 0.4], rtol=1e-4
    )
    assert cal.uncertainty_budget([0.5], noise=3)["noise"].item() == pytest.approx(9)
    shared = exact(plane).calibrate(field, noise="sd", systematic="10%", discrepancy=False, draws=50)
    level = shared.predict([0.0]).mean.item()
    assert shared.uncertainty_budget([0.0])["noise"].item() == pytest.approx(
        0.01**2 + (0.1 * level) ** 2, rel=0.05
    )
    with pytest.raises(bf.InputError, match="target='measurement' only"):
        cal.predict(noise=1)


@pytest.mark.parametrize(
    ("function", "y", "expected"),
    [
        (lambda a, b, c: a - 2 * b + 0 * c, -1.5, "a - 2 * b"),
        (lambda a, b, c: a * b**2 + 0 * c, 3.0, "a * b^2"),
    ],
)
def test_a_combination_is_found_where_no_single_parameter_is_known(function, y, expected):
    emulator = exact(function, (("a", (0.5, 3)), ("b", (1, 2.2)), ("c", (0, 1))), 60)
    cal = emulator.calibrate({"y": [y]}, noise=0.01, discrepancy=False)
    table = cal.identifiability()
    assert table["learnt"].to_dict() == {
        "a": "in combination",
        "b": "in combination",
        "c": "hardly",
        expected: "well",
    }
    assert table.loc[expected, ["median", "sd"]].tolist() == pytest.approx([y, 0.01], rel=0.15)
    assert [note for note in cal.notes if "nearly the prior" in note] == [
        next(note for note in cal.notes if note.startswith("The measurements say little about 'c':"))
    ]


def test_the_shrinkage_is_that_of_the_variance(narrow):
    table = narrow.identifiability().loc[["a", "b"]]
    np.testing.assert_allclose(1 - table["shrinkage"], 12 * np.diag(COVARIANCE), rtol=0.15)


def test_measurements_are_chosen_as_the_linear_model_would_choose(narrow):
    candidates = pd.DataFrame({"u": [0.0, 0.02, 0.3, 0.5, 0.9]}, index=list("vwxyz"))
    for options, wanted in (
        ({"parameters": "a"}, np.array([1, 0])),
        ({"prediction": {"u": [0.5]}}, np.array([1, 1])),
    ):
        covariance, expected = COVARIANCE, {}
        for _ in range(2):
            rows = {name: np.array([2 * u, 1]) for name, u in candidates["u"].items() if name not in expected}
            after = {
                name: np.linalg.inv(np.linalg.inv(covariance) + np.outer(x, x) / 0.02**2)
                for name, x in rows.items()
            }
            best = min(after, key=lambda name, after=after, wanted=wanted: wanted @ after[name] @ wanted)
            expected[best] = wanted @ (covariance - after[best]) @ wanted / (wanted @ COVARIANCE @ wanted)
            covariance = after[best]
        chosen = narrow.suggest_measurements(candidates, 2, **options)
        assert chosen.index[0] == next(iter(expected)) and chosen["u"].equals(candidates["u"][chosen.index])
        np.testing.assert_allclose(chosen.attrs["score"], [*expected.values()], atol=0.04)
    for arguments, options, message in (
        ((6,), {}, "only 5"),
        ((), {"parameters": "a", "prediction": [0.5]}, "not both"),
    ):
        with pytest.raises(bf.InputError, match=message):
            narrow.suggest_measurements(candidates, *arguments, **options)


def test_a_candidate_may_name_its_output():
    x = bf.design.create({"a": (0, 1), "b": (0, 1)}, 12, seed=1)
    emulator = bf.fit(x, {"first": 2 * x["a"], "second": 3 * x["b"]}, method="map", kernel="gaussian", seed=1)
    cal = emulator.calibrate({"first": [1.0], "second": [1.5]}, noise=0.1, discrepancy=False, draws=100)
    for name, output in (("a", "first"), ("b", "second")):
        assert (
            cal.suggest_measurements({"output": ["first", "second"]}, parameters=name)["output"].item()
            == output
        )
