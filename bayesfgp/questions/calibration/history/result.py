"""Carry out a wave, and what that leaves behind."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.data.space import Continuous
from bayesfgp.questions.calibration.field.roles import discrete_values
from bayesfgp.questions.calibration.history.posing import check_follows, widened, with_safe_threshold
from bayesfgp.questions.calibration.history.region import Region
from bayesfgp.questions.calibration.history.sampling import KEPT, Cloud
from bayesfgp.questions.calibration.history.search import Search, scorer
from bayesfgp.questions.calibration.history.wave import Wave
from bayesfgp.support.arrays import Array, BoolArray
from bayesfgp.support.checks import make_rng
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import joined
from bayesfgp.support.parallel import one_blas_thread

LIKELY = 0.5  # the chance of success below which a place counts as one where runs fail
_ENOUGH = 0.1  # of 4,000 points: so many give a share to 5%, and a choice of runs
_FEWEST = 1000  # points in a search. With fewer, its patches could not follow even a few parameters.
_JUDGED = 300  # plausible points, which give a share of them to 3% or better
# Shares of the region: one that those points can show, and one that would waste runs.
NOTED, WARNED = 0.02, 0.1
COLUMNS = ("share", "error", "settled", "failing")


@dataclass(frozen=True, eq=False)
class Match:
    """The `waves` so far, and points `u` of the unit cube that `Roles.spread_over` makes values of the parameters.

    Attributes
    ----------
    spread : how many of the points, from the first, are spread over the whole cube. A search found the rest.
    inside : which of them are plausible
    record : (waves, 4) each wave's `COLUMNS`
    """

    waves: tuple[Wave, ...]
    u: Array
    spread: int
    inside: BoolArray
    record: Array
    seed: int
    notes: tuple[str, ...]

    @cached_property
    def region(self) -> Region:
        return Region(self.waves)

    @cached_property
    def unit(self) -> Array:
        return self.region.roles.spread_over(self.u)

    @cached_property
    def judged(self) -> tuple[Array, pd.DataFrame]:
        """`Region.judge` of all the points."""
        with one_blas_thread():
            return self.region.judge(self.unit)

    def ruled_out(self) -> pd.DataFrame:
        """What each output rules out of the evenly spread points, and how near it comes at the best point."""
        whole, each = self.judged
        out = each.iloc[: self.spread] > self.region.threshold
        columns = {
            "alone": out.mean(),
            "only": out.mul(out.sum(axis=1) == 1, axis=0).mean(),
            "worst": each[self.inside]
            .idxmax(axis=1)
            .value_counts(normalize=True)
            .reindex(each.columns, fill_value=0),
            "at_best": each.iloc[np.argmin(whole)],
        }
        return pd.DataFrame(columns, index=each.columns, dtype=float).rename_axis("output")


def _repeats_last(u: Array) -> Array:
    """A chain that stayed put gave one point twice. To drop it would thin out the places where moving is hard."""
    return u[np.argsort(~np.isin(np.arange(len(u)), number_sites(u)[1]), kind="stable")]


def _outlook(region: Region, unit: Array, notes: list[str], rng: np.random.Generator) -> tuple[float, float]:
    """The shares of these plausible values that are settled, and that lie where runs fail."""
    wave, items = region.waves[-1], region.waves[-1].field.roles.unknowns
    own, is_known = region.for_wave(wave, unit)
    if (beyond := 1 - is_known.mean()) > NOTED:
        notes.append(
            f"{beyond:.0%} of the plausible region lies far outside this emulator's ranges, so only earlier waves "
            "judged it. Fit on ranges that cover it all."
        )
    for item in items:
        if isinstance(item, Continuous) and item.values and discrete_values(item) is None:
            notes.append(f"{item.name!r} was run at two values only, and is taken to vary between them.")
    settings = rng.integers(len(wave.field.x), size=is_known.sum())
    fails = np.zeros(len(unit), dtype=bool)
    fails[is_known] = (
        wave.fit.chance_of_success(wave.field.roles.at(wave.field.x[settings], own[is_known])) < LIKELY
    )
    if fails.mean() > NOTED:
        notes.append(
            f"{fails.mean():.0%} of the plausible region lies where runs tend to fail. It is not ruled out, but the "
            "emulator has only runs from elsewhere to judge it by. `match.suggest` keeps away from there."
        )
        if fails.mean() > WARNED:
            warn(notes[-1])
    # No wave can settle what lies where runs fail, so that part is left out, unless it is all there is.
    counted = ~fails if not fails.all() else fails
    judged = counted & is_known
    staying = wave.staying(own[judged], rng) if judged.any() else 0.0
    return staying * judged.sum() / counted.sum(), float(fails.mean())


def _why_empty(region: Region, best: Array, points: int) -> str:
    (least,), each = region.judge(region.roles.spread_over(best))
    if np.isinf(least) and region.breaches(region.roles.spread_over(best)).any():
        raise InputError("No values of the parameters meet the constraints. Check them against the ranges.")
    beyond = each.columns[each.iloc[0] > region.threshold]
    whose = f", at which {joined(beyond)} cannot be matched" * (len(beyond) > 0 and each.shape[1] > 1)
    again = " An earlier wave may have erred: try this one without `after`." * (len(region.waves) > 1)
    return (
        f"All {points} values are ruled out, and a search found no others; the least implausibility is {least:.3g}"
        f"{whose}. Allow for a `discrepancy`, widen the ranges, or check the measurements and their noise.{again}"
    )


@one_blas_thread()
def match(wave: Wave, after: Match | None, points: int, seed: int, notes: list[str]) -> Match:
    """The match of one more wave, with a warning if that rules everything out."""
    from scipy.stats import qmc

    earlier, rng = after.waves if after else (), make_rng(seed, 1)
    wave = with_safe_threshold(wave, earlier, notes)
    roles = Region((*earlier, wave)).roles
    even = qmc.Halton(len(roles.parameters), rng=make_rng(seed)).random(max(points, _FEWEST))
    about = roles.spread_over(even)
    if after:
        check_follows(wave, after.region.roles, notes)
        before = after.unit[after.inside][: len(about)] if after.inside.any() else after.unit[-1:]
        about = np.hstack([before, about[: len(before), before.shape[1] :]])
        wave = widened(wave, earlier, about, notes)
    region, u = Region((*earlier, wave)), even[:points]
    inside = scorer(region)(u, region.threshold) <= region.threshold
    share, error = float(inside.mean()), Cloud.of(u, 1.0 - inside).below(0).error
    if share < _ENOUGH:
        found, found_error = Search(region, even, about, rng).run()
        if found.share or not share:
            more = _repeats_last(found.u[: int(np.ceil(KEPT * points))])
            u, inside = np.vstack([u, more]), np.r_[inside, np.full(len(more), found.share > 0)]
            share, error = found.share, found_error
    if share:
        outlook = _outlook(region, roles.spread_over(u[inside][:_JUDGED]), notes, rng)
    else:
        outlook = 1.0, 0.0
        notes.append(_why_empty(region, u[-1:], points))
        warn(notes[-1])
    record = np.vstack([*(after.record if after else []), [share, error, *outlook]])
    return Match(region.waves, u, points, inside, record, seed, tuple(notes))
