"""How a calibration meets its measurements."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayesfgp import plots
from bayesfgp.calibrated import Calibration
from bayesfgp.data.files.units import with_units
from bayesfgp.data.space import Functional
from bayesfgp.output.plots.measured import BAND_DRAWS, nearest_columns
from bayesfgp.output.plots.residuals import residuals
from bayesfgp.output.plots.selection import spaced
from bayesfgp.output.report.blocks import Finding, Picture, Section, Table, picture, table
from bayesfgp.output.report.evidence import LEVEL
from bayesfgp.output.report.field import as_columns
from bayesfgp.output.report.request import led_by
from bayesfgp.output.report.words import GIVEN, Shown, amount, cell, digits_for, number, percent
from bayesfgp.questions.calibration.checks.left_out import LeftOut
from bayesfgp.questions.calibration.field.likelihoods import is_log
from bayesfgp.questions.calibration.likelihood.part import Part
from bayesfgp.questions.calibration.native.families import POISSON
from bayesfgp.support.arrays import root_mean_square
from bayesfgp.support.names import joined

_MOST_FITS = 4  # two rows of pictures
# The share of measurements where the discrepancy's band excludes zero: twice what chance gives.
_DEPARTS = 0.1


def _departures(result: Calibration, part: Part) -> int:
    """At how many of an experiment's measurements the discrepancy is clearly not zero."""
    if not part.with_discrepancy:
        return 0
    lower, upper = result.predict(
        target="discrepancy", experiment=part.name or None, draws=BAND_DRAWS
    ).interval(LEVEL)
    clear = ((lower > 0) | (upper < 0)).values.reshape(len(lower), -1)
    return int(clear[part.field.setting, nearest_columns(part)].sum())


def finding(result: Calibration) -> Finding:
    inside, answer = result.check(LEVEL).iloc[:, -1], partial(Finding, "Does it match the measurements?")
    misfit, parts = result._result.misfit, result._result.parts
    text = (
        "Each predicted from the others, "
        f"{int(inside.sum()):,} of the {len(inside):,} lie in their {LEVEL:.0%} bands."
    )
    if misfit.doubts:
        text = " ".join([text, *(one.text for one in misfit.doubts)])
        advice = "\n".join(dict.fromkeys(one.cure for one in misfit.doubts))
        return answer("poor", "no", text, advice, "it does not match the measurements")
    text += f" They miss by {number(misfit.size, 2)} sd (root mean square), where about 1 is expected."
    if not result.has_discrepancy:
        caveat = (
            "The simulator was taken to be exact. If it is not, the values are surer than they should be."
        )
        return answer("good", "yes", f"{text} {caveat}")
    shares = [(part, _departures(result, part) / len(part.field.y)) for part in parts]
    if missed := [
        f"{percent(share)} of {f'those of {part.name}' if parts[1:] else 'them'}"
        for part, share in shares
        if share > _DEPARTS
    ]:
        text += f" That takes a correction: the simulator alone clearly misses {joined(missed)}."
        advice = "Predict with the correction added, and only near the measured settings (`cal.predict`)."
        return answer(
            "fair", "with a correction", text, advice, "the simulator needs a correction to match reality"
        )
    return answer("good", "yes", f"{text} They show no clear fault in the calibrated simulator.")


def _where(part: Part, setting: int) -> str:
    """The controls at one of the measurements' settings, if there are several."""
    field = part.field
    row = field.roles.decode(field.x[[setting]]).astype(object).iloc[0].dropna()
    units = {name: item.units for item in field.roles.space for name in item.columns}
    return f" at {joined(f'{name} = {amount(cell(v), units[name])}' for name, v in row.items())}" * (
        len(field.x) > 1
    )


def measured_outputs(part: Part, focus: Sequence[str]) -> list[int]:
    """Those in focus come first."""
    names = part.problem.layout.output_names
    return [names.index(name) for name in led_by((names[k] for k in part.problem.measured), focus)]


def _fits(result: Calibration, part: Part, focus: Sequence[str]) -> list[Picture]:
    field, layout, experiment = part.field, part.problem.layout, part.name or None
    axes = led_by(
        (item.name for item in field.roles.controls or () if not isinstance(item, Functional)), focus
    )
    if layout.is_field or (not layout.is_curve and field.roles.controls and not axes):
        return []
    outputs, pictures = measured_outputs(part, focus)[:_MOST_FITS], []
    each = _MOST_FITS // len(outputs)
    views: list[tuple[str | None, int, str]]
    for output in outputs:
        name, settings = layout.output_names[output], np.unique(field.setting[field.output == output])
        if layout.is_curve:
            views = [(None, k, _where(part, k)) for k in settings[spaced(len(settings), each)]]
        else:
            others = ", with the other controls as first measured" * (len(axes) > 1)
            views = [(axis, settings[0], f" along {axis}{others}") for axis in axes[:each]] or [(None, 0, "")]
        draw = partial(plots.calibration, result, output=name, experiment=experiment)
        pictures += [picture(f"{name}{where}.", draw, control, setting=int(k)) for control, k, where in views]
    return pictures


def _table(one: LeftOut) -> Table:
    field, (mean, sd) = one.part.field, one.moments
    columns, units = as_columns(field, one.part.problem.layout)
    if field.sd is not None:
        columns[with_units("noise (sd)", "" if is_log(field.kind).any() else units)] = [
            number(v, GIVEN) for v in np.where(field.kind == POISSON, np.nan, field.sd)
        ]
    predicted = [
        number(centre, digits_for(centre - 2 * own, centre + 2 * own))
        for centre, own in zip(mean, sd, strict=True)
    ]
    columns[with_units("predicted", units)] = [*predicted]
    columns[with_units("its sd", units)] = [number(own, 2) for own in sd]
    columns["residual (sd)"] = [Shown(f"{z:+.1f}".replace("-", "−"), z) for z in one.z]
    title = f"The measurements{f' of {one.part.name}' * bool(one.part.name)}, each predicted from the others"
    return table(title, list(columns), zip(*columns.values(), strict=True))


def _section(result: Calibration, one: LeftOut, focus: Sequence[str]) -> Section:
    part, experiment = one.part, one.part.name or None
    text = (
        f"A residual is a measurement less its prediction from all the others, in standard deviations of that "
        f"prediction. Their root mean square is {number(float(root_mean_square(one.z)), 2)}, "
        "where about 1 is expected, "
        f"and {int(np.sum(np.abs(one.z) > 2)):,} of the {len(one.z):,} lie beyond 2, where one in twenty should."
    )
    names, against = (
        part.problem.layout.output_names,
        partial(plots.measurements, result, experiment=experiment),
    )
    pictures = [
        *_fits(result, part, focus),
        picture("The residuals. They should scatter at random, mostly within the grey band.", residuals, one),
        *(
            picture(
                f"Each measurement of {names[k]} against its prediction from the others.",
                against,
                output=names[k],
            )
            for k in measured_outputs(part, focus)[: _MOST_FITS - 1]
        ),
    ]
    note = f"For speed, the bands of reality and of the simulator use at most {BAND_DRAWS} draws."
    return Section(
        f"Experiment {part.name}" if part.name else "The measurements",
        [text],
        pictures,
        [_table(one)],
        [note],
    )


def sections(result: Calibration, focus: Sequence[str]) -> list[Section]:
    """One for each experiment."""
    return [_section(result, one, focus) for one in result._result.misfit.each]
