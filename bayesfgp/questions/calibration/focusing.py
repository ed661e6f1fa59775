"""With very many runs, a calibration takes those that lie where its posterior does."""

from dataclasses import replace

import numpy as np

from bayesfgp.posterior.subset import FOCUSINGS, drawn_to, lacks_runs
from bayesfgp.questions.calibration.likelihood.part import Part, about
from bayesfgp.questions.calibration.posing import Posed
from bayesfgp.questions.calibration.sampling import methods
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context

_POINTS = 512  # that draw runs to them: about one for each run


def _drawn_in(part: Part, p: Array, rng: np.random.Generator) -> Part:
    """With more runs about its settings at these values p of its unknowns, if they would help."""
    field = part.field
    x, theta = (
        own[rng.integers(len(own), size=_POINTS)] for own in (field.x, p[:, part.problem.slices.theta])
    )
    x = field.roles.space.mask_absent(field.roles.at(x, theta))
    return replace(part, subset=drawn_to(part.posterior, x).subset) if lacks_runs(part.posterior, x) else part


def focused(posed: Posed, context: Context) -> Posed:
    """Each round finds roughly where the posterior lies, and adds runs there. It is then narrower for the next."""
    if all(part.posterior.subset is None for part in posed.parts):
        return posed
    for step in range(FOCUSINGS):
        own, unknowns = context.reseeded("focus", step), posed.priors.unknowns
        normals = methods.start(posed.quick, methods.draw_prior(posed.priors, own), own)[0]
        q = methods.typical(posed.quick, normals, own)
        parts = tuple(
            _drawn_in(part, unknowns.own(k, q), own.rng("points", k)) for k, part in enumerate(posed.parts)
        )
        if parts == posed.parts:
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
