"""A whole fit: choose, sample, and assemble the posterior and its trace."""

from dataclasses import replace
from functools import cache
from importlib import metadata
from platform import python_version

import numpy as np
import xarray as xr

from bayesfgp.estimation.candidate import Candidate
from bayesfgp.estimation.densities import Draws
from bayesfgp.estimation.draws import draw
from bayesfgp.estimation.model import as_posterior, make_model
from bayesfgp.estimation.prepare import make_training
from bayesfgp.estimation.trace import make_trace, sampled_scalars
from bayesfgp.estimation.two_step import smooth_along_index
from bayesfgp.fitting.allowances import with_allowances
from bayesfgp.fitting.fit import Fit
from bayesfgp.fitting.repeats import merge_repeats
from bayesfgp.models.options import POINT_METHODS, Options
from bayesfgp.models.structures import Shared
from bayesfgp.models.training import Training
from bayesfgp.models.trends import FunctionalLinear
from bayesfgp.posterior.model import Model
from bayesfgp.runs import Runs
from bayesfgp.sampling.diagnostics import Diagnostics
from bayesfgp.scales import Log, Scale, Scales
from bayesfgp.selection.blend import Blend
from bayesfgp.selection.choice import candidate_for, choose
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.progress import progress_bar
from bayesfgp.version import __version__

_NUTS_SECONDS = 45  # of one core: what "auto" will spend on NUTS
_LAPLACE_SECONDS = 8
_GRADIENTS_A_DRAW = 11
_PREDICTIVE_DRAWS = 96
_GROWTH = 1.25  # of the runs, after which an update chooses its models again


@cache
def _versions() -> dict[str, str]:
    names = ("numpy", "scipy", "numba", "pymc", "pytensor", "nutpie")
    return {
        "bayesfgp": __version__,
        "python": python_version(),
        **{name: metadata.version(name) for name in names},
    }


def _method(candidate: Candidate, budget: float, leads: bool) -> tuple[str, int, float]:
    """The method, its number of draws, and the seconds it takes from the `budget` for NUTS."""
    options = candidate.training.options
    if options.method in POINT_METHODS:
        return options.method, 1, 0
    for draws in [options.draws] if options.draws else [500, 250] if leads else [250]:
        seconds = candidate.seconds(options.chains * (options.tune + draws) * _GRADIENTS_A_DRAW)
        # A user's priors may be far from normal, where Laplace would mislead.
        wanted = options.method == "nuts" or (
            options.method == "auto" and seconds <= budget * (5 if candidate.submodels[0].sampled else 1)
        )
        if wanted and candidate.submodels[0].has_freedom:
            return "nuts", draws, seconds
    affordable = _LAPLACE_SECONDS / candidate.seconds(_GRADIENTS_A_DRAW)
    return (
        "laplace",
        options.draws or int(np.clip(affordable, 16 if affordable < 8 else 64, 400 if leads else 64)),
        0,
    )


def _again(like: Fit, runs: Runs, options: Options, context: Context, notes: list[str]) -> Blend:
    """The same models on other runs, starting from where they were."""
    training, blend = make_training(runs, options, like.posterior.scales, context, notes), {}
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


def _describe(models: list[Model], blend: Blend) -> list[str]:
    first = next(iter(blend))
    asked, notes = first.training.options.method, [note for candidate in blend for note in candidate.notes]
    if (
        asked == "auto"
        and first.submodels[0].has_freedom
        and any(model.method == "laplace" for model in models)
    ):
        notes.append(
            "Laplace draws stand in where NUTS would take more than about a minute; method='nuts' insists on it."
        )
    if asked == "ml" and first.structure.uses_contrasts:
        notes.append("The Kronecker likelihood is that of contrasts, so method='ml' gives the REML estimate.")
    return notes


def _log_likelihood(candidate: Candidate, draws: list[Draws], method: str) -> float:
    thetas = [own.samples["theta"][0, 0] for own in draws] if method in POINT_METHODS else candidate.thetas
    pairs = zip(candidate.submodels, thetas, strict=True)
    return sum(submodel.likelihood(theta)[0] / submodel.process.power for submodel, theta in pairs)


