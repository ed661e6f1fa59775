"""What the report says of a study: how each answer settled, and which runs failed."""

import re
from typing import TYPE_CHECKING

from bayesfgp.data.files.units import Units, heading, units_for, with_units
from bayesfgp.matched import HistoryMatch
from bayesfgp.output.plots.front import pareto
from bayesfgp.output.plots.rounds import figure_name, rounds
from bayesfgp.output.report import history, risk
from bayesfgp.output.report.blocks import Finding, Section, Table, picture, table
from bayesfgp.output.report.evidence import LEVEL
from bayesfgp.output.report.verdict import Verdict
from bayesfgp.output.report.words import cell, number, with_interval
from bayesfgp.questions.optimize.result import Front, Optimum
from bayesfgp.study.rounds import SETTLED, Round
from bayesfgp.support.names import count

if TYPE_CHECKING:
    from bayesfgp.studies import Study

_MOST_PICTURES = 7  # of one question's figures: with its doubt, they fill a page
# By the first word of a question: what the answer is called, and what its doubt is.
_WORDS = {
    "emulate": ("emulator", "the emulator's typical error, as a share of the output's spread"),
    "calibrate": ("calibration", "how far the emulator's error could move the posterior, in its own sds"),
    "history_match": (
        "history match",
        "the share of the plausible region that a perfect emulator would rule out",
    ),
    "probability": (
        "probability of",
        "the standard error that the emulator leaves, as a share of the probability; or for a probability of 0 or 1, "
        "the share of plausible simulators that disagree",
    ),
    "optimize": ("optimum of", "what one more run is expected to gain, as a share of the objective's spread"),
    "pareto": ("front of", "what one more run is expected to gain, as a share of the front's hypervolume"),
}


def _words(question: str) -> tuple[str, str]:
    kind, _, subject = question.partition(" ")
    name, doubt = _WORDS[kind]
    return f"{name} {subject}" if subject else name.removesuffix(" of"), doubt


def _latest(study: "Study") -> list[Round]:
    return list({one.question: one for one in study._loop.rounds}.values())


def _finding(last: Round) -> Finding:
    name, doubt = _words(last.question)
    size = number(last.doubt, 2) if last.doubt < float("inf") else "unknown"
    text = f"After {count(last.runs, 'run')} its doubt is {size}, for a tolerance of {last.tolerance:g}."
    text += f" The doubt is {doubt}."
    question, advice = f"Has the {name} settled?", "Give the study a larger budget of runs."
    if last.stopped == SETTLED:
        return Finding(question, "good", "settled", text)
    if last.doubt <= last.tolerance:
        return Finding(
            question, "fair", "unconfirmed", f"{text} No further runs have confirmed that.", advice
        )
    return Finding(question, "fair", "not yet", text, advice, f"the {name} has not settled")


def judge(verdict: Verdict, study: "Study") -> Verdict:
    """The verdict, with whether each answer has settled."""
    return verdict.led_by([_finding(last) for last in _latest(study)])


def _settings(answer: object, units: Units) -> list[Table]:
    """The rest of the report has the other kinds of answer."""
    if not isinstance(answer, Optimum | Front):
        return []
    assumed = [risk.assumed(answer._environment, units)] * bool(answer._environment)
    if isinstance(answer, Front):
        frame = answer.to_frame(LEVEL)
        header = [
            with_units(name, units_for(re.sub(r"[ _](lower|upper)$", "", name), units)) for name in frame
        ]
        return [
            table(
                "The settings along the front", header, ([*map(cell, row)] for row in frame.to_numpy(object))
            ),
            *assumed,
        ]
    rows = [(heading(name, units), cell(values.iloc[0])) for name, values in answer.inputs.items()]
    rows += [
        (f"chance that {name}", cell(chance)) for name, chance in answer.constraints["probability"].items()
    ]
    return [
        table("The best setting" if answer.feasible else "The closest setting", ("", "value"), rows),
        *assumed,
    ]


def _figure(values: list[float] | None) -> str:
    return "" if not values else with_interval(*values) if len(values) == 3 else number(values[0], 4)


def _section(study: "Study", last: Round) -> Section:
    (name, doubt), answer = _words(last.question), study._answers.get(last.question)
    captions = {
        one: f"The study's figure for {one} in each round" for one in [*last.figures][:_MOST_PICTURES]
    }
    pictures = [
        picture(f"{caption}.", rounds, study, one, question=last.question)
        for one, caption in (captions | {"doubt": f"The doubt: {doubt}"}).items()
    ]
    if isinstance(answer, Front):
        pictures.insert(0, picture(f"The front, with {LEVEL:.0%} intervals.", pareto, answer, level=LEVEL))
    rows = [
        (one.runs, *(_figure(one.figures.get(figure)) for figure in last.figures), number(one.doubt, 2))
        for one in study._loop.rounds
        if one.question == last.question
    ]
    course = table(
        f"The rounds, with {LEVEL:.0%} intervals",
        ("runs", *(figure_name(study, last.question, one) for one in last.figures), "doubt"),
        rows,
    )
    text = [answer.describe()] if isinstance(answer, Optimum | Front) else []
    return Section(f"Study: the {name}", text, pictures, [*_settings(answer, study.emulator.units), course])


def sections(study: "Study", shown: object) -> list[Section]:
    """The rest of the report is on the answer that is `shown`."""
    found = [_section(study, last) for last in _latest(study)]
    matches = [one for one in study._answers.values() if isinstance(one, HistoryMatch)]
    found += [history.section(one, ()) for one in matches if one is not shown]
    if failures := study.failures:
        inputs = study.inputs
        # An error may name a folder, and go on with the program's own last words. The first clause says what happened.
        rows = [
            (run, *map(cell, inputs.loc[run]), why.partition(", in ")[0]) for run, why in failures.items()
        ]
        text = f"{len(failures)} of the {len(inputs)} runs failed. Later runs were chosen to keep away from them."
        header = ("run", *(heading(name, study.emulator.units) for name in inputs), "error")
        found.append(Section("Failed runs", [text], tables=[table("The runs", header, rows)]))
    return found
