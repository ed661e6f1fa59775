"""The emulator's methods for history matching and for models of the user's own."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from bayesfgp.checks import check_count, make_seed
from bayesfgp.errors import warn
from bayesfgp.inference.fitted import Fitted

if TYPE_CHECKING:
    from bayesfgp.calibration.field import Field
    from bayesfgp.calibration.history import HistoryMatch


class FieldMethods(Fitted):
    def _field(self, field: Any, notes: list[str], **options: Any) -> "Field":
        from bayesfgp.calibration.field import read_field

        measured = read_field(field, self.space, self._layout, notes, **options)
        for note in notes:
            warn(note)
        self._points(self.space.decode(measured.x))  # which warns of extrapolation
        return measured

    def history_match(
        self,
        field: Any,
        parameters: Sequence[str] | str | None = None,
        *,
        controls: Mapping[str, Any] | None = None,
        noise: Any = None,
        discrepancy: float | Mapping[str, float] = 0.0,
        threshold: float = 3.0,
        rank: int = 1,
        points: int = 4000,
        emulator_draws: int = 16,
        seed: Any = None,
    ) -> "HistoryMatch":
        """Rule out the values of the parameters at which the simulator cannot match the measurements.

        Parameters
        ----------
        field, parameters, controls, noise
            As for `calibrate`. Noise that is not given is estimated from replicates.
        discrepancy : float, or dict by output
            The standard deviation by which the simulator may miss reality, in your units.
        threshold : float
            The implausibility, in standard deviations, beyond which a value is ruled out.
        rank : int
            Judge a value by its worst measurement, its second worst, and so on. Among hundreds of
            measurements, the worst exceeds 3 by chance.
        points : int
            How many values to try.
        emulator_draws : int
            How many of the emulator's draws to use.
        seed : int, optional
            For the values that are tried. By default it is the emulator's.
        """
        from bayesfgp.calibration.history import HistoryMatch

        notes: list[str] = []
        measured = self._field(field, notes, parameters=parameters, controls=controls, noise=noise)
        posterior = self._posterior.thinned(check_count(emulator_draws, "emulator_draws"))
        options = {"discrepancy": discrepancy, "threshold": threshold, "rank": rank, "points": points}
        seed = self.seed if seed is None else make_seed(seed)
        match = HistoryMatch(posterior, self._layout, measured, notes, seed=seed, **cast(Any, options))
        if not match.share:
            warn(
                f"All {points} values are ruled out; the least implausibility is "
                f"{match.implausibility.min():.3g}. Try more `points`, allow for a `discrepancy`, or check "
                "the measurements and their noise."
            )
        return match

    def expression(
        self, inputs: Mapping[str, Any], *, noise: bool = True, index: Any = None, draws: int = 16
    ) -> tuple[Any, Any]:
        """The predictive mean and variance as differentiable PyTensor expressions, for your own `pm.Model`.

        Parameters
        ----------
        inputs : dict
            From each input's name to a value, a vector of values, or a scalar or vector tensor, in your
            units.
        noise, index, draws
            As for `predict`, whose mean and squared sd these equal.

        Returns
        -------
        mean, variance : tensors
            The shape is that of one run's output, after an axis for the points if any input is a vector.
        """
        from bayesfgp.calibration.expression import moments

        target = self._layout if index is None else self._layout.with_index(index)
        posterior = self._posterior.thinned(check_count(draws, "draws"))
        return moments(posterior, self._layout, target, inputs, noise=bool(noise))
