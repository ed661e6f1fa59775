"""The automatic choice of structures and kernels, by leaving runs out before any costly sampling."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bayesfgp.auto.blend import Blend, blend, ranked
from bayesfgp.auto.scores import loss
from bayesfgp.auto.training import make_training
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.levels import free_columns
from bayesfgp.data.runs.sites import at_some_sites
from bayesfgp.gp.kernels.families import Gaussian, Kernel, Matern
from bayesfgp.gp.scales import Scales
from bayesfgp.gp.solvers.likelihood import correlation_cost
from bayesfgp.inference.candidate import Candidate, fit_candidate
from bayesfgp.inference.model import as_posterior, at_modes
from bayesfgp.model.options import Options
from bayesfgp.model.structures import Basis, Hierarchical, Independent, Kronecker, Shared, Structure
from bayesfgp.model.training import TrainingSet
from bayesfgp.model.trends import FunctionalLinear
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

KERNELS = (Matern(2.5, warp=True), Gaussian(warp=True), Matern(1.5, warp=True), Matern(2.5))
ADDITIVE = (Matern(2.5, warp=True, additive=True), Matern(1.5, additive=True))
_FEWEST_RUNS = 8  # with fewer, leaving one out cannot tell models apart
_PILOT_RUNS = 600  # with more sites and slopes than this, the model is chosen on half as many
_MOST_MODELS = 3  # and one more where there are several structures
_INDEPENDENT_SECONDS = 2  # for one gradient of every output's own emulator
_MOST_APPROXIMATED = 16  # independent outputs, where the runs are many
_KERNEL_SITES, _KERNEL_NEIGHBOURS = 8000, 50  # on which the kernel for many runs is chosen
_POOLED = Independent(pooled=True)
_FEWEST_IN_HIERARCHY = 3  # outputs. Two say next to nothing of their spread.
_HIERARCHY_GRADIENTS, _HIERARCHY_SECONDS = 400, 15
_HIERARCHY_TOLL = 1.05  # a run that is left out has still helped to estimate μ and τ, which flatters it


def candidate_for(
    training: TrainingSet,
    structure: Structure,
    kernel: Kernel,
    context: Context,
    warm: dict[str, Array] | None = None,
    *,
    search: bool = True,
) -> Candidate:
    """A candidate. The basis needs whole curves, so a simpler emulator fills their holes first."""
    if not (structure.is_on_basis and np.isnan(training.y).any()):
        return fit_candidate(training, structure, kernel, context, warm=warm, search=search)
    options = Options(method="map", nugget=training.options.nugget)
    plain = replace(
        training, censored=None, slopes=None, known_noise=None, noise_surface=None, options=options
    )
    filler = fit_candidate(
        plain, Kronecker(varying_scale=True) if training.layout.is_curve else Shared(), KERNELS[0], context
    )
    imputer = replace(as_posterior(training, [at_modes(filler, context.rng("imputer"), 40)]), scales=Scales())
    candidate = fit_candidate(training, structure, kernel, context, imputer=imputer, warm=warm, search=search)
    note = (
        f"For the basis, {candidate.filled.sum():,} missing values were filled in by a simpler emulator "
        f"({filler.structure}). Each posterior draw has its own filling, so their uncertainty reaches the bands."
    )
    return replace(candidate, notes=(note,))


def _kernels(training: TrainingSet) -> list[Kernel]:
    """The kernels to try, the likeliest first."""
    options = training.options
    if not options.chooses_kernel:
        return [options.kernel or (KERNELS[0] if options.is_bayesian else Matern(2.5))]
    if training.levels:  # where a lack of interactions would pass for smoothness between the levels
        return [replace(kernel, additive=True) for kernel in KERNELS[:3]]
    if (
        len(free_columns(training.space)) > 1 and training.slopes is None
    ):  # each term costs as much as the rest
        return [*KERNELS, *ADDITIVE]
    return list(KERNELS)


def _first_structure(training: TrainingSet) -> Structure:
    """The user's structure, or else the cheapest that the trend allows."""
    structure = training.options.structure or _needed_structure(training) or Shared()
    return structure.suited_to(training.layout.is_curve)


