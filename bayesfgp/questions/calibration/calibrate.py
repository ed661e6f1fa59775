"""Calibration from start to end: pose the problem, sample it, and review the draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayesfgp.auto.fit import Fit
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.sources import MOST_TERMS, inflation, least_dof, sources_of
from bayesfgp.questions.calibration.field.measurements import Field
from bayesfgp.questions.calibration.likelihood.priors import make_priors
from bayesfgp.questions.calibration.likelihood.problem import Problem, mean_of
from bayesfgp.questions.calibration.native.routines import LIKELIHOOD_ROUTINE
from bayesfgp.questions.calibration.results import review
from bayesfgp.questions.calibration.results.predictive import MOST_ROWS
from bayesfgp.questions.calibration.results.result import Result, posterior_variables
from bayesfgp.questions.summaries import scalars
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.checks import check_choice, check_count
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import find_name, listing
from bayesfgp.support.native.export import evaluate

_KEPT = 400  # draws for predictions, whose mean then errs by chance by a twentieth of their spread
_FEW_MEASUREMENTS = 3  # with fewer, an output's own noise level would be little more than its prior
_FEW_DRAWS = 5  # effective draws of the emulator in joint inference; fewer are nearly a point estimate
# Settings × noise levels, whose one dense matrix is factorised at every step of the sampler.
_MOST_BLOCKS = 3000


@dataclass(frozen=True)
class Settings:
    """The options of `calibrate` that are not about the table."""

    priors: Mapping[str, object]
    discrepancy: bool
    inference: str
    sampler: str
    emulator_draws: int | None
    draws: int
    tune: int
    chains: int

    def __post_init__(self) -> None:
        if not isinstance(self.priors, Mapping):
            raise InputError(f"`priors` must be a dict by name, but is {self.priors!r:.60}.")
        if not isinstance(self.discrepancy, bool | np.bool_):
            raise InputError(f"`discrepancy` must be True or False, but is {self.discrepancy!r:.60}.")
        check_choice(self.inference, "inference", ("modular", "joint"))
        check_choice(self.sampler, "sampler", ("nuts", "smc"))
        check_count(self.draws, "draws", least=20)
        check_count(self.tune, "tune", least=20)
        check_count(self.chains, "chains")
        if self.emulator_draws is not None:
            check_count(self.emulator_draws, "emulator_draws")


def pose(fit: Fit, field: Field, settings: Settings, notes: list[str]) -> Problem:
    """The problem, with a note of whatever it assumes."""
    layout, counts = fit.runs.layout, np.bincount(field.output)
    counts = counts[counts > 0]
    own = any(find_name(name, settings.priors) for name in ("noise_sd", "discrepancy_sd"))
    pooled = bool(len(counts) > 1 and counts.min() < _FEW_MEASUREMENTS and not own)
    problem = Problem(fit.posterior.dense, layout, field, bool(settings.discrepancy), pooled)
    if len(field.x) * (1 if pooled else len(counts)) > _MOST_BLOCKS:
        raise InputError(
            f"{len(field.x)} settings of the controls with {len(counts)} outputs are too many: their product "
            f"may be {_MOST_BLOCKS} at most. Round the controls, so that close settings become replicates."
        )
    if pooled and (settings.discrepancy or field.noise is None):
        notes.append(
            f"Some outputs have fewer than {_FEW_MEASUREMENTS} measurements, so each estimated standard "
            "deviation is one multiple, for all outputs, of their spread over the runs."
        )
    if lacking := [name for k, name in enumerate(layout.output_names) if k not in problem.measured]:
        notes.append(
            f"There are no measurements of {listing(lacking)}. In predictions, its noise and discrepancy are "
            "taken to be as large, beside its spread over the runs, as those of the other outputs."
        )
    if len(problem.rows.bounds) > 2:
        notes.append(
            f"The likelihood keeps the whole covariance of the {problem.rows.bounds[1]} strongest of "
            f"{len(problem.rows)} directions in the measurements. It links each other one only across the "
            "settings."
        )
    if len(used := problem.rows.first(MOST_ROWS)) < len(problem.rows):
        notes.append(
            f"Given the parameters, predictions learn from the {len(used)} strongest directions only."
        )
    if any(source.is_merged for source in sources_of(fit.posterior.dense, 0)):
        notes.append(
            f"The emulator's correlation over the inputs differs along the curve. It was sorted into at most "
            f"{MOST_TERMS} kinds, each as uncertain as its most uncertain member."
        )
    return problem


def modular_likelihood(problem: Problem, count: int | None) -> tuple[Array, int]:
    """One normal with the moments of a few of the emulator's draws, and how many those are."""
    posterior = problem.posterior
    few = posterior.thinned(count or (16 if len(posterior.draw(0)) <= 3 else 8))
    k = few.n_draws
    # A sample of the draws understates their spread, and its mean has an error of its own.
    between = 1 / k if k in (1, posterior.n_draws) else (k + 1) / (k * (k - 1))
    return problem.packed([sources_of(few, draw) for draw in range(k)], between), k


