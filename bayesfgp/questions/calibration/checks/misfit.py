"""Tests of whether the model explains the measurements, on the normal scores s of each given the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from bayesfgp.data.space import Categorical, Continuous
from bayesfgp.questions.calibration.checks.left_out import LeftOut
from bayesfgp.questions.calibration.checks.pointwise import Pointwise
from bayesfgp.questions.calibration.field import likelihoods
from bayesfgp.questions.calibration.likelihood.part import Part, about
from bayesfgp.questions.calibration.native.families import NEGATIVE_BINOMIAL, NORMAL, POISSON
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.names import count, joined

# How often each test fails a sound model. Together that is at most once in forty.
_WHOLE, _OUTLIER, _TREND, _GROWTH = 0.005, 0.01, 0.005, 0.005
_MOST_PAIRED = 1000  # measurements among which the scores' correlations are worked out
# Numbers of cosines along an axis, for trends that change their sign once, a few times, or often.
_WAVES = (2, 4, 8, 16, 32)
_SLIGHT = 0.25  # a mean s² below which misses are too small for their pattern to matter
_SIMULATED = 4000  # sets of scores, of which 20 lie beyond the limit of the test for a trend
_FEWEST = 6  # measurements, with fewer of which no pattern can stand out from chance
_LARGEST = 40.0  # a score that stands for any larger one, whose chance is too small for a float
# Outliers miss by so many times more than the others. Those are a fault of their own if they still miss by so many sds.
_APART, _POOR = 3.0, 2.0
# Times an output's sd over the runs. As a rule no run differs from their mean by the first, and the default priors give
# more than the second once in a hundred.
_LARGE, _ABSURD = 3.0, 20.0
_ROUGH = 5  # effective draws, with fewer of which a prediction may be an sd off
_OVERDISPERSED = "scatter more (`likelihood='negative_binomial'`)"


class Doubt(NamedTuple):
    """A trouble with a calibration, and its cure."""

    text: str
    cure: str

    def __str__(self) -> str:
        return f"{self.text} {self.cure}"


def _typical(one: LeftOut, weights: Array) -> int:
    """A point that is typical under these log `weights`."""
    squares = (one.p - np.exp(weights) @ one.p) ** 2
    gaps = squares / (np.exp(weights) @ squares + 1e-24)
    likely = weights >= np.exp(weights) @ weights  # a point near the mean may yet lie off a ridge
    return int(np.argmin(np.where(likely | (weights == weights.max()), gaps.sum(axis=1), np.inf)))


def _correlations(one: LeftOut, point: int, chosen: IntArray) -> Array:
    """Those among the `chosen` measurements' scores, at one point."""
    pointwise, p = Pointwise(one.part.problem, one.part.likelihood), one.p[[point]]
    precision = pointwise.precision(p, next(one.part.likelihood.explain(p))[1], 0, chosen)
    scale = np.sqrt(np.maximum(np.abs(np.diag(precision)), 1e-150))
    return np.clip(precision / np.outer(scale, scale), -1, 1)


def _some(one: LeftOut) -> IntArray:
    return np.sort(np.random.default_rng(0).permutation(len(one.z))[:_MOST_PAIRED])


def _squared_correlations(one: LeftOut) -> float:
    """Σ ρ² over all pairs of an experiment's scores. It is half the variance of Σ s²."""
    n, squares = len(one.z), _correlations(one, _typical(one, one.weights), _some(one)) ** 2
    return n + (squares.sum() - np.trace(squares)) * (n / len(squares)) ** 2


def _apart_from(one: LeftOut, far: list[int], weights: Array) -> Array:
    """The scores at a point typical of these log `weights`, had the `far` ones not been made. Theirs stay as they are.

    Through the discrepancy and the emulator's error, an outlier throws off the predictions of its neighbours. So each
    score is regressed on the outliers'. Of very many measurements, only some get a score, and the others NaN.
    """
    point, chosen = _typical(one, weights), np.union1d(_some(one), far).astype(np.int64)
    scores = np.clip(one.scores_at_points[point], -1e150, 1e150)
    is_far, correlations = np.isin(chosen, far), _correlations(one, point, chosen)
    rest, across = chosen[~is_far], correlations[np.ix_(~is_far, is_far)]
    slopes = across @ np.linalg.pinv(correlations[np.ix_(is_far, is_far)])
    found = np.full(len(scores), np.nan)
    found[far] = scores[far]
    found[rest] = (scores[rest] - slopes @ scores[sorted(far)]) / np.sqrt(
        np.maximum(1 - np.sum(slopes * across, axis=1), 1e-12)
    )
    return np.clip(found, -_LARGEST, _LARGEST)


