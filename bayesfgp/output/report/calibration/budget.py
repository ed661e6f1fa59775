"""Where the doubt about a new measurement comes from."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesfgp.calibrated import Calibration
from bayesfgp.output.plots.measured import BAND_DRAWS, nearest_columns
from bayesfgp.output.plots.residuals import shares_by_source
from bayesfgp.output.report.blocks import Section, picture, table
from bayesfgp.output.report.calibration.measurements import measured_outputs
from bayesfgp.output.report.words import number, percent
from bayesfgp.questions.calibration.results.budget import SOURCES, budget
from bayesfgp.support.arrays import Array, evenly
from bayesfgp.support.parallel import one_blas_thread

_MOST_SETTINGS, _MOST_BARS = 24, 12
_CURES = {
    "parameters": "the parameters, which more measurements would narrow",
    "emulator": "the emulator, which more runs of the simulator would sharpen",
    "discrepancy": "the discrepancy, which a better simulator or closer measurements would lessen",
    "noise": "the noise of measuring, which no further run lessens",
}


def variances(result: Calibration, focus: Sequence[str]) -> Iterator[tuple[str, Array]]:
    """For each experiment and measured output, the mean variance from each source where it was measured."""
    for part in result._result.parts:
        field, layout = part.field, part.problem.layout
        predictive = result._asked(part.name or None, None, "measurement", None, None, BAND_DRAWS)[0]
        own = [
            evenly(np.unique(field.setting[field.output == k]), _MOST_SETTINGS) for k in part.problem.measured
        ]
        settings = np.unique(np.concatenate(own))
        with one_blas_thread():
            parts = budget(predictive, field.x[settings])
        for output in measured_outputs(part, focus):
            rows = (field.output == output) & np.isin(field.setting, settings)
            at = parts[:, np.searchsorted(settings, field.setting[rows]), nearest_columns(part)[rows]]
            name = layout.heading(layout.output_names[output])
            yield f"{part.name}: {name}" if part.name else name, np.maximum(at.mean(axis=1), 0)


def section(result: Calibration, focus: Sequence[str]) -> Section:
    found = dict(variances(result, focus))
    shares = {name: own / max(own.sum(), np.finfo(float).tiny) for name, own in found.items()}
    largest = np.mean(list(shares.values()), axis=0)
    text = (
        "How far off may the prediction of a new measurement be, and why? The variances from four sources add up. The "
        f"largest share, {percent(largest.max())}{' on average' * (len(found) > 1)}, is from "
        f"{_CURES[SOURCES[largest.argmax()]]}."
    )
    sds = [(name, *(number(v, 2) for v in np.sqrt([*own, own.sum()]))) for name, own in found.items()]
    tables = [
        table("The standard deviation from each source", ("output", *SOURCES, "in all"), sds),
        table(
            "Each source's share of the variance",
            ("output", *SOURCES),
            [(name, *map(percent, own)) for name, own in shares.items()],
        ),
    ]
    shown = dict(list(shares.items())[:_MOST_BARS])
    note = (
        f"These are means over the places that were measured, at up to {_MOST_SETTINGS} settings for each output and "
        f"from at most {BAND_DRAWS} draws. Elsewhere the doubt may be larger (`cal.uncertainty_budget`)."
    )
    pictures = [picture("Each source's share of the variance.", shares_by_source, shown, SOURCES)]
    return Section("Uncertainty budget", [text], pictures, tables, [note], tables_first=True)
