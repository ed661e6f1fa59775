"""Read MATLAB's .mat files: up to version 7 through SciPy, and version 7.3 through h5py."""

import math
import re
import struct
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from bayesfgp.data.files.limits import check_cells
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

_NUMBERS = ("double", "single", "logical", "int", "uint")


def is_version_4(start: bytes) -> bool:
    """It has no signature, but five integers: a code for the type, the shape, a flag, and the length of a name."""
    for order, machine in (("<", 0), (">", 1)) if len(start) > 21 else ():
        code, rows, columns, is_complex, length = struct.unpack(f"{order}5i", start[:20])
        is_typed = (
            re.fullmatch(rf"{machine}0[0-5][0-2]", f"{code:04}")
            and min(rows, columns) >= 0
            and is_complex in (0, 1)
        )
        if is_typed and re.fullmatch(rb"[A-Za-z]\w*\0", start[20 : 20 + max(length, 0)]):
            return True
    return False


def _short_names(variables: dict[str, Array]) -> dict[str, Array]:
    """A field goes by its own name, unless another has that too. It then keeps its struct's, as in "fine.drag"."""
    counts = Counter(last := [name.rpartition(".")[2] for name in variables])
    return {
        own if counts[own] == 1 else name: variables[name] for name, own in zip(variables, last, strict=True)
    }


def read_matlab(path: Path) -> dict[str, Array]:
    """The numeric arrays and lists of text, by name. The fields of a struct count as variables."""
    with path.open("rb") as file:
        variables = _from_hdf5(path) if b"7.3" in file.read(12) else _from_version_5(path)
    if not variables:
        raise InputError(
            f"{path} holds no numeric array. MATLAB's tables can be read only by MATLAB: use writetable, or "
            "save table2struct(T, 'ToScalar', true)."
        )
    # MATLAB has no vectors, only matrices of one row or one column.
    return {
        name: np.squeeze(array) if array.ndim == 2 else array
        for name, array in _short_names(variables).items()
    }


def _from_version_5(path: Path) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat

    check_cells(str(path), sum(math.prod(shape) for _, shape, _ in whosmat(path, appendmat=False)))
    variables = loadmat(path, appendmat=False, simplify_cells=True)
    return _arrays({name: value for name, value in variables.items() if not name.startswith("__")})


def _arrays(variables: dict[str, Any]) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for name, value in variables.items():
        if isinstance(value, list) and all(isinstance(record, dict) for record in value):  # a struct a run
            value = {field: np.array([record[field] for record in value]) for field in value[0]}
        if isinstance(value, dict):
            arrays |= {f"{name}.{field}": array for field, array in _arrays(value).items()}
        elif (array := np.asarray(value)).dtype.kind in "fiub":
            arrays[name] = array
        elif array.ndim == 1 and array.dtype.kind in "OU" and all(isinstance(cell, str) for cell in array):
            arrays[name] = np.char.strip(array.astype(str))
    return arrays


def _from_hdf5(path: Path) -> dict[str, Array]:
    import h5py

    found = {}

    def visit(name: str, node: Any) -> None:
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if isinstance(node, h5py.Dataset) and kind.startswith(_NUMBERS) and not name.startswith("#"):
            found[name.replace("/", ".")] = node

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        check_cells(str(path), sum(node.size for node in found.values()))
        # MATLAB stores by columns, and for an empty array it stores the shape.
        return {
            name: np.zeros(0) if node.attrs.get("MATLAB_empty") else node[...].T
            for name, node in found.items()
        }
