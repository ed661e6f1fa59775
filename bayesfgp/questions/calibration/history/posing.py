"""Check the options of a wave, and settle what they leave open."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from bayesfgp.auto.fit import Fit
from bayesfgp.data.space import Categorical, Continuous
from bayesfgp.data.space.constraints import read_constraints
from bayesfgp.data.space.geometry import embed
from bayesfgp.gp.scales import Scales
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.questions.calibration.field.cells import Cells
from bayesfgp.questions.calibration.field.measurements import Field, by_output
from bayesfgp.questions.calibration.field.roles import Roles, discrete_values
from bayesfgp.questions.calibration.history.region import Region
from bayesfgp.questions.calibration.history.rules import BY_CHANCE, USUAL, chance_of_exceeding, safe_threshold
from bayesfgp.questions.calibration.history.wave import Wave, noise_variance
from bayesfgp.support.arrays import Array, evenly, root_mean_square
from bayesfgp.support.checks import as_numbers, check_count
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import joined, listing

_PROBES = 500  # points of the region, among whose nearest runs are all that matter to it
_NOTABLE = 1.5  # a widening that a sound emulator's errors at ten runs reach one time in a hundred


def _constraints(given: object, roles: Roles) -> tuple[Array, Array]:
    a, b = read_constraints([] if given is None else given, roles.parameters)
    for item, column in zip(roles.unknowns, a.T, strict=True):
        if isinstance(item, Categorical) and column.any():
            raise InputError(f"{item.name!r} has levels, so it cannot be in a constraint. Leave it out.")
    are_many = np.array([discrete_values(item) is None for item in roles.unknowns])
    rows = np.column_stack([a, b])[a[:, are_many].any(axis=1)]
    if any(np.array_equal(row, -other) for row in rows for other in rows):
        raise InputError(
            "A constraint with == leaves the parameters no room. Give it a tolerance, as in '0.99 <= a + b <= 1.01'."
        )
    return a, b


def pose(
    fit: Fit,
    field: Field,
    notes: list[str],
    *,
    constraints: object,
    discrepancy: object,
    threshold: object,
    rank: object,
    emulator_draws: object,
) -> Wave:
    """The wave as it would be if it were the first, with its threshold as it was given."""
    threshold = float(as_numbers(threshold, (), "`threshold`", positive=True))
    rank, draws = check_count(rank, "rank"), check_count(emulator_draws, "emulator_draws")
    layout = fit.runs.layout
    cells = Cells.of(field, fit.posterior.dense.thinned(draws), layout)
    if rank > len(cells):
        raise InputError(f"`rank` is {rank}, but there are only {len(cells)} distinct measurements.")
    if rank > 1 and field.noise is not None and field.noise.ndim == 2:
        raise InputError("With `noise_covariance` the measurements are judged together. Leave `rank` out.")
    sd = by_output(discrepancy, layout, "`discrepancy`", cells.output)
    if isinstance(discrepancy, bool) or (sd < 0).any():
        raise InputError(f"`discrepancy` is here a standard deviation, zero or more, not {discrepancy!r}.")
    variance = noise_variance(cells, layout, notes) + sd**2
    return Wave(fit, field, draws, variance, threshold, rank, None, _constraints(constraints, field.roles))


def with_safe_threshold(wave: Wave, earlier: tuple[Wave, ...], notes: list[str]) -> Wave:
    """The usual threshold is raised where the measurements are so many that it would rule out the truth by chance.

    Earlier waves' measurements count too, but one that is used again has the same noise, and so counts once.
    """
    if wave.is_joint:
        return wave
    before = {y for one in earlier if not one.is_joint for y in one.cells.y} - {*wave.cells.y}
    count = len(wave.cells) + len(before)
    if (chance := chance_of_exceeding(wave.threshold, wave.rank, count)) <= BY_CHANCE:
        return wave
    text = (
        f"With {count:,} measurements, a threshold of {wave.threshold:g} would rule out the true values by chance up "
        f"to {chance:.0%} of the time."
    )
    safe = safe_threshold(wave.rank, count)
    if wave.threshold != USUAL:
        notes.append(f"{text} One of {safe:g} would make that {BY_CHANCE:.0%}.")
        return wave
    notes.append(f"{text} It was raised to {safe:g}, which makes that {BY_CHANCE:.0%}.")
    return replace(wave, threshold=safe)


def check_follows(wave: Wave, earlier: Roles, notes: list[str]) -> None:
    """That the parameters which a wave shares with the `earlier` ones are the same things."""
    own, wider = wave.field.roles, []
    if not {*own.parameters} & {*earlier.parameters}:
        raise InputError(
            f"This wave's parameters are {listing(own.parameters)}, but those of `after` are "
            f"{listing(earlier.parameters)}. Give one parameter the same name in both, or leave `after` out."
        )
    for item in (item for item in own.unknowns if item.name in earlier.parameters):
        match item, earlier.space[item.name]:
            case Categorical() as new, Categorical() as old:
                wider += [item.name] * any(old.find(level) is None for level in new.levels)
            case Continuous() as new, Continuous() as old:
                slack = 1e-9 * (old.upper - old.lower)
                wider += [item.name] * (new.lower < old.lower - slack or new.upper > old.upper + slack)
            case _:
                raise InputError(
                    f"{item.name!r} is a number in one wave and has levels in another. Declare it alike in `space`."
                )
    if wider:
        notes.append(
            f"This emulator covers more of {joined(wider)} than the first wave's did. The match keeps to the first "
            "wave's values. To look beyond them, leave `after` out."
        )


def widened(wave: Wave, earlier: tuple[Wave, ...], plausible: Array, notes: list[str]) -> Wave:
    """The wave, with each output's sd widened by as much as it falls short at the runs in the `plausible` region.

    Those are the runs nearest to its points, each predicted from the others. The fit judged itself by all its runs, and
    may be too sure just where they bunch.
    """
    posterior, names = wave.posterior.core, wave.fit.runs.layout.output_names
    own, is_known = Region((*earlier, wave)).for_wave(wave, plausible)
    if not is_known.any():
        return replace(wave, widening=np.ones(len(names)))
    x = wave.predictor.points(own[is_known][:_PROBES])
    x = x[evenly(np.arange(len(x)), _PROBES)]
    near = np.unique(cdist(embed(posterior.space, x), embed(posterior.space, posterior.x)).argmin(axis=1))
    mean, sd = replace(leave_one_out(posterior).take(points=near), scales=Scales()).moments()
    misses = (posterior.y[near] - mean) / np.where(sd > 0, sd, np.nan)
    by_name = misses.reshape(len(near), len(names), posterior.n_outputs // len(names)).transpose(1, 0, 2)
    factors = np.maximum(root_mean_square(by_name.reshape(len(names), -1), axis=1), 1)
    if sure := [
        f"{names[k]} ({factors[k]:.2g} times)" for k in np.unique(wave.cells.output) if factors[k] > _NOTABLE
    ]:
        notes.append(
            f"The emulator is too sure of itself in this region, so its sd was widened for {joined(sure)}."
        )
    return replace(wave, widening=factors)
