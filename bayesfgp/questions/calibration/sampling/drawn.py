"""Which method draws from a calibration's posterior, and what it hands on."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp

from bayesfgp.inference.samplers.laplace import Approximation
from bayesfgp.inference.samplers.nuts import Schedule
from bayesfgp.questions.calibration.options import Sampling
from bayesfgp.questions.calibration.posing import Posed
from bayesfgp.questions.calibration.sampling import methods
from bayesfgp.questions.calibration.sampling.rounds import Importance
from bayesfgp.questions.calibration.sampling.weighted import Weighted
from bayesfgp.questions.calibration.sampling.without import Cover, cover
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

_ACCEPT = 0.9  # at 0.85, sound problems can diverge
# The share of NUTS's draws that must still count, once weighed by all the emulator's draws. With less, the quick
# likelihood led it astray, and it is run again with more.
_STILL_COUNT = 0.3


@dataclass(frozen=True, eq=False)
class Drawn:
    """q (chain, draw, size), further variables of the user's, and the sampler's statistics under ArviZ's names.

    The draws are `worth` no more than so many independent ones. `integral` is the log of the posterior density's.
    """

    sampler: str
    q: Array
    others: dict[str, Array]
    statistics: dict[str, Array]
    worth: float = np.inf
    cover: Cover | None = None
    integral: float = np.nan
    doubts: list[str] = field(default_factory=list)


def _by_nuts(
    posed: Posed, modes: list[Approximation], schedule: Schedule, context: Context
) -> tuple[Weighted, Weighted]:
    """Weighted points for the quick target, and for the full one."""
    guide = posed.quick
    while True:
        drawn = methods.nuts(guide, modes, schedule, context)
        weighed = drawn if guide is posed.full else methods.reweighted(drawn, posed.full, context)
        if weighed.worth >= _STILL_COUNT * len(weighed.z):
            return drawn if guide is posed.quick else methods.reweighted(drawn, posed.quick, context), weighed
        guide, context = posed.finer(guide), context.reseeded("again")


def draw(posed: Posed, prior: Weighted, sampling: Sampling, context: Context) -> Drawn:
    """By importance sampling if that passes its checks, and otherwise by NUTS."""
    priors, shape = posed.priors, (sampling.chains, sampling.draws)
    if sampling.sampler == "nuts" and priors.choices:
        raise InputError("NUTS cannot step between whole numbers or levels. Use sampler='auto' or 'smc'.")
    normals, modes = methods.start(posed.quick, prior, context)
    sampler, found, doubts = "importance", None, []
    if sampling.sampler == "auto":
        rounds = Importance(posed.quick, posed.full, normals, shape[0] * shape[1], context)
        rough, weighed, is_sound = rounds.run()
        if is_sound or priors.choices:
            found = rough, weighed
        if not is_sound and found:
            doubts.append(
                "Importance sampling failed its checks, and NUTS cannot step between whole numbers or levels. The "
                "tails may be too short. Ask for more `draws`, or sample the model of `bf.specify_calibration` "
                "with `pm.sample`."
            )
        elif not is_sound:
            posed.notes.append("Importance sampling failed its checks, so NUTS was used.")
    if found is None:
        schedule = Schedule(sampling.chains, sampling.tune, sampling.draws, target_accept=_ACCEPT)
        sampler, found = "nuts", _by_nuts(posed, modes, schedule, context)
    rough, weighed = found
    if posed.stated.emulator_draws:  # the check has likelihoods of its own
        checking = replace(posed.quick, likelihoods=tuple(part.likelihood for part in posed.parts))
        rough = methods.reweighted(rough.resampled(1000, context.rng("checking")), checking, context)
    covering = cover(priors, rough, context)
    # From NUTS, the weights know the two integrals' ratio, but neither integral.
    integral = covering.integral + logsumexp(weighed.logs) - logsumexp(rough.logs)
    count, rng = shape[0] * shape[1], context.rng("resample")
    if sampler == "importance":
        theta = priors.at(weighed.z)[1][:, : len(priors.unknowns.names)]
        drawn = weighed.spread(count, theta / (theta.std(axis=0) + 1e-300), rng)
    else:
        drawn = weighed.resampled(count, rng)
    statistics = {"diverging": np.zeros(len(drawn.z), dtype=bool)} | drawn.statistics | {"lp": drawn.density}
    z, q = drawn.z.reshape(*shape, -1), priors.at(drawn.z)[1].reshape(*shape, -1)
    shaped = {name: own.reshape(shape) for name, own in statistics.items()}
    return Drawn(sampler, q, priors.others(z), shaped, weighed.worth, covering, integral, doubts)
