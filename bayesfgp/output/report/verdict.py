"""The verdict on an emulator, in plain words. Every sentence follows from the results."""

import re
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd
from scipy.stats import binom

from bayesfgp.data.files.units import Units, heading
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.output.plots.validation import share_predicted
from bayesfgp.output.report.blocks import Finding
from bayesfgp.output.report.evidence import LEVEL, Evidence
from bayesfgp.output.report.observations import cheap_runs, noise, regimes, slopes
from bayesfgp.output.report.words import amount, number, percent, percents, span
from bayesfgp.support.names import count, joined

GOOD, FAIR = 0.9, 0.7  # Q², at which a typical error is about a third, and about half, of the output's sd
# With fewer runs than this, or than so many an input, there are about as many parameters as runs to fit them to.
_FEW_RUNS, _RUNS_AN_INPUT = 8, 3
# Bands fail if they miss twice as often as they claim, and that is beyond chance in the usual two-sided 5% test.
_HOLDS, _CHANCE = 0.9, 0.025
_MOST_STRETCHES = 4  # of a curve: as many as one sentence can hold
_PRECISE = 0.02  # Q² is given in whole percent, so a narrower interval of it is not worth a sentence
_GRADES = ("good", "fair", "poor")


@dataclass(frozen=True)
class Verdict:
    grade: str
    headline: str
    findings: list[Finding]

    @property
    def advice(self) -> list[str]:
        """What to do next, the most pressing first."""
        order = sorted(self.findings, key=lambda one: ("poor", "fair", "good", "plain").index(one.grade))
        return list(dict.fromkeys(step for one in order for step in one.advice.splitlines()))

    def led_by(self, findings: list[Finding]) -> "Verdict":
        """With these findings first. Their faults join the headline, and keep it from being good."""
        own = replace(self, findings=[*findings, *self.findings])
        if not (faults := joined(one.fault for one in findings if one.fault)):
            return own
        grade = "fair" if self.grade == "good" else self.grade
        return replace(own, grade=grade, headline=f"{self.headline} But {faults}.")


def grade(q2: float) -> str:
    return "good" if q2 >= GOOD else "fair" if q2 >= FAIR else "poor"


def _is_thin(evidence: Evidence) -> bool:
    """Whether length scales can be fitted to the runs' accidents, which leaving one run out does not undo."""
    runs = evidence.runs
    return len(runs.finest) < _FEW_RUNS or runs.observations < _RUNS_AN_INPUT * len(runs.space.plain)


def _explained(q2: float) -> str:
    if not q2 > 0:
        return "does no better than guessing the average of"
    return f"predicts {percent(q2)} of the variation in"


def _by_point(evidence: Evidence) -> pd.Series:
    """Q² at each point that varies, if the output is a lone curve or map."""
    if not evidence.layout.is_curve or "output" in evidence.layout.dims:
        return pd.Series([], dtype=float)
    layout = evidence.loo._layout
    q2 = pd.Series(layout.flattened(share_predicted(evidence.loo.values).values))
    places = pd.DataFrame(layout.places(), columns=list(layout.coordinates))
    return (
        q2.set_axis(places.set_index(list(places)).index)[~places.duplicated().to_numpy()]
        .dropna()
        .clip(lower=0)
    )


def _along(q2: pd.Series, units: Units) -> str:
    """Where on a curve or map the emulator is good, and where it is not."""

    def place(point: float | tuple[float, ...]) -> str:
        at = zip(q2.index.names, np.atleast_1d(point), strict=True)
        where = ", ".join(f"{dim} = {amount(number(t, 4), units.get(dim))}" for dim, t in at)
        return f"{where} ({percent(q2.loc[point])})"

    grades = [grade(value) for value in q2]
    if len(q2) < 2:
        return ""
    if set(grades) == {"good"} or not q2.any():
        return f" It is {grades[0]} at every point."
    best, worst = place(q2.idxmax()), place(q2.idxmin())
    if len(set(grades)) == 1:
        return f" It is {grades[0]} at every point: best at {best}, worst at {worst}."
    stretches = [(name, q2.iloc[list(rows)]) for name, rows in groupby(range(len(q2)), grades.__getitem__)]
    if q2.index.nlevels > 1 or len(stretches) > _MOST_STRETCHES:
        shares = [f"{one} at {percent(grades.count(one) / len(q2))}" for one in _GRADES if one in grades]
        return f" It is {joined(shares)} of the points, and worst at {worst}."
    pieces = [
        f"{name} at {span(part.index[0], part.index[-1])} ({percents(part.min(), part.max())})"
        for name, part in stretches
    ]
    return f" Along {heading(q2.index.name, units)}, it is {joined(pieces)}."


