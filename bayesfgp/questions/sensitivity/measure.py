"""Rules that integrate over the inputs' distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.data.space import Space
from bayesfgp.gp.kernels.correlation import Factors
from bayesfgp.questions.distribution.joint import Distribution, Group, uniform_points
from bayesfgp.questions.distribution.marginals import Discrete, QuantileFunction
from bayesfgp.questions.distribution.reading import read_distribution
from bayesfgp.support.arrays import Array

# These resolve a length scale near a hundredth of the range, and a shorter one suggests a bad fit.
MOST_NODES = 256
# The mean correlation between adjacent nodes at which a rule resolves a kernel: about two nodes to a length scale.
_NEIGHBOURS = 0.85


@dataclass(frozen=True, eq=False)
class Measure(Distribution):
    """A distribution, with the `sizes` of the rules that integrate over each input.

    `focus` holds points far out in its tails, if a question needs draws of the function to be right there too.
    """

    sizes: tuple[int, ...] = ()
    focus: Array | None = None

    @classmethod
    def of(cls, space: Space, distributions: object, correlation: object = None) -> "Measure":
        one = read_distribution(space, distributions, correlation)
        return cls(one.space, one.marginals, one.blocks, one.words, one.notes)

    def anchors(self, count: int, rng: np.random.Generator) -> Array:
        """Masked points at which to pin down a draw of the function. Two in three are from any `focus`."""
        x = self.sample(count, rng)
        if self.focus is not None:
            is_far = np.arange(count) % 3 > 0
            x[is_far] = rng.choice(self.focus, is_far.sum(), replace=is_far.sum() > len(self.focus))
        return self.space.mask_absent(x)

    def rule(self, group: Sequence[int], rng: np.random.Generator, points: int) -> tuple[Array, Array]:
        """Nodes (G, columns) and weights (G,): quadrature for one column, `points` Sobol points for more."""
        width = len(self.columns(group))
        if width > 1:
            return self.from_uniform(uniform_points(points, width, rng), group), np.full(points, 1 / points)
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
