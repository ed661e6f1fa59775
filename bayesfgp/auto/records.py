"""What a fit decided, and what it noticed. Notes, warnings, `em.choices` and the report are views of these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from bayesfgp.support.names import joined

# Each step, in the order in which they are taken, and the option of `bf.fit` that settles it.
OPTIONS = {
    "inputs": "space",
    "values": "structure",
    "repeats": "repeats",
    "neighbours": "neighbours",
    "trend": "trend",
    "limits": "support",
    "scale": "transform",
    "censoring": "censor",
    "regimes": "regimes",
    "slopes": "gradients",
    "noise": "noise",
    "fidelities": "link",
    "kernel": "kernel",
    "structure": "structure",
    "blend": "blend",
    "starts": "starts",
    "method": "method",
    "draws": "draws",
    "widening": "widen",
}
Topic = Literal["model", "failures", "gradients", "design"]


@dataclass(frozen=True)
class Decision:
    """What one step chose, and why. It `is_implied` if the option of another step settled it.

    `notes` are what a user should know of it without asking.
    """

    step: str
    chosen: str
    why: str
    is_implied: bool = False
    notes: tuple[str, ...] = ()

    @property
    def option(self) -> str:
        return OPTIONS[self.step]


@dataclass(frozen=True)
class Remark:
    """Something that was noticed or approximated, and that no option settles. One that `warns` is also a warning."""

    topic: Topic
    text: str
    warns: bool = False


def as_table(decisions: Sequence[Decision]) -> pd.DataFrame:
    """See `Emulator.choices`."""
    columns = ["step", "chosen", "why", "option"]
    return pd.DataFrame([[getattr(one, name) for name in columns] for one in decisions], columns=columns)


def as_notes(decisions: Sequence[Decision]) -> list[str]:
    """A sentence for each option that settled other steps than its own, and then the decisions' own notes."""
    notes = []
    for why in dict.fromkeys(one.why for one in decisions if one.is_implied):
        own = [one for one in decisions if one.is_implied and one.why == why]
        steps = joined((f"{one.step} ({one.chosen})" for one in own), len(own))
        options = joined((f"`{one.option}`" for one in own), len(own))
        notes.append(f"{why} So no automatic choice was made of the {steps}. See {options} in `bf.fit`.")
    return [*notes, *(note for one in decisions for note in one.notes)]
