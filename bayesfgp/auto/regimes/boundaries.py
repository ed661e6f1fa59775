"""The switches that put given runs on given sides: the simplest of them, and draws of them all.

Those switches make a cone, since a switch's size does not matter. Their posterior is taken as uniform across it.
"""

import numpy as np
from scipy.optimize import linprog

from bayesfgp.gp.kernels.switches import linear_terms
from bayesfgp.model.regimes import Boundary
from bayesfgp.support.arrays import Array, BoolArray, IntArray

# Twice the draws that predictions keep; and enough to give a run's chance of straying to a few percent.
_DRAWS, _LEFT_OUT_DRAWS = 192, 48
# Of hit-and-run, for each term: the draws start as one, and must spread over the cone.
_STEPS = 12
_RICHER = 10  # one draw in so many may also lean on the inputs that the simplest switch does without
# A term under this share of the largest usually fits an accident of the runs. Once two cannot go, larger ones will not.
_SLIGHT, _MOST_FAILURES = 0.15, 2
# Runs for each term that are tried as doubtful. About one for each term holds a boundary in place.
_NEAREST = 4


def _separating(signed: Array, terms: IntArray) -> Array | None:
    """The c of these terms with signed @ c ≥ 1 and the least absolute sum, if there is one."""
    own, costs = signed[:, terms], np.tile(np.where(terms, 1, 1e-3), 2)
    result = linprog(costs, np.hstack([-own, own]), -np.ones(len(own)))
    if not result.success:
        return None
    coefficients = np.zeros(signed.shape[1])
    coefficients[terms] = np.subtract(*np.split(result.x, 2))
    return coefficients


def _signed(phi: Array, above: BoolArray) -> Array:
    return phi * np.where(above, 1, -1)[:, None]


def separating_switch(phi: Array, above: BoolArray, columns: IntArray) -> Array | None:
    """A switch on these columns, and a plane if one will do. None if not even squares separate the runs."""
    lines = linear_terms(columns)
    plane = _separating(_signed(phi, above), np.r_[0, lines])
    return _separating(_signed(phi, above), np.r_[0, lines, lines + 1]) if plane is None else plane


def leading_terms(switch: Array) -> IntArray:
    """Its terms but the constant, less those that are slight."""
    return 1 + np.flatnonzero(np.abs(switch[1:]) > _SLIGHT * np.abs(switch[1:]).max())


def simplified(phi: Array, switch: Array) -> Array:
    """A switch that parts the runs in the same way, with its least terms dropped for as long as that can be done."""
    signed, failures = _signed(phi, phi @ switch > 0), 0
    leading = _separating(signed, np.r_[0, leading_terms(switch)])
    switch = switch if leading is None else leading
    for term in 1 + np.argsort(np.abs(switch[1:])):
        if switch[term] and np.count_nonzero(switch[1:]) > 1 and failures < _MOST_FAILURES:
            fewer = _separating(signed, np.setdiff1d(np.r_[0, np.flatnonzero(switch)], term))
            failures += fewer is None
            switch = switch if fewer is None else fewer
    return switch


def _walk(signed: Array, terms: IntArray, starts: Array, rng: np.random.Generator) -> Array:
    """Switches of these terms with signed @ c > 0, by hit-and-run from each of the `starts`.

    They move at right angles to their mean, by no more than its length. Every other step is along the gap between
    two of them, which suits a cone of any shape.
    """
    walls, c = signed[:, terms], starts[:, terms]
    axis = c.mean(axis=0) / np.linalg.norm(c.mean(axis=0))
    c = c / (c @ axis)[:, None]
    for step in range(_STEPS * len(terms)):
        heading = rng.standard_normal(c.shape)
        if step % 2:
            heading = 1e-9 * heading + c[rng.permutation(len(c))] - c[rng.permutation(len(c))]
        heading -= np.outer(heading @ axis, axis)
        heading /= np.linalg.norm(heading, axis=1, keepdims=True)
        rates = -(heading @ walls.T) / np.maximum(c @ walls.T, 1e-300)  # one over the distance to each wall
        along = np.sum(c * heading, axis=1)
        half_chord = np.sqrt(np.maximum(along**2 + 2 - np.sum(c * c, axis=1), 0))
        forward = np.minimum(1 / np.maximum(rates.max(axis=1), 1e-9), half_chord - along)
        backward = np.minimum(1 / np.maximum(-rates.min(axis=1), 1e-9), half_chord + along)
        c += (
            (rng.random(len(c)) * (forward + backward) - backward)[:, None]
            * heading
            * (half_chord >= abs(along))[:, None]
        )
    out = np.zeros(starts.shape)
    out[:, terms] = c / np.linalg.norm(c, axis=1, keepdims=True)
    return out


def boundary_about(phi: Array, switch: Array, columns: IntArray, rng: np.random.Generator) -> Boundary:
    """The posterior of the switches that part the runs as this one does."""
    signed = _signed(phi, phi @ switch > 0)
    used = np.union1d(0, np.flatnonzero(switch))
    squares = used[1:][used[1:] % 2 == 0]
    terms = np.union1d(used, squares - 1)  # a square's centre may lie anywhere
    draws = _walk(signed, terms, np.tile(switch, (_DRAWS, 1)), rng)
    centre = draws.mean(axis=0)

    doubtful, chances, strays = [], [], []
    for run in np.argsort(np.min(signed @ draws.T, axis=1))[: _NEAREST * len(terms)]:
        without = _walk(np.delete(signed, run, axis=0), terms, draws[:_LEFT_OUT_DRAWS], rng)
        if (wrong := without @ signed[run] < 0).any():
            doubtful.append(run)
            chances.append(wrong.mean())
            strays.append(without[wrong].mean(axis=0))

    richer = slice(_DRAWS // _RICHER)
    draws[richer] = _walk(signed, np.union1d(terms, linear_terms(columns)), draws[richer], rng)
    return Boundary(
        centre,
        draws,
        np.array(doubtful, dtype=np.int64),
        np.array(chances),
        np.reshape(strays, (-1, len(switch))),
    )
