"""An emulator's draws as independent sources of error, and packed for compiled code."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.kernels.correlation import Correlation
from bayesfgp.gp.kernels.surface import Surface
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.loading import through
from bayesfgp.gp.processes.terms import Term
from bayesfgp.posterior.native.emulator import COMPONENT, EMULATOR
from bayesfgp.posterior.native.maps import packed_map
from bayesfgp.posterior.native.noise import SURFACE
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing
from bayesfgp.support.native.packing import Pieces, pack, pieces
from bayesfgp.support.native.simd import whole_lanes
from bayesfgp.support.student import t_inflation

# Each term costs a covariance among the points. With this many, the terms that are merged differ little.
MOST_TERMS = 16


def least_dof(posterior: Posterior, draw: int) -> float:
    """The fewest degrees of freedom among a draw's components."""
    dof = min((component.dof for component in posterior.draw(draw)), default=np.inf)
    if dof <= 2:
        raise InputError(
            "The emulator has so few runs that its variance is infinite. Add runs, and fit again."
        )
    return dof


def inflation(posterior: Posterior, draw: int) -> Array:
    """For each output, the variance of a draw's Student-t over its squared scale."""
    least_dof(posterior, draw)  # refuses an infinite variance
    return t_inflation(posterior.dof(posterior.draw(draw)))


def viewed(values: Array, view: Array | None) -> Array:
    """The values (..., M) that a linear `view` (m, M), if there is one, makes of the outputs (..., m)."""
    return values if view is None else values @ view


@dataclass(frozen=True, eq=False)
class Source:
    """A component whose variance is multiplied by `factor` (m,), with its latent processes sorted into terms.

    The processes of a term share one conditional correlation. Truncated curves and white noise can give each
    process its own. Beyond `most_terms`, by default `MOST_TERMS`, similar ones are given that of the least informed
    among them. Noise that varies with the inputs is a last term, if it is `noisy`.
    """

    component: Component
    factor: Array | float
    noisy: bool = True
    most_terms: int | None = None

    @cached_property
    def log_noise(self) -> Surface | None:
        """The logarithm of the noise that varies with the inputs, if any does."""
        covariance, theta = self.component.kriging.covariance, self.component.kriging.theta
        return covariance.noise.log_varying(theta[covariance.noise_entries]) if self.noisy else None

    @cached_property
    def _sorted(self) -> tuple[IntArray, IntArray, bool]:
        information = self.component.kriging.information
        levels, first, which = np.unique(information, return_index=True, return_inverse=True)
        if len(levels) <= (most := self.most_terms or MOST_TERMS):
            return first, np.broadcast_to(which, self.component.loading.rank), False
        logs = np.log(levels / levels[0])
        bins = np.minimum(logs / logs[-1] * most, most - 1).astype(int)
        _, lowest, merged = np.unique(bins, return_index=True, return_inverse=True)
        return first[lowest], merged[which], True

    @property
    def term_of_latent(self) -> IntArray:
        return self._sorted[1]

    @property
    def is_merged(self) -> bool:
        return self._sorted[2]

    @cached_property
    def reduced(self) -> Component:
        """The component with one conditional correlation a term."""
        return replace(self.component, kriging=self.component.kriging.take(self._sorted[0]))

    def correlations(self, x: Array) -> Array:
        """Each term's conditional correlation among the points, (terms, N, N): widened, and without the nugget."""
        terms = self.reduced.correlations(x, noise=False)
        if self.log_noise is None:
            return terms
        site = number_sites(x)[0]
        return np.array([*terms, (site[:, None] == site) * np.exp(self.log_noise(x))])

    @cached_property
    def nugget(self) -> Array:
        """The noise (g,) that does not vary, at the finest fidelity."""
        kriging, space = self.component.kriging, self.component.terms.space
        x = space.at_finest(kriging.x[:, : space.width])
        varying = 0.0 if self.log_noise is None else np.exp(self.log_noise(x))
        return self.noisy * np.maximum(kriging.noise(x) - varying, 0).mean(axis=0)

    def loadings(self, view: Array | None = None) -> list[Array]:
        """Each term's loading (its processes, M) on the viewed outputs, and last that of the nugget."""
        root, loading = np.sqrt(self.factor), self.component.loading
        whole = root * loading.matrix if view is None else through(loading, (root * view.T).T)
        kept, term, _ = self._sorted
        terms = [whole[term == t] for t in range(len(kept))]
        if self.log_noise is not None:
            terms.append(whole)
        return [*terms, np.sqrt(self.nugget)[:, None] * whole]

    def _mean_map(self, view: Array | None) -> tuple[Array, Array]:
        """A map from (r, f) to latent values, and their loading; or, if that is less work, to the viewed outputs."""
        component = self.component
        (n, rank), terms = component.weights.shape, len(component.terms)
        latent = np.eye(rank + terms, n + terms, n - rank)
        latent[:rank] = _widened(component.weights.T, n + terms)
        seen = component if view is None else component.mapped(view)
        loading = np.vstack([seen.loading.matrix, seen.beta]).T
        return (loading @ latent, np.zeros((0, 0))) if len(loading) <= len(latent) else (latent, loading)

    def packed(
        self, view: Array | None, x: Array, functions: list[Term], draw: int, first_term: int
    ) -> Pieces:
        """What compiled code reads. The values of trend `functions` follow a point's columns."""
        kriging, terms = self.component.kriging, self.component.terms.terms
        powers = np.zeros((len(terms), x.shape[1] + len(functions)), dtype=np.int64)
        levels = np.full(powers.shape, -1)
        for k, term in enumerate(terms):
            own = term.powers if term.function is None else [(x.shape[1] + functions.index(term), 1)]
            for column, power in own:
                powers[k, column] += power
            for column, level in term.levels:
                levels[k, column] = level
        variance, signs = self.reduced.kriging.low_rank(len(terms))
        mean, loading = self._mean_map(view)
        correlation, rows = kriging.correlation, _padded_for_simd(np.vstack([variance.T, mean]))
        return pieces(
            COMPONENT,
            draw=draw,
            first_term=first_term,
            first_mean=variance.shape[1],
            **_kernel(correlation),
            sites=len(kriging.x),
            runs=_padded_for_simd(correlation.features(kriging.x)),
            powers=powers,
            levels=levels,
            width=rows.shape[1],
            map=packed_map(rows, len(x)),
            loading=loading,
            prior=np.zeros((0, 0)) if correlation.is_switched else correlation(x, x),
            signs=_widened(signs, len(rows)),
            noise=np.zeros(0) if self.log_noise is None else _packed_surface(self.log_noise),
        )

    def width(self, outputs: int) -> int:
        """How many values its maps give, for so many viewed outputs."""
        n, free = self.component.kriging.f.shape
        latent = self.component.loading.rank + len(self.component.terms)
        return n + free * len(self) + min(outputs, latent)

    def __len__(self) -> int:
        """The number of terms."""
        return len(self._sorted[0]) + (self.log_noise is not None)


