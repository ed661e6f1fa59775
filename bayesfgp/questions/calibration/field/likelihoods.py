"""The ways in which a measurement may scatter about what it measures. Each is known by its place in `LIKELIHOODS`.

What it measures is called latent, and is normal. It is reality itself, or for the kinds that are `is_log`, its
logarithm.
"""

from collections.abc import Mapping

import numpy as np

from bayesfgp.data.runs import Layout
from bayesfgp.questions.calibration.native import families
from bayesfgp.questions.calibration.native.families import DOF, NEGATIVE_BINOMIAL, NORMAL, POISSON, STUDENT_T
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.checks import check_choice
from bayesfgp.support.names import match_name

LIKELIHOODS = ("normal", "student_t", "poisson", "negative_binomial", "lognormal")
LOGNORMAL = LIKELIHOODS.index("lognormal")
_MOST_LOG = 40.0  # NumPy draws no count with a mean above e⁴³


def read_likelihoods(given: object, layout: Layout) -> tuple[str, ...]:
    """Each output's likelihood, from one name or a dict of them."""
    names = layout.output_names
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    chosen = {match_name(name, names, what="output"): own for name, own in by_name.items()}
    return tuple(check_choice(chosen.get(name, "normal"), "likelihood", LIKELIHOODS) for name in names)


def is_count(kind: IntArray) -> BoolArray:
    return (kind == POISSON) | (kind == NEGATIVE_BINOMIAL)


def is_log(kind: IntArray) -> BoolArray:
    return is_count(kind) | (kind == LOGNORMAL)


def linked(y: Array, kind: IntArray) -> Array:
    """Measurements on the latent scale. Half a count keeps that of zero finite."""
    return np.where(is_log(kind), np.log(np.where(is_log(kind), y + 0.5 * is_count(kind), 1)), y)


def for_sites(y: Array, kind: IntArray) -> tuple[IntArray, Array]:
    """The family and the value that compiled code takes. To it, a log-normal is a normal of the logarithm."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(y > 0, np.log(y), -np.inf)
    return np.where(kind == LOGNORMAL, NORMAL, kind), np.where(kind == LOGNORMAL, logs, y)


def log_chances(
    kind: IntArray, side: IntArray | int, y: Array, sd: Array, mean: Array, variance: Array
) -> Array:
    """The log density of y in the user's units; or, with a `side` of −1 or 1, the log chance of less or of more."""
    family, value = for_sites(y, kind)
    arrays = np.broadcast_arrays(family, side, value, sd, mean, variance)
    logs = families.log_chances(np.stack(arrays, axis=-1, dtype=float).reshape(-1, 6)).reshape(
        arrays[0].shape
    )
    return logs - np.where((kind == LOGNORMAL) & (side == 0), value, 0)


def moments(kind: IntArray, sd: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The mean and variance of a measurement, given those of its latent value."""
    logs = np.where(is_log(kind), variance + (kind == LOGNORMAL) * sd**2, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        centre = np.exp(np.where(is_log(kind), mean + logs / 2, 0))
        excess = np.where(kind == NEGATIVE_BINOMIAL, sd**2 * np.exp(logs), 0)
        spread = centre**2 * (np.expm1(logs) + excess) + is_count(kind) * centre
    noise = np.where(kind == STUDENT_T, DOF / (DOF - 2), 1) * sd**2
    return np.where(is_log(kind), centre, mean), np.where(is_log(kind), spread, variance + noise)


def latent_noise(kind: IntArray, sd: Array, latent: Array) -> Array:
    """About how far one measurement scatters on the latent scale, as a variance."""
    counting = np.exp(-np.clip(latent, -_MOST_LOG, _MOST_LOG)) * is_count(kind)
    return np.where(kind == POISSON, 0, sd**2) + counting


def simulate(kind: IntArray, sd: Array, latent: Array, rng: np.random.Generator) -> Array:
    """A measurement of each latent value. The kinds lie along the last axis."""
    out, sd = np.empty(latent.shape), np.broadcast_to(sd, latent.shape)
    drawn: Array
    for own in np.unique(kind):
        f, s = latent[..., kind == own], sd[..., kind == own]
        if own in (POISSON, NEGATIVE_BINOMIAL):
            factor = rng.gamma(s**-2.0, s**2) if own == NEGATIVE_BINOMIAL else 1.0
            drawn = rng.poisson(np.minimum(factor * np.exp(np.minimum(f, _MOST_LOG)), np.exp(_MOST_LOG)))
        else:
            drawn = f + s * (
                rng.standard_t(DOF, f.shape) if own == STUDENT_T else rng.standard_normal(f.shape)
            )
        out[..., kind == own] = np.exp(drawn) if own == LOGNORMAL else drawn
    return out
