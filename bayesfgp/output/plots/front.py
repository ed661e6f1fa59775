"""The trade-off between objectives."""

import numpy as np
from matplotlib.axes import Axes

from bayesfgp.data.files.units import heading
from bayesfgp.output.plots import style
from bayesfgp.output.plots.selection import expect
from bayesfgp.questions.optimize.result import Front


def pareto(front: Front, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """A front's settings by their first two objectives, with an interval for each. A third gives the colour.

    Parameters
    ----------
    front : Front
        From `em.pareto`.
    level : float
        The probability of the intervals.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expect(front, Front, "a front, from `pareto`")
    values, lower, upper = (np.asarray(table).T for table in (front.values, *front.interval(level)))
    ax, names = style.axes(ax), [heading(name, front._units) for name in front.objectives]
    bars = ax.vlines(values[0], lower[1], upper[1], color=style.GREY, alpha=0.6, linewidth=1)
    ax.hlines(values[1], lower[0], upper[0], color=style.GREY, alpha=0.6, linewidth=1)
    if len(values) == 3:
        dots = ax.scatter(values[0], values[1], 18, values[2], cmap=style.SHADES, zorder=3)
        ax.figure.colorbar(dots, ax=ax, label=style.plain(names[2], 40))
    else:
        dots = ax.scatter(values[0], values[1], 18, style.BLUE, zorder=3)
    style.legend(ax, [(dots, "predicted"), (bars, f"{100 * level:g}% interval")])
    return style.label(ax, *names[:2])
