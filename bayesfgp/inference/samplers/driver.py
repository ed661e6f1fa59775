"""NUTS for one density or many, from their modes."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, Protocol

import numpy as np

from bayesfgp.inference.samplers.laplace import Approximation
from bayesfgp.inference.samplers.nuts import Chain, CompiledDensity, Schedule, run_chain
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

# A mode whose log mass is this far below the best one's holds under 0.1%, and gets no chain.
_NEGLIGIBLE = 7.0


class Compilable(Protocol):
    """A posterior that can be sent to another process, and compiles itself where it is used."""

    @property
    def compiled(self) -> CompiledDensity:
        """Its density."""


def distinct_modes(
    found: Sequence[Approximation], negligible: float = _NEGLIGIBLE, sds: float = 1.0
) -> list[Approximation]:
    """The modes that matter, each once, the heaviest first. Distinct ones are over so many `sds` apart."""
    ranked = sorted(found, key=lambda fit: -fit.log_mass)
    kept: list[Approximation] = []
    for fit in ranked:
        apart = all(
            np.linalg.norm(np.linalg.solve(other.root, fit.mode - other.mode)) > sds for other in kept
        )
        if apart and fit.log_mass > ranked[0].log_mass - negligible:
            kept.append(fit)
    return kept


def _chain(posterior: Compilable, *arguments: Any) -> Chain:
    return run_chain(posterior.compiled, *arguments)


def sample(
    posteriors: Mapping[int, tuple[Compilable, Sequence[Approximation]]],
    schedule: Schedule,
    context: Context,
    *,
    together: bool = False,
    logged: bool = False,
) -> dict[int, Chain]:
    """For each numbered posterior, its chains stacked on a first axis.

    The chains take turns to start from each of its modes, and so agree only if they can pass between them. With
    `together`, every chain has all the modes and weighs them by their masses, at the price of a gradient for each.
    """
    is_local, chains = context.executor is None, range(schedule.chains)
    # Threads report each iteration. Other workers can report only a whole chain.
    steps = schedule.draws * schedule.thin + schedule.tune if is_local else 1
    title = "Sampling with NUTS" if schedule.thin == 1 else "Sampling with NUTS, for longer"
    with progress_bar(
        title, len(posteriors) * len(chains) * steps, context.progress, logged=logged
    ) as advance:
        tick, jobs = advance if is_local else None, []
        for (k, (posterior, modes)), c in product(posteriors.items(), chains):
            own = modes if together else [modes[c % len(modes)]]
            jobs.append((posterior, own, schedule, context.rng("chain", k, c, schedule.thin), tick))
        done = iter(run_tasks(_chain, jobs, context.executor, done=(lambda: None) if is_local else advance))
    return {k: Chain.stacked([next(done) for _ in chains]) for k in posteriors}
