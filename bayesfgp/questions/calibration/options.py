"""What users say of each experiment, and of the calibration as a whole."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.questions.calibration.field.measurements import Field
from bayesfgp.support.checks import check_choice, check_count
from bayesfgp.support.errors import InputError
from bayesfgp.support.types import TableLike


@dataclass(frozen=True, eq=False)
class Described:
    """An emulator's `fit`, a `table` of measurements, and the `options` with which `measurements` reads it.

    A `Field` has been read already, and with these `notes`.
    """

    fit: Fit
    table: TableLike | Field
    discrepancy: bool
    options: dict[str, Any]
    notes: tuple[str, ...] = ()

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

    sampler: str = "auto"
    draws: int = 500
    tune: int = 300
    chains: int = 4

    def __post_init__(self) -> None:
        check_choice(self.sampler, "sampler", ("auto", "nuts", "smc"))
        check_count(self.draws, "draws", least=20)
        check_count(self.tune, "tune", least=20)
        check_count(self.chains, "chains")


@dataclass(frozen=True)
class Asked:
    """The options that a result does not show, and that are needed to calibrate again.

    Each of the `constraints` is a row of A, and then b. A file or a pickle keeps the `priors` only if they are ranges,
    since the others may hold code. They are otherwise None.
    """

    priors: Mapping[Any, object] | None
    constraints: list[list[float]]
    emulator_draws: int | None
    sampling: Sampling

    def to_dict(self) -> dict[str, Any]:
        ranges: dict[str, Any] = {
            name: [np.asarray(end).item() for end in ends]
            for name, ends in (self.priors or {}).items()
            if isinstance(ends, tuple | list) and all(isinstance(end, float | int) for end in ends)
        }
        return {
            "priors": ranges if self.priors is not None and len(ranges) == len(self.priors) else None,
            "constraints": self.constraints,
            "emulator_draws": self.emulator_draws and int(self.emulator_draws),
            "sampling": {
                name: value if name == "sampler" else int(value)
                for name, value in asdict(self.sampling).items()
            },
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Asked":
        return cls(
            stored["priors"], stored["constraints"], stored["emulator_draws"], Sampling(**stored["sampling"])
        )

    def __reduce__(self) -> tuple[object, ...]:
        return Asked.from_dict, (self.to_dict(),)
