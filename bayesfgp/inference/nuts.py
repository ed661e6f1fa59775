"""One chain of NUTS, by nutpie, on a compiled `Density`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.compat import as_datatree, nutpie_model

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "depth": "tree_depth",
}


@dataclass(frozen=True, eq=False)
class Chain:
    """Draws (draws, size) on the unconstrained scale, and the sampler's statistics under ArviZ's names."""

    points: Array
    statistics: dict[str, Array]

    @classmethod
    def stacked(cls, chains: list["Chain"], thin: int = 1) -> "Chain":
        """Several chains along a new first axis, with one draw in `thin` kept."""
        statistics = {
            name: np.array([c.statistics[name][::thin] for c in chains]) for name in chains[0].statistics
        }
        return cls(np.array([chain.points[::thin] for chain in chains]), statistics)


@cache
def _recorder() -> Any:
    """The C function that nutpie calls after each iteration. It keeps the point, and counts in the state."""
    from numba import carray, types

    from bayesfgp.jit import c_function

    def record(size: Any, _: Any, point: Any, kept: Any, state: Any) -> int:
        for i in range(np.int64(size)):
            kept[i] = point[i]
        carray(state, 1, np.float64)[0] += 1
        return 0

    doubles = types.CPointer(types.float64)
    return c_function(types.int64(types.uint64, types.uint64, doubles, doubles, types.voidptr), record)


def run_chain(
    density: Any,
    start: Array,
    seed: int,
    *,
    draws: int,
    tune: int,
    root: Array | None = None,
    target_accept: float = 0.8,
    tick: Callable[[int], None] | None = None,
) -> Chain:
    """Sample from `start`. With a `root` of the posterior's covariance, the sampler works in whitened coordinates.

    `tick` is called a few times a second with the number of new iterations. If it raises, the chain is stopped.
    """
    import nutpie

    root = np.eye(len(start)) if root is None else root
    state, counted = density.state(start, root), 0
    # nutpie refuses a start with a zero in its gradient, as at the very centre of a prior.
    model = nutpie_model(density.function, _recorder(), state, np.full(len(start), 1e-6))
    settings = {"draws": draws, "tune": tune, "seed": seed, "target_accept": target_accept, "maxdepth": 8}
    sampler, trace = (
        nutpie.sample(
            model, chains=1, cores=1, progress_bar=False, save_warmup=False, blocking=False, **settings
        ),
        None,
    )
    try:
        while trace is None:
            with suppress(TimeoutError):
                trace = as_datatree(sampler.wait(timeout=0.25))
            if tick is not None:
                new = int(state[0]) - counted
                counted += new
                tick(new)
    except BaseException:  # nutpie's own handling of Ctrl-C would return a short chain as if it were whole
        with suppress(Exception):
            sampler.cancel()
        raise
    statistics = {name: np.asarray(trace["sample_stats"][own])[0] for own, name in _STATISTICS.items()}
    return Chain(start + np.asarray(trace["posterior"]["point"])[0] @ root.T, statistics)
