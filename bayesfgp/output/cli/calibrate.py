"""The command that calibrates a simulator against measurements."""

import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bayesfgp.output.cli import common
from bayesfgp.support.errors import EmulatorWarning, InputError


def _range(text: str) -> tuple[float, float]:
    try:
        lower, upper = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--range takes NAME=LOWER:UPPER with two numbers, not {text!r}.") from None
    return lower, upper


def calibrate(
    model: common.Model,
    field: Annotated[Path, Argument(metavar="FIELD", help="A table of controls and measured outputs.")],
    parameters: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="The inputs to learn, between commas. By default, all not given."),
    ] = None,
    output: Annotated[Path | None, common.output_option("FILE", "Save the calibration to this file.")] = None,
    control: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A control that is not in FIELD. May be repeated."),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        Option("--range", metavar="NAME=LOWER:UPPER", help="A parameter's uniform prior. May be repeated."),
    ] = None,
    noise: Annotated[
        str | None,
        Option(metavar="SD", help="The noise's sd, or a column that has it. By default, estimated."),
    ] = None,
    discrepancy: Annotated[bool, Option(help="Whether reality may differ from the simulator.")] = True,
    inference: Annotated[str, Option(help="modular or joint.")] = "modular",
    sampler: Annotated[str, Option(help="nuts, or smc to weigh separate modes.")] = "nuts",
    draws: Annotated[int, Option(help="Draws for each chain.")] = 500,
    chains: Annotated[int, Option(help="The number of chains.")] = 4,
    level: common.Level = 0.95,
    seed: common.Seed = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Learn a simulator's unknown inputs from measurements."""
    from bayesfgp.support.checks import check_probability

    common.check_output(output, model, field)
    check_probability(level, "--level")
    controls = dict(common.split_assignments(control, "--control", "NAME=VALUE"))
    priors = {k: _range(v) for k, v in common.split_assignments(ranges, "--range", "NAME=LOWER:UPPER")}
    emulator = common.open_emulator(model)
    with common.cluster(scheduler) as executor:
        result = emulator.calibrate(
            field,
            common.split_names(parameters) or None,
            controls=controls,
            priors=priors,
            noise=common.number_or_name(noise) if noise else noise,
            discrepancy=discrepancy,
            inference=inference,
            sampler=sampler,
            draws=draws,
            chains=chains,
            seed=seed,
            executor=executor,
        )
    if output is not None:
        result.save(output)
    typer.echo(f"{result}\n")
    modes = result.modes(level)
    common.print_table(modes if modes.index[-1][0] else result.summary(level))
    with warnings.catch_warnings(action="ignore", category=EmulatorWarning):  # the modes have been told of
        inside = result.check(level)
    count = inside.iloc[:, -1].sum()
    typer.echo(f"\n{count} of {len(inside)} measurements lie inside their {100 * level:g}% predictive bands.")
    if output is not None:
        typer.echo(f"Saved to {output} (seed {result.seed}).")
