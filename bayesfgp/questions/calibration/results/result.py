"""What a calibration leaves behind."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.files.units import Units, units_attribute, units_in
from bayesfgp.data.space import Categorical
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.questions.calibration.checks.left_out import LeftOut
from bayesfgp.questions.calibration.checks.misfit import Misfit
from bayesfgp.questions.calibration.likelihood.part import Part
from bayesfgp.questions.calibration.options import Asked
from bayesfgp.questions.calibration.priors.record import Assumed
from bayesfgp.questions.calibration.priors.unknowns import Unknowns
from bayesfgp.questions.calibration.results.modes import label_draws
from bayesfgp.questions.summaries import scalars
from bayesfgp.support.arrays import SAMPLE_DIMS, Array, IntArray
from bayesfgp.support.names import unused_name
from bayesfgp.support.parallel import one_blas_thread

_CHECK_DRAWS = 1000  # of the posterior, where they alone must stand for it without each measurement


@dataclass(frozen=True, eq=False)
class Result:
    """Draws `p` (chain, draw, size) of the posterior and `prior` (draws, size), laid out as q is by `Unknowns`.

    Attributes
    ----------
    kept, owners : the draws that predictions use, by position in the chains laid end to end, and for each part the
        emulator's draw that goes with each
    modes : the mode that each chain settled in, if they did not move among them; otherwise zeros
    cover, cover_weights : points that also stand for the posterior without any one measurement, and their log weights
    log_evidence : the log density of all the measurements under the model, if it is known
    asked : None if the model was not wholly ours, and in formats up to 4
    assumed : the priors and constraints as they were given; none in formats up to 5
    """

    parts: tuple[Part, ...]
    joint: bool
    sampler: str
    seed: int
    p: Array
    prior: Array
    others: dict[str, Array]
    statistics: dict[str, Array]
    kept: IntArray
    owners: tuple[IntArray, ...]
    modes: IntArray
    diagnostics: Diagnostics
    notes: tuple[str, ...]
    separate: tuple[str, ...] = ()
    pooled: tuple[str, ...] = ()
    cover: Array = field(default_factory=lambda: np.zeros((0, 0)))
    cover_weights: Array = field(default_factory=lambda: np.zeros(0))
    log_evidence: float = np.nan
    asked: Asked | None = None
    assumed: tuple[Assumed, ...] = ()

    @cached_property
    def unknowns(self) -> Unknowns:
        return Unknowns(self.parts, self.separate, self.pooled)

    @property
    def flat(self) -> Array:
        """The chains end to end."""
        return self.p.reshape(-1, self.p.shape[-1])

    @cached_property
    def mode_of_draw(self) -> IntArray:
        """Shape (chain, draw)."""
        if self.modes.any():
            return np.broadcast_to(self.modes[:, None], self.p.shape[:2])
        return label_draws(self.flat[:, : len(self.unknowns.names)]).reshape(self.p.shape[:2])

    @cached_property
    def misfit(self) -> Misfit:
        q = self.cover if len(self.cover) else self.flat[:: -(-len(self.flat) // _CHECK_DRAWS)]
        with one_blas_thread():
            return Misfit(
                LeftOut.each(self.unknowns, q, self.cover_weights if len(self.cover) else np.zeros(len(q)))
            )

    def table(self, values: list[dict[str, Array]]) -> pd.DataFrame:
        """One row a measurement, with each part's further `values`. A name in use gains a "_"."""
        places = pd.concat([part.field.places(part.problem.layout) for part in self.parts], ignore_index=True)
        if self.parts[0].name:
            names = np.repeat([part.name for part in self.parts], [len(part.field.y) for part in self.parts])
            places.insert(0, unused_name("experiment", places.columns), names)
        y, side = np.hstack([[part.field.y, part.field.side] for part in self.parts])
        columns = {"measured": y} | (
            {"censored": np.array(["", ">", "<"])[side.astype(int)]} if side.any() else {}
        )
        for name, column in (
            columns | {name: np.concatenate([own[name] for own in values]) for name in values[0]}
        ).items():
            places[unused_name(name, places.columns)] = column
        return places.rename_axis("measurement")

    @cached_property
    def variables(self) -> dict[str, xr.DataArray]:
        """The posterior's draws by name, and after those the further variables of the user's priors."""
        out = named(self.unknowns, self.p)
        for name, values in self.others.items():
            dims = (*SAMPLE_DIMS, *(f"{name}_dim_{k}" for k in range(values.ndim - 2)))
            out[unused_name(name, out)] = xr.DataArray(values, dims=dims)
        return out

    @cached_property
    def units(self) -> Units:
        """Those of the quantities that have any, by their names in `numbers`."""
        found = {
            f"{name}[{label}]" if own.ndim > 2 else name: units_in(own, label)
            for name, own in self.variables.items()
            for label in (own[own.dims[-1]].values if own.ndim > 2 else [""])
        }
        return {name: units for name, units in found.items() if units}

    @cached_property
    def numbers(self) -> dict[str, Array]:
        """The draws (chain, draw) of each single number. Levels are none."""
        return scalars({name: own for name, own in self.variables.items() if "levels" not in own.attrs})


def named(unknowns: Unknowns, q: Array) -> dict[str, xr.DataArray]:
    """Draws (chain, draw, size) by name, in the user's units. A level is its position in the attribute "levels"."""
    out = {}
    for name, item, place in unknowns.located:
        if isinstance(item, Categorical):
            out[name] = xr.DataArray(
                q[..., place].astype(np.int64), dims=SAMPLE_DIMS, attrs={"levels": [*map(str, item.levels)]}
            )
        else:
            out[name] = xr.DataArray(
                item.from_unit(q[..., place]), dims=SAMPLE_DIMS, attrs=units_attribute(item.units)
            )
    for block in unknowns.blocks:
        values, coords = (
            block.units * np.exp(q[..., block.places]),
            {block.dim: [*block.labels]} if block.dim else {},
        )
        out[block.name] = xr.DataArray(
            values if coords else values[..., 0],
            coords,
            (*SAMPLE_DIMS, *coords),
            attrs=units_attribute(block.symbols),
        )
    return out
