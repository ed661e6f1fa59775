"""What each question starts from: a quantity, the inputs' distribution, and draws of the function."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Categorical
from bayesfgp.gp.kernels.switches import switched_columns
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.scales import Scales
from bayesfgp.posterior.functionals import as_functional, linear_functional, reduced_layout
from bayesfgp.posterior.lifted import LiftedPosterior
from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.questions.sensitivity.dependence import dependent_inputs
from bayesfgp.questions.sensitivity.every_run import EveryRun
from bayesfgp.questions.sensitivity.measure import MOST_NODES, Measure
from bayesfgp.questions.sensitivity.paths import Expansion, Paths, draw_from, mean_of, without_mean
from bayesfgp.questions.sensitivity.widening import NEGLIGIBLE, WideningErrors, for_integrals, widening_errors
from bayesfgp.support.arrays import Array, evenly
from bayesfgp.support.checks import check_choice, check_count, make_rng, make_seed
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.memory import check_memory
from bayesfgp.support.names import listing
from bayesfgp.support.parallel import run_tasks, threads_for
from bayesfgp.support.types import Seed, Summary

Result = TypeVar("Result")

_MANY_OUTPUTS = 100  # beyond which the default draws are halved, since the time then goes with the outputs
_NODES_AT_A_JUMP = 64  # these place a jump to about a fortieth of the range
# The most paths, and paths × outputs, that share their anchors. Sharing saves a factorisation for each path, but ties
# their errors together and takes memory.
_BATCH_PATHS, _BATCH_VALUES = 10, 1500
_ROWS, _VALUES = 1024, 1_000_000  # points, and points × paths × outputs, at a time
_THREADS = 4  # each holds a batch in memory, so more would multiply that


class Batch(NamedTuple):
    """Some `paths` from one posterior `draw`. `number` selects its random streams."""

    number: int
    draw: int
    paths: int


def _substantial(components: Sequence[Component], x: Array) -> Sequence[Component]:
    """Those that make a twentieth of the outputs' variance on average, or nearly all of one output's."""
    if len(components) < 2:
        return components
    variances = np.array([component.mean(x).var(axis=0) for component in components])
    shares = variances / np.maximum(variances.sum(axis=0), np.finfo(float).tiny)
    return list(compress(components, (shares.mean(axis=1) > 0.05) | (shares.max(axis=1) > 0.9)))


@dataclass(frozen=True, eq=False)
class Analysis:
    """The quantity is `functional` of the `scales`' inverse of the outputs; `layout` labels it.

    Draws are widened beyond the runs, as predictions are, unless `widening` is None. The `posterior` is a
    dense form, on which `every_run` may improve.
    """

    posterior: Posterior
    scales: Scales
    functional: Summary | None
    source: Layout
    layout: Layout
    measure: Measure
    draws: int
    seed: int
    widening: WideningErrors | None
    notes: tuple[str, ...] = ()
    every_run: EveryRun | None = None

    @classmethod
    def of(
        cls,
        fit: Fit,
        distributions: object,
        functional: Summary | None,
        scale: str,
        draws: int | None,
        seed: Seed,
        correlation: object = None,
        *,
        purpose: Literal["integrals", "values", "search"] = "integrals",
    ) -> "Analysis":
        """Check the user's options, and warn of whatever makes the answer doubtful.

        The draws' single "values" matter to a distribution's tails, and to a "search", which needs them smooth too.
        """
        posterior, source = fit.posterior, fit.runs.layout
        layout, scales = source, posterior.scales
        if check_choice(scale, "scale", ("output", "modelled")) == "modelled" and not scales.is_identity:
            names = {one.name for one in scales.distinct}
            prefix = names.pop() if len(names) == 1 and "none" not in names else "modelled"
            layout, scales = replace(source, name=f"{prefix} {source.name}"), Scales()
        if draws is None:
            draws = 200 if source.size <= _MANY_OUTPUTS else 100
        posterior = posterior.thinned(check_count(draws, "draws"))
        if functional is not None:
            as_functional(functional, source)  # refuses one that does not suit
            layout = reduced_layout(layout, functional)
            # Being linear, these keep the product form.
            if functional in ("integral", "mean") and scales.is_identity:
                posterior, functional = posterior.mapped(linear_functional(functional, source)), None
        measure = Measure.of(posterior.space, distributions, correlation)
        seed = fit.seed if seed is None else make_seed(seed)
        if purpose == "integrals":
            posterior = for_integrals(posterior, measure, make_rng(seed))
        widening, every_run = widening_errors(posterior.dense, measure, make_rng(seed)), None
        if posterior.subset is not None and purpose != "search":
            every_run = EveryRun.of(
                posterior, posterior.space.mask_absent(measure.sample(256, make_rng(seed)))
            )
        stated = posterior.dense, scales, functional, source, layout, measure, draws, seed
        analysis = cls(*stated, widening, every_run=every_run)
        return analysis._resolved()._checked(fit)

    def _resolved(self) -> "Analysis":
        """With enough nodes along each input to integrate the emulator."""
        some = evenly(np.arange(self.posterior.n_draws), 6)
        is_product, correlations = self.obstacle is None, []
        for components in map(self.posterior.draw, some):
            # Nodes cost little in the product form. Otherwise, slight components do not get to ask for more.
            chosen = components if is_product else _substantial(components, self.posterior.x)
            correlations += [product for one in chosen for product in one.kriging.correlation.products]
        measure = self.measure.resolving(correlations, 24 if is_product else 12)
        switched = {column for one in self.posterior.boundaries for column in switched_columns(one.centre)}
        # No rule resolves a jump, whose place is known only to within the gap between two nodes.
        least = [_NODES_AT_A_JUMP * (at.start in switched) for at in measure.space.slices.values()]
        return replace(self, measure=replace(measure, sizes=tuple(map(max, measure.sizes, least))))

    def _checked(self, fit: Fit) -> "Analysis":
        space, notes = self.posterior.space, []
        linked = [space.names[k] for group in self.measure.dependent for k in group]
        if tied := [name for name in dependent_inputs(space, self.posterior.x) if name not in linked]:
            notes.append(
                f"In the runs, {listing(tied)} depend strongly on other inputs. This analysis varies "
                "them independently, and so relies on combinations unlike any run."
            )
        x, far = self.measure.sample(256, make_rng(self.seed)), []
        for item in space:
            margin = max(0.05, 2 / len(self.posterior.x))
            beyond = np.abs(x[:, space.slices[item.name]] - 0.5) - 0.5
            is_far = np.mean(beyond > margin) > 0.05 or np.mean(beyond > max(margin, 0.25)) > 0.01
            if is_far and not isinstance(item, Categorical):
                far.append(item.name)
        if far:
            notes.append(
                f"This is extrapolation: the distribution of {listing(far)} reaches beyond the range "
                "of the runs. They say little there, and the intervals may be too narrow."
            )
        x = space.mask_absent(x)
        gaps = (
            fit.design.interactions
            or fit.design.in_gaps(x)
            or (None if tied else fit.design.on_empty_side(x))
        )
        doubts = [gaps, fit.design.between_levels(x)]
        notes += filter(None, [*doubts, fit.among_failures(x)])
        sizes = zip(space.names, self.measure.sizes, strict=True)
        if rough := [name for name, size in sizes if size == MOST_NODES]:
            notes.append(
                f"The emulator varies so quickly with {listing(rough)} that {MOST_NODES} nodes may not "
                "resolve it. Check the fit with `loo`."
            )
        for note in notes:
            warn(note)
        return replace(self, notes=(*self.measure.notes, *notes))

    @cached_property
    def obstacle(self) -> str | None:
        """Why the quantity is no sum of products of one factor an input, or None if it is."""
        if self.every_run is not None:
            return "no one formula holds all these runs"
        if curved := [one.name for one in self.scales.distinct if one.is_curved]:
            return f"the output is modelled on the {curved[0]} scale"
        if not self.scales.is_identity:
            return "the output has limits"
        if self.posterior.boundaries:
            return "the output jumps between regimes"
        if self.functional is not None:
            return "the functional is not linear"
        if isinstance(self.posterior, LiftedPosterior) and self.posterior.n_outputs > _MANY_OUTPUTS:
            return "the field is large"  # for which the product form is the slower
        if self.measure.dependent:
            return "some inputs depend on each other"
        if any(item.when for item in self.posterior.space):
            return "there are branching inputs"
        if not all(one.terms.is_product for model in self.posterior.models for one in model.processes):
            return "the trend has a function of your own"
        if self.widening is not None and self.widening.as_product > NEGLIGIBLE:
            return "several inputs reach beyond the runs at once"
        return None

    def scatter(self, draw: int, points: Callable[[], Array]) -> Array | None:
        """The variance (N or 1, 1, m) of the noise at the points, if that moves the mean of repeated runs."""
        if self.scales.is_identity or not self.posterior.noise_moves_mean:
            return None
        noises = [component.kriging.covariance.noise for component in self.posterior.draw(draw)]
        is_level = not self.posterior.space.fidelity and all(
            one.surface is one.known is None for one in noises
        )
        return self.posterior.noise_variance(draw, self.posterior.x[:1] if is_level else points())[:, None]

    def unchecked(self, modelled: Array, noise: Array | None = None) -> Array:
        """`quantity`, which may be infinite."""
        values = self.scales.averaged(modelled, noise)
        return values if self.functional is None else as_functional(self.functional, self.source)(values)

    def quantity(self, modelled: Array, noise: Array | None = None) -> Array:
        """The quantity (..., layout.size) from values of the paths (..., m), averaged over any `noise`."""
        values = self.unchecked(modelled, noise)
        if not np.abs(values.max(initial=0)) + np.abs(values.min(initial=0)) < 1e150:
            raise InputError(
                f"Some draws of {self.layout.name!r} are not finite. Narrow the inputs' distributions, "
                "add runs, or, for an output on the log scale, use scale='modelled'."
            )
        return values

    def check_room(self, copies: int) -> None:
        """For so many arrays with a number for each of the quantity's values."""
        cure = "Ask about one number of each output, with `functional`; or give fewer `draws` or `points`."
        check_memory(copies * self.layout.size, f"This question, put to {self.layout.size:,} values,", cure)

    def rows(self, paths: Paths) -> int:
        """How many points to evaluate at a time, which bounds the tables of terms and of values."""
        return int(np.clip(_VALUES // paths.constant.size, 64, _ROWS))

    def at(self, paths: Paths, x: Array) -> Array:
        """The quantity (N, paths, layout.size) of the mean of repeated runs, at points that need not be masked."""
        x = self.measure.space.mask_absent(x)
        pieces = (x[at] for at in slices(len(x), self.rows(paths)))
        return np.concatenate(
            [self.quantity(paths(one), self.scatter(paths.draw, one.view)) for one in pieces]
        )

    @cached_property
    def magnitude(self) -> Array:
        """The size (m,) of the numbers that make each modelled output, against which to judge rounding."""
        y, view = self.posterior.y, self.posterior.view
        largest = np.fmax(np.fmax.reduce(y), -np.fmin.reduce(y))
        return largest if view is None else largest @ abs(view)

    def batches(self) -> list[Batch]:
        """`draws` paths in all, shared evenly among the posterior's draws."""
        counts = np.diff(np.rint(np.linspace(0, self.draws, self.posterior.n_draws + 1)).astype(int))
        most = int(np.clip(_BATCH_VALUES // self.posterior.n_outputs, 1, _BATCH_PATHS))
        sizes = [(s, min(most, count - at)) for s, count in enumerate(counts) for at in range(0, count, most)]
        return [Batch(number, s, int(size)) for number, (s, size) in enumerate(sizes)]

    def components(self, batch: Batch) -> tuple[Component, ...]:
        """Those of the batch's posterior draw that reach the outputs in view."""
        components = tuple(
            one for one in self.posterior.draw(batch.draw) if one.diagonal.any() or one.beta.any()
        )
        return components if self.widening else tuple(replace(one, widening=None) for one in components)

    def paths(self, batch: Batch) -> Paths:
        """Draws of the function. A batch always gives the same ones."""
        components, rng = self.components(batch), make_rng(self.seed, batch.number, 0)
        is_light = len(components) <= 2 and sum(c.loading.rank for c in components) <= 32
        extra = max(64 if is_light else 32, len(self.posterior.x) // 4)
        expansions: list[Expansion] = []
        for one in components:
            # Only the doubt between a grid's levels has no mean, and more runs do not lessen it.
            if self.every_run is None or not one.weights.any():
                expansions += draw_from(one, self.measure, extra, batch.paths, rng)
            else:
                deviations = draw_from(without_mean(one), self.measure, extra, batch.paths, rng)
                expansions += [
                    replace(e, coefficients=self.every_run.shrinkage * e.coefficients) for e in deviations
                ]
        # The variance that is no component's has no shape over the inputs, so it shifts a path as a whole.
        shifts = rng.standard_normal((batch.paths, self.posterior.n_outputs))
        constant = self.posterior.constant + np.sqrt(self.posterior.extra_variance) * shifts
        centre = None if self.every_run is None else self.every_run.mean
        return Paths(tuple(expansions), constant, batch.draw, int(rng.integers(2**32)), centre)

    def mean(self, batch: Batch) -> Paths:
        """The mean function at the batch's posterior draw."""
        if self.every_run is not None:
            return Paths((), self.posterior.constant[None], batch.draw, centre=self.every_run.mean)
        expansions = tuple(e for component in self.components(batch) for e in mean_of(component))
        return Paths(expansions, self.posterior.constant[None], batch.draw)

    def widened(self) -> "Analysis":
        """With the widening, however little the bulk of the distribution needs it. The tails may."""
        return replace(self, widening=WideningErrors(np.inf, np.inf))

    def resampled(self, batch: Batch) -> "Analysis":
        """With the batch's own weights on any table of draws, so that the batches spread with the table's error."""
        if not self.measure.tables:
            return self
        return replace(self, measure=self.measure.resampled(make_rng(self.seed, batch.number, 0, 0)))

    def rng(self, batch: Batch, repeat: int = 0) -> np.random.Generator:
        """The generator of a batch's integration points."""
        return make_rng(self.seed, batch.number, 1 + repeat)

    def points(self, given: object, most: int) -> int:
        """How many quasi-Monte Carlo points to use: a power of two, and by default fewer for many outputs."""
        if given is None:
            given = np.clip(16 * most // self.posterior.n_outputs, most // 8, most)
        return 1 << (check_count(given, "points", least=8) - 1).bit_length()

    def each(
        self,
        work: Callable[..., Result],
        batches: list[Batch],
        executor: Executor | None,
        *options: object,
        by_quadrature: bool = False,
    ) -> list[Result]:
        """`work(analysis, *options, batch)` for each batch. Work `by_quadrature` has no large table of points."""
        threads = threads_for(len(self.posterior.x), _THREADS) if by_quadrature else _THREADS
        return run_tasks(partial(work, self, *options), [(b,) for b in batches], executor, threads=threads)
