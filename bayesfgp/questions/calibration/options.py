"""What users say of each experiment, and of the calibration as a whole."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.support.checks import check_choice, check_count
from bayesfgp.support.errors import InputError
from bayesfgp.support.types import TableLike


@dataclass(frozen=True, eq=False)
class Described:
    """An emulator's `fit`, a `table` of measurements, and the `options` with which `measurements` reads it."""

    fit: Fit
    table: TableLike
    discrepancy: bool
    options: dict[str, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.discrepancy, bool | np.bool_):
            raise InputError(f"`discrepancy` must be True or False, but is {self.discrepancy!r:.60}.")


@dataclass(frozen=True)
class Stated:
    """The options that say what the model is."""

    parameters: object = None
    separate: object = ()
    pooled: object = ()
    priors: Mapping[Any, object] | None = None
    constraints: object = None
    inference: str = "modular"
    emulator_draws: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.priors, Mapping | None):
            raise InputError(f"`priors` must be a dict by name, but is {self.priors!r:.60}.")
        check_choice(self.inference, "inference", ("modular", "joint"))
        if self.emulator_draws is not None:
            check_count(self.emulator_draws, "emulator_draws")


@dataclass(frozen=True)
class Sampling:
    """The options that say how to draw from it."""

    sampler: str
    draws: int
    tune: int
    chains: int

    def __post_init__(self) -> None:
        check_choice(self.sampler, "sampler", ("auto", "nuts", "smc"))
        check_count(self.draws, "draws", least=20)
        check_count(self.tune, "tune", least=20)
        check_count(self.chains, "chains")
