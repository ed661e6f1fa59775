"""The measurements as they were given, for a calibration or a history match."""

import numpy as np
import pandas as pd

from bayesfgp.data.files.units import Units, heading, with_units
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.units import units_of
from bayesfgp.output.report.words import GIVEN, amount, cell, number
from bayesfgp.questions.calibration.field.likelihoods import is_log
from bayesfgp.questions.calibration.field.measurements import Field


def given_noise(field: Field, layout: Layout, output: int) -> str:
    """An output's known noise in words, or nothing if it is not known."""
    if field.sd is None or field.noise is None:
        return ""
    own = field.output == output
    units = "" if is_log(field.kind[own]).any() else layout.units.get(layout.output_names[output])
    sizes = " to ".join(dict.fromkeys(number(end(field.sd[own]), GIVEN) for end in (np.min, np.max)))
    together = ", correlated as in the given covariance" * (field.noise.ndim == 2)
    return f"known: {amount(sizes, units)}{together}"


def held(field: Field) -> list[tuple[str, str]]:
    """The controls that were given as one value."""
    items = [(field.roles.space[name], value) for name, value in field.roles.held.items()]
    return [
        (with_units(item.name, item.units), cell(value, GIVEN) if np.ndim(value) == 0 else "a curve")
        for item, value in items
    ]


def as_columns(field: Field, layout: Layout) -> tuple[dict[str, list[str]], str]:
    """Each measurement's place and value under their headings, and the units that all the values share, if any."""
    units: Units = units_of(field.roles.space, layout)
    places: pd.DataFrame = field.places(layout).drop(columns=list(field.roles.held), errors="ignore")
    columns = {"row": [str(row + 1) for row in field.row]}
    for name, cells in places.items():
        is_output = name.rstrip("_") == "output" and name not in field.roles.space
        columns[heading(name, units)] = [
            layout.heading(one) if is_output else cell(one, GIVEN) for one in cells
        ]
    measured = {layout.units.get(layout.output_names[k], "") for k in np.unique(field.output)}
    shared = measured.pop() if len(measured) == 1 else ""
    values = [
        f"{'<' if side < 0 else '>'} {number(y, GIVEN)}" if side else number(y, GIVEN)
        for y, side in zip(field.y, field.side, strict=True)
    ]
    name = "measured" if "output" in layout.dims else f"measured {layout.name}"
    return columns | {with_units(name, shared): values}, shared
