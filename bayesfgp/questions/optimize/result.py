"""What `Emulator.optimize` returns."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.support.checks import band_tail


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The best setting that was found, and how sure the emulator is of the outputs there.

    Attributes
    ----------
    objective : str
    maximize : bool
    inputs : DataFrame
        One row, in your units, without the environmental inputs. Absent branching inputs are blank.
    value : float
        The objective of the predicted outputs there.
    draws : DataArray
        Posterior draws of the objective there, along "draw".
    constraints : DataFrame
        For each constraint on outputs: the predicted "value", and the "probability" that it holds.
    feasible : bool
        Whether the prediction meets all the constraints. If not, this setting came closest.
    """

    objective: str
    maximize: bool
    inputs: pd.DataFrame
    value: float
    draws: xr.DataArray
    constraints: pd.DataFrame
    feasible: bool

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A central interval for the simulator's objective at this setting.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        lower, upper : float
        """
        tail = band_tail(level)
        lower, upper = np.quantile(self.draws.values, [tail, 1 - tail])
        return float(lower), float(upper)

    def describe(self, level: float = 0.95) -> str:
        """The result in one sentence.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        str

        Examples
        --------
        >>> em.optimize(bounds={"height": 0.5}).describe()
        'Minimum of time: ... (95% interval ... to ...)'
        """
        lower, upper = self.interval(level)
        # Enough digits to tell the ends apart.
        ratio = abs(self.value) / (upper - lower) if 0 < upper - lower < np.inf else 1
        digits = int(np.clip(3 + np.log10(max(ratio, 1)), 4, 10))
        text = f"{'Maximum' if self.maximize else 'Minimum'} of {self.objective}: {self.value:.{digits}g} "
        text += f"({100 * level:g}% interval {lower:.{digits}g} to {upper:.{digits}g})"
        return text if self.feasible else f"{text}. No setting was found that meets the constraints"

    def _tables(self) -> list[pd.DataFrame]:
        cells = [
            "absent" if pd.isna(cell) else f"{cell:.6g}" if isinstance(cell, float) else str(cell)
            for cell in self.inputs.astype(object).iloc[0]
        ]
        setting = pd.DataFrame({"setting": cells}, self.inputs.columns)
        return [table for table in (setting, self.constraints.rename_axis(None)) if len(table)]

    def __repr__(self) -> str:
        tables = (table.to_string(float_format="{:.4g}".format) for table in self._tables())
        return "\n".join([self.describe(), *tables])

    def _repr_html_(self) -> str:
        tables = (table.to_html(float_format="{:.4g}".format) for table in self._tables())
        # The classes keep MathJax from reading a name such as $x$.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p>{escape(self.describe())}</p>{''.join(tables)}</div>"
