"""How predictions of runs left out compare with the simulator."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from scipy.stats import binom

from bayesfgp.data.files.units import units_in, with_units
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.emulator import Emulator
from bayesfgp.output.plots import style
from bayesfgp.output.plots.fields import draw
from bayesfgp.output.plots.selection import Which, dim_name, expect, pick
from bayesfgp.questions.validation.scores import Validation
from bayesfgp.support.errors import InputError


def _values(source: Emulator | Validation, output: Which) -> tuple[xr.Dataset, str, float]:
    expect(source, Emulator | Validation, "an emulator, or a validation such as `em.loo()`")
    result = source.loo() if isinstance(source, Emulator) else source
    return *pick(result.values, output, result._layout.dims, result._layout.name), result.level


def _average(observed: xr.DataArray) -> xr.DataArray:
    return observed.sum("run") / observed.count("run").clip(min=1)


def share_predicted(values: xr.Dataset, pooled: Sequence[Hashable] = ()) -> xr.DataArray:
    """Q² of each output of a validation, pooled over some dimensions. NaN where it does not vary."""
    observed = values["observed"].where(values["mean"].notnull())
    varies = observed.fillna(-np.inf).max("run") > observed.fillna(np.inf).min("run")
    spread = (((observed - _average(observed)) * varies) ** 2).sum(["run", *pooled])
    return 1 - ((observed - values["mean"]) ** 2).sum(["run", *pooled]) / spread.where(spread > 0)


def loo(source: Emulator | Validation, *, output: Which = None, ax: Axes | None = None) -> Axes:
    """Each prediction and its band against the simulator's value: of runs left out, or of any validation.

    Curves and maps have their average over the runs taken off. Its shape would make any emulator look good.

    Parameters
    ----------
    source : Emulator or Validation
        For an emulator, the validation is `em.loo()`.
    output : str, float or dict, optional
        One output, or one point of a curve. By default, all together.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> bf.plots.loo(em).figure.savefig("loo.png")
    """
    values, title, level = _values(source, output)
    units = units_in(values["mean"], output if isinstance(output, str) else "")
    centred = bool({*values.dims} - {"run", "output"})
    if centred:
        values = values - _average(values["observed"])
    ax, known = style.axes(ax), values["observed"].values.ravel()
    mean, lower, upper = (values[name].values.ravel() for name in ("mean", "lower", "upper"))
    style.against(ax, known, mean, lower, upper, level)
    title = with_units("all outputs", units) if "output" in values.dims else title
    less = " less the average" * centred
    return style.label(ax, f"{title}, simulated{less}", with_units(f"predicted{less}", units))


def coverage(source: Emulator | Validation, *, output: Which = None, ax: Axes | None = None) -> Axes:
    """The share of values that bands hold against the share they claim. Honest bands follow the diagonal.

    The grey area is what chance allows 95 times in 100, counting each run as one trial.

    Parameters
    ----------
    source : Emulator or Validation
        For an emulator, the validation is `em.loo()`.
    output : str, float or dict, optional
        One output, or one point of a curve. By default, all together.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    values = _values(source, output)[0]
    # The level of the narrowest central band that holds each value.
    needed = np.abs(2 * values["probability"].where(values["sd"] > 0).values - 1)
    needed, claimed = np.sort(needed[np.isfinite(needed)]), np.linspace(0, 1, 101)
    if not len(needed):
        raise InputError("These outputs never vary, so they have no bands to check.")
    ax, n = style.axes(ax), values.sizes["run"]
    fewest, most = np.divide(binom.interval(0.95, n, claimed), n)
    chance = ax.fill_between(claimed, fewest, most, color=style.GREY, alpha=0.2, linewidth=0)
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=1)
    (line,) = ax.plot(claimed, np.searchsorted(needed, claimed, side="right") / len(needed), color=style.BLUE)
    for x, y, text, side in ((0.03, 0.92, "too wide", "left"), (0.97, 0.03, "too narrow", "right")):
        ax.text(x, y, text, ha=side, color=style.GREY)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, [(line, "these bands"), (chance, "allowed by chance")])
    return style.label(ax, "share that the bands claim to hold", "share that they hold")


def accuracy(source: Emulator | Validation, *, output: Which = None, ax: Axes | None = None) -> Axes:
    """Q², the share of the variance that is predicted: of each output, along a curve, or over a map.

    A negative share, which is worse than guessing the mean, is drawn at zero.

    Parameters
    ----------
    source : Emulator or Validation
        For an emulator, the validation is `em.loo()`.
    output : str, float or dict, optional
        One of several curves or maps, to go along it.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    values, title, _ = _values(source, output)
    indices = [dim for dim in values["mean"].dims if dim not in ("run", "output")]
    q2 = share_predicted(values, indices if "output" in values.dims else ()).clip(min=0)
    layout, text = source._layout, "share of variance predicted (Q²)"
    if isinstance(layout, MeshLayout) and "output" not in q2.dims and layout.mesh_dims[0] in q2.dims:
        every = share_predicted(_values(source, None)[0]).clip(min=0)
        scored = (source.loo() if isinstance(source, Emulator) else source)._layout
        return draw(scored, scored.flattened(every.values), output, "Q²", ax, is_share=True)
    ax = style.axes(ax)
    if q2.ndim == 2:
        style.shade(ax, q2[indices[0]], q2[indices[1]], q2.values.T, text, vmin=0, vmax=1)
        return style.label(ax, *(dim_name(values, dim) for dim in indices))
    if "output" in q2.dims or not q2.ndim:
        style.name_ticks(ax.xaxis, q2["output"].values if q2.ndim else [title], most=12)
        ax.bar(range(q2.size), np.ravel(q2), color=style.BLUE, width=0.7 if q2.size < 50 else 1)
    else:
        ax.plot(q2[indices[0]], q2, color=style.BLUE, marker="o" if q2.size <= 30 else "", clip_on=False)
    ax.set_ylim(0, 1.03)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return style.label(ax, dim_name(values, q2.dims[0]) if q2.ndim else "output", text)