def infer(runs: Runs, options: Options, context: Context, like: Fit | None = None) -> tuple[Fit, xr.DataTree]:
    """Fit an emulator. Given one to be `like`, its models are kept and its estimates are the starting values."""
    options = _check(options)
    with one_blas_thread():
        runs = merge_repeats(runs, options)
        notes = list(runs.notes)
        scale = Log() if options.transform == "log" else Scale()
        scales = Scales.of([scale] * len(runs.layout.output_names), runs.layout.size)
        training = make_training(runs, options, scales, context, notes)
        if len(training.varying) < runs.layout.size:
            constant = listing(np.delete(runs.layout.labels, training.varying).tolist())
            notes.append(f"Predicted as constant, being the same in every run: {constant}.")
        if not len(training.varying):
            return _constant(runs, training, context, notes)
        with progress_bar("Choosing a model (a first run also compiles)", None, context.progress):
            if like is not None and _still_serves(like, runs):
                blend, chosen_on = _again(like, runs, options, context, notes), like.chosen_on
            else:
                blend, chosen_on = choose(runs, training, context, notes), len(runs)
        fit, trace = _sample(runs, blend, context, notes)
    return replace(fit, chosen_on=chosen_on), trace


def _still_serves(fit: Fit, runs: Runs) -> bool:
    """Whether an earlier fit's choice of models may be kept for these runs."""
    in_range = not np.isinf(fit.posterior.scales.forward(runs.y)).any()
    return bool(fit.models) and in_range and len(runs) < _GROWTH * fit.chosen_on


def _constant(runs: Runs, training: Training, context: Context, notes: list[str]) -> tuple[Fit, xr.DataTree]:
    """The emulator of outputs that never vary: their values, with no processes."""
    model = Model((), (), np.zeros(runs.y.shape, dtype=bool), np.empty((1, 0)))
    posterior = as_posterior(training, [model])
    fit = Fit(
        runs, posterior, training.options, context.seed, Diagnostics(), np.nan, tuple(notes), _versions()
    )
    return fit, xr.DataTree.from_dict({"posterior": xr.Dataset(coords={"chain": [0], "draw": [0]})})


def _sample(runs: Runs, blend: Blend, context: Context, notes: list[str]) -> tuple[Fit, xr.DataTree]:
    models: list[Model] = []
    groups: dict[str, xr.Dataset] = {}
    checks: list[Diagnostics] = []
    budget = float(_NUTS_SECONDS)
    # A prediction factorises every process at every draw, so large models keep fewer draws.
    kept = np.clip(30 / max(candidate.seconds(1) for candidate in blend), 16, _PREDICTIVE_DRAWS)
    for k, (candidate, weight) in enumerate(blend.items()):
        if candidate.structure.is_two_step:
            candidate = smooth_along_index(candidate)
        own = replace(context, seed=int(context.rng("member", k).integers(2**32)))
        method, count, seconds = _method(candidate, budget, leads=k == 0)
        # A lighter model is not given NUTS once a heavier one has gone without.
        budget = budget - seconds if method == "nuts" else 0
        draws = draw(candidate, method, count, own)
        with progress_bar("Drawing the coefficients and variances", None, context.progress):
            model = make_model(candidate, draws, 2 * max(round(weight * kept / 2), 1), own.rng("holes"))
            trace = make_trace(candidate, draws, model, own, point=method in POINT_METHODS)
        models.append(replace(model, weight=weight, method=method))
        groups |= {name if k == 0 else f"{name}_{k + 1}": group for name, group in trace.items()}
        if method == "nuts":
            checks.append(
                Diagnostics.of(sampled_scalars(candidate, draws), trace["sample_stats"]["diverging"].values)
            )
        if k == 0:
            log_likelihood = _log_likelihood(candidate, draws, method)
    diagnostics, training = Diagnostics.worst_of(checks), candidate.training
    for problem in diagnostics.problems:
        warn(problem)
    notes = list(dict.fromkeys(notes + _describe(models, blend)))
    posterior = as_posterior(training, models)
    if training.options.chooses_kernel:
        posterior = with_allowances(posterior, next(iter(blend)), context)
    fit = Fit(
        runs,
        posterior,
        training.options,
        context.seed,
        diagnostics,
        log_likelihood,
        tuple(notes),
        _versions(),
    )
    return fit, xr.DataTree.from_dict(groups)
