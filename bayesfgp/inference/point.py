"""Point estimates of θ: MAP, REML, ML, penalised ML and cross-validation."""

from functools import partial

import numpy as np

from bayesfgp.gp.solvers.kriging import Kriging
from bayesfgp.inference.samplers.modes import Mode, Objective, maximise
from bayesfgp.model.options import POINT_METHODS, Options
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

_FURTHEST = 5  # prior sds. Beyond them the likelihood is flat, and an estimate may as well stop.
# But a smooth simulator's likelihood rises with logit(power/2) until the power is 2 to the last digit, as it is here.
_POWER_OF_TWO = 37.0


def _box(submodel: Submodel) -> tuple[Array, Array]:
    mean, sd, limits = submodel.prior.mean, submodel.prior.sd, submodel.limits
    lower, upper = limits.lower[limits.free], limits.upper[limits.free]
    low = np.where(np.isfinite(lower), lower, np.minimum(mean, upper) - _FURTHEST * sd)
    is_power = np.array([one.link == "power" for one in submodel.process.parameters for _ in range(one.size)])
    high = np.where(is_power[limits.free], _POWER_OF_TWO, np.maximum(mean, lower) + _FURTHEST * sd)
    return low, np.where(np.isfinite(upper), upper, high)


def starting_points(submodel: Submodel, objective: Objective, count: int, rng: np.random.Generator) -> Array:
    """Starts for a smooth and noisy explanation, for a wiggly and exact one, and then scattered about those."""
    mean, sd = submodel.prior.mean, submodel.prior.sd
    lower, upper = _box(submodel)
    names = np.array([block.name for block in submodel.process.parameters for _ in range(block.size)])
    free = submodel.limits.free
    lengths, nuggets = (np.char.endswith(names, end)[free] for end in ("length_scale", "nugget"))

    def best_start(shortenings: tuple[float, ...], noise: float) -> Array:
        best, value = mean, -np.inf
        for shorter in shortenings:
            trial = np.clip(mean - shorter * lengths + noise * nuggets, lower, upper)
            if (own := objective(trial)[0]) < value:
                break
            best, value = trial, own
        return best

    # A generous nugget smooths the surface, and lets the climb find the long length scales first.
    starts = [best_start((0, 1.2, 2.4, 3.6, 5), 5.0)]
    if count > 1:
        starts.append(best_start((2.4, 3, 3.6, 4.4), 0.0))
    starts += [starts[k % 2] + 0.5 * sd * rng.standard_normal(len(mean)) for k in range(count - 2)]
    return np.array(starts)


def penalised(submodel: Submodel, strength: float | bool, free: Array) -> tuple[float, Array]:
    """ℓ − λ Σ θ_k², with θ = 1/(2 length²) as in exp(−θh²). Zhang's (3.48) has λ = 1/√(n log n)."""
    n, rates = len(submodel.x), np.zeros(submodel.process.parameters.size)
    strength = 1 / np.sqrt(n * np.log(n)) if strength is True else strength
    where = submodel.process.parameters.slices["length_scale"]
    rates[where] = np.exp(-2 * submodel.limits.theta(free)[where]) / 2
    value, gradient = submodel.log_likelihood(free)
    return value - float(strength * rates @ rates), gradient + 4 * strength * rates[submodel.limits.free] ** 2


def cross_validation(submodel: Submodel, free: Array) -> tuple[float, Array]:
    """−(n/2) log of the sum of squared leave-one-out errors e = Py/diag(P), over the standardised outputs.

    With dP = −P dK P, that sum has the gradient P diag(2e²/d) P − P(2e/d)(Py)ᵀ in K, where d = diag(P).
    """
    process, theta = submodel.process, submodel.limits.theta(free)
    rows, y = process.targets(submodel.y)
    x, own, gradient = submodel.x[rows], process.covariance.parameters.size, np.zeros(len(theta))
    y = y[:, ~np.isnan(y).any(axis=0) & (np.ptp(y, axis=0) > 0)]
    if not y.size:
        raise InputError("method='cv' needs an output that every run has. Use method='reml' instead.")
    f = process.terms(x)
    try:
        precision = Kriging.of(process.covariance, theta, x, f).precision()
    except np.linalg.LinAlgError:
        return -np.inf, gradient[submodel.limits.free]
    pull = precision @ ((y - f @ np.linalg.lstsq(f, y)[0]) / y.std(axis=0))
    diagonal = np.diag(precision)[:, None]
    errors = pull / diagonal
    by_k = (precision * np.sum(2 * errors**2 / diagonal, axis=1)) @ precision
    by_k -= precision @ (2 * errors / diagonal) @ pull.T
    gradient[:own] = process.covariance.gradient(theta, x, by_k)
    total = np.sum(errors**2) + 1e-30
    return -len(x) / 2 * np.log(total), -len(x) / 2 * gradient[submodel.limits.free] / total


def default_starts(submodel: Submodel, options: Options, processes: int = 1) -> int:
    """More starts where they are cheap: small problems are also the ones with several modes.

    Draws lean less on the mode than a point estimate does, so all their model's `processes` share one allowance.
    """
    cost = submodel.likelihood.cost * (1 if options.method in POINT_METHODS else 3 * processes)
    return 1 + sum(cost < limit for limit in (6e-3, 1.5e-3, 1e-4))


def find_mode(
    submodel: Submodel,
    options: Options,
    rng: np.random.Generator,
    start: Array | None = None,
    *,
    rough: bool = False,
    processes: int = 1,
) -> Mode:
    """The estimate that `options.method` asks for; for the Bayesian methods, the mode under the default priors.

    A `start` (all of θ) replaces the search over several, unless `options.starts` asks for those too. A `rough` mode,
    like one from which draws will start, need not be found to the last digit. The model has so many `processes`.
    """
    objective: Objective = submodel.log_posterior if options.is_bayesian else submodel.log_likelihood
    if options.penalty:
        objective = partial(penalised, submodel, options.penalty)
    is_rough = rough or options.method not in POINT_METHODS or submodel.likelihood.cost >= 6e-3
    box, tolerance = _box(submodel), 2e-2 if is_rough else 1e-3
    starts = [] if start is None else [start[submodel.limits.free]]
    if start is None or options.starts or not np.isfinite(objective(np.clip(starts[0], *box))[0]):
        count = options.starts or default_starts(submodel, options, processes)
        starts += [*starting_points(submodel, objective, count, rng)]
    mode = maximise(objective, np.array(starts), *box, tolerance=tolerance)
    if not np.isfinite(mode.value):
        raise InputError(
            "The correlation matrix of the runs is singular wherever it was tried: some runs are too close for "
            "so small a nugget. Use nugget='estimate', a rougher kernel, or shorter length scales."
        )
    if options.method != "cv":
        return mode
    # Leaving out whole runs says nothing of the index, whose parameters keep their REML estimates.
    index = submodel.limits.free >= submodel.process.covariance.parameters.size
    starts = [mode.point, *(np.where(index, mode.point, point) for point in starts)]
    return maximise(partial(cross_validation, submodel), np.array(starts), *box, tolerance=tolerance)
