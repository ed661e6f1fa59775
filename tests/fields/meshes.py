"""Small meshes, and a simulator on them."""

import meshio
import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

from bayesfgp.data.meshes.mesh import Mesh
from tests.simulators import design

X = pd.DataFrame(design(14, 2), columns=["a", "b"])
NEW = pd.DataFrame({"a": [0.3, 0.6], "b": [0.7, 0.4]})


def field(x, points):
    a, b = x.to_numpy().T[:2, :, None]
    return a * points[:, 0] + np.sin((1 + b) * points[:, -1])


def square(side=9, seed=0, hole=0.0):
    """The unit square in triangles, with its inner nodes moved at random, and less those near its centre."""
    points = np.stack(np.meshgrid(*2 * [np.linspace(0, 1, side)], indexing="ij"), -1).reshape(-1, 2)
    points += np.random.default_rng(seed).uniform(-0.25, 0.25, points.shape) / side * (points % 1 > 0)
    cells = Delaunay(points).simplices
    cells = cells[np.linalg.norm(points[cells].mean(axis=1) - 0.5, axis=1) > hole]
    used, cells = np.unique(cells, return_inverse=True)
    return Mesh(("x", "y"), points[used], (("triangle", cells.reshape(-1, 3)),))


def cube(side=4):
    nodes = np.arange(side**3).reshape(side, side, side)
    corners = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
    cells = np.stack(
        [nodes[i : side - 1 + i, j : side - 1 + j, k : side - 1 + k].ravel() for i, j, k in corners], 1
    )
    points = np.stack(np.meshgrid(*3 * [np.linspace(0, 1, side)], indexing="ij"), -1).reshape(-1, 3)
    return Mesh(("x", "y", "z"), points, (("hexahedron", cells),))


def table(mesh):
    return pd.DataFrame(mesh.points, columns=list(mesh.names))


def as_meshio(mesh, **data):
    return meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 3 - len(mesh.names)))), list(mesh.cells), **data)


def write_runs(folder, meshes, suffix="vtu", x=X, **options):
    """A file for each run, with the field "heat". Returns their pattern."""
    for k, mesh in enumerate(meshes):
        (folder / f"case_{k}").mkdir()
        data = {"heat": field(x[k : k + 1], mesh.points)[0]}
        meshio.write(folder / f"case_{k}" / f"result.{suffix}", as_meshio(mesh, point_data=data), **options)
    return str(folder / "case_*" / f"result.{suffix}")
