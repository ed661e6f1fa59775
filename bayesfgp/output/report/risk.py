"""What the report says of the probability of an event."""

from collections.abc import Mapping, Sequence

from bayesfgp.data.files.units import Units, heading
from bayesfgp.output.report.blocks import Finding, Section, Table, table
from bayesfgp.output.report.evidence import LEVEL
from bayesfgp.output.report.verdict import Verdict
from bayesfgp.output.report.words import cell, number, percent
from bayesfgp.questions.risk.result import Probability, chance_text

_SETTLED = 2.0  # the ratio of the interval's ends, up to which they are the same risk to most readers
# By source of error: what it is, and how to lessen it.
_SOURCES = {
    "emulator": ("the emulator", "Add runs where the event is in doubt (`p.suggest()`)."),
    "sampling": ("sampling", "Estimate the probability again from more samples (`points`)."),
    "table": ("the table of draws", "Give the probability a table with more draws."),
}


def _figure(risk: Probability) -> str:
    lower, upper = map(chance_text, risk.interval(LEVEL))
    if risk.median in (0, 1):
        bound = f"above {lower}" if risk.median else f"below {upper}"
        return f"The probability is {bound}: that is the end of its {LEVEL:.0%} interval."
    odds = f", or one in {number(1 / risk.median, 2)}" if risk.median < 0.1 else ""
    return f"The probability is about {chance_text(risk.median)}{odds}. Its {LEVEL:.0%} interval is {lower} to {upper}."


def _finding(risk: Probability) -> Finding:
    question, text, ends = f"How likely is {risk.event}?", _figure(risk), risk.interval(LEVEL)
    lower, upper = sorted(ends if risk.median < 0.5 else (1 - end for end in ends))
    if risk._doubts:
        fault = f"the probability of {risk.event} is in doubt"
        return Finding(question, "poor", "in doubt", " ".join([text, *risk._doubts]), _advice(risk), fault)
    if upper <= _SETTLED * lower:
        return Finding(question, "plain", chance_text(risk.median), text)
    return Finding(
        question, "fair", "rough" if lower else "a bound", text, _advice(risk) if risk.errors.any() else ""
    )


def _advice(risk: Probability) -> str:
    return _SOURCES["table" if risk._is_beyond_table else str(risk.errors.idxmax())][1]


def judge(verdict: Verdict, risks: Sequence[Probability]) -> Verdict:
    """The verdict, with the probabilities first."""
    return verdict.led_by([_finding(risk) for risk in risks])


def assumed(words: Mapping[str, str], units: Units) -> Table:
    """The inputs' distributions."""
    rows = [(heading(name, units), text) for name, text in words.items()]
    return table("The inputs, as assumed", ("input", "distribution"), rows, folds=False)


def section(risk: Probability, units: Units) -> Section:
    tables = [assumed(risk._distribution, units)]
    if risk.errors.any():
        rows = [
            (_SOURCES[str(source)][0], number(error, 2))
            for source, error in risk.errors.items()
            if error or source != "table"
        ]
        tables.append(table("Where the probability's error comes from", ("source", "standard error"), rows))
    text = [
        f"{_figure(risk)} That rests on the distribution of the inputs, which is assumed and not checked here."
    ]
    if len(risk.regions):
        settings = [(heading(name, units), *map(cell, values)) for name, values in risk.likeliest.items()]
        about = [
            ("share of the probability", *map(percent, risk.regions["share"])),
            ("the event is", *("predicted" if one else "only possible" for one in risk.regions["predicted"])),
        ]
        header = ("", *(f"region {k + 1}" for k in risk.regions.index))
        tables.append(table("The likeliest inputs that lead to it", header, [*about, *settings]))
        text += [f"It can happen in {len(risk.regions)} separate regions of the inputs."] * (
            len(risk.regions) > 1
        )
    return Section(f"Risk: {risk.event}", text, tables=tables, notes=risk.notes)
