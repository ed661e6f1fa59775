import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.data import load_runs
from bayesfgp.gp.kernels.slopes import slopes_at
from bayesfgp.gp.kernels.sums import Product, Sum
from bayesfgp.kernels import Gaussian, Matern
from bayesfgp.output.report.evidence import Evidence
from bayesfgp.output.report.verdict import judge
from tests import oracles
from tests.observations.dense import differences
from tests.simulators import design, quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
SPACE = [bf.Continuous("a", 2, 5), bf.Continuous("k", 0.01, 10, log=True)]


def runs(n, seed=0):
    """Inputs in awkward units, two outputs, and their slopes."""
    x = bf.Space(SPACE).decode(design(n, 2, seed))
    a, k = x["a"], x["k"]
    y = pd.DataFrame({"u": np.exp(np.sin(2 * a)) * k**0.3, "v": 100 * a**2 + 40 * np.log(k) * a})
    slopes = {
        "d_u_d_a": 2 * np.cos(2 * a) * y["u"],
        "d_u_d_k": 0.3 * y["u"] / k,
        "d_v_d_a": 200 * a + 40 * np.log(k),
        "d_v_d_k": 40 * a / k,
    }
    return x, y, pd.DataFrame(slopes)


X, Y, SLOPES = runs(12)
NEW, TRUTH, NEW_SLOPES = runs(50, seed=1)


def as_table(gradient):
    return gradient.transpose("run", "output", "input").values.reshape(len(gradient), -1)


@given(st.sampled_from([Gaussian(warp=True), Matern(1.5, warp=True), Matern(2.5)]), st.integers(0, 999))
def test_correlations_with_slopes_and_their_adjoint(kernel, seed):
    from bayesfgp.gp.kernels.covariance import Covariance
    from bayesfgp.gp.solvers.conjugate import Conjugate
    from bayesfgp.gp.solvers.dense import dense_likelihood

    rng = np.random.default_rng(seed)
    space = bf.Space([*oracles.cube(2), bf.Categorical("c", ("p", "q"))])
    signal = Sum(space, (Product(kernel), Product(Matern(), ("x2",), "additive_")))
    x = np.column_stack([1.8 * design(5, 2, seed) - 0.4, rng.integers(2, size=5)])[rng.integers(5, size=9)]
    along, theta = np.r_[-1, -1, rng.integers(-1, 2, size=7)], rng.normal(-0.3, 0.4, signal.parameters.size)
    points, (both, matrix) = slopes_at(x, along), differences(x, along)
    expected = matrix @ oracles.correlation(signal, theta, both, both) @ matrix.T
    assert np.allclose(signal.at(theta)(points, points), expected, rtol=5e-3, atol=1e-5)
    likelihood = dense_likelihood(
        Covariance(signal), points, (along < 0)[:, None] * 1.0, rng.normal(size=(9, 1)), Conjugate()
    )
    theta = np.r_[theta, -2]
    assert np.allclose(likelihood(theta)[1], oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-5)


