"""The command that ranks a model's inputs."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from bayesfgp.output.cli import common
from bayesfgp.support.errors import InputError

if TYPE_CHECKING:
    from bayesfgp.data.space import Space


def _assignments(texts: list[str] | None, option: str, example: str) -> dict[str, str]:
    found = {}
    for name, value in common.split_assignments(texts, option, f"NAME=VALUE, such as {example}"):
        if name in found:
            raise InputError(f"{option} gives {name!r} twice. Keep one.")
        found[name] = value
    return found


def _distribution(space: "Space", name: str, text: str) -> object:
    """Levels between commas; or LOWER:UPPER, values between commas, or a call such as norm(0, 1)."""
    from bayesfgp.data.space import Categorical

    if isinstance(item := space[name], Categorical):
        return [text] if text in item.levels else common.split_names([text])
    if text.count(":") == 1:
        return tuple(common.split_numbers(text.replace(":", ","), "--vary"))
    return common.distribution(text, "--vary") or dict.fromkeys(common.split_numbers(text, "--vary"), 1)


def sobol(
    model: common.Model,
    output: Annotated[
        Path | None, common.output_option("FILE", "Write the table: CSV, or JSON if .json.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=HOW", help="An input's distribution: 0:1, 0.5, a,b or norm(0,1). Repeatable."),
    ] = None,
    group: Annotated[
        list[str] | None, Option(metavar="NAME=A,B", help="Inputs that count as one. Repeatable.")
    ] = None,
    functional: Annotated[
        str | None, Option(help="Of a curve: max, min, argmax, argmin, integral or mean.")
    ] = None,
    each: Annotated[bool, Option("--each", help="A row for each output, not pooled over them.")] = False,
    scale: Annotated[str, Option(help="output, or modelled for the logarithm in a log model.")] = "output",
    estimate: Annotated[str, Option(help="draws, expectation or plugin.")] = "draws",
    draws: Annotated[int | None, Option(help="Draws of the function.")] = None,
    points: Annotated[int | None, Option(help="Quasi-Monte Carlo points, where needed.")] = None,
    level: common.Level = 0.95,
    seed: common.Seed = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Rank the inputs by their Sobol indices, with intervals."""
    from bayesfgp.data.files import atomic_path
    from bayesfgp.support.checks import check_probability

    common.check_output(output, model)
    check_probability(level, "level")
    emulator = common.open_emulator(model)
    given = _assignments(vary, "--vary", "speed=10:20")
    groups = _assignments(group, "--group", "size=width,height")
    with common.cluster(scheduler) as executor:
        indices = emulator.sobol(
            {name: _distribution(emulator.space, name, text) for name, text in given.items()},
            groups={name: common.split_names([text]) for name, text in groups.items()},
            functional=functional,
            scale=scale,
            estimate=estimate,
            draws=draws,
            points=points,
            seed=seed,
            executor=executor,
        )
    table = indices.to_frame(level) if each else indices.summary(level)
    pooled = ", pooled over the outputs" * (not each and indices.variance.ndim > 1)
    typer.echo(f"Sobol indices of {indices.variance.name!r}{pooled}, with {100 * level:g}% intervals")
    common.print_table(table.round(4))
    for note in indices.notes:
        typer.echo(f"Note: {note}")
    if output is not None and output.suffix.lower() == ".json":
        rows = table.reset_index().to_dict("records")
        about = {"level": level, "estimate": estimate, "method": indices.method, "notes": indices.notes}
        with atomic_path(output) as temporary:
            temporary.write_text(json.dumps(about | {"indices": rows}, indent=2) + "\n", encoding="utf-8")
    elif output is not None:
        common.write_table(table, output)
