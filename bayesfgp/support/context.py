"""What every step of a fit shares."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.support.checks import make_rng


@dataclass(frozen=True)
class Context:
    """The seed, where to run tasks, and whether to show progress."""

    seed: int
    executor: Executor | None = None
    progress: bool | None = False

    def rng(self, purpose: str, *numbers: int) -> np.random.Generator:
        """A generator of its own for each purpose and task, so that no result depends on the order of work."""
        return make_rng(self.seed, *purpose.encode(), *numbers)

    def reseeded(self, purpose: str, *numbers: int) -> "Context":
        """With a seed of its own, for a step that asks for the same generators as another."""
        return replace(self, seed=int(self.rng(purpose, *numbers).integers(2**32)))