@pytest.mark.parametrize("transform", ["none", "log", "power"])
def test_slopes_pass_through_log_inputs_warps_and_scales(transform):
    options = {"space": SPACE, "kernel": "matern52+warp", "transform": transform, "structure": "independent"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", bf.EmulatorWarning)
        emulator = quick(X, Y, gradients=SLOPES, **options)
    exact = quick(X, Y, gradients=SLOPES, fixed={"slope_nugget": 0}, **options)
    at_runs = as_table(exact.predict(X, noise=False).gradient)
    assert np.allclose(at_runs / SLOPES.std().values, SLOPES / SLOPES.std(), atol=0.005)
    errors = [one.validate(NEW, TRUTH).to_frame()["rmse"] for one in (emulator, quick(X, Y, **options))]
    assert np.all(errors[0] < errors[1] / 2)


@pytest.mark.parametrize(
    "options", [{"transform": "log"}, {"kernel": "cubic"}, {"trend": {"root": lambda t: t["a"] ** 0.5}}]
)
def test_any_emulator_gives_the_slopes_of_its_mean_with_bands_that_hold(options):
    x, y, _ = runs(30)
    emulator = quick(x, y, space=SPACE, structure="independent", method="laplace", draws=16, **options)
    prediction, step = emulator.predict(NEW), NEW * [0, 1e-5]
    expected = (emulator.predict(NEW + step).mean - emulator.predict(NEW - step).mean) / (
        2 * step[["k"]].values
    )
    assert np.allclose(prediction.gradient.sel(input="k"), expected, rtol=5e-3, atol=1e-4)
    lower, upper = map(as_table, prediction.gradient_interval())
    assert np.mean((lower < NEW_SLOPES) & (upper > NEW_SLOPES)) > 0.85


def test_bands_of_slopes_on_the_log_scale_match_joint_draws():
    emulator = quick(*runs(20)[:2], space=SPACE, transform="log")
    step = np.array([0.003, 0])
    draws = emulator.predict(np.array([step, -step]) + np.array([3.1, 0.5]), noise=False).sample(20000)
    expected = np.quantile((draws[:, 0] - draws[:, 1]) / 0.006, [0.1, 0.9], axis=0)
    found = np.array([end[0, 0] for end in emulator.predict([3.1, 0.5]).gradient_interval(0.8)])
    assert np.all(np.abs(found - expected) < 0.05 * np.ptp(expected, axis=0))


def test_an_input_that_is_absent_or_a_level_has_no_slope():
    space = [
        bf.Categorical("c", ("p", "q")),
        bf.Continuous("a", 0, 1),
        bf.Continuous("b", 0, 1, when=("c", "q")),
    ]
    x = bf.design.create(space, 16, seed=1)
    slopes = {"d_y_d_a": 2 * x["a"], "d_y_d_b": np.full(16, 3.0)}
    emulator = quick(x, (x["a"] ** 2 + 3 * x["b"].fillna(0)).rename("y"), space=space, gradients=slopes)
    assert any("Set aside: 8 slopes" in note for note in emulator.notes)
    prediction = emulator.predict(x)
    assert np.allclose(
        prediction.gradient, np.column_stack([2 * x["a"], 3 + 0 * x["b"]]), atol=0.03, equal_nan=True
    )
    assert prediction.gradient_interval()[0].isnull().equals(prediction.gradient.isnull())


def test_outputs_with_different_slopes_missing_use_all_that_they_have():
    some = SLOPES.drop(columns="d_v_d_k")
    emulator = quick(X, Y, space=SPACE, gradients=some)
    assert [len(process.slopes) for process in emulator._posterior.models[0].processes] == [24, 12]
    shared = quick(X, Y, space=SPACE, gradients=some, structure="shared")
    assert any("only some of the outputs: 12 slopes" in note for note in shared.notes)


def test_too_many_slopes_are_thinned_and_the_fit_says_so(monkeypatch):
    monkeypatch.setattr("bayesfgp.auto.slopes.MOST_SLOPES", 14)
    x = design(20, 2)
    slopes = np.column_stack([6 * np.cos(6 * x[:, 0]), np.ones(20)])
    emulator = quick(x, np.sin(6 * x[:, 0]) + x[:, 1], gradients=slopes)
    kept = emulator._posterior.models[0].processes[0].slopes.points[:, -1]
    assert [np.sum(kept == 1), np.sum(kept == 2)] == [12, 2]
    assert any("all 40 slopes would be too large" in note for note in emulator.notes)


@pytest.mark.long
@pytest.mark.parametrize(
    ("factor", "words"),
    [(-1, "has the wrong sign"), (1000, "is about 1000 times"), (0.3, "is about 0.3 times")],
)
def test_gradients_that_contradict_the_values_are_named(factor, words):
    wrong = SLOPES.assign(d_v_d_a=factor * SLOPES["d_v_d_a"])
    with pytest.warns(bf.EmulatorWarning, match=f"some gradients: d_v_d_a {words}[^;]*They were fitted"):
        emulator = quick(X, Y, space=SPACE, gradients=wrong)
    assert "gradients look wrong" in judge(Evidence(emulator)).headline


def test_wrong_units_are_named_where_the_values_are_too_few_to_show_a_direction():
    x = design(6, 5)
    slopes = 3 * np.cos(3 * x) * [1, 1, 1000, 1, 1]
    with pytest.warns(bf.EmulatorWarning, match="gradients: d_y_d_x3 is"):
        quick(x, np.sin(3 * x).sum(axis=1), gradients=slopes)


@pytest.mark.parametrize("seed", range(6))
def test_sound_gradients_of_a_wiggly_function_are_not_accused(seed):
    x, rng = design(6 + 3 * seed, 3, seed), np.random.default_rng(seed)
    rates = np.array([14, 4, 1])
    slopes = rates * np.cos(rates * x) * rng.normal(1, 0.1, x.shape)
    assert not any(
        "contradict" in note for note in quick(x, np.sin(rates * x).sum(axis=1), gradients=slopes).notes
    )


def test_ways_to_give_gradients(tmp_path):
    expected = SLOPES.to_numpy().reshape(-1, 2, 2).swapaxes(1, 2)
    labels, whole = pd.Index([f"r{k}" for k in range(12)], name="run"), pd.concat([X, Y, SLOPES], axis=1)
    SLOPES.set_axis(labels)[::-1].to_csv(tmp_path / "slopes.csv")
    labelled = quick(X, Y).predict(X).gradient.copy(data=expected)
    ways = [
        (X, Y, SLOPES.iloc[:, ::-1]),
        (X, Y, expected),
        (X, Y, labelled.transpose("output", "input", "run").isel(input=[1, 0])),
        (X.set_axis(labels), Y, tmp_path / "slopes.csv"),
        (whole, ["u", "v"], whole),
    ]
    for inputs, outputs, gradients in ways:
        found = load_runs(inputs, outputs, gradients=gradients)
        assert found.space.names == ("a", "k") and np.allclose(found.gradients, expected)
    reordered = load_runs(X, Y, space=SPACE[::-1], gradients=expected)
    assert np.array_equal(reordered.gradients, expected[:, ::-1])
    assert np.isnan(
        load_runs(X, Y, gradients=SLOPES.assign(d_u_d_a=-999), missing=-999).gradients[:, 0, 0]
    ).all()


def test_further_runs_may_have_slopes_or_lack_them():
    more = (
        load_runs(X, Y).extended(NEW[:2], TRUTH[:2], gradients=NEW_SLOPES[:2]).extended(NEW[2:3], TRUTH[2:3])
    )
    assert np.isfinite(more.gradients).all(axis=(1, 2)).nonzero()[0].tolist() == [12, 13]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gradients": SLOPES.rename(columns={"d_u_d_a": "d_u_d_b"})}, "'d_u_d_b' names no slope"),
        ({"gradients": Y}, "no column names a slope"),
        ({"gradients": SLOPES.to_numpy()}, r"\(12, 2, 2\) is needed"),
        ({"gradients": SLOPES[:7]}, "12 rows"),
        ({"gradients": np.full((12, 2, 2), np.inf)}, "infinite"),
        ({"kernel": "exponential"}, "kernel .* cannot take gradients"),
        ({"structure": "kronecker"}, "structure .* cannot take gradients"),
        ({"method": "cv"}, "cannot take gradients"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bf.InputError, match=message):
        quick(X, Y, **{"gradients": SLOPES} | options)
