"""exp(−x) in plain arithmetic, for 16 values at once. The C library's would be called a value at a time."""

import math

from bayesfgp.support.native import simd
from bayesfgp.support.native.jit import hot
from bayesfgp.support.native.simd import Lanes

_LOG2 = math.log(2)
# The series of cosh r and of sinh(r)/r, in r². Together they are good to 4e-18 for |r| ≤ log(2)/2.
_TAYLOR = tuple((1 / math.factorial(k), 1 / math.factorial(k + 1)) for k in range(12, -1, -2))
_UNDERFLOW = 700.0  # exp(−708) is the least normal float, below which `power_of_two` would be wrong


@hot
def decayed(values: Lanes, decay: Lanes) -> Lanes:
    """The values times exp(−decay) = 2^k exp(r). Beyond underflow they become zero."""
    k = simd.floor(0.5 - decay * (1 / _LOG2))
    r = k * -_LOG2 - decay
    even = odd = simd.filled(0)
    for of_even, of_odd in _TAYLOR:
        even = even * (r * r) + of_even
        odd = odd * (r * r) + of_odd
    return simd.zero_where_less(values * (even + r * odd) * simd.power_of_two(k), _UNDERFLOW, decay)
