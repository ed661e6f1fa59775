"""The runs of the next wave."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayesfgp.data.space import Continuous, Space, read_points
from bayesfgp.data.space.geometry import coordinates
from bayesfgp.questions.calibration.history.result import LIKELY, Match
from bayesfgp.questions.calibration.history.sampling import Cloud
from bayesfgp.questions.calibration.history.search import scorer
from bayesfgp.questions.optimize.batch import SAME
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import NothingLeft, warn
from bayesfgp.support.names import count
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import TableLike

_CHOICE = 5  # plausible values for each run that is wanted. With fewer, the runs could not keep apart.
# Candidates, unless more are needed for that: a value at each of many settings would be too many.
_MOST = 4000


def _candidates(match: Match, runs: int, rng: np.random.Generator) -> Array:
    """Distinct encoded points: plausible values at the measurements' settings."""
    region, wave, u = match.region, match.waves[-1], match.u[match.inside]
    if len(u) < _CHOICE * runs:
        cloud = Cloud.of(u, np.zeros(len(u)))
        for _ in range(_CHOICE):  # so that they spread far from a handful of points
            cloud = cloud.refilled(scorer(region), region.threshold, max(_CHOICE * runs, 100), rng)
        u = np.vstack([u, cloud.u])
    own, is_known = region.for_wave(wave, region.roles.spread_over(u))
    own, settings = np.unique(own[is_known], axis=0), wave.field.x
    pairs = rng.permutation(len(own) * len(settings))[: max(_MOST, _CHOICE * runs)]
    return wave.field.roles.at(settings[pairs % len(settings)], own[pairs // len(settings)])


def _placed(space: Space, x: Array, candidates: int) -> Array:
    """Coordinates in which each input has about the same spread among the first `candidates` points."""
    parts = []
    for item in space:
        part = coordinates(space, x, item)
        if isinstance(item, Continuous) and item.period:
            turns = 2 * np.pi * part * (item.upper - item.lower) / item.period
            part = np.hstack([np.cos(turns), np.sin(turns)])
        spread = np.sqrt(part[:candidates].var(axis=0).sum())
        # A run at another value of an input that is held stays far away, however small the region is.
        parts.append(part / max(spread, SAME))
    return np.hstack(parts)


@one_blas_thread()
def suggest(match: Match, runs: int, pending: TableLike | None, rng: np.random.Generator) -> pd.DataFrame:
    """Each run is the candidate farthest from all the runs before it, allowing for its chance of success."""
    if not match.inside.any():
        raise NothingLeft(
            "Every value of the parameters is ruled out, so there is nowhere to run. See the match's notes."
        )
    fit, x = match.waves[-1].fit, _candidates(match, runs, rng)
    space = fit.runs.space
    taken = np.vstack([fit.tried, fit.tried[:0] if pending is None else read_points(space, pending).x])
    x = x[cdist(x, taken).min(axis=1) >= SAME]
    if not len(x):
        raise NothingLeft(
            "Every plausible value within the emulator's ranges has been run, or is under way. No run is left to make."
        )
    chance = fit.chance_of_success(x)
    if (is_likely := chance >= LIKELY).any():
        x, chance = x[is_likely], chance[is_likely]
    else:
        warn(
            "All the plausible region lies where runs tend to fail, so these may fail too. Find out why they do."
        )
    if len(x) < runs:
        warn(
            f"Only {count(len(x), 'new run')} can be placed in the plausible region, of the {runs} asked for."
        )
    placed, others = np.split(_placed(space, np.vstack([x, taken]), len(x)), [len(x)])
    # Beyond the region's own width, a run is as good as none. The first choice is then not always a far corner.
    room, chosen = (
        np.minimum(cdist(placed, others).min(axis=1), np.sqrt(2 * placed.var(axis=0).sum()) or 1),
        [],
    )
    for _ in range(min(runs, len(x))):
        chosen.append(best := int(np.argmax(room * (chance + SAME) ** 2)))
        room = np.minimum(room, np.linalg.norm(placed - placed[best], axis=1))
        room[best] = -1
    return space.decode(x[chosen])
