import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesfgp as bf


def test_a_lognormal_output(emulate):
    emulator = emulate(lambda a, b: np.exp(3 * a + 4 * b), 20, 2, transform="log", kernel="gaussian")
    normal, known = stats.norm(0.5, 0.1), stats.lognorm(0.5, scale=np.exp(3.5))
    result = emulator.propagate({"a": normal, "b": normal}, thresholds=[30, 60], draws=20)
    wanted = [known.mean(), known.var(), known.std(), *known.ppf([0.05, 0.5, 0.95]), *known.sf([30, 60])]
    table = result.summary()
    assert table.index[[2, 3, -1]].tolist() == ["sd", "quantile 0.05", "above 60"] and not result.notes
    assert_allclose(table["mean"], wanted, rtol=0.01)
    assert "above 60" in repr(result) and "above 60" in result._repr_html_()


def test_the_variance_is_that_of_the_same_draws_in_product_form(curves):
    emulator = curves["basis"]
    result = emulator.propagate(thresholds=9.0, draws=8)
    assert result.quantiles.dims == ("draw", "probability", "t") and result.summary().shape == (7 * 12, 3)
    assert_allclose(result.variance, emulator.sobol(draws=8).variance, rtol=5e-3)
    assert not result.exceedance.any() and (result.summary().loc["above 9", "upper"] > 0).all()


def test_fixed_inputs_give_the_predictive_distribution(scalar):
    point = {"a": 0.9, "b": 0.1, "c": 0.9}
    means = scalar.propagate(point, quantiles=[], draws=1000, points=8).mean
    lower, upper = (end.item() for end in scalar.predict([[0.9, 0.1, 0.9]], noise=False).interval(0.8))
    assert_allclose(means.quantile([0.1, 0.9]), [lower, upper], atol=0.1 * (upper - lower))


def test_noise_adds_its_variance(emulate, rng):
    emulator = emulate(lambda a: a + 0.3 * rng.standard_normal(len(a)), 150, 1)
    smooth, noisy = (
        emulator.propagate(noise=noise, draws=30, points=512).variance for noise in (False, True)
    )
    assert_allclose((noisy - smooth).mean(), 0.09, rtol=0.3)


@pytest.mark.parametrize("options", [{"quantiles": [50]}, {"thresholds": "high"}, {"thresholds": np.nan}])
def test_bad_options(scalar, options):
    with pytest.raises(bf.InputError, match=next(iter(options))):
        scalar.propagate(**options)
