"""The verdict on a history match, and its section."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayesfgp import plots
from bayesfgp.data.files.units import heading
from bayesfgp.data.space import Categorical
from bayesfgp.matched import HistoryMatch, share_in_words
from bayesfgp.output.report import emulators, verdict
from bayesfgp.output.report.blocks import Finding, Section, Table, picture, table
from bayesfgp.output.report.emulators import Body
from bayesfgp.output.report.evidence import Evidence
from bayesfgp.output.report.field import as_columns, given_noise, held
from bayesfgp.output.report.request import Request, led_by
from bayesfgp.output.report.verdict import Verdict
from bayesfgp.output.report.words import GIVEN, amount, number, percent, span
from bayesfgp.questions.calibration.history.result import NOTED, WARNED
from bayesfgp.questions.calibration.priors.record import constraint_words
from bayesfgp.support.names import count, joined

_MOST_QUOTED, _MOST_PARAMETERS = 3, 6  # what one sentence and one legible pair plot can hold
_SETTLED, _HALF_SETTLED = 0.8, 0.5  # above the first, further runs could take off no more than a fifth
_NARROWED = 0.8  # of its range: a parameter whose plausible values span more is hardly narrowed


def outline(match: HistoryMatch) -> str:
    waves = match._match.waves
    return (
        f"{joined(match.parameters)}, set against {count(len(waves[-1].field.y), 'measurement')}. "
        f"After {count(len(waves), 'wave')}, the emulator has {count(len(waves[-1].fit.runs), 'run')}."
    )


def _left(match: HistoryMatch, focus: Sequence[str]) -> pd.DataFrame:
    """Each parameter's plausible values in words, and the share of its range that they span.

    Those in focus come first, and then the narrowest.
    """
    rows, plausible, inner = {}, match.plausible, match._match
    for item, unit in zip(inner.region.roles.unknowns, inner.unit[inner.inside].T, strict=True):
        values = plausible[item.name]
        if isinstance(item, Categorical):
            rows[item.name] = (
                joined(values.unique(), 12),
                joined(item.levels, 12),
                values.nunique() / len(item.levels),
            )
        else:
            rows[item.name] = (
                span(values.min(), values.max()),
                span(item.lower, item.upper),
                unit.max() - unit.min(),
            )
    left = pd.DataFrame(rows, ["left", "range", "share"], dtype=object).T.sort_values("share", kind="stable")
    return left.loc[led_by(left.index, focus)]


def _region(match: HistoryMatch, focus: Sequence[str]) -> Finding:
    answer = partial(Finding, "What is left?")
    if not match.share:
        advice = (
            "Check the measurements and their noise, and then whether the simulator leaves something out."
        )
        return answer("poor", "nothing", match.notes[-1], advice)
    left, units = _left(match, focus), match.emulator.units
    narrow = left[left["share"] < _NARROWED]["left"]
    text = f"Of all the combinations of values, {share_in_words(match.share)} could match the measurements."
    if len(narrow):
        quoted = narrow[: max(_MOST_QUOTED, len(focus))].items()
        text += (
            f" Among them, {joined(f'{name} is {amount(words, units.get(name))}' for name, words in quoted)}."
        )
    if loose := joined(left.index[left["share"] >= _NARROWED]):
        text += f" Taken singly, {loose} may still lie almost anywhere."
    advice = "Use whole sets of values, since the ranges hold many combinations that are ruled out (`match.plausible`)."
    return answer("plain", share_in_words(match.share), text, advice * (len(left) > 1))


def _settled(match: HistoryMatch) -> Finding:
    answer = partial(Finding, "Would more runs help?")
    text = f"A perfect emulator would keep about {percent(match.settled)} of what is left."
    if match.settled >= _SETTLED:
        return answer("good", "little", f"{text} Only better measurements could narrow it much.")
    text += " The rest is there only because the emulator is unsure."
    advice = (
        "Make another wave: run the simulator in what is left, update the emulator, "
        "and match again (`match.suggest(20)`)."
    )
    fault = "more runs would rule out " + (
        "most of what is left" if match.settled < _HALF_SETTLED else "more"
    )
    return answer("fair", "yes", text, advice, fault)


def _failing(match: HistoryMatch) -> list[Finding]:
    if (share := match.waves["failing"].iloc[-1]) <= NOTED:
        return []
    text = f"Runs tend to fail in {percent(share)} of what is left, so more runs cannot settle that part."
    advice, is_much = "Find out why the simulator fails there.", share > WARNED
    fault = "runs fail in part of the region" * int(is_much)
    return [
        Finding(
            "Can the simulator run there?",
            "fair" if is_much else "plain",
            "not everywhere",
            text,
            advice,
            fault,
        )
    ]


def judge(match: HistoryMatch, emulator: Verdict, focus: Sequence[str] = ()) -> Verdict:
    """A vague emulator only rules out less. One whose bands are too narrow may rule out the truth."""
    bands = [one for one in emulator.findings[1:2] if one.grade == "poor"]
    trust = Finding(
        "Can the emulator be trusted?",
        "fair" if bands else "plain",
        "too sure" if bands else emulator.grade,
        " ".join([emulator.headline, *(one.text for one in emulator.findings[1:2])]),
        "Allow for the narrow bands by ruling out less (a higher `threshold`)." * len(bands),
        "its emulator is surer than it should be" * len(bands),
    )
    if not match.share:
        return Verdict(
            "poor", "No values of the parameters match the measurements.", [_region(match, focus), trust]
        )
    findings = [_region(match, focus), _settled(match), *_failing(match), trust]
    headline = f"The measurements leave {share_in_words(match.share)} of the parameters' space"
    if faults := joined(one.fault for one in findings if one.fault):
        return Verdict("fair", f"{headline}, but {faults}.", findings)
    return Verdict("good", f"{headline}, and more runs would change that little.", findings)


def waves(match: HistoryMatch) -> Table:
    rows = [
        (
            k,
            int(row.runs),
            share_in_words(row.share),
            percent(row.error / row.share) if row.share else "–",
            percent(row.settled),
        )
        for k, row in match.waves.iterrows()
    ]
    return table(
        "Waves", ("wave", "runs", "space left", "give or take", "a perfect emulator would keep"), rows
    )


def _assumptions(match: HistoryMatch) -> list[Table]:
    wave = match._match.waves[-1]
    field, layout = wave.field, wave.fit.runs.layout.renamed(wave.field.names or {})
    rows = []
    for k in np.unique(field.output):
        own = wave.cells.output == k
        sd, tolerance = number(np.sqrt(wave.discrepancy_variance[own].mean()), GIVEN), wave.tolerance[own]
        noise = given_noise(field, layout, k) or "from the scatter of repeated measurements"
        rows.append(
            (layout.heading(layout.output_names[k]), noise, sd, span(tolerance.min(), tolerance.max()))
        )
    header = ("output", "noise (sd)", "discrepancy (sd)", "both, after averaging any repeats")
    columns = as_columns(field, layout)[0]
    given = [
        *held(field),
        *(("a constraint", text) for text in constraint_words(*wave.constraints, match.parameters)),
    ]
    return [
        table("The errors that were allowed for", header, rows, folds=False),
        *([table("Also assumed", ("", "as given"), given, folds=False)] if given else []),
        table("The measurements", list(columns), zip(*columns.values(), strict=True)),
    ]


def section(match: HistoryMatch, focus: Sequence[str]) -> Section:
    text = [
        "History matching rules out the values of unknown inputs at which the simulator cannot agree with the "
        "measurements. What is left is plausible: it is not known to be wrong, and no part of it is called likelier.",
        f"A value's implausibility is how far it misses, in standard deviations of all the errors together. Beyond "
        f"{match.threshold:g}, it is ruled out.",
    ]
    if (rank := match._match.waves[-1].rank) > 1:
        text[1] += f" That takes {rank} measurements that it misses by so much."
    left = _left(match, focus) if match.share else None
    shown = (led_by(match.parameters, focus) if left is None else list(left.index))[:_MOST_PARAMETERS]
    views = {
        "depth": "The plausible region, close up. The more that is plausible, the darker the cell or higher the line.",
        "implausibility": "The whole ranges, with the least implausibility that was found in each cell.",
    }
    pictures = [
        picture(caption, plots.plausible, match, shown, show=show, wide=len(shown) > 2)
        for show, caption in views.items()
        if match.share or show != "depth"
    ]
    outputs = [
        (name, percent(row.alone), percent(row.only), percent(row.worst), number(row.at_best))
        for name, row in match.by_output().iterrows()
    ]
    header = (
        "output",
        "rules out alone",
        "only it rules out",
        "fits worst in",
        "implausibility at the best point",
    )
    tables = [waves(match), table("What each output rules out", header, outputs), *_assumptions(match)]
    if left is not None:
        rows = [
            (heading(name, match.emulator.units), *own) for name, *own in left[["left", "range"]].itertuples()
        ]
        tables.insert(0, table("What is left", ("parameter", "plausible", "of the range"), rows))
    return Section("History match", text, pictures, tables, match.notes if match.share else match.notes[:-1])


def names(match: HistoryMatch) -> list[str]:
    return emulators.names(match.emulator)


def body(match: HistoryMatch, request: Request) -> Body:
    evidence, focus = Evidence(match.emulator, request.draws, request.focus), request.focus
    rest = emulators.sections({"": evidence}, {"seed of the match": match._match.seed}, {}, is_whole=False)
    judged, lead = judge(match, verdict.judge(evidence), focus), [section(match, focus)]
    return Body(
        "History match against measurements", outline(match), judged, lead, rest, match.emulator.units
    )