def _shapes(values: Array, group: IntArray, is_ordered: bool) -> Iterator[sparse.csr_array]:
    """Orthonormal bases (n, k) of what is smooth within each group: cosines along the values, or else their levels."""
    members = np.split(order := np.argsort(group, kind="stable"), np.flatnonzero(np.diff(group[order])) + 1)
    places = [np.unique(values[own], return_inverse=True)[1] for own in members]
    most = max(place.max() + 1 for place in places)
    # A basis for more than two thirds of the measurements would leave too little to compare it with.
    sizes = {min(size, most) for size in _WAVES} if is_ordered else {most}
    for size in sorted(
        size for size in sizes if 3 * sum(min(size, place.max() + 1) for place in places) <= 2 * len(values)
    ):
        waves = (
            np.cos(np.pi * np.outer((place + 0.5) / (place.max() + 1), np.arange(min(size, place.max() + 1))))
            for place in places
        )
        yield sparse.block_diag([sparse.coo_array(np.linalg.qr(own)[0]) for own in waves], format="csr")[
            np.argsort(order)
        ]


def _axes(part: Part) -> Iterator[tuple[str, Iterator[sparse.csr_array]]]:
    """The ways in which an experiment's misses might go together, in words and as features."""
    field, roles, cells = part.field, part.field.roles, part.problem.cells
    curves = np.unique(np.column_stack([field.setting, field.output]), axis=0, return_inverse=True)[1].ravel()
    for dim, values in zip(part.named.problem.layout.coordinates, field.index.T, strict=True):
        yield f"drift along {dim!r}", _shapes(values, curves, True)
    for item in roles.controls or ():
        values = field.x[field.setting, roles.space.slices[item.name].start]
        if isinstance(item, Continuous | Categorical) and np.ptp(values) > 0:
            yield f"drift with {item.name!r}", _shapes(values, field.output, isinstance(item, Continuous))
    if len(cells) < len(field.y):
        yield "are alike among replicates", _shapes(0 * field.y, cells.cell, False)


def _where(one: LeftOut, i: int) -> str:
    """A measurement, as a user would look for it."""
    field, layout = one.part.field, one.part.named.problem.layout
    places = [repr(layout.output_names[field.output[i]])] * (len(layout.output_names) > 1)
    places += [f"{dim} = {value:g}" for dim, value in zip(layout.coordinates, field.index[i], strict=True)]
    value = f"{['', '>', '<'][field.side[i]]}{field.y[i]:.4g}"
    return (
        f"{', '.join([f'{value} in data row {field.row[i] + 1}', *places])} ({abs(one.z[i]):.3g} sd from "
        f"{one.moments[0][i]:.4g})"
    )


def _for_the_simulator(part: Part) -> str:
    if part.with_discrepancy:
        return "allow it a larger correction (a wider prior on `discrepancy_sd`), or learn more inputs (`parameters`)"
    return "allow it a correction (`discrepancy=True`)"