def accuracy(evidence: Evidence) -> Finding:
    scores, n, width = evidence.scores, len(evidence.runs.finest), evidence.emulator.space.plain.width
    grades, points = scores["q2"].map(grade), _by_point(evidence)
    worst, answer = grade(scores["q2"].min(skipna=False)), partial(Finding, "How accurate is it?")
    if len(scores) == 1:
        name, (q2, rmse, _) = scores.index[0], scores.iloc[0]
        text = (
            f"On runs that were left out, it {_explained(q2)} {name}. "
            f"A typical error is {amount(number(rmse, 2), evidence.layout.units.get(name))}."
        )
        lower, upper = np.maximum(evidence.loo.q2_interval(name), 0)
        if upper - lower > _PRECISE:
            text += f" Other runs could make that share {percents(lower, upper)}."
        text += _along(points, evidence.layout.units)
    else:
        text = ""
        for name in _GRADES:
            some = scores["q2"][grades == name].clip(lower=0).sort_values(ascending=name != "good")
            if len(some):
                text += f"It is {name} for {joined(f'{k} ({percent(v)})' for k, v in some.items())}. "
        text += "The figures are the shares of the variation that it predicts in runs left out."
    more = "Add runs where the emulator is least sure (`em.suggest(10, criterion='variance')`)."
    if n < 10 * width:
        more += f" There are {n} now, and {10 * width} would be usual for these inputs."
    elif worst == "poor":
        more += " If that does not help, the simulator may be noisy, may jump, or may have other inputs."
    confirm = "Before a decision rests on a prediction, confirm it with one simulator run."
    advice = confirm if worst == "good" else more
    if evidence.refitted is not None:
        text += " The runs are few for the inputs, so the whole fit was repeated without each fifth of them."
    elif _is_thin(evidence):
        text += " With so few runs, such scores may flatter it."
    if _is_thin(evidence) and (worst != "poor" or n < _FEW_RUNS):
        return answer("poor" if worst == "poor" else "fair", "too few runs", text, more)
    label = "good overall" if worst == "good" and (points < FAIR).any() else worst
    return answer(worst, label if grades.nunique() == 1 else "mixed", text, advice)


def too_few_inside(share: float, runs: int, chance: float = _CHANCE) -> bool:
    """A run counts as one trial, since its values miss together."""
    return bool(share < _HOLDS and binom.cdf(round(share * runs), runs, LEVEL) < chance)


def bands(evidence: Evidence) -> Finding:
    share, n, scores = float(evidence.inside.mean()), len(evidence.runs.finest), evidence.scores
    answer = partial(Finding, "Do its bands hold?")
    text = f"The {LEVEL:.0%} bands held {percent(share)} of the values that were left out."
    advice = "Allow for the narrow bands, and see whether the runs that they miss are unusual."
    if too_few_inside(share, n):
        text += " It is surer than it should be."
        return answer("poor", "too narrow", text, advice, "its bands are too narrow")
    if narrow := [k for k, v in scores["coverage"].items() if too_few_inside(v, n, _CHANCE / len(scores))]:
        return answer("fair", "not all", f"{text} Those of {joined(narrow)} are too narrow.", advice)
    if _is_thin(evidence):
        return answer("fair", "perhaps", f"{text} With only {n} runs, new ones may fare worse.")
    if share < _HOLDS:
        return answer("fair", "perhaps", f"{text} That is low, but with {n} runs it may be chance.")
    central = abs(evidence.loo.values["probability"] - 0.5) < 0.25
    half = float(central.where(evidence.inside.notnull()).mean())
    if half > 0.7 and binom.sf(round(half * n) - 1, n, 0.5) < _CHANCE:
        return answer("good", "cautious", f"{text} They are wider than they need be.")
    return answer("good", "yes", f"{text} So it knows how far it may be wrong.")


def convergence(diagnostics: Diagnostics, method: str, question: str = "Did sampling converge?") -> Finding:
    answer = partial(Finding, question)
    if diagnostics.problems:
        how, code = (
            ("for longer", "`draws` and `tune`") if diagnostics.draws else ("in full", "`method='nuts'`")
        )
        advice = f"Sample again {how}, and see whether the answers change ({code})."
        return answer("poor", "not fully", " ".join(diagnostics.problems), advice, "its sampling had trouble")
    if diagnostics.draws:
        text = "Separate searches for the model's settings agree, and they drew enough samples."
        return answer("good", "yes", text)
    if method == "laplace":
        text = (
            "The doubt about the model's own settings comes from a quick approximation, checked and mended."
        )
        return answer("plain", "not needed", text)
    text = "The model's own settings are one best guess. The bands leave out the doubt about them."
    return answer(
        "plain",
        "not sampled",
        text,
        "For bands that count every doubt, sample those settings (`method='auto'`).",
    )


