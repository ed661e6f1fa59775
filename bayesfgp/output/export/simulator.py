"""An emulator's prediction of its simulator, for export."""

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.output.export.predictor import Part
from bayesfgp.output.export.processes import process
from bayesfgp.output.export.subject import Subject, cautions
from bayesfgp.output.export.trees import stacked_by_form
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.sources import Source
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError

# Kinds of conditional correlation that are kept apart. Curves that end at so many different points stay exact.
_MOST_KINDS = 64
_PROBES = 240  # 12 of which lie beyond the 95th percentile of the differences


class Simulator(Subject):
    def __init__(self, fit: Fit, noise: bool) -> None:
        self.fit, self.posterior, self.layout, self._noise = fit, fit.posterior, fit.runs.layout, noise
        space = fit.runs.space
        self.what = "a new run" if noise else "the mean of repeated runs"
        self.inputs, self.held = list(space.plain), space.at_finest(np.zeros((1, space.width)))[0]
        self.n_draws, self.n_probes = fit.posterior.n_draws, _PROBES
        self.held_values = {space.fidelity.name: str(space.fidelity.levels[-1])} if space.fidelity else {}
        self.cautions = cautions(fit)

    def check(self) -> None:
        super().check()
        if self.posterior.neighbours is not None:
            raise InputError(
                f"This emulator predicts each point from its {self.posterior.neighbours} nearest runs (Vecchia's "
                "approximation), which cannot be exported. Fit a few thousand of the runs at most, with "
                "neighbours='all'."
            )

    def draw(self, s: int) -> Part:
        processes = [process(Source(one, 1.0, most_terms=_MOST_KINDS)) for one in self.posterior.draw(s)]
        return {"groups": [group for _, group in stacked_by_form(processes)]}

    def shared(self) -> Part:
        return {
            "with_noise": self._noise,
            "noise_moves_mean": not self._noise and self.posterior.noise_moves_mean,
        }

    def mixture(self, x: Array, outputs: IntArray) -> Mixture:
        parts = [self.posterior.mixture(x[at], noise=self._noise) for at in self.posterior.chunks(len(x))]
        return Mixture.along_points([one.take(outputs=outputs) for one in parts])
