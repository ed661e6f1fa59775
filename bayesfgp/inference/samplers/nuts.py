"""One chain of NUTS, by nutpie, on a compiled density."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayesfgp.inference.samplers.laplace import Approximation
from bayesfgp.support.arrays import Array
from bayesfgp.support.compat import nutpie_model
from bayesfgp.support.native.export import raising_failures

# From nutpie's names to ArviZ's.
_STATISTICS = {name: name for name in ("diverging", "energy", "step_size", "n_steps")}
_STATISTICS |= {"logp": "lp", "depth": "tree_depth"}


class CompiledDensity(Protocol):
    """A C `function` of `DENSITY_SIGNATURE`, which has an `address`, and the `data` that it reads."""

    function: Any
    data: Array


@dataclass(frozen=True, eq=False)
class Chain:
    """Draws (draws, size) on the unconstrained scale, and the sampler's statistics under ArviZ's names."""

    points: Array
    statistics: dict[str, Array]

    @classmethod
    def stacked(cls, chains: list["Chain"]) -> "Chain":
        """Several chains along a new first axis."""
        statistics = {name: np.array([c.statistics[name] for c in chains]) for name in chains[0].statistics}
        return cls(np.array([chain.points for chain in chains]), statistics)


@dataclass(frozen=True)
class Schedule:
    """Each of the `chains` has `tune` steps of warm-up. It then keeps `draws` draws, one from every `thin` steps."""

    chains: int
    tune: int
    draws: int
    thin: int = 1
    target_accept: float = 0.8
    depth: int = 8


class Whitened:
    """A density in the coordinates of its modes, which are laid over each other if there are several."""

    def __init__(self, density: CompiledDensity, modes: Sequence[Approximation]) -> None:
        from bayesfgp.inference.samplers.native.whitened import STATE
        from bayesfgp.support.native.packing import pack

        self._origins = np.array([fit.mode for fit in modes])
        self._roots = np.array([fit.root for fit in modes])
        if len(modes) > 1:  # triangular roots keep each coordinate's skew on the same side in every mode
            self._roots = np.linalg.cholesky(self._roots @ self._roots.mT)
        self.size: int = self._origins.shape[1]
        self.state = pack(
            STATE,
            iterations=0.0,
            function=density.function.address,
            data=density.data,
            origins=self._origins,
            roots=self._roots.reshape(-1, self.size),
            inverses=np.linalg.inv(self._roots).reshape(-1, self.size),
            log_determinants=np.linalg.slogdet(self._roots)[1],
        )

    def __call__(self, z: Array) -> tuple[float, Array, Array]:
        """The log density, its gradient, and each mode's share of it."""
        from bayesfgp.inference.samplers.native.whitened import superposed

        gradient, shares = np.empty(self.size), np.empty(len(self._origins))
        return superposed(self.state, np.array(z, dtype=float), gradient, shares), gradient, shares

    def points(self, z: Array, rng: np.random.Generator) -> Array:
        """Draws of the density itself, from draws (N, size) of z."""
        count = len(self._origins)
        modes = [rng.choice(count, p=self(one)[2]) if count > 1 else 0 for one in z]
        return np.array([self._origins[k] + self._roots[k] @ one for k, one in zip(modes, z, strict=True)])

    def start(self, rng: np.random.Generator) -> Array:
        """A z that is spread more widely than the posterior, so that R-hat can tell; but never on a cliff."""
        z: Array = rng.normal(0, 2, (self.size,))
        lowest = self(np.zeros(self.size))[0] - 10 - 4 * self.size
        while not self(z)[0] > lowest and np.abs(z).max() > 1e-6:
            z /= 2
        return z


@raising_failures()
def run_chain(
    density: CompiledDensity,
    modes: Sequence[Approximation],
    schedule: Schedule,
    rng: np.random.Generator,
    tick: Callable[[int], None] | None = None,
) -> Chain:
    """One chain over all these modes at once.

    `tick` is called a few times a second with the number of new iterations. If it raises, the chain is stopped.
    """
    import nutpie
    import pyarrow

    from bayesfgp.inference.samplers.native.whitened import STATE, nutpie_functions
    from bayesfgp.support.native.packing import span

    whitened = Whitened(density, modes)
    state = whitened.state
    counter, counted = int(span(state, STATE.iterations)[0]), 0
    sampler = nutpie.sample(
        nutpie_model(*nutpie_functions(), state, whitened.start(rng)),
        chains=1,
        cores=1,
        draws=schedule.draws * schedule.thin,
        tune=schedule.tune,
        seed=int(rng.integers(2**32)),
        target_accept=schedule.target_accept,
        maxdepth=schedule.depth,
        progress_bar=False,
        save_warmup=False,
        blocking=False,
        return_raw_trace=True,
    )
    trace = None
    try:
        while trace is None:
            with suppress(TimeoutError):
                trace = sampler.wait(timeout=0.25)
            if tick is not None:
                new = int(state[counter]) - counted
                counted += new
                tick(new)
    except BaseException:  # nutpie's own handling of Ctrl-C would return a short chain as if it were whole
        with suppress(Exception):
            sampler.cancel()
        raise
    # Making ArviZ's trace of these tables would take as long as a short chain does.
    (draws,), (figures,) = trace.get_arrow_trace()
    kept = np.flatnonzero(~np.asarray(figures.column("tuning")))[:: schedule.thin]
    statistics = {name: np.asarray(figures.column(own))[kept] for own, name in _STATISTICS.items()}
    z = pyarrow.array(draws.column("point")).flatten().to_numpy().reshape(-1, whitened.size)[kept]
    return Chain(whitened.points(z, rng), statistics)
