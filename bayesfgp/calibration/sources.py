"""An emulator's draws as independent sources of error, and packed for compiled code."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.arrays import Array, IntArray
from bayesfgp.calibration.cells import Columns
from bayesfgp.calibration.compiled.emulator import features
from bayesfgp.calibration.compiled.packing import pack
from bayesfgp.data.names import listing
from bayesfgp.errors import InputError
from bayesfgp.posterior.component import Component
from bayesfgp.posterior.mixture import t_inflation
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.terms import Term

MOST_TERMS = 16


def least_dof(posterior: Posterior, draw: int) -> float:
    """The fewest degrees of freedom among a draw's components."""
    dof = min((component.dof for component in posterior.draw(draw)), default=np.inf)
    if dof <= 2:
        raise InputError(
            "The emulator has so few runs that its variance is infinite. Add runs, and fit again."
        )
    return dof


def inflation(posterior: Posterior, draw: int) -> float:
    """The variance of a draw's Student-t over its squared scale."""
    return float(t_inflation(np.array(least_dof(posterior, draw))))


@dataclass(frozen=True, eq=False)
class Source:
    """A component whose variance is multiplied by `factor`, with its latent processes sorted into terms.

    The processes of a term share one conditional correlation. Truncated curves and white noise can give each
    process its own. Beyond `MOST_TERMS`, similar ones are given that of the least informed among them.
    """

    component: Component
    factor: float

    @cached_property
    def _sorted(self) -> tuple[IntArray, IntArray, bool]:
        gain = self.component.process.gain
        # The gains are nested, so their sums order them.
        levels, first, which = np.unique(gain.sum(axis=0), return_index=True, return_inverse=True)
        if len(levels) <= MOST_TERMS:
            return first, np.broadcast_to(which, self.component.loading.rank), False
        logs = np.log(levels / levels[0])
        bins = np.minimum(logs / logs[-1] * MOST_TERMS, MOST_TERMS - 1).astype(int)
        _, lowest, merged = np.unique(bins, return_index=True, return_inverse=True)
        return first[lowest], merged[which], True

    @property
    def is_merged(self) -> bool:
        return self._sorted[2]

    @cached_property
    def _reduced(self) -> Component:
        process, kept = self.component.process, self._sorted[0]
        if process.gain.shape[1] == 1:
            return self.component
        return replace(
            self.component, process=replace(process, gain=process.gain[:, kept], noise=process.noise[kept])
        )

    def correlations(self, x: Array) -> Array:
        """Each term's conditional correlation among the points, shape (terms, N, N), without the nugget."""
        return self._reduced.correlations(x, noise=False)

    def loadings(self, columns: Columns) -> list[Array]:
        """Each term's loading (its processes, M) on the columns, and last the nugget's."""
        whole, (kept, term, _) = (
            np.sqrt(self.factor) * columns.read(self.component.loading.matrix),
            self._sorted,
        )
        nugget = np.sqrt(self.component.process.noise)[:, None] * whole
        return [*(whole[term == t] for t in range(len(kept))), nugget]

    def packed(self, columns: Columns, x: Array, functions: list[Term], draw: int, first_term: int) -> Array:
        """In the order that compiled code reads. The values of trend `functions` follow a point's own columns."""
        component, process = self.component, self._reduced.process
        (n, free), p, width = process.f.shape, len(component.terms), x.shape[1]
        powers = np.zeros((p, width + len(functions)), dtype=np.int64)
        levels = np.full(powers.shape, -1)
        for k, term in enumerate(component.terms.terms):
            for column, power in (
                term.powers if term.function is None else [(width + functions.index(term), 1)]
            ):
                powers[k, column] += power
            for column, level in term.levels:
                levels[k, column] = level
        loading, beta = columns.read(component.loading.matrix), columns.read(component.beta)
        coefficients = np.zeros((len(loading) + p, n + p))
        coefficients[: len(loading), :n], coefficients[len(loading) :, n:] = component.weights.T, np.eye(p)
        loading = np.vstack([loading, beta]).T
        if len(loading) <= len(coefficients):  # fewer columns than latent values, so go to them directly
            coefficients, loading = loading @ coefficients, np.zeros((0, 0))
        # u_t = (f − (w ∘ gain_t) Tf) spread_t
        explained = process.gain.T[:, :, None] * process.whiten(process.f)
        own = np.broadcast_to(np.eye(p, free), (len(explained), p, free))
        trend = (np.concatenate([-explained, own], axis=1) @ process.beta_spread).mT.reshape(-1, n + p)
        kernel, theta = process.correlation.product.packed, process.correlation.theta
        return pack(
            [draw, first_term, int(process.triangular)],
            *kernel,
            theta,
            features(*kernel, theta, np.array(process.x, order="C")),
            process.whiten(np.eye(n)),
            powers,
            levels,
            coefficients,
            loading,
            process.correlation(x, x),
            process.gain.T,
            trend,
        )

    def __len__(self) -> int:
        """The number of terms."""
        return len(self._sorted[0])


def sources_of(posterior: Posterior, draw: int, factor: float | None = None) -> list[Source]:
    """One draw's sources. By default they have the variance of their Student-t."""
    factor = inflation(posterior, draw) if factor is None else factor
    return [Source(component, factor) for component in posterior.draw(draw)]


def trend_functions(draws: Sequence[Sequence[Source]]) -> list[Term]:
    """The trend terms that are functions of the user's."""
    terms = (term for sources in draws for source in sources for term in source.component.terms.terms)
    return list(dict.fromkeys(term for term in terms if term.function is not None))


def no_derivative(functions: list[Term], inputs: str) -> InputError:
    return InputError(
        f"The emulator's trend has your function {listing(term.name for term in functions)}, which cannot be "
        f"differentiated with respect to {inputs}. Fit with polynomial terms, such as trend=['a', 'a*b']."
    )


def pack_emulator(
    posterior: Posterior,
    draws: Sequence[Sequence[Source]],
    columns: Columns,
    x: Array,
    cells: tuple[IntArray, IntArray],
) -> Array:
    """These draws, for the `cells`: pairs of one of the points `x` and one of the columns."""
    parts, terms, widest, functions = [], 0, 0, trend_functions(draws)
    for draw, sources in enumerate(draws):
        for source in sources:
            parts.append(source.packed(columns, x, functions, draw, terms))
            terms += len(source)
            widest = max(widest, len(source.component.rows) + len(source.component.terms))
    return pack([len(draws), terms, widest], *cells, columns.read(posterior.constant), *parts)
