"""A plan: all that is to be fitted, with the decisions that led to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from bayesfgp.auto.failures.suspect import Suspect
from bayesfgp.auto.fit import Fit
from bayesfgp.auto.implied import implications
from bayesfgp.auto.records import OPTIONS, Decision, Remark
from bayesfgp.data.runs import Runs
from bayesfgp.inference.blend import Blend
from bayesfgp.inference.draws import Sampling
from bayesfgp.model.options import Options
from bayesfgp.model.training import TrainingSet

KEPT = "An update keeps this until the runs have grown by a quarter."
FORESEEN = "The new runs were as the emulator expected, so an update keeps this."
_DEFAULTS = Options()


@dataclass(frozen=True, eq=False)
class Plan:
    """Each step takes the plan so far, and returns it with its own decision made.

    Attributes
    ----------
    training : the `runs` as the models will see them
    blend : the models, with their weights
    sampling : how each of those is to be drawn from
    marked : the runs that seem to hold a marker of failure
    kept : an earlier fit whose scales and models still serve
    is_foreseen : whether that fit predicted the new runs, which then show no new jump, noise or failure
    decisions : by step
    remarks : whatever else was noticed on the way
    """

    runs: Runs
    training: TrainingSet
    blend: Blend = field(default_factory=dict)
    sampling: tuple[Sampling, ...] = ()
    marked: tuple[Suspect, ...] = ()
    kept: Fit | None = None
    is_foreseen: bool = False
    decisions: Mapping[str, Decision] = field(default_factory=dict)
    remarks: tuple[Remark, ...] = ()

    @property
    def options(self) -> Options:
        return self.training.options

    @cached_property
    def _implied(self) -> dict[str, str]:
        return implications(self.options)

    def _is_given(self, step: str) -> bool:
        """Whether the user set the step's own option. A dict of settings by output may leave some open."""
        given, default = (getattr(one, OPTIONS[step], None) for one in (self.options, _DEFAULTS))
        return not (given == default or (step in ("limits", "scale") and isinstance(given, Mapping)))

    def keeps(self, step: str, chosen: str) -> bool:
        """Whether an earlier fit made this choice, and the new runs give no cause to look again."""
        decisions = self.kept.decisions if self.kept and self.is_foreseen else ()
        return any((one.step, one.chosen) == (step, chosen) for one in decisions)

    def is_open(self, step: str) -> bool:
        """Whether the step is to be taken: its option insists on it, or no option has settled it."""
        insists = getattr(self.options, OPTIONS[step], None) is True
        return insists or not (self._is_given(step) or step in self._implied)

    def decide(
        self,
        step: str,
        chosen: str,
        why: str = "",
        notes: Iterable[str] = (),
        *,
        moot: bool = False,
        implied_by: str | None = None,
        **changes: Any,
    ) -> "Plan":
        """The plan with these `changes`, and a record of the step.

        If an option settled it, that is recorded in place of `why`: its own, one in `implications`, or one that only
        the step could know it is `implied_by`. None is blamed for a `moot` step, in which there was nothing to choose.
        """
        cause = None if moot else implied_by or self._implied.get(step)
        if self._is_given(step):
            why, cause = f"You gave `{OPTIONS[step]}`.", None
        decision = Decision(step, chosen, cause or why, cause is not None, tuple(notes))
        return replace(self, decisions={**self.decisions, step: decision}, **changes)
