"""A whole fit: choose, sample, and assemble the posterior and its trace."""

from dataclasses import replace
from functools import cache
from importlib import metadata
from platform import python_version
from typing import NamedTuple

import numpy as np

from bayesfgp.auto.blend import Blend
from bayesfgp.auto.censoring import training_on
from bayesfgp.auto.choice import candidate_for, choose
from bayesfgp.auto.combinations import check_combination
from bayesfgp.auto.failures.contradicted import find_contradicted
from bayesfgp.auto.failures.markers import find_markers
from bayesfgp.auto.failures.slopes import contradicted_slopes
from bayesfgp.auto.failures.suspect import Suspect
from bayesfgp.auto.fit import Fit
from bayesfgp.auto.noise import with_noise
from bayesfgp.auto.regimes import with_regimes
from bayesfgp.auto.repeats import merge_repeats
from bayesfgp.auto.sampling import Sampled, sample_blend
from bayesfgp.auto.scales import choose_scales
from bayesfgp.auto.training import make_training
from bayesfgp.auto.widening import widened
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.constants import without_round_off
from bayesfgp.gp.scales.words import describe
from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.model import as_posterior
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.inference.trace import Trace
from bayesfgp.model.options import Options
from bayesfgp.model.structures import Shared
from bayesfgp.model.training import TrainingSet
from bayesfgp.model.trends import FunctionalLinear
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.subset import describe_neighbours, with_subset
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import count, listing
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.progress import progress_bar
from bayesfgp.version import __version__

_GROWTH = 1.25  # of the runs, after which an update chooses its models again


@cache
def _versions() -> dict[str, str]:
    names = ("numpy", "scipy", "numba", "pymc", "pytensor", "nutpie")
    return {
        "bayesfgp": __version__,
        "python": python_version(),
        **{name: metadata.version(name) for name in names},
    }


def _again(like: Fit, training: TrainingSet, context: Context) -> Blend:
    """The same models on other runs, starting from where they were."""
    blend = {}
    for model in like.models:
        assert model.structure is not None
        pairs = zip(model.processes, model.samples, strict=True)
        warm = {process.name: np.median(own["theta"], axis=0) for process, own in pairs}
        kernel = model.processes[0].covariance.kernel
        blend[candidate_for(training, model.structure, kernel, context, warm)] = model.weight
    return blend


def _check(options: Options) -> Options:
    structure, trend = options.structure or Shared(), options.trend
    if isinstance(trend, FunctionalLinear) and trend.smooth and not structure.is_one_process:
        raise InputError("Smoothed coefficient curves need structure='shared', 'separable' or 'kronecker'.")
    if structure.is_two_step:
        if options.method in ("nuts", "laplace") or options.priors:
            raise InputError(
                "The two-step fit is a point estimate with no priors of yours. Use method='map' or 'reml'."
            )
        return replace(options, method="map" if options.method == "auto" else options.method)
    return options


class Prepared(NamedTuple):
    """The runs without their repeats, as a training set on the outputs' scales; and those that hold markers."""

    runs: Runs
    training: TrainingSet
    marked: list[Suspect]
    notes: list[str]


def prepare(runs: Runs, options: Options, context: Context, like: Fit | None = None) -> Prepared:
    """All that comes before the choice of a model. The scales of a fit to be `like` are kept, if they still serve."""
    options = _check(options)
    check_combination(runs, options)
    remarks: list[str] = []
    runs = merge_repeats(runs, options, remarks)
    notes, marked = [*runs.notes, *remarks], find_markers(runs)
    y = without_round_off(runs.y, len(runs.layout.output_names))
    with progress_bar("Choosing scales", None, context.progress):
        if like is not None and _still_serves(like, runs):
            training = make_training(runs, options, like.posterior.scales.suited_to(y), context, notes)
        else:
            training = training_on(runs, options, choose_scales(runs, y, options, context), context, notes)
        training = with_noise(runs, with_regimes(runs, training, context, notes), context, notes)
    notes += describe(training.scales, runs.layout.output_names)
    return Prepared(runs, training, marked, notes + _on_constants(training))


