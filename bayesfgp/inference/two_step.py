"""Zhang's two-step fit of a curve (section 4.6): estimate θ and σ² at each point, then smooth them."""

from dataclasses import replace

import numpy as np

from bayesfgp.errors import InputError
from bayesfgp.inference.modes import Mode
from bayesfgp.inference.plan import Plan
from bayesfgp.models.smoothing import smooth_rows


def smooth_along_index(plan: Plan) -> Plan:
    """The plan of independent outputs with each θ, and each log σ², replaced by its local linear fit."""
    training, layout = plan.training, plan.training.layout
    if not len(layout.dims) == len(layout.index_dims) == 1 or len(plan.parts) < 10:
        raise InputError("Independent(smooth=True) needs one curve a run, with at least 10 points that vary.")
    t = layout.coords[layout.dims[0]][training.varying]
    limits = plan.problems[0].limits
    points = smooth_rows(t, np.array([mode.point for mode in plan.modes]).T).T.reshape(len(t), -1)
    points = np.clip(points, limits.lower[limits.free], limits.upper[limits.free])
    # σ² and the length scales trade off, so σ² is estimated again at the smoothed θ.
    variances = [
        part.coefficients(training.x, training.y, {"theta": limits.theta(point)}, None)["sigma2"]
        for part, point in zip(plan.parts, points, strict=True)
    ]
    smoothed = (
        variances
        if plan.parts[0].conjugate.known is not None
        else np.exp(smooth_rows(t, np.log(variances).T)).T
    )
    problems = [
        replace(
            problem, part=replace(problem.part, conjugate=replace(problem.part.conjugate, known=variance))
        )
        for problem, variance in zip(plan.problems, smoothed, strict=True)
    ]
    return replace(plan, problems=tuple(problems), modes=tuple(Mode(point, np.nan) for point in points))
