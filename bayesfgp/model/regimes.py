"""Boundaries between regimes, and the products that a process gains with them."""

from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.gp.kernels.sums import Product, Sum
from bayesfgp.support.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class Boundary:
    """Where two regimes meet, as the posterior of a switch: the coefficients of a function whose sign gives the side.

    All its draws put each run on the same side, and so give the same likelihood.

    Attributes
    ----------
    centre : a typical switch
    draws : (count, terms)
    doubtful : the runs that might be put on the other side if they were left out
    chances : the probability of that, for each
    strays : (doubtful, terms) for each, a switch that does so
    """

    centre: Array
    draws: Array
    doubtful: IntArray
    chances: Array
    strays: Array

    def without_doubts(self) -> "Boundary":
        """For other runs than its own."""
        return replace(self, doubtful=self.doubtful[:0], chances=self.chances[:0], strays=self.strays[:0])


def switched(signal: Sum, boundaries: tuple[Boundary, ...]) -> Sum:
    """Each boundary adds a jump, and a process on either side. With several, those borrow their length scales."""
    first, products = signal.products[0], list(signal.products)
    plain = Product(replace(first.kernel, warp=False, additive=False), spread=1.3)
    own = replace(first, tied=True) if len(boundaries) > 1 else plain
    for number in range(len(boundaries)):
        jump = replace(plain, inputs=(), prefix=f"jump{number + 1}_", weight=(0.0, 3.0), switch=(number, 1))
        sides = {f"above{number + 1}_": (number, 1), f"below{number + 1}_": (number, -1)}
        products.append(jump)
        products += [replace(own, prefix=name, weight=(-5.0, 4.0), switch=sides[name]) for name in sides]
    switches = tuple(tuple(one.centre.tolist()) for one in boundaries)
    return replace(signal, products=tuple(products), switches=switches)


def switch_draws(boundaries: tuple[Boundary, ...], count: int, rng: np.random.Generator) -> Array:
    """Shape (count, boundaries, terms)."""
    each = [one.draws[np.resize(rng.permutation(len(one.draws)), count)] for one in boundaries]
    return np.stack(each, axis=1)
