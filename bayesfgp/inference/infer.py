"""A whole fit: choose, sample, and assemble the posterior and its trace."""

from dataclasses import replace
from functools import cache
from importlib import metadata
from platform import python_version

import numpy as np
import xarray as xr

from bayesfgp.data import Runs
from bayesfgp.data.names import listing
from bayesfgp.errors import InputError, warn
from bayesfgp.inference.choice import choose, plan_for
from bayesfgp.inference.context import Context
from bayesfgp.inference.diagnostics import Diagnostics
from bayesfgp.inference.draws import Draws, draw, has_freedom
from bayesfgp.inference.fitted import Choice, Fit
from bayesfgp.inference.member import as_posterior, make_member
from bayesfgp.inference.plan import Plan
from bayesfgp.inference.prepare import make_training, merge_repeats
from bayesfgp.inference.trace import make_trace, sampled_scalars
from bayesfgp.inference.two_step import smooth_along_index
from bayesfgp.models.build import Training
from bayesfgp.models.options import POINT_METHODS, Options
from bayesfgp.models.structures import Basis, Independent, Kronecker
from bayesfgp.models.trends import FunctionalLinear
from bayesfgp.parallel import one_blas_thread
from bayesfgp.posterior.posterior import Member
from bayesfgp.posterior.transform import Transform
from bayesfgp.progress import progress_bar
from bayesfgp.version import __version__

_NUTS_SECONDS = 45  # of one core: what "auto" will spend on NUTS
_LAPLACE_SECONDS = 30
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


def _method(plan: Plan, budget: float, leads: bool) -> tuple[str, int, float]:
    """The method, its number of draws, and the seconds it takes from the `budget` for NUTS."""
    options = plan.training.options
    if options.method in POINT_METHODS:
        return options.method, 1, 0
    for draws in [options.draws] if options.draws else [500, 250] if leads else [250]:
        seconds = plan.seconds(options.chains * (options.tune + draws) * _GRADIENTS_A_DRAW)
        # A user's priors may be far from normal, where Laplace would mislead.
        wanted = options.method == "nuts" or (
            options.method == "auto" and seconds <= budget * (5 if plan.problems[0].sampled else 1)
        )
        if wanted and has_freedom(plan.problems[0]):
            return "nuts", draws, seconds
    return (
        "laplace",
        options.draws or int(np.clip(_LAPLACE_SECONDS / plan.seconds(3), 16, 400 if leads else 100)),
        0,
    )


def _again(
    like: Fit, runs: Runs, options: Options, context: Context, notes: list[str]
) -> list[tuple[Plan, float]]:
    """The same models on other runs, starting from where they were."""
    training, plans = make_training(runs, options, like.posterior.transform, context, notes), []
    for choice, member in zip(like.choices, like.posterior.members, strict=True):
        warm = {
            part.name: np.median(own["theta"], axis=0)
            for part, own in zip(member.parts, member.samples, strict=True)
        }
        plans.append(
            (
                plan_for(training, choice.structure, member.parts[0].product.kernel, context, warm),
                choice.weight,
            )
        )
    return plans


def _check(options: Options) -> Options:
    structure, trend = options.structure, options.trend
    if isinstance(trend, FunctionalLinear) and trend.smooth and isinstance(structure, Basis | Independent):
        raise InputError("Smoothed coefficient curves need structure='shared', 'separable' or 'kronecker'.")
    if isinstance(structure, Independent) and structure.smooth:
        if options.method in ("nuts", "laplace") or options.priors:
            raise InputError(
                "The two-step fit is a point estimate with no priors of yours. Use method='map' or 'reml'."
            )
        return replace(options, method="map" if options.method == "auto" else options.method)
    return options


def _describe(choices: list[Choice], plans: list[tuple[Plan, float]]) -> list[str]:
    options, notes = plans[0][0].training.options, []
    if (
        options.method == "auto"
        and any(choice.method == "laplace" for choice in choices)
        and has_freedom(plans[0][0].problems[0])
    ):
        notes.append(
            "Laplace draws stand in where NUTS would take more than about a minute; method='nuts' insists on it."
        )
    if options.method == "ml" and isinstance(choices[0].structure, Kronecker):
        notes.append("The Kronecker likelihood is that of contrasts, so method='ml' gives the REML estimate.")
    return list(dict.fromkeys([*(note for plan, _ in plans for note in plan.notes), *notes]))


