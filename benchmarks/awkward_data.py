"""Ordinary data of the kinds that can fool an emulator. Each case is tested where it would be fooled."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesfgp as bf

SQUARE = {"a": (0, 1), "b": (0, 1)}


class Case(NamedTuple):
    x: pd.DataFrame
    y: np.ndarray
    new: pd.DataFrame
    truth: np.ndarray
    options: dict


def points(rng, count=300, low=0.0, high=1.0):
    return pd.DataFrame(rng.uniform(low, high, (count, 2)), columns=list(SQUARE))


def plain(simulate, x, new):
    return Case(x, np.asarray(simulate(x)), new, np.asarray(simulate(new)), {"space": SQUARE})


def latin(rng, runs, **options):
    return bf.design.create(SQUARE, runs, seed=rng, **options)


def lone_points(rng):
    """One run goes on for longer than the rest. Only those last points are scored."""
    t = np.linspace(0, 4, 21)
    case = plain(
        lambda x: (1 + x[["a"]].to_numpy()) * np.exp(-np.outer(x["b"], t)), latin(rng, 30), points(rng)
    )
    case.y[1:, -3:] = case.truth[:, :-3] = np.nan
    return case._replace(options={"space": SQUARE, "index": t})


def margin(rng):
    """It is positive in nearly every design, and is scored in the corner where it is not."""
    return plain(lambda x: np.exp(4 * (x["a"] + x["b"])) - 1.5, latin(rng, 30), points(rng, high=0.06))


def steep_corner(rng):
    """It steepens towards a corner that lies beyond all the runs, and is scored there."""
    return plain(lambda x: np.log(0.15 + x["a"] + x["b"]), latin(rng, 30), points(rng, high=0.06))


def constraint(rng):
    x, new = latin(rng, 40, constraints="a + b <= 1.1"), points(rng, 2000, high=0.95).query("a + b > 1.4")
    return plain(lambda x: 1 / (2.15 - x["a"] - x["b"]), x, new)


def twins(jitter):
    def case(rng):
        x = pd.concat([latin(rng, 12)] * 8, ignore_index=True)
        x = np.clip(x + jitter * rng.standard_normal(x.shape), 0, 1)
        return plain(
            lambda x: np.sin(6 * x["a"]) * np.cos(5 * x["b"]) + rng.normal(0, 0.05, len(x)), x, points(rng)
        )

    return case


def skewed_noise(rng):
    return plain(
        lambda x: np.exp(3 * x["a"] + x["b"]) * rng.exponential(size=len(x)), latin(rng, 200), points(rng)
    )


def rounded_floor(rng):
    case = plain(lambda x: np.maximum(x["a"] + x["b"] ** 2 - 0.8, 0), latin(rng, 30), points(rng))
    return case._replace(y=np.where(np.arange(30) == case.y.argmin(), -1e-17, case.y))


def steep_front(rng):
    return plain(lambda x: np.tanh(20 * (x["a"] + x["b"] / 2 - 0.7)) + x["b"], latin(rng, 40), points(rng))


def jump_over_decades(rng):
    def simulate(x):
        return np.exp(3 * (np.sin(3 * x["a"]) + 1.5 * x["b"] + 2.5 * (x["a"] + 0.3 * x["b"] > 0.75)))

    return plain(simulate, latin(rng, 44), points(rng))


def fidelities(cheap, fine, runs=(60, 14), space=SQUARE, levels=(0, 1)):
    def case(rng):
        x, new = bf.design.nested(space, runs, fidelity="mesh", seed=rng), points(rng)[list(space)]
        y = np.where(x["mesh"] == 1, fine(x), cheap(x))
        x["mesh"] = np.array(levels)[x["mesh"]]
        return Case(x, y, new, np.asarray(fine(new)), {"space": space, "fidelity": "mesh"})

    return case


def wave(x):
    return np.sin(8 * np.pi * x["a"])


def drag(x):
    return np.sin(7 * x["a"]) * (1 + x["b"])


def junk(x):
    return np.sin(17 * x["a"] * x["b"]) + np.cos(13 * x["b"])


def growth(x):
    return np.exp(x["a"]) * (1 + x["b"] ** 2)


def exponent(x):
    return 2 * x["a"] + np.sin(2 * x["b"])


# A cheap level, and a fine one.
PAIRS = {
    "junk, under a product": (junk, growth),
    "junk, under a plane": (junk, lambda x: 3 * x["a"] - 2 * x["b"] + np.sin(3 * x["b"]) / 10),
    "junk, under a wave": (junk, drag),
    "smooth and unrelated": (lambda x: x["b"] ** 2 - x["a"], drag),
    "the logarithm": (lambda x: exponent(x) - 1, lambda x: np.exp(2 * exponent(x))),
    "the square root": (drag, lambda x: drag(x) ** 2),
    "with a rough error": (lambda x: growth(x) + junk(x) / 10, growth),
    "with a large error": (lambda x: drag(x) + np.sin(5 * x["b"] + 3 * x["a"]) / 2, drag),
    "of the opposite sign": (lambda x: x["b"] ** 2 - 2 * drag(x), drag),
    "with a small error": (lambda x: 0.8 * drag(x) + x["b"] ** 2 / 2, drag),
}
CASES = {
    "lone points": lone_points,
    "margin": margin,
    "steep corner": steep_corner,
    "constraint": constraint,
    "replicates": twins(0),
    "near twins": twins(0.002),
    "skewed noise": skewed_noise,
    "rounded floor": rounded_floor,
    "steep front": steep_front,
    "jump over decades": jump_over_decades,
    "mesh sizes": fidelities(lambda x: 0.8 * drag(x) + x["b"] ** 2 / 2, drag, levels=(0.1, 0.01)),
    "squared fidelity": fidelities(
        wave, lambda x: (x["a"] - np.sqrt(2)) * wave(x) ** 2, (50, 14), {"a": (0, 1)}
    ),
    "useless fidelity": fidelities(junk, growth),
}
