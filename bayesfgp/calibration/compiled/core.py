"""The one C function that Python and PyTensor call: the likelihood, or the emulator's mean and variance.

It is linked by name, so that a compiled graph holds none of its code.
"""

import ctypes
import math
import threading
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding
from numba import carray, types

from bayesfgp.arrays import Array
from bayesfgp.calibration.compiled.emulator import moments, moments_adjoint
from bayesfgp.calibration.compiled.likelihood import log_likelihood
from bayesfgp.calibration.compiled.packing import count, inlined, integers, matrix, vector, versioned
from bayesfgp.jit import c_function
from bayesfgp.solvers.native.lapack import add, scale

LIKELIHOOD, MOMENTS = 0, 1  # the tasks
TASK, EMULATOR, VARIANCES, FIXED = np.arange(4)
_SIGNATURE = types.void(
    types.voidptr, types.int64, types.voidptr, types.voidptr, types.int64, *[types.voidptr] * 2
)
_SYMBOL, _LOCK = "bayesfgp_calibration", threading.Lock()


@inlined
def _mean_likelihood(data: Array, p: Array, by_p: Array) -> float:
    """The log of the mean of the likelihoods that follow the task in `data`."""
    top, total = -np.inf, 0.0
    for k in range(1, count(data)):
        gradient = np.zeros(len(p))
        value = log_likelihood(vector(data, k), p, gradient)
        if value > top:
            total *= math.exp(top - value)
            scale(by_p, math.exp(top - value))
            top = value
        if value > -np.inf:
            total += math.exp(value - top)
            add(by_p, math.exp(value - top), gradient)
    if total > 0:
        scale(by_p, 1 / total)
    return top + math.log(total / (count(data) - 1))


@inlined
def _point_moments(data: Array, x: Array, by_out: Array, out: Array, by_x: Array) -> None:
    """The mean and then the variance of each output at one point, over the draws and in the user's units."""
    emulator, task, variances = vector(data, EMULATOR), integers(data, TASK), matrix(data, VARIANCES)
    is_log, owner, fixed, point = task[2], task[3:], matrix(data, FIXED), x.reshape(1, len(x))
    mean, c, saved = moments(emulator, point)
    draws, m = mean.shape
    within, by_mean, by_within = np.zeros(mean.shape), np.zeros(mean.shape), np.zeros(mean.shape)
    for t in range(len(c)):
        add(within[owner[t]], max(c[t, 0], 0.0), variances[t])
    wanted = False
    for j in range(m):
        for s in range(draws):
            within[s, j] += fixed[s, j]
            if is_log:
                mean[s, j] = math.exp(mean[s, j] + within[s, j] / 2)
                within[s, j] = math.expm1(within[s, j]) * mean[s, j] ** 2
            out[j] += mean[s, j] / draws
        for s in range(draws):
            gap, by_variance = mean[s, j] - out[j], by_out[m + j] / draws
            out[m + j] += (within[s, j] + gap**2) / draws
            by_mean[s, j], by_within[s, j] = by_out[j] / draws + 2 * gap * by_variance, by_variance
            if is_log:
                by_mean[s, j] = by_mean[s, j] * mean[s, j] + 2 * within[s, j] * by_variance
                by_within[s, j] = by_mean[s, j] / 2 + (within[s, j] + mean[s, j] ** 2) * by_variance
        wanted = wanted or by_out[j] != 0 or by_out[m + j] != 0
    if wanted:
        by_c = np.zeros(c.shape)
        for t in range(len(c)):
            for j in range(m):
                by_c[t, 0] += by_within[owner[t], j] * variances[t, j]
        add(by_x, np.float64(1), moments_adjoint(emulator, point, saved, by_mean, by_c)[0])


def _run(x_: Any, n: int, data_: Any, by_out_: Any, m: int, out_: Any, by_x_: Any) -> None:
    x, by_x = carray(x_, n, np.float64), carray(by_x_, n, np.float64)
    out, by_out = carray(out_, m, np.float64), carray(by_out_, m, np.float64)
    data = carray(data_, int(carray(data_, 1, np.float64)[0]), np.float64)
    task = integers(data, TASK)
    if task[0] == LIKELIHOOD:
        out[0] = _mean_likelihood(data, x, by_x)
        scale(by_x, by_out[0])
        return
    width, size = task[1], 2 * matrix(data, FIXED).shape[1]
    for i in range(n // width):
        a, b = i * width, i * size
        _point_moments(data, x[a : a + width], by_out[b : b + size], out[b : b + size], by_x[a : a + width])


@cache
def _compiled() -> Any:
    function = c_function(_SIGNATURE, versioned(_run))
    binding.add_symbol(_SYMBOL, function.address)
    return function


def linked() -> Any:
    """For compiled callers: f(x, len(x), data, by_out, len(by_out), out, by_x). It adds to the last two."""
    with _LOCK:
        _compiled()
    return types.ExternalFunction(_SYMBOL, _SIGNATURE)


def evaluate(x: Array, data: Array, by_out: Array) -> tuple[Array, Array]:
    """The task's results, as many as `by_out` has weights, and the gradient in x of their weighted sum."""
    with _LOCK:
        function = _compiled().ctypes
    arrays = [np.ascontiguousarray(array, dtype=float) for array in (x, data, by_out)]
    out, by_x = np.zeros(len(by_out)), np.zeros(len(x))
    x_, data_, by_out_, out_, by_x_ = (ctypes.c_void_p(a.ctypes.data) for a in (*arrays, out, by_x))
    function(x_, len(x), data_, by_out_, len(out), out_, by_x_)
    return out, by_x
