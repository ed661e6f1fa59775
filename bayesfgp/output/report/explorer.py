"""The explorer's table: predictions along each input, from a few starting points."""

from typing import NamedTuple

import numpy as np

from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.mesh_layout import LARGE, MeshLayout
from bayesfgp.data.space import Categorical, Continuous, Functional, Input, Points, Space
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.output.plots.predictions import with_band
from bayesfgp.output.plots.selection import axis_name, middle, spaced, stops, sweep
from bayesfgp.output.report.blocks import Section
from bayesfgp.output.report.evidence import LEVEL, Evidence
from bayesfgp.output.report.request import led_by
from bayesfgp.output.report.words import amount, digits_for, number
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.support.arrays import Array, IntArray, evenly
from bayesfgp.support.names import count

_STOPS = 21  # every 5% of the range, with one at the middle
# The table lies in the page itself. These limits keep it to a few hundred kilobytes, and the menus short.
_MOST_INPUTS, _MOST_NUMBERS, _MOST_CURVES, _MAP_LINES = 20, 24, 6, 5
_MOST_COLUMNS, _MOST_POINTS = 150, 50  # of all the curves, and of one
_MOST_VALUES = 16_000  # starts × stops × columns, beyond which there are fewer starts
# Values are stored to a thousandth of their band's width: one digit more than the page shows.
_STEPS = 1000


class _Series(NamedTuple):
    """A number, a curve, or a line across a map, with its flat `columns`."""

    name: str
    columns: IntArray
    points: list[float] | None


