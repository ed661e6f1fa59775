"""What takes an exported mixture to the user's units: the outputs' scales, and tables of Student's t."""

import numpy as np
from scipy import special

from bayesfgp.gp.scales import Scales
from bayesfgp.gp.scales.native import codes
from bayesfgp.output.export.predictor import TAIL_STEPS, TINY, Part
from bayesfgp.support.arrays import Array
from bayesfgp.support.student import t_inflation

_NORMAL = 1e12  # degrees of freedom that stand for infinitely many
_NODES = 24  # on each side of a curve's bend, as `predict` has
_COLUMNS = {
    "origin": codes.ORIGIN,
    "span": codes.SPAN,
    "sign": codes.SIGN,
    "z_lower": codes.Z_LOWER,
    "z_upper": codes.Z_UPPER,
    "lower": codes.LOWER,
    "upper": codes.UPPER,
    "ceiling": codes.CEILING,
}


def scales_part(scales: Scales, size: int) -> Part:
    """Each of the constants as a row over the outputs, and for each curve in use, which outputs have it."""
    rows = scales.rows(size).T
    curves = {"log": codes.LOG, "power": codes.POWER, "logit": codes.LOGIT}
    return (
        {name: rows[column] for name, column in _COLUMNS.items()}
        | {name: rows[codes.KIND] == kind for name, kind in curves.items() if kind in rows[codes.KIND]}
        | {"exponent": 1 / np.where(rows[codes.KIND] == codes.POWER, rows[codes.EXPONENT], 1)}
        | {"is_identity": scales.is_identity}
    )


def mixture_part(scales: Scales, dof: Array, weights: Array, tail: float) -> Part:
    """For draws with these degrees of freedom (S, m) and weights, and a band that leaves out `tail` on each side."""
    dof = np.minimum(dof, _NORMAL)[:, None, :]
    distinct = np.unique(np.r_[_NORMAL, dof.ravel()])[::-1]  # the normal's table comes first
    u = np.minimum(np.linspace(0, 1, TAIL_STEPS + 1), 1 - 1e-12)
    logs = np.log(np.maximum(special.stdtr(distinct[:, None], -2 * u / (1 - u)), TINY))
    levels, inflation = np.array([tail, 1 - tail])[:, None, None], t_inflation(dof)
    nodes, node_weights = (own.reshape(-1, 1, 1, 1, 1) for own in np.polynomial.legendre.leggauss(_NODES))
    return {
        "scales": scales_part(scales, dof.shape[2]),
        "weights": weights[:, None, None],
        "inflation": np.where(np.isinf(inflation), 1, inflation),
        "is_heavy": np.isinf(inflation) & np.isinf(scales.limits(dof.shape[2])).any(axis=0),
        "nodes": nodes,
        "node_weights": node_weights,
        "tails": {
            "logs": logs[:, :-1].ravel(),
            "slopes": np.diff(logs).ravel(),
            "starts": TAIL_STEPS * np.searchsorted(-distinct, -dof).astype(np.int64),
            "levels": levels,
            "quantiles": special.stdtrit(dof, levels[:, None]),
        },
    }
