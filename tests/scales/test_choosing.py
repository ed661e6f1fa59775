"""The scale and the limits that each output is given."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayesfgp as bf
from tests.simulators import design, quick, scalar

X, NEW = design(40, 3), np.random.default_rng(1).random((300, 3))


def auto(x, y, **options):
    return bf.fit(x, y, **{"method": "laplace", "draws": 24, "seed": 1, **options})


def decades(x):
    return 10 ** (2 * x[:, 1] - 8 * x[:, 0])


def fraction(x):
    return expit(14 * x[:, 0] + 8 * x[:, 1] + 2 * x[:, 2] - 11)


def relative_error(emulator, function, column=0):
    mean = emulator.predict(NEW).mean.values.reshape(len(NEW), -1)[:, column]
    return np.median(np.abs(mean / function(NEW) - 1))


def test_each_output_gets_the_scale_that_suits_it():
    emulator = auto(X, {"rate": decades(X), "signed": np.sin(5 * X[:, 2]), "share": fraction(X)})
    assert [scale.name for scale in emulator._posterior.scales.each] == ["log", "none", "logit"]
    assert relative_error(emulator, decades) < 0.01
    assert "Modelled on the log scale: 'rate'." in emulator.notes


@pytest.mark.parametrize("sign", [1, -1])
def test_one_zero_does_not_cost_the_log_scale(sign):
    y = sign * np.where(X[:, 0] == 1, 0, decades(X))
    assert relative_error(auto(X, y), lambda x: sign * decades(x)) < 0.01


def test_a_shift_is_learnt():
    def counts(x):
        return 5 * np.expm1(7 * x[:, 0] ** 2 * (0.5 + x[:, 1]))

    (scale,) = auto(X, counts(X))._posterior.scales.each
    assert scale.name == "log" and 1 < -scale.origin < 25


def test_a_curve_has_one_scale_and_several_curves_one_each():
    t = np.linspace(0, 1, 6)
    y = {"flux": decades(X)[:, None] ** (1 + t), "angle": np.sin(3 * X[:, 2:] + 4 * t)}
    assert [scale.name for scale in auto(X, y, index=t)._posterior.scales.each] == ["log", "none"]


def test_the_choice_does_not_depend_on_the_units():
    y = np.exp(3 * scalar(X))
    small, large = (auto(X, unit * y).predict(NEW).mean / unit for unit in (1e-9, 1e9))
    np.testing.assert_allclose(small, large, rtol=0.02)


def test_outputs_may_be_given_their_scales_by_name():
    emulator = quick(
        X, {"a": decades(X), "b": fraction(X), "c": decades(X)}, transform={"a": "power", "b": "logit"}
    )
    assert [scale.name for scale in emulator._posterior.scales.each] == ["power", "logit", "log"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("function", "options", "limits"),
    [
        (fraction, {}, (0, 1)),
        (lambda x: expit(30 * x[:, 0] - 10), {"transform": "logit"}, (0, 1)),
        (lambda x: (x[:, 0] * x[:, 1]) ** 2 * 7, {}, (0, np.inf)),
        (lambda x: 100 * fraction(x), {"support": (0, 100)}, (0, 100)),
        (lambda x: 3 - decades(x), {"support": (None, 3), "transform": "none"}, (-np.inf, 3)),
    ],
)
def test_means_bands_and_draws_stay_within_the_limits(function, options, limits):
    emulator = auto(X, function(X), **options)
    with pytest.warns(bf.EmulatorWarning, match="extrapolation"):
        prediction = emulator.predict(3 * NEW[:60] - 1)
    bands = (*prediction.interval(0.999), *prediction.simultaneous_interval())
    for values in (prediction.mean, *bands, prediction.sample(20, seed=1)):
        assert np.isfinite(values).all() and limits[0] <= values.min() and values.max() <= limits[1]
    assert any("Taken to be" in note or "Modelled on" in note for note in emulator.notes)


@pytest.mark.parametrize(
    ("y", "options"),
    [(0.1 + 0.3 * X[:, 0], {}), (X[:, 0] * X[:, 1], {"support": (None, None), "transform": "none"})],
)
def test_no_limit_is_inferred_where_it_is_not_plain_or_not_wanted(y, options):
    with pytest.warns(bf.EmulatorWarning, match="extrapolation"):
        assert auto(X, y, **options).predict([[-0.6, 0.5, 0.5]]).mean < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "above zero.*labelled.*shifted_log"),
        ({"transform": "logit"}, "from 0 to 1.*support"),
        ({"transform": "power"}, "of one sign"),
        ({"transform": "sqrt"}, "shifted_log"),
        ({"transform": {"lfit": "none"}}, "lift"),
        ({"support": (0, None)}, "labelled.*Widen the support"),
        ({"support": (2, 1)}, "lower first"),
        ({"support": 0}, "lower, upper"),
    ],
)
def test_a_scale_or_limit_that_cannot_be_is_refused(options, message):
    with pytest.raises(bf.InputError, match=message):
        quick(X, pd.DataFrame({"lift": scalar(X)}), **options)


def test_an_update_that_crosses_an_inferred_limit_chooses_again():
    first = auto(X, X[:, 0] ** 3 * X[:, 1])
    assert first._posterior.scales.each[0].lower == 0
    assert first.update(NEW[:1], [-0.2]).predict(NEW[:1]).mean < 0
