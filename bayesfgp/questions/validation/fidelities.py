"""What the cheap runs bought."""

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.data.runs import Runs
from bayesfgp.model.options import POINT_METHODS, Options
from bayesfgp.questions.validation.held_out import left_out
from bayesfgp.questions.validation.scores import Validation
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

_FEWEST_RUNS, _DRAWS = 3, 40


def without_cheap_runs(fit: Fit, level: float) -> Validation | None:
    """The scores of the finest runs, each left out in turn, by a new fit to those alone. None if there can be none."""
    from bayesfgp.auto.infer import infer

    fine, space, given = fit.runs.take(fit.runs.finest), fit.runs.space, fit.options
    if len(fine) < _FEWEST_RUNS or np.isnan(fine.y).all(axis=0).any():
        return None
    gradients = None if fine.gradients is None else np.delete(fine.gradients, space.fidelity_columns, axis=1)
    runs = Runs(
        space.plain,
        space.plain_part(fine.x),
        fine.y,
        fine.layout,
        fine.labels,
        sd=fine.sd,
        gradients=gradients,
    )
    method = "map" if given.method in POINT_METHODS else "laplace"
    options = Options(
        method,
        given.kernel,
        transform=given.transform,
        support=given.support,
        noise=given.noise,
        censor=given.censor,
        draws=_DRAWS,
    )
    try:
        return left_out(infer(runs, options, Context(fit.seed), checks=False)[0], level)
    except InputError:
        return None