def influence(evidence: Evidence, trusted: bool) -> Finding:
    shares, answer = evidence.shares, partial(Finding, "Which inputs matter?")
    if len(shares) == 1:
        return answer("plain", "one input", f"There is only {shares.index[0]}.")
    top, idle = shares[shares["verdict"] == "active"], shares.index[shares["verdict"] == "inactive"]
    if len(top):
        listed = joined((f"{name} ({percent(share)})" for name, share in top["mean"].items()), 6)
        over = ", on average over the outputs" if len(evidence.names) > 1 else ""
        text = f"By their shares of the variation, with interactions{over}: {listed}."
    else:
        text = "No input stands out."
    if len(idle):
        text += f" Almost nothing depends on {joined(idle)}."
    if not trusted:
        return answer("fair", "tentative", f"{text} Until the emulator is better, this is only a hint.")
    advice = (
        f"To spend runs where they count, consider holding {joined(idle)} fixed, "
        "unless a rare event or a calibration may turn on that."
        if len(idle)
        else ""
    )
    return answer("plain", f"{len(top)} of {len(shares)}", text, advice)


def design(evidence: Evidence) -> Finding | None:
    """What the placing of the runs leaves unknown, if anything."""
    design = evidence.emulator._fit.design
    if not design.flaws:
        return None
    answer, text = partial(Finding, "Are the runs well placed?"), " ".join(design.flaws)
    advice = "Add runs that fill the space, as described under their placing."
    if design.interactions:
        return answer("poor", "no interactions", text, advice, "its design cannot show interactions")
    if design.bunching:
        return answer("fair", "gaps", text, advice, "its runs leave large gaps")
    return answer("fair", "few levels", text, advice, "it has seen only a few levels of some inputs")


def failures(evidence: Evidence) -> Finding | None:
    """The runs that look failed, and where failures gather, if anywhere."""
    fit, answer = evidence.emulator._fit, partial(Finding, "Did any runs fail?")
    if not (text := " ".join(fit.failure_notes)):
        return None
    if fit.suspects:
        advice = "Check the runs that look failed, and fit again without any that are (`em.suspects`)."
        return answer("poor", "perhaps", text, advice, "some of its runs look failed")
    advice = "Find out why the simulator fails in that region."
    return answer("fair", "in one region", text, advice, "runs fail in one region")


def _occasional(evidence: Evidence) -> list[Finding]:
    return [*filter(None, (ask(evidence) for ask in (regimes, cheap_runs, noise, slopes, failures, design)))]


def troubles(evidence: Evidence) -> list[Finding]:
    """What counts against an emulator whatever it is used for, apart from the size of its errors."""
    if not evidence.names:
        return judge(evidence).findings
    emulator, first = evidence.emulator, accuracy(evidence)
    found = [
        replace(bands(evidence), question="Do the emulator's bands hold?"),
        convergence(emulator.diagnostics, emulator.method, "Did the emulator's sampling converge?"),
        *_occasional(evidence),
    ]
    if first.label == "too few runs":
        found.append(replace(first, question="Has the emulator enough runs?", fault="it has too few runs"))
    return [
        replace(
            one,
            grade="fair",
            fault=re.sub(r"\bits\b", "the emulator's", re.sub(r"^it\b", "the emulator", one.fault)),
        )
        for one in found
        if one.fault
    ]


def judge(evidence: Evidence) -> Verdict:
    """The headline is no better than the worst output, the bands, or the sampling."""
    emulator = evidence.emulator
    if not evidence.names:
        text = (
            f"Each of the {len(evidence.runs)} runs gave the same result, which is all that can be predicted."
        )
        advice = "Check that the right columns were read, and that the inputs reached the simulator."
        finding = Finding("Is there anything to learn?", "poor", "no", text, advice, "the outputs never vary")
        return Verdict("poor", "The outputs never vary, so there is nothing to emulate.", [finding])
    first = accuracy(evidence)
    findings = [first, bands(evidence), convergence(emulator.diagnostics, emulator.method)]
    is_blind = emulator._fit.design.interactions is not None
    findings.append(influence(evidence, first.grade != "poor" and not _is_thin(evidence) and not is_blind))
    tally = evidence.scores["q2"].map(grade).value_counts()
    headline = {
        "good": "The emulator is good: it can stand in for the simulator within the ranges of the runs.",
        "good overall": "The emulator is good overall, but poor at some points of the output.",
        "fair": "The emulator is fair: it shows the trends, but its single predictions are rough.",
        "poor": "The emulator is poor: do not rely on its predictions yet.",
        "too few runs": "There are too few runs to trust this emulator.",
        "mixed": "The emulator is "
        + joined(f"{one} for {count(tally[one], 'output')}" for one in _GRADES if one in tally)
        + ".",
    }[first.label]
    findings += _occasional(evidence)
    if found := [one.fault for one in findings if one.fault]:
        if first.grade == "good":
            what = "its own runs well" if is_blind else "well"
            return Verdict("fair", f"The emulator predicts {what}, but {joined(found)}.", findings)
        headline += f" Also, {joined(found)}."
    return Verdict(first.grade, headline, findings)
