import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesfgp.kernels.native.decay import decayed
from bayesfgp.native import lanes


@numba.njit
def from_python(values, decays):
    lanes.store(values, 0, decayed(lanes.load(values, 0), lanes.load(decays, 0)))


@given(st.lists(st.floats(0, 800), min_size=lanes.WIDTH, max_size=lanes.WIDTH))
def test_it_multiplies_by_the_exponential(decays):
    values = np.full(len(decays) + 1, 3.0)
    from_python(values, np.array(decays))
    np.testing.assert_allclose(values, 3 * np.exp(-np.r_[decays, 0]), rtol=2e-13, atol=1e-300)
