"""How near some events are to happening, as functions of independent standard normals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.questions.sensitivity.analysis import Analysis
from bayesfgp.questions.sensitivity.paths import Paths
from bayesfgp.support.arrays import Array, BoolArray, evenly

# Directions of the noise that are searched as the inputs are. Many more would thin the search out, so they are random.
STEERED = 20
_FEW_DRAWS, _SOME_RUNS = 8, 64  # over which the noise's correlation between the outputs is averaged


def noise_root(posterior: Posterior) -> Array:
    """G (m, k), with the largest columns first, where GGᵀ is the correlation of the noise between the outputs."""
    x = posterior.x[evenly(np.arange(len(posterior.x)), _SOME_RUNS)]
    covariance = np.zeros((posterior.n_outputs,) * 2)
    for draw in posterior.spaced(_FEW_DRAWS):
        for one in posterior.draw(draw):
            covariance += one.loading.matrix.T * one.kriging.noise(x).mean(axis=0) @ one.loading.matrix
    sd = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-10][:, ::-1]


@dataclass(frozen=True, eq=False)
class Margins:
    """Numbers that are zero or more where an event happens. Their points z hold the inputs' scores, then the noise's.

    Attributes
    ----------
    of : from the analysis's quantity (N, paths, m) and the encoded points, to the `parts` (N, paths, ·)
    tails : (events,)
        NaN for an event that is given. Otherwise the event is the number's upper tail of this probability.
    noise : (m, k), optional
        For single runs rather than their mean: a root of the noise's correlation between the outputs.
    is_union : whether the parts are the ways in which one event can happen, rather than an event each
    """

    analysis: Analysis
    of: Callable[[Array, Array], Array]
    tails: Array
    noise: Array | None = None
    is_union: bool = False

    @property
    def size(self) -> int:
        """The length of z."""
        return self.analysis.measure.space.width + (
            0 if self.noise is None else min(self.noise.shape[1], STEERED)
        )

    @property
    def is_smooth(self) -> BoolArray:
        """Along which of z's coordinates the margins have slopes."""
        inputs = self.analysis.measure.is_smooth
        return np.pad(inputs, (0, self.size - len(inputs)), constant_values=True)

    def points(self, z: Array) -> Array:
        """The encoded inputs."""
        measure = self.analysis.measure
        return measure.space.mask_absent(measure.at(z[:, : measure.space.width]))

    def squares(self, z: Array) -> Array:
        """The squared distances of points from the middle of the distribution, in sds."""
        total = np.sum(z**2, axis=1)
        for table in self.analysis.measure.tables:  # whose own scores only pick a row
            own = z[:, table.columns]
            total += table.squares[table.row_at(own)] - np.sum(own**2, axis=1)
        return total

    def focused(self, z: Array) -> "Margins":
        """With draws of the function that are right at these points too."""
        measure = replace(self.analysis.measure, focus=self.points(z))
        return replace(self, analysis=replace(self.analysis, measure=measure))

    def _noise(self, paths: Paths, z: Array, x: Array, rng: np.random.Generator | None) -> Array:
        assert self.noise is not None
        posterior, (steered, rest) = self.analysis.posterior, np.split(self.noise, [STEERED], axis=1)
        components, shocks = posterior.draw(paths.draw), z[:, x.shape[1] :] @ steered.T
        if rng is not None:
            shocks += rng.standard_normal((len(z), rest.shape[1])) @ rest.T
        squares = sum((one.spread(one.kriging.noise(x)) for one in components), np.zeros(shocks.shape))
        noise = (np.sqrt(squares) * shocks)[:, None]
        if paths.seed is None:
            return noise
        # Each path has its own draw of the noise's variance.
        dof = np.minimum(posterior.dof(components), 1e12)
        return noise * np.sqrt(dof / np.random.default_rng(paths.seed).chisquare(dof, paths.constant.shape))

    def outputs(self, paths: Paths, z: Array, x: Array, rng: np.random.Generator | None = None) -> Array:
        """The analysis's quantity (N, paths, m). Without a generator, only the steered noise is added."""
        if self.noise is None:
            return self.analysis.unchecked(paths(x), self.analysis.scatter(paths.draw, x.view))
        return self.analysis.unchecked(paths(x) + self._noise(paths, z, x, rng))

    def parts(self, paths: Paths, z: Array, x: Array, rng: np.random.Generator | None = None) -> Array:
        """The margins (N, paths, ·) that are searched, one by one."""
        chunks = slices(len(x), self.analysis.rows(paths))
        with np.errstate(over="ignore", invalid="ignore"):  # far enough out, a logarithm's draws overflow
            return np.concatenate([self.of(self.outputs(paths, z[at], x[at], rng), x[at]) for at in chunks])

    def __call__(self, paths: Paths, z: Array, x: Array, rng: np.random.Generator | None = None) -> Array:
        """The events' margins, shape (N, paths, events)."""
        parts = self.parts(paths, z, x, rng)
        return parts.max(axis=-1, keepdims=True) if self.is_union else parts
