"""What a fit leaves behind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.auto.failures.chance import Chance, chance_of_success
from bayesfgp.auto.failures.region import FailureRegion, failure_region
from bayesfgp.auto.failures.suspect import Suspect, accusations
from bayesfgp.auto.records import Decision, Remark, as_notes
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.design_check import DesignCheck
from bayesfgp.data.runs.twins import twin_groups
from bayesfgp.data.space import Points, Space, read_points
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.model.options import Options
from bayesfgp.posterior.lifted import LiftedPosterior
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import warn
from bayesfgp.support.types import TableLike


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything but the trace. The models were chosen when there were `chosen_on` runs, of any fidelity."""

    runs: Runs
    posterior: Posterior
    options: Options
    seed: int
    diagnostics: Diagnostics
    log_likelihood: float
    versions: dict[str, str]
    chosen_on: int = 0
    suspects: tuple[Suspect, ...] = ()
    decisions: tuple[Decision, ...] = ()
    remarks: tuple[Remark, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """Whatever was set aside, assumed or approximated."""
        texts = [*self.runs.notes, *as_notes(self.decisions), *(one.text for one in self.remarks)]
        return tuple(dict.fromkeys(texts))

    @property
    def warnings(self) -> list[str]:
        """What a user must be told at once."""
        return [
            *self.runs.notes,
            *(one.text for one in self.remarks if one.warns),
            *self.diagnostics.problems,
        ]

    @property
    def models(self) -> tuple[Model, ...]:
        """The models in the blend, the heaviest first. There are none if the outputs never vary."""
        return tuple(model for model in self.posterior.models if model.processes)

    @cached_property
    def core(self) -> "Fit":
        """That of the values to which the models were fitted. Those are all, but for a large field."""
        if not isinstance(self.posterior, LiftedPosterior):
            return self
        columns = self.posterior.columns
        runs = self.runs.at_cells(columns[: len(columns) // len(self.runs.layout.output_names)])
        return replace(self, runs=runs, posterior=self.posterior.core)

    @cached_property
    def design(self) -> DesignCheck:
        return DesignCheck(self.runs.space, self.runs.x)

    @cached_property
    def twin_groups(self) -> IntArray:
        return twin_groups(self.runs.space, self.runs.x)

    @cached_property
    def _failures(self) -> tuple[Array, Array]:
        """The encoded inputs of the good runs, and of those that had no output or look failed."""
        is_suspect = np.isin(np.arange(len(self.runs)), [one.row for one in self.suspects])
        set_aside = self.runs.x[:0] if self.runs.failed is None else self.runs.failed
        return self.runs.x[~is_suspect], np.vstack([self.runs.x[is_suspect], set_aside])

    @cached_property
    def _failure_region(self) -> FailureRegion | None:
        return failure_region(self.runs.space, *self._failures)

    @property
    def tried(self) -> Array:
        """The encoded inputs of all the runs, the failed ones too."""
        return np.vstack(self._failures)

    @property
    def chance_of_success(self) -> Chance:
        """From encoded points to the chance that a run there gives a result. It takes some work, so keep it.

        A run that is only suspected counts as good: the run that finds a narrow optimum looks just like that.
        """
        runs = self.runs
        return chance_of_success(runs.space, runs.x, runs.x[:0] if runs.failed is None else runs.failed)

    @property
    def failure_notes(self) -> list[str]:
        """Which runs look failed, and where failures gather."""
        notes = accusations(self.suspects, self.runs)
        if (region := self._failure_region) is not None:
            good, bad = (int(region.holds(x).sum()) for x in self._failures)
            notes.append(
                f"Failures gather where {region.words}: {bad} of the {good + bad} runs there failed. The simulator may "
                "not work in that region, and predictions there rest on runs from elsewhere."
            )
        return notes

    def among_failures(self, x: Array) -> str | None:
        """Of encoded points that lie where failures gather."""
        region = self._failure_region
        if region is None or not (inside := region.holds(x)).any():
            return None
        return (
            f"{inside.sum()} of these {len(x)} points lie where {region.words}, and runs tend to fail there. The "
            "simulator may give no such result. Keep out of that region, or find out why it fails."
        )

    def doubts_of(self, x: Array, ignoring: Sequence[str] = ()) -> list[str]:
        """Those of encoded points that the runs say little about, `ignoring` the values of some inputs."""
        space, design = self.runs.space, self.design
        if ignoring:
            kept = [item for item in space.plain if item.name not in ignoring]
            if not kept:
                return []
            columns = np.concatenate([np.arange(space.width)[space.slices[item.name]] for item in kept])
            design, x = DesignCheck(Space(kept), self.runs.x[:, columns]), x[:, columns]
        return [*filter(None, [*design.doubts(x), None if ignoring else self.among_failures(x)])]

    def warn_of(self, x: Array, ignoring: Sequence[str] = ()) -> None:
        for doubt in self.doubts_of(x, ignoring):
            warn(doubt)

    def points(self, inputs: TableLike) -> Points:
        """New inputs, encoded, with those warnings."""
        points = read_points(self.runs.space, inputs)
        for doubt in [*self.runs.doubt_of_order(inputs), *self.doubts_of(points.x)]:
            warn(doubt)
        return points
