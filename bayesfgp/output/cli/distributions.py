"""The options that give the inputs' distribution."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bayesfgp.output.cli import common
from bayesfgp.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesfgp.data.space import Space

Vary = Annotated[
    list[str] | None,
    Option(metavar="NAME=HOW", help="An input's distribution: 0:1, 0.5, a,b or norm(0,1). Repeatable."),
]
Table = Annotated[
    Path | None,
    Option(metavar="FILE", help="Joint draws of the other inputs: a table or a saved calibration."),
]
Correlation = Annotated[
    Path | None,
    Option(metavar="TABLE", help="Correlations of normal scores, with inputs' names on both axes."),
]


def assignments(texts: list[str] | None, option: str, example: str) -> dict[str, str]:
    found = {}
    for name, value in common.split_assignments(texts, option, f"NAME=VALUE, such as {example}"):
        if name in found:
            raise InputError(f"{option} gives {name!r} twice. Keep one.")
        found[name] = value
    return found


def marginal(space: "Space", name: str, text: str) -> object:
    """Levels between commas; or LOWER:UPPER, values between commas, or a call such as norm(0, 1)."""
    from bayesfgp.data.space import Categorical

    if isinstance(item := space[name], Categorical):
        return [text] if text in item.levels else common.split_names([text])
    if text.count(":") == 1:
        return tuple(common.split_numbers(text.replace(":", ","), "--vary"))
    return common.distribution(text, "--vary") or dict.fromkeys(common.split_numbers(text, "--vary"), 1)


def draws_in(path: Path) -> "Path | pd.DataFrame":
    """A saved calibration's draws. Any other file is left to be read as a table."""
    from bayesfgp.api import load
    from bayesfgp.calibrated import Calibration
    from bayesfgp.output.storage.file import is_saved

    if not is_saved(path):
        return path
    if not isinstance(model := load(path), Calibration):
        raise InputError(
            f"{path} holds an emulator. Give a table of draws, or a file written by `calibrate`."
        )
    return model.draws


def read(space: "Space", vary: list[str] | None, table: Path | None) -> dict[Any, object] | None:
    """`distributions`, as the methods take it."""
    texts = assignments(vary, "--vary", "speed=10:20")
    given: dict[Any, object] = {name: marginal(space, name, text) for name, text in texts.items()}
    return (given if table is None else given | {...: draws_in(table)}) or None
