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
    """Load "engine_noise" (curves), "ball_drop" (with measurements) or "damped_sine" (one input)."""
    credits = tomllib.loads((_FOLDER / "credits.toml").read_text(encoding="utf-8"))
    name = match_name(name, credits, what="example")
    tables = {path.stem: read_table(path) for path in (_FOLDER / name).glob("*.csv")}
    for part, table in tables.items():
        table.attrs = {"source": f"the example's {part}"}
    space = Space(infer_inputs(tables["inputs"], _DECLARED.get(name, []), []))
    return Example(tables["inputs"], tables["outputs"], tables.get("field"), space, credits[name])
