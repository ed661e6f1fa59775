"""A calibration's parameters, two at a time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter
from scipy.stats import spearmanr

from bayesfgp.calibrated import Calibration
from bayesfgp.data.files.units import heading
from bayesfgp.output.plots import style
from bayesfgp.output.plots.measured import input_of
from bayesfgp.output.plots.selection import axis_scale, expect, spaced
from bayesfgp.questions.arguments import as_list
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name

_MOST_DOTS = 1000  # enough to show a cloud's shape, and more would fill it in


def rank_correlation(result: Calibration, first: str, second: str) -> float:
    """Spearman's correlation of two parameters in the posterior."""
    x, y = (result._result.numbers[name].ravel() for name in (first, second))
    return float(spearmanr(x, y).statistic) if np.ptp(x) and np.ptp(y) else 0.0


def pairs(result: Calibration, names: Sequence[str] | None = None, *, ax: Axes | None = None) -> Array:
    """Draws of each pair of parameters, with their rank correlation. A slanted cloud is a trade-off.

    Parameters
    ----------
    result : Calibration
    names : list of str, optional
        Any rows of `cal.summary()`. By default, the parameters that are numbers.
    ax : Axes, optional
        The subplot whose place the panels take.

    Returns
    -------
    array of Axes
        A square, with None above its diagonal.
    """
    expect(result, Calibration, "a calibration")
    wanted = (
        [name for name in result.parameters if name in result._result.numbers]
        if names is None
        else as_list(names)
    )
    chosen = list(
        dict.fromkeys(match_name(name, list(result._result.numbers), what="parameter") for name in wanted)
    )
    if len(chosen) < 2:
        raise InputError("A pair plot needs two parameters or more. For one, use `plots.parameter`.")
    panels = triangle(ax, len(chosen) - 1)
    for row, column in zip(*np.tril_indices(len(panels)), strict=True):
        across, up = chosen[column], chosen[row + 1]
        _cloud(panels[row, column], result, across, up)
        label_edges(
            panels, int(row), int(column), *(heading(name, result._result.units) for name in (across, up))
        )
    return panels


def label_edges(panels: Array, row: int, column: int, across: str, up: str) -> None:
    """Only the lowest and the first panels name their axes."""
    panel, is_lowest, is_first = panels[row, column], row == len(panels) - 1, column == 0
    panel.tick_params(labelbottom=is_lowest, labelleft=is_first, labelsize="small")
    panel.set_xlabel(style.plain(across, 90 // (len(panels) + 1)) if is_lowest else "")
    panel.set_ylabel(style.plain(up, 80 // (len(panels) + 1)) if is_first else "")


def triangle(ax: Axes | None, size: int) -> Array:
    """A square of panels in the place of `ax`, with None above its diagonal."""
    ax = style.axes(ax, (2.4 + 1.5 * size, 1.9 + 1.4 * size))
    place, figure = ax.get_subplotspec(), ax.figure
    if place is None:
        raise InputError(
            "A pair plot fills a subplot's place. Make `ax` with `plt.subplots` or `add_subplot`."
        )
    grid, panels = place.subgridspec(size, size), np.full((size, size), None)
    ax.remove()
    for row, column in zip(*np.tril_indices(size), strict=True):
        panels[row, column] = style.axes(figure.add_subplot(grid[int(row), int(column)]))
    return panels


def _cloud(panel: Axes, result: Calibration, across: str, up: str) -> None:
    x, y = (result._result.numbers[name].ravel() for name in (across, up))
    shown = spaced(len(x), _MOST_DOTS)
    panel.plot(x[shown], y[shown], ".", color=style.BLUE, alpha=0.3, ms=3, markeredgewidth=0, rasterized=True)
    for axis, name, values in ((panel.xaxis, across, x), (panel.yaxis, up, y)):
        item = input_of(result, name) if values.max() > 10 * values.min() else None
        set_scale = panel.set_xscale if axis is panel.xaxis else panel.set_yscale
        set_scale(axis_scale(item) if item else "linear")
        axis.set_minor_formatter(NullFormatter())
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(3))
    text = f"r = {rank_correlation(result, across, up):.2f}".replace("-", "−")
    panel.set_title(text, loc="right", fontsize="small", color=style.GREY, pad=2)
