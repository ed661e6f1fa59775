"""Names for the array types used throughout."""

from typing import Any

from numpy.typing import NDArray

# The dtypes are left open because NumPy's annotations lose them in most arithmetic.
Array = NDArray[Any]
IntArray = NDArray[Any]
BoolArray = NDArray[Any]
