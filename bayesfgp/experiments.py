"""Calibration against several experiments, and the PyMC model of a calibration."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from bayesfgp.calibrated import Calibration
from bayesfgp.data.space.constraints import LinearConstraints
from bayesfgp.emulator import Emulator
from bayesfgp.questions.calibration.options import Described, Sampling, Stated
from bayesfgp.support.checks import make_seed
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count, listing, tidy
from bayesfgp.support.parallel import limited_to, one_blas_thread
from bayesfgp.support.types import NoiseLike, Seed, TableLike

if TYPE_CHECKING:
    import pymc as pm

    from bayesfgp.questions.calibration.posing import Posed

Names = Sequence[str] | str


@dataclass(frozen=True, eq=False)
class Experiment:
    """Some measurements, with the emulator of the simulator that should reproduce them.

    Parameters
    ----------
    emulator : Emulator
    field, controls, noise, noise_covariance, discrepancy, likelihood, systematic, missing
        As for `Emulator.calibrate`.

    Examples
    --------
    >>> drops = bf.Experiment(em, ball.field, noise=0.2, discrepancy=False)
    """

    emulator: Emulator
    field: TableLike
    _: KW_ONLY
    controls: Mapping[str, object] | None = None
    noise: NoiseLike | None = None
    noise_covariance: ArrayLike | None = None
    discrepancy: bool = True
    likelihood: str | Mapping[str, str] = "normal"
    systematic: float | str | Mapping[Any, float | str] | None = None
    missing: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.emulator, Emulator):
            raise InputError(
                f"An experiment needs an emulator first, from `bf.fit` or `bf.load`, but got {self.emulator!r:.60}."
            )

    def _described(self) -> Described:
        names = ("controls", "noise", "noise_covariance", "likelihood", "systematic", "missing")
        return Described(
            self.emulator._fit, self.field, self.discrepancy, {name: getattr(self, name) for name in names}
        )


def _by_name(experiments: Mapping[Any, Experiment] | Experiment) -> dict[str, Experiment]:
    if isinstance(experiments, Experiment):
        return {"": experiments}
    if not isinstance(experiments, Mapping) or not all(
        isinstance(one, Experiment) for one in experiments.values()
    ):
        raise InputError(
            f"Give a dict from each experiment's name to a `bf.Experiment`, not {experiments!r:.60}."
        )
    named = {tidy(name): one for name, one in experiments.items()}
    if not named or "" in named or len(named) < len(experiments):
        raise InputError(
            f"Give at least one experiment, and each a name of its own. The names are {listing(experiments)}."
        )
    return named


def _posed(named: dict[str, Experiment], stated: Stated, context: Context) -> "Posed":
    from bayesfgp.questions.calibration.posing import pose

    return pose({name: one._described() for name, one in named.items()}, stated, context)


def calibrate(
    experiments: Mapping[Any, Experiment] | Experiment,
    parameters: Names | None = None,
    *,
    separate: Names = (),
    pooled: Names = (),
    priors: Mapping[Any, object] | None = None,
    constraints: LinearConstraints | None = None,
    inference: str = "modular",
    sampler: str = "auto",
    emulator_draws: int | None = None,
    draws: int = 500,
    tune: int = 300,
    chains: int = 4,
    seed: Seed = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    cores: int | None = None,
) -> Calibration[Emulator]:
    """Learn unknown inputs from several experiments at once. Inputs of one name are one parameter in all of them.

    Parameters
    ----------
    experiments : dict from a name to an Experiment, or one Experiment
    parameters : sequence of str, optional
        The inputs to learn. By default, all that an experiment gives no value for.
    separate : sequence of str
        Parameters of which each experiment has its own, over its own emulator's range. They are called
        "velocity[name]".
    pooled : sequence of str
        The same, but drawn from one normal population, whose "modulus_mean" and "modulus_sd" are learnt too.
    priors, constraints
        As for `Emulator.calibrate`. A name such as "velocity" or "noise_sd" stands for that of every experiment, and
        "velocity[name]" for that of one.
    inference, sampler, emulator_draws, draws, tune, chains, progress, executor, cores
        As for `Emulator.calibrate`.
    seed : int, optional
        By default, that of the first experiment's emulator.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> halves = {name: bf.Experiment(em, ball.field[k::2], noise=0.2) for k, name in enumerate(["odd", "even"])}
    >>> bf.calibrate(halves, ["drag"], separate=["drag"]).parameters
    ('drag[odd]', 'drag[even]')
    """
    from bayesfgp.questions.calibration import calibrate as running

    named, sampling = _by_name(experiments), Sampling(sampler, draws, tune, chains)
    emulators = [one.emulator for one in named.values()]
    stated = Stated(parameters, separate, pooled, priors, constraints, inference, emulator_draws)
    context = Context(emulators[0]._seed_or_own(seed), executor, progress)
    with limited_to(cores):
        return Calibration(running.calibrate(_posed(named, stated, context), sampling, context), emulators)


class CalibrationSpecification:
    """The PyMC model of a calibration, for you to inspect, extend and sample. `bf.specify_calibration` makes one."""

    def __init__(self, posed: "Posed", emulators: list[Emulator], context: Context) -> None:
        from bayesfgp.questions.calibration.focusing import focused
        from bayesfgp.questions.calibration.priors.graph import CalibrationGraph
        from bayesfgp.questions.calibration.sampling.methods import draw_prior
        from bayesfgp.support.native.op import allow_jax

        posed = focused(posed, context)
        self._posed, self._emulators, self._context = posed, emulators, context
        self._prior = draw_prior(posed.priors, context)
        allow_jax()
        start = posed.priors.at(self._prior.z[:1])[1][0]
        self._graph = CalibrationGraph.of(posed.priors, posed.as_stated().likelihoods, start)
        self._own_names = set(self.model.named_vars)

    @property
    def model(self) -> "pm.Model":
        """The `pm.Model`. It has each row of `Calibration.summary` by name, and what you add to it stays."""
        return self._graph.model

    @property
    def notes(self) -> tuple[str, ...]:
        """Whatever was assumed or approximated."""
        return tuple(self._posed.notes)

    def calibration(self, trace: object, *, seed: Seed = None) -> Calibration[Emulator]:
        """The calibration of some draws of `model`.

        Parameters
        ----------
        trace : DataTree, InferenceData or Dataset
            What `pm.sample`, `pm.sample_smc` or nutpie gave, or any draws with the dimensions "chain" and "draw". Your
            own variables stay in the trace.
        seed : int, optional
            By default, that of `specify_calibration`.

        Returns
        -------
        Calibration
            One that can do all that the result of `bf.calibrate` can.
        """
        from bayesfgp.questions.calibration.calibrate import conclude
        from bayesfgp.questions.calibration.sampling.from_model import given

        posed, context = self._posed, self._context if seed is None else Context(make_seed(seed))
        if added := [name for name in self.model.named_vars if name not in self._own_names]:
            note = (
                f"Your model also had {listing(added)}, which the prior's draws, `check` and predictions know "
                "nothing of."
            )
            posed = replace(posed, notes=[*posed.notes, note])
        with one_blas_thread():
            drawn, sampling = given(posed, self._graph, trace), None if added else Sampling()
            return Calibration(conclude(posed, self._prior, drawn, sampling, context), self._emulators)

    def __repr__(self) -> str:
        measured = count(sum(len(part.field.y) for part in self._posed.parts), "measurement")
        lines = [
            f"Model of a calibration against {measured}",
            f"  Variables: {listing((one.name for one in self.model.free_RVs), most=30)}",
        ]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])


def specify_calibration(
    experiments: Mapping[Any, Experiment] | Experiment,
    parameters: Names | None = None,
    *,
    separate: Names = (),
    pooled: Names = (),
    priors: Mapping[Any, object] | None = None,
    constraints: LinearConstraints | None = None,
    inference: str = "modular",
    emulator_draws: int | None = None,
    seed: Seed = None,
) -> CalibrationSpecification:
    """The PyMC model that `bf.calibrate` draws from, before any sampling.

    Parameters
    ----------
    experiments, parameters, separate, pooled, priors, constraints, inference, seed
        As for `bf.calibrate`.
    emulator_draws : int, optional
        Put only so many of each emulator's draws in a modular likelihood. The time of a step is in proportion.

    Returns
    -------
    CalibrationSpecification
        Sample its `model`, and give the draws to its `calibration`.

    Examples
    --------
    >>> spec = bf.specify_calibration(bf.Experiment(em, ball.field, noise=0.2, discrepancy=False), ["drag"])
    >>> [variable.name for variable in spec.model.free_RVs]
    ['drag']
    """
    named = _by_name(experiments)
    emulators = [one.emulator for one in named.values()]
    stated = Stated(parameters, separate, pooled, priors, constraints, inference, emulator_draws)
    context = Context(emulators[0]._seed_or_own(seed))
    with one_blas_thread():
        return CalibrationSpecification(_posed(named, stated, context), emulators, context)
