"""The verdict on a calibration, and its section."""

import itertools
from functools import partial

import numpy as np
import pandas as pd

from bayesfgp import plots
from bayesfgp.calibrated import Calibration
from bayesfgp.data.space import Functional
from bayesfgp.output.plots.measured import BAND_DRAWS, nearest_columns, prior_draws
from bayesfgp.output.plots.pairs import rank_correlation
from bayesfgp.output.plots.selection import spaced
from bayesfgp.output.report.blocks import Picture, Section, picture, table
from bayesfgp.output.report.evidence import LEVEL
from bayesfgp.output.report.record import estimates
from bayesfgp.output.report.verdict import Finding, Verdict, convergence, too_few_inside
from bayesfgp.output.report.words import digits_for, number, percent, span
from bayesfgp.questions.calibration.results.review import parameter_doubts
from bayesfgp.support.names import count, joined

# What one sentence, one legible pair plot and two rows of pictures can hold.
_MOST_QUOTED, _MOST_PARAMETERS, _MOST_FITS = 3, 6, 4
_NARROWED = 0.6  # the posterior's interval over the prior's: it must be nearly halved to count as learnt
_TRADES_OFF = 0.6  # a rank correlation at which one parameter explains over a third of the other's variance
# The share of measurements where the discrepancy's band excludes zero: twice what chance gives.
_DEPARTS = 0.1
_OPENINGS = {"poor": "Do not rely on this calibration", "fair": "Use this calibration with care"}
_ENDS = (1 - LEVEL) / 2, (1 + LEVEL) / 2


def outline(result: Calibration) -> str:
    field = result._result.field
    return (
        f"{joined(result.parameters)}, learnt from {count(len(field.y), 'measurement')} "
        f"at {count(len(field.x), 'setting')}."
    )


def _widths(result: Calibration) -> pd.Series:
    """Each parameter's interval as a share of its prior's, the most narrowed first."""
    inner, own = result._result, slice(len(result.parameters))
    after, before = (
        np.ptp(np.quantile(p.reshape(-1, p.shape[-1])[:, own], _ENDS, axis=0), axis=0)
        for p in (inner.p, inner.prior)
    )
    return pd.Series(after / before, result.parameters).sort_values(kind="stable")


def _values(result: Calibration) -> Finding:
    inner, widths, answer = result._result, _widths(result), partial(Finding, "What was learnt?")
    best_known = result._quantiles(LEVEL).loc[widths.index[:_MOST_QUOTED]]
    pieces = [
        f"{name} is about {number(median, digits_for(lower, upper))} ({span(lower, upper)})"
        for name, (median, lower, upper) in best_known.iterrows()
    ]
    text = f"With {LEVEL:.0%} intervals, {joined(pieces)}."
    text += f" These are the best known of the {len(widths)} parameters." * (len(pieces) < len(widths))
    if inner.modes.any():
        text += " But quite different values fit the measurements, and these intervals span them all."
        advice = "Compare the answers in `cal.modes()`, and rule one out."
        return answer("poor", "ambiguous", text, advice, "several answers fit")
    if doubts := parameter_doubts(inner.problem, inner.p, inner.prior):
        text = " ".join([text, *doubts])
        advice = "Settle the doubts before quoting the values. The notes under “Calibration” say how."
        return answer("fair", "with doubts", text, advice, "the values remain in doubt")
    if loose := joined(widths.index[widths > _NARROWED]):
        text += f" The measurements did little to narrow {loose}."
        advice = f"Measure where the simulator is most sensitive to {loose}, or state the noise."
        return answer("fair", "loosely", text, advice, "the values remain in doubt")
    text += f" The measurements cut the doubt to {percent(widths.max())} of what it was, or less."
    return answer("good", "narrowed", text)


def _match(result: Calibration) -> Finding:
    inside, answer = result.check(LEVEL).iloc[:, -1], partial(Finding, "Does it match the measurements?")
    text = f"{int(inside.sum()):,} of the {len(inside):,} measurements lie in the model's {LEVEL:.0%} bands."
    if too_few_inside(inside.mean(), len(inside)):
        advice = "Check the measurements, their units and the stated noise"
        advice += "." if result.has_discrepancy else ", or calibrate with `discrepancy=True`."
        return answer("poor", "no", f"{text} That is too few.", advice, "it does not match the measurements")
    if not result.has_discrepancy:
        caveat = (
            "The simulator was taken to be exact. If it is not, the values are surer than they should be."
        )
        return answer("good", "yes", f"{text} {caveat}")
    lower, upper = result.predict(target="discrepancy", draws=BAND_DRAWS).interval(LEVEL)
    clear = ((lower > 0) | (upper < 0)).values.reshape(len(lower), -1)
    share = clear[result._result.field.setting, nearest_columns(result)].mean()
    if share > _DEPARTS:
        text += f" That takes a correction: the simulator alone clearly misses {percent(share)} of them."
        advice = "Predict with `cal.predict`, which adds the correction, and only near the measured settings."
        fault = "the simulator needs a correction to match reality"
        return answer("fair", "with a correction", text, advice, fault)
    return answer("good", "yes", f"{text} They show no clear fault in the calibrated simulator.")


