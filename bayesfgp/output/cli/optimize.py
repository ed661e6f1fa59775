"""The commands that search an emulator."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from bayesfgp.output.cli import common, distributions
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name

if TYPE_CHECKING:
    from bayesfgp.data.space import Space

_OBJECTIVE = "An output, or such as 'max(stress)' or 'stress(0.5)'. A lone output needs none."
Objective = Annotated[str | None, Argument(metavar="[OBJECTIVE]", help=_OBJECTIVE)]
Maximize = Annotated[bool, Option("--maximize", help="Seek the largest value, not the least.")]
Bounds = Annotated[
    list[str] | None,
    Option("--bound", help="NAME=LOWER,UPPER, NAME=VALUE or NAME=LEVEL,LEVEL. May be repeated."),
]
Constraints = Annotated[
    list[str] | None,
    Option("--constraint", help="Such as 'mass <= 3', or for inputs 'a + 2*b <= 1'. May be repeated."),
]


def _bounds(texts: list[str] | None, space: "Space") -> dict[str, list[str]]:
    bounds: dict[str, list[str]] = {}
    names = dict.fromkeys(name for item in space for name in (item.name, *item.columns))
    for text in texts or []:
        # A name or a level may itself hold "=" or ",".
        splits = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "="]
        if not splits:
            raise InputError(f"--bound takes NAME=LOWER,UPPER, NAME=VALUE or NAME=LEVEL,LEVEL, not {text!r}.")
        name, value = next((pair for pair in splits if find_name(pair[0], names)), splits[0])
        name = find_name(name, names) or name
        if name in bounds:
            raise InputError(f"--bound is given twice for {name!r}. Keep one.")
        is_level = name in space and value in getattr(space[name], "levels", ())
        bounds[name] = [value] if is_level else common.split_names([value])
    return bounds


def optimize(
    model: common.Model,
    objective: Objective = None,
    maximize: Maximize = False,
    bounds: Bounds = None,
    constraints: Constraints = None,
    environment: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Inputs to average over, or for 'sd(...)' and 'worst(...)'."),
    ] = None,
    scenarios: Annotated[
        Path | None,
        Option(metavar="TABLE", help="Equally likely values of such inputs, or a saved calibration."),
    ] = None,
    vary: distributions.Vary = None,
    correlation: distributions.Correlation = None,
    level: common.Level = 0.95,
    output: common.Csv = None,
    seed: common.Seed = None,
    cores: common.Cores = None,
) -> None:
    """Find the best setting of the inputs. The exit status is 1 if none meets the constraints."""
    from bayesfgp.support.checks import check_probability

    if environment and scenarios:
        raise InputError("Give either --environment or --scenarios, not both. --vary can go with either.")
    check_probability(level, "level")
    common.check_output(output, model, scenarios, correlation)
    emulator = common.open_emulator(model)
    given = distributions.read(emulator.space, vary, scenarios) or {}
    best = emulator.optimize(
        objective,
        maximize=maximize,
        bounds=_bounds(bounds, emulator.space),
        constraints=constraints,
        environment=dict.fromkeys(common.split_names(environment)) | given,
        correlation=correlation,
        seed=seed,
    )
    typer.echo("".join(letter if letter.isprintable() else "?" for letter in best.describe(level)))
    for table in best._tables():
        common.print_table(table)
    if not best.feasible:
        raise typer.Exit(1)
    if output is not None:
        common.write_table(best.inputs, output)


def suggest(
    model: common.Model,
    objective: Objective = None,
    runs: Annotated[int, Option("--runs", "-n", help="How many runs.")] = 1,
    criterion: Annotated[str, Option(help="improvement, variance, contour or boundary.")] = "improvement",
    maximize: Maximize = False,
    threshold: Annotated[float | None, Option(help="The objective's value on the contour.")] = None,
    bounds: Bounds = None,
    constraints: Constraints = None,
    pending: Annotated[
        Path | None, Option(metavar="TABLE", help="The inputs of runs that are under way.")
    ] = None,
    costs: Annotated[
        str | None, Option(help="The cost of a run at each fidelity, from the cheapest, such as 1,20.")
    ] = None,
    output: common.Csv = None,
    seed: common.Seed = None,
    cores: common.Cores = None,
) -> None:
    """Choose the next runs of the simulator: a CSV of inputs. Their scores go to standard error."""
    common.check_output(output, model, pending)
    emulator = common.open_emulator(model)
    table = emulator.suggest(
        runs,
        criterion=criterion,
        objective=objective,
        maximize=maximize,
        threshold=threshold,
        bounds=_bounds(bounds, emulator.space),
        constraints=constraints,
        pending=pending,
        costs=None if costs is None else common.split_numbers(costs, "--costs"),
        seed=seed,
    )
    common.write_table(table, output)
    typer.echo(f"Scores ({criterion}): {', '.join(f'{s:.3g}' for s in table.attrs['score'])}", err=True)
