"""A model before any fit, as users hold it."""

from typing import TYPE_CHECKING

from bayesfgp.auto.records import as_notes
from bayesfgp.data.space import Space, read_points
from bayesfgp.emulator import Emulator
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.support.checks import check_count, make_seed
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import count, listing
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import Seed, TableLike

if TYPE_CHECKING:
    import pymc as pm

    from bayesfgp.auto.plan import Plan


class Specification:
    """The PyMC model of some runs, for you to inspect, extend and sample. `bf.specify` makes one."""

    def __init__(self, plan: "Plan", context: Context) -> None:
        from bayesfgp.model.graph.build import build_graph
        from bayesfgp.support.native.op import allow_jax

        if not len(plan.training.varying):
            raise InputError("The outputs never vary, so there is no model of them.")
        self._plan, self._context = plan, context
        (self._candidate,) = self._plan.blend
        allow_jax()
        self._graph = build_graph(self._candidate.stack)
        self._own_names = set(self.model.named_vars)
        for note in plan.runs.notes:
            warn(note)

    @property
    def model(self) -> "pm.Model":
        """The `pm.Model`, with dims and coords in your names. What you add to it stays."""
        return self._graph.model

    @property
    def space(self) -> Space:
        """The inputs, with their ranges and levels."""
        return self._plan.runs.space

    @property
    def notes(self) -> tuple[str, ...]:
        """Whatever was set aside or assumed."""
        from bayesfgp.auto.infer import on_constants

        plan, notes = self._plan, as_notes([*self._plan.decisions.values()])
        return (
            *plan.runs.notes,
            *notes,
            *(one.text for one in (*plan.remarks, *on_constants(plan.training))),
            *self._candidate.notes,
        )

    def prior_predict(
        self, inputs: TableLike, *, noise: bool = True, draws: int = 200, seed: Seed = None
    ) -> Prediction:
        """What the priors say of the outputs at some inputs, before the runs are seen. Potentials play no part.

        Flat priors on β and σ² say nothing, so there the runs' own trend and variance stand in.

        Parameters
        ----------
        inputs, noise
            As for `Emulator.predict`.
        draws : int
            How many draws of the priors to use.
        seed : int, optional
            By default, that of `specify`.

        Returns
        -------
        Prediction
            As from `Emulator.predict`, but of the priors alone.
        """
        from bayesfgp.inference.given import prior_of

        context, runs = self._context_for(seed), self._plan.runs
        draws = check_count(draws, "draws", least=2)
        prior = prior_of(self._candidate, self._graph, draws, context.rng("prior"))
        points = read_points(runs.space, inputs)
        return Prediction(prior, points, runs.layout, noise=bool(noise), seed=context.seed)

    def emulator(self, trace: object, *, seed: Seed = None) -> Emulator:
        """The emulator of some draws of `model`.

        Parameters
        ----------
        trace : DataTree, InferenceData, Dataset or dict
            What `pm.sample`, `pm.sample_smc`, nutpie or `pm.find_MAP` gave. Your own variables stay in the trace.
        seed : int, optional
            By default, that of `specify`.

        Returns
        -------
        Emulator
            One that can do all that the result of `bf.fit` can.
        """
        from bayesfgp.auto.infer import conclude
        from bayesfgp.inference.blend import assemble
        from bayesfgp.inference.given import about, given_draws

        context, (draws, method) = self._context_for(seed), given_draws(self._graph, trace)
        candidate = about(self._candidate, draws)
        with one_blas_thread():
            sampled = assemble({candidate: 1.0}, [draws], [method], context)
            if added := [name for name in self.model.named_vars if name not in self._own_names]:
                sampled.notes.append(
                    f"Your model also had {listing(added)}, which `model`, `update` and `cross_validate` lack."
                )
            plan = self._plan.decide("method", method, "You drew from `spec.model`.", blend={candidate: 1.0})
            return Emulator._of(*conclude(plan, sampled, context), known=plan.runs.notes)

    def _context_for(self, seed: Seed) -> Context:
        return self._context if seed is None else Context(make_seed(seed))

    def __repr__(self) -> str:
        runs = self._plan.runs
        sizes = [count(len(runs), "run"), count(len(runs.space), "input"), count(runs.layout.size, "output")]
        variables = listing((variable.name for variable in self.model.free_RVs), most=30)
        lines = [f"Model of {runs.layout.name!r}: {', '.join(sizes)}", f"  {self._candidate}"]
        lines.append(f"  Variables: {variables}")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])
