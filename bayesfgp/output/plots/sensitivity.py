"""Which inputs matter, where, and how."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesfgp.data.files.cells import number_text
from bayesfgp.output.plots import style
from bayesfgp.output.plots.selection import Which, dim_name, expect, pick, spaced
from bayesfgp.questions.sensitivity.indices import Shapley, Sobol
from bayesfgp.questions.sensitivity.ranking import Indices, averaged, interval, shares_of
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import check_choice, check_count
from bayesfgp.support.errors import InputError

_COLOURS = (style.BLUE, "#E69F00")


def pooled_shares(indices: Indices, output: Which = None, *, along: bool = False) -> tuple[xr.Dataset, str]:
    """Draws of each kind of share, pooled over each curve unless `along`, and a title."""
    expect(indices, Indices, "the result of `em.sobol()` or `em.shapley()`")
    layout = indices._layout
    data, title = pick(indices._all_parts, output, layout.dims, layout.name)
    return shares_of(data, () if along else layout.index_dims), title


def ranked(shares: xr.Dataset, most: int) -> xr.Dataset:
    """The `most` inputs with the largest total indices or Shapley effects, the largest first."""
    total = list(shares.values())[-1].fillna(0)
    order = np.argsort(-total.mean([dim for dim in total.dims if dim != "input"]).values, kind="stable")
    return shares.isel(input=order[: check_count(most, "most")])


def sobol(
    indices: Sobol | Shapley,
    *,
    output: Which = None,
    most: int = 12,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """First-order and total indices, or Shapley effects, with their intervals, for the `most` inputs that lead.

    A curve's indices are pooled along it. Several outputs' are averaged, unless `output` picks one.

    Parameters
    ----------
    indices : Sobol or Shapley
        The result of `em.sobol()` or `em.shapley()`.
    output : str, float or dict, optional
        One output, or one point of a curve.
    most : int
        How many of the inputs to show.
    level : float
        The probability of the intervals.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    shares, title = pooled_shares(indices, output)
    title = "each output, on average" if "output" in shares.dims else title
    shares, ax, entries = ranked(averaged(shares), most), style.axes(ax), []
    rows, room = np.arange(shares.sizes["input"]), 0.8 / len(indices._KINDS)
    for k, (kind, text) in enumerate(indices._KINDS.items()):
        ends, shift = interval(shares[kind], level), (k + 0.5) * room - 0.4
        entries.append((ax.barh(rows + shift, ends["mean"], 0.95 * room, color=_COLOURS[k]), text))
        ax.hlines(rows + shift, ends["lower"], ends["upper"], color=style.INK, linewidth=1)
    style.name_ticks(ax.yaxis, shares["input"].values, most=len(rows))
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, None))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.legend(ax, entries)
    return style.label(ax, f"share of the variance of {title}", "")


