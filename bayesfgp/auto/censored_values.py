"""Runs that lie on a limit: draws of the smooth value that went beyond it."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from bayesfgp.auto.quick import QuickModel
from bayesfgp.data.space import Space
from bayesfgp.gp.scales import Scales
from bayesfgp.gp.solvers.kriging import Kriging
from bayesfgp.model.training import Censored
from bayesfgp.support.arrays import Array, BoolArray, evenly, varies

# Exact Hamiltonian draws are nearly independent, so few are needed to forget the start or to show the spread.
_DRAWS, _BURN_IN = 24, 6
# Of stochastic EM. It starts from the θ of the free runs, which is already near.
_ROUNDS = 3
# That inform θ. More would slow each round, and hardly move it.
_MOST_CELLS, _MOST_RUNS = 24, 400
# Runs off the limit, without which they alone could not give a first θ.
_FEWEST_FREE = 6
# In sds beyond its limit. A start on the limit itself would bounce at once.
_INSIDE = 0.05


def _start(root: Array, room: Array) -> Array:
    """The shortest z with root @ z + room a little above zero, through the dual of that problem."""
    from scipy.optimize import nnls

    wanted = _INSIDE * np.linalg.norm(root, axis=1) - room
    if np.all(wanted <= 0):
        return np.zeros(len(room))
    multipliers = nnls(root.T, np.linalg.solve(root, wanted), maxiter=30 * len(room) + 100)[0]
    return root.T @ multipliers


def truncated_draws(
    precision: Array, z: Array, side: Array, limits: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draws (count, censored) of one output at its censored runs, given the others.

    `precision` is that of z (n,) at σ² = 1. `side` is −1 or 1 for a run below or above its value in `limits`, and
    0 for the rest. σ² is drawn in turn with the values.
    """
    from bayesfgp.auto.native.truncated import bounce

    at = side != 0
    factor = cho_factor(precision[np.ix_(at, at)], lower=True)
    centred = z - z.mean()  # the precision has the constant integrated out, so this only helps rounding
    mean = z.mean() - cho_solve(factor, precision[np.ix_(at, ~at)] @ centred[~at])
    root = np.ascontiguousarray(side[at, None] * solve_triangular(factor[0], np.eye(at.sum()), lower=True).T)
    centred[at] = mean - z.mean()
    squares, room = max(centred @ precision @ centred, 1e-20 * np.ptp(z) ** 2), side[at] * (mean - limits[at])
    sd = np.sqrt(squares / max(np.sum(~at) - 1, 1))
    shift, draws = sd * _start(root, room / sd), []
    for _ in range(_BURN_IN + count):
        sd = np.sqrt((squares + shift @ shift) / rng.chisquare(len(z) - 1))
        normals = shift / sd
        bounce(root, room / sd, normals, rng.standard_normal((1, len(normals))))
        shift = sd * normals
        draws.append(limits[at] + side[at] * np.maximum(root @ shift + room, 0))
    return np.array(draws[_BURN_IN:])


def _fill(model: QuickModel, x: Array, z: Array, side: Array, count: int, rng: np.random.Generator) -> Array:
    """Draws (count, n, cells) of z, whose censored values are at their limits, at the model's θ."""
    out = np.tile(z, (count, 1, 1))
    precisions: dict[bytes, Array] = {}
    for j in np.flatnonzero(side.any(axis=0)):
        rows = np.flatnonzero(~np.isnan(z[:, j]))
        if rows.tobytes() not in precisions:
            assert model.theta is not None
            process = model.process(z[:, [j]])
            precisions = {
                rows.tobytes(): Kriging.of(
                    process.covariance, model.theta, x[rows], process.terms(x[rows])
                ).precision()
            }
        own = side[rows, j]
        out[:, rows[own != 0], j] = truncated_draws(
            precisions[rows.tobytes()], z[rows, j], own, z[rows, j], count, rng
        )
    return out


def _of_output(space: Space, x: Array, z: Array, side: Array, rng: np.random.Generator) -> Array:
    """θ is first that of the free runs. Then it and the censored values are drawn and fitted in turn."""
    rows = np.sort(rng.permutation(len(x))[:_MOST_RUNS])
    free = np.sum((side[rows] == 0) & ~np.isnan(z[rows]), axis=0)
    cells = np.flatnonzero((free >= _FEWEST_FREE) & varies(z[rows]))
    hides = len(cells) > 0
    if not hides:
        rows, cells = np.arange(len(x)), np.flatnonzero(varies(z))
    some = np.ix_(rows, evenly(cells, _MOST_CELLS))
    model = QuickModel(space, x[rows])
    model.fit(np.where((side[some] != 0) & hides, np.nan, z[some]))
    for _ in range(_ROUNDS):
        model.fit(_fill(model, x[rows], z[some], side[some], 1, rng)[0])
    return _fill(model, x, z, side, _DRAWS, rng)


def censored_values(
    space: Space, x: Array, y: Array, scales: Scales, rng: np.random.Generator
) -> Censored | None:
    """For outputs y (n, m) in the user's units. A cell that is on its limit in every run is left as a constant."""
    moves = varies(y)
    cells: BoolArray = np.zeros(y.shape, dtype=bool)
    drawn = []
    for scale, columns in zip(scales.each, np.arange(y.shape[1]).reshape(len(scales.each), -1), strict=True):
        own = y[:, columns]
        side = ((own == scale.upper) * 1.0 - (own == scale.lower)) * moves[columns]
        if scale.censored and side.any():
            cells[:, columns] = side != 0
            drawn.append(_of_output(space, x, scale.forward(own), side, rng)[:, side != 0])
    if not drawn:
        return None
    # They were drawn an output at a time, and are wanted a run at a time.
    rows, columns = np.nonzero(cells)
    order = np.lexsort((columns, rows, columns * len(scales.each) // y.shape[1]))
    return Censored(cells, np.hstack(drawn)[:, np.argsort(order)])
