"""Find which dimension of an xarray object counts the runs."""

import re
from collections.abc import Collection
from typing import Any

from bayesfgp.data.files.labels import is_label_name, is_run_name
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, fold, listing

_AXIS = re.compile(
    r"[txyzr]|.*time.*|steps?|date|day|month|year|output|input|variable|param(eter)?s?|"
    r"lat(itude)?|lon(gitude)?|depth|height|lev(el)?|freq(uency)?|wavelength"
)
_ENSEMBLE = ("number", "ens", "design", "scenario")  # as dimensions, though not as columns, these mean runs


def dimensions(source: Any) -> list[str]:
    """The dimensions of the values, the first variable's first."""
    arrays = list(source.data_vars.values()) if hasattr(source, "data_vars") else [source]
    return list(dict.fromkeys(dim for array in arrays for dim in array.dims))


def run_dim(
    source: Any, count: int | None = None, names: Collection[str] = (), where: str = "the data"
) -> str:
    """The dimension of the runs: by its name, by the `count` of the runs, or else the first.

    `names` are the columns of the inputs. The runs' dimension may share one, or hold a variable that does.
    """
    dims = dimensions(source)
    if named := [dim for dim in dims if is_run_name(dim)]:
        return named[0]
    free = [dim for dim in dims if not _AXIS.fullmatch(fold(dim))]
    shared = [dim for dim in free if any(find_name(str(name), names) for name in along(source, dim))]
    likely = [dim for dim in free if _may_count_runs(dim)]
    fitting = [dim for dim in dims if source.sizes[dim] == count]
    for candidates in (
        [dim for dim in shared if dim in fitting],
        [dim for dim in likely if dim in fitting],
        [dim for dim in free if dim in fitting and not likely],
        [dim for dim in free if dim in fitting and dim == dims[0]],
        (shared + likely)[:1],
        fitting,
    ):
        if len(candidates) > 1 and not all(re.fullmatch(r"dim_\d", str(dim)) for dim in candidates):
            raise InputError(
                f"In {where}, the dimensions {listing(candidates)} each have {count} entries, so any could "
                "count the runs. Rename the right one to 'run'."
            )
        if candidates:
            return candidates[0]
    timeless = [dim for dim in dims if "time" not in fold(dim)]
    return (timeless or dims or ["run"])[0]


def _may_count_runs(dim: str) -> bool:
    return fold(dim) in _ENSEMBLE or (is_label_name(dim) and fold(dim) not in ("index", "name"))


def along(source: Any, dim: str) -> dict[Any, Any]:
    """The coordinates and variables that have this dimension alone."""
    variables = source.variables if hasattr(source, "data_vars") else source.coords
    return {name: variable.values for name, variable in variables.items() if variable.dims == (dim,)}
