"""The commands that search an emulator."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    Option("--constraint", help="Such as 'mass <= 3', or for inputs 'a*b <= 1'. May be repeated."),
]
Environment = Annotated[
    list[str] | None,
    Option(metavar="NAMES", help="Inputs to average over, or for such as 'sd(...)' and 'worst(...)'."),
]
Scenarios = Annotated[
    Path | None,
    Option(metavar="TABLE", help="Equally likely values of such inputs, or a saved calibration."),
]
Highest = Annotated[
    list[str] | None,
    Option(metavar="OBJECTIVE", help="Maximise this objective, and minimise the rest. May be repeated."),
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


def _environment(
    space: "Space", names: list[str] | None, scenarios: Path | None, vary: list[str] | None
) -> dict[Any, object]:
    if names and scenarios:
        raise InputError("Give either --environment or --scenarios, not both. --vary can go with either.")
    return dict.fromkeys(common.split_names(names)) | (distributions.read(space, vary, scenarios) or {})


def _maximized(every: bool, named: list[str] | None) -> bool | list[str]:
    if every and named:
        raise InputError(
            "--maximize is for all the objectives, and --highest for some. Give only one of them."
        )
    return named or every


def optimize(
    model: common.Model,
    objective: Objective = None,
    maximize: Maximize = False,
    bounds: Bounds = None,
    constraints: Constraints = None,
    environment: Environment = None,
    scenarios: Scenarios = None,
    vary: distributions.Vary = None,
    correlation: distributions.Correlation = None,
    level: common.Level = 0.95,
    output: common.Csv = None,
    seed: common.Seed = None,
    cores: common.Cores = None,
) -> None:
    """Find the best setting of the inputs. The exit status is 1 if none meets the constraints."""
    from bayesfgp.support.checks import check_probability

    check_probability(level, "level")
    common.check_output(output, model, scenarios, correlation)
    emulator = common.open_emulator(model)
    best = emulator.optimize(
        objective,
        maximize=maximize,
        bounds=_bounds(bounds, emulator.space),
        constraints=constraints,
        environment=_environment(emulator.space, environment, scenarios, vary),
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


def pareto(
    model: common.Model,
    objectives: Annotated[list[str], Argument(metavar="OBJECTIVES", help="Two or three, as for `optimize`.")],
    maximize: Maximize = False,
    highest: Highest = None,
    bounds: Bounds = None,
    constraints: Constraints = None,
    environment: Environment = None,
    scenarios: Scenarios = None,
    vary: distributions.Vary = None,
    correlation: distributions.Correlation = None,
    level: common.Level = 0.95,
    output: common.Csv = None,
    seed: common.Seed = None,
    cores: common.Cores = None,
) -> None:
    """Find the best trade-offs between objectives. The exit status is 1 if no setting meets the constraints."""
    from bayesfgp.support.checks import check_probability

    check_probability(level, "level")
    common.check_output(output, model, scenarios, correlation)
    emulator = common.open_emulator(model)
    front = emulator.pareto(
        objectives,
        maximize=_maximized(maximize, highest),
        bounds=_bounds(bounds, emulator.space),
        constraints=constraints,
        environment=_environment(emulator.space, environment, scenarios, vary),
        correlation=correlation,
        seed=seed,
    )
    common.print_text(front.describe())
    if output is None or not front.feasible:
        common.print_table(front.to_frame(level))
    else:
        common.write_table(front.to_frame(level), output)
    if not front.feasible:
        raise typer.Exit(1)


def suggest(
    context: typer.Context,
    model: Annotated[Path, Argument(metavar="MODEL", help="A saved emulator, calibration or history match.")],
    objective: Annotated[
        list[str] | None,
        Argument(metavar="[OBJECTIVES]", help=f"{_OBJECTIVE} Give two or three for a front."),
    ] = None,
    runs: Annotated[int, Option("--runs", "-n", help="How many runs.")] = 1,
    criterion: Annotated[str, Option(help="improvement, variance, contour or boundary.")] = "improvement",
    maximize: Maximize = False,
    highest: Highest = None,
    threshold: Annotated[float | None, Option(help="The objective's value on the contour.")] = None,
    bounds: Bounds = None,
    constraints: Constraints = None,
    environment: Environment = None,
    scenarios: Scenarios = None,
    vary: distributions.Vary = None,
    correlation: distributions.Correlation = None,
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
    """Choose the next runs of the simulator: a CSV of inputs. Their scores go to standard error.

    A calibration or a history match has its own criterion, and takes only -n, --pending, -o, --seed and --cores.
    """
    from bayesfgp.api import load
    from bayesfgp.emulator import Emulator

    common.check_output(output, model, pending, scenarios, correlation)
    result: Any = load(model)
    if isinstance(result, Emulator):
        table = result.suggest(
            runs,
            criterion=criterion,
            objective=objective or None,
            maximize=_maximized(maximize, highest),
            threshold=threshold,
            bounds=_bounds(bounds, result.space),
            constraints=constraints,
            environment=_environment(result.space, environment, scenarios, vary),
            correlation=correlation,
            pending=pending,
            costs=None if costs is None else common.split_numbers(costs, "--costs"),
            seed=seed,
        )
    else:
        _refuse_options_of_an_emulator(context, model)
        table = result.suggest(runs, pending=pending, seed=seed)
    common.write_table(table, output)
    if (scores := table.attrs.get("score")) is not None:
        label = f"Scores ({criterion})" if isinstance(result, Emulator) else "Scores"
        typer.echo(f"{label}: {', '.join(f'{score:.3g}' for score in scores)}", err=True)


def _refuse_options_of_an_emulator(context: typer.Context, model: Path) -> None:
    for one in context.command.params:
        source = context.get_parameter_source(str(one.name))
        is_given = (
            source is not None and source.name == "COMMANDLINE" and context.params.get(str(one.name)) != ()
        )
        if is_given and one.name not in ("model", "runs", "pending", "output", "seed", "cores"):
            what = "An objective" if one.name == "objective" else one.opts[0]
            raise InputError(
                f"{what} is only for an emulator, but {model} holds a result with a criterion of its own. Leave it out."
            )
