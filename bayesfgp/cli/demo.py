"""The command that shows the package at work on an example."""

from pathlib import Path
from typing import Annotated

import typer

from bayesfgp.cli import common
from bayesfgp.support.errors import InputError


def demo(
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where to write.")] = Path(
        "demo-output"
    ),
    seed: common.Seed = 1,
) -> None:
    """Emulate the engine-noise example: fit, check, predict, save and write a report."""
    from bayesfgp import api
    from bayesfgp.data import load_example

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another with -o."
        ) from None
    model, page = folder / "engine_noise.nc", folder / "engine_noise.html"
    for path in (model, page):
        common.check_output(path)
    example = load_example("engine_noise")
    typer.echo(f"{example.credit}\n")
    curves, speeds = {"acceleration": example.outputs.to_numpy()}, example.outputs.columns.astype(float)
    emulator = api.fit(example.inputs, curves, index={"rpm": speeds}, space=example.space, seed=seed)
    emulator.save(model)
    typer.echo(f"{emulator}\n\n{repr(emulator.loo())[1:-1]}\n\nThe first design, with the stiffest metal:")
    stiffer = example.inputs[:1].assign(young_modulus=example.inputs["young_modulus"].max())
    common.print_table(emulator.predict(stiffer).to_frame().droplevel("run"))
    emulator.report(page, title="Engine noise")
    typer.echo(f"\nSaved {model}\nOpen the report in a browser: {page}")
