"""The verdict's findings on regimes, cheap runs, noise and gradients."""

from functools import partial

import numpy as np

from bayesfgp.auto.regimes.words import describe_fronts
from bayesfgp.output.report.blocks import Finding
from bayesfgp.output.report.evidence import LEVEL, Evidence
from bayesfgp.output.report.words import amount, number, span
from bayesfgp.support.arrays import evenly, root_mean_square
from bayesfgp.support.names import count, joined

# The factor by which cheap runs must lower the error. A smaller gain is within the scatter of a few fine runs' scores.
_WORTHWHILE = 1.2
_NOISE_POINTS = 200  # the noise varies smoothly, so this many runs show its range


def regimes(evidence: Evidence) -> Finding | None:
    """Where the output jumps, if anywhere."""
    posterior = evidence.emulator._posterior
    found = describe_fronts(posterior.space, posterior.x, posterior.boundaries)
    if not found:
        return None
    advice = "If the place of a jump matters, add runs close to it (`em.suggest(10, criterion='boundary')`)."
    return Finding("Does it change regime?", "plain", count(len(found), "jump"), " ".join(found), advice)


def cheap_runs(evidence: Evidence) -> Finding | None:
    """What the runs of the cheaper fidelities bought, if there are any."""
    runs, answer = evidence.runs, partial(Finding, "What did the cheap runs buy?")
    every = runs.whole or runs
    fine, cheap = count(len(runs.finest), "fine run"), count(len(every) - len(every.finest), "cheap run")
    if runs.space.fidelity is None:
        return None
    if runs.whole is not None:
        why = next(one.why for one in evidence.emulator._fit.decisions if one.step == "fidelities")
        return answer("fair", "nothing", f"The {fine} were fitted without the {cheap}. {why}")
    if evidence.fine_alone is None:
        return answer("plain", "the whole fit", f"Without the {cheap}, {fine} could not be scored.")
    both = evidence.scored.loo(LEVEL).to_frame().loc[evidence.names, "rmse"]
    alone = evidence.fine_alone.to_frame().loc[evidence.names, "rmse"]
    ratio = float(np.exp(np.log((alone + 1e-300) / (both + 1e-300)).mean()))
    text = (
        "A typical error in a fine run that is left out is "
        f"{amount(number(both.iloc[0], 2), runs.layout.units.get(both.index[0]))} with the {cheap}, and "
        f"{number(alone.iloc[0], 2)} from the {fine} alone"
    )
    if len(both) > 1:
        text += f", for {both.index[0]}. On average over the outputs, their ratio is {number(ratio, 2)}"
    text += ". A cheap run at the same inputs stays in, so a point with no run at all may gain less."
    if ratio < _WORTHWHILE:
        advice = "Spend further effort on fine runs, since the cheap ones add little."
        return answer("fair", "little", text, advice)
    return answer("good", f"errors {number(ratio, 2)} times smaller", text)


def noise(evidence: Evidence) -> Finding | None:
    """How loud the simulator's noise is, if it was given or found to vary."""
    emulator, runs = evidence.quick, evidence.runs
    own = [process.covariance.noise for model in emulator._fit.models for process in model.processes]
    if runs.sd is None and all(one.surface is None for one in own):
        return None
    x = runs.space.at_finest(runs.x[evenly(np.arange(len(runs)), _NOISE_POINTS)])
    sd = emulator._posterior.core.noise_sd(x).reshape(len(x), len(runs.layout.output_names), -1)
    sizes = dict(zip(runs.layout.output_names, root_mean_square(sd, axis=2).T, strict=True))
    ranges = [
        f"{amount(span(sizes[name].min(), sizes[name].max()), runs.layout.units.get(name))} for {name}"
        for name in evidence.names
    ]
    text = f"Over the inputs of the runs, the sd of a repeated run is {joined(ranges, 6)}."
    label = "it varies" if runs.sd is None else "as given"
    return Finding("How noisy is the simulator?", "plain", label, f"{text} The bands follow it.")


def slopes(evidence: Evidence) -> Finding | None:
    """The gradients that the values contradict, if any."""
    found = [one.text for one in evidence.emulator._fit.remarks if one.topic == "gradients"]
    if not found:
        return None
    advice, fault = "Correct or blank those gradients, and fit again.", "some of its gradients look wrong"
    return Finding("Do the gradients fit the values?", "poor", "not all", found[0], advice, fault)
