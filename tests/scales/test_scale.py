"""Each scale's map, moments and covariance, against quadrature and sampling."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesfgp.gp.scales import Log, Logit, Power, Scale, Scales
from bayesfgp.gp.scales.native import maps
from bayesfgp.posterior.mixture import Mixture
from tests import oracles

SCALES = {
    "floor": Scale(lower=0.0),
    "both limits": Scale(lower=-0.5, upper=1.0),
    "log": Log(lower=0.0),
    "shifted log": Log(-0.5, lower=0.0),
    "mirrored log": Log(3.0, -1, upper=2.5),
    "log with zeros": Log(least=0.3, lower=0.0),
    "root": Power(0.5, lower=0.0),
    "mirrored power": Power(0.3, 2.0, -1, upper=2.0),
    "logit": Logit(lower=0.0, upper=1.0),
    "logit with a margin": Logit(0.05, lower=2.0, upper=5.0),
}
each_scale = pytest.mark.parametrize("scale", SCALES.values(), ids=SCALES)
compiled_inverse = numba.njit(lambda row, z: maps.inverse(row, z)[0])
NORMALS = np.linspace(-10, 10, 200_001)
WEIGHTS = stats.norm.pdf(NORMALS) / stats.norm.pdf(NORMALS).sum()


@each_scale
@given(z=st.floats(-6, 6))
def test_the_map_increases_stays_within_its_limits_and_can_be_undone(scale, z):
    y, higher = scale.inverse(np.array([z, z + 0.1]))
    assert scale.lower <= y <= higher <= scale.upper
    assert scale.inverse(scale.forward(np.array(y))) == pytest.approx(y, rel=1e-9, abs=1e-12)
    assert compiled_inverse(scale.row, z) == pytest.approx(y, rel=1e-12, abs=1e-14)


@each_scale
def test_the_slope_is_the_derivative(scale):
    z = np.linspace(*np.clip(scale.ends, -2, 2), 7)[1:-1]
    np.testing.assert_allclose(scale.slope(z), oracles.slope(lambda v: scale.inverse(v).sum(), z), rtol=1e-6)


@each_scale
@given(mean=st.floats(-2, 2), sd=st.floats(0.01, 1.5))
def test_the_moments_agree_with_quadrature(scale, mean, sd):
    y = scale.inverse(mean + sd * NORMALS)
    centre, spread = scale.moments(np.array(mean), np.array(sd**2), np.array(mean))
    variance = WEIGHTS @ (y - WEIGHTS @ y) ** 2
    assert centre == pytest.approx(WEIGHTS @ y, abs=1e-3 * np.sqrt(variance) + 1e-7)
    assert spread == pytest.approx(variance, rel=3e-3, abs=1e-8)


@given(sd=st.floats(3, 1000))
def test_a_wide_logarithm_has_a_mean_near_the_runs(sd):
    scale = Log().suited_to(np.array([0.1, 20.0]))
    centre, spread = scale.moments(np.array(0.0), np.array(sd**2), np.array(0.0))
    assert 1 < centre < 60 and np.isfinite(spread)


def test_the_covariance_agrees_with_sampling(rng):
    scales, size = Scales.of(list(SCALES.values()), len(SCALES)), len(SCALES)
    root = 0.15 * rng.standard_normal((size, size)) + 0.1
    mean, covariance = 0.3 * rng.standard_normal((1, size)), root @ root.T
    draws = scales.inverse(mean + rng.standard_normal((400_000, size)) @ root.T)
    spread = scales.moments(mean[None], np.diag(covariance)[None, None])[1][0]
    sds = np.outer(draws.std(axis=0), draws.std(axis=0))
    np.testing.assert_allclose(
        scales.covariance(mean, covariance, spread) / sds, np.corrcoef(draws.T), atol=0.03
    )


@each_scale
def test_the_density_and_the_chances_of_the_limits_make_up_the_distribution(scale):
    def mixture(points):
        loc = np.array([-0.4, 0.5])[:, None, None] + np.zeros((points, 1))
        return Mixture(loc, 0.8 + 0 * loc, np.full((2, 1), 7.0), Scales((scale,)))

    y = scale.inverse(np.linspace(*np.clip(scale.ends, -1.5, 1.5), 7)[1:-1])[:, None]
    density = oracles.slope(lambda v: mixture(5).cdf(v).sum(), y, 1e-8)
    np.testing.assert_allclose(np.exp(mixture(5).log_scores(y)), density, rtol=1e-4)
    each = stats.t(7, [-0.4, 0.5], 0.8)
    chances = [each.cdf(scale.ends[0]).mean(), each.sf(scale.ends[1]).mean()]
    np.testing.assert_allclose(mixture(1).on_limits().ravel(), chances, atol=1e-12)
