"""Predictions with their bands: along an input, and along the index of a curve."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Categorical, Continuous, Points, Space
from bayesfgp.emulator import Emulator
from bayesfgp.output.plots import selection, style
from bayesfgp.output.plots.selection import Which, expect, pick, spaced
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.validation.scores import Validation
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name

_MOST_CURVES = 200  # more thin lines would only merge into one patch


def with_band(prediction: Prediction, level: float) -> xr.Dataset:
    """A prediction's "mean", "lower" and "upper"."""
    lower, upper = prediction.interval(level)
    return xr.Dataset({"mean": prediction.mean, "lower": lower, "upper": upper})


def _start(space: Space, at: Mapping[str, object] | None) -> Array:
    if not isinstance(at, Mapping | None):
        raise InputError(f"`at` must be a dict from inputs to their values, but is {at!r:.60}.")
    x = selection.middle(space)
    for name, value in (at or {}).items():
        item = space[name]
        alone = Space([replace(item, when=None) if item.when else item])
        x[space.slices[item.name]] = alone.encode({item.name: [value]})[0]
    return x


def bands(
    emulator: Emulator,
    input: str | None = None,
    *,
    at: Mapping[str, object] | None = None,
    output: Which = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The prediction and its band along one input, with any runs that lie on that line.

    Parameters
    ----------
    emulator : Emulator
    input : str, optional
        The input that moves; by default the first. An input that is a curve moves as a level line.
    at : dict, optional
        Values for the other inputs. By default they are at the middle of their ranges, or their first levels.
    output : str, float or dict, optional
        Which number, or which point of a curve, if there are several.
    level : float
        The probability of the band.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> bf.plots.bands(em, "height", at={"drag": 0.5}).get_xlabel()
    'height'
    """
    expect(emulator, Emulator, "an emulator")
    space, layout = emulator.space, emulator._layout
    item = space.plain.inputs[0] if input is None else space[input]
    column, title = pick(layout.in_units(np.arange(layout.size)), output, layout.dims, layout.name, leave=0)
    codes, values = selection.stops(item, 201)
    x = selection.sweep(space, _start(space, at), item, codes)
    if at:
        emulator._fit.warn_of(x)
    points, k = Points(x, np.arange(len(x))), int(column)
    posterior = emulator._posterior.of_columns(np.array([k]))
    line = with_band(Prediction(posterior, points, Layout(), noise=True, seed=emulator.seed), level)

    ax = style.axes(ax)
    ax.set_xscale(selection.axis_scale(item))
    entries = [(style.band(ax, values, *line.values()), f"prediction, {100 * level:g}% band")]
    own, runs = space.slices[item.name], emulator._runs
    on_line = np.isclose(np.delete(runs.x, own, axis=1), np.delete(x[0], own)).all(axis=1)
    if on_line.any() and isinstance(item, Continuous | Categorical):
        where = runs.x[on_line, own.start]
        where = item.from_unit(where) if isinstance(item, Continuous) else where
        entries.append((style.dots(ax, where, runs.y[on_line, k]), "runs"))
    style.legend(ax, entries)
    return style.label(ax, selection.axis_name(item), title)


def _some_runs(data: xr.Dataset, runs: object, most: int) -> xr.Dataset:
    if runs is None:
        return data.isel(run=spaced(data.sizes["run"], most))
    labels = [str(label) for label in data["run"].values]
    wanted = as_list(runs)
    return data.isel(run=[labels.index(match_name(str(run), labels, what="run")) for run in wanted])


def curves(
    source: Emulator | Prediction | Validation,
    *,
    runs: object = None,
    output: Which = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Curves along their index: an emulator's runs, a prediction's bands, or a validation's bands and truth.

    Parameters
    ----------
    source : Emulator, Prediction or Validation
    runs : label or list of labels, optional
        By default up to 200 of an emulator's runs, 6 of a prediction's or 3 of a validation's, evenly spaced.
    output : optional
        Which curve, if there are several. For a map, a point of one index.
    level : float
        The probability of a prediction's bands. A validation has its own.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expect(source, Emulator | Prediction | Validation, "an emulator, a prediction or a validation")
    layout = source._layout
    if isinstance(source, Emulator):
        data = _some_runs(xr.Dataset({"observed": source.outputs}), runs, _MOST_CURVES)
    elif isinstance(source, Validation):
        data = _some_runs(source.values, runs, 3)
    else:
        data = _some_runs(with_band(source, level), runs, len(style.COLOURS))
    if layout.is_curve:
        data, title = pick(data, output, layout.dims, layout.name, leave=1)
    if not (dims := [dim for dim in layout.index_dims if dim in data.dims]):
        raise InputError("This output is not a curve. Use `bands`, or fit with `index=` to make it one.")
    ax, t, entries = style.axes(ax), data[dims[0]].values, []
    if "mean" not in data:
        y = data["observed"].values
        ax.plot(t, y.T, color=style.BLUE, linewidth=0.8, alpha=0.5, rasterized=y.size > 5000)
        return style.label(ax, layout.heading(dims[0]), title)
    for k, label in enumerate(data["run"].values):
        one = data.isel(run=k)
        entries.append((style.band(ax, t, one["mean"], one["lower"], one["upper"], series=k), f"run {label}"))
        if "observed" in one:
            colour = style.COLOURS[k % len(style.COLOURS)] if data.sizes["run"] > 1 else style.INK
            truth = style.dots(ax, t, one["observed"].values, colour)
    if "observed" in data and entries:
        entries.append((truth, "simulator"))
    if entries:
        style.legend(ax, entries)
    return style.label(ax, layout.heading(dims[0]), title)
