"""With very many runs, a calibration takes those that lie where its posterior does."""

from dataclasses import replace

import numpy as np

from bayesfgp.data.space import Continuous
from bayesfgp.posterior.posterior import slices
from bayesfgp.posterior.subset import FOCUSINGS, PatchedMean, drawn_to, lacks_runs
from bayesfgp.questions.calibration.likelihood.part import Part, about
from bayesfgp.questions.calibration.posing import Posed
from bayesfgp.questions.calibration.sampling import methods
from bayesfgp.support.arrays import Array, evenly
from bayesfgp.support.context import Context

_POINTS = 512  # that draw runs to them: about one for each run
_MEASUREMENTS = 40  # by which the best fits are found
_KEPT = (64, 32, 16, 8)  # in each step of that search, whose moves halve
_VALUES = 4_000_000  # 32 MB


def _best_fits(part: Part, theta: Array, rng: np.random.Generator) -> Array:
    """Values like these θ at which the mean of all the runs comes nearest to the measurements, by least squares."""
    field, cells, posterior = part.field, part.problem.cells, part.posterior
    patched = PatchedMean(posterior)
    rows = evenly(np.arange(len(field.y)), _MEASUREMENTS)
    x, column = field.x[field.setting[rows]], cells.column[cells.cell[rows]]
    (x, setting), scales = np.unique(x, axis=0, return_inverse=True), cells.columns.scales(posterior)

    def misfits(tried: Array) -> Array:
        points = field.roles.at(np.tile(x, (len(tried), 1)), np.repeat(tried, len(x), axis=0))
        mean = posterior.constant + patched(field.roles.space.mask_absent(points))
        values = scales.inverse(cells.columns.read(mean)).reshape(len(tried), len(x), -1)[
            :, setting.ravel(), column
        ]
        return np.sum(((values - field.y[rows]) / part.problem.scale[field.output[rows]]) ** 2, axis=1)

    ends, step = (
        (theta.min(axis=0), theta.max(axis=0)),
        np.ptp(theta, axis=0) * len(theta) ** (-1 / theta.shape[1]),
    )
    is_free = [isinstance(item, Continuous) for item in field.roles.unknowns]
    for kept in _KEPT:
        pieces = slices(len(theta), _VALUES // (len(x) * posterior.n_outputs))
        best = theta[np.argsort(np.concatenate([misfits(theta[at]) for at in pieces]))[:kept]]
        moves = (step := step / 2) * is_free * rng.standard_normal((_POINTS // kept, *best.shape))
        theta = np.vstack([best, *np.clip(best + moves, *ends)])
    return best


def _drawn_in(part: Part, p: Array, is_prior: bool, rng: np.random.Generator) -> Part:
    """With more runs about its settings at these values p of its unknowns, if they would help.

    Of the prior's, only those that fit best count.
    """
    field, theta = part.field, p[:, part.problem.slices.theta]

    def points(theta: Array) -> Array:
        pairs = (own[rng.integers(len(own), size=_POINTS)] for own in (field.x, theta))
        return field.roles.space.mask_absent(field.roles.at(*pairs))

    if not lacks_runs(part.posterior, x := points(theta)):
        return part
    x = points(_best_fits(part, theta, rng)) if is_prior else x
    return replace(part, subset=drawn_to(part.posterior, x).subset)


def focused(posed: Posed, context: Context) -> Posed:
    """The first round adds runs where all of them say that the fit is best, since the subset may know nothing of that.

    Each later one finds roughly where the posterior lies, and adds runs there. It is then narrower for the next.
    """
    if all(part.posterior.subset is None for part in posed.parts):
        return posed
    for step in range(FOCUSINGS):
        own, unknowns = context.reseeded("focus", step), posed.priors.unknowns
        prior = methods.draw_prior(posed.priors, own)
        q = (
            methods.typical(posed.quick, methods.start(posed.quick, prior, own)[0], own)
            if step
            else posed.priors.at(prior.z)[1]
        )
        parts = tuple(
            _drawn_in(part, unknowns.own(k, q), not step, own.rng("points", k))
            for k, part in enumerate(posed.parts)
        )
        if step and parts == posed.parts:
            break
        posed = replace(posed, priors=replace(posed.priors, unknowns=replace(unknowns, parts=parts)))
    for part in posed.parts:
        if part.subset is not None:
            note = (
                f"Of the {len(part.posterior.x):,} runs, {len(part.subset):,} were used: some from all over the space, "
                "and those nearest to the posterior at the measured settings."
            )
            posed.notes.append(about(part.name, note))
    return posed
