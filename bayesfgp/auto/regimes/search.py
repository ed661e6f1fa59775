"""The search for jumps, in a quick model of a few outputs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.auto.regimes.boundaries import boundary_about, leading_terms, separating_switch, simplified
from bayesfgp.auto.regimes.jumps import JumpSearch
from bayesfgp.data.runs.levels import straight_columns
from bayesfgp.data.runs.sites import at_some_sites
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import Matern
from bayesfgp.gp.kernels.switches import switch_terms
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.dense import dense_likelihood
from bayesfgp.gp.solvers.kriging import Kriging
from bayesfgp.inference.samplers.modes import Mode, maximise
from bayesfgp.model.default_prior import DefaultPrior
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import Array, IntArray, root_mean_square
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

_MOST_SITES, _MOST_COLUMNS, _MOST_SWITCHES = 300, 4, 5  # which keep the search to a second or so
_MOST_ODD = 6  # runs: as many as may be named as failed
_WORSE = 1.5  # how much larger errors must stay without the jump, once those runs are gone
_SMOOTH = 0.02  # of the sd: an error in runs left out so small leaves no room for a jump
# The share of its price that a switch must gain before θ is fitted again, which then raises the gain.
_PROMISING = 0.3
# In log density, for each switch beyond its price: odds of 400 to 1, since a false jump gives false certainty.
_EVIDENCE = 6.0
# Times the error of a run left out, so that no run is in doubt as to its side.
_CLEAR = 6.0


@dataclass(frozen=True, eq=False)
class JumpModel:
    """A quick model of columns z, with a jump at each of the `switches`, which may use these `columns` of x."""

    covariance: Covariance
    x: Array
    z: Array
    columns: IntArray
    switches: tuple[Array, ...] = ()
    start: Array | None = None

    @cached_property
    def _phi(self) -> Array:
        return switch_terms(self.x)

    def _trend(self, switches: tuple[Array, ...]) -> Array:
        return np.column_stack([np.ones(len(self.x)), *(self._phi @ switch > 0 for switch in switches)])

    @property
    def _noisy(self) -> Array:
        """A θ at which the function is smooth, and whatever is sudden is noise."""
        return np.r_[self.covariance.parameters.mean[:-1] - 1, -5]

    @cached_property
    def mode(self) -> Mode:
        parameters, weight = self.covariance.parameters, self.z.shape[1] ** -0.5
        likelihood = dense_likelihood(
            self.covariance, self.x, self._trend(self.switches), self.z, Conjugate(), weight=weight
        )
        prior, reach = DefaultPrior(parameters.mean, parameters.sd), 5 * parameters.sd

        def objective(theta: Array) -> tuple[float, Array]:
            (value, gradient), (own, by_own) = likelihood(theta), prior.log_density(theta)
            return value + own, gradient + by_own

        starts = np.array([self._noisy if self.start is None else self.start])
        return maximise(objective, starts, prior.mean - reach, prior.mean + reach, tolerance=0.05)

    def _price(self, terms: int) -> float:
        """About the log of the number of ways in which switches of so many terms can part the runs."""
        return float(terms * np.log(len(self.x) * len(self.columns)))

    @property
    def evidence(self) -> float:
        return self.mode.value - self._price(
            sum(int(np.count_nonzero(switch[1:])) for switch in self.switches)
        )

    def _search(self, switches: tuple[Array, ...], theta: Array) -> JumpSearch:
        return JumpSearch(
            Kriging.of(self.covariance, theta, self.x, self._trend(switches)).precision(), self.z, self._phi
        )

    @cached_property
    def _jumps_and_errors(self) -> tuple[Array, Array]:
        """The size (switches, m) of each jump, and the error (n, m) of each run when it is left out."""
        kriging = Kriging.of(self.covariance, self.mode.point, self.x, self._trend(self.switches))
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
        """Two switches can fence off a few failed runs. A real jump still does harm when those are gone."""
        unswitched = replace(self, switches=(), start=None)
        rest = replace(unswitched, x=self.x[unswitched._usual_runs], z=self.z[unswitched._usual_runs])
        usual = root_mean_square(self._jumps_and_errors[1][self._usual_runs], axis=0)
        return bool(np.any(rest._typical_errors > np.maximum(_WORSE * usual, _SMOOTH)))

    @property
    def is_smooth(self) -> bool:
        return bool(np.all(self._typical_errors < _SMOOTH))

    def of_worst_column(self) -> "JumpModel":
        return replace(self, z=self.z[:, [np.argmax(self._typical_errors)]], start=self.mode.point)

    @property
    def is_clear(self) -> bool:
        """Whether every jump stands far above the errors, so that no run is in doubt as to its side."""
        return bool(np.all(np.any(self._jumps_and_errors[0] > _CLEAR * self._typical_errors, axis=1)))

    def _best_switch(self, others: tuple[Array, ...], theta: Array, old: Array | None = None) -> Array | None:
        """The switch that gains most for its price, beside the `others`, if any is promising."""
        search, best, most = self._search(others, theta), None, -np.inf
        sides = search.proposals(self.columns)
        if old is not None:
            sides += [self._phi @ old > 0, search.mended(self._phi @ old > 0)]
        for above in sorted(sides, key=search.gain, reverse=True):
            gain = search.gain(above)
            if gain - self._price(1) <= most or gain < _PROMISING * self._price(1):
                break
            if (switch := separating_switch(self._phi, above, self.columns)) is not None:
                price = self._price(len(leading_terms(switch)))
                if gain > _PROMISING * price and gain - price > most:
                    best, most = switch, gain - price
        return None if best is None else simplified(self._phi, best)

    def with_switch(self) -> "JumpModel | None":
        """With one more switch. The length scales then lengthen, which shows where one is a run or two out."""
        switch = self._best_switch(self.switches, self.mode.point)
        if switch is None and self.switches:  # a short length scale can pass off further steps as wiggles
            switch = self._best_switch(self.switches, self._noisy)
        if switch is None:
            return None
        first = replace(self, switches=(*self.switches, switch), start=self.mode.point)
        if first.evidence < self.evidence - _EVIDENCE / 2:
            return None
        second = first.refined(first.mode.point)
        return max(first, second, replace(second, start=None), key=lambda trial: trial.evidence)

    def refined(self, theta: Array) -> "JumpModel":
        """With each switch sought again beside the others, at this θ."""
        switches = list(self.switches)
        for k, old in enumerate(switches):
            new = self._best_switch((*switches[:k], *switches[k + 1 :]), theta, old)
            switches[k] = old if new is None else new
        return replace(self, switches=tuple(switches), start=theta)


def _columns(training: TrainingSet) -> Array:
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


def _improvements(unswitched: JumpModel) -> list[JumpModel]:
    """Those of the trials with one switch, two and so on, that explain the runs better than any with fewer."""
    path = [unswitched]
    # One of several steps may gain little until the others are in too, so the search goes on past a poor switch.
    while len(path) <= _MOST_SWITCHES and not path[-1].is_smooth and (longer := path[-1].with_switch()):
        path.append(longer)
        if len(path) > 2 and path[-1].evidence < path[-3].evidence:
            break
    merits = [trial.evidence - _EVIDENCE * len(trial.switches) for trial in path]
    return [trial for k, trial in enumerate(path) if k and merits[k] > max(merits[:k])]


def clear_jumps(training: TrainingSet, context: Context) -> list[JumpModel] | None:
    """The models whose jumps are clear, at some of the runs. None if no jump was even promising."""
    columns, z = np.array([*straight_columns(training.space).values()]), _columns(training)
    if not z.size:
        return None
    rows = at_some_sites(training.x, _MOST_SITES, context.rng("regime sites"))
    unswitched = JumpModel(Covariance.of(Matern(), training.space), training.x[rows], z[rows], columns)
    try:
        trials = _improvements(unswitched)
        # Outputs that are smooth hide a jump in another, by keeping the length scales long.
        if not trials and z.shape[1] > 1 and not unswitched.is_smooth:
            trials = _improvements(unswitched.of_worst_column())
    except (InputError, np.linalg.LinAlgError):  # the fit itself will say what is wrong with these runs
        return None
    return [one for one in trials if one.is_clear and one.is_more_than_odd_runs] if trials else None


def with_boundaries(training: TrainingSet, trial: JumpModel, context: Context) -> TrainingSet:
    """The training set with the posterior of each of the trial's switches, given all the runs."""
    if len(trial.x) < len(training.x):
        trial = replace(trial, x=training.x, z=_columns(training)).refined(trial.mode.point)
    phi, rng = switch_terms(training.x), context.rng("boundaries")
    return replace(
        training,
        boundaries=tuple(boundary_about(phi, switch, trial.columns, rng) for switch in trial.switches),
    )
