"""The emulator as a plain function."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from tests.simulators import INDEX, curves, design, quick, scalar, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
X, NEW = design(24, 2), np.random.default_rng(1).random((70, 2))
LAPLACE = {"method": "laplace", "draws": 24}


@pytest.fixture(scope="module")
def emulator():
    return bf.fit(X, np.exp(scalar(X)), method="laplace", seed=1)


CASES = {
    "a log scale": lambda: quick(X, np.exp(scalar(X)), transform="log", **LAPLACE),
    "curves with holes": lambda: quick(X, with_gaps(curves(X), "both"), index=INDEX, **LAPLACE),
    "a point estimate": lambda: quick(X, curves(X)[:, :3], structure="independent"),
    "a trend function": lambda: quick(X, scalar(X), trend={"f": lambda t: np.sin(t["x1"])}),
    "neighbours": lambda: quick(X, scalar(X), neighbours=8),
    "a constant": lambda: quick(X, np.ones(24)),
}


@cache
def fitted(case):
    return CASES[case]()


@pytest.mark.parametrize("noise", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_with_all_the_draws_it_is_predict(case, noise):
    emulator = fitted(case)
    function, prediction = (
        emulator.function(variance=True, noise=noise, draws=1000),
        emulator.predict(NEW, noise=noise),
    )
    assert function.error == 0 and "error" not in repr(function)
    for at in (slice(None), slice(5), 3, slice(0)):
        mean, variance = function(NEW[at])
        assert np.shape(mean) == prediction.mean[at].shape and np.allclose(mean, prediction.mean[at])
        assert np.allclose(variance, prediction.sd[at] ** 2, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("draws", [None, 1])
def test_it_states_what_thinning_costs(emulator, draws):
    function, prediction = emulator.function(variance=True, draws=draws), emulator.predict(NEW)
    (mean, variance), (lower, upper) = function(NEW), prediction.interval()
    gaps = [(mean - prediction.mean) / (upper - lower), (np.sqrt(variance) - prediction.sd) / (upper - lower)]
    error = np.sqrt(np.mean(np.square(gaps), axis=1)).max()
    assert function.draws < 16 and f"{function.error:.1%} of the 95% band's width" in repr(function)
    assert function.error / 2 < error < 2 * function.error
    assert function.error <= 0.03 if draws is None else function.draws == 1


def test_beyond_the_runs_it_widens_and_warns(emulator):
    function = emulator.function(variance=True, draws=1000)
    with pytest.warns(bf.EmulatorWarning, match="extrapolation"):
        assert function([1.2, 0.5])[1] == pytest.approx(emulator.predict([[1.2, 0.5]]).sd.item() ** 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        function([1.0, 0.0])


def test_it_takes_the_users_units_and_levels():
    table = pd.DataFrame({"a": 10 ** (4 * X[:, 0]), "b": 5 + X[:, 1], "c": ["p", "q"] * 12})
    for columns, point in (["a", "b"], [30, 5.5]), (["a", "b", "c"], [30, 5.5, "q"]), (["b"], 5.5):
        emulator = quick(table[columns], scalar(X))
        named = dict(zip(columns, np.atleast_1d(np.array(point, dtype=object)), strict=True))
        function = pickle.loads(pickle.dumps(emulator.function()))
        assert function.names == tuple(columns)
        assert function(point) == pytest.approx(emulator.predict(named).mean.item())
        assert function(named) == pytest.approx([function(point)])


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ([1, 2, 3], "in the order 'x1', 'x2'"),
        (0.5, "Give 2 values"),
        ([0.5, np.nan], "x2"),
        ([0.5, "a"], "x2"),
    ],
)
def test_points_that_are_refused(emulator, point, message):
    with pytest.raises(bf.InputError, match=message):
        emulator.function()(point)
