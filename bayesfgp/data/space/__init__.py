"""What the inputs are, and how they are encoded."""

from bayesfgp.data.space.inputs import Categorical, Continuous, Fidelity, Functional, Input
from bayesfgp.data.space.space import Points, Space, SpaceLike, as_space, read_points

__all__ = [
    "Categorical",
    "Continuous",
    "Fidelity",
    "Functional",
    "Input",
    "Points",
    "Space",
    "SpaceLike",
    "as_space",
    "read_points",
]
