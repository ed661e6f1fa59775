"""The data of an Op, sealed. Compiled code checks no bounds, and a PyMC model lets anyone change its data.

    sealed = [checksum, results, pieces, (length of x, length of data) for each piece, each piece's data]

The checksum covers the rest, and the name of the routine that the data are for.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import entry

HEAD = 3
_EXACT = np.uint64(2**52 - 1)  # a float holds any whole number up to this
BROKEN = (
    "The data of a bayesfgp expression were changed, or its inputs have the wrong length. Make the expression "
    "again from the new runs: `set_data` cannot change them."
)


def key_of(routine: str) -> int:
    return zlib.crc32(routine.encode())


@entry
def _checksum(sealed: Array, key: int) -> float:
    bits, total = sealed.view(np.uint64), np.uint64(key)
    for i in range(1, len(bits)):
        # Folding brings a float's high bits into the sum, and the odd factor makes its place count.
        total += (bits[i] ^ (bits[i] >> np.uint64(32))) * np.uint64(2 * i + 1)
    return float(total & _EXACT)


@entry
def repeats(sealed: Array, key: int, size: int, count: int) -> int:
    """How many times x and the weights have the lengths that the data expect. −1 if anything is amiss."""
    if len(sealed) < HEAD or sealed[0] != _checksum(sealed, key):
        return -1
    each = 0
    for piece in range(int(sealed[2])):
        each += int(sealed[HEAD + 2 * piece])
    times = count // int(sealed[1])
    return times if count == times * int(sealed[1]) and size == times * each else -1


def seal(routine: str, pieces: Sequence[tuple[int, Array]], results: int = 1) -> Array:
    """For the sum of a routine's `results` over some pieces. Each has the length of its x, and its packed data."""
    lengths = [length for size, data in pieces for length in (size, len(data))]
    head = np.array([0, results, len(pieces), *lengths], dtype=float)
    sealed = np.concatenate([head, *(data for _, data in pieces)])
    sealed[0] = _checksum(sealed, key_of(routine))
    return sealed
