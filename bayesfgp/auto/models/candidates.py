"""Which kernels and structures are worth a trial on these runs."""

from dataclasses import replace

import numpy as np

from bayesfgp.auto.plan import Plan
from bayesfgp.data.runs.levels import free_columns
from bayesfgp.data.space import Functional
from bayesfgp.gp.kernels.families import Gaussian, Kernel, Matern
from bayesfgp.gp.scales import Scales
from bayesfgp.gp.solvers.likelihood import correlation_cost
from bayesfgp.inference.candidate import Candidate, fit_candidate
from bayesfgp.inference.model import as_posterior, at_modes
from bayesfgp.model.hierarchy import hyperparameter_names
from bayesfgp.model.options import Options
from bayesfgp.model.structures import Basis, Hierarchical, Independent, Kronecker, Regional, Shared, Structure
from bayesfgp.model.terms import linear_in_numbers
from bayesfgp.model.training import TrainingSet
from bayesfgp.model.trends import FunctionalLinear
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.names import find_name

PLAIN = Matern(2.5)
SMOOTH, DETAILED = Gaussian(warp=True), Gaussian(warp=True, detail=True)
KERNELS = (Matern(2.5, warp=True), SMOOTH, Matern(1.5, warp=True), PLAIN)
ADDITIVE = (Matern(2.5, warp=True, additive=True), Matern(1.5, additive=True))
LINEAR = (Matern(2.5, linear=True), Gaussian(linear=True))
POOLED = Independent(pooled=True)
# Of the values. Filled-in ones are smoother than real ones, and many would flatter the basis.
_FEW_HOLES = 0.02
# Independent outputs must not cost much more than the rest: in seconds for one gradient of them all; and in number,
# for exact models, for Vecchia's, and for those that each need a PyMC model compiled.
_INDEPENDENT_SECONDS, _MOST_INDEPENDENT, _MOST_APPROXIMATED, _MOST_COMPILED = 2, 500, 16, 8
_FEWEST_IN_HIERARCHY = 3  # outputs. Two say next to nothing of their spread.
_HIERARCHY_GRADIENTS, _HIERARCHY_SECONDS = 400, 15  # what its trial takes, and may take
_RUNS_FOR_DETAIL = 8  # for each input: two for each of its parameters
_MOST_DETAILED = 10  # outputs, or points of a curve
_FILLINGS = 40  # draws of a curve's holes: enough for their mean to be steady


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
        plain, Kronecker(varying_scale=True) if training.layout.is_grid else Shared(), KERNELS[0], context
    )
    model = at_modes(filler, context.rng("imputer"), _FILLINGS)
    imputer = replace(as_posterior(training, [model]), scales=Scales())
    candidate = fit_candidate(training, structure, kernel, context, imputer=imputer, warm=warm, search=search)
    note = (
        f"For the basis, {candidate.filled.sum():,} missing values were filled in by a simpler emulator "
        f"({filler.structure}). Each posterior draw has its own filling, so their uncertainty reaches the bands."
    )
    return replace(candidate, notes=(note,))


def _names_known(training: TrainingSet, kernel: Kernel) -> int:
    """How many of the parameters that the user gave priors or bounds for this kernel has."""
    parameters, options = training.covariance(kernel).parameters, training.options
    own = [*parameters.slices, *hyperparameter_names(parameters)]
    return sum(find_name(name, own) is not None for name in (*options.priors, *options.bounds))


def _can_show_detail(training: TrainingSet) -> bool:
    """Whether the Gaussian kernel is to have its second term, which doubles its parameters.

    It serves predictions alone. The terms can change places, which slows NUTS and evades a user's priors; and a mode
    would lack the doubt in them. Many outputs err alike, and so would flatter it.
    """
    options = training.options
    is_own = options.priors or options.bounds or options.names_joint_model
    is_quickly_drawn = (options.method == "laplace" or options.leaves_the_draws_open) and not is_own
    has_runs = training.size >= _RUNS_FOR_DETAIL * len(training.space.plain)
    has_few_outputs = len(training.varying) <= _MOST_DETAILED
    return is_quickly_drawn and has_runs and has_few_outputs and not training.is_approximate


