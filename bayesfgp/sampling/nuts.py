"""One chain of NUTS, by nutpie, on a compiled `Density`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.compat import as_datatree, nutpie_model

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


def run_chain(
    density: Any,
    start: Array,
    seed: int,
    *,
    draws: int,
    tune: int,
    root: Array,
    target_accept: float = 0.8,
    tick: Callable[[int], None] | None = None,
) -> Chain:
    """Sample from `start`. The sampler works in coordinates whitened by a `root` of the posterior's covariance.

    `tick` is called a few times a second with the number of new iterations. If it raises, the chain is stopped.
    """
    import nutpie

    from bayesfgp.native.packing import pack, span
    from bayesfgp.sampling.native.whitened import STATE, nutpie_functions

    state = pack(
        STATE, iterations=0.0, function=density.function.address, data=density.data, origin=start, root=root
    )
    counter, counted = int(span(state, STATE.iterations)[0]), 0
    # nutpie refuses a start with a zero in its gradient, as at the very centre of a prior.
    model = nutpie_model(*nutpie_functions(), state, np.full(len(start), 1e-6))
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
                new = int(state[counter]) - counted
                counted += new
                tick(new)
    except BaseException:  # nutpie's own handling of Ctrl-C would return a short chain as if it were whole
        with suppress(Exception):
            sampler.cancel()
        raise
    statistics = {name: np.asarray(trace["sample_stats"][own])[0] for own, name in _STATISTICS.items()}
    return Chain(start + np.asarray(trace["posterior"]["point"])[0] @ root.T, statistics)
