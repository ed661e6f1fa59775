"""The record of each round of a study."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from bayesfgp.support.names import count

SETTLED, SPENT, EXHAUSTED = "settled", "budget spent", "nothing left to run"


@dataclass(frozen=True)
class Round:
    """How a `question` stood after so many `runs`, and why the study `stopped` there, if it did.

    Each of the `figures` is a value, or a value and the ends of its interval.
    """

    question: str
    runs: int
    failed: int
    figures: dict[str, list[float]]
    doubt: float
    tolerance: float
    stopped: str
    seed: int

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Round":
        return cls(**record)

    @property
    def doubts(self) -> list[str]:
        """What the user must be told, if this is the last round."""
        if self.doubt <= self.tolerance or not self.tolerance:
            return []
        why, cure = "The budget is spent", "Call again with a larger `budget`: the runs so far are kept."
        if self.stopped == EXHAUSTED:
            why, cure = "No setting is left that is worth running", "See whether the space is wide enough."
        return [
            f"{why} after {count(self.runs, 'run')}, and the answer has not settled: its doubt is {self.doubt:.2g}, "
            f"for a tolerance of {self.tolerance:g}. {cure}"
        ]

    def __str__(self) -> str:
        runs = count(self.runs, "run") + f" ({self.failed} failed)" * bool(self.failed)
        figures = [f"{name} {values[0]:.4g}" for name, values in self.figures.items()]
        ending = f". Stopped: {self.stopped}" * bool(self.stopped)
        return f"{self.question}, {runs}: {', '.join([*figures, f'doubt {self.doubt:.2g}'])}{ending}"


def as_table(rounds: list[Round]) -> pd.DataFrame:
    """One row a round. A figure whose name is in use gains a "_"."""
    fixed = ["question", "runs", "failed", "doubt", "tolerance", "stopped"]
    rows = [
        {name: getattr(one, name) for name in fixed}
        | {
            name + "_" * (name in fixed) + end: value
            for name, values in one.figures.items()
            for end, value in zip(("", " lower", " upper"), values, strict=False)
        }
        for one in rounds
    ]
    return (pd.DataFrame(rows) if rows else pd.DataFrame(columns=fixed)).rename_axis("round")
