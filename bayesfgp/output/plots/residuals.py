"""For a calibration's report: its residuals, and its sources of doubt."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesfgp.output.plots import style
from bayesfgp.output.plots.selection import axis_name, axis_scale
from bayesfgp.questions.calibration.checks.left_out import LeftOut
from bayesfgp.support.arrays import Array

_MARKERS, _HATCHES = "os^Dv<", ("", "//", "..", "")  # so that a print in grey tells them apart


def residuals(one: LeftOut, *, ax: Axes) -> Axes:
    """In sds: along a curve's index, along the only control that varies, or else by the table's rows."""
    field, layout, ax = one.part.field, one.part.problem.layout, style.axes(ax)
    table = field.roles.decode(field.x[field.setting])
    varying = [item for item in field.roles.numbers if table[item.name].nunique() > 1]
    if len(layout.coordinates) == 1:
        where, name = field.index[:, 0], layout.heading(layout.coordinates[0])
    elif len(varying) == 1 and not varying[0].when:
        where, name = table[varying[0].name].to_numpy(), axis_name(varying[0])
        ax.set_xscale(axis_scale(varying[0]))
    else:
        where, name = field.row + 1, "row of the table"
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.axhspan(-2, 2, color=style.GREY, alpha=0.15, linewidth=0)
    ax.axhline(0, color=style.GREY, linewidth=1)
    outputs, entries, is_many = np.unique(field.output), [], len(where) > 200
    groups = [field.output == k for k in outputs] if len(outputs) <= len(_MARKERS) else [field.output >= 0]
    for own, marker, colour, k in zip(groups, _MARKERS, style.COLOURS, outputs, strict=False):
        dots = ax.plot(
            where[own], one.z[own], marker, color=colour, markersize=2 if is_many else 4, rasterized=is_many
        )
        entries.append((dots[0], layout.output_names[k]))
    if len(groups) > 1:
        style.legend(ax, entries)
    return style.label(ax, name, "residual [sd]")


def shares_by_source(shares: Mapping[str, Array], sources: Sequence[str], *, ax: Axes) -> Axes:
    """A bar for each output, divided among the sources."""
    ax, values = style.axes(ax), np.array(list(shares.values()))
    starts, entries = np.cumsum(values, axis=1) - values, []
    for k, source in enumerate(sources):
        colour = (*style.COLOURS[:3], style.GREY)[k]
        bars = ax.barh(
            range(len(values)),
            values[:, k],
            0.6,
            starts[:, k],
            color=colour,
            hatch=_HATCHES[k],
            edgecolor="white",
        )
        entries.append((bars, source))
    style.name_ticks(ax.yaxis, shares)
    ax.set(xlim=(0, 1), ylim=(max(len(values), 2) - 0.5, min(len(values) - 2, 0) - 0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, entries)
    return style.label(ax, "share of the variance", "")
