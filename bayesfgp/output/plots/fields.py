"""Fields and maps in colour: predictions, their errors, and each input's share."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import PercentFormatter
from matplotlib.tri import Triangulation

from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.mesh_layout import MeshLayout, as_mesh_layout
from bayesfgp.emulator import Emulator
from bayesfgp.output.plots import style
from bayesfgp.output.plots.selection import Which, expect, pick
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.questions.sensitivity.ranking import Indices
from bayesfgp.questions.sensitivity.sampled import shares
from bayesfgp.questions.validation.scores import Validation
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import band_tail, check_choice
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name

_MOST_STRETCHED = 8  # a domain's length over its width, up to which it is drawn to scale
_VIEW = np.array([[0.866, -0.25], [0.5, 0.433], [0.0, 0.866]])  # a solid's x, y and z on the page


def _surface(mesh: Mesh) -> tuple[Array, Array]:
    """The triangles that can be seen, and the cell of each. Of a solid, they are the faces that have only one side."""
    nodes, cell = mesh.simplices
    if mesh.dimension < 3:
        return nodes, cell
    faces = np.sort(nodes[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3), axis=1)
    order = np.lexsort(faces.T)
    is_new = np.r_[True, np.diff(faces[order], axis=0).any(axis=1), True]
    outer = order[is_new[:-1] & is_new[1:]]
    return faces[outer], cell[outer // 4]


def _in_space(ax: Axes, mesh: Mesh, values: Array, names: list[str], **look: Any) -> Any:
    """A solid, a shell or a frame, seen from above one corner. Nearer faces are drawn later."""
    nodes, cell = _surface(mesh)
    view = _VIEW if mesh.points.shape[1] == 3 else np.eye(2)
    depth = mesh.points[nodes].mean(axis=1) @ (np.cross(*view.T) if len(view) == 3 else np.zeros(2))
    order = np.argsort(depth)
    colours = (values[cell] if mesh.on_cells else values[nodes].mean(axis=1))[order]
    width = 2.0 if mesh.dimension == 1 else 0.3
    faces = PolyCollection(
        list((mesh.points @ view)[nodes[order]]), array=colours, edgecolors="face", linewidths=width, **look
    )
    ax.add_collection(faces)
    ax.autoscale_view()
    ax.set_aspect("equal")
    if len(view) == 3:
        ax.set_axis_off()
        for name, (across, up) in zip(names, 0.16 * view, strict=True):
            ends: dict[str, Any] = {
                "xy": (-0.08, 0.05),
                "xytext": (across - 0.08, 0.05 + up),
                "xycoords": ax.transAxes,
                "annotation_clip": False,
            }
            ax.annotate(
                style.plain(name, 12), **ends, arrowprops={"arrowstyle": "<-"}, ha="center", va="center"
            )
    return faces


def _in_plane(ax: Axes, layout: MeshLayout, values: Array, points: Array, **look: Any) -> Any:
    mesh = layout.mesh
    if mesh.grid:
        x, y = (own.reshape(mesh.grid) for own in points.T)
        # It warns of curved lines, whose coordinates need not rise.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return ax.pcolormesh(x, y, values.reshape(mesh.grid), shading="nearest", **look)
    nodes, cell = mesh.simplices
    if mesh.on_cells:
        return ax.tripcolor(Triangulation(points[:, 0], points[:, 1], nodes), facecolors=values[cell], **look)
    triangles = Triangulation(points[:, 0], points[:, 1], nodes, mask=np.isnan(values[nodes]).any(axis=1))
    return ax.tripcolor(triangles, values, shading="gouraud", **look)


def draw(
    layout: Layout, values: Array, output: Which, what: str, ax: Axes | None, *, is_share: bool = False
) -> Axes:
    """One field of flat `values` (m,). With a time, the default is the last."""
    own = as_mesh_layout(layout)
    mesh, names = own.mesh, [own.heading(name) for name in own.mesh.names]
    others = [dim for dim in own.dims if dim not in own.mesh_dims]
    data, title = pick(
        (own.wrap if is_share else own.in_units)(values), _with_time(own, output), others, own.name, leave=0
    )
    values, title, ax = data.values.ravel(), f"{what} of {title}" if what else title, style.axes(ax)
    if len(names) == 1:
        order = np.argsort(mesh.places[:, 0])
        ax.plot(mesh.places[order, 0], values[order], color=style.BLUE)
        return style.label(ax, names[0], title)
    if len(names) > 3:
        raise InputError(
            "These places have their own times. Predict them all at one time, to draw them as a field."
        )
    look: dict[str, Any] = {"cmap": style.SHADES, "rasterized": True} | (
        {"vmin": 0, "vmax": 1} if is_share else {}
    )
    # A map's last axis runs from left to right.
    points, names = (
        (mesh.points[:, ::-1], names[::-1]) if mesh.names == own.mesh_dims else (mesh.points, names)
    )
    if not (mesh.has_cells or (own.is_whole and len(names) == 2)):
        x, y = (points @ (_VIEW if len(names) == 3 else np.eye(2))).T
        shown = ax.scatter(x, y, c=values, **look)
    elif len(names) == mesh.dimension == 2:
        shown = _in_plane(ax, own, values, points, **look)
    else:
        shown = _in_space(ax, mesh, values, names, **look)
    if len(names) == 2:
        spans, units = np.ptp(points, axis=0), {own.units.get(name) for name in mesh.names}
        is_to_scale = len(units) == 1 and spans.max() <= _MOST_STRETCHED * spans.min() and not mesh.grid
        style.label(ax, *names).set_aspect("equal" if is_to_scale else "auto")
    bar = ax.figure.colorbar(
        shown, cax=ax.inset_axes((1.04, 0, 0.04, 1)), format=PercentFormatter(1) if is_share else None
    )
    ax.set_title(style.plain(title), fontsize="medium")
    bar.outline.set_visible(False)
    return ax


def _with_time(layout: MeshLayout, output: Which) -> dict[str, Any]:
    chosen: dict[str, Any] = {dim: points[-1] for dim, points in layout.times.items()}
    if output is None or isinstance(output, dict):
        return chosen | (output or {})
    return chosen | {"output" if isinstance(output, str) or not chosen else next(iter(chosen)): output}


def _of_run(values: xr.DataArray, layout: Layout, run: object) -> Array:
    labels = [str(label) for label in values["run"].values]
    return layout.flattened(
        values.values[0 if run is None else labels.index(match_name(str(run), labels, what="run"))]
    )


def field(
    source: Emulator | Prediction | Validation | Indices,
    show: str | None = None,
    *,
    run: object = None,
    output: Which = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A field or a map in colour. A solid shows its surface.

    Parameters
    ----------
    source : Emulator, Prediction, Validation, Sobol or Shapley
        An emulator shows one of its runs. A validation shows the root mean square of its errors.
    show : str, optional
        For a prediction: "mean", which is the default, "sd", "lower" or "upper". For indices: the input whose share to
        draw, by default the one with the largest. That share includes its interactions.
    run : label, optional
        Which of an emulator's or a prediction's runs. By default the first.
    output : optional
        Which field, if there are several; and which time, if not the last.
    level : float
        The probability of a prediction's band.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expect(
        source,
        Emulator | Prediction | Validation | Indices,
        "an emulator, a prediction, a validation or indices",
    )
    layout = source._errors[0] if isinstance(source, Validation) else source._layout
    if not layout.is_field:
        raise InputError(
            "This output is not a field or a map. Use `curves`, or fit with its nodes as `index=`."
        )
    if isinstance(source, Indices):
        k = source._names.index(match_name(show or source.summary().index[0], source._names, what="input"))
        values = shares(source._part(source._ranking)[k], source._variances.parts[0]).mean(axis=0)
        return draw(layout, values, output, f"{source._names[k]}'s share", ax, is_share=True)
    if isinstance(source, Validation):
        check_choice(show or "error", "show", ("error",))
        return draw(layout, source._errors[1], output, "error", ax)
    if isinstance(source, Emulator):
        check_choice(show or "run", "show", ("run",))
        return draw(layout, _of_run(source.outputs, layout, run), output, "", ax)
    show, tail = check_choice(show or "mean", "show", ("mean", "sd", "lower", "upper")), band_tail(level)
    ends = {"lower": tail, "upper": 1 - tail}
    result = source.quantile(ends[show]) if show in ends else getattr(source, show)
    return draw(layout, _of_run(result, layout, run), output, f"{show} end" if show in ends else show, ax)
