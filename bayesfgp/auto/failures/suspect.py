"""A run that looks failed."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayesfgp.data.runs import Runs
from bayesfgp.support.names import listing

MARKER = "looks like a marker of failure"
CONTRADICTED = "the other runs contradict it"


@dataclass(frozen=True)
class Suspect:
    """The run in this `row` has this `value` of an `output`."""

    row: int
    output: str
    value: float
    reason: str


def as_table(suspects: Sequence[Suspect], runs: Runs) -> pd.DataFrame:
    """A row for each run, with the first of its outputs that is in doubt."""
    first = sorted({one.row: one for one in reversed(suspects)}.values(), key=lambda one: one.row)
    labels = pd.Index(runs.labels[[one.row for one in first]], name="run")
    return pd.DataFrame(
        [(one.output, one.value, one.reason) for one in first], labels, ["output", "value", "reason"]
    )


def accusations(suspects: Sequence[Suspect], runs: Runs) -> list[str]:
    """A sentence for each reason, with its cure."""
    notes = []
    for reason in (MARKER, CONTRADICTED):
        own = [one for one in suspects if one.reason == reason]
        labels = listing(runs.labels[sorted({one.row for one in own})].tolist())
        if own and reason == MARKER:
            values = ", ".join(dict.fromkeys(f"{one.value:.15g}" for one in own))
            notes.append(
                f"The runs labelled {labels} may have failed: their output is {values}, which looks like a marker. "
                f"They were fitted as results. If they did fail, fit again with missing=[{values}]."
            )
        elif own:
            notes.append(
                f"The runs labelled {labels} may have failed: the other runs predict quite other values of "
                f"{listing(dict.fromkeys(one.output for one in own), most=4)} for them. They were fitted as results. "
                "Run them again; and if they did fail, blank their outputs."
            )
    return notes
