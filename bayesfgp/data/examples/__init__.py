"""Three small published tables to try the package on."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayesfgp.data.files.table import read_table
from bayesfgp.data.space.infer import infer_inputs
from bayesfgp.data.space.inputs import Categorical
from bayesfgp.data.space.space import Space
from bayesfgp.support.names import match_name

_FOLDER = Path(__file__).parent
_DECLARED = {"engine_noise": [Categorical("dam", (1, 2, 3))]}


@dataclass(frozen=True, eq=False)
class Example:
    """Simulator runs (`inputs`, `outputs`), measurements (`field`, or None), their `space` and `credit`."""

    inputs: pd.DataFrame
    outputs: pd.DataFrame
    field: pd.DataFrame | None
    space: Space
    credit: str


def load_example(name: str) -> Example:
    """Load a small published set of runs to try the package on.

    Parameters
    ----------
    name : {"engine_noise", "ball_drop", "damped_sine"}
        The first gives curves, the second comes with measurements, and the third has one input.

    Returns
    -------
    Example
        With the tables `inputs`, `outputs` and `field` (or None), the `space`, and the `credit` for the data.

    Examples
    --------
    >>> bf.load_example("ball_drop").inputs.shape
    (25, 2)
    """
    credits = tomllib.loads((_FOLDER / "credits.toml").read_text(encoding="utf-8"))
    name = match_name(name, credits, what="example")
    tables = {path.stem: read_table(path) for path in (_FOLDER / name).glob("*.csv")}
    for part, table in tables.items():
        table.attrs = {"source": f"the example's {part}"}
    space = Space(infer_inputs(tables["inputs"], _DECLARED.get(name, []), []))
    return Example(tables["inputs"], tables["outputs"], tables.get("field"), space, credits[name])