def kernels(plan: Plan) -> list[Kernel]:
    """The kernels to try, the likeliest first. Each has the parameters that the user's priors and bounds name."""
    training, options, found = plan.training, plan.options, list[Kernel](KERNELS)
    if not plan.is_open("kernel"):
        return [options.kernel or (KERNELS[0] if options.is_bayesian else PLAIN)]
    if training.levels:  # where a lack of interactions would pass for smoothness between the levels
        found = [replace(kernel, additive=True) for kernel in KERNELS if kernel.warp]
    elif len(free_columns(training.space)) > 1 and training.slopes is None:  # whose terms would cost too much
        found += ADDITIVE
        if _can_show_detail(training):
            found[found.index(SMOOTH)] = DETAILED
    if any(isinstance(item, Functional) for item in training.space):
        found += LINEAR
    known = [_names_known(training, kernel) for kernel in found]
    return [kernel for kernel, own in zip(found, known, strict=True) if own == max(known)]


def with_slopes(plan: Plan, training: TrainingSet) -> TrainingSet | None:
    """The training set with a linear trend, if that is worth a trial.

    A grid's runs flatter it, each side of a jump has slopes of its own, and many runs need none.
    """
    if not (plan.is_open("trend") and plan.is_open("kernel")) or training is not plan.training:
        return None
    if training.space.has_cheap_levels or training.levels or training.boundaries or training.neighbours:
        return None
    terms = linear_in_numbers(training.space, training.x[~np.isnan(training.y).any(axis=1)])
    return None if terms is None else replace(training, terms=terms)


def needed_structure(training: TrainingSet) -> tuple[Structure, str] | None:
    """The one structure that can take these runs whole, and why, if they leave no choice."""
    if len(training.effect_terms):
        return Kronecker(), "No other structure has one coefficient for a whole curve, as this `trend` does."
    if training.neighbours is not None and np.isnan(training.y).any():
        return Independent(), "No other structure takes missing values beside `neighbours`."
    if len(training.varying) > 1 and training.known_noise is not None:
        why = "Known `noise` needs a process for each output, or for each direction of a curve."
        return Basis() if training.layout.is_curve else POOLED, why
    slopes = None if training.layout.is_curve else training.slopes
    if slopes is not None and len(slopes.of_outputs(training.varying)) < len(slopes):
        return POOLED, "No other structure uses `gradients` that only some of the outputs have."
    return None


def first_structure(training: TrainingSet) -> Structure:
    """The user's structure, or else the cheapest that the runs allow."""
    structure = training.options.structure or (needed_structure(training) or [Shared()])[0]
    return structure.suited_to(training.layout.is_curve)


def has_other_structures(plan: Plan) -> bool:
    return (
        len(plan.training.varying) > 1 and plan.is_open("structure") and not needed_structure(plan.training)
    )


def other_structures(plan: Plan, shared: Candidate) -> list[Structure]:
    """Those to try beside the `shared` correlation, which may be of only some of the plan's runs."""
    training, options, m = shared.training, plan.options, len(shared.training.varying)
    if not has_other_structures(plan):
        return []
    missing, others = np.isnan(training.y).mean(), list[Structure]()
    if training.layout.is_grid and missing and training.slopes is None:
        others.append(Kronecker(varying_scale=True))
    if isinstance(options.trend, FunctionalLinear) and options.trend.smooth:
        return others
    if missing < _FEW_HOLES:
        others.append(Basis())
    if training.layout.is_field and not missing and len(training.space.plain) > 1:
        others.append(Regional())
    seconds = m * correlation_cost(shared.processes[0].covariance, plan.training.size)
    affordable = m <= _MOST_INDEPENDENT and seconds < _INDEPENDENT_SECONDS
    if training.neighbours is not None:
        affordable = m <= _MOST_APPROXIMATED
    # With the user's priors or bounds, each process needs a PyMC model of its own, which takes seconds to compile.
    is_compiled = bool(shared.submodels[0].sampled) or shared.submodels[0].limits.is_bounded
    if affordable and not training.layout.is_curve and not (is_compiled and m > _MOST_COMPILED):
        others.append(POOLED)
    # A few fine runs say little of one output's ρ and step, but all the outputs together say much.
    is_quick = m * shared.seconds(_HIERARCHY_GRADIENTS) < _HIERARCHY_SECONDS and training is plan.training
    is_quick = is_quick and options.method != "nuts" and not is_compiled
    if training.space.has_cheap_levels and m >= _FEWEST_IN_HIERARCHY and is_quick:
        others = [*(one for one in others if one != POOLED), Hierarchical()]
    return others
