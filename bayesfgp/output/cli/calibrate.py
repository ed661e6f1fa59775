"""The command that calibrates a simulator against measurements."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bayesfgp.output.cli import common
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing


def _range(text: str) -> tuple[float, float]:
    try:
        lower, upper = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--range takes NAME=LOWER:UPPER with two numbers, not {text!r}.") from None
    return lower, upper


def calibrate(
    model: Annotated[
        Path, Argument(metavar="MODEL", help="A model written by `fit`, or a TOML file of experiments.")
    ],
    field: Annotated[
        Path | None,
        Argument(metavar="[FIELD]", help="For a model, a table of controls and measured outputs."),
    ] = None,
    parameters: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="The inputs to learn, between commas. By default, all not given."),
    ] = None,
    output: Annotated[Path | None, common.output_option("FILE", "Save the calibration to this file.")] = None,
    control: common.Controls = None,
    ranges: Annotated[
        list[str] | None,
        Option("--range", metavar="NAME=LOWER:UPPER", help="A parameter's uniform prior. May be repeated."),
    ] = None,
    noise: Annotated[
        str | None,
        Option(metavar="SD", help="The noise's sd, or a column that has it. By default, estimated."),
    ] = None,
    discrepancy: Annotated[bool, Option(help="Whether reality may differ from the simulator.")] = True,
    likelihood: Annotated[
        list[str] | None,
        Option(metavar="[OUTPUT=]NAME", help="normal, student_t, lognormal, poisson or negative_binomial."),
    ] = None,
    systematic: Annotated[
        list[str] | None,
        Option(metavar="[GROUP=]SD", help="An error that measurements share, such as 0.3 or 5%."),
    ] = None,
    missing: Annotated[list[float] | None, Option(help="A value that marks a missing measurement.")] = None,
    constraint: Annotated[list[str] | None, Option(help="Such as 'a <= b'. May be repeated.")] = None,
    inference: Annotated[str, Option(help="modular or joint.")] = "modular",
    sampler: Annotated[str, Option(help="auto, nuts or smc.")] = "auto",
    draws: Annotated[int, Option(help="Draws for each chain.")] = 500,
    chains: Annotated[int, Option(help="The number of chains.")] = 4,
    level: common.Level = 0.95,
    seed: common.Seed = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Learn a simulator's unknown inputs from measurements."""
    from bayesfgp import experiments
    from bayesfgp.output.cli.experiments import read_experiments
    from bayesfgp.support.checks import check_probability

    common.check_output(output, model, field, kind="model" if field else None)
    check_probability(level, "--level")
    priors = {k: _range(v) for k, v in common.split_assignments(ranges, "--range", "NAME=LOWER:UPPER")}
    described = common.given(
        controls=dict(common.split_assignments(control, "--control", "NAME=VALUE")),
        noise=common.number_or_name(noise) if noise else noise,
        discrepancy=None if discrepancy else False,
        likelihood=common.by_name(likelihood, "--likelihood", "one NAME, or OUTPUT=NAME"),
        systematic=common.by_name(systematic, "--systematic", "one SD, or GROUP=SD"),
        missing=missing,
    )
    stated = common.given(parameters=common.split_names(parameters), priors=priors, constraints=constraint)
    chosen: experiments.Experiment | dict[str, experiments.Experiment]
    if field is not None:
        chosen = experiments.Experiment(common.open_emulator(model), field, **described)
    else:
        chosen, written, files = read_experiments(model)
        if twice := [*described, *(name for name in stated if name in written)]:
            raise InputError(f"With a file of experiments, give {listing(twice)} in that file alone.")
        stated |= written
        common.check_output(output, *files, kind="model")
    with common.cluster(scheduler) as executor:
        sampling: dict[str, Any] = {"sampler": sampler, "draws": draws, "chains": chains, "seed": seed}
        result = experiments.calibrate(chosen, inference=inference, executor=executor, **stated, **sampling)
    if output is not None:
        result.save(output)
    common.print_text(f"{result}\n")
    modes = result.modes(level)
    common.print_table(modes if (modes["weight"] < 1).any() else result.summary(level))
    check = result.check(level)
    typer.echo(
        f"\n{check.iloc[:, -1].sum()} of {len(check)} measurements lie inside their {100 * level:g}% predictive "
        f"bands, each predicted from the others. They miss by {check.attrs['misfit']:.2f} sd (root mean square), "
        "and the model "
        f"{'matches' if check.attrs['matches'] else 'does not match'} them."
    )
    if output is not None:
        typer.echo(f"Saved to {output} (seed {result.seed}).")
