"""Designs that follow a distribution: they are made in the cube of its probabilities, and carried over."""

from dataclasses import dataclass

from scipy.special import ndtr

from bayesfgp.data.space import Continuous, Space
from bayesfgp.questions.distribution.joint import Distribution
from bayesfgp.questions.distribution.reading import read_distribution
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing


@dataclass(frozen=True, eq=False)
class Followed:
    distribution: Distribution

    @property
    def cube(self) -> Space:
        return Space([Continuous(f"u{k}", 0, 1) for k in range(self.distribution.space.width)])

    def to_cube(self, x: Array) -> Array:
        return ndtr(self.distribution.scores(x))

    def from_cube(self, u: Array) -> Array:
        space = self.distribution.space
        x = space.mask_absent(self.distribution.from_uniform(u, range(len(space))))
        if beyond := space.outside(x):
            warn(
                f"The distribution takes some runs beyond the range of {listing(beyond)}, by up to "
                f"{max(beyond.values()):.0%} of it. Widen the range if the simulator works there, or else truncate "
                "the distribution."
            )
        return x


def follow(space: Space, distributions: object, correlation: object, constraints: object) -> Followed | None:
    """None if no distribution is given."""
    if distributions is None and correlation is None:
        return None
    if constraints:
        raise InputError(
            "A design cannot both follow a distribution and meet `constraints`. Give a table of draws that meet them."
        )
    return Followed(read_distribution(space, distributions, correlation))
