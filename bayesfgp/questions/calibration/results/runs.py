"""The further runs of the simulator that a calibration needs."""

import numpy as np
import pandas as pd

from bayesfgp.auto.fit import Fit
from bayesfgp.questions.calibration.checks.misfit import emulator_error
from bayesfgp.questions.calibration.field.roles import discrete_values
from bayesfgp.questions.calibration.likelihood.part import Part
from bayesfgp.questions.calibration.results.result import Result
from bayesfgp.questions.informative import most_informative
from bayesfgp.support.arrays import Array
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import TableLike

# At which the emulator is to be good, and among which runs are chosen: the cost is in their square.
_POINTS = 300
# Half of the points are moved this many times as far from the middle of their mode. The tails of the posterior need
# the emulator too, and one that is too sure of itself gives a posterior that is too narrow.
_STRETCH = 2.0


def _widened(result: Result, count: int, rng: np.random.Generator) -> Array:
    """Draws of the posterior, some of them moved outwards as far as the prior's draws go."""
    flat, modes = result.flat, result.mode_of_draw.ravel()
    # A light mode may be light only because the emulator is poor there, so each gets the root of its share.
    chances = 1 / np.sqrt(np.bincount(modes))[modes]
    chosen = rng.choice(len(flat), count, p=chances / chances.sum())
    q, moved = flat[chosen], slice(count // 2)
    middles = np.array([flat[modes == mode].mean(axis=0) for mode in range(modes.max() + 1)])[modes[chosen]]
    for k, (_, item, _) in enumerate(result.unknowns.parameters):
        before = result.prior[:, k]
        if discrete_values(item) is None and len(np.unique(before)) > len(before) / 2:
            ends = min(before.min(), flat[:, k].min()), max(before.max(), flat[:, k].max())
            q[moved, k] = np.clip(middles[moved, k] + _STRETCH * (q[moved, k] - middles[moved, k]), *ends)
    return q


def _weights(part: Part, p: Array) -> Array:
    """For each of the emulator's outputs, how precisely it is measured, on the scale on which it is modelled."""
    problem, cells = part.problem, part.problem.cells
    assert cells.columns.view is not None
    sd = np.median(problem.measurement_sd(p), axis=0)
    precision = problem.slope**2 * np.bincount(cells.cell, 1 / np.where(sd > 0, sd, 1) ** 2)
    return cells.columns.view**2 @ np.bincount(cells.column, precision, len(cells.columns))


def suggest(
    result: Result, fit: Fit, runs: int, pending: TableLike | None, rng: np.random.Generator
) -> pd.DataFrame:
    """Runs for this emulator, at the settings of its experiments and at values that the posterior allows."""
    users = [k for k, part in enumerate(result.parts) if part.fit is fit]
    points, weights = [], np.zeros(fit.runs.layout.size)
    for k in users:
        part, count = result.parts[k], max(_POINTS, 3 * runs) // len(users)
        p = result.unknowns.own(k, _widened(result, count, rng))
        settings = part.field.x[rng.permutation(max(count, len(part.field.x)))[:count] % len(part.field.x)]
        points.append(part.field.roles.at(settings, p[:, part.problem.slices.theta]))
        weights += _weights(part, p)
    posterior = result.parts[users[0]].problem.posterior
    return most_informative(fit, posterior, np.vstack(points), runs, pending, weights=weights)


def reach_of_error(result: Result) -> float:
    """The most by which the emulators' errors would move the posterior, in its own sds.

    An error e in the predicted measurements moves a normal posterior by at most |e / noise|. This is the root mean
    square of that. A discrepancy can only lessen it. Only errors that runs could remove count.
    """
    with one_blas_thread():
        ratios = [
            emulator_error(part, result.unknowns.own(k, result.flat), between=False)
            for k, part in enumerate(result.parts)
        ]
    return float(np.linalg.norm(np.concatenate(ratios)))
