"""Other answers to a calibration's question: its own separate modes, and other calibrations."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from bayesfgp.calibrated import Calibration
from bayesfgp.data.files.units import heading
from bayesfgp.output.report.blocks import Finding, Section, Table, table
from bayesfgp.output.report.evidence import LEVEL
from bayesfgp.output.report.words import Shown, number, percent, with_interval
from bayesfgp.questions.calibration.results.comparison import compare_results
from bayesfgp.support.names import joined, unused_name

_CLEAR = 2.0  # standard errors, beyond which a difference is unlikely to be chance


def _all(result: Calibration, rivals: Mapping[str, Calibration]) -> dict[str, Calibration]:
    return {unused_name("this one", rivals): result} | {
        name: one for name, one in rivals.items() if one is not result
    }


def ranked(result: Calibration, rivals: Mapping[str, Calibration]) -> pd.DataFrame | None:
    """As `bf.compare`, if there are rivals."""
    every = _all(result, rivals)
    return compare_results({name: one._result for name, one in every.items()}) if len(every) > 1 else None


def findings(result: Calibration, rivals: Mapping[str, Calibration]) -> list[Finding]:
    if (ranks := ranked(result, rivals)) is None:
        return []
    own, answer = next(iter(_all(result, rivals))), partial(Finding, "Is a rival better?")
    is_worse = ranks["difference"] > _CLEAR * ranks["difference_se"]
    if is_worse[own]:
        text = f"“{ranks.index[0]}” predicts the measurements clearly better than this calibration does."
        advice = f"Use “{ranks.index[0]}”, or say why this one is to be preferred."
        return [answer("fair", "yes", text, advice, "a rival predicts the measurements better")]
    worse, close = (
        joined(f"“{name}”" for name in ranks.index[chosen] if name != own) for chosen in (is_worse, ~is_worse)
    )
    sentences = [f"Clearly worse: {worse}."] * bool(worse)
    sentences += [f"The measurements cannot tell this calibration from {close}."] * bool(close)
    return [answer("plain" if close else "good", "not clearly" if close else "no", " ".join(sentences))]


def _side_by_side(title: str, summaries: Mapping[str, pd.DataFrame], result: Calibration) -> Table:
    rows = [
        (
            heading(name, result._result.units),
            *(
                with_interval(*own.loc[name].iloc[:3]) if name in own.index else "–"
                for own in summaries.values()
            ),
        )
        for name in result.parameters
        if name in result._result.numbers
    ]
    return table(f"{title}, with {LEVEL:.0%} intervals", ("parameter", *summaries), rows)


def sections(result: Calibration, rivals: Mapping[str, Calibration]) -> list[Section]:
    text, tables = [], []
    if result._result.mode_of_draw.any():
        modes = {
            f"answer {k + 1} ({percent(own['weight'].iloc[0])})": own.droplevel("mode")
            for k, own in result.modes(LEVEL).groupby(level="mode")
        }
        how = (
            "the chains that found it, which says nothing of its probability"
            if result._result.modes.any()
            else "the probability"
        )
        text.append(f"Quite different values fit the measurements. Beside each answer is its share of {how}.")
        tables.append(_side_by_side("The separate answers", modes, result))
    if (ranks := ranked(result, rivals)) is not None:
        text.append(
            "Each calibration is scored by how well it predicts each measurement from the others: the sum of the log "
            "densities. A difference of less than twice its standard error may well be chance."
        )
        rows = [
            (
                name,
                *(Shown(f"{v:.1f}".replace("-", "−"), v) if np.isfinite(v) else "–" for v in row.iloc[:4]),
                number(row["misfit"], 2),
                "yes" if row["matches"] else "no",
            )
            for name, row in ranks.iterrows()
        ]
        header = (
            "calibration",
            "score",
            "behind the best",
            "its standard error",
            "log evidence",
            "residuals (sd)",
            "matches",
        )
        summaries = {name: one._quantiles(LEVEL) for name, one in _all(result, rivals).items()}
        tables += [
            table("The calibrations, the best first", header, rows),
            _side_by_side("Their values", summaries, result),
        ]
    return [Section("Rivals", text, tables=tables)] * bool(tables)
