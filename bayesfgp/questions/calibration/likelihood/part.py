"""One experiment's part in a calibration."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.sources import MOST_TERMS, sources_of
from bayesfgp.questions.calibration.field.likelihoods import LIKELIHOODS
from bayesfgp.questions.calibration.field.measurements import Field
from bayesfgp.questions.calibration.likelihood.compiled import Likelihood
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count, joined, listing

FEW_MEASUREMENTS = 3  # with fewer, an output's own noise level would be little more than its prior
# Of the rotated measurements, for each draw of a prediction to condition on. Each of 400 factorises such a matrix.
MOST_ROWS = 512
# Settings × noise levels, whose one dense matrix is factorised at every step of the sampler.
_MOST_BLOCKS = 3000
_MOST_LATENT = 500  # expectation propagation costs as much as some twenty factorisations of such a matrix


@dataclass(frozen=True, eq=False)
class Part:
    """The experiment's `name` is empty if it is the only one and was given none.

    `factors` (draws, outputs) multiply the variances at each of the emulator's draws. Formats 1 and 2 have one number
    a draw. The quick `likelihood` has so many of those `draws`; by default, a few. The `notes` are those
    on reading the measurements. Of very many runs it uses this `subset`, or by default the emulator's own.
    """

    name: str
    fit: Fit
    field: Field
    with_discrepancy: bool
    pooled: bool
    factors: Array
    draws: int | None = None
    notes: tuple[str, ...] = ()
    subset: IntArray | None = None

    @cached_property
    def posterior(self) -> Posterior:
        return self.fit.posterior if self.subset is None else replace(self.fit.posterior, subset=self.subset)

    @cached_property
    def problem(self) -> Problem:
        posterior, layout = self.posterior.dense, self.fit.runs.layout
        if self.factors.ndim == 1:  # formats 1 and 2 were sampled without these, and so predict without them
            variance = posterior.view_variance if layout.is_curve else None
            posterior = replace(posterior, beyond=None, view_variance=variance)
        return Problem(posterior, layout, self.field, self.with_discrepancy, self.pooled)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.modular(self.problem, self.draws)

    def with_likelihood(self, likelihood: Likelihood) -> "Part":
        """The same, with another of this problem's modular likelihoods as its quick one."""
        part = replace(self, draws=likelihood.draws)
        vars(part).update(problem=self.problem, likelihood=likelihood)  # each takes seconds to work out again
        return part

    @cached_property
    def named(self) -> "Part":
        """The same for people to read: an output or an index that the runs left unnamed has the field's name."""
        if not self.field.names:
            return self
        runs = replace(self.fit.runs, layout=self.fit.runs.layout.renamed(self.field.names))
        return replace(self, fit=replace(self.fit, runs=runs), field=replace(self.field, names=None))

    @property
    def description(self) -> str:
        """What was measured, and under what model."""
        field, kinds = self.field, dict.fromkeys(LIKELIHOODS[kind] for kind in self.field.kind)
        model = [f"{'with' if self.with_discrepancy else 'no'} discrepancy"]
        model += [f"{'estimated' if field.noise is None else 'known'} noise"] * (set(kinds) != {"poisson"})
        model += [f"{joined(kinds)} likelihood"] * (set(kinds) != {"normal"})
        model += [f"{np.count_nonzero(field.side)} censored"] * bool(field.side.any())
        model += [count(field.systematic.shape[2], "systematic error")] * bool(field.systematic.size)
        measured = f"{count(len(field.y), 'measurement')} at {count(len(field.x), 'setting')}"
        return f"{self.named.fit.runs.layout.name!r} against {measured}: {', '.join(model)}"

    def label(self, name: str) -> str:
        """The name of something that each experiment has its own of."""
        return f"{name}[{self.name}]" if self.name else name

    def check_size(self) -> None:
        problem, settings = self.problem, len(self.field.x)
        if settings * len(problem.noise_place) > _MOST_BLOCKS:
            raise InputError(
                f"{settings} settings of the controls with {len(problem.measured)} outputs are too many: their product "
                f"may be {_MOST_BLOCKS} at most. Round the controls, so that close settings become replicates."
            )
        if (latent := int(problem.cells.each(self.field.is_site).sum())) > _MOST_LATENT:
            raise InputError(
                f"Measurements that are counts, censored or Student-t may lie at {_MOST_LATENT} distinct places in one "
                f"experiment, but these lie at {latent}. Thin the curves, or round the controls so that close settings "
                "become replicates."
            )

    def assumptions(self) -> list[str]:
        """Whatever the model takes for granted or approximates."""
        problem, rows, notes = self.problem, self.problem.rows, []
        if self.pooled and (self.with_discrepancy or np.any(problem.noise_place >= 0)):
            notes.append(
                f"Some outputs have fewer than {FEW_MEASUREMENTS} measurements, so each estimated standard "
                "deviation is one multiple, for all outputs, of their spread over the runs."
            )
        if lacking := [
            name for k, name in enumerate(problem.layout.output_names) if k not in problem.measured
        ]:
            notes.append(
                f"There are no measurements of {listing(lacking)}. In predictions, its noise and discrepancy are "
                "taken to be as large, beside its spread over the runs, as those of the other outputs."
            )
        if len(rows.bounds) > 2:
            notes.append(
                f"The likelihood keeps the whole covariance of the {rows.bounds[1]} strongest of {len(rows)} "
                "directions in the measurements. It links each other one only across the settings."
            )
        if len(used := rows.first(MOST_ROWS)) < len(rows):
            notes.append(
                f"Given the parameters, predictions learn from the {len(used)} strongest directions only."
            )
        if any(source.is_merged for source in sources_of(problem.posterior, 0)):
            notes.append(
                f"The emulator's correlation over the inputs differs along the curve. It was sorted into at most "
                f"{MOST_TERMS} kinds, each as uncertain as its most uncertain member."
            )
        return notes


def about(experiment: str, text: str) -> str:
    """A note or an error that says which experiment it concerns."""
    return f"Experiment {experiment!r}: {text}" if experiment else text
