"""The options that cannot go with each other, or with periodic inputs, known noise or gradients."""

import numpy as np

from bayesfgp.data.runs import Runs
from bayesfgp.data.space import Continuous
from bayesfgp.gp.kernels.families import Bohman, Cubic
from bayesfgp.model.options import Options
from bayesfgp.model.trends import FunctionalLinear, Profiles
from bayesfgp.support.errors import InputError


def check_combination(runs: Runs, options: Options) -> None:
    """Refuse what the runs do not allow."""
    structure, trend = options.structure, options.trend
    if structure and isinstance(trend, FunctionalLinear) and trend.smooth and not structure.is_one_process:
        raise InputError("Smoothed coefficient curves need structure='shared', 'separable' or 'kronecker'.")
    if structure and structure.is_two_step and (options.method in ("nuts", "laplace") or options.priors):
        raise InputError(
            "The two-step fit is a point estimate with no priors of yours. Use method='map' or 'reml'."
        )
    is_periodic = any(isinstance(item, Continuous) and item.period for item in runs.space)
    if is_periodic and isinstance(options.kernel, Cubic | Bohman):
        raise InputError(
            f"The kernel ({options.kernel}) cannot take a periodic input. Use 'gaussian' or a Matérn."
        )
    if runs.sd is None and runs.gradients is None:
        return
    what = "known noise" if runs.sd is not None else "gradients"
    if options.method == "cv":
        raise InputError(f"method='cv' cannot take {what}. Use method='map' or 'reml'.")
    if isinstance(trend, FunctionalLinear | Profiles):
        raise InputError(f"The trend {type(trend).__name__} cannot take {what}. Use a plain trend.")
    if runs.sd is not None and structure and not structure.takes_known_noise(runs.layout.size):
        raise InputError(
            f"The structure ({structure}) cannot take known noise. Use structure='independent' or 'basis', or learn "
            "the noise with noise='varying'."
        )
    if runs.gradients is None:
        return
    if structure and not structure.takes_slopes(has_holes=bool(np.isnan(runs.y).any())):
        raise InputError(
            f"The structure ({structure}) cannot take gradients with these outputs. Use structure='shared', 'basis' "
            "or 'independent'."
        )
    if options.kernel is not None and not options.kernel.takes_slopes:
        raise InputError(
            f"The kernel ({options.kernel}) cannot take gradients. Use 'gaussian', 'matern52' or 'matern32'."
        )
