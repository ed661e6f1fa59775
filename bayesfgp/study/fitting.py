"""The emulator of a study's runs so far."""

from typing import Any

import pandas as pd

from bayesfgp.api import fit
from bayesfgp.auto.updates import GROWTH
from bayesfgp.data.space import Space
from bayesfgp.emulator import Emulator
from bayesfgp.study.running.logbook import Logbook


class Fitter:
    """Models are chosen afresh in some rounds, and the other rounds update the last such emulator.

    The logbook alone says which rounds those are. So a study that is resumed goes on just as it would have.
    """

    def __init__(self, logbook: Logbook, space: Space, seed: int, options: dict[str, Any]) -> None:
        self.space, self.seed = space, seed
        self._logbook, self._options = logbook, options
        self._kept: dict[bool, tuple[pd.DataFrame, Emulator]] = {}  # by whether it was fitted afresh

    def _fitted(self, outputs: pd.DataFrame, base: int) -> Emulator:
        """That of these outputs, with its models chosen on the first `base` of them."""
        is_fresh, inputs = (
            base == len(outputs),
            self._logbook.inputs.loc[outputs.index].set_axis(outputs.index),
        )
        if is_fresh in self._kept and self._kept[is_fresh][0].equals(outputs):
            return self._kept[is_fresh][1]
        if is_fresh:
            options = dict(self._options)
            # Such a name is of a column in the runs' files, which have been read by it.
            if isinstance(options.get("index"), str):
                del options["index"]
            emulator = fit(inputs, outputs, space=self.space, seed=self.seed, **options)
        else:
            where = {name: self._options[name] for name in ("progress", "cores") if name in self._options}
            emulator = self._fitted(outputs[:base], base).update(inputs[base:], outputs[base:], **where)
        self._kept[is_fresh] = outputs, emulator
        return emulator

    @property
    def latest(self) -> Emulator | None:
        """One that has been fitted already, if any has."""
        return next((emulator for _, emulator in self._kept.values()), None)

    @property
    def outputs(self) -> pd.DataFrame:
        """Those of the runs that were made."""
        logbook = self._logbook
        reading = {name: self._options[name] for name in ("index", "missing") if name in self._options}
        return (logbook.read_outputs(**reading) if reading else logbook.outputs).drop(logbook.unmade)

    def emulator(self) -> Emulator:
        outputs, base = self.outputs, 0
        # An update would renumber a mere range.
        outputs.index = pd.Index(outputs.index.to_numpy(), name="run")
        for runs in [*(record["runs"] for record in self._logbook.notes), len(outputs)]:
            base = runs if runs >= GROWTH * base else base
        # Later runs may have brought new outputs, such as further steps of a curve.
        return self._fitted(outputs, len(outputs) if outputs[:base].isna().all().any() else base)