def judge(result: Calibration, emulator: Verdict) -> Verdict:
    """A calibration is no better than the emulator under it."""
    values, match = _values(result), _match(result)
    sampling = convergence(result.diagnostics, "nuts", "Did the calibration converge?")
    first, *rest = emulator.findings
    doubts = [one.text for one in rest[:2] if one.grade in ("fair", "poor")]
    text = " ".join([emulator.headline, first.text, *doubts])
    advice = first.advice if first.grade != "good" else ""
    label = "yes" if emulator.grade == "good" else emulator.grade
    fault = f"the emulator under it is {'only fair' if emulator.grade == 'fair' else emulator.grade}"
    under = Finding("Can the emulator be trusted?", emulator.grade, label, text, advice, fault)
    own = [values, match, sampling, under]
    findings = [*own, *rest[2:]]
    for grade, opening in _OPENINGS.items():
        if found := [one.fault for one in own if one.grade == grade]:
            return Verdict(grade, f"{opening}: {joined(found)}.", findings)
    return Verdict("good", f"The calibration is sound, and narrows {joined(result.parameters)}.", findings)


def _where(result: Calibration, setting: int) -> str:
    """The controls at one of the measurements' settings, if there are several."""
    field = result._result.field
    row = field.roles.decode(field.x[[setting]]).astype(object).iloc[0].dropna()
    values = (f"{name} = {number(v, 4) if isinstance(v, float) else v}" for name, v in row.items())
    return f" at {joined(values)}" * (len(field.x) > 1)


def _fits(result: Calibration) -> list[Picture]:
    field, layout = result._result.field, result.emulator._layout
    axes = [item.name for item in field.roles.controls or () if not isinstance(item, Functional)]
    if len(layout.index_dims) > 1 or (not layout.is_curve and field.roles.controls and not axes):
        return []
    outputs, pictures = np.unique(field.output)[:_MOST_FITS], []
    each = _MOST_FITS // len(outputs)
    views: list[tuple[str | None, int, str]]
    for output in outputs:
        name, settings = layout.output_names[output], np.unique(field.setting[field.output == output])
        if layout.is_curve:
            views = [(None, k, _where(result, k)) for k in settings[spaced(len(settings), each)]]
        else:
            others = ", with the other controls as first measured" * (len(axes) > 1)
            views = [(axis, settings[0], f" along {axis}{others}") for axis in axes[:each]] or [(None, 0, "")]
        pictures += [
            picture(f"{name}{where}.", plots.calibration, result, control, setting=int(k), output=name)
            for control, k, where in views
        ]
    return pictures


def _pairs(result: Calibration, names: list[str]) -> list[Picture]:
    if len(names) < 2:
        return []
    is_all = len(names) == len(result.parameters)
    which = "the parameters" if is_all else f"the {len(names)} best known parameters"
    caption = f"Values of {which} that fit the measurements. In a slanted cloud, one makes up for the other."
    return [picture(caption, plots.pairs, result, names, wide=len(names) > 3)]


def _trade_offs(result: Calibration) -> list[str]:
    """The strongest correlations between parameters, in words."""
    pairs = {pair: rank_correlation(result, *pair) for pair in itertools.combinations(result.parameters, 2)}
    strong = [pair for pair in pairs if abs(pairs[pair]) > _TRADES_OFF]
    strong.sort(key=lambda pair: -abs(pairs[pair]))
    if not strong:
        return []
    pieces = [
        f"a higher {first} fits as well with a {'higher' if pairs[first, second] > 0 else 'lower'} {second}"
        for first, second in strong[:_MOST_QUOTED]
    ]
    return [f"The parameters trade off: {joined(pieces)}. Use their values together, and not one at a time."]


def section(result: Calibration) -> Section:
    names = list(_widths(result).index[:_MOST_PARAMETERS])
    each = [picture(f"What the measurements say of {name}.", plots.parameter, result, name) for name in names]
    check = picture("Each measurement against what the model expects of it.", plots.measurements, result)
    pictures = [*_pairs(result, names), *each, *_fits(result), check]
    text = ["Calibration finds the values of unknown inputs at which the simulator agrees with measurements."]
    if result.has_discrepancy:
        text.append(
            "Reality is taken to be the simulator plus a smooth correction, the discrepancy. Either can make "
            "up for the other, so reality is often known better than the parameters are."
        )
    text += _trade_offs(result)
    priors = [(name, span(*np.quantile(draws, _ENDS))) for name, draws in prior_draws(result).items()]
    tables = [
        estimates("After the measurements", result._quantiles(LEVEL)),
        table("Before them: the priors", ("parameter", f"{LEVEL:.0%} interval"), priors),
    ]
    thinning = f"For speed, the bands of reality and of the simulator use at most {BAND_DRAWS} draws."
    return Section("Calibration", text, pictures, tables, [*result.notes, thinning])
