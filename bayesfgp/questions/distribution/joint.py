"""The joint distribution of all the inputs."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.special import ndtri

from bayesfgp.data.space import Space
from bayesfgp.questions.distribution.copula import Copula
from bayesfgp.questions.distribution.marginals import Discrete, Marginal, score_of
from bayesfgp.questions.distribution.table import Table
from bayesfgp.support.arrays import Array, BoolArray, IntArray

Group = tuple[int, ...]  # positions of inputs in the space
Block = Copula | Table

_BITS = 30  # of a Sobol point, as in SciPy


@lru_cache(maxsize=16)
def _net(count: int, width: int) -> IntArray:
    from scipy.stats import qmc

    points = qmc.Sobol(width, bits=_BITS, rng=0).random_base2((count - 1).bit_length())
    return (points[:count] * 2**_BITS).astype(np.int64)


def uniform_points(count: int, width: int, rng: np.random.Generator) -> Array:
    """Sobol points under a random digital shift, which makes each uniform and keeps them evenly spread."""
    return ((_net(count, width) ^ rng.integers(2**_BITS, size=width)) + 0.5) / 2**_BITS


@dataclass(frozen=True, eq=False)
class Distribution:
    """One marginal an input, and `blocks` of encoded columns that vary together. All else is independent.

    Outside a block, each of a curve's coefficients has the curve's marginal. A branching input has a value even
    where it is absent, so that it stays independent; `Space.mask_absent` then hides it.

    Attributes
    ----------
    words : by input, its distribution as the user gave it
    notes : whatever was assumed or left out in reading it
    """

    space: Space
    marginals: tuple[Marginal, ...]
    blocks: tuple[Block, ...] = ()
    words: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @cached_property
    def owners(self) -> IntArray:
        """The position of each encoded column's input."""
        return np.repeat(np.arange(len(self.space)), [len(item.columns) for item in self.space])

    def columns(self, group: Iterable[int]) -> list[int]:
        """The encoded columns of some inputs."""
        slices = [self.space.slices[self.space.names[k]] for k in group]
        return [column for at in slices for column in range(at.start, at.stop)]

    @property
    def tables(self) -> list[Table]:
        return [block for block in self.blocks if isinstance(block, Table)]

    @cached_property
    def dependent(self) -> list[Group]:
        """The sets of inputs that depend on each other."""
        groups = [tuple(np.unique(self.owners[block.columns]).tolist()) for block in self.blocks]
        return [group for group in groups if len(group) > 1]

    @cached_property
    def is_smooth(self) -> BoolArray:
        """Which columns change smoothly with the scores."""
        return np.array([not isinstance(self.marginals[k], Discrete) for k in self.owners])

    def _alone(self, columns: list[int]) -> tuple[list[int], list[tuple[Block, list[int]]]]:
        """Among these columns: the places of those that stand alone, and each block that is whole, with its places."""
        whole = [block for block in self.blocks if set(block.columns) <= set(columns)]
        blocks = [(block, [columns.index(column) for column in block.columns]) for block in whole]
        return sorted(set(range(len(columns))).difference(*(places for _, places in blocks))), blocks

    def from_uniform(self, u: Array, group: Iterable[int]) -> Array:
        """Points of the unit cube, as values of the group's columns. Part of a block has only its marginals."""
        columns, x = self.columns(group), np.empty(u.shape)
        alone, blocks = self._alone(columns)
        for j in alone:
            x[:, j] = self.marginals[self.owners[columns[j]]].quantile(u[:, j])
        for block, places in blocks:
            x[:, places] = block.at(ndtri(np.clip(u[:, places], 2.0**-_BITS, 1 - 2.0**-_BITS)))
        return x

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread points (count, width), not yet masked."""
        return self.from_uniform(uniform_points(count, self.space.width, rng), range(len(self.space)))

    def at(self, z: Array) -> Array:
        """The points (N, width) that independent standard normals stand for, with the tails uncut."""
        (alone, blocks), x = self._alone(list(range(self.space.width))), np.empty(z.shape)
        for j in alone:
            x[:, j] = self.marginals[self.owners[j]].at(z[:, j])
        for block, places in blocks:
            x[:, places] = block.at(z[:, places])
        return x

    def scores(self, x: Array) -> Array:
        """The inverse of `at`. A discrete value gets the middle of its probability."""
        (alone, blocks), z = self._alone(list(range(self.space.width))), np.empty(x.shape)
        for j in alone:
            z[:, j] = score_of(self.marginals[self.owners[j]], x[:, j])
        for block, places in blocks:
            z[:, places] = block.scores(x[:, places])
        return z

    def given(self, x: Array, kept: BoolArray, z: Array, rng: np.random.Generator) -> Array:
        """Points (N, J, width) that are x where `kept`, with the rest drawn given that. Those two are broadcast.

        The J points of a row share the normals z (N, width), so that they differ only as they must.
        """
        x, kept, fresh = np.broadcast_arrays(x, kept, self.at(z)[:, None])
        drawn = fresh.copy()
        for block in self.blocks:
            if kept[..., (at := block.columns)].any():
                drawn[..., at] = block.given(x[..., at], kept[..., at], z[:, at], rng)
        return np.where(kept, x, drawn)

    def resampled(self, rng: np.random.Generator) -> Self:
        """With each table weighted afresh, which brings in the error of its having only so many draws."""
        blocks = (one.resampled(rng) if isinstance(one, Table) else one for one in self.blocks)
        return replace(self, blocks=tuple(blocks))
