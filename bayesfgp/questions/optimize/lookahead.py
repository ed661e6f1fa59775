"""The posterior as it will be once some planned runs are made, and the law of a quantity under it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace

import numpy as np

from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.solvers.kriging import Features
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.questions.optimize.environment import Environment
from bayesfgp.questions.optimize.quantities import Quantity
from bayesfgp.support.arrays import Array

_PATHS = 192  # four pairs for each of a score's 24 draws
# Each path stands for a t with this share of the paths' spread. That hardly widens their distribution, but its tails
# leave no probability at exactly zero, and so give a search a slope to follow.
_BLUR, _BLUR_DOF = 0.2, 8.0
# Of the prior's variance: above the error in a conditional covariance, and below any nugget.
_ROUNDING = 1e-11
_BATCH_VALUES = 2_000_000  # paths × points × outputs of one draw, held at once


def believing(component: Component, planned: Array) -> Component:
    """The component given complete runs at the `planned` points that come out just as it predicts.

    The mean stays, so the new runs' weights are zero. The widening stays too. So a noisy run beyond the others
    removes the same share of the variance as it would without widening, which is a little less than it should.
    """
    kriging = component.kriging.with_runs(planned, component.terms(planned))
    return replace(component, kriging=kriging, weights=np.pad(component.weights, ((len(planned), 0), (0, 0))))


@dataclass(frozen=True, eq=False)
class Lookahead(Posterior):
    """A posterior whose components believe in the `planned` runs. It serves for means and variances."""

    planned: Array = field(kw_only=True)
    _last: list[tuple[Array, bool, Mixture]] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def of(cls, posterior: Posterior, planned: Array) -> "Lookahead":
        given = {one.name: getattr(posterior, one.name) for one in fields(Posterior) if one.init}
        return cls(**given, planned=planned)

    def draw(self, s: int) -> tuple[Component, ...]:
        if s not in self._cache:
            now = super().draw(s)
            self._cache[s] = tuple(believing(one, self.planned) for one in now) if len(self.planned) else now
        return self._cache[s]

    def mixture(self, x: Array, *, noise: bool) -> Mixture:
        """The last one is kept, since the objective and each constraint ask about the same points."""
        if not any(noise == was and np.array_equal(x, at) for at, was, _ in self._last):
            self._last[:] = [(x.copy(), noise, super().mixture(x, noise=noise))]
        return self._last[0][2]


def law_of(
    quantity: Quantity, posterior: Posterior, seed: int, environment: Environment | None = None, sign: int = 1
) -> Callable[[Array], Mixture]:
    """A function from points to the distribution of the quantity at each, without noise.

    That is exact for an output, and for a linear functional unless the outputs are on the log scale. Otherwise, and
    over an `environment`, it is made of joint draws of the outputs, which use the same random numbers at every point.
    """
    weights, columns, environment = quantity.weights, quantity.columns, environment or Environment.none()
    is_exact = weights is not None and (posterior.scales.take(columns).is_identity or weights.tolist() == [1])
    if weights is None or not is_exact or len(environment.columns):
        environment = environment.needed_by(quantity)
        paths = paths_of(quantity, posterior, environment, _PATHS, np.random.default_rng(seed))
        return lambda x: _blurred(environment.summarise(paths(x), quantity, sign))
    if weights.tolist() == [1]:
        return lambda x: posterior.mixture(x, noise=False).take(outputs=columns)
    matrix = np.zeros((posterior.n_outputs, 1))
    matrix[columns, 0] = weights
    mapped = posterior.mapped(matrix)
    return lambda x: mapped.mixture(x, noise=False)


def _blurred(values: Array) -> Mixture:
    """From the values (draws, paths, N)."""
    scale = _BLUR * np.median(np.abs(values - np.median(values, axis=1, keepdims=True)), axis=1)
    loc, scale = values.reshape(-1, values.shape[2], 1), np.repeat(scale, values.shape[1], axis=0)[..., None]
    return Mixture(loc, scale, np.full((len(loc), 1), _BLUR_DOF))


def _roots(component: Component, x: Array, features: Features, size: int) -> Array:
    """For each `size` points in turn, a root of their conditional correlations, with the rows stacked: (N, size).

    If the latent processes differ in those, the least observed stands for all.
    """
    if size == 1:
        return np.ones((len(x), 1))
    least = np.argmin(component.kriging.information, keepdims=True)
    kriging, blocks = component.kriging.take(least), []
    for at in slices(len(x), size):
        prior, own = kriging.correlation(x[at], x[at]), Features(features.v[at], features.u[least, at])
        blocks.append(
            kriging.conditional(prior, own, own)[0] + _ROUNDING * max(prior.max(), 1) * np.eye(size)
        )
    roots = np.linalg.cholesky(np.array(blocks)).reshape(-1, size)
    return roots / np.linalg.norm(roots, axis=1, keepdims=True)


def paths_of(
    quantity: Quantity, posterior: Posterior, environment: Environment, count: int, rng: np.random.Generator
) -> Callable[[Array], Array]:
    """A function from settings to about `count` draws of a quantity in each scenario, shape (draws, paths, N, E).

    They are joint over a setting's scenarios and outputs, and come in pairs on either side of their mean.
    """
    pairs, columns = max(2, count // (2 * posterior.n_draws)), quantity.columns
    size, scales = len(environment.scenarios), posterior.scales.take(columns)

    def term(component: Component) -> Callable[[Array], tuple[Array, Array]]:
        """From points to the mean (N, k), and the deviations from it (pairs, N, k)."""
        loading, is_shared = component.loading, component.kriging.n_kinds == 1
        shocks = np.array(
            [component.thicken(z, rng) for z in rng.standard_normal((pairs, size, loading.rank))]
        )
        shocks = loading.apply(shocks)[..., columns] if is_shared else shocks

        def at(x: Array) -> tuple[Array, Array]:
            r, f = component.regressors(x)
            features = component.kriging.features(r, f)
            change = np.sqrt(component.latent_variances(x, features)) * (
                _roots(component, x, features, size) @ shocks
            )
            mean = f @ component.beta + loading.apply(r @ component.weights)
            return mean[:, columns], change if is_shared else loading.apply(change)[..., columns]

        return at

    terms = [
        [term(one) for one in posterior.draw(s) if one.diagonal[columns].any() or one.beta[:, columns].any()]
        for s in range(posterior.n_draws)
    ]
    extra = np.zeros((posterior.n_draws, 1, 1, 1))
    if (variance := posterior.extra_variance[columns]).any():
        extra = np.sqrt(variance) * rng.standard_normal((posterior.n_draws, pairs, 1, len(columns)))

    def of_draw(s: int, x: Array) -> Array:
        mean, change = posterior.constant[columns], np.zeros((pairs, len(x), len(columns))) + extra[s]
        for own_mean, own_change in (at(x) for at in terms[s]):
            mean, change = mean + own_mean, change + own_change
        both, noise = np.concatenate([mean + change, mean - change]), posterior.scatter(x, [s])
        values = quantity.reduce(scales.averaged(both, None if noise is None else noise[:, columns]))
        return np.clip(values, -1e100, 1e100).reshape(2 * pairs, -1, size)

    def paths(x: Array) -> Array:
        most = _BATCH_VALUES // (size * max(2 * pairs * posterior.n_outputs, len(posterior.x)))
        batches = (posterior.space.mask_absent(environment.cross(x[at])) for at in slices(len(x), most))
        return np.concatenate(
            [[of_draw(s, one) for s in range(posterior.n_draws)] for one in batches], axis=2
        )

    return paths
