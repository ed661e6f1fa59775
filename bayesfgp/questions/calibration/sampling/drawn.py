"""Which method draws from a calibration's posterior, and what it hands on."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayesfgp.inference.samplers.nuts import Schedule
from bayesfgp.questions.calibration.options import Sampling
from bayesfgp.questions.calibration.posing import Posed
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.priors.unknowns import Unknowns
from bayesfgp.questions.calibration.sampling import methods
from bayesfgp.questions.calibration.sampling.guide import refined
from bayesfgp.questions.calibration.sampling.rounds import Importance
from bayesfgp.questions.calibration.sampling.weighted import Weighted
from bayesfgp.questions.calibration.sampling.without import Cover, cover
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

_ACCEPT = 0.9  # at 0.85, sound problems can diverge


@dataclass(frozen=True, eq=False)
class Drawn:
    """q (chain, draw, size), further variables of the user's, and the sampler's statistics under ArviZ's names.

    The `unknowns` have the parts to check them by. The draws are `worth` no more than so many independent ones, and
    `integral` is the log of the posterior density's.
    """

    sampler: str
    unknowns: Unknowns
    q: Array
    others: dict[str, Array]
    statistics: dict[str, Array]
    worth: float = np.inf
    cover: Cover | None = None
    integral: float = np.nan
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


_FELL_BACK = "Importance sampling failed its checks, so NUTS was used."
_UNSOUND = (
    "Importance sampling failed its checks, and NUTS cannot step between whole numbers or levels. The tails may be too "
    "short. Ask for more `draws`, or sample the model of `bf.specify_calibration` with `pm.sample`."
)


def draw(posed: Posed, prior: Weighted, sampling: Sampling, context: Context) -> Drawn:
    """By importance sampling if that passes its checks, and otherwise by NUTS."""
    priors, full, count = posed.priors, posed.full, sampling.chains * sampling.draws
    if sampling.sampler == "nuts" and priors.choices:
        raise InputError("NUTS cannot step between whole numbers or levels. Use sampler='auto' or 'smc'.")
    normals, modes = methods.start(posed.quick, prior, context)
    unknowns = refined(posed, methods.typical(posed.quick, normals, context))
    checking = Target(priors, tuple(part.likelihood for part in unknowns.parts))
    is_own_guide = posed.stated.inference == "joint" or checking.likelihoods == full.likelihoods
    guide, is_sound, rng = full if is_own_guide else checking, False, context.rng("resample")
    if sampling.sampler == "auto":
        rough, weighed, is_sound = Importance(guide, full, normals, count, context).run()
    by_nuts = not is_sound and not priors.choices
    if by_nuts:
        schedule = Schedule(sampling.chains, sampling.tune, sampling.draws, target_accept=_ACCEPT)
        rough = methods.nuts(guide, modes, schedule, context)
        weighed = rough if is_own_guide else methods.reweighted(rough, full, context)
        drawn = weighed.resampled(count, rng)
    else:
        theta = priors.at(weighed.z)[1][:, : len(unknowns.names)]
        drawn = weighed.spread(count, theta / (theta.std(axis=0) + 1e-300), rng)
    if checking.likelihoods != guide.likelihoods:
        rough = methods.reweighted(rough.resampled(count, context.rng("checking")), checking, context)
    covering = cover(priors, unknowns, rough, normals, context)
    shape = sampling.chains, sampling.draws
    statistics = {"diverging": np.zeros(count, dtype=bool)} | drawn.statistics | {"lp": drawn.density}
    return Drawn(
        sampler="nuts" if by_nuts else "importance",
        unknowns=unknowns,
        q=priors.at(drawn.z)[1].reshape(*shape, -1),
        others=priors.others(drawn.z.reshape(*shape, -1)),
        statistics={name: own.reshape(shape) for name, own in statistics.items()},
        worth=weighed.worth,
        cover=covering,
        # From NUTS, the weights know the two integrals' ratio, but neither integral.
        integral=covering.integral + logsumexp(weighed.logs) - logsumexp(rough.logs),
        notes=(_FELL_BACK,) * (by_nuts and sampling.sampler == "auto"),
        doubts=(_UNSOUND,) * (not by_nuts and not is_sound),
    )
