"""The geometry of meshes, and reading a field between its nodes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator

from bayesfgp.data.meshes import stencils as module
from bayesfgp.data.meshes.locating import locate
from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.data.meshes.stencils import stencils
from tests.fields.meshes import cube, square

CORNERS = cube(2).points[cube(2).cells[0][1][0]]
SOLIDS = {
    "hexahedron": (CORNERS, 1),
    "wedge": (CORNERS[[0, 1, 3, 4, 5, 7]], 1 / 2),
    "pyramid": (CORNERS[:5], 1 / 3),
    "tetra10": (np.vstack([CORNERS[[0, 1, 3, 4]], np.full((6, 3), 0.2)]), 1 / 6),
    "quad": (CORNERS[[0, 1, 6, 7]], np.sqrt(2)),
    "polygon": (CORNERS[:4, :2], 1),
    "line3": (np.array([[0, 0], [3, 4], [1.5, 2]]), 5),
}


def read(mesh, values, places):
    matrix, variance, inside = stencils(mesh, places, values[None, None])
    return values @ matrix, np.sqrt(variance[0]), inside


@pytest.mark.parametrize("kind", SOLIDS)
@pytest.mark.parametrize("on_cells", [False, True])
def test_the_weights_add_up_to_a_cells_size(kind, on_cells):
    points, size = SOLIDS[kind]
    cells = ((kind, np.arange(len(points))[None]),)
    assert Mesh(
        tuple("xyz")[: points.shape[1]], 1.0 * points, cells, on_cells=on_cells
    ).weights.sum() == pytest.approx(size)


def test_the_weights_integrate_a_plane_exactly_and_leave_out_a_hole():
    mesh, holed = square(), square(21, hole=0.25)
    assert mesh.weights @ (1 + 2 * mesh.points[:, 0]) == pytest.approx(2)
    assert holed.weights.sum() == pytest.approx(1 - np.pi / 16, abs=0.01)
    assert replace(holed, cells=()).weights.sum() == pytest.approx(1)


@given(st.integers(0, 1000), st.floats(1e-2, 1e4))
def test_each_place_is_found_in_the_cell_that_a_search_of_all_would_give(seed, stretch):
    mesh = square(6, seed, hole=0.2)
    mesh = replace(mesh, points=mesh.points * [stretch, 1])
    places = np.random.default_rng(seed).uniform(-0.1, 1.1, (40, 2)) * [stretch, 1]
    corners = np.pad(mesh.points[mesh.simplices[0]], ((0, 0), (0, 0), (0, 1)), constant_values=1)
    every = np.linalg.solve(corners.mT, np.pad(places, ((0, 0), (0, 1)), constant_values=1).T).min(axis=1)
    assert np.array_equal(
        locate(mesh, places, 0.0)[0], np.where(every.max(axis=0) >= 0, every.argmax(axis=0), -1)
    )


def test_the_weights_are_those_of_a_cubic_spline(rng, monkeypatch):
    monkeypatch.setattr(module, "_QUADRATIC", 1e-12)
    points = rng.random((12, 2))
    points = (points - points.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(points.T))).T
    values, places = rng.standard_normal(12), 0.1 * rng.standard_normal((5, 2))
    monkeypatch.setattr(
        module, "_neighbours", lambda starts, *_: np.tile(np.r_[:12, [-1] * 6], (starts.shape[0], 1))
    )
    expected = RBFInterpolator(points, values, kernel="cubic", degree=2)(places)
    assert np.allclose(read(Mesh(("x", "y"), points), values, places)[0], expected)


@pytest.mark.parametrize("mesh", [square(12), cube(7), Mesh(("x",), np.linspace(0, 1, 15)[::-1, None] ** 2)])
@pytest.mark.parametrize("on_cells", [False, True])
def test_a_smooth_field_is_read_within_its_error_and_exactly_at_the_sites(mesh, on_cells, rng):
    mesh = replace(mesh, cells=mesh.blocks, on_cells=on_cells)
    places = rng.random((300, len(mesh.names)))
    values, truth = (np.sin(3 * own[:, 0]) * np.cos(2 * own[:, -1]) for own in (mesh.sites, places))
    mean, sd, inside = read(mesh, values, places)
    assert inside.all() and np.mean(np.abs(mean - truth) <= 2 * sd) > 0.9 and np.sqrt(np.mean(sd**2)) < 0.1
    assert np.array_equal(read(mesh, values, mesh.sites)[:2], [values, 0 * values])


@pytest.mark.parametrize("shape", [np.sin, np.abs, lambda u: np.tanh(8 * u)])
def test_it_errs_less_than_straight_lines_do(shape, rng):
    mesh, places = square(12), rng.random((500, 2))
    values, truth = (shape(3 * own[:, 0] + own[:, 1] - 2) for own in (mesh.points, places))
    straight = LinearNDInterpolator(mesh.points, values)(places)
    assert np.std(read(mesh, values, places)[0] - truth) < np.std(straight - truth)


def test_nothing_is_read_across_a_slit_or_in_a_hole():
    one = square(6)
    (_, cells), count = one.cells[0], len(one.points)
    both = Mesh(
        one.names,
        np.vstack([one.points, one.points + np.array([1, 0])]),
        (("triangle", np.vstack([cells, cells + count])),),
    )
    mean, sd, _ = read(both, np.repeat([0.0, 100], count), np.array([[0.999, 0.5], [1.001, 0.5]]))
    assert np.allclose(mean, [0, 100]) and np.all(sd < 1e-6)
    holed = square(15, hole=0.2)
    assert read(holed, holed.points[:, 0], np.array([[0.5, 0.5], [0.1, 0.5], [1.02, 0.5]]))[2].tolist() == [
        False,
        True,
        False,
    ]


def test_a_shell_is_read_on_its_surface_only():
    flat = square(12)

    def bent(p):
        return np.column_stack([np.cos(p[:, 0]), np.sin(p[:, 0]), p[:, 1]])

    shell, places = (
        Mesh(("x", "y", "z"), bent(flat.points), flat.cells),
        np.array([[0.33, 0.4], [0.71, 0.15]]),
    )
    mean, _, inside = read(shell, flat.points.prod(axis=1), np.vstack([bent(places), 1.2 * bent(places)]))
    assert np.allclose(mean[:2], places.prod(axis=1), atol=1e-3) and inside.tolist() == [
        True,
        True,
        False,
        False,
    ]


def test_one_layer_of_cells_is_level_through_its_thickness():
    solid = cube(6)
    layer = solid.cells[0][1][solid.points[solid.cells[0][1], 2].max(axis=1) < 0.3]
    mesh = replace(solid, cells=(("hexahedron", layer),), on_cells=True)
    mean, sd, _ = read(mesh, mesh.sites[:, 0], np.array([[0.42, 0.5, 0.0], [0.42, 0.5, 0.2]]))
    assert np.allclose(mean, 0.42) and np.all(sd < 1e-3)
