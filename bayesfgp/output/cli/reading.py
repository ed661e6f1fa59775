"""The options that say how runs are read, and the command that shows what comes of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesfgp.output.cli import common
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count, listing

if TYPE_CHECKING:
    from bayesfgp.data.runs import Runs
    from bayesfgp.data.space import Input

Inputs = Annotated[Path, Argument(metavar="INPUTS", help="A table with one row a run.")]
Outputs = Annotated[
    list[Path] | None,
    Argument(
        metavar="[OUTPUTS]...",
        help="The runs' outputs, unless they are in INPUTS: a table; or a folder, a pattern or a file for each run.",
    ),
]
Columns = Annotated[
    list[str] | None, Option("--outputs", metavar="NAMES", help="The output columns, between commas.")
]
InputNames = Annotated[list[str] | None, Option("--inputs", metavar="NAMES", help="Use only these inputs.")]
SpaceFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="A description of the inputs: TOML, or SALib's parameter file."),
]
Index = Annotated[
    str | None,
    Option(
        help="The points of the curves: 1,2,3 or START:STOP:COUNT. For fields, a table of coordinates or a mesh file."
    ),
]
Steps = Annotated[
    list[str] | None,
    Option(metavar="NAMES", help="The column that holds the steps of the curves, or the two of a map."),
]
Missing = Annotated[
    list[str] | None, Option(metavar="VALUES", help="Values that mark a failed run, between commas.")
]
Transpose = Annotated[
    str | None, Option(metavar="WHICH", help="Which has its runs in columns: inputs, outputs or both.")
]
_MOST_LISTED = 40  # about one screen


def tables(inputs: Path, outputs: list[Path] | None, transpose: str | None = None) -> tuple[Any, Any]:
    """The inputs and the outputs, as `fit` takes them."""
    from bayesfgp.data.files.table import as_table, open_source, turned_table
    from bayesfgp.support.checks import check_choice

    def read(source: object, role: str) -> object:
        is_turned = transpose in (role, "both") and source is not None
        return turned_table(as_table(open_source(source, role))) if is_turned else source

    if transpose is not None:
        check_choice(transpose, "--transpose", ("inputs", "outputs", "both"))
    results = outputs[0] if outputs and len(outputs) == 1 else outputs or None
    return read(inputs, "inputs"), read(results, "outputs")


def options(
    columns: Columns, input_names: InputNames, space: SpaceFile, index: Index, steps: Steps, missing: Missing
) -> dict[str, Any]:
    """The keywords that `fit` and `load_runs` share."""
    if index is not None and steps:
        raise InputError("Give either --index or --steps, not both.")
    points = common.read_index(index)
    return {
        "index": (common.split_names(steps) or None) if points is None else points,
        "space": space,
        "input_names": common.split_names(input_names) or None,
        "output_names": common.split_names(columns) or None,
        "missing": [value for text in missing or [] for value in common.split_numbers(text, "--missing")],
    }


def inspect(
    inputs: Inputs,
    outputs: Outputs = None,
    *,
    columns: Columns = None,
    input_names: InputNames = None,
    space: SpaceFile = None,
    index: Index = None,
    steps: Steps = None,
    missing: Missing = None,
    transpose: Transpose = None,
) -> None:
    """Show how `fit` would read these files: the runs, the inputs, the outputs and any notes."""
    from bayesfgp.data.runs import load_runs
    from bayesfgp.data.runs.splitting import NoOutputs

    sources = tables(inputs, outputs, transpose)
    given = options(columns, input_names, space, index, steps, missing)
    try:
        lines = _describe_runs(load_runs(*sources, **given))
    except NoOutputs:
        lines = _describe_table(sources[0])
    common.print_text("\n".join(lines))


def _describe_runs(runs: "Runs") -> list[str]:
    import numpy as np

    layout, lines = runs.layout, [f"{count(len(runs), 'run')}: {listing(runs.labels, most=8)}"]
    lines += _listed("input", {item.name: _describe_input(item) for item in runs.space})
    values = runs.y.reshape(len(runs), len(layout.output_names), -1).swapaxes(0, 1)
    outputs = {}
    for name, own in zip(layout.output_names, values, strict=True):
        holes = f", {np.isnan(own).sum():,} of {own.size:,} values missing" if np.isnan(own).any() else ""
        outputs[name] = f"{np.nanmin(own):.6g} to {np.nanmax(own):.6g}{holes}"
    lines += _listed(layout.kind if layout.is_curve else "output", outputs)
    lines += [f"on {layout.extent}"] * (layout.is_curve and not layout.is_grid)
    for dim, places in zip(layout.coordinates, layout.places().T, strict=True):
        points = np.unique(places)
        lines.append(f"along {dim!r}: {count(len(points), 'point')} from {points[0]:.6g} to {points[-1]:.6g}")
    return lines + _notes(runs.notes)


def _describe_input(item: "Input") -> str:
    from bayesfgp.data.space import Categorical, Functional
    from bayesfgp.data.space.shapes import Shaped

    if isinstance(item, Categorical):
        text = f"levels {listing(item.levels)}"
    elif isinstance(item, Shaped):
        text = f"a {item.kind} at {len(item.points):,} points, as {item.size} shapes"
    elif isinstance(item, Functional):
        text = f"a curve of {count(item.size, 'coefficient')}"
    elif item.values:
        text = f"values {listing(item.values)}"
    else:
        text = f"{item.lower:.6g} to {item.upper:.6g}{', on a log scale' if item.log else ''}"
    return text if item.when is None else f"{text}, where {item.when[0]!r} is {item.when[1]!r}"


def _describe_table(source: object) -> list[str]:
    from bayesfgp.data.files.cells import is_numeric
    from bayesfgp.data.files.table import read_inputs

    frame, columns = read_inputs(source), {}
    for name, cells in frame.items():
        if is_numeric(cells):
            columns[name] = f"{cells.min():.6g} to {cells.max():.6g}"
        else:
            columns[name] = listing(dict.fromkeys(map(str, cells)), most=6)
    lines = [f"{count(len(frame), 'row')}: {listing(frame.index, most=8)}", *_listed("column", columns)]
    return lines + _notes([*frame.attrs["notes"], "Name the outputs with --outputs, or give a file of them."])


def _listed(kind: str, descriptions: dict[str, str]) -> list[str]:
    shown = list(descriptions)[:_MOST_LISTED]
    width = max(map(len, shown))
    rest = [f"  and {len(descriptions) - len(shown):,} more"] if len(shown) < len(descriptions) else []
    lines = [f"  {name:<{width}}  {descriptions[name]}" for name in shown]
    return [f"\n{count(len(descriptions), kind)}", *lines, *rest]


def _notes(notes: Sequence[str]) -> list[str]:
    return ["", *(f"Note: {note}" for note in notes)] if notes else []