def _drawn_factors(posterior: Posterior, rng: np.random.Generator) -> Array:
    """A draw of the emulator's variance, which its fit integrated out, over the estimate. Shape (draws, 1)."""
    dof = np.minimum([[least_dof(posterior, draw)] for draw in range(posterior.n_draws)], 1e12)
    return dof / rng.chisquare(dof)


def _joint_owners(likelihoods: list[Array], p: Array, rng: np.random.Generator) -> tuple[IntArray, float]:
    """For each p, a draw of the emulator given it and the measurements; and their effective number."""
    packed = (mean_of([one]) for one in likelihoods)
    logs = [[evaluate(LIKELIHOOD_ROUTINE, one, data, np.ones(1))[0][0] for one in p] for data in packed]
    weights = softmax(logs, axis=0).T
    effective = float(1 / np.sum(weights.mean(axis=0) ** 2))
    return np.array([rng.choice(len(row), p=row) for row in weights]), effective


def calibrate(fit: Fit, field: Field, settings: Settings, context: Context, notes: list[str]) -> Result:
    """Sample the posterior. Whatever casts doubt on it is warned of, and kept among the notes."""
    posterior, joint = fit.posterior.dense, settings.inference == "joint"
    if joint and (fit.runs.layout.size > 1 or posterior.n_draws == 1):
        raise InputError(
            "Joint inference needs an emulator of one number, fitted by 'nuts' or 'laplace'. Use "
            "inference='modular'."
        )
    problem = pose(fit, field, settings, notes)
    priors, every = make_priors(problem, settings.priors), range(posterior.n_draws)
    if joint:  # p(θ, draw | all data) ∝ p(θ) p(measurements | θ, draw), since the draws follow p(· | runs)
        factors = _drawn_factors(posterior, context.rng("variance"))
        likelihoods = [problem.packed([sources_of(posterior, s, factors[s])], 0.0) for s in every]
    else:
        factors = np.array([inflation(posterior, s) for s in every])
        likelihood, count = modular_likelihood(problem, settings.emulator_draws)
        likelihoods = [likelihood]
        if count < posterior.n_draws:
            notes.append(
                f"The likelihood has the mean and covariance of {count} of the emulator's {len(every)} draws."
            )

    from bayesfgp.questions.calibration import sampling  # imports PyMC, and so comes after the checks
    from bayesfgp.questions.calibration.likelihood.model import ParameterPosterior

    target = ParameterPosterior(priors, mean_of(likelihoods))
    points, prior = target.prior_draws(context.rng("prior"))
    sizes = {"chains": settings.chains, "draws": settings.draws}
    if settings.sampler == "smc":
        draws = sampling.smc(target, context, **sizes)
    else:
        draws = sampling.nuts(target, points, context, **sizes, tune=settings.tune)

    if (further := len(draws.p) - settings.chains) > 0:
        notes.append(f"There were more modes than chains, so {further} more chains were run, one for each.")
    flat, doubts = draws.p.reshape(-1, draws.p.shape[-1]), []
    kept = np.linspace(0, len(flat) - 1, min(_KEPT, len(flat))).astype(np.int64)
    owners = context.rng("owners").permutation(np.arange(len(kept)) * len(every) // len(kept))
    if joint:
        owners, effective = _joint_owners(likelihoods, flat[kept], context.rng("owners"))
        if effective < _FEW_DRAWS:
            doubts.append(
                f"The measurements leave only {effective:.1f} of the emulator's {len(every)} draws in play, "
                "too few for joint inference to be accurate. They are at odds with the runs: use "
                "inference='modular'."
            )
    values, modes = scalars(posterior_variables(problem, draws.p, draws.others)), review.find_modes(draws.p)
    diverging = draws.statistics.get("diverging", np.zeros(draws.p.shape[:2], dtype=bool))
    moving = {name: v for name, v in values.items() if np.ptp(v) or name in field.roles.parameters}
    diagnostics = Diagnostics.of(moving, diverging)
    if modes.any():
        doubts.append(review.modes_warning(values, modes, settings.sampler))
    doubts += map(" ".join, review.parameter_doubts(problem, draws.p, prior).items())
    for doubt in doubts + ([] if modes.any() else diagnostics.problems):
        warn(doubt)
    return Result(
        fit=fit,
        field=field,
        with_discrepancy=problem.with_discrepancy,
        pooled=problem.pooled,
        joint=joint,
        sampler=settings.sampler,
        seed=context.seed,
        p=draws.p,
        prior=prior,
        others=draws.others,
        statistics=draws.statistics,
        kept=kept,
        owners=owners,
        factors=factors,
        modes=modes,
        diagnostics=diagnostics,
        notes=tuple(notes + doubts),
    )
