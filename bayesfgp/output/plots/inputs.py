"""Plots about the inputs: where the runs are, and the weights and coefficients that the model gives them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesfgp.data.files.units import with_units
from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.data.space import Categorical, Continuous, Functional, Space, SpaceLike, as_space, read_points
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.emulator import Emulator
from bayesfgp.output.plots import style
from bayesfgp.output.plots.fields import draw
from bayesfgp.output.plots.selection import Which, axis_name, axis_scale, dim_name, expect, pick
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name


def design(
    runs: Emulator | pd.DataFrame,
    x: str | None = None,
    y: str | None = None,
    *,
    space: SpaceLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Where the runs lie in two inputs, by default the first two. If `x` is a curve, each run's is drawn.

    Parameters
    ----------
    runs : Emulator or table
    x, y : str, optional
        The inputs along the two axes.
    space : optional
        For a table: the description of the inputs. By default it is inferred.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if isinstance(runs, Emulator):
        space, points = runs.space, runs._runs.x
    else:
        space = Space.infer(runs) if space is None else as_space(space)
        points = read_points(space, runs).x
    first, table = space.inputs[0] if x is None else space[x], space.decode(points)
    if isinstance(first, Shaped) and y is None and first.kind == "map":
        layout = MeshLayout.of([first.name], Mesh(("first axis", "second axis"), first.points), {})
        return draw(layout, first.sampled(table).std(axis=0).ravel(), None, "sd", ax)
    if isinstance(first, Functional) and y is None:
        if isinstance(first, Shaped):
            t, curves = first.points[:, 0], first.sampled(table).T
        else:
            t = np.linspace(*first.domain, 101)
            curves = first.basis(t) @ table[list(first.columns)].to_numpy().T
        ax = style.axes(ax)
        ax.plot(t, curves, color=style.BLUE, lw=0.8, alpha=0.6)
        return style.label(ax, "position along the curve", with_units(first.name, first.units))
    others = [item for item in space if item is not first and not isinstance(item, Functional)]
    items = [first, *(others[:1] if y is None else [space[y]])]
    if any(isinstance(item, Functional) for item in items):
        raise InputError("An input that is a curve is drawn by itself. Give it as `x`, and leave out `y`.")
    ax, where = style.axes(ax), [np.arange(len(points), dtype=float)] * 2
    for k, (item, axis) in enumerate(zip(items, (ax.xaxis, ax.yaxis), strict=False)):
        if isinstance(item, Continuous):
            where[k] = table[item.name].to_numpy()
            ax.set(**{f"{'xy'[k]}scale": axis_scale(item)})
        elif isinstance(item, Categorical):
            where[k] = points[:, space.slices[item.name].start]
            style.name_ticks(axis, [*item.levels, "absent"][: item.n_codes])
    style.dots(ax, where[0], where[1], style.BLUE)
    return style.label(ax, axis_name(first), axis_name(items[1]) if items[1:] else "run")


def coefficients(
    emulator: Emulator, term: str, *, output: Which = None, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """One term's coefficient, along the curve or for each output. See `Emulator.coefficients`.

    Parameters
    ----------
    emulator : Emulator
    term : str
        A term of the trend.
    output : str, float or dict, optional
        Which curve, if there are several.
    level : float
        The probability of the band.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expect(emulator, Emulator, "an emulator")
    data, layout = emulator.coefficients(level), emulator._layout
    term = match_name(term, data["term"].values.tolist(), what="term")
    leave = 1 if layout.is_curve else None
    data, title = pick(data.sel(term=term, drop=True), output, layout.dims, layout.name, leave=leave)
    ax, dim = style.axes(ax), next(iter(data["mean"].dims), None)
    ax.axhline(0, color=style.GREY, linewidth=1)
    style.band(ax, [title] if dim is None else data[dim], *map(np.atleast_1d, data.values()))
    return style.label(ax, dim_name(data, dim) if dim else "", f"coefficient of {term}")


def curve_weights(
    emulator: Emulator, name: str | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Which part of an input curve matters, against equal weights. See `Emulator.curve_weights`.

    Parameters
    ----------
    emulator : Emulator
    name : str, optional
        The input, if several are weighted curves.
    level : float
        The probability of the band.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expect(emulator, Emulator, "an emulator")
    data, ax = emulator.curve_weights(name, level), style.axes(ax)
    equal = ax.axhline(1, color=style.GREY, linewidth=1, linestyle="--")
    weights = style.band(ax, data["t"], *data.values())
    style.legend(ax, [(weights, f"weight, {100 * level:g}% band"), (equal, "all parts alike")])
    return style.label(ax, f"position along {data.attrs['input']}", "weight")
