"""The sections that put on record what went into an emulator."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from bayesfgp import plots
from bayesfgp.data.files.units import Units, heading, with_units
from bayesfgp.data.space import Categorical, Continuous, Fidelity, Functional, Input
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.emulator import Emulator
from bayesfgp.gp.kernels.parameters import Parameter
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.model.options import Unstored
from bayesfgp.output.report.blocks import Section, Table, picture, table
from bayesfgp.output.report.evidence import LEVEL, Evidence
from bayesfgp.output.report.request import led_by
from bayesfgp.output.report.words import GIVEN, amount, digits_for, number, percent, span
from bayesfgp.support.names import count, joined
from bayesfgp.version import __version__

_LINKS = {
    "log": "its logarithm",
    "power": "the logit of half of it",
    "asinh": "the asinh of 20 times its excess over one",
    "identity": "it",
}


def outline(emulator: Emulator) -> str:
    """The size of the data, in a sentence."""
    layout, names = emulator._layout, emulator._layout.output_names
    kind, over = layout.kind, layout.extent
    return (
        f"{count(len(emulator._runs), 'run')} of a simulator with {count(len(emulator.space.plain), 'input')}. "
        f"Each gives {count(len(names), kind)}{f' over {over}' * bool(over)}: {joined(names)}."
    )


def _describe(item: Input) -> tuple[str, str, str]:
    name = with_units(item.name, item.units)
    if isinstance(item, Categorical):
        kind = "fidelity, from the cheapest" if isinstance(item, Fidelity) else "category"
        values = joined(item.levels, 12)
    elif isinstance(item, Functional) or not item.values:
        kind, values = "number", f"{number(item.lower, GIVEN)} to {number(item.upper, GIVEN)}"
    else:
        kind, values = "number", joined((number(v, GIVEN) for v in item.values), 12)
    if isinstance(item, Shaped):
        kind, values = (
            f"{item.kind} of {item.size} shapes",
            f"like the runs' own, at {len(item.points):,} points",
        )
    elif isinstance(item, Functional):
        kind = f"curve of {item.size} splines"
    elif isinstance(item, Continuous):
        kind += " on a log scale" * item.log + (f" with a period of {item.period:g}" if item.period else "")
    return name, kind + (f", when {item.when[0]} is {item.when[1]}" if item.when else ""), values


def data(evidence: Evidence) -> Section:
    emulator, runs, layout = evidence.emulator, evidence.runs, evidence.layout
    notes = list(runs.notes)
    if holes := int(np.isnan(runs.y).sum()):
        notes.append(
            f"{holes:,} of the {runs.y.size:,} output values are missing. The emulator allows for that."
        )
    if runs.sd is not None:
        sds = runs.sd.reshape(len(runs), len(layout.output_names), -1).swapaxes(0, 1)
        sizes = (
            f"{amount(span(np.nanmin(own), np.nanmax(own)), layout.units.get(name))} for {name}"
            for name, own in zip(layout.output_names, sds, strict=True)
        )
        notes.append(f"The noise of each value was given. Its sd is {joined(sizes, 8)}.")
    if runs.gradients is not None:
        notes.append(f"The runs came with {count(int(np.isfinite(runs.gradients).sum()), 'slope')}.")
    if layout.is_field and not evidence.varies.all():
        notes.append(
            f"{np.sum(~evidence.varies):,} of a run's values never vary, and are left out of the scores."
        )
    elif not evidence.varies.all():
        steady = joined(compress(layout.labels, ~evidence.varies))
        notes.append(f"These outputs never vary, and are left out of the scores: {steady}.")
    space = emulator.space
    leading = [
        space[name]
        for name in led_by(evidence.shares.index if evidence.names else space.names, evidence.focus)
    ]
    shown = [item.name for item in leading if not isinstance(item, Functional)][:2]
    shown = shown if shown and not isinstance(leading[0], Functional) else [leading[0].name]
    pictures = [picture(f"Where the runs lie in {joined(shown)}.", plots.design, emulator, *shown)]
    if layout.is_curve and not layout.is_field:
        name = led_by(evidence.names or layout.output_names, evidence.focus)[0]
        pictures.append(picture(f"The runs' curves of {name}.", plots.curves, emulator, output=name))
    inputs = table("Inputs", ("input", "kind", "range"), map(_describe, space))
    return Section("The data", (), pictures, [inputs], notes or ["Nothing was set aside."])


def estimates(title: str, summary: pd.DataFrame, units: Units) -> Table:
    """A table of medians and intervals, from `summary()`."""
    rows = [
        (
            heading(name, units),
            number(median, digits_for(lower, upper)),
            span(lower, upper) if upper > lower else "–",
        )
        for name, (median, lower, upper) in summary.iterrows()
    ]
    return table(title, ("parameter", "median", f"{LEVEL:.0%} interval"), rows)


def diagnostics(samplers: dict[str, Diagnostics]) -> Section:
    rows = [
        (name, f"{one.rhat:.3f}", f"{one.ess:,.0f}", f"{one.divergences:,} of {one.draws:,}")
        for name, one in samplers.items()
        if one.draws
    ]
    header = ("sampler", "largest R-hat", "least effective draws", "divergences")
    note = "R-hat compares separate chains, and should be near 1. A divergence is a step that went astray."
    text = []
    for name, one in samplers.items():
        all_well = "the chains agree." if one.draws else "no chains were run."
        text.append(f"For the {name}: {' '.join(one.problems) or all_well}")
    if not rows:
        return Section("Diagnostics", text)
    return Section("Diagnostics", text, (), [table("Sampling", header, rows)], [note])


def _prior(emulator: Emulator, name: str, block: Parameter | None) -> str:
    options, structure = emulator._fit.options, emulator._fit.models[0].structure
    if name == "nugget" and options.nugget != "estimate":
        return f"held at {'its floor' if options.nugget == 'floor' else options.nugget}"
    if block is not None and block.held is not None:
        return f"held at {block.held:g}"
    if name in options.priors:
        own = options.priors[name]
        if not isinstance(own, Unstored) and not type(own).__module__.startswith("bayesfgp"):
            own = Unstored.of(name, own)
        text = f"yours: {own.description if isinstance(own, Unstored) else own}"
    elif structure is not None and structure.is_hierarchy:
        text = "drawn from a hyperprior that the outputs share"
    elif block is None:
        text = "flat" if name == "beta" else "flat in its logarithm, unless the output structure has its own"
    elif options.is_bayesian:
        pairs = dict.fromkeys(zip(np.atleast_1d(block.mean), np.atleast_1d(block.sd), strict=True))
        each = (f"mean {number(mean)} and sd {number(sd)}" for mean, sd in pairs)
        text = f"{_LINKS[block.link]} is normal, with {', or by input '.join(each)}"
    else:
        text = "none"
    if name in options.fixed:
        held = f"held at {options.fixed[name]}"
        text = f"{held}; otherwise {text}" if isinstance(options.fixed[name], dict) else held
    return text + (f"; bounded by {options.bounds[name]}" if name in options.bounds else "")


def models(emulator: Emulator) -> Table:
    rows = [(model, percent(weight), method) for model, weight, method in emulator.models.to_numpy()]
    return table("Models", ("model", "weight", "method"), rows)


def model(emulator: Emulator, seeds: dict[str, int]) -> Section:
    fit, tables = emulator._fit, []
    if len(choices := emulator.choices):
        decided = [
            (step.capitalize(), f"{option}=", chosen, why) for step, chosen, why, option in choices.to_numpy()
        ]
        shown = table(
            "What was chosen automatically, and why", ("step", "its option", "chosen", "why"), decided
        )
        tables.append(replace(shown, is_prose=True))
    text = "The emulator is a Gaussian process: it expects runs with similar inputs to have similar outputs."
    if fit.models:
        blocks = [block for one in fit.models for process in one.processes for block in process.parameters]
        named = [*((block.name, block) for block in blocks), ("beta", None), ("sigma2", None)]
        priors = dict.fromkeys((name, _prior(emulator, name, block)) for name, block in named)
        heaviest = " of the heaviest model" if len(fit.models) > 1 else ""
        summary = emulator.summary(LEVEL)
        if fit.runs.layout.is_curve:  # pages of numbers, one for each point, would tell a reader nothing
            summary = summary[~summary.index.str.startswith(("beta[", "sigma2["))]
        tables += [models(emulator), table("Priors", ("parameter", "prior"), priors)]
        tables.append(estimates(f"Parameters{heaviest}", summary, {}))
    versions = ", ".join(f"{name} {version}" for name, version in fit.versions.items())
    rows = [*seeds.items(), ("fitted with", versions), ("report written by", f"bayesfgp {__version__}")]
    tables.append(table("To repeat this", (), rows))
    notes = [note for note in emulator.notes if note not in fit.runs.notes]
    if fit.models:
        notes.append(
            "A length scale is a share of its input's range. The trend's coefficients, beta, "
            "and the variances, sigma2, "
            "are on the scale on which an output is modelled, for inputs that run from 0 to 1."
        )
    return Section("The model", [text], (), tables, notes)
