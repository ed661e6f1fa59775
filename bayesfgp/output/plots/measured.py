"""A calibration: what it learnt of the parameters, and how it meets the measurements."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from bayesfgp.calibrated import Calibration
from bayesfgp.data.files.units import heading, split_units, with_units
from bayesfgp.data.space import Categorical, Continuous
from bayesfgp.output.plots import style
from bayesfgp.output.plots.predictions import with_band
from bayesfgp.output.plots.selection import Which, axis_name, axis_scale, expect, pick, stops, sweep
from bayesfgp.questions.calibration.likelihood.part import Part
from bayesfgp.questions.calibration.priors.record import SHARES, Assumed
from bayesfgp.questions.calibration.results.result import named
from bayesfgp.questions.summaries import scalars
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name

BAND_DRAWS = 100  # of a calibration: enough for a band that is only looked at
_FEW_VALUES = 30  # of a parameter, each of which gets a bar
_SMOOTH_BINS = 96


def prior_draws(result: Calibration) -> dict[str, Array]:
    """Draws from the prior of each quantity, by name."""
    return scalars(named(result._result.unknowns, result._result.prior[None]))


def input_of(result: Calibration, name: str) -> Continuous | Categorical | None:
    """The input that a parameter, or a population's mean, stands for."""
    return next((item for own, item, _ in result._result.unknowns.located if own == name), None)


def nearest_columns(part: Part) -> IntArray:
    """For each measurement, the flat column of the outputs that lies nearest to it."""
    field, layout = part.field, part.problem.layout
    places = layout.places()
    nearest = KDTree(places).query(field.index)[1] if layout.is_curve else 0
    return field.output * len(places) + nearest


def _as_measured(part: Part, name: str) -> str:
    """What the table of measurements calls an output or an index that the runs left unnamed, with its units."""
    return part.named.fit.runs.layout.heading((part.field.names or {}).get(name, name))


def _before(ax: Axes, assumed: Assumed | None, draws: Array, along: Callable[[Array], Array]) -> Any:
    """The prior's density, per unit `along` the axis. One that is known only by its draws is smoothed."""
    if assumed is not None and assumed.quantiles is not None:
        edges, shares = assumed.quantiles, np.diff(SHARES)
    else:
        ends = np.quantile(draws, [0.002, 0.998])
        values = np.sort(draws[(ends[0] <= draws) & (draws <= ends[1])])
        counts, even = np.histogram(along(values), _SMOOTH_BINS)
        edges = np.interp(even, along(values), values)
        shares = gaussian_filter1d(counts / len(draws), _SMOOTH_BINS / 16)
    density, at = shares / np.diff(along(edges)), np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]]
    heights = np.r_[0, np.pad(density, 1, mode="edge"), 0]
    return ax.fill(np.pad(at, 1, mode="edge"), heights, color=style.GREY, alpha=0.3, linewidth=0)[0]


