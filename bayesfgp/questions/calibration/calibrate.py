"""Calibration from a stated model to its result: sample it, and review the draws."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from bayesfgp.data.space import Continuous
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.posterior.sources import sources_of
from bayesfgp.questions.calibration.focusing import focused
from bayesfgp.questions.calibration.likelihood.compiled import Likelihood
from bayesfgp.questions.calibration.likelihood.part import Part, about
from bayesfgp.questions.calibration.options import Asked, Sampling
from bayesfgp.questions.calibration.posing import Posed
from bayesfgp.questions.calibration.priors.record import assumed
from bayesfgp.questions.calibration.priors.unknowns import Unknowns
from bayesfgp.questions.calibration.results.doubts import emulator_doubts, modes_doubt, parameter_doubts
from bayesfgp.questions.calibration.results.modes import label_chains, seam
from bayesfgp.questions.calibration.results.result import Result
from bayesfgp.questions.calibration.sampling.drawn import Drawn, draw
from bayesfgp.questions.calibration.sampling.methods import draw_prior
from bayesfgp.questions.calibration.sampling.weighted import Weighted
from bayesfgp.questions.summaries import scalars
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.context import Context
from bayesfgp.support.errors import warn

_KEPT = 400  # draws for predictions, whose mean then errs by chance by a twentieth of their spread
_FEW_DRAWS = 5  # effective draws of the emulator in joint inference; fewer are nearly a point estimate


def _joint_owners(part: Part, p: Array, rng: np.random.Generator, doubts: list[str]) -> IntArray:
    """For each p, a draw of the emulator given it and the measurements."""
    problem = part.problem
    each = ([[sources_of(problem.posterior, s, own)]] for s, own in enumerate(part.factors))
    weights = softmax([Likelihood.mean_of(problem, one, 0.0)(p) for one in each], axis=0).T
    if (effective := 1 / np.sum(weights.mean(axis=0) ** 2)) < _FEW_DRAWS:
        text = (
            f"The measurements leave only {effective:.1f} of the emulator's {len(part.factors)} draws in play, too "
            "few for joint inference to be accurate. They are at odds with the runs: use inference='modular'."
        )
        doubts.append(about(part.name, text))
    return np.array([rng.choice(len(row), p=row) for row in weights])


def _unwound(unknowns: Unknowns, q: Array, prior: Array) -> tuple[Array, Array]:
    """Both, with each angle moved by whole turns so that the posterior's draws lie side by side."""
    q, prior = q.copy(), prior.copy()
    for k, (_, item, _) in enumerate(unknowns.parameters):
        if isinstance(item, Continuous) and item.is_whole_circle and np.ptp(q[..., k]) > 0.5:
            start = seam(q[..., k].ravel())
            q[..., k], prior[:, k] = ((own[..., k] - start) % 1 + start for own in (q, prior))
    return q, prior


def _diagnostics(result: Result, drawn: Drawn, has_walls: bool) -> Diagnostics:
    # R-hat ranks the distances from the median, which are all one if two values share the draws evenly.
    ties = np.random.default_rng(0).random(drawn.q.shape[:2])
    moving = {
        name: own + np.ptp(own) / 2 * ties if len(np.unique(own)) == 2 else own
        for name, own in scalars(result.variables).items()
        if np.ptp(own)
    }
    # NUTS counts a step across a constraint as a divergence, though it rightly turns back there.
    diverging = np.zeros(ties.shape, dtype=bool)
    if not has_walls:
        diverging = drawn.statistics.get("diverging", diverging).astype(bool)
    found = Diagnostics.of(moving, diverging) if moving else Diagnostics()
    return replace(found, ess=min(found.ess, drawn.worth))


def conclude(
    posed: Posed, prior: Weighted, drawn: Drawn, sampling: Sampling | None, context: Context
) -> Result:
    """Whatever casts doubt on the draws is warned of, and kept among the notes.

    `sampling` is how to draw again, and is None if the user has added to the model.
    """
    unknowns, joint, doubts = drawn.unknowns, posed.stated.inference == "joint", list[str]()
    q, before = _unwound(unknowns, drawn.q, posed.priors.at(prior.z)[1])
    flat = q.reshape(-1, q.shape[-1])
    kept, owners = np.linspace(0, len(flat) - 1, min(_KEPT, len(flat))).astype(np.int64), []
    for k, part in enumerate(unknowns.parts):
        rng, evenly = context.rng("owners", k), np.arange(len(kept)) * len(part.factors) // len(kept)
        owners.append(
            _joint_owners(part, unknowns.own(k, flat[kept]), rng, doubts)
            if joint
            else rng.permutation(evenly)
        )
    result = Result(
        parts=unknowns.parts,
        separate=unknowns.separate,
        pooled=unknowns.pooled,
        joint=joint,
        sampler=drawn.sampler,
        seed=context.seed,
        p=q,
        prior=before,
        others=drawn.others,
        statistics=drawn.statistics,
        kept=kept,
        owners=tuple(owners),
        modes=label_chains(q),
        diagnostics=Diagnostics(),
        notes=(),
        assumed=assumed(posed.priors),
        log_evidence=float(drawn.integral - logsumexp(prior.logs)),
    )
    if sampling is not None:
        stated, constraints = posed.stated, np.column_stack(posed.priors.constraints).tolist()
        result = replace(
            result, asked=Asked(dict(stated.priors or {}), constraints, stated.emulator_draws, sampling)
        )
    if drawn.cover:
        result = replace(result, cover=drawn.cover.q, cover_weights=drawn.cover.weights)
    diagnostics = _diagnostics(result, drawn, len(posed.priors.constraints[1]) > 0)
    doubts += map(
        str,
        [*result.misfit.doubts, *emulator_doubts(result), *modes_doubt(result), *parameter_doubts(result)],
    )
    for doubt in [*doubts, *drawn.doubts, *([] if result.modes.any() else diagnostics.problems)]:
        warn(doubt)
    notes = (*posed.notes, *drawn.notes, *result.misfit.rough, *drawn.doubts, *doubts)
    reviewed = replace(result, diagnostics=diagnostics, notes=notes)
    vars(reviewed)["misfit"] = result.misfit  # it would take seconds to work out again
    return reviewed


def calibrate(posed: Posed, sampling: Sampling, context: Context) -> Result:
    posed = focused(posed, context)
    prior = draw_prior(posed.priors, context)
    if sampling.sampler != "smc":
        return conclude(posed, prior, draw(posed, prior, sampling, context), sampling, context)
    from bayesfgp.questions.calibration.sampling.from_model import smc  # imports PyMC

    start = posed.priors.at(prior.z[:1])[1][0]
    return conclude(
        posed, prior, smc(posed, start, sampling.chains, sampling.draws, context), sampling, context
    )