def infer(
    runs: Runs, options: Options, context: Context, like: Fit | None = None, *, quiet: bool = False
) -> tuple[Fit, Trace]:
    """Fit an emulator. Given one to be `like`, its models are kept and its estimates are the starting values.

    A `quiet` fit keeps its doubts to its notes and diagnostics, and warns of none.
    """
    with one_blas_thread():
        prepared = prepare(runs, options, context, like)
        runs, training, _, notes = prepared
        if not len(training.varying):
            return _constant(runs, training, context, notes)
        kept = like if like is not None and _still_serves(like, runs) else None
        with progress_bar("Choosing a model", None, context.progress):
            blend = (
                choose(runs, training, context, notes) if kept is None else _again(kept, training, context)
            )
        fit, trace = conclude(prepared, next(iter(blend)), sample_blend(blend, context), context, quiet=quiet)
    return fit if kept is None else replace(fit, chosen_on=kept.chosen_on), trace


def conclude(
    prepared: Prepared, leader: Candidate, sampled: Sampled, context: Context, *, quiet: bool = False
) -> tuple[Fit, Trace]:
    """All that comes after the draws: the allowances, the suspect runs and the warnings."""
    runs, options = prepared.runs, prepared.training.options
    posterior = as_posterior(leader.training, sampled.models)
    if options.chooses_kernel:
        posterior = widened(posterior, leader, context)
    suspects = list(prepared.marked)
    if not quiet:
        suspects += find_contradicted(runs, posterior, suspects)
        posterior = with_subset(posterior, context.rng("dense subset"))
    fit = Fit(
        runs=runs,
        posterior=posterior,
        options=options,
        seed=context.seed,
        diagnostics=sampled.diagnostics,
        log_likelihood=sampled.log_likelihood,
        notes=(),
        versions=_versions(),
        chosen_on=len(runs),
        suspects=tuple(suspects),
    )
    on_slopes = [] if quiet else contradicted_slopes(leader.training, context)
    doubts = [*fit.failure_notes, *on_slopes, fit.design.interactions, *fit.diagnostics.problems]
    for doubt in () if quiet else filter(None, doubts):
        warn(doubt)
    notes = [
        *prepared.notes,
        *_on_observations(leader),
        *describe_neighbours(posterior),
        *sampled.notes,
        *fit.failure_notes,
        *on_slopes,
        *fit.design.flaws,
    ]
    return replace(fit, notes=tuple(dict.fromkeys(notes))), Trace(sampled.groups, sampled.every, runs)


def _on_observations(leader: Candidate) -> list[str]:
    """What the structure could not take exactly of the slopes and the known noise."""
    training, notes = leader.training, []
    if training.slopes is not None and not all(process.is_one_output for process in leader.processes):
        unused = len(training.slopes) - len(training.slopes.of_outputs(training.varying))
        if unused:
            notes.append(
                f"Set aside, being known for only some of the outputs: {count(unused, 'slope')}. "
                "structure='independent' uses them all."
            )
    if training.known_noise is not None and leader.structure.is_on_basis:
        notes.append(
            "Each direction of the basis has its share of the known noise, taken as independent of the others'. For "
            "the remainder, only its pattern over the runs is kept. structure='independent' takes it exactly."
        )
    return notes


def _on_constants(training: TrainingSet) -> list[str]:
    constant = np.delete(training.layout.labels, training.varying).tolist()
    notes = [f"Predicted as constant, being the same in every run: {listing(constant)}."] if constant else []
    if training.constant_variance is not None:
        notes.append("Those that differ by round-off, or may only happen to be constant, keep a narrow band.")
    return notes


def _still_serves(fit: Fit, runs: Runs) -> bool:
    """Whether an earlier fit's choice of models may be kept for these runs."""
    in_range = not np.isinf(fit.posterior.scales.forward(runs.y)).any()
    return bool(fit.models) and in_range and len(runs) < _GROWTH * fit.chosen_on


def _constant(runs: Runs, training: TrainingSet, context: Context, notes: list[str]) -> tuple[Fit, Trace]:
    """The emulator of outputs that never vary: their values, with no processes."""
    model = Model((), (), np.zeros(runs.y.shape, dtype=bool), np.empty((1, 0)))
    posterior = as_posterior(training, [model])
    fit = Fit(
        runs, posterior, training.options, context.seed, Diagnostics(), np.nan, tuple(notes), _versions()
    )
    return fit, Trace({}, {}, runs)
