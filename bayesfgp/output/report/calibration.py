"""The verdict on a calibration, and its section."""

import itertools
from collections.abc import Mapping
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
from bayesfgp.output.report.verdict import Finding, Verdict, convergence
from bayesfgp.output.report.words import digits_for, number, percent, span
from bayesfgp.questions.calibration.checks.misfit import Doubt
from bayesfgp.questions.calibration.likelihood.part import Part
from bayesfgp.questions.calibration.results.doubts import emulator_doubts, parameter_doubts
from bayesfgp.support.names import count, joined

# What one sentence, one legible pair plot and two rows of pictures can hold.
_MOST_QUOTED, _MOST_PARAMETERS, _MOST_FITS = 3, 6, 4
# The shrinkage at which the sd is 0.6 of the prior's: it must be nearly halved to count as learnt.
_NARROWED = 0.64
_TRADES_OFF = 0.6  # a rank correlation at which one parameter explains over a third of the other's variance
# The share of measurements where the discrepancy's band excludes zero: twice what chance gives.
_DEPARTS = 0.1
_OPENINGS = {"poor": "Do not rely on this calibration", "fair": "Use this calibration with care"}
_GRADES = ("good", "fair", "poor")
_ENDS = (1 - LEVEL) / 2, (1 + LEVEL) / 2


def outline(result: Calibration) -> str:
    parts = result._result.parts
    where = (
        f"in {count(len(parts), 'experiment')}"
        if parts[1:]
        else f"at {count(len(parts[0].field.x), 'setting')}"
    )
    return (
        f"{joined(result.parameters)}, learnt from "
        f"{count(sum(len(part.field.y) for part in parts), 'measurement')} {where}."
    )


def _shrinkages(result: Calibration) -> pd.Series:
    """Each parameter's, the greatest first."""
    return (
        result.identifiability()["shrinkage"]
        .iloc[: len(result.parameters)]
        .sort_values(ascending=False, kind="stable")
    )


def _told(doubts: list[Doubt]) -> tuple[str, str]:
    """The troubles, and their cures."""
    return " ".join(one.text for one in doubts), " ".join(dict.fromkeys(one.cure for one in doubts))


def _values(result: Calibration) -> Finding:
    inner, shrinkages, answer = result._result, _shrinkages(result), partial(Finding, "What was learnt?")
    values = {
        name: f"about {number(median, digits_for(lower, upper))} ({span(lower, upper)})"
        for name, (median, lower, upper) in result._quantiles(LEVEL).iterrows()
    } | result._levels()
    pieces = [f"{name} is {values[name]}" for name in shrinkages.index[:_MOST_QUOTED]]
    text = f"With {LEVEL:.0%} intervals, {joined(pieces)}."
    text += f" These are the best known of the {len(shrinkages)} parameters." * (
        len(pieces) < len(shrinkages)
    )
    if inner.mode_of_draw.any():
        text += " But quite different values fit the measurements, and these intervals span them all."
        advice = "Compare the answers in `cal.modes()`, and rule one out."
        return answer(
            "poor" if inner.modes.any() else "fair", "ambiguous", text, advice, "several answers fit"
        )
    if doubts := parameter_doubts(inner):
        advice = "Settle the doubts before quoting the values. The notes under “Calibration” say how."
        return answer(
            "fair", "with doubts", f"{text} {_told(doubts)[0]}", advice, "the values remain in doubt"
        )
    if loose := joined(shrinkages.index[shrinkages < _NARROWED]):
        text += f" The measurements did little to narrow {loose}."
        advice = f"Measure where the simulator is most sensitive to {loose}, or state the noise."
        return answer("fair", "loosely", text, advice, "the values remain in doubt")
    text += f" The measurements cut the doubt to {percent(np.sqrt(1 - shrinkages.min()))} of what it was, or less."
    return answer("good", "narrowed", text)