def _needed_structure(training: TrainingSet) -> Structure | None:
    """The one structure that can take these runs whole, if they leave no choice."""
    if len(training.effect_terms):
        return Kronecker()
    if training.neighbours is not None and np.isnan(training.y).any():
        return Independent()
    if len(training.varying) > 1 and training.known_noise is not None:
        return Basis() if training.layout.is_curve else _POOLED
    if training.slopes is not None and not training.layout.is_curve:
        shared = training.slopes.of_outputs(training.varying)
        return _POOLED if len(shared) < len(training.slopes) else None
    return None


def _first_candidate(training: TrainingSet, context: Context, *, search: bool = True) -> Candidate:
    """The user's model, with the likeliest of whatever is left to be chosen."""
    return candidate_for(training, _first_structure(training), _kernels(training)[0], context, search=search)


def _other_structures(training: TrainingSet, shared: Candidate, size: int) -> list[Structure]:
    options, m = training.options, len(training.varying)
    if m == 1 or options.structure or _needed_structure(training) or options.is_tailored:
        return []
    missing, others = np.isnan(training.y).mean(), list[Structure]()
    if training.layout.is_curve and missing and training.slopes is None:
        others.append(Kronecker(varying_scale=True))
    if isinstance(options.trend, FunctionalLinear) and options.trend.smooth:
        return others
    # Filled-in values are smoother than real ones, and would flatter the basis if there were many.
    if missing < 0.02:
        others.append(Basis())
    affordable = m * correlation_cost(shared.processes[0].covariance, size) < _INDEPENDENT_SECONDS
    if training.neighbours is not None:
        affordable = m <= _MOST_APPROXIMATED
    if affordable and m <= 500 and not training.layout.is_curve:
        others.append(_POOLED)
    # A few fine runs say little of one output's ρ and step, but all the outputs together say much.
    is_quick = m * shared.seconds(_HIERARCHY_GRADIENTS) < _HIERARCHY_SECONDS and size == training.size
    if training.space.fidelity and m >= _FEWEST_IN_HIERARCHY and is_quick and options.method != "nuts":
        others = [*(one for one in others if one != _POOLED), Hierarchical()]
    return others


def first_loss(training: TrainingSet, context: Context) -> float:
    """The loss of the likeliest candidate, by which training sets can be compared."""
    return loss(_first_candidate(training, context), context)


def _try_hierarchy(losses: dict[Candidate, float], shared: Candidate, context: Context) -> None:
    """Let the hierarchy take the place of the pooled outputs, if those are in the running and it does clearly better.

    The two are so alike that a blend of both would only count one structure twice. A hierarchy takes the outputs
    for independent evidence, so it needs several by the effective number of the `shared` structure.
    """
    pooled = [one for one in ranked(losses) if one.structure == _POOLED]
    if not pooled or pooled[0] not in blend(losses, len(losses)):
        return
    best, options = pooled[0], pooled[0].training.options
    is_quick = options.method != "nuts" and best.seconds(_HIERARCHY_GRADIENTS) < _HIERARCHY_SECONDS
    effective = shared.processes[0].power * len(best.processes)
    if options.structure is None and effective >= _FEWEST_IN_HIERARCHY and is_quick:
        candidate = candidate_for(best.training, Hierarchical(), best.kernel, context, best.estimates)
        if (own := loss(candidate, context)) * _HIERARCHY_TOLL < losses[best]:
            for one in pooled:
                del losses[one]
            losses[candidate] = own


