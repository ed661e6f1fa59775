"""What the cheap runs bought."""

from bayesfgp.auto.fit import Fit
from bayesfgp.model.options import POINT_METHODS, Options
from bayesfgp.questions.validation.held_out import in_closed_form
from bayesfgp.questions.validation.scores import Validation
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

_FEWEST_RUNS = 3  # one to leave out, and two for a mean and a variance
_DRAWS = 40  # enough to compare two scores by, and quicker than a whole fit
_KEPT = "kernel", "transform", "support", "noise", "censor", "repeats", "regimes", "blend", "widen"


def without_cheap_runs(fit: Fit, level: float) -> Validation | None:
    """The scores of the finest runs, each left out in turn, by a new fit to those alone. None if there can be none."""
    from bayesfgp.auto.infer import infer

    runs, given = fit.runs.finest_alone(), fit.options
    if len(runs) < _FEWEST_RUNS:
        return None
    method = "map" if given.method in POINT_METHODS else "laplace"
    options = Options(method, draws=_DRAWS, **{name: getattr(given, name) for name in _KEPT})
    try:
        return in_closed_form(infer(runs, options, Context(fit.seed), checks=False)[0], level)
    except InputError:
        return None