def _log_likelihood(plan: Plan, draws: list[Draws], method: str) -> float:
    thetas = [own.samples["theta"][0, 0] for own in draws] if method in POINT_METHODS else plan.thetas
    pairs = zip(plan.problems, thetas, strict=True)
    return sum(problem.likelihood(theta)[0] / getattr(problem.part, "weight", 1) for problem, theta in pairs)


def infer(runs: Runs, options: Options, context: Context, like: Fit | None = None) -> tuple[Fit, xr.DataTree]:
    """Fit an emulator. Given one to be `like`, its models are kept and its estimates are the starting values."""
    options = _check(options)
    with one_blas_thread():
        runs = merge_repeats(runs, options)
        notes = list(runs.notes)
        training = make_training(
            runs, options, Transform("log" if options.transform == "log" else "none"), context, notes
        )
        if len(training.varying) < runs.layout.size:
            constant = listing(np.delete(runs.layout.labels, training.varying).tolist())
            notes.append(f"Predicted as constant, being the same in every run: {constant}.")
        if not len(training.varying):
            return _constant(runs, training, context, notes)
        with progress_bar("Choosing a model (a first run also compiles)", None, context.progress):
            kept = like if like is not None and _still_serves(like, runs) else None
            plans = (
                choose(runs, training, context, notes)
                if kept is None
                else _again(kept, runs, options, context, notes)
            )
        fit, trace = _sample(runs, plans, context, notes)
    return replace(fit, chosen_on=len(runs) if kept is None else kept.chosen_on), trace


def _still_serves(fit: Fit, runs: Runs) -> bool:
    """Whether an earlier fit's choice of models may be kept for these runs."""
    in_range = fit.posterior.transform.is_identity or not np.any(runs.y <= 0)
    return bool(fit.choices) and in_range and len(runs) < _GROWTH * fit.chosen_on


def _constant(runs: Runs, training: Training, context: Context, notes: list[str]) -> tuple[Fit, xr.DataTree]:
    """The emulator of outputs that never vary: their values, with no parts."""
    member = Member((), (), np.zeros(runs.y.shape, dtype=bool), np.empty((1, 0)))
    fit = Fit(
        runs,
        as_posterior(training, [member]),
        training.options,
        context.seed,
        (),
        Diagnostics(),
        np.nan,
        tuple(notes),
        _versions(),
    )
    return fit, xr.DataTree.from_dict({"posterior": xr.Dataset(coords={"chain": [0], "draw": [0]})})


def _sample(
    runs: Runs, plans: list[tuple[Plan, float]], context: Context, notes: list[str]
) -> tuple[Fit, xr.DataTree]:
    members, choices, groups, checks, budget = [], [], dict[str, xr.Dataset](), [], float(_NUTS_SECONDS)
    # A prediction factorises every part at every draw, so large models keep fewer draws.
    kept = np.clip(30 / max(plan.seconds(1) for plan, _ in plans), 16, _PREDICTIVE_DRAWS)
    for k, (plan, weight) in enumerate(plans):
        if isinstance(plan.structure, Independent) and plan.structure.smooth:
            plan = smooth_along_index(plan)
        own = replace(context, seed=int(context.rng("member", k).integers(2**32)))
        method, count, seconds = _method(plan, budget, leads=not k)
        # A lighter model is not given NUTS once a heavier one has gone without.
        draws, budget = draw(plan, method, count, own), budget - seconds if method == "nuts" else 0
        with progress_bar("Drawing the coefficients and variances", None, context.progress):
            members.append(make_member(plan, draws, 2 * max(round(weight * kept / 2), 1), own.rng("holes")))
            trace = make_trace(plan, draws, members[-1], own, point=method in POINT_METHODS)
        groups |= {name + f"_{k + 1}" * (k > 0): group for name, group in trace.items()}
        choices.append(Choice(str(plan), plan.structure, weight, method, bool(plan.filled.any())))
        if method == "nuts":
            checks.append(
                Diagnostics.of(sampled_scalars(plan, draws), trace["sample_stats"]["diverging"].values)
            )
        if not k:
            log_likelihood = _log_likelihood(plan, draws, method)
    diagnostics, training = Diagnostics.worst_of(checks), plans[0][0].training
    for problem in diagnostics.problems:
        warn(problem)
    notes = list(dict.fromkeys(notes + _describe(choices, plans)))
    fit = Fit(
        runs,
        as_posterior(training, members),
        training.options,
        context.seed,
        tuple(choices),
        diagnostics,
        log_likelihood,
        tuple(notes),
        _versions(),
    )
    return fit, xr.DataTree.from_dict(groups)
