"""The history match that users hold."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.auto.fit import Fit
from bayesfgp.data.space import Continuous, read_points
from bayesfgp.output.storage.file import write
from bayesfgp.support.checks import check_count, make_rng
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import PathLike, Seed, TableLike

if TYPE_CHECKING:
    from bayesfgp.questions.calibration.history.result import Match


class _Fitted(Protocol):
    _fit: Fit

    @property
    def trace(self) -> xr.DataTree: ...


# Emulators make matches, so this module cannot import their class.
AnEmulator = TypeVar("AnEmulator", bound=_Fitted)


def share_in_words(share: float) -> str:
    """A percentage, or for a tiny share one part in so many."""
    if not 0 < share < 0.001:
        return f"{share:.1%}"
    parts = float(f"{1 / share:.2g}")
    return f"one part in {parts:,.0f}" if parts < 1e12 else f"one part in {parts:.2g}"


class HistoryMatch(Generic[AnEmulator]):
    """The values of the parameters that measurements leave plausible. `Emulator.history_match` and `bf.load` make one.

    For one measurement, or the mean of its replicates, the implausibility is its distance from the emulator's
    mean over the root of the variances of emulator, discrepancy and noise together. A value of the parameters
    has the `rank`-th largest of those, and is ruled out if that exceeds `threshold`, in this wave or an earlier one.
    """

    def __init__(self, match: "Match", emulator: AnEmulator) -> None:
        self._match = match
        self._emulator = emulator

    @property
    def emulator(self) -> AnEmulator:
        """That of the latest wave."""
        return self._emulator

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters, of all the waves."""
        return list(self._match.region.roles.parameters)

    @property
    def threshold(self) -> float:
        """The implausibility beyond which a value is ruled out. With many measurements, the usual 3 is raised."""
        return self._match.region.threshold

    @property
    def rank(self) -> int:
        """Whether a value is judged by its worst measurement, its second worst, and so on."""
        return self._match.waves[-1].rank

    @property
    def notes(self) -> tuple[str, ...]:
        """Whatever the latest wave assumed, changed or found in doubt."""
        return self._match.notes

    @property
    def points(self) -> pd.DataFrame:
        """Values spread evenly over the ranges, in the user's units. If few are plausible, those of a search follow."""
        return pd.DataFrame(self._match.region.roles.natural(self._match.unit))

    @property
    def implausibility(self) -> pd.Series:
        """That of each of the `points`. It is infinite where a constraint is broken."""
        return pd.Series(self._match.judged[0], name="implausibility", copy=True)

    @property
    def plausible(self) -> pd.DataFrame:
        """The `points` that are not ruled out. They are spread evenly over the plausible region."""
        return self.points[self._match.inside]

    @property
    def waves(self) -> pd.DataFrame:
        """One row a wave: its emulator's "runs", the "share" left with its "error", "settled", and "failing".

        The last is the share of the plausible region that lies where runs tend to fail.
        """
        from bayesfgp.questions.calibration.history.result import COLUMNS

        waves = self._match.waves
        table = pd.DataFrame(
            self._match.record, pd.RangeIndex(1, len(waves) + 1, name="wave"), COLUMNS, copy=True
        )
        table.insert(0, "runs", [len(wave.fit.runs) for wave in waves])
        return table

    @property
    def share(self) -> float:
        """The share of the parameters' space that is not ruled out."""
        return float(self.waves["share"].iloc[-1])

    @property
    def share_error(self) -> float:
        """The standard error of `share`, which more `points` make smaller."""
        return float(self.waves["error"].iloc[-1])

    @property
    def settled(self) -> float:
        """The share of the plausible region that a perfect emulator would keep. Near 1, more waves cannot help.

        It is an estimate, and leaves out the part where runs fail. It is 1 if nothing is plausible.
        """
        return float(self.waves["settled"].iloc[-1])

    def at(self, parameters: TableLike) -> pd.Series:
        """The implausibility of your own values of the parameters.

        Parameters
        ----------
        parameters : path, DataFrame, dict or array
            One row for each set of values.

        Returns
        -------
        Series
            The implausibility of each row, in standard deviations. It is the largest of any wave.

        Examples
        --------
        >>> match = em.history_match(ball.field, ["drag"], noise=0.2, discrepancy=0.1, points=50)
        >>> (match.at({"drag": [0.0, 0.5]}) > match.threshold).tolist()
        [True, False]
        """
        return self._judge(parameters)[0]

    @one_blas_thread()
    def _judge(self, parameters: TableLike) -> tuple[pd.Series, pd.DataFrame]:
        points = read_points(self._match.region.roles.space, parameters)
        whole, each = self._match.region.judge(points.x)
        return pd.Series(whole, points.labels, name="implausibility"), each.set_axis(pd.Index(points.labels))

    def by_output(self, parameters: TableLike | None = None) -> pd.DataFrame:
        """Which output rules out what.

        Parameters
        ----------
        parameters : path, DataFrame, dict or array, optional
            Your own values, as for `at`.

        Returns
        -------
        DataFrame
            With `parameters`, the implausibility of each row by each output alone. Without, one row an output: the
            share of the space that it rules out "alone", and that "only" it does; the share of the plausible region in
            which it fits "worst"; and its implausibility at the least implausible point, "at_best".
        """
        return self._match.ruled_out() if parameters is None else self._judge(parameters)[1]

    def summary(self) -> pd.DataFrame:
        """The least and greatest plausible value of each parameter that is a number.

        Returns
        -------
        DataFrame
            One row a parameter, with "lower" and "upper". They are NaN if everything is ruled out.
        """
        items = self._match.region.roles.unknowns
        numbers = self.plausible[[item.name for item in items if isinstance(item, Continuous)]]
        return pd.DataFrame({"lower": numbers.min(), "upper": numbers.max()}).rename_axis("parameter")

    def suggest(self, runs: int, *, pending: TableLike | None = None, seed: Seed = None) -> pd.DataFrame:
        """Runs for the next wave: spread over the plausible region, clear of other runs and of where runs fail.

        Parameters
        ----------
        runs : int
            How many. If the region holds fewer new ones, as it may with whole numbers, a warning says so.
        pending : path, DataFrame, dict or array, optional
            The inputs of runs that are under way.
        seed : int, optional
            By default, the match's.

        Returns
        -------
        DataFrame
            One row a run, with all the simulator's inputs. The controls are at the measurements' settings.

        Examples
        --------
        >>> match = em.history_match(ball.field, ["drag"], noise=0.2, discrepancy=0.1, points=50)
        >>> match.suggest(4).shape
        (4, 2)
        """
        from bayesfgp.questions.calibration.history.suggest import suggest

        rng = make_rng(self._match.seed if seed is None else seed, 2)
        return suggest(self._match, check_count(runs, "runs"), pending, rng)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file with all the waves. `bf.load` gives the match back, ready to be `after=`.

        Parameters
        ----------
        path : path
        """
        write(path, "history match", self._match, {"emulator_": self._emulator.trace})

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        draws: int | None = None,
        focus: Sequence[str] | str = (),
        text: Mapping[str, str | Sequence[str]] | None = None,
        tables: PathLike | None = None,
    ) -> None:
        """Write one self-contained HTML page on the match and its latest emulator.

        Parameters
        ----------
        path : path
        title, draws, focus, text, tables
            As for `Emulator.report`.
        """
        from bayesfgp.output import report

        report.write(self, path, title=title, draws=draws, focus=focus, text=text, tables=tables)

    def __repr__(self) -> str:
        waves, share = len(self._match.waves), self.share
        head = (
            f"History match{f' after {waves} waves' * (waves > 1)}: {share_in_words(share)} of the space is not ruled "
            f"out, with an implausibility of {self.threshold:g} or less"
        )
        lines = []
        if share:
            head += f" (give or take {self.share_error / share:.0%} of that)"
            ends = {name: f"{low:.4g} to {high:.4g}" for name, (low, high) in self.summary().iterrows()}
            for name, values in self.plausible.items():
                lines.append(
                    f"  {name}: {ends.get(name) or ', '.join(map(str, np.unique(values.astype(str))))}"
                )
            lines.append(f"A perfect emulator would keep about {self.settled:.0%} of this region.")
        return "\n".join([head, *lines, *(f"Note: {note}" for note in self.notes)])


def history_match(
    emulator: AnEmulator,
    field: TableLike,
    described: dict[str, Any],
    *,
    after: object,
    points: int,
    seed: int,
    **options: object,
) -> HistoryMatch[AnEmulator]:
    """One more wave. `described` has the options that say how to read the `field`."""
    from bayesfgp.questions.calibration.field.measurements import measurements
    from bayesfgp.questions.calibration.history.posing import pose
    from bayesfgp.questions.calibration.history.result import match

    if not isinstance(after, HistoryMatch | None):
        raise InputError(
            f"`after` takes the history match of the wave before, not a {type(after).__name__}. Open a saved one with "
            "`bf.load`."
        )
    notes: list[str] = []
    measured = measurements(emulator._fit, field, notes, **described)
    for note in notes:
        warn(note)
    wave = pose(emulator._fit, measured, notes, **options)
    earlier = None if after is None else after._match
    return HistoryMatch(match(wave, earlier, check_count(points, "points"), seed, notes), emulator)
