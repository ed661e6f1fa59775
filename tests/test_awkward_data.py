"""Data that trouble other emulators. Each gets a right answer or a clear refusal."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from tests.simulators import INDEX, curves, design, quick, scalar

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesfgp.support.errors.EmulatorWarning", "error::RuntimeWarning"
)

T = INDEX[::2]
X, NEW = design(20, 2), 0.05 + 0.9 * design(8, 2, seed=3)
Y = curves(X, T)
STRUCTURES = ["shared", "separable", "kronecker", "basis", "independent"]
METHODS = ["map", "reml", "ml", "cv", "laplace", "nuts"]
SETTINGS = {"draws": 30, "tune": 40, "chains": 1, "starts": 1, "index": T}


@pytest.fixture(params=[(s, m) for s in STRUCTURES for m in METHODS], ids="-".join)
def fit(request):
    structure, method = request.param
    return lambda x, y, **options: quick(x, y, structure=structure, method=method, **SETTINGS | options)


def sound(emulator, points=NEW):
    """The mean, once the bands are known to be finite and in order."""
    prediction = emulator.predict(points, draws=6)
    lower, upper = prediction.interval()
    assert np.isfinite([prediction.mean, lower, upper]).all()
    assert (prediction.sd >= 0).all()
    assert (lower <= upper).all()
    return prediction.mean.values


@pytest.mark.long
def test_repeats_near_repeats_and_constants(fit):
    x = np.column_stack([np.vstack([X, X[:2], X[2:4] + 1e-9]), np.full(24, 7.0)])
    y = curves(x, T)
    y[:, 1] = 0.1  # its variance is not exactly zero in floating point
    emulator = fit(x, y)
    assert len(emulator.inputs) == 20
    assert all(
        words in repr(emulator) for words in ("being repeats", "'x3' is the same", "Predicted as constant")
    )
    new = np.column_stack([NEW, np.full(8, 7.0)])
    assert np.allclose(sound(emulator, new)[:, [0, 2, 3]], curves(NEW, T)[:, [0, 2, 3]], atol=0.15)
    assert np.all(np.array(emulator.predict(new, draws=4).interval())[..., 1] == 0.1)
    assert np.allclose(sound(emulator, x), y, atol=0.1)


@pytest.mark.long
def test_repeats_that_differ_are_noise(fit, rng):
    x = np.tile(X, (2, 1))
    emulator = fit(x, curves(x, T) + rng.normal(0, 0.05, (40, 4)))
    assert "taken as noise" in repr(emulator)
    assert np.allclose(sound(emulator), curves(NEW, T), atol=0.3)
    assert 0.02 < emulator.predict(X, draws=6).sd.mean() < 0.15
    with pytest.raises(bf.InputError, match="nugget='estimate'"):
        fit(x, curves(x, T) + rng.normal(0, 0.05, (40, 4)), nugget="floor")


@pytest.mark.long
def test_identical_outputs(fit):
    y = Y[:, [0, 1, 1, 3]]
    try:
        mean = sound(fit(X, y))
    except bf.InputError as error:
        assert "outputs that repeat each other" in str(error)
    else:
        assert np.allclose(mean[:, 1], mean[:, 2], atol=0.02)
        assert np.allclose(mean, curves(NEW, T)[:, [0, 1, 1, 3]], atol=0.15)


@pytest.mark.long
@pytest.mark.parametrize("n, d", [(2, 2), (3, 2), (6, 15)])
def test_very_few_runs(fit, n, d):
    x = design(n, d)
    try:
        emulator = fit(x, curves(x, T)[:, :3], index=T[:3])
    except bf.InputError as error:
        assert "needs more than" in str(error)
    else:
        lower, upper = emulator.predict(x, draws=6).interval(0.99)
        assert ((lower <= emulator.outputs) & (emulator.outputs <= upper)).all()
        sound(emulator, np.full((1, d), 0.4))


@pytest.mark.long
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_units_change_only_the_units_of_the_answer(structure, factor):
    options = {"structure": structure, "kernel": "matern32+warp"}
    plain = quick(X, Y, index=T, **options).predict(NEW)
    shift, stretch = np.array([1e9, 0]), np.array([1e3, 1e-9])
    changed = quick(shift + stretch * X, factor * (Y + 1000), index=3600 * T + 5, **options).predict(
        shift + stretch * NEW
    )
    assert np.allclose(
        (changed.mean.values / factor - 1000 - plain.mean.values) / plain.sd.values, 0, atol=0.05
    )
    assert np.allclose(changed.sd.values / factor, plain.sd, rtol=0.05)


# Here a climb under the linear trend ends on flat ground, so that even a change in the last digit moves one draw in 30.
@pytest.mark.long
@pytest.mark.parametrize(("trend", "draws_moved"), [("constant", 0), ("auto", 1)])
def test_the_default_choice_does_not_depend_on_each_outputs_units(trend, draws_moved, monkeypatch):
    # A repair is a chain of NUTS, which a change in the last digit sends elsewhere just as another seed would.
    monkeypatch.setattr("bayesfgp.auto.methods._REPAIR_SECONDS", 0)
    options = {"kernel": "auto", "trend": trend, "method": "laplace", "draws": 100 if draws_moved else 20}
    units = np.array([1e-9, 1, 1e9, 3])
    plain, changed = quick(X, Y, **options), quick(X, Y * units, **options)
    # That one draw may swap two models of equal weight. They are then sampled anew, which takes more draws to compare.
    ours, theirs = (one.models.set_index("model") for one in (plain, changed))
    pd.testing.assert_frame_equal(
        ours, theirs, rtol=1e-3, atol=draws_moved / 30, check_like=bool(draws_moved)
    )
    gaps = (changed.predict(NEW).mean / units - plain.predict(NEW).mean) / plain.predict(NEW).sd
    assert np.allclose(gaps, 0, atol=0.2 if draws_moved else 0.02)


def test_an_input_that_spans_many_decades():
    x, new = np.geomspace(1e-6, 1e3, 25), np.array([3e-5, 0.02, 50])
    assert np.allclose(sound(quick(x, np.sin(np.log10(x))), new), np.sin(np.log10(new)), atol=0.01)


@pytest.mark.parametrize(
    "options",
    [{"kernel": "auto"}, {"kernel": "gaussian", "method": "reml"}, {"trend": "linear", "method": "ml"}],
    ids=str,
)
@pytest.mark.long
def test_eight_hundred_dense_runs_of_a_plane(options):
    x = design(800, 2)
    assert np.allclose(sound(quick(x, x @ [2, -3] + 1, **options)), NEW @ [2, -3] + 1, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_outputs_that_never_vary(method, tmp_path):
    quick(X, np.full(20, 0.3), method=method).save(tmp_path / "flat.nc")
    emulator = bf.load(tmp_path / "flat.nc")
    prediction = emulator.predict(NEW)
    assert np.all(np.array([prediction.mean, *prediction.interval(), *prediction.sample(2)]) == 0.3)
    assert not prediction.sd.any()
    assert (emulator.loo().rmse, emulator.loo().coverage) == (0, 1)


def test_dtypes_and_layouts_of_arrays_do_not_matter():
    x = np.column_stack([np.arange(20) * 7 % 20, np.arange(20) % 2])
    y, new = (x[:, 0] - 9) ** 2 - 30 * x[:, 1], np.array([[3, 1], [8, 0]])
    expected = sound(quick(x.astype(float), y.astype(float)), new)
    wide = np.repeat(x, 2, axis=1).astype(float)
    flags = pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1] > 0})
    for inputs, outputs in [
        (x, y),
        (x.astype("f4"), y.astype("f4")),
        (wide[:, ::2], y[:, None]),
        (np.asfortranarray(x), list(y)),
        (flags, y),
    ]:
        assert np.array_equal(sound(quick(inputs, outputs), new), expected)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_one_new_point_or_none(structure):
    emulator = quick(X, Y, index=T, structure=structure, method="laplace", draws=4)
    assert np.allclose(sound(emulator, NEW[0]), sound(emulator)[:1])
    empty = emulator.predict(NEW[:0])
    assert empty.mean.shape == empty.interval()[0].shape == empty.simultaneous_interval()[0].shape == (0, 4)
    assert empty.sample(3).shape == (3, 0, 4)
    assert empty.to_frame().empty


@pytest.mark.parametrize("structure", STRUCTURES)
def test_far_outside_the_runs_is_called_extrapolation(structure):
    emulator = quick(X, Y, index=T, structure=structure, kernel="matern52+warp")
    with pytest.warns(bf.EmulatorWarning, match="extrapolation: 'x1'"):
        far = emulator.predict([[40, 0.5], [-1e12, 0.5]])
    assert np.isfinite(far.mean).all()
    assert (far.sd > 5 * emulator.predict(NEW).sd.mean("run")).all()


def test_an_unsorted_index_gives_the_same_emulator():
    order = [2, 0, 3, 1]
    assert (
        quick(X, Y[:, order], index=T[order], structure="kronecker")
        .predict(NEW)
        .sd.equals(quick(X, Y, index=T, structure="kronecker").predict(NEW).sd)
    )


@pytest.mark.parametrize(
    "x, y, options, message",
    [
        (X.T, Y, {}, "(?i)transpose"),
        (X[:-1], Y, {}, "19"),
        (np.where(X == 0, np.nan, X), Y, {}, "x1|x2"),
        (np.where(X == 0, np.inf, X), Y, {}, "x1|x2"),
        (X, Y * [1, np.nan, 1, 1], {}, "missing in every run"),
        (X, Y, {"index": [0, 1, 1, 2]}, "(?i)repeat|more than once|twice"),
        (X[:5], Y[:5], {"trend": "quadratic"}, "only 5 runs"),
        (X[[0, 0, 0]], Y[[0, 0, 0]], {}, "different runs"),
        (
            X,
            np.where(np.arange(20)[:, None] < [20, 20, 20, 2], Y, np.nan),
            {"trend": "linear", "structure": "shared"},
            "too few runs",
        ),
        (np.zeros((500_001, 1)), np.zeros(500_001), {}, "500,000"),
    ],
)
def test_what_cannot_be_fitted_is_refused(x, y, options, message):
    with pytest.raises(bf.InputError, match=message):
        quick(x, y, **options)


@pytest.mark.long
def test_a_thousand_predictions_leave_nothing_behind():
    emulator = quick(X, scalar(X))

    def held_after(count):
        for k in range(count):
            assert emulator.predict(NEW[k % 8]).sd.item() > 0
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert held_after(50) + 100_000 > held_after(1000)
    finally:
        tracemalloc.stop()