def _departures(result: Calibration, part: Part) -> int:
    """At how many of an experiment's measurements the discrepancy is clearly not zero."""
    if not part.with_discrepancy:
        return 0
    lower, upper = result.predict(
        target="discrepancy", experiment=part.name or None, draws=BAND_DRAWS
    ).interval(LEVEL)
    clear = ((lower > 0) | (upper < 0)).values.reshape(len(lower), -1)
    return int(clear[part.field.setting, nearest_columns(part)].sum())


def _match(result: Calibration) -> Finding:
    inside, answer = result.check(LEVEL).iloc[:, -1], partial(Finding, "Does it match the measurements?")
    misfit, parts = result._result.misfit, result._result.parts
    text = (
        f"Each predicted from the others, {int(inside.sum()):,} of the {len(inside):,} lie in their {LEVEL:.0%} "
        "bands."
    )
    if misfit.doubts:
        troubles, cures = _told(misfit.doubts)
        return answer("poor", "no", f"{text} {troubles}", cures, "it does not match the measurements")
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
        advice = "Predict with `cal.predict`, which adds the correction, and only near the measured settings."
        fault = "the simulator needs a correction to match reality"
        return answer("fair", "with a correction", text, advice, fault)
    return answer("good", "yes", f"{text} They show no clear fault in the calibrated simulator.")


def _under(result: Calibration, emulators: Mapping[str, Verdict]) -> Finding:
    name, worst = max(emulators.items(), key=lambda pair: _GRADES.index(pair[1].grade))
    first, *rest = worst.findings
    text = " ".join(
        [worst.headline, first.text, *(one.text for one in rest[:2] if one.grade in ("fair", "poor"))]
    )
    text = (
        f"Of the {len(emulators)} emulators, none is worse than that of {name}. " * (len(emulators) > 1)
        + text
    )
    answer, advice = (
        partial(Finding, "Can the emulator be trusted?"),
        first.advice if first.grade != "good" else "",
    )
    troubles, cures = _told(emulator_doubts(result._result))
    if worst.grade != "good":
        fault = f"the emulator under it is {'only fair' if worst.grade == 'fair' else worst.grade}"
        return answer(worst.grade, worst.grade, f"{text} {troubles}".strip(), cures or advice, fault)
    if troubles:
        return answer(
            "fair", "not precise enough", f"{text} {troubles}", cures, "the emulator's error limits it"
        )
    return answer("good", "yes", text, advice)


def judge(result: Calibration, emulators: Mapping[str, Verdict]) -> Verdict:
    """A calibration is no better than the `emulators` under it, which go by the names of their experiments."""
    sampling = convergence(result.diagnostics, "nuts", "Did the calibration converge?")
    own = [_values(result), _match(result), sampling, _under(result, emulators)]
    findings = [
        *own,
        *(one for verdict in emulators.values() for one in verdict.findings[3:] if len(emulators) == 1),
    ]
    for grade, opening in _OPENINGS.items():
        if found := [one.fault for one in own if one.grade == grade]:
            return Verdict(grade, f"{opening}: {joined(found)}.", findings)
    return Verdict("good", f"The calibration is sound, and narrows {joined(result.parameters)}.", findings)


def _where(part: Part, setting: int) -> str:
    """The controls at one of the measurements' settings, if there are several."""
    field = part.field
    row = field.roles.decode(field.x[[setting]]).astype(object).iloc[0].dropna()
    values = (f"{name} = {number(v, 4) if isinstance(v, float) else v}" for name, v in row.items())
    return f" at {joined(values)}" * (len(field.x) > 1)


