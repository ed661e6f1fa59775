"""A correlation function and its sites, as `Predictor.correlations` reads them.

Each array is for one process at one draw. Its first axis, of length one, is that of the points.
"""

import numpy as np

from bayesfgp.gp.kernels.correlation import Correlation, Factors
from bayesfgp.gp.kernels.native import codes
from bayesfgp.output.export.predictor import Part
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError

_FAMILIES = {
    codes.GAUSSIAN: "gaussian",
    codes.MATERN12: "power",
    codes.MATERN32: "matern32",
    codes.MATERN52: "matern52",
    codes.POWER: "power",
    codes.CUBIC: "cubic",
    codes.BOHMAN: "bohman",
}
_NO_WARP = 1e-30  # stands for zero, at which the warp's formula is 0/0


def _family(row: IntArray, theta: Array) -> Part:
    if row[codes.FAMILY] not in _FAMILIES:
        raise InputError(
            "A Matérn kernel can be exported only with ν = 1/2, 3/2 or 5/2, since any other needs a Bessel function. "
            "Fit with kernel='matern52', or with the default."
        )
    power = 2 / (1 + np.exp(-theta[row[codes.SHAPE]])) if row[codes.FAMILY] == codes.POWER else 1.0
    return {"family": _FAMILIES[row[codes.FAMILY]], "power": np.full((1, 1), power)}


def _numbers(whole: Correlation, rows: IntArray, features: Array) -> Part:
    table, theta = whole.table[rows], whole.theta
    warp = np.where(table[:, codes.EXTRA] >= 0, theta[table[:, codes.EXTRA]], 0.0)
    warp[np.abs(warp) < _NO_WARP] = _NO_WARP
    part = _family(table[0], theta) | {
        "columns": table[:, codes.COLUMN].tolist(),
        "margin": whole.constants[table[:, codes.CONSTANTS]][None],
        "warp": warp[None],
        "scale": (np.exp(-theta[table[:, codes.LENGTH]]) / np.expm1(warp))[None],
        "sites": features[table[:, codes.FEATURE]].T[None],
    }
    if _has_slopes(whole, features):
        factor, stretch = features[-2:]
        part["stretch"] = ((factor[:, None] == rows + 1) * stretch[:, None])[None]
        part["is_value"] = (factor == 0).astype(float)[None]
    return part


def _has_slopes(whole: Correlation, features: Array) -> bool:
    return len(features) > whole.table[:, codes.FEATURES].sum()


def _vector(whole: Correlation, row: IntArray, features: Array) -> Part:
    """A curve's features are linear in its coefficients, and an angle's in its cosine and sine."""
    column, first, size = row[[codes.COLUMN, codes.FEATURE, codes.FEATURES]].tolist()
    own, width = slice(first, first + size), whole.space.width
    part = _family(row, whole.theta) | {"sites": features[own].T[None]}
    if row[codes.KIND] == codes.CURVE:
        columns = list(range(column, column + size))
        return part | {"columns": columns, "map": whole.features(np.eye(width)[columns])[own].T}
    return part | {
        "columns": [column],
        "radius": np.full((1, 1), whole.constants[row[codes.CONSTANTS]] / (2 * np.pi)),
        "phases": np.array([[np.pi / 2, 0]]),
        "map": whole.features(np.zeros((1, width)))[first, 0] * np.eye(2),
    }


def _product(factors: Factors, sites: Array) -> Part:
    whole, space = factors.whole, factors.space
    features, kinds = whole.features(sites), whole.table[:, codes.KIND]
    starts = [where.start for where in space.slices.values()]
    at_sites, variance = np.full((1, len(sites)), factors.weight), np.full((1, 1), factors.weight)
    part: Part = {"vectors": [], "levels": []}
    if len(numbers := np.flatnonzero(kinds == codes.NUMBER)):
        part["numbers"] = _numbers(whole, numbers, features)
    elif _has_slopes(whole, features):  # it is then flat along every slope
        at_sites *= features[-2] == 0
    for row in whole.table[kinds != codes.NUMBER]:
        kind, column = row[[codes.KIND, codes.COLUMN]].tolist()
        if kind in (codes.CURVE, codes.CIRCLE):
            part["vectors"].append(_vector(whole, row, features))
        elif kind == codes.SWITCH:
            side, _, constant, *terms = whole.constants[row[codes.CONSTANTS] :][: 3 + 2 * space.width]
            values = {"side": side, "constant": constant, "linear": terms[::2], "square": terms[1::2]}
            part["switch"] = {name: np.atleast_2d(value) for name, value in values.items()}
            at_sites *= features[row[codes.FEATURE]]
        elif kind == codes.FIDELITY:
            k, finest = starts.index(column), np.full((1, 1), float(space.finest))
            at_sites *= factors.factor(k, finest, sites[:, [column]])
            variance *= factors.factor(k, finest, finest)
        else:
            levels = np.arange(row[codes.FEATURES], dtype=float)
            table = factors.factor(starts.index(column), levels[:, None], sites[:, [column]])
            part["levels"].append({"columns": [column], "codes": levels[None], "table": table})
    return part | {"at_sites": at_sites, "variance": variance}


def kernel(correlation: Correlation, sites: Array) -> list[Part]:
    """For new points of the finest fidelity. Some of the `sites` may be slopes."""
    return [_product(factors, sites) for factors in correlation.products]
