"""One model of a blend, with its share of the posterior's draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.process import Process, Sample, sample_at
from bayesfgp.model.structures import Structure
from bayesfgp.support.arrays import Array, BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class Model:
    """A sum of `processes`, at some draws. A model of outputs that never vary has none.

    Attributes
    ----------
    samples : each process's draws, with the draw on the first axis
    fill : (draws, holes) each draw's values for the cells marked in `holes` (n, m)
    weight, method : its weight in the blend, and how it was fitted
    filled : whether θ was fitted with values put in the holes
    """

    processes: tuple[Process, ...]
    samples: tuple[Sample, ...]
    holes: BoolArray
    fill: Array
    structure: Structure | None = None
    description: str = ""
    weight: float = 1.0
    method: str = "none"
    filled: bool = False

    def __len__(self) -> int:
        return len(self.fill)

    def outputs(self, y: Array, draw: int) -> Array:
        """y with this draw's values in the holes."""
        if not self.fill.size:
            return y
        y = y.copy()
        y[self.holes] = self.fill[draw]
        return y

    @property
    def is_paired(self) -> bool:
        """Whether consecutive draws lie on either side of the mean of the holes or coefficients."""
        return bool(self.fill.size or any({"effects", "beta"} & {*samples} for samples in self.samples))

    def components(self, x: Array, y: Array, draw: int) -> Iterator[Component]:
        y = self.outputs(y, draw)
        for process, samples in zip(self.processes, self.samples, strict=True):
            sample = sample_at(samples, draw)
            own = process.with_switches(sample["switches"]) if "switches" in sample else process
            yield own.component(x, y, sample)

    def with_switch(self, number: int, switch: Array) -> "Model":
        """With this one switch at every draw, in place of a boundary's own."""
        switches = self.samples[0]["switches"].copy()
        switches[:, number] = switch
        return replace(self, samples=tuple({**own, "switches": switches} for own in self.samples))

    def on_runs(self, rows: IntArray) -> "Model":
        """The exact model for some of the runs, of one that has neighbours and so no holes."""
        processes = tuple(process.on_runs(rows) for process in self.processes)
        return replace(self, processes=processes, holes=self.holes[rows])

    def without_fill(self) -> "Model":
        return replace(self, holes=np.zeros(self.holes.shape, dtype=bool), fill=self.fill[:, :0])

    def take(self, draws: IntArray) -> "Model":
        samples = tuple(sample_at(own, draws) for own in self.samples)
        return replace(self, samples=samples, fill=self.fill[draws])
