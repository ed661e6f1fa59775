"""The command that calibrates a simulator against measurements."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesfgp.output.cli import common
from bayesfgp.support.errors import EmulatorWarning, InputError


def _assignments(items: list[str] | None, option: str, form: str) -> dict[str, str]:
    """Names and values from NAME=VALUE. A name may itself hold "="."""
    pairs = [item.rpartition("=") for item in items or []]
    if bad := [
        item for item, (name, _, value) in zip(items or [], pairs, strict=True) if not (name and value)
    ]:
        raise InputError(f"{option} takes {form}, not {bad[0]!r}.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _range(text: str) -> tuple[float, float]:
    try:
        lower, upper = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--range takes NAME=LOWER:UPPER with two numbers, not {text!r}.") from None
    return lower, upper


def calibrate(
    model: common.Model,
    field: Annotated[Path, typer.Argument(metavar="FIELD", help="A table of controls and measured outputs.")],
    parameters: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="The inputs to learn, between commas. By default, all not given."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the calibration to this file.")
    ] = None,
    control: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A control that is not in FIELD. May be repeated."),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range", metavar="NAME=LOWER:UPPER", help="A parameter's uniform prior. May be repeated."
        ),
    ] = None,
    noise: Annotated[
        str | None,
        typer.Option(metavar="SD", help="The noise's sd, or a column that has it. By default, estimated."),
    ] = None,
    discrepancy: Annotated[bool, typer.Option(help="Whether reality may differ from the simulator.")] = True,
    inference: Annotated[str, typer.Option(help="modular or joint.")] = "modular",
    sampler: Annotated[str, typer.Option(help="nuts, or smc to weigh separate modes.")] = "nuts",
    draws: Annotated[int, typer.Option(help="Draws for each chain.")] = 500,
    chains: Annotated[int, typer.Option(help="The number of chains.")] = 4,
    level: common.Level = 0.95,
    seed: common.Seed = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Learn a simulator's unknown inputs from measurements."""
    from bayesfgp.data.files.cells import parse_number
    from bayesfgp.support.checks import check_probability

    common.check_output(output, model, field)
    check_probability(level, "--level")
    number = parse_number(noise) if noise else None
    options: dict[str, Any] = {
        "controls": _assignments(control, "--control", "NAME=VALUE"),
        "priors": {k: _range(v) for k, v in _assignments(ranges, "--range", "NAME=LOWER:UPPER").items()},
        "noise": noise if number is None else number,
        "discrepancy": discrepancy,
        "inference": inference,
        "sampler": sampler,
        "draws": draws,
        "chains": chains,
        "seed": seed,
    }
    emulator = common.open_emulator(model)
    with common.cluster(scheduler) as executor:
        result = emulator.calibrate(
            field, common.split_names(parameters) or None, executor=executor, **options
        )
    if output is not None:
        result.save(output)
    typer.echo(f"{result}\n")
    modes = result.modes(level)
    common.print_table(modes if modes.index[-1][0] else result.summary(level))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmulatorWarning)  # the modes have been told of
        inside = result.check(level)
    count = inside.iloc[:, -1].sum()
    typer.echo(f"\n{count} of {len(inside)} measurements lie inside their {100 * level:g}% predictive bands.")
    if output is not None:
        typer.echo(f"Saved to {output} (seed {result.seed}).")
