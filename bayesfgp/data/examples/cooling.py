"""A small simulator to show the package on: a hot steel plate that cools by convection and radiation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfgp.data.space import Continuous, Space

SPACE = Space(
    [
        Continuous("start_temperature", 600, 900, units="°C"),
        Continuous("thickness", 4, 10, units="mm"),
        Continuous("convection", 10, 60, units="W/(m² K)"),
        Continuous("emissivity", 0.3, 0.9),
    ]
)
UNITS = {"temperature": "°C", "time": "min"}
TRUTH = {"convection": 27.0, "emissivity": 0.72}
NOISE = 3.0  # °C: the sd of a thermocouple's reading
_MINUTES = pd.Index(np.linspace(0, 10, 41), name="time")
_HEAT_CAPACITY = 7850 * 600.0  # J/(m³ K)
_STEFAN_BOLTZMANN = 5.670374e-8
_KELVIN = 273.15
_AIR = 20 + _KELVIN


def simulate(run: Mapping[str, float]) -> pd.Series:
    """The temperature over ten minutes, from ρc (d/2) dT/dt = −h (T − T_air) − εσ (T⁴ − T_air⁴)."""
    from scipy.integrate import odeint

    def slope(temperature: float, _: float) -> float:
        convected = run["convection"] * (temperature - _AIR)
        radiated = run["emissivity"] * _STEFAN_BOLTZMANN * (temperature**4 - _AIR**4)
        return -(convected + radiated) / (_HEAT_CAPACITY * run["thickness"] / 2000)

    kelvin = odeint(slope, run["start_temperature"] + _KELVIN, 60 * _MINUTES.to_numpy())
    return pd.Series(kelvin[:, 0] - _KELVIN, _MINUTES, name="temperature")


def measure(rng: np.random.Generator) -> pd.DataFrame:
    """Noisy readings, once a minute, of a thin plate and a thick one whose unknown inputs are `TRUTH`."""
    tables = []
    for start, thickness in ((850.0, 5.0), (700.0, 9.0)):
        plate = {"start_temperature": start, "thickness": thickness}
        curve = simulate(plate | TRUTH).iloc[4::4]
        tables.append((curve + rng.normal(0, NOISE, len(curve))).reset_index().assign(**plate))
    return pd.concat(tables, ignore_index=True)
