"""The verdict on an emulator, in plain words. Every sentence follows from the results."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.output.plots.validation import share_predicted
from bayesfgp.output.report.blocks import Finding
from bayesfgp.output.report.evidence import LEVEL, Evidence
from bayesfgp.output.report.observations import cheap_runs, noise, regimes, slopes
from bayesfgp.output.report.words import number, percent, percents, span
from bayesfgp.support.names import count, joined

GOOD, FAIR = 0.9, 0.7  # Q²
_FEW_RUNS, _RUNS_AN_INPUT = 8, 3
_HOLDS, _CHANCE = 0.9, 0.025  # coverage that will do, and how rarely chance must give a lower one
_MATTERS, _IDLE = 0.05, 0.01  # total indices
_MOST_STRETCHES = 4
_PRECISE = 0.02  # a narrower interval of Q² is not worth a sentence
_GRADES = ("good", "fair", "poor")
_FAULTS_OF_DESIGN = {
    "no interactions": "its design cannot show interactions",
    "gaps": "its runs leave large gaps",
    "few levels": "it has seen only a few levels of some inputs",
}


@dataclass(frozen=True)
class Verdict:
    grade: str
    headline: str
    findings: list[Finding]

    @property
    def advice(self) -> list[str]:
        """What to do next, the most pressing first."""
        order = sorted(self.findings, key=lambda one: ("poor", "fair", "good", "plain").index(one.grade))
        return list(dict.fromkeys(one.advice for one in order if one.advice))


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
    return share_predicted(evidence.loo.values).to_series().dropna().clip(lower=0)


def _along(q2: pd.Series) -> str:
    """Where on a curve or map the emulator is good, and where it is not."""

    def place(point: Any) -> str:
        at = zip(q2.index.names, np.atleast_1d(point), strict=True)
        return f"{', '.join(f'{dim} = {number(t, 4)}' for dim, t in at)} ({percent(q2.loc[point])})"

    grades = [grade(value) for value in q2]
    if len(q2) < 2:
        return ""
    if set(grades) == {"good"} or not q2.any():
        return f" It is {grades[0]} at every point."
    if len(set(grades)) == 1:
        return (
            f" It is {grades[0]} at every point: best at {place(q2.idxmax())}, worst at {place(q2.idxmin())}."
        )
    stretches = [(name, q2.iloc[list(rows)]) for name, rows in groupby(range(len(q2)), grades.__getitem__)]
    if q2.index.nlevels > 1 or len(stretches) > _MOST_STRETCHES:
        shares = [f"{one} at {percent(grades.count(one) / len(q2))}" for one in _GRADES if one in grades]
        return f" It is {joined(shares)} of the points, and worst at {place(q2.idxmin())}."
    pieces = [
        f"{name} at {span(part.index[0], part.index[-1])} ({percents(part.min(), part.max())})"
        for name, part in stretches
    ]
    return f" Along {q2.index.name}, it is {joined(pieces)}."


def accuracy(evidence: Evidence) -> Finding:
    scores, n, width = evidence.scores, len(evidence.runs.finest), evidence.emulator.space.plain.width
    grades, points = scores["q2"].map(grade), _by_point(evidence)
    worst = next(one for one in ("poor", "fair", "good") if one in set(grades))
    if len(scores) == 1:
        q2, rmse, _ = scores.iloc[0]
        text = (
            f"On runs that were left out, it {_explained(q2)} {scores.index[0]}. "
            f"A typical error is {number(rmse, 2)}."
        )
        lower, upper = np.maximum(evidence.loo.q2_interval(scores.index[0]), 0)
        if upper - lower > _PRECISE:
            text += f" Other runs could make that share {percents(lower, upper)}."
        text += _along(points)
    else:
        sentences = []
        for name in _GRADES:
            some = scores["q2"][grades == name].clip(lower=0).sort_values(ascending=name != "good")
            if len(some):
                sentences.append(
                    f"It is {name} for {joined(f'{k} ({percent(v)})' for k, v in some.items())}."
                )
        text = " ".join(
            [*sentences, "The figures are the shares of the variation that it predicts in runs left out."]
        )
    more = "Add runs, which `em.suggest(10, criterion='variance')` will choose."
    if n < 10 * width:
        more += f" There are {n} now, and {10 * width} would be usual for these inputs."
    elif worst == "poor":
        more += " If that does not help, the simulator may be noisy, may jump, or may have other inputs."
    advice = (
        more
        if worst != "good"
        else "Before a decision rests on a prediction, confirm it with one simulator run."
    )
    if evidence.is_refitted:
        text += " The runs are few for the inputs, so the whole fit was repeated without each fifth of them."
    elif _is_thin(evidence):
        text += " With so few runs, such scores may flatter it."
    if _is_thin(evidence) and (worst != "poor" or n < _FEW_RUNS):
        return Finding(
            "How accurate is it?", "poor" if worst == "poor" else "fair", "too few runs", text, more
        )
    label = "good overall" if worst == "good" and (points < FAIR).any() else worst
    return Finding("How accurate is it?", worst, label if grades.nunique() == 1 else "mixed", text, advice)


def _too_few_inside(share: float, runs: int, chance: float) -> bool:
    """A run counts as one trial, since its values miss together."""
    return bool(share < _HOLDS and binom.cdf(round(share * runs), runs, LEVEL) < chance)


def bands(evidence: Evidence) -> Finding:
    share, n, scores = float(evidence.inside.mean()), len(evidence.runs.finest), evidence.scores
    question = "Do its bands hold?"
    text = f"The {LEVEL:.0%} bands held {percent(share)} of the values that were left out."
    advice = "Allow for the narrow bands, and see whether the runs that they miss are unusual."
    if _too_few_inside(share, n, _CHANCE):
        return Finding(question, "poor", "too narrow", f"{text} It is surer than it should be.", advice)
    if narrow := [k for k, v in scores["coverage"].items() if _too_few_inside(v, n, _CHANCE / len(scores))]:
        return Finding(
            question, "fair", "not all", f"{text} Those of {joined(narrow)} are too narrow.", advice
        )
    if _is_thin(evidence):
        return Finding(question, "fair", "perhaps", f"{text} With only {n} runs, new ones may fare worse.")
    if share < _HOLDS:
        return Finding(
            question, "fair", "perhaps", f"{text} That is low, but with {n} runs it may be chance."
        )
    central = abs(evidence.loo.values["probability"] - 0.5) < 0.25
    half = float(central.where(evidence.inside.notnull()).mean())
    if half > 0.7 and binom.sf(round(half * n) - 1, n, 0.5) < _CHANCE:
        return Finding(question, "good", "cautious", f"{text} They are wider than they need be.")
    return Finding(question, "good", "yes", f"{text} So it knows how far it may be wrong.")


def convergence(diagnostics: Diagnostics, method: str, question: str = "Did sampling converge?") -> Finding:
    if diagnostics.problems:
        again = "more `draws` and `tune`" if diagnostics.draws else "`method='nuts'`"
        advice = f"Sample again with {again}, and see whether the answers change."
        return Finding(question, "poor", "not fully", " ".join(diagnostics.problems), advice)
    if diagnostics.draws:
        text = "Separate searches for the model's settings agree, and they drew enough samples."
        return Finding(question, "good", "yes", text)
    if method == "laplace":
        text = (
            "The doubt about the model's own settings comes from a quick approximation, checked and mended."
        )
        return Finding(question, "plain", "not needed", text)
    text = "The model's own settings are one best guess. The bands leave out the doubt about them."
    return Finding(
        question, "plain", "not sampled", text, "For bands that count every doubt, fit with `method='auto'`."
    )


def influence(evidence: Evidence, trusted: bool) -> Finding:
    shares, question = evidence.shares, "Which inputs matter?"
    if len(shares) == 1:
        return Finding(question, "plain", "one input", f"There is only {shares.index[0]}.")
    top, idle = shares[shares["mean"] >= _MATTERS], shares.index[shares["most"] < _IDLE]
    if len(top):
        listed = joined((f"{name} ({percent(share)})" for name, share in top["mean"].items()), 6)
        over = ", on average over the outputs" if len(evidence.names) > 1 else ""
        text = f"By their shares of the variation, with interactions{over}: {listed}."
    else:
        text = "No input stands out."
    if len(idle):
        text += f" Almost nothing depends on {joined(idle)}."
    if not trusted:
        return Finding(
            question, "fair", "tentative", f"{text} Until the emulator is better, this is only a hint."
        )
    advice = f"To spend runs where they count, consider holding {joined(idle)} fixed." if len(idle) else ""
    return Finding(question, "plain", f"{len(top)} of {len(shares)}", text, advice)


def design(evidence: Evidence) -> Finding | None:
    """What the placing of the runs leaves unknown, if anything."""
    design = evidence.emulator._fit.design
    if not design.flaws:
        return None
    question = "Are the runs well placed?"
    advice = "Add runs that fill the space, as described under their placing."
    if design.interactions:
        return Finding(question, "poor", "no interactions", " ".join(design.flaws), advice)
    return Finding(
        question, "fair", "gaps" if design.bunching else "few levels", " ".join(design.flaws), advice
    )


def failures(evidence: Evidence) -> Finding | None:
    """The runs that look failed, and where failures gather, if anywhere."""
    fit, question = evidence.emulator._fit, "Did any runs fail?"
    if not fit.failure_notes:
        return None
    text = " ".join(fit.failure_notes)
    if fit.suspects:
        return Finding(
            question,
            "poor",
            "perhaps",
            text,
            "Check the runs in `em.suspects`, and fit again without failures.",
        )
    return Finding(
        question, "fair", "in one region", text, "Find out why the simulator fails in that region."
    )


def judge(evidence: Evidence) -> Verdict:
    """The headline is no better than the worst output, the bands, or the sampling."""
    emulator = evidence.emulator
    if not evidence.names:
        text = (
            f"Each of the {len(evidence.runs)} runs gave the same result, which is all that can be predicted."
        )
        advice = "Check that the right columns were read, and that the inputs reached the simulator."
        finding = Finding("Is there anything to learn?", "poor", "no", text, advice)
        return Verdict("poor", "The outputs never vary, so there is nothing to emulate.", [finding])
    first = accuracy(evidence)
    findings = [first, bands(evidence), convergence(emulator.diagnostics, emulator.method)]
    placing = design(evidence)
    is_blind = placing is not None and placing.grade == "poor"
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
    faults = zip(findings[1:3], ("its bands are too narrow", "its sampling had trouble"), strict=True)
    found = [fault for finding, fault in faults if finding.grade == "poor"]
    findings += filter(None, [regimes(evidence), cheap_runs(evidence), noise(evidence)])
    if (wrong := slopes(evidence)) is not None:
        findings.append(wrong)
        found.append("some of its gradients look wrong")
    if (failed := failures(evidence)) is not None:
        findings.append(failed)
        found.append("some of its runs look failed" if failed.grade == "poor" else "runs fail in one region")
    if placing is not None:
        findings.append(placing)
        found.append(_FAULTS_OF_DESIGN[placing.label])
    if found:
        if first.grade == "good":
            what = "its own runs well" if is_blind else "well"
            return Verdict("fair", f"The emulator predicts {what}, but {joined(found)}.", findings)
        headline += f" Also, {joined(found)}."
    return Verdict(first.grade, headline, findings)
