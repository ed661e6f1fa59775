"""The command that gives the probability of an event."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesfgp.output.cli import common, distributions
from bayesfgp.support.errors import InputError

Noise = Annotated[bool, Option("--noise", help="The event is of one noisy run, not of the mean of repeats.")]


def probability(
    model: common.Model,
    event: Annotated[str, Argument(help="Such as 'max(stress) > 300 or sag > 2'.")],
    output: Annotated[Path | None, common.output_option("JSON", "Write the result to this file.")] = None,
    vary: distributions.Vary = None,
    table: distributions.Table = None,
    correlation: distributions.Correlation = None,
    noise: Noise = False,
    suggest: Annotated[int | None, Option(min=1, help="Choose so many runs that would settle it.")] = None,
    runs: Annotated[Path | None, Option(metavar="TABLE", help="Write those runs to this file.")] = None,
    draws: Annotated[int, Option(help="Draws of the function.")] = 200,
    points: Annotated[int | None, Option(help="Points for each draw.")] = None,
    level: common.Level = 0.95,
    seed: common.Seed = None,
    cores: common.Cores = None,
) -> None:
    """Estimate the probability of an event, however rare, and find the likeliest inputs that lead to it."""
    from bayesfgp.data.files.writing import records
    from bayesfgp.support.checks import check_probability

    if runs is not None and suggest is None:
        raise InputError("--runs names the file for suggested runs. Say how many with --suggest.")
    check_probability(level, "level")
    common.check_output(output, model, table, correlation, kind="result")
    common.check_output(runs, model, table, correlation)
    emulator = common.open_emulator(model)
    given = distributions.read(emulator.space, vary, table)
    result = emulator.probability(
        event, given, correlation=correlation, noise=noise, draws=draws, points=points, seed=seed
    )
    common.print_text(result._text(level))
    if output is not None:
        lower, upper = result.interval(level)
        about = {
            "event": result.event,
            "median": result.median,
            "level": level,
            "lower": lower,
            "upper": upper,
        }
        pairs = zip(records(result.regions), records(result.likeliest), strict=True)
        regions = [region | {"likeliest": inputs} for region, inputs in pairs]
        more = {"errors": result.errors.to_dict(), "regions": regions, "distribution": result._distribution}
        common.write_json(about | more | {"notes": result.notes}, output)
    if suggest is not None:
        common.write_table(result.suggest(suggest), runs)
