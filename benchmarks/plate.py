"""A plate with a hole, in plane stress, solved by scikit-fem.

It is 2 by 1, and clamped on the left. The right edge is pulled and sheared. The stiffness changes across the plate, and
a ring about the hole is stiffer or softer than the rest.
"""

import meshio
import numpy as np
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import ddot, eye, sym_grad, trace

SPACE = {"pull": (5, 15), "shear": (-1, 1), "poisson": (0.2, 0.4), "taper": (-0.6, 0.6), "ring": (0.4, 2.5)}
CENTRE, RADIUS = np.array([1.0, 0.5]), 0.2


def mesh(spacing, seed):
    """Triangles of about this size, and smaller near the hole. Each seed gives another mesh."""
    rng, points, radius = np.random.default_rng(seed), [], RADIUS
    while radius < 0.38:
        gap = spacing * (0.45 + 0.55 * (radius - RADIUS) / 0.18)
        angles = 2 * np.pi * (np.arange(count := round(2 * np.pi * radius / gap)) + rng.random()) / count
        points.append(CENTRE + radius * np.column_stack([np.cos(angles), np.sin(angles)]))
        radius += 0.87 * gap
    across = round(1 / spacing) + rng.integers(2)
    grid = np.stack(
        np.meshgrid(np.linspace(0, 2, 2 * across + 1), np.linspace(0, 1, across + 1)), -1
    ).reshape(-1, 2)
    grid += 0.25 / across * rng.uniform(-1, 1, grid.shape) * ((grid > 0) & (grid < [2, 1]))
    points = np.vstack([*points, grid[np.linalg.norm(grid - CENTRE, axis=1) > radius - 0.2 * spacing]])
    cells = Delaunay(points).simplices
    cells = cells[np.linalg.norm(points[cells].mean(axis=1) - CENTRE, axis=1) > RADIUS]
    return skfem.MeshTri(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T))


def solve(triangles, run, degree=2):
    """The displacement along the plate and von Mises's stress, at the nodes."""
    element = skfem.ElementVector(skfem.ElementTriP2() if degree == 2 else skfem.ElementTriP1())
    basis, nu = skfem.Basis(triangles, element), run["poisson"]

    def stress(strain, x):
        near = np.exp(-(((np.hypot(x[0] - CENTRE[0], x[1] - CENTRE[1]) - RADIUS) / 0.12) ** 2))
        modulus = 1000 * np.exp(2 * run["taper"] * (x[1] - 0.5)) * run["ring"] ** near
        return modulus / (1 + nu) * (strain + nu / (1 - nu) * eye(trace(strain), 2))

    stiffness = skfem.BilinearForm(lambda u, v, w: ddot(stress(sym_grad(u), w.x), sym_grad(v))).assemble(
        basis
    )
    edge = basis.boundary(lambda x: np.isclose(x[0], 2))
    load = skfem.LinearForm(lambda v, _: run["pull"] * v[0] + run["shear"] * v[1]).assemble(edge)
    u = skfem.solve(*skfem.condense(stiffness, load, D=basis.get_dofs(lambda x: np.isclose(x[0], 0))))
    s = stress(sym_grad(basis.interpolate(u)), np.asarray(basis.global_coordinates()))
    mises = np.sqrt(s[0, 0] ** 2 - s[0, 0] * s[1, 1] + s[1, 1] ** 2 + 3 * s[0, 1] ** 2)
    return {
        "stretch": u[basis.nodal_dofs[0]],
        "stress": basis.with_element(skfem.ElementTriP1()).project(mises),
    }


def write(path, triangles, fields):
    points = np.column_stack([triangles.p.T, np.zeros(triangles.nvertices)])
    meshio.write(path, meshio.Mesh(points, [("triangle", triangles.t.T)], point_data=fields))