def parameter(result: Calibration, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A parameter's distribution before and after the measurements; by default the first's.

    Parameters
    ----------
    result : Calibration
    name : str, optional
        Any parameter, or any row of `cal.summary()`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expect(result, Calibration, "a calibration")
    drawn = scalars(result._result.variables)
    name = match_name(result.parameters[0] if name is None else name, drawn, what="parameter")
    after, before = drawn[name].ravel(), np.ravel(prior_draws(result).get(name, []))
    ax, item, entries = style.axes(ax), input_of(result, name), list[tuple[Any, str]]()
    scale = axis_scale(item) if item else "log" if len(before) else "linear"  # the others are sds and lengths
    ax.set_xscale(scale)
    is_log, offset = scale != "linear", item.offset if isinstance(item, Continuous) else 0.0
    assumed = next((one for one in result._result.assumed if one.name == name), None)

    def along(values: Array) -> Array:
        return np.log(np.maximum(values + offset, 1e-300)) if is_log else values

    shown: Any
    if len(few := np.unique(np.r_[before, after])) <= _FEW_VALUES:
        width, places = np.diff(few).min(initial=np.ptp(few) or 1), few
        if len(before):
            chances = np.mean(before == few[:, None], axis=1)
            if assumed is not None and assumed.values is not None and assumed.chances is not None:
                places, chances = assumed.values, assumed.chances
            entries.append(
                (ax.bar(places, chances, 0.8 * width, color=style.GREY, alpha=0.3), "before measuring")
            )
        shown = ax.bar(few, np.mean(after == few[:, None], axis=1), 0.5 * width, color=style.BLUE, alpha=0.75)
    else:
        if len(before):
            entries.append((_before(ax, assumed, before, along), "before measuring"))
        counts, edges = np.histogram(along(after), 30, range=tuple(np.quantile(along(after), [0.002, 0.998])))
        density, edges = counts / len(after) / np.diff(edges), np.exp(edges) - offset if is_log else edges
        shown = ax.stairs(density, edges, fill=True, color=style.BLUE, alpha=0.75)
        # A prior's density may have no bound at an end.
        ax.set_ylim(0, min(ax.get_ylim()[1], 3 * density.max()))
    entries.append((shown, "after measuring"))
    if isinstance(item, Categorical):
        ax.set_xticks(range(len(item.levels)), [style.plain(str(level), 12) for level in item.levels])
    ax.set_yticks([])
    style.legend(ax, entries)
    return style.label(ax, heading(name, result._result.units), "plausibility")


def measurements(
    result: Calibration,
    *,
    output: str | None = None,
    level: float = 0.95,
    experiment: object = None,
    ax: Axes | None = None,
) -> Axes:
    """Each measurement against its prediction from the others. See `Calibration.check`.

    Parameters
    ----------
    result : Calibration
    output : str, optional
        One of the measured outputs. By default, all together.
    level : float
        The probability of the bands.
    experiment : str, optional
        Which, if there are several.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expect(result, Calibration, "a calibration")
    one = result._result.misfit.each[result._part(experiment)]
    field, names = one.part.field, one.part.problem.layout.output_names
    name = None if output is None else match_name(output, names, what="output")
    rows = np.ones(len(field.y), dtype=bool) if name is None else field.output == names.index(name)
    columns = one.columns(level)
    mean, lower, upper = (columns[column][rows] for column in ("mean", "lower", "upper"))
    # A censored measurement is shown as near to its prediction as its limit allows.
    measured = np.where(field.side[rows] * (field.y[rows] - mean) < 0, mean, field.y[rows])
    ax = style.axes(ax)
    style.against(ax, measured, mean, lower, upper, level)
    shown = name or ("all outputs" if names[1:] else names[0])
    shown = _as_measured(one.part, shown)
    return style.label(
        ax, f"{shown}, measured", with_units("predicted from the others", split_units(shown)[1])
    )


def calibration(
    result: Calibration,
    control: str | None = None,
    *,
    setting: int = 0,
    output: Which = None,
    level: float = 0.95,
    experiment: object = None,
    ax: Axes | None = None,
) -> Axes:
    """The measurements, with the bands of reality and of the calibrated simulator.

    Parameters
    ----------
    result : Calibration
    control : str, optional
        For a number, the control along which to draw; by default the first. A curve is drawn along its index.
    setting : int
        Which of the measurements' distinct settings, counting from 0, gives the other controls.
    output : optional
        Which number or curve, if there are several. For a map, a point of one index.
    level : float
        The probability of the bands.
    experiment : str, optional
        Which, if there are several.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expect(result, Calibration, "a calibration")
    part = result._result.parts[result._part(experiment)]
    field, layout = part.field, part.problem.layout
    roles, space = field.roles, field.roles.space
    if not isinstance(setting, Integral) or not 0 <= setting < len(field.x):
        raise InputError(
            f"`setting` must be a whole number from 0 to {len(field.x) - 1}, but is {setting!r}."
        )
    cells, title = pick(layout.in_units(np.arange(layout.size)), output, layout.dims, layout.name, leave=1)
    shown = np.isin(nearest_columns(part), cells)
    ax, x = style.axes(ax), field.x[[setting]]
    if cells.ndim:
        if control is not None:
            raise InputError(
                "A curve is drawn along its index. To go along a control, pick a point with `output=`."
            )
        name = str(cells.dims[0])
        values, where = layout.coords[name], field.index[:, layout.index_dims.index(name)]
        shown &= field.setting == setting
    elif roles.controls is None:
        name, values, where = "", np.array([title]), np.zeros(len(field.y))
    else:
        item = roles.controls.inputs[0] if control is None else roles.controls[control]
        if not isinstance(item, Continuous | Categorical):
            raise InputError(
                f"{item.name!r} is a curve, which has no axis. Name another, or use `measurements`."
            )
        name, own, (codes, values) = axis_name(item), space.slices[item.name].start, stops(item, 41)
        where = field.x[field.setting, own]
        if isinstance(item, Continuous):
            codes = np.linspace(min(0, where.min()), max(1, where.max()), 41)
            values, where = item.from_unit(codes), item.from_unit(where)
        x = sweep(space, x[0], item, codes)
        shown &= np.isclose(np.delete(field.x, own, axis=1), np.delete(x[0], own)).all(axis=1)[field.setting]
        ax.set_xscale(axis_scale(item))
    entries, controls = [], None if roles.controls is None else roles.decode(x)
    for k, target in enumerate(("reality", "simulator") if part.with_discrepancy else ("simulator",)):
        line = with_band(
            result.predict(controls, target=target, experiment=experiment, draws=BAND_DRAWS), level
        )
        line = pick(line, output, layout.dims, layout.name)[0]
        entries.append((style.band(ax, values, *(v.values.ravel() for v in line.values()), series=k), target))
    exact = shown & (field.side == 0)
    entries.append((style.dots(ax, where[exact], field.y[exact]), "measured"))
    for side, marker, text in ((-1, "v", "below this"), (1, "^", "above this")):
        if (own := shown & (field.side == side)).any():
            entries.append((ax.plot(where[own], field.y[own], marker, color=style.GREY, ms=4)[0], text))
    style.legend(ax, entries)
    return style.label(
        ax,
        _as_measured(part, name) if cells.ndim else name,
        _as_measured(part, split_units(title)[0]) if part.field.names else title,
    )
