"""NUTS for one density or many, from their modes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayesfgp.sampling.laplace import Approximation
from bayesfgp.sampling.nuts import Chain, run_chain
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

_NEGLIGIBLE = 7.0  # a mode whose log mass is this far below the best one's gets no chain


class Compilable(Protocol):
    """A posterior that can be sent to another process, and compiles itself where it is used."""

    @property
    def compiled(self) -> Any:
        """Its `Density`."""


@dataclass(frozen=True)
class Schedule:
    """Each of the `chains` has `tune` steps of warm-up. It then keeps `draws` draws, one from every `thin` steps."""

    chains: int
    tune: int
    draws: int
    thin: int = 1
    target_accept: float = 0.8


def distinct_modes(found: Sequence[Approximation]) -> list[Approximation]:
    """The modes that matter, each once, the heaviest first."""
    ranked = sorted(found, key=lambda fit: -fit.log_mass)
    kept: list[Approximation] = []
    for fit in ranked:
        apart = all(np.linalg.norm(np.linalg.solve(other.root, fit.mode - other.mode)) > 1 for other in kept)
        if apart and fit.log_mass > ranked[0].log_mass - _NEGLIGIBLE:
            kept.append(fit)
    return kept


def _chain(
    posterior: Compilable,
    fit: Approximation,
    schedule: Schedule,
    rng: np.random.Generator,
    tick: Callable[[int], None] | None,
) -> Chain:
    # Starts are spread more widely than the posterior, so that R-hat can tell; but never on a cliff.
    density = posterior.compiled
    step = 2 * fit.root @ rng.standard_normal(len(fit.mode))
    lowest = density(fit.mode)[0] - 10 - 4 * len(step)
    while not density(fit.mode + step)[0] > lowest:
        step /= 2
    return run_chain(
        density,
        fit.mode + step,
        int(rng.integers(2**32)),
        draws=schedule.draws * schedule.thin,
        tune=schedule.tune,
        root=fit.root,
        target_accept=schedule.target_accept,
        tick=tick,
    )


def sample(
    posteriors: Mapping[int, tuple[Compilable, Sequence[Approximation]]], schedule: Schedule, context: Context
) -> dict[int, Chain]:
    """For each numbered posterior, its chains stacked on a first axis. They take turns among its modes."""
    is_local, chains = context.executor is None, range(schedule.chains)
    # Threads report each iteration. Other workers can report only a whole chain.
    steps = schedule.draws * schedule.thin + schedule.tune if is_local else 1
    title = "Sampling with NUTS" if schedule.thin == 1 else "Sampling with NUTS, for longer"
    with progress_bar(title, len(posteriors) * len(chains) * steps, context.progress) as advance:
        tick = advance if is_local else None
        jobs = [
            (posterior, modes[c % len(modes)], schedule, context.rng("chain", k, c, schedule.thin), tick)
            for k, (posterior, modes) in posteriors.items()
            for c in chains
        ]
        done = iter(run_tasks(_chain, jobs, context.executor, done=(lambda: None) if is_local else advance))
    return {k: Chain.stacked([next(done) for _ in chains], schedule.thin) for k in posteriors}