def sobol_by_output(
    indices: Sobol | Shapley,
    *,
    kind: str = "total",
    output: Which = None,
    most: int | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """How the indices vary: along a curve with their intervals, or as a table of inputs by named outputs.

    Parameters
    ----------
    indices : Sobol or Shapley
        The result of `em.sobol()` or `em.shapley()`.
    kind : {"total", "first"}
        An input's share with its interactions, or alone. Shapley effects have only the one kind.
    output : optional
        One of several curves, to go along it. For a map, a point of one index.
    most : int, optional
        How many of the inputs to show: by default 4 along a curve, and 12 in a table.
    level : float
        The probability of the intervals.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    shares, title = pooled_shares(indices, output, along=True)
    kind = check_choice(indices._ranking if kind == "total" else kind, "kind", tuple(indices._KINDS))
    text = f"share {indices._KINDS[kind]}"
    if "output" in shares.dims:
        shares = ranked(pooled_shares(indices, output)[0], 12 if most is None else most)
        means, ax = shares[kind].mean("draw", skipna=False).transpose("input", "output"), style.axes(ax)
        style.shade(ax, means["output"], means["input"], means.values, text, vmin=0)
        style.name_ticks(ax.xaxis, means["output"].values, most=12)
        ax.invert_yaxis()
        return ax
    dims = [dim for dim in shares.dims if dim not in ("draw", "input")]
    if len(dims) != 1:
        cure = f"Choose a line across the map, as with output={{{dims[0]!r}: ...}}" if dims else "Use `sobol`"
        raise InputError(f"The indices of {title!r} do not lie along a curve. {cure}.")
    ends, ax = interval(ranked(shares, 4 if most is None else most)[kind], level), style.axes(ax)
    entries = [
        (style.band(ax, ends[dims[0]], *ends.isel(input=k).values(), series=k), name)
        for k, name in enumerate(ends["input"].values)
    ]
    ax.set_ylim(0, None)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.legend(ax, entries)
    return style.label(ax, dim_name(shares, dims[0]), text)


def _surface(data: xr.Dataset | xr.DataArray, output: Which) -> tuple[xr.Dataset, str]:
    expect(data, xr.Dataset | xr.DataArray, "one entry of `em.effects()`")
    if isinstance(data, xr.DataArray):
        data = xr.Dataset({"mean": data}, attrs={"output": data.name or "value"})
    if "mean" not in data:
        raise InputError("This plot is of one entry of `em.effects()`, which has a 'mean'.")
    dims = data["mean"].dims
    # An effect's first dimension is an input, so a bare number is never a point of that.
    return pick(data, output, dims[1:], data.attrs.get("output", "value"), leave=len(dims))


def _scale(values: Array) -> str:
    """A logarithmic axis for a grid that is even in the logarithm."""
    if values.dtype.kind != "f" or len(values) < 3 or values.min() <= 0 or values.max() < 10 * values.min():
        return "linear"
    return "log" if np.allclose(np.diff(np.log(values), 2), 0) else "linear"


def effect(data: xr.Dataset, *, output: Which = None, ax: Axes | None = None) -> Axes:
    """One entry of `em.effects()`, with its band.

    A main effect on a number is drawn along the input. With a second dimension, a curve's index or another
    input, there is a line along that for a low, a middle and a high value of the first input, or for each of
    up to six levels.

    Parameters
    ----------
    data : Dataset
        Such as `em.effects("speed")["speed"]`.
    output : str, float or dict, optional
        One output, or one point of a curve.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expect(data, xr.Dataset, "one entry of `em.effects()`")
    data, title = _surface(data, output)
    dims = data["mean"].dims
    if len(dims) > 2:
        raise InputError(
            f"This effect has too many dimensions. Choose a point, as with output={{{dims[-1]!r}: ...}}."
        )
    ax, x, data = style.axes(ax), data[dims[-1]].values, data[["mean", "lower", "upper"]]
    ax.set_xscale(_scale(x))
    if len(dims) == 1:
        style.band(ax, x, *data.values())
        return style.label(ax, dim_name(data, dims[0]), title)
    values, entries = data[dims[0]].values, []
    for k, at in enumerate(spaced(len(values), 3 if values.dtype.kind == "f" else len(style.COLOURS))):
        text = number_text(float(f"{values[at]:.4g}")) if values.dtype.kind == "f" else values[at]
        entries.append((style.band(ax, x, *data.isel({dims[0]: at}).values(), series=k), text))
    style.legend(ax, entries)
    if box := ax.get_legend():
        box.set_title(style.plain(dim_name(data, dims[0])))
        box.get_title().set_fontsize("small")
        box.set_alignment("left")
    return style.label(ax, dim_name(data, dims[1]), title)


def contours(data: xr.Dataset | xr.DataArray, *, output: Which = None, ax: Axes | None = None) -> Axes:
    """Contours of a joint effect, of an effect along a curve, or of a map such as `pred.mean[0]`.

    Parameters
    ----------
    data : Dataset or DataArray
        An entry of `em.effects()`, or any labelled values.
    output : str, float or dict, optional
        What to pick, so that two dimensions remain.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    data, title = _surface(data, output)
    mean = data["mean"]
    if mean.ndim != 2:
        raise InputError(
            f"Contours need two dimensions, but this has {list(mean.dims)}. Choose with `output=`."
        )
    ax, (x, y) = style.axes(ax), (mean[dim].values for dim in mean.dims)
    ax.set(xscale=_scale(x), yscale=_scale(y))
    finite = mean.values[np.isfinite(mean.values)]
    if all(v.dtype.kind in "fiu" and len(v) > 1 for v in (x, y)) and len(np.unique(finite)) > 1:
        filled = ax.contourf(x, y, mean.values.T, levels=12, cmap=style.SHADES)
        ax.contour(filled, colors="white", linewidths=0.4, linestyles="solid")
        ax.figure.colorbar(filled, ax=ax, label=style.plain(title, 40))
    else:
        style.shade(ax, x, y, mean.values.T, title)
    return style.label(ax, *(dim_name(mean, dim) for dim in mean.dims))
