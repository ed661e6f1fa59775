"""Where a boundary between regimes lies, in words."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesfgp.data.space import Continuous, Space
from bayesfgp.gp.kernels.switches import linear_terms, switch_terms, switched_columns
from bayesfgp.model.regimes import Boundary
from bayesfgp.support.arrays import Array
from bayesfgp.support.names import listing

_THIN = 0.125  # of the runs. Even five steps leave a sixth between two, if they are spread over an input.


def _plane(items: list[Continuous], slopes: Array, constant: float) -> str:
    """constant + slopes · (u − ½) = 0 in the user's units, led by the input that matters most."""
    names, per_unit, level = [], [], -constant
    for item, slope in zip(items, slopes, strict=True):
        ends = np.array([item.lower, item.upper])
        ends = np.log(ends + item.offset) if item.log else ends
        shifted = f"{item.name} + {item.offset:.3g}" if item.offset else item.name
        names.append(f"ln({shifted})" if item.log else item.name)
        per_unit.append(slope / np.ptp(ends))
        level += per_unit[-1] * ends.mean()
    first, *others = np.argsort(-np.abs(slopes))
    factors = np.array(per_unit) / per_unit[first]
    rest = "".join(f" {'+' if factors[k] > 0 else '−'} {abs(factors[k]):.3g} {names[k]}" for k in others)
    return f"{names[first]}{rest} = {level / per_unit[first]:.4g}"


def _described(space: Space, x: Array, boundary: Boundary) -> str:
    switch, columns = boundary.centre, switched_columns(boundary.centre)
    by_column = {space.slices[item.name].start: item for item in space if isinstance(item, Continuous)}
    items, above = [by_column[column] for column in columns], switch_terms(x) @ switch > 0
    fewer = above if above.mean() < 0.5 else ~above
    if switch[linear_terms(columns) + 1].any():
        ranges = [
            (item, item.from_unit(x[fewer, column])) for item, column in zip(items, columns, strict=True)
        ]
        within = " and ".join(f"{item.name} from {own.min():.3g} to {own.max():.3g}" for item, own in ranges)
        where = f"across a curved boundary in {listing(item.name for item in items)}, whose smaller side has {within}"
    elif len(items) == 1:
        lower, upper = sorted(map(np.sort, (x[above, columns[0]], x[~above, columns[0]])), key=np.min)
        where = "where {!r} passes a value between {:.4g} and {:.4g}".format(
            items[0].name, *items[0].from_unit([lower[-1], upper[0]])
        )
    else:
        where = f"near the plane {_plane(items, switch[linear_terms(columns)], switch[0])}"
    sides = f"Its sides have {fewer.sum()} and {(~fewer).sum()} runs, and near it a band spans both."
    return f"The output jumps, or turns very steeply, {where}. {sides}"


def describe_fronts(space: Space, x: Array, boundaries: Sequence[Boundary]) -> list[str]:
    """A sentence for each front among the encoded runs. A smooth, steep one is several steps close together."""
    if not boundaries:
        return []
    sides = np.array([switch_terms(x) @ one.centre > 0 for one in boundaries])
    differing = np.mean(sides[:, None] != sides, axis=2)
    between, texts = np.minimum(differing, 1 - differing), []
    fronts, front = connected_components(between <= _THIN, directed=False)
    for steps in (np.flatnonzero(front == k) for k in range(fronts)):
        middle = steps[np.argmin(between[np.ix_(steps, steps)].sum(axis=1))]
        texts.append(_described(space, x, boundaries[middle]))
        if len(steps) > 1:
            texts[-1] += (
                f" Some runs lie on this front, so it is modelled as {len(steps)} steps close together."
            )
    return texts
