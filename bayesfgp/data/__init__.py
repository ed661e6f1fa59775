"""Read, check and scale what users bring."""

from bayesfgp.data.cells import to_matrix, to_numbers
from bayesfgp.data.examples import Example, load_example
from bayesfgp.data.inputs import Categorical, Continuous, Functional, Input
from bayesfgp.data.layout import Layout
from bayesfgp.data.names import find_name, match_name
from bayesfgp.data.runs import Runs, load_runs
from bayesfgp.data.space import Points, Space, as_space, read_points
from bayesfgp.data.table import read_table
from bayesfgp.data.writing import atomic_path, check_writable, write_csv

__all__ = [
    "Categorical",
    "Continuous",
    "Example",
    "Functional",
    "Input",
    "Layout",
    "Points",
    "Runs",
    "Space",
    "as_space",
    "atomic_path",
    "check_writable",
    "find_name",
    "load_example",
    "load_runs",
    "match_name",
    "read_points",
    "read_table",
    "to_matrix",
    "to_numbers",
    "write_csv",
]