def _contest(training: TrainingSet, size: int, context: Context, notes: list[str]) -> Blend:
    """The best candidates on this training set, among those that the whole one, of this `size`, allows."""
    options, first = training.options, _first_structure(training)
    kernels = _kernels(training)
    candidate = _first_candidate(training, context)
    others = _other_structures(training, candidate, size)
    if len(training.x) + len(training.slopes or ()) < _FEWEST_RUNS or (len(kernels) == 1 and not others):
        return {candidate: 1.0}

    if candidate.seconds(100) > 20:  # the user's own costly structure: one more kernel at most
        kernels = kernels[: 2 if candidate.seconds(100) < 60 else 1]
    score = partial(loss, context=context)
    rest = (candidate_for(training, first, kernel, context) for kernel in kernels[1:])
    losses = {one: score(one) for one in (candidate, *rest)}
    leaders = ranked(losses)[:2]  # the best kernel so far, and the runner-up too where that is cheap
    for structure in others:
        for best in leaders:
            try:
                candidate = candidate_for(training, structure, best.kernel, context, best.estimates)
                losses[candidate] = score(candidate)
            except (InputError, np.linalg.LinAlgError):
                notes.append(f"Not a candidate, since these runs do not allow it: {structure}.")
                break
            if candidate.seconds(300) > 4:
                break
    if others:
        _try_hierarchy(losses, leaders[0], context)
    if options.method == "map" or options.names_joint_model:  # each of those would be compiled for itself
        return blend(losses, 1)
    return blend(losses, _MOST_MODELS + 1 if others else _MOST_MODELS)


def pilot_set(runs: Runs, training: TrainingSet, context: Context, sites: int | None = None) -> TrainingSet:
    """The training set on which choices are made: some of a large one's sites and slopes.

    It is the whole if those lack a rare level or output, or every run in which one moves.
    """
    sites = sites or _PILOT_RUNS // 2
    if training.size <= 2 * sites or training.options.method == "cv":
        return training
    rng, levels = context.rng("subset"), runs.space.level_of(runs.x)
    each = [np.flatnonzero(levels == level) for level in np.unique(levels)]
    rows = [own[at_some_sites(runs.x[own], sites // len(each), rng)] for own in each]
    some = runs.take(np.sort(np.concatenate(rows)))
    if np.isnan(some.y).all(axis=0).any():
        return training
    try:
        small = make_training(some, training.options, training.scales, context, [])
    except InputError:
        return training
    slopes = small.slopes and small.slopes.take(slice(sites))
    small = replace(small, slopes=slopes, neighbours=training.neighbours).with_findings_of(training)
    return small if len(small.varying) == len(training.varying) else training


def _kernel_for_many(runs: Runs, training: TrainingSet, pilot: Candidate, context: Context) -> Candidate:
    """The pilot's structure with the best kernel. Only runs that lie close together show how smooth a simulator is."""
    assert training.neighbours is not None
    some = replace(
        pilot_set(runs, training, context, _KERNEL_SITES),
        neighbours=min(training.neighbours, _KERNEL_NEIGHBOURS),
    )
    best = candidate_for(some, pilot.structure, pilot.kernel, context, pilot.estimates)
    # Additive terms would multiply the cost, and matter little where the runs are many.
    kernels = [one for one in _kernels(training)[:3] if one != pilot.kernel]
    rivals = [candidate_for(some, pilot.structure, kernel, context, best.estimates) for kernel in kernels]
    return min([best, *rivals], key=partial(loss, context=context)) if rivals else best


def choose(runs: Runs, training: TrainingSet, context: Context, notes: list[str]) -> Blend:
    """The candidates to sample, with their weights, the heaviest first.

    For many runs the choice is made on some of them, and the winner is fitted to all from where it stood.
    """
    small, pilot = pilot_set(runs, training, context), None
    if small is not training:
        with suppress(InputError):
            pilot = next(iter(_contest(small, training.size, context, notes)))
    if pilot is None:
        return _contest(training, training.size, context, notes)
    some = f"{len(small.x)} of the runs" + (f" and {len(small.slopes)} of the slopes" if small.slopes else "")
    if training.is_approximate:
        pilot = _kernel_for_many(runs, training, pilot, context)
        some += f", and its kernel on {len(pilot.training.x):,},"
    notes.append(f"The model, or its starting values, were chosen on {some} and then fitted to all.")
    return {candidate_for(training, pilot.structure, pilot.kernel, context, pilot.estimates): 1.0}


def leader(runs: Runs, training: TrainingSet, context: Context, notes: list[str]) -> Candidate:
    """The heaviest candidate. If the options leave nothing to choose, it is built without a search for its modes."""
    options = training.options
    has_one_structure = options.structure is not None or options.is_tailored or len(training.varying) == 1
    if has_one_structure and not options.chooses_kernel:
        return _first_candidate(training, context, search=False)
    return next(iter(choose(runs, training, context, notes)))
