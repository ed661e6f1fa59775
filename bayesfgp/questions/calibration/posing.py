"""From experiments and options to a stated model, with a note of whatever it assumes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfgp.data.space import Continuous
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.sources import inflation, least_dof, sources_of
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.calibration.field.measurements import Field, measurements
from bayesfgp.questions.calibration.likelihood.compiled import Likelihood, most_draws
from bayesfgp.questions.calibration.likelihood.part import FEW_MEASUREMENTS, Part, about
from bayesfgp.questions.calibration.options import Described, Stated
from bayesfgp.questions.calibration.priors.priors import Priors
from bayesfgp.questions.calibration.priors.reading import make_priors
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.priors.unknowns import Unknowns
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import find_name, listing, match_name


@contextmanager
def _concerning(experiment: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(about(experiment, str(error))) from None


def _drawn_factors(posterior: Posterior, rng: np.random.Generator) -> Array:
    """A draw of the emulator's variance, which its fit integrated out, over the estimate. Shape (draws, 1)."""
    dof = np.minimum([[least_dof(posterior, draw)] for draw in range(posterior.n_draws)], 1e12)
    return dof / rng.chisquare(dof)


def _part(
    name: str,
    one: Described,
    wanted: list[str] | None,
    stated: Stated,
    rng: np.random.Generator,
    notes: list[str],
) -> Part:
    fit, posterior = one.fit, one.fit.posterior.dense
    if stated.inference == "joint" and (fit.runs.layout.size > 1 or posterior.n_draws == 1):
        raise InputError(
            "Joint inference needs an emulator of one number, fitted by 'nuts' or 'laplace'. Use inference='modular'."
        )
    read, field = list(one.notes), one.table
    if not isinstance(field, Field):
        parameters = None if wanted is None else [own for own in wanted if own in fit.runs.space.names]
        field = measurements(fit, field, read, parameters=parameters, **one.options)
    notes += [about(name, note) for note in read]
    for note in read[len(one.notes) :]:
        warn(about(name, note))
    counts = np.bincount(field.output)
    names = [own for stem in ("noise_sd", "discrepancy_sd") for own in (stem, f"{stem}[{name}]")]
    has_own = any(
        find_name(own, [key for key in stated.priors or () if isinstance(key, str)]) for own in names
    )
    pooled = bool(np.sum(counts > 0) > 1 and counts[counts > 0].min() < FEW_MEASUREMENTS and not has_own)
    if stated.inference == "joint":
        factors = _drawn_factors(posterior, rng)
    else:
        factors = np.array([inflation(posterior, s) for s in range(posterior.n_draws)])
    part = Part(name, fit, field, bool(one.discrepancy), pooled, factors, stated.emulator_draws, tuple(read))
    part.check_size()
    return part


def _names(given: object, available: list[str], what: str) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(
            match_name(name, available, what=what) for name in as_list(() if given is None else given)
        )
    )


def _unknowns(parts: tuple[Part, ...], stated: Stated, notes: list[str]) -> Unknowns:
    used = [name for part in parts for name in part.field.roles.parameters]
    separate, pooled = (
        _names(own, [*dict.fromkeys(used)], "parameter") for own in (stated.separate, stated.pooled)
    )
    if both := set(separate) & set(pooled):
        raise InputError(f"{listing(both)} is both in `separate` and in `pooled`. Choose one.")
    if lone := [name for name in pooled if used.count(name) < 2]:
        raise InputError(
            f"{listing(lone)} is a parameter of one experiment only, so there is nothing to pool."
        )
    unknowns = Unknowns(parts, separate, pooled)
    for name, item, users in unknowns.parameters:
        own = [parts[k].field.roles.space[item.name] for k in users]
        if isinstance(item, Continuous) and name not in (stated.priors or ()):
            # Designs that were meant to span one range fall a little short of its ends.
            widths = [
                np.ptp(one.to_unit([item.lower, item.upper])) for one in own if isinstance(one, Continuous)
            ]
            if min(widths) < 0.8:
                notes.append(
                    f"The emulators have different ranges of {name!r}. Its prior spans what they have in common, "
                    f"{item.lower:g} to {item.upper:g}."
                )
    return unknowns


@dataclass(frozen=True, eq=False)
class Posed:
    """A calibration before any sampling. The `full` target is the model, and the `quick` one is nearly it."""

    priors: Priors
    stated: Stated
    notes: list[str]

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.priors.unknowns.parts

    @cached_property
    def quick(self) -> Target:
        return Target(self.priors, tuple(part.likelihood for part in self.parts))

    def _note_draws(self, part: Part, likelihood: Likelihood, why: str) -> None:
        if likelihood.draws < (every := part.problem.posterior.n_draws):
            note = (
                f"{why}, the likelihood has the mean and covariance of {likelihood.draws} of the emulator's "
                f"{every} draws."
            )
            self.notes.append(about(part.name, note))

    def as_stated(self) -> Target:
        """For a sampler whose draws are not weighed afterwards: the quick target if `emulator_draws` asks for it."""
        if self.stated.emulator_draws is None or self.stated.inference == "joint":
            return self.full
        for part in self.parts:
            self._note_draws(part, part.likelihood, "As you asked")
        return self.quick

    def _full(self, part: Part) -> Likelihood:
        posterior = part.problem.posterior
        if self.stated.inference == "joint":
            # p(θ, draw | all data) ∝ p(θ) p(measurements | θ, draw), since the draws follow p(· | runs)
            return Likelihood.mean_of(
                part.problem, [[sources_of(posterior, s, own)] for s, own in enumerate(part.factors)], 0.0
            )
        count = most_draws(part.problem)
        full = part.likelihood if count <= part.likelihood.draws else Likelihood.modular(part.problem, count)
        self._note_draws(part, full, "To fit in memory")
        return full

    @cached_property
    def full(self) -> Target:
        return Target(self.priors, tuple(map(self._full, self.parts)))


def pose(experiments: Mapping[str, Described], stated: Stated, context: Context) -> Posed:
    """Whatever had to be assumed in reading the measurements is warned of at once."""
    inputs = [*dict.fromkeys(name for one in experiments.values() for name in one.fit.runs.space.names)]
    wanted = None if stated.parameters is None else [*_names(stated.parameters, inputs, "input")]
    parts, notes = [], list[str]()
    for k, (name, one) in enumerate(experiments.items()):
        with _concerning(name):
            parts.append(_part(name, one, wanted, stated, context.rng("variance", k), notes))
    told = len(notes)
    priors = make_priors(
        _unknowns(tuple(parts), stated, notes), stated.priors or {}, stated.constraints, notes
    )
    for note in notes[told:]:
        warn(note)
    notes += [about(part.name, note) for part in parts for note in part.assumptions()]
    return Posed(priors, stated, notes)
