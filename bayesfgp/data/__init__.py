"""The example data, and the public names for reading runs."""

from bayesfgp.data.examples import Example, load_example
from bayesfgp.data.files.cells import to_matrix, to_numbers
from bayesfgp.data.files.table import read_table
from bayesfgp.data.files.writing import atomic_path, check_writable, write_csv
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.runs import Runs, load_runs
from bayesfgp.data.space.inputs import Categorical, Continuous, Functional, Input
from bayesfgp.data.space.space import Points, Space, as_space, read_points
from bayesfgp.support.names import find_name, match_name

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
