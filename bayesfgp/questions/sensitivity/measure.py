"""The joint distribution of independent inputs: points drawn from it, and rules that integrate over it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from bayesfgp.data.space import Space
from bayesfgp.gp.kernels.correlation import Factors
from bayesfgp.questions.sensitivity.marginals import Discrete, Marginal, QuantileFunction, as_marginal
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError

Group = tuple[int, ...]  # positions of inputs in the space

# These resolve a length scale near a hundredth of the range, and a shorter one suggests a bad fit.
MOST_NODES = 256
_BITS = 30  # of a Sobol point, as in SciPy
# The mean correlation between adjacent nodes at which a rule resolves a kernel: about two nodes to a length scale.
_NEIGHBOURS = 0.85


@lru_cache(maxsize=16)
def _net(count: int, width: int) -> IntArray:
    from scipy.stats import qmc

    points = qmc.Sobol(width, bits=_BITS, rng=0).random_base2((count - 1).bit_length())
    return (points[:count] * 2**_BITS).astype(np.int64)


def _uniform(count: int, width: int, rng: np.random.Generator) -> Array:
    """Sobol points under a random digital shift, which makes each uniform and keeps them evenly spread."""
    return ((_net(count, width) ^ rng.integers(2**_BITS, size=width)) + 0.5) / 2**_BITS


@dataclass(frozen=True, eq=False)
class Measure:
    """One marginal an input, and the number of nodes that integrates over it.

    A curve's coefficients are independent, and each has the curve's marginal. A branching input has a value
    even where it is absent, so that the inputs stay independent; `Space.mask_absent` then hides it.
    """

    space: Space
    marginals: tuple[Marginal, ...]
    sizes: tuple[int, ...] = ()

    @classmethod
    def of(cls, space: Space, distributions: object) -> "Measure":
        """From the user's dict of distributions by input, which may leave inputs out."""
        if not isinstance(distributions, Mapping | None):
            raise InputError(
                f"`distributions` must be a dict by input, such as {{{space.names[0]!r}: (0, 1)}}, "
                f"not {distributions!r:.60}."
            )
        given = {space[name].name: value for name, value in (distributions or {}).items()}
        return cls(space, tuple(as_marginal(item, given.get(item.name)) for item in space))

    def columns(self, group: Iterable[int]) -> list[int]:
        """The encoded columns of some inputs."""
        slices = [self.space.slices[self.space.names[k]] for k in group]
        return [column for at in slices for column in range(at.start, at.stop)]

    def from_uniform(self, u: Array, group: Iterable[int]) -> Array:
        """Points of the unit cube, as values of the group's columns."""
        marginals = [self.marginals[k] for k in group for _ in self.space.inputs[k].columns]
        return np.column_stack([marginal.quantile(v) for marginal, v in zip(marginals, u.T, strict=True)])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread points (count, width), not yet masked."""
        return self.from_uniform(_uniform(count, self.space.width, rng), range(len(self.space)))

    def rule(self, group: Sequence[int], rng: np.random.Generator, points: int) -> tuple[Array, Array]:
        """Nodes (G, columns) and weights (G,): quadrature for one column, `points` Sobol points for more."""
        width = len(self.columns(group))
        if width > 1:
            return self.from_uniform(_uniform(points, width, rng), group), np.full(points, 1 / points)
        nodes, weights = self.marginals[group[0]].rule(self.sizes[group[0]])
        return nodes[:, None], weights

    def rules(self, rng: np.random.Generator, points: int) -> list[tuple[Array, Array]]:
        """The `rule` of each input."""
        return [self.rule([k], rng, points) for k in range(len(self.space))]

    def resolving(self, correlations: Sequence[Factors], least: int) -> "Measure":
        """With at least `least` nodes an input, and more where these correlations die away between them."""
        sizes = []
        for k, marginal in enumerate(self.marginals):
            size = max(least, 20) if isinstance(marginal, QuantileFunction) else least
            while size < MOST_NODES and not isinstance(marginal, Discrete) and len(self.columns([k])) == 1:
                nodes, weights = marginal.rule(size)
                near = (np.diag(c.factor(k, nodes[1:], nodes[:-1])) for c in correlations)
                if all(np.average(values, weights=weights[1:]) > _NEIGHBOURS for values in near):
                    break
                size = min(size * 3 // 2, MOST_NODES)
            sizes.append(size)
        return replace(self, sizes=tuple(sizes))

    def splits_a_branch(self, group: Group) -> bool:
        """Whether the group holds one but not both of a branching input and its parent."""
        parents = {k: self.space.names.index(item.when[0]) for k, item in enumerate(self.space) if item.when}
        return any((k in group) != (parent in group) for k, parent in parents.items())


def crossed(first: Array, second: Array) -> Array:
    """Every row of `first` beside every row of `second`, with the first slowest."""
    return np.hstack([np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))])
