"""Whether the emulator under a calibration is good enough for it.

What counts is its error beside the noise, where the posterior lies. Q² over the whole ranges says little of that: it
may be high with errors of many times the noise, or low because of runs far from the answer.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bayesfgp.calibrated import Calibration
from bayesfgp.output.plots.measured import nearest_columns
from bayesfgp.output.report import verdict
from bayesfgp.output.report.blocks import Finding, Section, table
from bayesfgp.output.report.evidence import LEVEL, Evidence
from bayesfgp.output.report.words import number, percent
from bayesfgp.questions.calibration.checks.misfit import emulator_error
from bayesfgp.questions.calibration.results.doubts import emulator_doubts
from bayesfgp.support.arrays import Array, evenly

# The emulator's sd over the noise's, at which it is nine tenths of the variance. The values then rest on the
# emulator's guess of its own error more than on the measurements.
_SWAMPS = 3.0
_NEAR_SHARE, _FEWEST_NEAR = 0.25, 10  # of the runs, that count as near
_POINTS = 20  # of the posterior, to judge nearness by


class _Near(NamedTuple):
    """Each measurement's `ratio` of errors, and the share of so many `runs` that the emulator's bands `held`."""

    ratio: Array
    runs: int
    held: float


def _near(result: Calibration, k: int, evidence: Mapping[str, Evidence]) -> _Near:
    inner, part = result._result, result._result.parts[k]
    own = next(one for one in evidence.values() if one.emulator is result._emulators[k])
    p, runs, roles = inner.unknowns.own(k, inner.flat), own.runs, part.field.roles
    thetas = p[evenly(np.arange(len(p)), _POINTS), part.problem.slices.theta]
    distances = cdist(
        runs.x[runs.finest], np.vstack([roles.at(part.field.x, theta) for theta in thetas])
    ).min(axis=1)
    nearest = np.argsort(distances)[: max(round(_NEAR_SHARE * len(distances)), _FEWEST_NEAR)]
    inside = (
        own.inside.values.reshape(len(distances), -1)[np.ix_(nearest, np.unique(nearest_columns(part)))]
        if own.names
        else np.nan
    )
    held = float(np.nanmean(inside)) if np.isfinite(inside).any() else np.nan
    return _Near(emulator_error(part, p), len(nearest), held)


def findings(result: Calibration, evidence: Mapping[str, Evidence]) -> list[Finding]:
    """That on its error, and then whatever else was found wrong with an emulator or its runs."""
    parts, answer = result._result.parts, partial(Finding, "Is the emulator good enough?")
    each = [_near(result, k, evidence) for k in range(len(parts))]
    k = int(np.argmax([np.median(one.ratio) for one in each]))
    ratio, narrow = (
        float(np.median(each[k].ratio)),
        [one for one in each if verdict.too_few_inside(one.held, one.runs)],
    )
    text = (
        f"Where the answer lies, its error is typically {number(ratio, 2)} times the noise of a measurement"
    )
    text += f" in {parts[k].name}, and less in the others." if parts[1:] else "."
    doubts = emulator_doubts(result._result)
    advice = "\n".join(dict.fromkeys(one.cure for one in doubts))
    if narrow:
        text += (
            f" But it may be larger: of the {narrow[0].runs} nearest runs, "
            f"its {LEVEL:.0%} bands held only {percent(narrow[0].held)} of the values."
        )
        advice = "Add runs of the simulator where the posterior lies (`cal.suggest`, and then `cal.update`)."
        first = answer("poor", "too sure", text, advice, "the emulator is surer than it should be")
    elif ratio > _SWAMPS:
        text += " So the values rest on the emulator's guess of its own error, more than on the measurements."
        first = answer("poor", "far from it", text, advice, "the emulator's error swamps the noise")
    elif doubts:
        text += " So the emulator limits what is learnt." if ratio > 1 else f" {doubts[0].text}"
        first = answer("fair", "not quite", text, advice, "the emulator's error limits it")
    else:
        first = answer(
            "good",
            "yes",
            f"{text} The emulator is good enough: that error is counted, and the noise matters more.",
        )
    others = [one for own in evidence.values() for one in verdict.troubles(own)]
    return [first, *dict.fromkeys(others)]


def section(result: Calibration, evidence: Mapping[str, Evidence]) -> Section:
    rows = []
    for k, part in enumerate(result._result.parts):
        near, layout = _near(result, k, evidence), part.problem.layout
        for output in part.problem.measured:
            ratio, name = near.ratio[part.field.output == output], layout.output_names[output]
            held = f"{percent(near.held)} of {near.runs} runs" if np.isfinite(near.held) else "–"
            rows.append(
                (
                    f"{part.name}: {name}" if part.name else name,
                    number(np.median(ratio), 2),
                    number(ratio.max(), 2),
                    held,
                )
            )
    text = (
        "The calibration asked an emulator in place of the simulator. Below 1, the emulator's error is less than the "
        "noise of a measurement. That error is its own estimate, and so is checked on the nearest runs, each predicted "
        "from the others. The later sections judge it over the whole ranges, most of which the measurements rule out."
    )
    header = ("output", "typical error over the noise", "largest", f"held by the {LEVEL:.0%} bands nearby")
    return Section(
        "The emulator beside the noise", [text], tables=[table("Where the answer lies", header, rows)]
    )
