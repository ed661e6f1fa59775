"""Carry fields from one mesh of a domain to another."""

import numpy as np

from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

# Of a cell's height. Both meshes stand for one domain, and so differ only along curved boundaries.
_SLACK = 0.5


def carried(values: Array, mesh: Mesh, common: Mesh, source: str) -> tuple[Array, Array]:
    """Values (runs, fields, sites) at the `common` mesh's sites, or NaN outside; and the variance of their errors."""
    from bayesfgp.data.meshes.stencils import stencils  # imports SciPy

    if len(mesh.names) != len(common.names):
        raise InputError(
            f"{source} has the coordinates {listing(mesh.names)}, where the others have {listing(common.names)}."
        )
    has_values = np.asarray(~np.isnan(values).all(axis=(0, 1)))
    mesh, values = (mesh, values) if has_values.all() else (mesh.keeping(has_values), values[..., has_values])
    matrix, variance, inside = stencils(mesh, common.sites, values, _SLACK)
    if 2 * inside.sum() < len(inside):
        raise InputError(
            f"{source} covers only {inside.mean():.0%} of the other runs' nodes, and so is of another domain. Check "
            "the units of its coordinates."
        )
    out = (values.reshape(-1, len(mesh)) @ matrix).reshape(*values.shape[:2], -1)
    return np.where(inside, out, np.nan), variance


def carrying_note(cause: str, names: list[str], y: Array, variance: Array) -> str:
    """What carrying did to the fields y (runs, ...), whose errors have this mean `variance`."""
    y, variance = y.reshape(len(y), len(names), -1), variance.reshape(len(names), -1)
    spans = np.fmax.reduce(y, axis=(0, 2)) - np.fmin.reduce(y, axis=(0, 2))
    sizes = [
        f"{error:.2g} in {name!r} ({error / span if span > 0 else 0:.2%} of its range)"
        for name, error, span in zip(names, np.sqrt(variance.mean(axis=1)), spans, strict=True)
    ]
    return f"{cause}, and were carried to one. That errs by about {'; '.join(sizes)}, as a root mean square."
