"""What a history match leaves of its parameters, two at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator, NullFormatter

from bayesfgp.data.space import Categorical
from bayesfgp.matched import HistoryMatch
from bayesfgp.output.plots import style
from bayesfgp.output.plots.pairs import label_edges, triangle
from bayesfgp.output.plots.selection import axis_name, axis_scale, expect
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.calibration.field.roles import Unknown, discrete_values
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import check_choice
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name

_CELLS = 16  # along an axis, which leaves several of a thousand points in each
_MARGIN = 0.1  # of the region's width, on each side, which shows that it ends
_TITLES = {"depth": "share not ruled out", "implausibility": "least implausibility found"}


def plausible(
    match: HistoryMatch, names: Sequence[str] | None = None, *, show: str = "depth", ax: Axes | None = None
) -> Array:
    """The region that a history match leaves, as seen along each pair of parameters.

    Parameters
    ----------
    match : HistoryMatch
    names : list of str, optional
        By default, all the parameters. One alone is drawn as a line.
    show : {"depth", "implausibility"}
        "depth" closes in on the plausible region, and shows what share of the other parameters' values is plausible
        behind each cell. "implausibility" covers the whole ranges, and shows the least among a cell's `points`.
    ax : Axes, optional
        The subplot whose place the panels take.

    Returns
    -------
    array of Axes
        A square, with None above its diagonal.
    """
    expect(match, HistoryMatch, "a history match")
    inner, is_depth = match._match, check_choice(show, "show", [*_TITLES]) == "depth"
    if is_depth and not match.share:
        raise InputError("Everything is ruled out, so there is no depth. Use show='implausibility'.")
    wanted = (
        match_name(name, match.parameters, what="parameter") for name in as_list(names or match.parameters)
    )
    columns = [*map(match.parameters.index, dict.fromkeys(wanted))]
    items, u = [inner.region.roles.unknowns[k] for k in columns], inner.u[:, columns]
    edges = [
        _edges(item, own[inner.inside] if is_depth else None) for item, own in zip(items, u.T, strict=True)
    ]

    def values(*along: int) -> Array:
        own, bins = u[:, along], [edges[k] for k in along]
        if is_depth:
            counts = np.histogramdd(own[inner.inside], bins, density=True)[0]
            return np.where(counts > 0, np.minimum(match.share * counts, 1), np.nan)
        least = np.full([len(one) - 1 for one in bins], np.inf)
        np.minimum.at(least, tuple(map(np.digitize, own.T, (one[1:-1] for one in bins))), inner.judged[0])
        return np.where(np.isfinite(least), least, np.nan)

    panels = triangle(ax, max(len(items) - 1, 1))
    if len(items) == 1:
        line = panels[0, 0]
        line.stairs(
            np.nan_to_num(values(0)) if is_depth else values(0),
            _shown(line, "x", items[0], edges[0]),
            baseline=None,
            color=style.BLUE,
        )
        if not is_depth:
            line.axhline(match.threshold, color=style.RED, linestyle="--")
        style.label(line, axis_name(items[0]), _TITLES[show]).set_ylim(bottom=0)
        return panels
    pairs = [(int(row), int(column)) for row, column in zip(*np.tril_indices(len(panels)), strict=True)]
    grids = [values(row + 1, column) for row, column in pairs]
    norm = _norm(np.concatenate([grid.ravel() for grid in grids]), None if is_depth else match.threshold)
    for (row, column), grid in zip(pairs, grids, strict=True):
        panel = panels[row, column]
        x, y = (
            _shown(panel, "x", items[column], edges[column]),
            _shown(panel, "y", items[row + 1], edges[row + 1]),
        )
        shades = f"{style.SHADES}_r" if is_depth else style.SHADES  # dark is plausible in both
        cells = panel.pcolormesh(x, y, grid, cmap=shades, norm=norm, rasterized=True)
        label_edges(panels, row, column, axis_name(items[column]), axis_name(items[row + 1]))
    drawn = [panel for panel in panels.ravel() if panel is not None]
    bar = panel.figure.colorbar(cells, ax=drawn, label=_TITLES[show], aspect=30)
    if not is_depth and match.share:
        bar.ax.axhline(match.threshold, color=style.RED)
    return panels


def _edges(item: Unknown, inside: Array | None) -> Array:
    """In the unit cube: a cell for each of a few values, or else cells over the whole range or the points `inside`."""
    few = discrete_values(item)
    if few is not None and (isinstance(item, Categorical) or len(few) <= 2 * _CELLS):
        return np.linspace(0, 1, len(few) + 1)
    if inside is None:
        return np.linspace(0, 1, _CELLS + 1)
    margin = _MARGIN * np.ptp(inside) or 1 / _CELLS
    return np.linspace(max(inside.min() - margin, 0), min(inside.max() + margin, 1), _CELLS + 1)


def _shown(panel: Axes, side: str, item: Unknown, edges: Array) -> Array:
    """Set up an axis, and return where those edges lie on it."""
    axis, few = getattr(panel, f"{side}axis"), discrete_values(item)
    if isinstance(item, Categorical):
        style.name_ticks(axis, item.levels, most=8)
        return np.arange(len(edges)) - 0.5
    if few is not None:  # each value's cell reaches halfway to the next
        halfway = np.interp(np.arange(len(few) + 1) - 0.5, np.arange(len(few)), few)
        halfway[[0, -1]] = 2 * few[[0, -1]] - halfway[[1, -2]]
        edges = np.interp(edges * len(few), np.arange(len(halfway)), halfway)
    at = item.from_unit(edges)
    if item.log and at[-1] > 10 * at[0]:
        getattr(panel, f"set_{side}scale")(axis_scale(item))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(3, integer=few is not None))
    return at


def _norm(values: Array, threshold: float | None) -> Any:
    if threshold is None:
        return LogNorm(min(np.nanmin(values), np.nanmax(values) / 10), np.nanmax(values))
    least = np.nanmin(values)
    return Normalize(0 if least <= threshold else least, 3 * max(least, threshold))
