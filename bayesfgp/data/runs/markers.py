"""Values that stand for a failed run, rather than for a result."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

NETCDF_FILL = 9.969209968386869e36
_SAME = 2e-6  # a marker survives single precision, and printing to six digits


def as_markers(missing: ArrayLike | None) -> tuple[float, ...]:
    """`missing=` as numbers."""
    try:
        markers = tuple(float(value) for value in np.ravel([] if missing is None else missing))
    except (TypeError, ValueError):
        raise InputError(
            f"`missing` takes a number or a list, such as [-999], not {missing!r:.60}."
        ) from None
    if np.isinf(markers).any():
        raise InputError("`missing` takes finite numbers. Make infinite outputs blank (NaN) instead.")
    return markers


def without_markers(values: Array, markers: Sequence[float], notes: list[str]) -> Array:
    """The values with NaN for each marker, and for the fill that netCDF leaves where nothing was written."""
    for marker in (*markers, NETCDF_FILL):
        # A small whole number is stored exactly in any precision, and may have true results right beside it.
        tolerance = 0.0 if marker.is_integer() and abs(marker) < 1e6 else _SAME * abs(marker)
        marked = (marker - tolerance <= values) & (values <= marker + tolerance)
        if marked.any():
            values = np.where(marked, np.nan, values)
            if marker not in markers:
                times = marked.sum()
                notes.append(f"Taken as missing: netCDF's fill value {marker:.3g}, found {times:,} times.")
    return values
