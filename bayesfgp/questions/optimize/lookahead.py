"""The posterior as it will be once some planned runs are made, and the law of a quantity under it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace

import numpy as np

from bayesfgp.gp.processes.component import Component
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.optimize.quantities import Quantity
from bayesfgp.support.arrays import Array

_PATHS = 192  # four pairs for each of a score's 24 draws
# Each path stands for a t with this share of the paths' spread. That hardly widens their distribution, but its tails
# leave no probability at exactly zero, and so give a search a slope to follow.
_BLUR, _BLUR_DOF = 0.2, 8.0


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


def law_of(quantity: Quantity, posterior: Posterior, seed: int) -> Callable[[Array], Mixture]:
    """A function from points to the distribution of the quantity at each, without noise.

    That is exact for an output, and for a linear functional unless the outputs are on the log scale.
    Otherwise it is made of joint draws of the outputs, which use the same random numbers at every point.
    """
    weights, columns = quantity.weights, quantity.columns
    if weights is None or not (posterior.scales.take(columns).is_identity or weights.tolist() == [1]):
        return _sampled_law(quantity, posterior, np.random.default_rng(seed))
    if weights.tolist() == [1]:
        return lambda x: posterior.mixture(x, noise=False).take(outputs=columns)
    matrix = np.zeros((posterior.n_outputs, 1))
    matrix[columns, 0] = weights
    mapped = posterior.mapped(matrix)
    return lambda x: mapped.mixture(x, noise=False)


def _sampled_law(
    quantity: Quantity, posterior: Posterior, rng: np.random.Generator
) -> Callable[[Array], Mixture]:
    pairs, columns = max(2, _PATHS // (2 * posterior.n_draws)), quantity.columns

    def deviation(component: Component) -> Callable[[Array], Array]:
        """From the latent standard deviations (N, g) to the outputs' deviations (pairs, N, k)."""
        loading = component.loading
        shocks = np.array([component.thicken(z, rng) for z in rng.standard_normal((pairs, 1, loading.rank))])
        if component.kriging.n_kinds > 1:
            return lambda sd: loading.apply(sd * shocks)[..., columns]
        shapes = loading.apply(shocks)[..., columns]
        return lambda sd: sd * shapes

    deviations = [[deviation(one) for one in posterior.draw(s)] for s in range(posterior.n_draws)]
    extra = np.zeros((posterior.n_draws, 1, 1, 1))
    if (variance := posterior.extra_variance[columns]).any():
        extra = np.sqrt(variance) * rng.standard_normal((posterior.n_draws, pairs, 1, len(columns)))

    def law(x: Array) -> Mixture:
        loc, scale = np.empty((2, posterior.n_draws, 2 * pairs, len(x)))
        for s, mean in enumerate(posterior.mean(x)[..., columns]):
            change = np.zeros((pairs, *mean.shape)) + extra[s]
            for component, deviate in zip(posterior.draw(s), deviations[s], strict=True):
                change += deviate(np.sqrt(component.latent_variances(x, component.features(x))))
            both, noise = np.concatenate([mean + change, mean - change]), posterior.scatter(x, [s])
            paths = posterior.scales.take(columns).averaged(
                both, None if noise is None else noise[:, columns]
            )
            loc[s] = np.clip(quantity.reduce(paths), -1e100, 1e100)
            scale[s] = _BLUR * np.median(np.abs(loc[s] - np.median(loc[s], axis=0)), axis=0)
        count = posterior.n_draws * 2 * pairs
        return Mixture(loc.reshape(count, -1, 1), scale.reshape(count, -1, 1), np.full((count, 1), _BLUR_DOF))

    return law
