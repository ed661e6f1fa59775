import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesfgp.gp.kernels.native.decay import decayed
from bayesfgp.support.native import simd


@numba.njit
def from_python(values, decays):
    simd.store(values, 0, decayed(simd.load(values, 0), simd.load(decays, 0)))


@given(st.lists(st.floats(0, 800), min_size=simd.WIDTH, max_size=simd.WIDTH))
def test_it_multiplies_by_the_exponential(decays):
    values = np.full(len(decays) + 1, 3.0)
    from_python(values, np.array(decays))
    np.testing.assert_allclose(values, 3 * np.exp(-np.r_[decays, 0]), rtol=2e-13, atol=1e-300)