def _fits(result: Calibration, part: Part) -> list[Picture]:
    field, layout, experiment = part.field, part.problem.layout, part.name or None
    axes = [item.name for item in field.roles.controls or () if not isinstance(item, Functional)]
    if len(layout.index_dims) > 1 or (not layout.is_curve and field.roles.controls and not axes):
        return []
    outputs, pictures = np.unique(field.output)[:_MOST_FITS], []
    each = _MOST_FITS // len(outputs)
    views: list[tuple[str | None, int, str]]
    for output in outputs:
        name, settings = layout.output_names[output], np.unique(field.setting[field.output == output])
        if layout.is_curve:
            views = [(None, k, _where(part, k)) for k in settings[spaced(len(settings), each)]]
        else:
            others = ", with the other controls as first measured" * (len(axes) > 1)
            views = [(axis, settings[0], f" along {axis}{others}") for axis in axes[:each]] or [(None, 0, "")]
        pictures += [
            picture(
                f"{name}{where}.",
                plots.calibration,
                result,
                control,
                setting=int(k),
                output=name,
                experiment=experiment,
            )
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


def _trade_offs(result: Calibration, pinned: list[str]) -> list[str]:
    """The strongest correlations between parameters in words, and the combinations that are `pinned` down."""
    names = [name for name in result.parameters if name in result._result.numbers]
    pairs = {pair: rank_correlation(result, *pair) for pair in itertools.combinations(names, 2)}
    strong = sorted(
        (pair for pair in pairs if abs(pairs[pair]) > _TRADES_OFF), key=lambda pair: -abs(pairs[pair])
    )
    pieces = [
        f"a higher {first} fits as well with a {'higher' if pairs[first, second] > 0 else 'lower'} {second}"
        for first, second in strong[:_MOST_QUOTED]
    ]
    pieces += [f"{one} is known far better than any parameter in it" for one in pinned[:_MOST_QUOTED]]
    text = (
        f"The parameters trade off: {joined(pieces, 2 * _MOST_QUOTED)}. Use their values together, and not one at "
        "a time."
    )
    return [text] * bool(pieces)


def _met(result: Calibration, part: Part) -> list[Picture]:
    caption = "Each measurement against its prediction from the others."
    return [*_fits(result, part), picture(caption, plots.measurements, result, experiment=part.name or None)]


def _experiment(result: Calibration, k: int) -> Section:
    part, z = result._result.parts[k], result._result.misfit.each[k].z
    text = (
        f"The simulator's {part.description}. They miss by {number(np.sqrt(np.mean(z**2)), 2)} sd (root mean "
        "square)."
    )
    return Section(f"Experiment {part.name}", [text], _met(result, part))


def sections(result: Calibration) -> list[Section]:
    """That of the calibration, and of each experiment if they have names."""
    names, parts, learnt = (
        list(_shrinkages(result).index[:_MOST_PARAMETERS]),
        result._result.parts,
        result.identifiability(),
    )
    each = [picture(f"What the measurements say of {name}.", plots.parameter, result, name) for name in names]
    pictures = [*_pairs(result, [name for name in names if name in result._result.numbers]), *each]
    text = ["Calibration finds the values of unknown inputs at which the simulator agrees with measurements."]
    if result.has_discrepancy:
        text.append(
            "Reality is taken to be the simulator plus a smooth correction, the discrepancy. Either can make "
            "up for the other, so reality is often known better than the parameters are."
        )
    text += _trade_offs(result, list(learnt.attrs["combinations"]))
    before = {name: draws for name, draws in prior_draws(result).items() if name in result._result.numbers}
    rows = [(name, percent(max(row["shrinkage"], 0)), row["learnt"]) for name, row in learnt.iterrows()]
    tables = [
        estimates("After the measurements", result._quantiles(LEVEL)),
        table(
            "Before them: the priors",
            ("parameter", f"{LEVEL:.0%} interval"),
            [(name, span(*np.quantile(own, _ENDS))) for name, own in before.items()],
        ),
        table("What was learnt", ("quantity", "share of the variance gone", "learnt"), rows),
    ]
    notes = [
        *result.notes,
        f"For speed, the bands of reality and of the simulator use at most {BAND_DRAWS} draws.",
    ]
    if not parts[0].name:
        return [Section("Calibration", text, [*pictures, *_met(result, parts[0])], tables, notes)]
    return [
        Section("Calibration", text, pictures, tables, notes),
        *(_experiment(result, k) for k in range(len(parts))),
    ]
