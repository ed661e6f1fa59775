"""The colours and marks that all plots share, and users' text made safe for Matplotlib."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator
from numpy.typing import ArrayLike

from bayesfgp.support.arrays import Array

# Okabe and Ito's colours, which colour-blind readers can tell apart. Series differ in their dashes as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))
BLUE, RED, GREY, INK = COLOURS[0], COLOURS[1], "#808080", "#222222"
SHADES = "cividis"
_MOST_MARKS = 1500  # more would only hide each other, and make a report's file large


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 3.6)) -> Axes:
    """The given axes, or those of a new figure of this size."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object, most: int = 56) -> str:
    """Text that Matplotlib shows as it is, with no mathematics read into it. A long one loses its middle."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    if len(shown) > most:
        shown = f"{shown[: most // 2]}…{shown[-((most - 1) // 2) :]}"
    return shown.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else shown


def label(ax: Axes, x: object, y: object) -> Axes:
    if isinstance(ax.xaxis.get_major_locator(), AutoLocator):
        ax.locator_params(axis="x", nbins=6)  # long numbers would run together
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y, 40))
    return ax


def legend(ax: Axes, entries: Sequence[tuple[Any, object]]) -> None:
    """A legend of (artist, text) above the axes, where it hides nothing."""
    texts = [plain(text, 34) for _, text in entries]
    columns = int(np.clip(58 // (max(map(len, texts)) + 6), 1, 4))
    box = ax.legend(
        [artist for artist, _ in entries],
        ["text"] * len(texts),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        columnspacing=1.2,
    )
    for artist, text in zip(box.get_texts(), texts, strict=True):
        artist.set_text(text)  # only now, since a name that begins with "_" would have been left out


def name_ticks(axis: Any, names: Iterable[object], *, most: int = 25) -> None:
    """Names at 0, 1, 2 and so on, or at evenly spaced ones of those if there are many."""
    texts = [plain(name, 22) for name in names]
    step = math.ceil(len(texts) / most)
    slanted = axis.axis_name == "x" and len(texts[::step]) * max(map(len, texts)) > 36
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(range(0, len(texts), step), texts[::step], **slant)


def positions(axis: Axis, values: ArrayLike) -> Array:
    """Where values lie along an axis: numbers at themselves, and levels at named ticks."""
    values = np.asarray(values)
    if values.dtype.kind in "fiu":
        return values.astype(float)
    name_ticks(axis, values)
    return np.arange(len(values), dtype=float)


def band(
    ax: Axes, x: ArrayLike, mean: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, series: int = 0
) -> Any:
    """A line in its band, or at levels and lone points a dot on its interval. Returns the legend's artist."""
    at, colour = positions(ax.xaxis, x), COLOURS[series % len(COLOURS)]
    mean, lower, upper = (np.where(np.isfinite(v), v, np.nan) for v in map(np.asarray, (mean, lower, upper)))
    if np.asarray(x).dtype.kind not in "fiu" or len(at) == 1:
        ax.vlines(at, lower, upper, color=colour, alpha=0.45, linewidth=4)
        ax.margins(x=0.5 / len(at))
        return ax.plot(at, mean, "o", color=colour)[0]
    area = ax.fill_between(at, lower, upper, color=colour, alpha=0.2, linewidth=0)
    return area, ax.plot(at, mean, color=colour, linestyle=DASHES[series % len(DASHES)])[0]


def dots(ax: Axes, x: Array, y: Array, colour: str = INK) -> Line2D:
    """Values that are known. Returns the legend's artist."""
    return ax.plot(x, y, "o", color=colour, markersize=4 if len(x) <= 60 else 2, zorder=3)[0]


def against(ax: Axes, known: Array, mean: Array, lower: Array, upper: Array, level: float) -> None:
    """Predictions with their bands against the known values. Of very many, an even share is drawn."""
    rows = np.flatnonzero(np.isfinite(known + mean))
    shown = rows[np.argsort(known[rows])[:: math.ceil(len(rows) / _MOST_MARKS) or 1]]
    outside = np.maximum(lower - known, known - upper) > 1e-14 * np.abs(known)
    entries, many = [], len(shown) > 200
    for wanted, colour, marker, text in ((False, BLUE, "o", "inside"), (True, RED, "X", "outside")):
        at = shown[outside[shown] == wanted]
        shared: dict[str, Any] = {"color": colour, "rasterized": many}
        ax.vlines(known[at], lower[at], upper[at], alpha=0.15 if many else 0.35, linewidth=1, **shared)
        marks = ax.plot(known[at], mean[at], marker, markersize=(2 if many else 3.5) + 2 * wanted, **shared)
        entries.append((marks[0], f"{text} its {100 * level:g}% band"))
    if len(shown):
        ends = np.array([known[shown].min(), known[shown].max()])
        ax.plot(ends, ends, color=GREY, linewidth=1, zorder=0)
        # One vast band must not flatten the rest.
        low, high = min(ends[0], mean[shown].min()), max(ends[1], mean[shown].max())
        if high > low:
            bottom, top = ax.get_ylim()
            ax.set_ylim(max(bottom, low - (high - low) / 2), min(top, high + (high - low) / 2))
    legend(ax, entries)
    if len(shown) < len(rows):
        note = f"{len(shown):,} of {len(rows):,} values"
        ax.text(0.98, 0.02, note, transform=ax.transAxes, ha="right", fontsize="small", color=GREY)


def shade(ax: Axes, x: ArrayLike, y: ArrayLike, values: Array, title: str, **limits: Any) -> None:
    """Values (y, x) as coloured cells with a scale."""
    at = positions(ax.xaxis, x), positions(ax.yaxis, y)
    cells = ax.pcolormesh(*at, values, shading="nearest", cmap=SHADES, rasterized=True, **limits)
    ax.figure.colorbar(cells, ax=ax, label=plain(title, 40))
