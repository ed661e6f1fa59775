"""Read, check and scale what users bring."""

from bayesfgp.data.cells import to_matrix, to_numbers
from bayesfgp.data.inputs import Categorical, Continuous, Functional, Input
from bayesfgp.data.names import find_name, match_name
from bayesfgp.data.space import Points, Space, as_space, read_points
from bayesfgp.data.table import read_table

__all__ = [
    "Categorical",
    "Continuous",
    "Functional",
    "Input",
    "Points",
    "Space",
    "as_space",
    "find_name",
    "match_name",
    "read_points",
    "read_table",
    "to_matrix",
    "to_numbers",
]
