import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesfgp.kernels.native.decay import apply_decay

from_python = numba.njit(lambda values, decays, count: apply_decay(values, decays, count))


@given(st.lists(st.floats(0, 800), min_size=1, max_size=40))
def test_it_multiplies_by_the_exponential(decays):
    values = np.full(len(decays) + 1, 3.0)
    from_python(values, np.array(decays), len(decays))
    np.testing.assert_allclose(values, 3 * np.exp(-np.r_[decays, 0]), rtol=2e-13, atol=1e-300)
