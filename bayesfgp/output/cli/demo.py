"""The command that shows the package at work on an example."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from bayesfgp.output.cli import common
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name

_RUNS = 40  # the usual ten an input
_EXAMPLES = "cooling: from a design to a calibration. engine_noise: too few runs, as its report says."


def demo(
    example: Annotated[str, Argument(metavar="[EXAMPLE]", help=_EXAMPLES)] = "engine_noise",
    folder: Annotated[Path, common.output_option("FOLDER", "Where to write.")] = Path("demo-output"),
    seed: common.Seed = 1,
    cores: common.Cores = None,
) -> None:
    """Work through an example: fit, check, predict, save and write a report."""
    examples = {"cooling": _cooling, "engine_noise": _engine_noise}
    example = match_name(example, examples, what="example")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another with -o."
        ) from None
    model, page = folder / f"{example}.nc", folder / f"{example}.html"
    for path in (model, page):
        common.check_output(path, kind=None)
    examples[example](model, page, seed)
    typer.echo(f"\nSaved {model}\nOpen the report in a browser: {page}")


def _engine_noise(model: Path, page: Path, seed: int | None) -> None:
    from bayesfgp import api
    from bayesfgp.data import load_example

    example = load_example("engine_noise")
    typer.echo(f"{example.credit}\n")
    curves, speeds = {"acceleration": example.outputs.to_numpy()}, example.outputs.columns.astype(float)
    emulator = api.fit(example.inputs, curves, index={"rpm": speeds}, space=example.space, seed=seed)
    emulator.save(model)
    typer.echo(f"{emulator}\n\n{repr(emulator.loo())[1:-1]}\n\nThe first design, with the stiffest metal:")
    stiffer = example.inputs[:1].assign(young_modulus=example.inputs["young_modulus"].max())
    common.print_table(emulator.predict(stiffer).to_frame().droplevel("run"))
    emulator.report(page, title="Engine noise")


def _cooling(model: Path, page: Path, seed: int | None) -> None:
    import numpy as np
    import pandas as pd

    from bayesfgp import api, design
    from bayesfgp.data.examples import cooling

    typer.echo(f"A hot steel plate cools in air. Each of {_RUNS} runs of the simulator gives a curve.\n")
    inputs = design.create(cooling.SPACE, _RUNS, seed=seed)
    table = pd.DataFrame([cooling.simulate(run) for run in inputs.to_dict("records")])
    curves, minutes = {"temperature": table.to_numpy()}, {"time": table.columns}
    emulator = api.fit(inputs, curves, index=minutes, space=cooling.SPACE, units=cooling.UNITS, seed=seed)
    emulator.save(model)
    typer.echo(f"{emulator}\n\n{repr(emulator.loo())[1:-1]}\n")
    typer.echo("Each input's share of the variance, by minute:")
    shares = emulator.sobol().total.mean("draw").sel(time=[0.25, 1, 3, 10])
    common.print_table(shares.transpose("input", "time").to_pandas().round(2))

    field = cooling.measure(np.random.default_rng(seed))
    typer.echo(f"\nTwo inputs, whose true values are known, are learnt from {len(field)} noisy readings:")
    calibration = emulator.calibrate(field, list(cooling.TRUTH), noise=cooling.NOISE, discrepancy=False)
    common.print_table(calibration.summary().assign(truth=pd.Series(cooling.TRUTH)))
    calibration.save(model.with_stem(f"{model.stem}_calibration"))
    purpose = (
        "To learn how fast the plate loses heat to the air, from the readings of two plates as they cool."
    )
    calibration.report(page, title="A cooling steel plate", text={"purpose": purpose})
