"""An experiment's likelihood, packed for compiled code."""

from itertools import compress

import numpy as np

from bayesfgp.gp.processes.terms import Terms
from bayesfgp.posterior.sources import Draws, no_derivative, pack_emulator, trend_functions
from bayesfgp.questions.calibration.field.likelihoods import LOGNORMAL, for_sites
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.calibration.native.likelihood import MEASUREMENTS
from bayesfgp.support.arrays import Array, row_widths
from bayesfgp.support.native.packing import Pieces, pieces


def _points(problem: Problem, draws: Draws) -> Array:
    """The settings, followed by the values there of the user's trend functions."""
    functions = trend_functions(draws)
    values = np.array([Terms(problem.posterior.space, tuple(functions))(x) for x in problem.probes])
    if moving := list(compress(functions, np.ptp(values, axis=0).any(axis=0))):
        raise no_derivative(moving, "the parameters")
    return np.hstack([problem.field.x, values[0]])


def _errors(problem: Problem) -> dict[str, Array]:
    """The noise, the discrepancy and the systematic errors."""
    rows, kernel, plain = problem.rows, problem.discrepancy.kernel, problem.on_rows(problem.rows)
    ladder = (
        [rows.products(plain @ rung, plain) for rung in problem.ladder] if problem.with_discrepancy else []
    )
    table, constants = (np.zeros((0, 1), int), np.zeros(1)) if kernel is None else kernel.packed
    outputs = len(problem.group)
    scatter = problem.cells.scatter(outputs) / np.column_stack([problem.scale**2, np.ones(outputs)])
    return {
        "noise": rows.products(rows.matrix @ problem.noise, rows.matrix),
        "noise_place": problem.noise_place[rows.group],
        "replicates": np.column_stack(
            [np.bincount(problem.group, own)[problem.noise_place >= 0] for own in scatter.T]
        ),
        "discrepancy_place": problem.discrepancy_place[rows.group],
        "ladder": np.array(ladder),
        "rungs": problem.discrepancy.rungs,
        "kernel": table,
        "constants": constants,
        "controls": problem.field.roles.control_part(problem.field.x),
        "offsets": problem.shared[0],
        "factors": problem.shared[1],
    }


def _sites(problem: Problem) -> dict[str, Array | int]:
    """The measurements that are not normal."""
    field, cells = problem.field, problem.cells
    is_latent, own = cells.each(field.is_site), field.is_site
    family, values = for_sites(field.y[own], field.kind[own])
    row, place = (
        (np.cumsum(is_latent) - 1)[cells.cell[own]],
        problem.noise_place[problem.group[field.output[own]]],
    )
    sd = problem.measurement_sd(np.zeros(problem.slices.lengths.stop))[own]
    return {
        "y": np.where(is_latent, 0, cells.y),
        "latent": int(is_latent.sum()),
        "sites": np.column_stack([row, family, field.side[own], place]),
        "readings": np.array([values, sd]),
    }


def packed(problem: Problem, draws: Draws, between: float) -> Pieces:
    """One likelihood, with the mean and covariance of these draws of the emulator together.

    `between` is the weight on the sum of squares of their means.
    """
    cells, rows, x = problem.cells, problem.rows, problem.field.x
    (a, b), sloped = rows.pairs, problem.on_rows(rows, problem.slope)
    terms, nuggets = [], []
    for source in (source for sources in draws for source in sources):
        *loadings, nugget = source.loadings(cells.columns.view)
        terms += [rows.products(*[sloped @ loading.T] * 2) / len(draws) for loading in loadings]
        nuggets.append(nugget)
    nugget = np.vstack([np.zeros((0, len(cells.columns))), *nuggets])
    white = np.diag(cells.columns.variance) + nugget.T @ nugget / len(draws)
    first = np.maximum(rows.setting[a], rows.setting[b])
    second = np.minimum(rows.setting[a], rows.setting[b])
    # A term of one output reaches few pairs. With such terms last, most pairs need only the first ones.
    by_term = np.reshape(terms, (len(terms), len(a)))
    order = np.argsort(-np.count_nonzero(by_term, axis=1), kind="stable")
    by_pair = by_term[order].T
    widths = row_widths(by_pair)
    return pieces(
        MEASUREMENTS,
        emulator=pack_emulator(problem.posterior, draws, x, cells.setting, cells.column, cells.columns.view),
        x=_points(problem, draws),
        parameters=problem.field.roles.parameter_columns,
        counts=[piece.stop - piece.start for piece in problem.slices],
        scales=problem.cell_scales.rows(len(cells)),
        knees=problem.knees,
        between=float(between),
        starts=rows.matrix.indptr,
        cells=rows.matrix.indices,
        weights=rows.matrix.data,
        bounds=rows.bounds,
        row_a=a,
        row_b=b,
        setting_pair=first * len(x) + second,
        term_order=order,
        terms=by_pair[np.arange(len(order)) < widths[:, None]],
        term_starts=np.r_[0, np.cumsum(widths)],
        fixed=rows.products(sloped @ white, sloped) * (first == second),
        **_errors(problem),
        **_sites(problem),
    )


def constant(problem: Problem) -> float:
    """What compiled code leaves out of the log density of the measurements, in the user's units."""
    field, cells, is_normal = problem.field, problem.cells, ~problem.field.is_site
    gaps = (cells.values - cells.y[cells.cell])[is_normal]
    if field.noise is not None and field.noise.ndim == 2:
        squares = gaps @ np.linalg.solve(field.noise, gaps)
        volume = np.linalg.slogdet(problem.noise.toarray())[1] - np.linalg.slogdet(field.noise)[1]
    else:
        sd = problem.measurement_sd(np.zeros(problem.slices.lengths.stop))[is_normal]
        squares = 0.0 if field.noise is None else np.sum((gaps / sd) ** 2)
        volume = np.log(problem.noise.diagonal()[cells.each(is_normal)]).sum() - 2 * np.log(sd).sum()
    logged = cells.values[(field.kind == LOGNORMAL) & (field.side == 0)].sum()
    return float(problem.rows.log_volume - logged + (volume - squares - len(gaps) * np.log(2 * np.pi)) / 2)
