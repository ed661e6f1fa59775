"""The pictures of fields and maps."""

import numpy as np

from bayesfgp import plots
from bayesfgp.data.runs.mesh_layout import as_mesh_layout
from bayesfgp.data.space import Points
from bayesfgp.output.plots.selection import middle
from bayesfgp.output.report.blocks import Picture, picture
from bayesfgp.output.report.evidence import Evidence
from bayesfgp.posterior.prediction import Prediction

_MOST_SHARES = 24  # pictures, which keeps the page to a few megabytes


def _shown(evidence: Evidence, name: str) -> dict[str, object]:
    """One field; and if it has a time, that at which the runs differ most."""
    layout, k = as_mesh_layout(evidence.layout), evidence.layout.output_names.index(name)
    y = evidence.runs.y.reshape(len(evidence.runs), len(layout.output_names), -1, len(layout.mesh))[:, k]
    step = np.nansum(np.fmax.reduce(y) - np.fmin.reduce(y), axis=1).argmax()
    return {"output": name} | {dim: points[step] for dim, points in layout.times.items()}


def errors(evidence: Evidence, name: str) -> Picture:
    caption = f"The typical error in {name} of a run that is left out, as a root mean square."
    return picture(caption, plots.field, evidence.loo, output=_shown(evidence, name))


def predicted(evidence: Evidence, names: list[str]) -> list[Picture]:
    """The mean and the sd at the middle of the inputs' ranges."""
    emulator, points = evidence.quick, Points(middle(evidence.emulator.space)[None], np.arange(1))
    prediction = Prediction(emulator._posterior, points, evidence.layout, noise=True, seed=emulator.seed)
    captions = {
        "mean": "The best guess of {}, with every input at mid-range.",
        "sd": "The doubt in that guess of {}.",
    }
    return [
        picture(caption.format(name), plots.field, prediction, show, output=_shown(evidence, name))
        for name in names
        for show, caption in captions.items()
    ]


def shares(evidence: Evidence, names: list[str]) -> list[Picture]:
    """Of as many inputs as there is room for, from the one that matters most."""
    return [
        picture(
            f"Where {one} matters to {name}.", plots.field, evidence.sobol, one, output=_shown(evidence, name)
        )
        for name in names
        for one in evidence.shares.index[: _MOST_SHARES // len(names)]
    ]
