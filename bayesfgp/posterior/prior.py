"""What a model says of the outputs before it has seen the runs."""

from dataclasses import dataclass

from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.process import sample_at
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.checks import make_rng


@dataclass(frozen=True, eq=False)
class Prior(Posterior):
    """One model, whose samples are draws of its prior. y has no holes, and only stands in for flat priors."""

    seed: int = 0

    def draw(self, s: int) -> tuple[Component, ...]:
        (model,), rng = self.models, make_rng(self.seed, s)
        pairs = zip(model.processes, model.samples, strict=True)
        return tuple(one.prior_component(self.x, self.y, sample_at(own, s), rng) for one, own in pairs)
