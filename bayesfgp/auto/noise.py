"""Whether the noise varies with the inputs."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesfgp.auto.models.contest import first_loss, pilot_set
from bayesfgp.auto.noise_surface import NoiseProcess, noise_process
from bayesfgp.auto.plan import FORESEEN, Plan
from bayesfgp.auto.quick import QuickModel
from bayesfgp.data.runs.sites import at_some_sites
from bayesfgp.gp.kernels.surface import Surface
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import Array, evenly, varies
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

# Fewer runs show no pattern in something as erratic as a squared residual. The limits keep the trial to a second.
_FEWEST_RUNS, _MOST_SITES, _MOST_COLUMNS = 20, 300, 16
# The share of the variance of a run left out that must be noise. With less, a pattern is the model's own error.
_NOISY = 0.5
# Its logarithm, for a pattern to be worth a trial. It is low, since the trial then decides.
_EVIDENCE = 2.0
_LEAST_SQUARE = 0.1  # of the median. A residual may be near zero by chance, however loud the noise.


def _log_squares(training: TrainingSet, x: Array, z: Array, *, only_noisy: bool) -> Array:
    """The log of each squared residual of a quick model, when its run is left out. NaN if there is none to use."""
    logs = np.full(z.shape, np.nan)
    for columns, component in QuickModel(training.space, x).components(z):
        residual, scale2, _ = component.leave_one_out()
        noise = component.spread(component.kriging.noise(x[component.rows]))
        squares = np.ma.masked_invalid(residual**2 / np.maximum(scale2, 1e-300))
        if not only_noisy or np.nansum(noise) > _NOISY * np.nansum(scale2):
            floor = _LEAST_SQUARE * np.ma.median(squares, axis=0) + 1e-12
            logs[np.ix_(component.rows, columns)] = np.log((squares + floor).filled(np.nan))
    return logs


def _predicts_better(plan: Plan, surface: Surface, context: Context) -> bool:
    small = pilot_set(plan, plan.training, context)
    return first_loss(plan, replace(small, noise_surface=surface), context) < first_loss(plan, small, context)


def _pattern(training: TrainingSet, context: Context, *, only_noisy: bool) -> NoiseProcess:
    """How the size of a quick model's residuals varies with the inputs."""
    rows = at_some_sites(training.x, _MOST_SITES, context.rng("noise sites"))
    x, z = training.x[rows], training.y[rows]
    if training.censored is not None:
        z = np.where(training.censored.cells[rows], np.nan, z)
    usable = varies(z) & (np.isfinite(z).sum(axis=0) >= min(_FEWEST_RUNS, len(z)) // 2)
    z = z[:, evenly(np.flatnonzero(usable), _MOST_COLUMNS)]
    logs = np.full(z.shape, np.nan)
    # The fit itself will say what is wrong with runs that the quick model cannot take.
    with suppress(InputError, np.linalg.LinAlgError):
        logs = _log_squares(training, x, z, only_noisy=only_noisy) if z.size else logs
    return noise_process(training.space, x, logs, context.rng("noise"))


def choose_noise(plan: Plan, context: Context) -> Plan:
    """The plan with noise that varies, if the user or the runs ask for it.

    The runs do so if their residuals are mostly noise, if its size shows a pattern, and if allowing for that then
    predicts better. A simulator with no noise pays for one quick fit.
    """
    training, named = plan.training, plan.options.noise
    if named == "varying" and len(training.varying):
        surface = _pattern(training, context, only_noisy=False).surface
        return plan.decide("noise", named, training=replace(training, noise_surface=surface))
    if len(plan.runs) < _FEWEST_RUNS or not len(training.varying) or named != "auto":
        why = f"A pattern in the noise needs {_FEWEST_RUNS} runs that differ."
        return plan.decide("noise", "known" if named == "known" else "constant", why, moot=True)
    if training.boundaries or not plan.is_open("noise"):
        return plan.decide("noise", "constant", "Beside a jump, errors are large whatever the noise.")
    if plan.keeps("noise", "constant"):
        return plan.decide("noise", "constant", FORESEEN)
    surface, evidence = _pattern(training, context, only_noisy=True)
    if evidence < _EVIDENCE or not _predicts_better(plan, surface, context):
        return plan.decide("noise", "constant", "No pattern in its size helps to predict runs left out.")
    note = (
        "The noise varies with the inputs, and the bands follow it. `noise_sd` of a prediction gives its size; "
        "noise='constant' holds it level."
    )
    why = "Its size shows a pattern, which helps to predict runs left out."
    return plan.decide("noise", "varying", why, [note], training=replace(training, noise_surface=surface))
