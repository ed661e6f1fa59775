"""Values that are the same, nearly the same, or only happen to be."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.data.runs.constants import without_round_off
from tests.simulators import design, quick, scalar

X, NEW = design(25, 2), np.random.default_rng(1).random((50, 2))


def auto(x, y, **options):
    return bf.fit(x, y, **{"method": "laplace", "draws": 16, "seed": 1, **options})


@pytest.mark.parametrize(
    "second",
    [(192.53 + 1e3 * X[:, 0]) - 1e3 * X[:, 0], np.float32(192.53) + np.float32(2e-5) * (X[:, 0] > 0.5)],
    ids=["double", "single"],
)
def test_an_output_that_varies_by_round_off_does_not_touch_the_others(second):
    assert np.ptp(second) > 0
    rounded, exact = (auto(X, np.c_[scalar(X), y]).predict(NEW).mean for y in (second, np.full(25, 192.53)))
    np.testing.assert_allclose(rounded, exact, rtol=1e-6, atol=1e-6)


@given(size=st.floats(-200, 200), change=st.floats(-10, 0))
def test_a_small_real_change_is_kept_at_any_size(size, change):
    y = 10**size * (1 + 10**change * X[:, :1])
    assert np.array_equal(without_round_off(y, 1), y)


def test_a_cell_that_happened_to_be_zero_keeps_a_band_but_an_initial_value_does_not():
    t = np.linspace(0, 1, 30)
    sparse = np.maximum(0, 1 - np.abs(t - 0.2 - 0.5 * X[:, :1]) / 0.1)
    assert not sparse[:, -1].any()
    assert (auto(X, sparse, index=t).predict(NEW).sd[:, -1] > 0).all()
    growth = 5 + t * (1 + X[:, :1]) + t**2 * X[:, 1:]
    assert (auto(X, growth, index=t).predict(NEW).sd[:, 0] == 0).all()


@pytest.mark.parametrize(
    "mirror", [lambda y: y, lambda y: -y, lambda y: 1 - y / 1e13], ids=["up", "down", "to 1"]
)
def test_replicates_that_differ_near_a_limit_are_all_kept(mirror, rng):
    x = np.repeat(np.linspace(0.3, 1, 15), 4)
    assert len(quick(x, mirror(10 ** (12 * x) * rng.lognormal(0, 0.3, 60))).inputs) == 60


def test_an_input_over_many_decades_keeps_its_scale_beside_a_zero(tmp_path):
    def simulate(x):
        return np.sin(np.log10(x[:, 0] + 1e-6)) + x[:, 1]

    x, new = (np.c_[10 ** (-6 * u[:, 0]), u[:, 1]] for u in (design(40, 2), NEW))
    x[np.argmin(x[:, 0]), 0] = 0
    with pytest.warns(bf.EmulatorWarning, match="log scale, after adding"):
        emulator = auto(x, simulate(x))
    assert emulator.validate(new, simulate(new)).rmse < 0.01
    np.testing.assert_allclose(emulator.inputs, x, rtol=1e-9)
    emulator.save(tmp_path / "model.nc")
    assert bf.load(tmp_path / "model.nc").space == emulator.space
    emulator.report(tmp_path / "report.html", draws=8)
    assert '"log": true' in (tmp_path / "report.html").read_text().replace('":t', '": t')


@pytest.mark.parametrize("options", [{"offset": 1}, {"log": True, "offset": -1}, {"log": True}])
def test_an_offset_that_cannot_be_is_refused(options):
    with pytest.raises(bf.InputError, match="offset"):
        bf.Continuous("dose", 0, 1, **options)