Draws = Sequence[Sequence[Source]]


def _widened(rows: Array, width: int) -> Array:
    out = np.zeros((len(rows), width))
    out[:, : rows.shape[1]] = rows
    return out


def _padded_for_simd(rows: Array) -> Array:
    return _widened(rows, whole_lanes(rows.shape[1]))


def _kernel(correlation: Correlation) -> dict[str, Array]:
    return {"kernel": correlation.table, "constants": correlation.constants, "theta": correlation.theta}


def _packed_surface(surface: Surface) -> Array:
    kernel = _kernel(surface.correlation)
    return pack(SURFACE, **kernel, anchors=surface.anchors, weights=surface.weights, offset=surface.offset)


def sources_of(
    posterior: Posterior, draw: int, factor: Array | float | None = None, *, noisy: bool = True
) -> list[Source]:
    """One draw's sources. By default they have the variance of their Student-t."""
    factor = inflation(posterior, draw) if factor is None else factor
    return [Source(component, factor, noisy) for component in posterior.draw(draw)]


def trend_functions(draws: Draws) -> list[Term]:
    """The trend terms that are functions of the user's."""
    terms = (term for sources in draws for source in sources for term in source.component.terms.terms)
    return list(dict.fromkeys(term for term in terms if term.function is not None))


def no_derivative(functions: list[Term], inputs: str) -> InputError:
    return InputError(
        f"The emulator's trend has your function {listing(term.name for term in functions)}, which cannot be "
        f"differentiated with respect to {inputs}. Fit with polynomial terms, such as trend=['a', 'a*b']."
    )


def pack_emulator(
    posterior: Posterior, draws: Draws, x: Array, point: IntArray, column: IntArray, view: Array | None = None
) -> Pieces:
    """These draws, for some cells. Each is at one `point` among x, and in one `column` of the viewed outputs."""
    parts, terms, widest, functions = [], 0, 0, trend_functions(draws)
    constant = viewed(posterior.constant, view)
    for draw, sources in enumerate(draws):
        for source in sources:
            parts.append(source.packed(view, x, functions, draw, terms))
            terms += len(source)
            widest = max(widest, source.width(len(constant)))
    edges = np.zeros((0, 0)) if posterior.beyond is None else posterior.beyond.edges
    sizes = {"draws": len(draws), "terms": terms, "widest": widest}
    return pieces(EMULATOR, *parts, **sizes, point=point, column=column, constant=constant, edges=edges)
