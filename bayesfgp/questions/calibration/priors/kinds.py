"""The priors that stand in place of a default one."""

from typing import NamedTuple

import numpy as np

from bayesfgp.data.space import Continuous
from bayesfgp.support.arrays import Array, IntArray


class OwnPrior(NamedTuple):
    """A distribution of the user's on some `places` of q: on these `items`, or with none on `units` × exp(q).

    A joint one was `given` in a form that may not be that of the `prior`.
    """

    name: str
    places: IntArray
    prior: object
    items: tuple[Continuous, ...] = ()
    units: Array = np.ones(1)
    given: object = None


class Choice(NamedTuple):
    """The encoded `values` that a parameter can take, and their `chances`."""

    values: Array
    chances: Array
