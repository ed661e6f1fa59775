"""The explorer's table: predictions along each input, from a few starting points."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Categorical, Continuous, Functional, Points, Space
from bayesfgp.output.plots.predictions import with_band
from bayesfgp.output.plots.selection import axis_name, middle, spaced, stops, sweep
from bayesfgp.output.report.blocks import Section
from bayesfgp.output.report.evidence import LEVEL, Evidence
from bayesfgp.output.report.words import digits_for, number
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.names import count

_STOPS, _MOST_INPUTS = 21, 20
_MOST_COLUMNS, _MOST_POINTS, _MOST_NUMBERS, _MOST_CURVES, _MAP_LINES = 150, 50, 24, 6, 5
_MOST_VALUES = 16_000  # starts × stops × columns, beyond which there are fewer starts
_STEPS = 100_000  # between the least and the greatest value of an output


class _Series(NamedTuple):
    """A number, a curve, or a line across a map, with its flat `columns`."""

    name: str
    columns: IntArray
    points: Array | None


def _series(layout: Layout, names: list[str]) -> list[_Series]:
    columns = np.arange(layout.size).reshape(len(layout.output_names), -1)
    own = {name: columns[layout.output_names.index(name)] for name in names}
    if not layout.is_curve:
        return [_Series(name, own[name], None) for name in names[:_MOST_NUMBERS]]
    t = layout.coords[layout.index_dims[-1]]
    if len(layout.index_dims) == 2:
        dim, across = layout.index_dims[0], layout.coords[layout.index_dims[0]]
        own = {
            f"{name} at {dim} = {across[k]:.6g}": cells.reshape(-1, len(t))[k]
            for name, cells in own.items()
            for k in spaced(len(across), max(_MAP_LINES // len(names), 1))
        }
    kept = list(own.items())[:_MOST_CURVES]
    at = spaced(len(t), min(_MOST_POINTS, _MOST_COLUMNS // len(kept)))
    return [_Series(name, cells[at], t[at]) for name, cells in kept]


def _starts(evidence: Evidence, most: int) -> dict[str, Array]:
    """The middle of the ranges, and the runs whose outputs are highest and lowest."""
    runs, starts = evidence.runs, {"the middle of their ranges": middle(evidence.emulator.space)}
    y = np.ma.masked_invalid(runs.y[:, evidence.varies.values.ravel()])
    height = ((y - y.mean(axis=0)) / y.std(axis=0)).mean(axis=1).filled(0)
    for row, which in ((height.argmax(), "highest"), (height.argmin(), "lowest")):
        starts[f"run {runs.labels[row]}, with the {which} output"] = runs.space.at_finest(runs.x)[row]
    return dict(list(starts.items())[: 1 if len(runs.space.plain) == 1 else max(most, 1)])


def _settings(space: Space, x: Array) -> dict[str, str]:
    row, texts = space.decode(x[None]).astype(object).iloc[0], {}
    for item in space:
        values = [row[column] for column in item.columns]
        if isinstance(item, Functional):
            texts[item.name] = (
                f"level at {number(values[0], 4)}" if not np.ptp(values) else "that run's curve"
            )
        elif values[0] == values[0]:  # an absent branch is NaN
            texts[item.name] = str(values[0]) if isinstance(item, Categorical) else number(values[0], 4)
    return texts


def _rounded(values: Array) -> list[Any]:
    """Values (3, points, columns) with no more digits than each column needs, and None for any not finite."""
    known = np.ma.masked_invalid(values)
    # The least size counts too, since an output on the log scale may span many decades.
    sizes = np.minimum(
        np.ma.ptp(known[0], axis=0).filled(0), np.where(known[0].min(0) > 0, known[0].min(0), np.inf)
    )
    out = values.astype(object)
    for k, size in enumerate(np.asarray(sizes)):
        if size > 0:
            places = int(np.ceil(np.log10(_STEPS) - np.log10(size)))
            out[..., k] = [[round(value, places) for value in row] for row in values[..., k].tolist()]
    out[~np.isfinite(values)] = None
    return out.tolist()


def explorer(evidence: Evidence) -> Section:
    emulator, layout, space = evidence.quick, evidence.layout, evidence.emulator.space
    items = [space[name] for name in evidence.shares.index[:_MOST_INPUTS]]
    if space.fidelity is not None:
        items.append(space.fidelity)
    series, grids = _series(layout, evidence.names), [stops(item, _STOPS) for item in items]
    columns = np.concatenate([one.columns for one in series])
    rows = np.cumsum([0, *(len(g[0]) for g in grids)])
    starts = _starts(evidence, _MOST_VALUES // (rows[-1] * len(columns)))
    lines = [
        sweep(space, x, item, grid[0])
        for x in starts.values()
        for item, grid in zip(items, grids, strict=True)
    ]

    x, posterior = np.vstack(lines), emulator._posterior
    if len(columns) < layout.size:
        posterior = posterior.mapped((np.arange(layout.size)[:, None] == columns).astype(float))
    flat = Layout("y", ("index",), {"index": np.arange(len(columns), dtype=float)})
    prediction = Prediction(posterior, Points(x, np.arange(len(x))), flat, noise=True, seed=emulator.seed)
    values = np.array([one.values for one in with_band(prediction, LEVEL).values()])

    ends = np.cumsum([0, *(len(one.columns) for one in series)])
    data = {
        "index": layout.index_dims[-1] if layout.is_curve else None,
        "rows": int(rows[-1]),
        "starts": [
            {"name": name, "settings": list(_settings(space, x).items())} for name, x in starts.items()
        ],
        "inputs": [
            {
                "name": item.name,
                "title": axis_name(item),
                "first": int(first),
                "log": isinstance(item, Continuous) and item.log,
                "offset": item.offset if isinstance(item, Continuous) else 0.0,
                "values": None if isinstance(item, Categorical) else shown.tolist(),
                "labels": [
                    str(v)
                    if isinstance(item, Categorical)
                    else number(v, 1 + digits_for(shown[0], shown[-1]))
                    for v in shown
                ],
                "needs": item.when and f"{item.when[0]} is {item.when[1]}",
            }
            for item, (_, shown), first in zip(items, grids, rows, strict=False)
        ],
        "outputs": [
            {
                "name": one.name,
                "points": None if one.points is None else one.points.tolist(),
                "values": _rounded(values[..., first:last]),
            }
            for one, (first, last) in zip(series, pairwise(ends), strict=True)
        ],
    }
    left_out = [
        f"the {len(items)} inputs that matter most, of {len(space)}" * (len(items) < len(space)),
        f"{count(len(columns), 'output value')} of {layout.size:,}" * (len(columns) < layout.size),
    ]
    method = (
        "One input moves at a time. At each stop of the slider, the numbers are the emulator's own "
        "prediction, worked out beforehand and rounded; straight lines join the stops."
        + evidence.thinning(emulator)
        + "".join(f" It offers {part}." for part in left_out if part)
    )
    text = f"Move the slider, and watch the prediction and its {LEVEL:.0%} band."
    return Section("Explore", [text], notes=[method], explorer=data)
