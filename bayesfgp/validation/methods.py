"""The emulator's methods that score it."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from bayesfgp.arrays import Array, IntArray
from bayesfgp.checks import check_count, check_probability, make_rng
from bayesfgp.errors import InputError
from bayesfgp.inference.fitted import Fit, Fitted
from bayesfgp.parallel import one_blas_thread, run_tasks
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.validation.scores import Validation, assess


def _held_out(posterior: Posterior, x: Array, y: Array, level: float) -> Array:
    return assess(posterior.mixture(x, noise=True), y, level)


def _fold(fit: Fit, rows: IntArray, level: float) -> Array:
    from bayesfgp.inference.context import Context
    from bayesfgp.inference.infer import infer

    rest = fit.runs.take(np.setdiff1d(np.arange(len(fit.runs)), rows))
    if np.isnan(rest.y).all(axis=0).any():
        raise InputError("A fold holds every run that has some output. Use more folds, or `loo`.")
    posterior = infer(rest, fit.options, Context(fit.seed))[0].posterior
    x, y = fit.runs.x[rows], fit.runs.y[rows]
    return np.concatenate(
        [_held_out(posterior, x[at], y[at], level) for at in posterior.chunks(len(rows))], axis=1
    )


class ValidationMethods(Fitted):
    def loo(self, level: float = 0.95) -> Validation:
        """Predict each run from the others, in closed form, and score that with bands of probability `level`.

        The model's form and its basis were chosen with every run in view, so the scores are somewhat hopeful.
        `cross_validate` repeats the whole fit instead.
        """
        kept = self.__dict__.setdefault("_loo", {})
        if check_probability(level, "level") not in kept:
            with one_blas_thread():
                mixture, y = leave_one_out(self._posterior), self._runs.y
            tasks = [(mixture.take(points=at), y[at], level) for at in np.array_split(np.arange(len(y)), 2)]
            kept[level] = Validation(
                run_tasks(assess, tasks), self._layout, self._runs.labels, level, "each left out in turn"
            )
        return kept[level]

    def validate(
        self, inputs: Any, outputs: Any = None, *, level: float = 0.95, executor: Executor | None = None
    ) -> Validation:
        """Score the predictions of test runs, which are given as they are to `bf.fit`."""
        (points, y), posterior = self._runs.read_pairs(inputs, outputs), self._posterior
        tasks = [(posterior, points.x[at], y[at], level) for at in posterior.chunks(len(y))]
        return Validation(
            run_tasks(_held_out, tasks, executor, threads=4), self._layout, points.labels, level, "a test set"
        )

    def cross_validate(
        self, folds: int = 5, *, level: float = 0.95, executor: Executor | None = None
    ) -> Validation:
        """Score by fitting again, automatic choices included, without each of `folds` random groups of runs."""
        n = len(self._runs)
        if check_count(folds, "folds", least=2) > n or n - -(-n // folds) < 2:
            raise InputError(f"{n} runs are too few for {folds} folds. Use `loo` instead.")
        groups = np.array_split(make_rng(self.seed).permutation(n), folds)
        pieces = run_tasks(
            _fold,
            [(self._fit, rows, check_probability(level, "level")) for rows in groups],
            executor,
            threads=1,
        )
        table = np.concatenate(pieces, axis=1)[:, np.argsort(np.concatenate(groups))]
        return Validation(
            [table], self._layout, self._runs.labels, level, f"{folds} folds, each fitted again"
        )
