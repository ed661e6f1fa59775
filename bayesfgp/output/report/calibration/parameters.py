"""What a calibration learnt of its parameters."""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayesfgp import plots
from bayesfgp.calibrated import Calibration
from bayesfgp.data.files.units import heading
from bayesfgp.output.plots.pairs import rank_correlation
from bayesfgp.output.report.blocks import Finding, Picture, Section, Table, picture, table
from bayesfgp.output.report.evidence import LEVEL
from bayesfgp.output.report.record import estimates
from bayesfgp.output.report.request import in_focus, led_by
from bayesfgp.output.report.words import amount, digits_for, number, percent, span
from bayesfgp.questions.calibration.results.doubts import parameter_doubts
from bayesfgp.support.names import joined

_MOST_QUOTED, _MOST_PARAMETERS = 3, 6  # what one sentence and one legible pair plot can hold
# The shrinkage at which the sd is 0.6 of the prior's: it must be nearly halved to count as learnt.
_NARROWED = 0.64
_TRADES_OFF = 0.6  # a rank correlation at which one parameter explains over a third of the other's variance
_LEARNT = {
    "well": "Identified well",
    "partly": "Partly identified",
    "in combination": "Identified only in combination",
    "hardly": "Not identified",
}


def _shrinkages(result: Calibration) -> pd.Series:
    """Each parameter's, the greatest first."""
    shrinkages = result.identifiability()["shrinkage"].iloc[: len(result.parameters)]
    return shrinkages.sort_values(ascending=False, kind="stable")


def leading(result: Calibration, focus: Sequence[str]) -> list[str]:
    """The parameters in focus, or else all."""
    return in_focus(result.parameters, focus) or list(result.parameters)


def finding(result: Calibration, focus: Sequence[str]) -> Finding:
    """Parameters that are out of focus may stay loose. Any other doubt about them counts, since it moves the rest."""
    inner, answer, chosen = (
        result._result,
        partial(Finding, "What was learnt?"),
        in_focus(result.parameters, focus),
    )
    shrinkages = _shrinkages(result)[chosen] if chosen else _shrinkages(result)
    values = {
        name: f"about {amount(number(median, digits_for(lower, upper)), inner.units.get(name))} ({span(lower, upper)})"
        for name, (median, lower, upper) in result._quantiles(LEVEL).iterrows()
    } | result._levels()
    quoted = chosen or shrinkages.index[:_MOST_QUOTED]
    text = f"With {LEVEL:.0%} intervals, {joined((f'{name} is {values[name]}' for name in quoted), len(quoted))}."
    if len(quoted) < len(shrinkages):
        text += f" These are the best known of the {len(shrinkages)} parameters."
    if inner.mode_of_draw.any():
        text += " But quite different values fit the measurements, and these intervals span them all."
        advice = "Compare the separate answers under “Rivals”, and rule one out (`cal.modes()`)."
        return answer(
            "poor" if inner.modes.any() else "fair", "ambiguous", text, advice, "several answers fit"
        )
    if doubts := parameter_doubts(inner, among=chosen or None):
        text = " ".join([text, *(one.text for one in doubts)])
        advice = "\n".join(dict.fromkeys(one.cure for one in doubts))
        return answer("fair", "with doubts", text, advice, "the values remain in doubt")
    if loose := joined(shrinkages.index[shrinkages < _NARROWED]):
        text += f" The measurements did little to narrow {loose}."
        advice = (
            f"Measure where the simulator is most sensitive to {loose}, "
            "or state the noise (`cal.suggest_measurements`)."
        )
        return answer("fair", "loosely", text, advice, "the values remain in doubt")
    text += f" The measurements cut the doubt to {percent(np.sqrt(1 - shrinkages.min()))} of what it was, or less."
    return answer("good", "narrowed", text)


def _pairs(result: Calibration, names: list[str]) -> list[Picture]:
    if len(names) < 2:
        return []
    which = "the parameters" if len(names) == len(result.parameters) else joined(names, _MOST_PARAMETERS)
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
        f"The parameters trade off: {joined(pieces, 2 * _MOST_QUOTED)}. Use their values together, "
        "and not one at a time."
    )
    return [text] * bool(pieces)


def _identified(learnt: pd.Series) -> str:
    groups = {word: joined(learnt.index[learnt == word], 12) for word in _LEARNT}
    return " ".join(f"{_LEARNT[word]}: {names}." for word, names in groups.items() if names)


def _values(result: Calibration, order: list[str]) -> Table:
    summary, levels, units = result._quantiles(LEVEL), result._levels(), result._result.units
    rest = [name for name in summary.index if name not in order]
    shown = estimates(
        "After the measurements", summary.loc[[name for name in order + rest if name not in levels]], units
    )
    return table(
        shown.title,
        shown.header,
        [*shown.rows, *((name, text, "–") for name, text in levels.items())],
        folds=False,
    )


def section(result: Calibration, focus: Sequence[str]) -> Section:
    learnt, order = result.identifiability(), led_by(_shrinkages(result).index, focus)
    names, units, pinned = order[:_MOST_PARAMETERS], result._result.units, list(learnt.attrs["combinations"])
    each = [picture(f"What the measurements say of {name}.", plots.parameter, result, name) for name in names]
    pictures = [*each, *_pairs(result, [name for name in names if name in result._result.numbers])]
    text = [
        "Calibration finds the values of unknown inputs at which the simulator agrees with measurements. "
        + _identified(learnt["learnt"][order]),
        *_trade_offs(result, pinned),
    ]
    rows = [
        (
            heading(name, units),
            number(row["sd"]),
            percent(max(row["shrinkage"], 0)),
            row["learnt"],
        )
        for name, row in learnt.loc[order + pinned].iterrows()
    ]
    header = ("quantity", "sd", "share of the prior's variance gone", "identified")
    tables = [_values(result, order), table("What was and was not identified", header, rows, folds=False)]
    return Section("Calibration", text, pictures, tables, result.notes, tables_first=True)