def _at_sites(layout: MeshLayout, name: str, columns: IntArray, y: Array, fields: int) -> list[_Series]:
    """A field at a few of its sites: where it varies most, where it is highest, and others far from those."""
    by_site, mesh = columns.reshape(-1, len(layout.mesh)), layout.mesh
    low, high = (end.reduce(y)[by_site] for end in (np.fmin, np.fmax))
    chosen = [int(np.argmax((high - low).max(axis=0))), int(np.argmax(high.max(axis=0)))]
    while len(chosen) < _MAP_LINES:
        gaps = np.min([np.linalg.norm(mesh.sites - mesh.sites[k], axis=1) for k in chosen], axis=0)
        chosen.append(int(np.argmax(gaps * (high - low).max(axis=0))))
    at, series = spaced(len(by_site), _MOST_COLUMNS // _MOST_CURVES), []
    for k in list(dict.fromkeys(chosen))[: max(_MAP_LINES // fields, 1)]:
        pairs = zip(mesh.names, mesh.sites[k], strict=True)
        place = ", ".join(
            f"{axis} = {amount(f'{value:.4g}', layout.units.get(axis))}" for axis, value in pairs
        )
        times = next((points[at].tolist() for points in layout.times.values()), None)
        series.append(_Series(f"{layout.heading(name)} at {place}", by_site[at, k], times))
    return series


def _series(layout: Layout, names: list[str], y: Array) -> list[_Series]:
    columns = np.arange(layout.size).reshape(len(layout.output_names), -1)
    own = {name: columns[layout.output_names.index(name)] for name in names}
    if not layout.is_curve:
        return [_Series(layout.heading(name), own[name], None) for name in names[:_MOST_NUMBERS]]
    if isinstance(layout, MeshLayout):
        return [
            one for name in names[:_MOST_CURVES] for one in _at_sites(layout, name, own[name], y, len(names))
        ]
    t = layout.coords[layout.index_dims[-1]]
    if len(layout.index_dims) == 2:
        dim, across = layout.index_dims[0], layout.coords[layout.index_dims[0]]
        places = [f"{dim} = {amount(f'{value:.6g}', layout.units.get(dim))}" for value in across]
        own = {
            f"{layout.heading(name)} at {places[k]}": cells.reshape(-1, len(t))[k]
            for name, cells in own.items()
            for k in spaced(len(across), max(_MAP_LINES // len(names), 1))
        }
    kept = list(own.items())[:_MOST_CURVES]
    at = spaced(len(t), min(_MOST_POINTS, _MOST_COLUMNS // len(kept)))
    return [_Series(layout.heading(name), cells[at], t[at].tolist()) for name, cells in kept]


def _starts(evidence: Evidence, most: int) -> dict[str, Array]:
    """The middle of the ranges, and the runs whose outputs are highest and lowest."""
    runs, starts = evidence.runs, {"the middle of their ranges": middle(evidence.emulator.space)}
    y = np.ma.masked_invalid(runs.y[:, evenly(np.flatnonzero(evidence.varies), LARGE)])
    height = ((y - y.mean(axis=0)) / y.std(axis=0)).mean(axis=1).filled(0)
    for row, which in ((height.argmax(), "highest"), (height.argmin(), "lowest")):
        starts[f"run {runs.labels[row]}, with the {which} output"] = runs.space.at_finest(runs.x)[row]
    return dict(list(starts.items())[: 1 if len(runs.space.plain) == 1 else max(most, 1)])


def _settings(space: Space, x: Array) -> dict[str, str]:
    row, texts = space.decode(x[None]).astype(object).iloc[0], {}
    for item in space:
        values = [row[column] for column in item.columns]
        if isinstance(item, Shaped):
            texts[item.name] = f"that run's {item.kind}" if np.any(values) else f"the runs' mean {item.kind}"
        elif isinstance(item, Functional):
            texts[item.name] = "that run's curve" if np.ptp(values) else f"level at {number(values[0], 4)}"
        elif values[0] == values[0]:  # an absent branch is NaN
            texts[item.name] = str(values[0]) if isinstance(item, Categorical) else number(values[0], 4)
            texts[item.name] = amount(texts[item.name], item.units)
    return texts


def _rounded(values: Array) -> list[list[list[float | None]]]:
    """The mean, lower and upper values (3, points, columns) without needless digits, and None for any not finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # Where the band is wider than all the variation of the mean, the chart must still show that variation.
        step = np.fmin(values[2] - values[1], np.ptp(values[0], axis=0)) / _STEPS
        digits = np.nan_to_num(np.ceil(np.log10(np.abs(values) / step)) + 1).clip(6, 17).astype(int)
    rounded = np.vectorize(lambda value, kept: float(f"{value:.{kept}g}"), otypes=[object])(values, digits)
    rounded[~np.isfinite(values)] = None
    return rounded.tolist()


def _slider(item: Input, shown: Array, first: int) -> dict[str, object]:
    """What the script needs of an input, whose stops are `shown` and start at the row `first` of the table."""
    is_factor = isinstance(item, Categorical)
    return {
        "name": item.name,
        "title": axis_name(item),
        "first": first,
        "log": isinstance(item, Continuous) and item.log,
        "offset": item.offset if isinstance(item, Continuous) else 0.0,
        "values": None if is_factor else shown.tolist(),
        "labels": [str(v) if is_factor else number(v, 1 + digits_for(shown[0], shown[-1])) for v in shown],
        "needs": item.when and f"{item.when[0]} is {item.when[1]}",
    }


def explorer(evidence: Evidence) -> Section:
    emulator, layout, space = evidence.explored, evidence.layout, evidence.emulator.space
    items = [space[name] for name in led_by(evidence.shares.index, evidence.focus)[:_MOST_INPUTS]]
    if space.fidelity is not None:
        items.append(space.fidelity)
    series = _series(layout, led_by(evidence.names, evidence.focus), evidence.runs.y)
    codes, shown = zip(*(stops(item, _STOPS) for item in items), strict=True)
    columns = np.concatenate([one.columns for one in series])
    rows = np.cumsum([0, *map(len, codes)]).tolist()
    starts = _starts(evidence, _MOST_VALUES // (rows[-1] * len(columns)))
    lines = [sweep(space, x, *moving) for x in starts.values() for moving in zip(items, codes, strict=True)]

    x, posterior = np.vstack(lines), emulator._posterior
    if len(columns) < layout.size:
        posterior = posterior.of_columns(columns)
    flat = Layout("y", ("index",), {"index": np.arange(len(columns), dtype=float)})
    prediction = Prediction(posterior, Points(x, np.arange(len(x))), flat, noise=True, seed=emulator.seed)
    values = np.array([one.values for one in with_band(prediction, LEVEL).values()])

    parts = np.split(values, np.cumsum([len(one.columns) for one in series[:-1]], dtype=int), axis=-1)
    along = list(layout.times if isinstance(layout, MeshLayout) else layout.axes)
    data = {
        "index": next(map(layout.heading, reversed(along)), None),
        "rows": rows[-1],
        "starts": [{"name": name, "settings": [*_settings(space, x).items()]} for name, x in starts.items()],
        "inputs": list(map(_slider, items, shown, rows)),
        "outputs": [
            {"name": one.name, "points": one.points, "values": _rounded(part)}
            for one, part in zip(series, parts, strict=True)
        ],
    }
    left_out = [
        f"the {len(items)} inputs that matter most, of {len(space)}" * (len(items) < len(space)),
        f"{count(len(columns), 'output value')} of {layout.size:,}" * (len(columns) < layout.size),
    ]
    method = (
        "One input moves at a time. At each stop of the slider, the numbers are the emulator's own "
        "prediction, worked out beforehand and shown to a hundredth of the band's width. The settings of the "
        "inputs are shown rounded, and straight lines join the stops."
        + evidence.thinning(emulator)
        + "".join(f" It offers {part}." for part in left_out if part)
    )
    text = f"Move the slider, and watch the prediction and its {LEVEL:.0%} band."
    return Section("Explore", [text], notes=[method], explorer=data)
