"""Checks of simple options, with messages that name the option."""

from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError


def check_probability(value: object, name: str) -> float:
    """A number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"`{name}` must lie between 0 and 1, such as 0.95, but is {value!r}.")
    return float(value)


def band_tail(level: object) -> float:
    """The probability on each side of a central band of probability `level`."""
    return (1 - check_probability(level, "level")) / 2


def check_count(value: object, name: str, *, least: int = 1) -> int:
    """A whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"`{name}` must be a whole number of at least {least}, but is {value!r}.")
    return int(value)


def check_choice(value: object, name: str, choices: Sequence[str], *, besides: Sequence[str] = ()) -> str:
    """One of a few words. `besides` describes what else the option takes."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"`{name}` is {value!r}. Choose from {', '.join([*choices, *besides])}.")
    return value


def make_seed(seed: object) -> int:
    """A whole-number seed from one, from a NumPy generator, or from nothing, which gives a fresh one."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    return check_count(seed, "seed", least=0)


def make_rng(seed: object, *stream: int) -> np.random.Generator:
    """A generator. Different `stream`s of one seed are independent."""
    return np.random.default_rng(np.random.SeedSequence(make_seed(seed), spawn_key=stream))


def as_numbers(value: object, shape: tuple[int, ...], what: str, *, positive: bool = False) -> Array:
    """`value` broadcast to `shape`."""
    try:
        numbers = np.array(np.broadcast_to(np.asarray(value, dtype=float), shape))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or have shape {shape}, but is {value!r:.60}.") from None
    if not np.isfinite(numbers).all() or (positive and (numbers <= 0).any()):
        wanted = "finite and above zero" if positive else "finite"
        raise InputError(f"{what} must be {wanted}, but is {value!r:.60}.")
    return numbers
