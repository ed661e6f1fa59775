"""The probability of an event, from the user's options to the result."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.auto.fit import Fit
from bayesfgp.questions.informative import most_informative
from bayesfgp.questions.risk.doubts import beyond_runs, noise_notes, table_notes
from bayesfgp.questions.risk.events import TIED, Event, read_event
from bayesfgp.questions.risk.margins import Margins, noise_root
from bayesfgp.questions.risk.rare import LEAST_POINTS, estimate, some_points
from bayesfgp.questions.risk.regions import Region, find_regions
from bayesfgp.questions.risk.result import Probability
from bayesfgp.questions.risk.search import FEWEST
from bayesfgp.questions.sensitivity.analysis import Analysis, Batch
from bayesfgp.questions.sensitivity.paths import Paths
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import check_count, make_rng
from bayesfgp.support.errors import warn
from bayesfgp.support.memory import check_memory
from bayesfgp.support.types import Seed

_POINTS = 2048  # for each draw
_PILOT = 1024  # plain points, which show each condition's spread, and whether the event is the usual case
_CENTRAL_DRAWS = 8  # of the hyperparameters, whose means place the regions
_ROUGH = 0.1  # a relative sampling error that is worth a warning, if no other is larger


@dataclass(frozen=True, eq=False)
class _Opposite:
    """The margin of an event's not happening."""

    event: Event

    def __call__(self, y: Array, x: Array) -> Array:
        margin = self.event(y, x).max(axis=-1, keepdims=True)
        return np.where(margin == 0, TIED, -margin)


def _central(margins: Margins, means: list[Paths], z: Array, x: Array) -> Array:
    return np.median([margins(mean, z, x)[:, 0, 0] for mean in means], axis=0)


def _tables(margins: Margins, regions: list[Region]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`Probability.likeliest` and `regions`."""
    z = np.reshape([one.z for one in regions], (-1, margins.size))
    inputs = margins.analysis.measure.space.decode(margins.points(z)).rename_axis("region")
    columns = {
        "share": np.array([one.share for one in regions]),
        "distance": np.sqrt(np.maximum(margins.squares(z), 0)),
        "predicted": np.array([one.margin >= 0 for one in regions], dtype=bool),
    }
    return inputs, pd.DataFrame(columns, inputs.index)


def probability(
    fit: Fit,
    given: object,
    distributions: object,
    *,
    correlation: object,
    noise: bool,
    draws: int,
    points: int | None,
    seed: Seed,
) -> Probability:
    """`Emulator.probability` describes the options."""
    points = check_count(_POINTS if points is None else points, "points", least=LEAST_POINTS)
    event = read_event(given, fit.runs.layout, fit.runs.space)
    analysis = Analysis.of(fit, distributions, None, "output", draws, seed, correlation, purpose="search")
    event, matrix = event.narrowed(analysis.scales, fit.runs.layout.size)
    cure = "Fit only the part of the field that the event is about, or its greatest value as an output."
    check_memory(3 * _PILOT * matrix.shape[1], f"An event of {matrix.shape[1]:,} values", cure)
    posterior, rng = analysis.posterior.mapped(matrix), make_rng(analysis.seed, 2**31 + 1)
    analysis = replace(analysis, posterior=posterior, scales=posterior.scales).widened()
    margins = Margins(
        analysis, event, np.array([np.nan]), noise_root(posterior) if noise else None, is_union=True
    )

    means = [analysis.mean(Batch(0, s, 1)) for s in posterior.spaced(_CENTRAL_DRAWS)]
    z = rng.standard_normal((_PILOT, margins.size))
    y = margins.outputs(means[0], z, x := margins.points(z), rng)
    margins = replace(margins, of=(event := event.scaled(y, x)))
    central = partial(_central, margins, means)
    # Near one it is the opposite event that is rare, and whose relative error matters.
    is_usual = np.mean(happens := central(z, x) >= 0) > 0.5
    rare = estimate(replace(margins, of=_Opposite(event)) if is_usual else margins, points)
    z, mass, seeds = (z, 1.0 * happens, None) if is_usual else (rare.z, rare.happens, rare.landmarks)
    regions = find_regions(margins, central, z, mass, rng, seeds)

    notes, thin = table_notes(analysis, rare.rows[0] if rare.rows[0] < FEWEST else None, "The event")
    if notes and not thin:
        notes[-1] += f" This event rests on about {float(f'{rare.rows[0]:.2g}'):,.0f} rows."
    doubts = [*beyond_runs(fit, rare, "The event"), *filter(None, [thin])]
    if not rare.draws.any() and not thin:
        notes.append(f"No point was found at which the event {'fails to happen' if is_usual else 'happens'}.")
    errors = pd.Series(rare.errors[:, 0], ["emulator", "sampling", "table"], name="standard error")
    if errors["sampling"] > max(_ROUGH * np.median(rare.draws), errors["emulator"], errors["table"]):
        doubts.append(
            "Few points fell in the event, so sampling makes most of the error. Give more `points`."
        )
    for doubt in doubts:
        warn(doubt)
    values = 1 - rare.draws[:, 0] if is_usual else rare.draws[:, 0]
    return Probability(
        event.text,
        xr.DataArray(values, {"draw": np.arange(len(values))}, "draw", "probability"),
        errors,
        *_tables(margins, regions),
        notes=(*analysis.notes, *doubts, *notes, *noise_notes(margins)),
        _unseen=float(-rare.unseen[0] if is_usual else rare.unseen[0]),
        _doubts=(*analysis.notes[len(analysis.measure.notes) :], *doubts),
        _is_beyond_table=thin is not None,
        _distribution=analysis.measure.words,
        _suggest=partial(most_informative, fit, posterior, some_points(rare, rare.doubt, rng)),
    )