@dataclass(frozen=True, eq=False)
class Misfit:
    """The tests of all the experiments together."""

    each: Sequence[LeftOut]

    @cached_property
    def _scores(self) -> list[Array]:
        return [np.clip(one.scores, -_LARGEST, _LARGEST) for one in self.each]

    @property
    def size(self) -> float:
        """The root mean square of z, which is about one for a sound model."""
        return float(np.sqrt(np.mean(np.concatenate([one.z for one in self.each]) ** 2)))

    @cached_property
    def p_value(self) -> float:
        """The chance of so large a Σ s², averaged over the posterior.

        At the truth it is a sum of correlated χ², for which one χ² of the same mean and variance stands in.
        """
        n = sum(map(len, self._scores))
        dof = n**2 / sum(map(_squared_correlations, self.each))
        squares = sum(
            np.sum(np.clip(one.scores_at_points, -_LARGEST, _LARGEST) ** 2, axis=1) for one in self.each
        )
        return float(min(np.exp(self.each[0].weights) @ stats.chi2.sf(squares * dof / n, dof), 1))

    def _whole(self) -> list[Doubt]:
        if self.p_value >= _WHOLE:
            return []
        worst, is_several = max(self.each, key=lambda one: np.mean(one.z**2)), len(self.each) > 1
        chance = f"{self.p_value:.1g}" if self.p_value > 1e-6 else "under one in a million"
        text = (
            f"The model does not match the measurements. Predicted from the others, they miss by {self.size:.3g} sd "
            f"(root mean square) where 1 is expected, and the chance of that is {chance}. "
            + (f"Experiment {worst.part.name!r} misses most, and its worst" if is_several else "The worst")
            + f" is {_where(worst, int(np.abs(worst.z).argmax()))}."
        )
        wider = "allow for more noise (`noise`), or for an error that they share (`systematic`)"
        wider = f"let the counts {_OVERDISPERSED}" if POISSON in worst.part.field.kind else wider
        cure = f"Check their units. If the simulator may be wrong, {_for_the_simulator(worst.part)}. If not, {wider}."
        return [
            Doubt(
                text,
                cure
                + " If the experiments differ in a parameter, give each its own (`separate`)." * is_several,
            )
        ]

    def _without_the_worst(self, far: list[list[int]]) -> list[Array] | None:
        """The scores apart from the `far`, where the parameters would be without the worst, if draws reach there."""
        worst = max(self.each, key=lambda one: np.abs(one.z).max())
        if worst.worth[at := np.abs(worst.z).argmax()] < _ROUGH:
            return None
        return [_apart_from(*pair, worst.without[:, at]) for pair in zip(self.each, far, strict=True)]

    @cached_property
    def _far(self) -> list[list[int]]:
        """For each experiment, the measurements that are beyond chance, the worst first.

        A wild one drags the parameters, and so throws off the predictions of the others. So those must miss by a
        third as much, and still be beyond chance without it.
        """
        limit = stats.norm.isf(_OUTLIER / 2 / sum(map(len, self._scores)))
        most = max(np.abs(one.z).max() for one in self.each)
        far = [
            [
                int(i)
                for i in np.argsort(-np.abs(one.z))
                if abs(scores[i]) > limit and abs(one.z[i]) >= most / 3
            ]
            for one, scores in zip(self.each, self._scores, strict=True)
        ]
        worst = [[i for i in own if abs(one.z[i]) == most] for one, own in zip(self.each, far, strict=True)]
        if far == worst or not (apart := self._without_the_worst(worst)):
            return far
        return [
            [i for i in own if not abs(scores[i]) <= limit] for own, scores in zip(far, apart, strict=True)
        ]

    def _outliers(self) -> Iterator[Doubt]:
        for one, far in zip(self.each, self._far, strict=True):
            if far:
                what = (
                    "A measurement is an outlier"
                    if len(far) == 1
                    else f"{len(far)} measurements are outliers"
                )
                text = f"{what}, far from what the others predict: {joined([_where(one, i) for i in far], most=4)}."
                cure = "Check the table there, and blank what is wrong."
                if tails := {NORMAL: "student_t", POISSON: "negative_binomial"}.get(
                    one.part.field.kind[far[0]]
                ):
                    cure += f" If wild readings are to be expected, allow for them (`likelihood={tails!r}`)."
                if far[1:] and not one.part.with_discrepancy:
                    cure += " If the simulator is wrong there, allow it a correction (`discrepancy=True`)."
                yield Doubt(about(one.part.name, text), cure)

    def _trend(self) -> list[Doubt]:
        """The F test for a smooth effect along each axis. The best is set against the best on independent scores."""
        rng, found, simulated = np.random.default_rng(0), [], []
        for one, scores in zip(self.each, self._scores, strict=True):
            axes = [(words, features) for words, several in _axes(one.part) for features in several]
            if not axes or len(scores) < _FEWEST or np.mean(scores**2) < _SLIGHT:
                continue
            sets = np.column_stack([scores, rng.standard_normal((len(scores), _SIMULATED))])
            sets /= np.linalg.norm(sets, axis=0)
            for words, features in axes:
                # The share of Σ s² in a basis has a beta distribution.
                shares, k = np.sum((features.T @ sets) ** 2, axis=0), features.shape[1]
                sizes = -stats.beta.sf(shares, k / 2, (len(scores) - k) / 2)
                found.append((sizes[0], words, one.part))
                simulated.append(sizes[1:])
        if not found:
            return []
        size, words, part = max(found, key=lambda entry: entry[0])
        if np.mean(np.max(simulated, axis=0) >= size) >= _TREND:
            return []
        text = f"The residuals have a trend: the measurements' misses {words}, where they should scatter at random."
        cure = (
            f"If the simulator lacks something, {_for_the_simulator(part)}. If the instrument errs so, state "
            "the error that its readings share (`systematic`)."
        )
        return [Doubt(about(part.name, text), cure)]

    def _growth(self, scores: list[Array]) -> list[Doubt]:
        """Spearman's test of |s| against the predicted value, for each output."""
        sets = [
            (one, k, own, np.abs(each[own]))
            for one, each in zip(self.each, scores, strict=True)
            for k in one.part.problem.measured
            if np.sum(own := (one.part.field.output == k) & (one.part.field.side == 0) & ~np.isnan(each))
            >= _FEWEST
        ]
        for one, k, own, sizes in sets:
            # Replicates differ in their predictions only by one another's noise, so they share one.
            cell, kind = one.part.problem.cells.cell[own], one.part.problem.kind[k]
            values = np.abs(np.bincount(cell, one.moments[0][own])[cell] / np.bincount(cell)[cell])
            if (
                kind in (likelihoods.LOGNORMAL, NEGATIVE_BINOMIAL)
                or np.mean(sizes**2) < _SLIGHT
                or not np.ptp(values) * np.ptp(sizes) > 0
            ):
                continue
            if stats.spearmanr(sizes, values, alternative="greater").pvalue < _GROWTH / len(sets):
                name = one.part.named.fit.runs.layout.output_names[k]
                text = (
                    f"The noise grows with the value: the larger measurements of {name!r} miss by more sds."
                )
                cure = (
                    "Make the noise proportional to the value (`likelihood='lognormal'`), or give each row its own "
                    "(`noise`)."
                )
                return [
                    Doubt(
                        about(one.part.name, text),
                        f"Let the counts {_OVERDISPERSED}." if kind == POISSON else cure,
                    )
                ]
        return []

    def _beside_outliers(self) -> list[Doubt]:
        """What else fails."""
        if not (scores := self._without_the_worst(self._far)):
            return []
        rest = np.concatenate([np.delete(*pair) for pair in zip(scores, self._far, strict=True)])
        return self._growth(scores) or (self._whole() if np.nanmean(rest**2) > _POOR**2 else [])

    def oversized(self, times: float = _LARGE) -> list[Doubt]:
        """Of a noise or a discrepancy so many `times` the sd over the runs. Free to grow, it will explain anything."""
        found = []
        for one in self.each:
            problem, p = one.part.problem, np.exp(one.weights) @ one.p
            limit = times * problem.spread
            is_noisy = np.any(problem.noise_place >= 0) and np.any(problem.noise_sd(p) > limit)
            limit = np.where(likelihoods.is_log(problem.kind), np.log1p(times), limit)
            if is_noisy or (problem.with_discrepancy and np.any(problem.discrepancy_sd(p) > limit)):
                text = (
                    "The noise or discrepancy is several times as large as anything in the simulator's runs."
                )
                cure = "Check that the measurements have the simulator's units."
                found.append(Doubt(about(one.part.name, text), cure))
        return found

    @cached_property
    def doubts(self) -> list[Doubt]:
        """What fails, with the likeliest cause named. There is nothing if the model explains the measurements."""
        squares = np.sort(np.concatenate([one.z for one in self.each]) ** 2)
        far = sum(map(len, self._far))
        if 0 < far <= len(squares) / 4 and squares[-far:].mean() > _APART**2 * squares[:-far].mean():
            return [*self._outliers(), *self._beside_outliers()]
        whole, patterns = self._whole(), self._growth(self._scores) or self._trend()
        return [*self.oversized(_LARGE if whole else _ABSURD), *whole, *patterns] or [*self._outliers()]

    @property
    def rough(self) -> list[str]:
        """A note if the check may have missed something."""
        few = sum(int(np.sum(one.worth < _ROUGH)) for one in self.each)
        text = (
            f"For {count(few, 'measurement')}, the prediction from the others is rough, since leaving it out "
            "changes the parameters so much. Its z may be too small."
        )
        return [text] * bool(few and not self.doubts)


def emulator_error(part: Part, p: Array, *, between: bool = True) -> Array:
    """For each measurement, the emulator's sd over the noise's, at some draws p of the posterior.

    The error of reading a curve `between` its points is one that no further run would lessen.
    """
    problem, field, cells = part.problem, part.field, part.problem.cells
    assert cells.columns.view is not None
    viewed = problem.posterior.thinned(4).mapped(cells.columns.view)
    x = np.vstack([field.roles.at(field.x, one[problem.slices.theta]) for one in p[:: max(len(p) // 5, 1)]])
    viewed = replace(viewed, view_variance=cells.columns.variance if between else None)
    moments = np.array(viewed.mixture(x, noise=True).moments())
    mean, sd = np.median(moments.reshape(2, -1, len(field.x), len(cells.columns)), axis=1)[
        :, cells.setting, cells.column
    ]
    level = np.where(problem.is_logged, np.maximum(mean, problem.knees), 1)[cells.cell]
    noise = likelihoods.latent_noise(field.kind, np.median(problem.measurement_sd(p), axis=0), np.log(level))
    return sd[cells.cell] / level / np.sqrt(noise)
