"""The command that makes a wave of history matching."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bayesfgp.output.cli import common
from bayesfgp.support.errors import InputError


def _by_output(texts: list[str] | None, option: str) -> float | str | dict[str, float | str] | None:
    given = common.by_name(texts, option, "one SD, or OUTPUT=SD")
    if isinstance(given, dict):
        return {name: common.number_or_name(text) for name, text in given.items()}
    return None if given is None else common.number_or_name(given)


def match(
    model: common.Model,
    field: Annotated[Path, Argument(metavar="FIELD", help="A table of controls and measured outputs.")],
    parameters: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="The inputs to narrow, between commas. By default, all not given."),
    ] = None,
    output: Annotated[Path | None, common.output_option("FILE", "Save the match to this file.")] = None,
    after: Annotated[Path | None, Option(metavar="FILE", help="The saved match of the wave before.")] = None,
    control: common.Controls = None,
    noise: Annotated[
        list[str] | None,
        Option(
            metavar="[OUTPUT=]SD",
            help="The noise's sd, or a column that has it. By default, from replicates.",
        ),
    ] = None,
    discrepancy: Annotated[
        list[str] | None, Option(metavar="[OUTPUT=]SD", help="By how much the simulator may miss reality.")
    ] = None,
    missing: Annotated[list[float] | None, Option(help="A value that marks a missing measurement.")] = None,
    constraint: Annotated[list[str] | None, Option(help="Such as 'a <= b'. May be repeated.")] = None,
    threshold: Annotated[float, Option(help="The implausibility beyond which a value is ruled out.")] = 3.0,
    rank: Annotated[int, Option(help="Judge by the worst measurement, the second worst, and so on.")] = 1,
    points: Annotated[int, Option(help="How many values to try.")] = 4000,
    plausible: Annotated[
        Path | None, Option(metavar="TABLE", help="Write the plausible values to this file.")
    ] = None,
    seed: common.Seed = None,
    cores: common.Cores = None,
) -> None:
    """Rule out the values of unknown inputs at which the simulator cannot match measurements."""
    from bayesfgp.api import load
    from bayesfgp.matched import HistoryMatch

    common.check_output(output, model, field, after, kind="model")
    common.check_output(plausible, model, field, after)
    if output and plausible and output.resolve() == plausible.resolve():
        raise InputError("-o and --plausible name the same file. Give each its own.")
    earlier = None if after is None else load(after)
    if not isinstance(earlier, HistoryMatch | None):
        raise InputError(f"{after} holds no history match. Give --after a file written by `match -o`.")
    described = common.given(
        parameters=common.split_names(parameters),
        controls=dict(common.split_assignments(control, "--control", "NAME=VALUE")),
        noise=_by_output(noise, "--noise"),
        discrepancy=_by_output(discrepancy, "--discrepancy"),
        missing=missing,
        constraints=constraint,
    )
    result = common.open_emulator(model).history_match(
        field, after=earlier, threshold=threshold, rank=rank, points=points, seed=seed, **described
    )
    if output is not None:
        result.save(output)
    if plausible is not None:
        common.write_table(result.plausible.reset_index(drop=True), plausible)
    common.print_text(f"{result}\n")
    common.print_table(result.waves)
    if len(outputs := result.by_output()) > 1:
        typer.echo()
        common.print_table(outputs)
    if output is not None:
        typer.echo(f"\nSaved to {output}.")
