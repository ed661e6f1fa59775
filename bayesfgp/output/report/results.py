"""The sections that show what an emulator predicts, and how well."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesfgp import plots
from bayesfgp.data.space import Continuous, Functional
from bayesfgp.output.plots.selection import spaced
from bayesfgp.output.plots.sensitivity import pooled_shares, ranked
from bayesfgp.output.report import fields
from bayesfgp.output.report.blocks import Picture, Section, picture, table
from bayesfgp.output.report.evidence import LEVEL, Evidence
from bayesfgp.output.report.request import in_focus, led_by
from bayesfgp.output.report.verdict import FAIR, GOOD, grade
from bayesfgp.output.report.words import amount, number, percent, percents
from bayesfgp.questions.distribution.words import in_words
from bayesfgp.support.names import joined

_MOST_OUTPUTS = 4  # with plots of their own: two rows of pictures in each section


def _featured(evidence: Evidence) -> list[str]:
    """The outputs that get plots of their own: those in focus, all of a few, or else from the best to the worst."""
    chosen = in_focus(evidence.names, evidence.focus)
    if len(evidence.names) <= _MOST_OUTPUTS:
        return led_by(evidence.names, chosen)
    order = evidence.scores["q2"].sort_values(ascending=False).index
    return chosen or order[spaced(len(order), _MOST_OUTPUTS)].tolist()


def _leading(evidence: Evidence, output: str, most: int) -> list[str]:
    """Of the inputs that have an axis: all those in focus, and those that matter most to an output."""
    space = evidence.emulator.space
    order = ranked(pooled_shares(evidence.sobol, output)[0], len(space))["input"].values.tolist()
    order = [name for name in order if not isinstance(space[name], Functional)]
    return led_by(order, evidence.focus)[: max(most, len(in_focus(order, evidence.focus)))]


def accuracy(evidence: Evidence) -> Section:
    loo, names, layout = evidence.loo, _featured(evidence), evidence.layout
    caption = "perfect predictions would lie on the line."
    pictures = [picture(f"{name}: {caption}", plots.loo, loo, output=name) for name in names]
    caption = "Bands that hold as often as they claim follow the diagonal."
    pictures.append(picture(caption, plots.coverage, loo))
    if len(layout.output_names) > 1 or (layout.size > 1 and not layout.is_field):
        caption = "Where the emulator is accurate. At 0% it does no better than guessing the average."
        pictures.append(picture(caption, plots.accuracy, loo))
    if layout.is_field:
        pictures += [fields.errors(evidence, name) for name in names]
    elif layout.is_curve and "output" in layout.dims:
        pictures += [picture(f"The same, along {name}.", plots.accuracy, loo, output=name) for name in names]
    rows = [
        (layout.heading(name), grade(q2), percent(q2), number(rmse), percent(held))
        for name, (q2, rmse, held) in evidence.scores.loc[led_by(evidence.names, evidence.focus)].iterrows()
    ]
    header = ("output", "grade", "predicted (Q²)", "typical error (RMSE)", f"in the {LEVEL:.0%} band")
    notes = [
        f"Good means that Q² is at least {GOOD:.0%}, and fair at least {FAIR:.0%}. The model's form was "
        "chosen with every run in view, so these scores are somewhat hopeful; `em.cross_validate()` repeats "
        "the whole fit instead." + evidence.thinning(evidence.scored)
    ]
    if layout.is_curve:
        notes.append(f"The scores of a {layout.kind} are dominated by the points at which it varies most.")
    if loo._layout.size < layout.size:
        notes.append(loo.notes[-1])
    if len(names) < len(evidence.names) and not in_focus(names, evidence.focus):
        notes.append(f"The outputs with plots of their own, {joined(names)}, run from the best to the worst.")
    text = f"The runs were predicted from the others: {loo.kind}. That shows what to expect of a new run."
    return Section("Accuracy", [text], pictures, [table("Scores of runs left out", header, rows)], notes)


def _left_out(evidence: Evidence, name: str, both: bool) -> list[Picture]:
    """The curves of a typical run and of the worst."""
    values = evidence.loo.values
    values = values.sel(output=name, drop=True) if "output" in values.dims else values
    gaps = np.ma.masked_invalid((values["mean"] - values["observed"]).values)
    errors = (gaps.reshape(len(gaps), -1) ** 2).mean(axis=1)
    order, pictures = errors.argsort()[: errors.count()], []
    for which, row in [("A typical run", order[len(order) // 2]), ("The worst run", order[-1])][: 1 + both]:
        run = values.isel(run=row)
        caption = f"{which} for {name}: run {run['run'].item()}, predicted from the others."
        pictures.append(picture(caption, plots.curves, evidence.loo, runs=run["run"].item(), output=name))
    return pictures


def predictions(evidence: Evidence) -> Section:
    names, space, pictures = _featured(evidence), evidence.emulator.space, []
    if evidence.layout.is_field:
        text = f"The simulator's value should lie within about two sds of the best guess {LEVEL:.0%} of the time."
        return Section(
            "Predictions", [text + evidence.thinning(evidence.quick)], fields.predicted(evidence, names)
        )
    held = ", with the other inputs at mid-range" if len(space.plain) > 1 else ""
    for name in names:
        if evidence.layout.is_curve:
            pictures += _left_out(evidence, name, len(names) <= 2)
            continue
        for moving in _leading(evidence, name, 1 + (len(names) == 1)) or space.plain.names[:1]:
            caption = f"{name} along {moving}{held}."
            pictures.append(picture(caption, plots.bands, evidence.quick, moving, output=name))
    text = (
        f"The line is the best guess. The band should hold the simulator's value {LEVEL:.0%} of the time. "
        "It widens where the runs say little, and may be too thin to see where they say much."
    )
    thinning = evidence.thinning(evidence.scored if evidence.layout.is_curve else evidence.quick)
    return Section("Predictions", [text + thinning], pictures)


def sensitivity(evidence: Evidence) -> Section:
    indices, layout, space = evidence.sobol, evidence.layout, evidence.emulator.space
    caption = f"Each input's share, with its {LEVEL:.0%} interval as a thin line."
    pictures = [picture(caption, plots.sobol, indices, most=10)]
    if "output" in layout.dims:
        pictures.append(picture("The shares for each output.", plots.sobol_by_output, indices, most=10))
    if layout.is_field:
        pictures += fields.shares(evidence, _featured(evidence))
    for name in _featured(evidence) if layout.is_curve and not layout.is_field else ():
        caption = f"The leading inputs' shares along {name}, with their intervals."
        pictures.append(picture(caption, plots.sobol_by_output, indices, output=name, most=3))
    for item in space:
        if isinstance(item, Functional) and item.weighs_parts:
            caption = f"Which part of {item.name} matters."
            pictures.append(picture(caption, plots.curve_weights, evidence.quick, item.name))
    rows = [
        (
            name,
            percent(row["first"]),
            percent(row["mean"]),
            percents(row["lower"], row["upper"]),
            row["verdict"],
            amount(in_words(space[name], None), space[name].units),
        )
        for name, row in evidence.shares.iterrows()
    ]
    text = (
        "If all inputs vary independently over their ranges, how much of the output's variation is due to each? "
        "An interaction counts for every input in it, so those shares may add up to more than 100%."
    )
    note = f"These are Sobol indices of {evidence.paths} plausible simulators."
    notes = [note + evidence.thinning(evidence.quick), *indices._shown_notes]
    header = ("input", "alone", "with interactions", "its interval", "verdict", "assumed")
    tables = [table("Shares of the variation", header, rows)]
    return Section("Which inputs matter", [text], pictures, tables, notes)


def _effect(effect: xr.Dataset, output: str | None, ends: list[float], ax: Axes) -> None:
    plots.effect(effect, output=output, ax=ax).update_datalim([(1, end) for end in ends], updatex=False)


def effects(evidence: Evidence) -> Section:
    names, layout, space = _featured(evidence), evidence.layout, evidence.emulator.space
    wanted = {name: _leading(evidence, name, max(4 // len(names), 1)) for name in names}
    inputs: list[Any] = list(dict.fromkeys(one for leading in wanted.values() for one in leading))
    along_curve = layout.is_curve and not layout.is_field
    found, pictures = evidence.effects(inputs, 3 if along_curve else 15) if inputs else {}, []
    for name, leading in wanted.items():
        what = f"the mean of {name}" if layout.is_field else name + " from the average curve" * along_curve
        if evidence.scale == "modelled" and any(
            one.is_curved for one in evidence.emulator._posterior.scales.each
        ):
            what += ", on the scale on which it is modelled"
        output = name if "output" in layout.dims else None
        own = [found[one].sel(output=name) if "output" in layout.dims else found[one] for one in leading]
        # One axis for all of an output's inputs, so that a small effect looks small.
        ends = [end(np.ma.masked_invalid(one.to_dataarray())) for one in own for end in (np.min, np.max)]
        pictures += [
            picture(f"How {one} changes {what}.", _effect, found[one], output, ends) for one in leading
        ]
    numbers = [one for one in inputs if isinstance(item := space[one], Continuous) and not item.values]
    if layout.size == 1 and len(numbers) > 1:
        pair = numbers[0], numbers[1]
        joint = evidence.effects([pair], 9)[pair]
        pictures.append(picture(f"{pair[0]} and {pair[1]} together.", plots.contours, joint))
    text = f"What happens on average as one input changes and the others vary freely, with {LEVEL:.0%} bands."
    return Section("How they matter", [text + evidence.thinning(evidence.quick)], pictures)
