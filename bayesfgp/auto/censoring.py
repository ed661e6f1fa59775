"""Whether to censor a curve or map that often lies on a limit."""

from bayesfgp.auto.choice import first_loss
from bayesfgp.auto.training import make_training
from bayesfgp.data.runs import Runs
from bayesfgp.gp.scales import Scales
from bayesfgp.model.options import Options
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.context import Context


def training_on(
    runs: Runs, options: Options, scales: Scales, context: Context, notes: list[str]
) -> TrainingSet:
    """The training set, censored where the scales say so, unless its curves are then predicted worse.

    Each cell's censored values are drawn apart from its neighbours'. That gains where a smooth value is cut off,
    but only adds noise where the limit is one value among others, as zero is for small counts.
    """
    training = make_training(runs, options, scales, context, notes)
    if training.censored is None or not runs.layout.is_curve:
        return training
    plain = make_training(runs, options, scales.uncensored(), context, [])
    return min(training, plain, key=lambda one: first_loss(one, context))
