"""Standard test functions for emulators, with their ranges and, where known, their Sobol indices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Function:
    """A formula of one array an input. `first` and `total` are exact for inputs uniform over `ranges`."""

    formula: Callable[..., np.ndarray]
    ranges: dict[str, tuple[float, float]]
    first: tuple[float, ...] | None = None
    total: tuple[float, ...] | None = None
    minimum: float | None = None

    def __call__(self, x):
        """The values (n,) at points (n, d) in the units of `ranges`."""
        return self.formula(*np.atleast_2d(np.asarray(x, dtype=float)).T)

    def from_unit(self, u):
        """Points of the unit cube (n, d) in the units of `ranges`."""
        lower, upper = np.array(list(self.ranges.values())).T
        return lower + np.asarray(u) * (upper - lower)


def _cube(d, lower=0.0, upper=1.0):
    return {f"x{k + 1}": (lower, upper) for k in range(d)}


def ishigami(a=7.0, b=0.1):
    one, two, both = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225
    variance = one + two + both
    return Function(
        lambda x1, x2, x3: np.sin(x1) * (1 + b * x3**4) + a * np.sin(x2) ** 2,
        _cube(3, -np.pi, np.pi),
        (one / variance, two / variance, 0.0),
        ((one + both) / variance, two / variance, both / variance),
    )


def g_function(c=(0.0, 1.0, 4.5, 9.0, 99.0, 99.0)):
    """Sobol's g-function. The larger c is, the less its input matters."""
    own = 1 / (3 * (1 + np.array(c)) ** 2)
    square = np.prod(1 + own)
    return Function(
        lambda *x: np.prod([(np.abs(4 * v - 2) + k) / (1 + k) for v, k in zip(x, c, strict=True)], axis=0),
        _cube(len(c)),
        tuple(own / (square - 1)),
        tuple(own / (1 + own) * square / (square - 1)),
    )


def _borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def _otl_circuit(rb1, rb2, rf, rc1, rc2, beta):
    base, gain = 12 * rb2 / (rb1 + rb2), beta * (rc2 + 9)
    return ((base + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


def _piston(mass, area, v0, k, p0, ta, t0):
    force, gas = p0 * area + 19.62 * mass - k * v0 / area, p0 * v0 * ta / t0
    volume = area / (2 * k) * (np.sqrt(force**2 + 4 * k * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (k + area**2 * gas / volume**2))


def _wing_weight(sw, wfw, aspect, sweep, q, taper, tc, nz, wdg, wp):
    cos = np.cos(np.radians(sweep))
    shape = (aspect / cos**2) ** 0.6 * taper**0.04 * (100 * tc / cos) ** -0.3
    return 0.036 * sw**0.758 * wfw**0.0035 * q**0.006 * shape * (nz * wdg) ** 0.49 + sw * wp


def _friedman(x1, x2, x3, x4, x5):
    return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5


def _branin(x1, x2):
    valley = x2 - 5.1 * x1**2 / (4 * np.pi**2) + 5 * x1 / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


def _hartmann6(*x):
    rates = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    gaps = np.column_stack(x)[:, None] - 1e-4 * np.array(centres)
    return -np.exp(-np.sum(rates * gaps**2, axis=2)) @ [1.0, 1.2, 3.0, 3.2]


def _robot_arm(*x):
    return np.abs(np.sum(np.array(x[4:]) * np.exp(1j * np.cumsum(x[:4], axis=0)), axis=0))


def _dette_pepelyshev(x1, x2, x3, *rest):
    curved = 4 * (x1 - 2 + 8 * x2 - 8 * x2**2) ** 2 + (3 - 4 * x2) ** 2
    logs = np.arange(4, 9) @ np.log1p(x3 + np.cumsum(rest, axis=0))
    return curved + 16 * np.sqrt(x3 + 1) * (2 * x3 - 1) ** 2 + logs


FUNCTIONS = {
    "ishigami": ishigami(),
    "g_function": g_function(),
    # Santner, Williams and Notz, example 7.6
    "cosine": Function(
        lambda x1, x2, x3: (x1 + 1) * np.cos(np.pi * x2), _cube(3), (0, 27 / 28, 0), (1 / 28, 1, 0)
    ),
    "borehole": Function(
        _borehole,
        {
            "rw": (0.05, 0.15),
            "r": (100, 50_000),
            "Tu": (63_070, 115_600),
            "Hu": (990, 1110),
            "Tl": (63.1, 116),
            "Hl": (700, 820),
            "L": (1120, 1680),
            "Kw": (9855, 12_045),
        },
    ),
    "otl_circuit": Function(
        _otl_circuit,
        {
            "Rb1": (50, 150),
            "Rb2": (25, 70),
            "Rf": (0.5, 3),
            "Rc1": (1.2, 2.5),
            "Rc2": (0.25, 1.2),
            "beta": (50, 300),
        },
    ),
    "piston": Function(
        _piston,
        {
            "M": (30, 60),
            "S": (0.005, 0.02),
            "V0": (0.002, 0.01),
            "k": (1000, 5000),
            "P0": (90_000, 110_000),
            "Ta": (290, 296),
            "T0": (340, 360),
        },
    ),
    "wing_weight": Function(
        _wing_weight,
        {
            "Sw": (150, 200),
            "Wfw": (220, 300),
            "A": (6, 10),
            "sweep": (-10, 10),
            "q": (16, 45),
            "taper": (0.5, 1),
            "tc": (0.08, 0.18),
            "Nz": (2.5, 6),
            "Wdg": (1700, 2500),
            "Wp": (0.025, 0.08),
        },
    ),
    "friedman": Function(_friedman, _cube(5)),
    "branin": Function(_branin, {"x1": (-5, 10), "x2": (0, 15)}, minimum=5 / (4 * np.pi)),
    "hartmann6": Function(_hartmann6, _cube(6), minimum=-3.32237),
    "robot_arm": Function(
        _robot_arm,
        {f"angle{k}": (0, 2 * np.pi) for k in range(1, 5)} | {f"length{k}": (0, 1) for k in range(1, 5)},
    ),
    "dette_pepelyshev": Function(_dette_pepelyshev, _cube(8)),
    # The deflection of a beam's tip, which is a product of one factor an input.
    "cantilever": Function(
        lambda length, width, depth: length**3 / (width * depth**3),
        {"length": (1, 2), "width": (1, 2), "depth": (1, 1.5)},
    ),
    "additive": Function(lambda a, b, c: np.exp(1.5 * a) + np.sin(3 * b) + 0.5 * c, _cube(3)),
    "ridges": Function(
        lambda a, b, c, d: np.tanh(5 * a - 2) + np.cos(5 * b) + np.sqrt(c + 0.1) + d**3, _cube(4)
    ),
    "kinked_product": g_function((0.0, 1.0, 4.5)),
    "envelope": Function(lambda a, b, c: np.maximum(a + 0.5 * b, 1.2 * c**2 + 0.3), _cube(3)),
    # The amplitude of a forced, damped oscillator.
    "oscillator": Function(
        lambda ratio, damping, force: force / np.hypot(1 - ratio**2, 2 * damping * ratio),
        {"ratio": (0.2, 2), "damping": (0.1, 0.4), "force": (1, 2)},
    ),
}
