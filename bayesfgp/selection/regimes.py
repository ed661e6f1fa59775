"""Whether the simulator jumps between regimes, and where."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.estimation.boundaries import boundary_about, leading_terms, separating_gate, simplified
from bayesfgp.estimation.jumps import JumpSearch
from bayesfgp.estimation.prepare import make_training
from bayesfgp.kernels.covariance import Covariance
from bayesfgp.kernels.families import Matern
from bayesfgp.kernels.gates import gate_terms
from bayesfgp.models.default_prior import DefaultPrior
from bayesfgp.models.training import Training
from bayesfgp.runs import Runs
from bayesfgp.runs.levels import straight_columns
from bayesfgp.runs.sites import at_some_sites
from bayesfgp.sampling.modes import Mode, maximise
from bayesfgp.selection.choice import first_loss, pilot_set
from bayesfgp.selection.words import describe_boundary
from bayesfgp.solvers.conjugate import Conjugate
from bayesfgp.solvers.dense import dense_likelihood
from bayesfgp.solvers.kriging import Kriging
from bayesfgp.support.arrays import Array, IntArray, root_mean_square
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

_FEWEST_RUNS, _MOST_RUNS, _MOST_SITES, _MOST_COLUMNS, _MOST_GATES = 20, 3000, 300, 4, 5
_MOST_ODD, _WORSE = 6, 1.5
_SMOOTH = 0.02  # of the sd: an error in runs left out so small leaves no room for a jump
_PROMISING = 0.3  # the share of its price that a gate must gain before θ is fitted again
_EVIDENCE = 6.0  # in log density, for each gate beyond its price
_CLEAR = 6.0  # times the error of a run left out
_LOSS_RATIO = 0.5  # what more gates must bring the loss down to
_NEGLIGIBLE = 0.02  # of the loss without gates: so small a one needs no more of them


@dataclass(frozen=True, eq=False)
class _Trial:
    """A quick model of columns z, with a jump at each of the `gates`, which may use these `columns` of x."""

    covariance: Covariance
    x: Array
    z: Array
    columns: IntArray
    gates: tuple[Array, ...] = ()
    start: Array | None = None

    @cached_property
    def _phi(self) -> Array:
        return gate_terms(self.x)

    def _trend(self, gates: tuple[Array, ...]) -> Array:
        return np.column_stack([np.ones(len(self.x)), *(self._phi @ gate > 0 for gate in gates)])

    @property
    def _noisy(self) -> Array:
        """A θ at which the function is smooth, and whatever is sudden is noise."""
        return np.r_[self.covariance.parameters.mean[:-1] - 1, -5]

    @cached_property
    def mode(self) -> Mode:
        parameters, weight = self.covariance.parameters, self.z.shape[1] ** -0.5
        likelihood = dense_likelihood(
            self.covariance, self.x, self._trend(self.gates), self.z, Conjugate(), weight=weight
        )
        prior, reach = DefaultPrior(parameters.mean, parameters.sd), 5 * parameters.sd

        def objective(theta: Array) -> tuple[float, Array]:
            (value, gradient), (own, by_own) = likelihood(theta), prior.log_density(theta)
            return value + own, gradient + by_own

        starts = np.array([self._noisy if self.start is None else self.start])
        return maximise(objective, starts, prior.mean - reach, prior.mean + reach, tolerance=0.05)

    def _price(self, terms: int) -> float:
        """About the log of the number of ways in which gates of so many terms can part the runs."""
        return float(terms * np.log(len(self.x) * len(self.columns)))

    @property
    def evidence(self) -> float:
        return self.mode.value - self._price(sum(int(np.count_nonzero(gate[1:])) for gate in self.gates))

    def _search(self, gates: tuple[Array, ...], theta: Array) -> JumpSearch:
        return JumpSearch(
            Kriging.of(self.covariance, theta, self.x, self._trend(gates)).precision(), self.z, self._phi
        )

    @cached_property
    def _jumps_and_errors(self) -> tuple[Array, Array]:
        """The size (gates, m) of each jump, and the error (n, m) of each run when it is left out."""
        kriging = Kriging.of(self.covariance, self.mode.point, self.x, self._trend(self.gates))
        precision = kriging.precision()
        errors = precision @ self.z / np.maximum(np.diag(precision), 1e-300)[:, None]
        return np.abs(kriging.regress(self.z)[0][1:]), errors

    @property
    def _typical_errors(self) -> Array:
        return root_mean_square(self._jumps_and_errors[1], axis=0)

    @property
    def _usual_runs(self) -> IntArray:
        """All but the few that it predicts worst."""
        count = min(len(self.x) // 10, _MOST_ODD)
        return np.argsort(-root_mean_square(self._jumps_and_errors[1], axis=1))[count:]

    @property
    def is_more_than_odd_runs(self) -> bool:
        """Two gates can fence off a few failed runs. A real jump still does harm when those are gone."""
        ungated = replace(self, gates=(), start=None)
        rest = replace(ungated, x=self.x[ungated._usual_runs], z=self.z[ungated._usual_runs])
        usual = root_mean_square(self._jumps_and_errors[1][self._usual_runs], axis=0)
        return bool(np.any(rest._typical_errors > np.maximum(_WORSE * usual, _SMOOTH)))

    @property
    def is_smooth(self) -> bool:
        return bool(np.all(self._typical_errors < _SMOOTH))

    def of_worst_column(self) -> "_Trial":
        return replace(self, z=self.z[:, [np.argmax(self._typical_errors)]], start=self.mode.point)

    @property
    def is_clear(self) -> bool:
        """Whether every jump stands far above the errors, so that no run is in doubt as to its side."""
        return bool(np.all(np.any(self._jumps_and_errors[0] > _CLEAR * self._typical_errors, axis=1)))

    def _best_gate(self, others: tuple[Array, ...], theta: Array, old: Array | None = None) -> Array | None:
        """The gate that gains most for its price, beside the `others`, if any is promising."""
        search, best, most = self._search(others, theta), None, -np.inf
        sides = search.proposals(self.columns)
        if old is not None:
            sides += [self._phi @ old > 0, search.mended(self._phi @ old > 0)]
        for above in sorted(sides, key=search.gain, reverse=True):
            gain = search.gain(above)
            if gain - self._price(1) <= most or gain < _PROMISING * self._price(1):
                break
            if (gate := separating_gate(self._phi, above, self.columns)) is not None:
                price = self._price(len(leading_terms(gate)))
                if gain > _PROMISING * price and gain - price > most:
                    best, most = gate, gain - price
        return None if best is None else simplified(self._phi, best)

    def with_gate(self) -> "_Trial | None":
        """With one more gate. The length scales then lengthen, which shows where the gates are a run or two out."""
        gate = self._best_gate(self.gates, self.mode.point)
        if gate is None and self.gates:  # a short length scale can pass off further steps as wiggles
            gate = self._best_gate(self.gates, self._noisy)
        if gate is None:
            return None
        first = replace(self, gates=(*self.gates, gate), start=self.mode.point)
        if first.evidence < self.evidence - _EVIDENCE / 2:
            return None
        second = first.refined(first.mode.point)
        return max(first, second, replace(second, start=None), key=lambda trial: trial.evidence)

    def refined(self, theta: Array) -> "_Trial":
        """With each gate sought again beside the others, at this θ."""
        gates = list(self.gates)
        for k, old in enumerate(gates):
            new = self._best_gate((*gates[:k], *gates[k + 1 :]), theta, old)
            gates[k] = old if new is None else new
        return replace(self, gates=tuple(gates), start=theta)


def _columns(training: Training) -> Array:
    """The outputs that have every value, standardised; or if they are many, their leading principal scores."""
    y = training.y[:, training.varying]
    usable = ~np.isnan(y).any(axis=0)
    if training.censored is not None:
        usable &= ~training.censored.cells[:, training.varying].any(axis=0)
    z = (y - y.mean(axis=0))[:, usable] / training.spread[training.varying][usable]
    if z.shape[1] > _MOST_COLUMNS:
        scores, values, _ = np.linalg.svd(z, full_matrices=False)
        z = scores[:, :_MOST_COLUMNS][:, values[:_MOST_COLUMNS] > 0.05 * values[0]]
    return z / z.std(axis=0)


def _improvements(ungated: _Trial) -> list[_Trial]:
    """Those of the trials with one gate, two and so on, that explain the runs better than any with fewer."""
    path = [ungated]
    # One of several steps may gain little until the others are in too, so the search goes on past a poor gate.
    while len(path) <= _MOST_GATES and not path[-1].is_smooth and (longer := path[-1].with_gate()):
        path.append(longer)
        if len(path) > 2 and path[-1].evidence < path[-3].evidence:
            break
    merits = [trial.evidence - _EVIDENCE * len(trial.gates) for trial in path]
    return [trial for k, trial in enumerate(path) if k and merits[k] > max(merits[:k])]


def _promising(training: Training, context: Context) -> list[_Trial]:
    """Trials with gates, at some of the runs."""
    columns, z = np.array([*straight_columns(training.space).values()]), _columns(training)
    if not z.size:
        return []
    rows = at_some_sites(training.x, _MOST_SITES, context.rng("regime sites"))
    ungated = _Trial(Covariance.of(Matern(), training.space), training.x[rows], z[rows], columns)
    try:
        trials = _improvements(ungated)
        # Outputs that are smooth hide a jump in another, by keeping the length scales long.
        if not trials and z.shape[1] > 1 and not ungated.is_smooth:
            return _improvements(ungated.of_worst_column())
    except (InputError, np.linalg.LinAlgError):  # the fit itself will say what is wrong with these runs
        return []
    return trials


def _gated(training: Training, trial: _Trial, context: Context) -> Training:
    if len(trial.x) < len(training.x):
        trial = replace(trial, x=training.x, z=_columns(training)).refined(trial.mode.point)
    phi, rng = gate_terms(training.x), context.rng("boundaries")
    return replace(
        training, boundaries=tuple(boundary_about(phi, gate, trial.columns, rng) for gate in trial.gates)
    )


def _may_jump(runs: Runs, training: Training) -> bool:
    """On a grid, a jump between two levels is no different from any other change there."""
    is_plain = training.space.fidelity is None and training.slopes is None and runs.sd is None
    is_plain = is_plain and training.neighbours is None
    has_room = not training.levels and bool(straight_columns(training.space))
    return (
        training.options.chooses_kernel and is_plain and has_room and _FEWEST_RUNS <= len(runs) <= _MOST_RUNS
    )


def with_regimes(runs: Runs, training: Training, context: Context, notes: list[str]) -> Training:
    """The training set, with boundaries if clear jumps explain the runs far better, and also predict them better."""
    if not _may_jump(runs, training):
        return training
    trials = [(training, trial) for trial in _promising(training, context)]
    options, scales = training.options, training.scales
    # A jump makes the values look skewed, and a regime in which they are zero makes them look censored.
    is_bent = bool(trials) and any(scale.is_curved for scale in scales.each)
    if options.transform == "auto" and (is_bent or training.censored is not None):
        straight = make_training(runs, options, scales.straightened(), context, [])
        trials += [(straight, trial) for trial in _promising(straight, context)]
    clear = [(own, trial) for own, trial in trials if trial.is_clear and trial.is_more_than_odd_runs]
    clear.sort(key=lambda pair: len(pair[1].gates))
    if not clear:
        return training

    def loss(one: Training) -> float:
        """Runs keep their sides here. Those that would stray are missed by any model, and would drown the rest."""
        return first_loss(pilot_set(runs, one.with_findings_of(one), context), context)

    best, stationary = training, loss(training)
    least = stationary
    for own, trial in clear:
        is_longer = len(trial.gates) > len(best.boundaries)
        if is_longer and least < _NEGLIGIBLE * stationary:
            break
        gated = _gated(own, trial, context)
        if (found := loss(gated)) < least * (_LOSS_RATIO if is_longer else 1):
            best, least = gated, found
    notes += [describe_boundary(best.space, best.x, one) for one in best.boundaries]
    return best
